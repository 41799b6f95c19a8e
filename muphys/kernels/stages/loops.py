"""The loops over the items of a set. A set chooses the one that suits it, with `ItemSet.loop`."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from muphys.domain.lattice.lattice import Lattice
from muphys.domain.lattice.links import Links
from muphys.domain.particles.particles import POSITION, Particles
from muphys.domain.storage.fields import ItemSet
from muphys.kernels.backends.device import Device
from muphys.kernels.backends.lattice_traversal import LinkChunk, Sweep
from muphys.kernels.ir.builder import builder_of
from muphys.kernels.ir.functions import maximum
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import FunctionError, Value
from muphys.kernels.tracing.items import Item, Trace
from muphys.kernels.tracing.particle_box import ParticleBox

Visit = tuple[Value, Value, Item]  # the number of the first item in the lanes, how many are left, and the items


def particle(trace: Trace, box: ParticleBox, particles: Particles, read: Callable[[Memory], Value]) -> Item:
    """Return the particles that `read` picks from a row. `offset` is from the extent's origin, and so precise."""

    def offset() -> Any:
        trace.reads.add((particles.name, POSITION.name))
        return box.metres({axis: read(row) for axis, row in box.coordinates(particles).items()})

    return Item(particles, read, trace, position=lambda: offset() + box.origin(), offset=offset)


def own_left(particles: Particles, at: Value, left: Value) -> Value:
    """Return how many of the particles that are left are no ghosts. An assertion is their owner's to report."""
    if particles.ranks.size == 1:
        return left
    code = builder_of(at)
    return maximum(code.scalar(particles.size) - code.scalar(particles.visited_ghosts) - at, 0)


def in_flight() -> None:
    raise FunctionError("a streamed field can be read only by its Stream and by Derived fields")


class ItemLoops:
    """Each method writes a loop that takes `width` items at a time."""

    def __init__(self, trace: Trace, device: Device, width: int) -> None:
        self._trace, self._device, self._width = trace, device, width

    def _reader(self, at: Value) -> Callable[[Memory], Value]:
        return lambda row: row.load(at, self._width)

    @contextmanager
    def over_items(self, items: ItemSet) -> Iterator[Visit]:
        with self._trace.code.each(items.size, self._width) as (at, left):
            yield at, left, Item(items, self._reader(at), self._trace)

    def over_links(self, links: Links) -> AbstractContextManager[Visit]:
        return self.over_items(links)

    @contextmanager
    def over_nodes(self, lattice: Lattice) -> Iterator[Visit]:
        with self._device.traversal(self._device, lattice).slots(self._trace.code, self._width) as (at, left):
            yield at, left, Item(lattice, self._reader(at), self._trace, **dict.fromkeys(lattice.parities, in_flight))

    @contextmanager
    def over_particles(self, particles: Particles) -> Iterator[Visit]:
        code = self._trace.code
        with code.each(particles.size, self._width) as (at, left):
            yield at, left, particle(self._trace, ParticleBox(code, particles.extent), particles, self._reader(at))


class BetweenSweeps(ItemLoops):
    """A link also sees what it last sent out, and what is about to reach it."""

    @contextmanager
    def over_links(self, links: Links) -> Iterator[Visit]:
        with self.over_items(links) as (number, left, _):
            (name,) = links.lattice.parities
            sweep = Sweep(self._trace, links.lattice, links.lattice.fields[name])
            chunk = LinkChunk(sweep, links, number, left)
            outgoing, receding = chunk.slots(1 - sweep.swapped)
            approaching = chunk.slots(sweep.swapped)[1]
            yield number, left, chunk.item({"outgoing": outgoing, "receding": receding, "approaching": approaching})
