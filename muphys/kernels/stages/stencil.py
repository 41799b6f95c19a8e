"""The Stencil shape: a function of each node of a lattice and of its neighbours, as in finite differences.

The offsets and the fields that the function reads are found by tracing it, and the halo follows from them.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from muphys.domain.grid.tiles import WIDTH
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.lattice.neighbours import FIRST_NODE, LENGTH, SLOT, Entry, Neighbours, Offset
from muphys.domain.storage.buffer import Buffer, integers, zeros
from muphys.domain.storage.fields import Field
from muphys.kernels.backends.device import Device
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.functions import maximum, minimum
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import FunctionError, Value
from muphys.kernels.stages.loops import in_flight
from muphys.kernels.stages.map import check_writes
from muphys.kernels.stages.stage import Deliver, Stage, Task
from muphys.kernels.stages.terms import Term
from muphys.kernels.tracing.assertions import Assertions
from muphys.kernels.tracing.items import Item, NodeHalo, Part, Trace, components, span_of

CACHED_NODES = 1 << 22  # up to which the next stage may find a field in the cache
AHEAD = 1024  # elements that a CPU prefetches ahead


class _Piece:
    """Some consecutive nodes of a piece, one in each SIMD lane."""

    def __init__(self, code: KernelBuilder, neighbours: Neighbours, row: Memory) -> None:
        self.code, self.neighbours, self.row = code, neighbours, row
        self.slot, self.length = row[SLOT], row[LENGTH]
        self._start = code.bookmark()
        self.along: Value

    def entry(self, offset: Offset, entry: Entry) -> Any:
        if entry in ("patch", "fraction") and self.neighbours.direction(offset) is None:
            raise FunctionError(f"only a link has a {entry}, and {offset} is none of the lattice's velocities")
        with self.code.once(self._start):
            value = self.row[self.neighbours.column(offset, entry)]
            if entry == "fraction":
                return value.to("i32").reinterpreted("float").to(self.code.real)
            return value != 0 if entry == "is_fluid" else value.to("i32") if entry == "patch" else value


class Node(Item):
    """A node, whose `at(dx, dy, dz)` is its neighbour."""

    def __init__(self, lattice: Lattice, piece: _Piece, trace: Trace, of_neighbours: Trace) -> None:
        self._piece, self._of_neighbours = piece, of_neighbours
        self._streamed = dict.fromkeys({*lattice.parities, *(lattice.host.parities if lattice.host else ())}, in_flight)
        self._neighbours: dict[tuple[int, ...], Item] = {}
        super().__init__(lattice, lambda row: row.load(piece.slot + piece.along), trace, **self._streamed)

    def at(self, *offset: Any) -> Item:
        """Return the node at an offset, in spacings. Where that is not fluid, it has this node's own values."""
        steps = np.ravel(np.array(offset, object))
        if len(steps) != 3 or not all(isinstance(n, int | np.integer) and abs(int(n)) <= WIDTH for n in steps):
            raise FunctionError(f"an offset is three plain whole numbers, from -{WIDTH} to {WIDTH}: node.at(1, 0, 0)")
        key: Any = tuple(map(int, steps))
        if key not in self._neighbours:
            piece = self._piece

            def read(row: Memory) -> Value:
                at = piece.entry(key, "slot") + piece.along
                if key[2] > 0:  # no earlier node has read that plane
                    row.prefetch(at + AHEAD)
                return row.load(at)

            entries = {name: partial(piece.entry, key, name) for name in ("is_fluid", "patch", "fraction")}
            self._neighbours[key] = Item(self._items, read, self._of_neighbours, **self._streamed, **entries)
        return self._neighbours[key]


@contextmanager
def _nodes(code: KernelBuilder, neighbours: Neighbours, first: Buffer, count: Buffer) -> Iterator[tuple[_Piece, Value]]:
    """Write the loop over so many nodes of the table. Yields them a few at a time, and how many are left."""
    table = code.memory(neighbours.table)
    pieces = code.scalar(count, 1)

    def piece_of(node: Value) -> Value:
        return code.bisect(pieces, lambda n: table.row(n + 1)[FIRST_NODE] <= node)

    if code.width == 1:
        with code.each(count) as (n, one):
            node = code.scalar(first) + n
            piece = _Piece(code, neighbours, table.row(piece_of(node)))
            piece.along = node - piece.row[FIRST_NODE]
            yield piece, one
        return
    start, stop = (code.scalar(first) + each for each in code.portion(code.scalar(count)))
    with code.loop(piece_of(start), pieces) as number:
        before = table.row(number)[FIRST_NODE]
        code.proceed(before < stop)
        piece = _Piece(code, neighbours, table.row(number))
        end = minimum(piece.length, stop - before)
        along = code.variable(maximum(start - before, 0))
        with code.repeat():  # the first lanes end at a multiple of the width, so that the others are aligned
            piece.along = along.value
            code.proceed(piece.along < end)
            left = minimum(end - piece.along, code.width - (piece.slot + piece.along & code.width - 1))
            yield piece, left
            along.value = piece.along + left


