"""Traversing a lattice whose populations stream in place, as `muphys.domain.lattice.slots` lays them out.

A cut link's incoming slot gets no population from a neighbour. Its boundary condition fills it (`enter`) just before
the node is visited, from what the condition stored (`leave`) just after the last visit.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from muphys.domain.lattice.lattice import Lattice
from muphys.domain.lattice.links import Links
from muphys.domain.lattice.slots import sources
from muphys.domain.storage.fields import Field
from muphys.kernels.ir.builder import builder_of
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import Value
from muphys.kernels.tracing.items import Item, Trace, shaped

AHEAD = 256  # elements that a CPU prefetches ahead; the hardware cannot follow this many rows


@dataclass(frozen=True)
class Chunk:
    """Consecutive nodes of a run, one in each SIMD lane."""

    slot: Value
    count: Value
    node: Item
    outgoing: Callable[[], list[Memory]]  # finds where the node writes each population

    def active(self) -> Value:
        return builder_of(self.count).first(self.count)


class Sweep:
    """A streamed field, as one kernel sees it."""

    def __init__(self, trace: Trace, lattice: Lattice, field: Field) -> None:
        self.trace, self.lattice, self.field = trace, lattice, field
        code = self.code = trace.code
        self.populations = code.memory(lattice.buffers[field.name])
        self.swapped = code.scalar(lattice.parities[field.name])
        self.ahead: Value | int = AHEAD  # the slots from the present nodes to those that are prefetched

    def starts(self, run: Memory) -> list[tuple[Memory, Value]]:
        """Return where the first node of a run reads each population."""
        return [(self.populations.row(row), run[column]) for row, column in sources(self.lattice, self.swapped)]

    def chunk(self, slot: Value, count: Value, incoming: Callable[[], list[Memory]]) -> Chunk:
        """`incoming` finds where the nodes read each population."""
        places = incoming()
        arrived = shaped([place.load(0) for place in places], self.field)
        for place in places:
            place.prefetch(self.ahead)

        def outgoing() -> list[Memory]:
            places = incoming()
            return [places[q] for q in self.lattice.opposite]

        def read(row: Memory) -> Value:
            row.prefetch(slot + self.ahead)
            return row.load(slot)

        node = Item(self.lattice, read, self.trace, **{self.field.name: lambda: arrived})
        return Chunk(slot, count, node, outgoing)


class LinkChunk:
    """Consecutive links of a set, one in each SIMD lane. `count` of them are left, which may be more than the lanes."""

    def __init__(self, sweep: Sweep, links: Links, number: Value, count: Value) -> None:
        self._sweep, self.links, self.number, self.count = sweep, links, number, count

    def active(self) -> Value:
        return self._sweep.code.first(self.count)

    def slots(self, swapped: Value) -> tuple[Memory, Memory]:
        """Return where each link's node reads the population that comes in, and the opposite one."""
        table = self._sweep.code.memory(self.links.slots).after(self.number)
        return table.row(2 * swapped), table.row(2 * swapped + 1)

    def item(self, slots: Mapping[str, Memory], **more: Callable[[], Any]) -> Item:
        """Return the links as a boundary condition sees them, with the populations in these slots."""

        def population(at: Memory) -> Value:
            at.prefetch(AHEAD)
            return self._sweep.populations.picked(at)

        def read(row: Memory) -> Value:
            row.prefetch(self.number + AHEAD)
            return row.load(self.number)

        special = {name: partial(population, at) for name, at in slots.items()}
        return Item(self.links, read, self._sweep.trace, **special, **more)


@contextmanager
def link_chunks(sweep: Sweep, links: Links, start: Value, stop: Value) -> Iterator[LinkChunk]:
    """Write the loop over a range of links."""
    with sweep.code.loop(start, stop, sweep.code.width) as number:
        yield LinkChunk(sweep, links, number, stop - number)


LinksOf = Callable[[Links], tuple[Value, Value]]  # gives the range of the present nodes' links
Shared = Callable[[LinkChunk], list[Value]]  # reads what the collisions of the links' nodes share


@dataclass(frozen=True)
class Rules:
    """What a Stream does at some nodes. Each function writes its code when it is called."""

    field: Field
    links: Sequence[Links]
    shared: int  # values that `collide` returns, which a Stream hands to `leave`
    enter: Callable[[Sweep, LinksOf], None]
    collide: Callable[[Sweep, Chunk], list[Any]]  # returns the shared values
    leave: Callable[[Sweep, LinksOf, Shared], None]