def _store(code: KernelBuilder, lattice: Lattice, slot: Value, count: Value, stores: list[tuple[Memory, Any]]) -> None:
    """A CPU reads a line of memory before it writes to it, unless the store passes the cache."""
    passes = (count == code.width) & (code.scalar(lattice.size) > CACHED_NODES) & (code.width > 1)
    if code.width > 1:
        with code.when(passes):
            for row, value in stores:
                row.stream(slot, value)
    with code.when(~passes):
        code.store_first(count, [(row, slot, value) for row, value in stores])


@dataclass(frozen=True, eq=False)
class Stencil(Stage):
    """`function(node, p)` returns the fields in `writes`. `node.at(dx, dy, dz)` is a neighbour, as it was before.

    A neighbour that lies beyond the surface has the node's own values, and `is_fluid` is false. Along a velocity of
    the lattice it has the `patch` that cuts the link, and the `fraction` of the link that is wet.
    """

    on: Lattice
    writes: Sequence[Field]
    terms: Sequence[Term] = field(default=(), kw_only=True)

    def _copy_back(self, trace: Trace, device: Device, spares: dict[Buffer, Buffer]) -> None:
        code = trace.beside(trace.after, device.code()).code
        rows = [pair for each in spares.items() for pair in zip(*map(code.rows_of, each), strict=True)]
        with device.traversal(device, self.on).slots(code, code.width) as (slot, left):
            code.store_first(left, [(row, slot, spare.load(slot)) for row, spare in rows])

    def task(self, device: Device, deliver: Deliver) -> Task:
        lattice = self.on
        if not isinstance(lattice, Lattice):
            raise FunctionError(f"a Stencil is on a lattice, and {lattice.name} is none. For particles, use a PairSum")
        check_writes(self.function, lattice, self.writes)
        trace = Trace(device.code())
        code = trace.code
        of_neighbours = Trace(code)
        assertions = Assertions()
        neighbours = Neighbours(lattice)
        first, count = integers(0), integers(0, 0)  # of the nodes to visit; and then the number of pieces
        spares: dict[Buffer, Buffer] = {}  # a field that is read at neighbours is written here first
        with _nodes(code, neighbours, first, count) as (piece, left):
            node = Node(lattice, piece, trace, of_neighbours)
            active = partial(code.first, left)
            returned = self.call(self.function, [node], code, active)
            values = dict(zip(self.writes, components(self.function, returned, self.writes), strict=True))
            for term in self.terms:
                term.join(term.of_item(node, code, active), lattice, values)
            stores: list[tuple[Memory, Any]] = []
            for each, value in values.items():
                rows = [row for row, _ in trace.rows(lattice, [each], [value])]
                home: Any = lattice.home(each.name)
                if (home.name, each.name) in of_neighbours.reads:
                    buffer = home.buffers[each.name]
                    rows = code.rows_of(spares.setdefault(buffer, Buffer(zeros(each.components, 0, buffer.dtype))))
                stores += zip(rows, value, strict=True)
            slot = piece.slot + piece.along
            _store(code, lattice, slot, left, stores)
            assertions.write(lattice, slot, left)
        if code.width > 1:
            code.do("fence seq_cst")  # for the stores that passed the cache
        if spares:
            self._copy_back(trace, device, spares)
        trace.reads |= of_neighbours.reads
        homes: list[Any] = [(lattice.home(name), name) for _, name in sorted(of_neighbours.reads)]
        trace.link = neighbours.link
        if homes:
            trace.stencil = lattice, int(np.abs(neighbours.offsets).max())
            buffers = [home.buffers[name] for home, name in homes]
            trace.halo = NodeHalo(of_neighbours.reads, partial(neighbours.parcels, buffers), "a task")

        def refresh() -> None:
            if neighbours.follow():
                for spare in spares.values():
                    spare.replace(zeros(spare.shape[0], lattice.row_length, spare.dtype))

        def select(part: Part) -> bool:
            span = span_of(part, neighbours.frontier_pieces, neighbours.pieces)
            start, stop = neighbours.table.read()[list(span), FIRST_NODE].tolist()
            first.array[0] = start
            count.array[:] = stop - start, neighbours.pieces
            return start < stop

        return Task(trace, assertions, refresh=refresh, select=select)
