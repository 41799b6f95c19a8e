"""The GPU's lattice traversal: a thread for each node. Consecutive threads follow a run, so accesses coalesce.

The sweep reads and writes each population once, and does nothing else. The boundary conditions are two kernels of
their own, one before it and one after, with a thread for each node that has cut links. Inside the sweep they would
make nearly every warp of a vessel diverge.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import cast

import numpy as np

from muphys.arrays import Array, distinct, spread
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.lattice.links import Links
from muphys.domain.storage.buffer import Buffer, integers
from muphys.kernels.backends.device import LatticeTraversal
from muphys.kernels.backends.lattice_traversal import Chunk, LinkChunk, LinksOf, Rules, Sweep
from muphys.kernels.backends.simt.builder import SimtBuilder
from muphys.kernels.ir.builder import KernelBuilder, builder_of
from muphys.kernels.ir.value import Value
from muphys.kernels.tracing.items import Part, Trace, span_of

SHARES = 1 << 31  # marks the run of a thread whose node shares values with a boundary condition


def _table() -> Buffer:
    return Buffer(np.zeros(0, np.uint32))


def _following(lattice: Lattice, build: Callable[[], None]) -> Callable[[], None]:
    """Return a function that calls `build` if the lattice has other nodes, or another frontier, than last time."""
    seen: list[object] = [None]

    def follow() -> None:
        if seen[0] is not lattice.block_order.read():
            seen[0] = lattice.block_order.read()
            build()

    return follow


class _BoundaryNodes:
    """The nodes that have a link in any of some sets."""

    def __init__(self, code: KernelBuilder, lattice: Lattice, sets: Sequence[Links]) -> None:
        self._code = code
        self._count = integers(0)
        self._heads = {links: _table() for links in sets}
        cast(SimtBuilder, code).before_launch.append(_following(lattice, self._build))

    def _build(self) -> None:
        keys = distinct(np.concatenate([links.names[0] for links in self._heads]))
        self._count.array[0] = len(keys)
        for links, heads in self._heads.items():
            heads.replace(np.append(np.searchsorted(links.names[0], keys), links.held).astype(np.uint32))

    def _links(self, node: Value, links: Links) -> tuple[Value, Value]:
        heads = self._code.memory(self._heads[links])
        return heads[node], heads[node + 1]

    @contextmanager
    def nodes(self) -> Iterator[LinksOf]:
        with self._code.each(self._count) as (node, _):
            yield partial(self._links, node)


class _SharedValues:
    """The values that collisions share with boundary conditions. They are stored only where a condition reads them."""

    def __init__(self, traversal: "Nodes", rows: int) -> None:
        self._lattice, self._rows = traversal.lattice, rows
        self._values = Buffer(np.zeros((rows, 1), traversal.device.precision))
        self._slots = _table()
        self._count = integers(0)
        self._of_links: dict[Links, Buffer] = {}

    def build(self) -> Array:
        """Return the keys of those nodes."""
        keys = distinct(np.concatenate([np.zeros(0, np.int64), *(links.names[0] for links in self._of_links)]))
        self._slots.replace(self._lattice.stored.numbers(keys).astype(np.uint32))
        self._values.replace(np.zeros((self._rows, len(keys)), self._values.dtype))
        self._count.array[0] = len(keys)
        for links, indices in self._of_links.items():
            indices.replace(np.searchsorted(keys, links.names[0]).astype(np.uint32))
        return keys

    def keep(self, slot: Value, values: Sequence[Value]) -> None:
        code = builder_of(slot)
        at = code.bisect(code.scalar(self._count), lambda n: code.memory(self._slots)[n] < slot)
        for row, value in enumerate(values):
            code.memory(self._values).row(row)[at] = value

    def of_node(self, chunk: LinkChunk) -> list[Value]:
        code = builder_of(chunk.number)
        at = code.memory(self._of_links.setdefault(chunk.links, _table()))[chunk.number]
        return [code.memory(self._values).row(row)[at] for row in range(self._rows)]


class Nodes(LatticeTraversal):
    def _chunk(self, sweep: Sweep, number: Value, x: Value) -> Chunk:
        run = self.run(sweep.code, number)
        places = [row.after(start + x) for row, start in sweep.starts(run)]
        return sweep.chunk(run[0] + x, sweep.code.value(1), lambda: places)

    def _enter(self, trace: Trace, rules: Rules) -> None:
        if rules.links:
            own = trace.beside(trace.before, self.device.code())
            with _BoundaryNodes(own.code, self.lattice, rules.links).nodes() as links_of:
                rules.enter(Sweep(own, self.lattice, rules.field), links_of)

    def _locate(self, code: KernelBuilder, node: Value) -> tuple[Value, Value]:
        """Return the run of a node that is given by its number, and how far along it the node is."""
        firsts = _table()
        count = integers(0)

        def build() -> None:
            firsts.replace(self.lattice.swept.firsts.astype(np.uint32))
            count.array[0] = len(self.lattice.swept)

        cast(SimtBuilder, code).before_launch.append(_following(self.lattice, build))
        run = code.bisect(code.scalar(count), lambda n: code.memory(firsts)[n + 1] <= node)
        return run, node - code.memory(firsts)[run]

    @contextmanager
    def slots(self, code: KernelBuilder, step: int) -> Iterator[tuple[Value, Value]]:
        with code.each(self.lattice.size) as (node, one):
            run, x = self._locate(code, node)
            yield self.run(code, run)[0] + x, one

    def stream(self, trace: Trace, rules: Rules) -> Callable[[Part], bool]:
        code = trace.code
        lattice = self.lattice
        shares = _SharedValues(self, rules.shared)
        run_of = _table()  # the run of each thread; frontier threads come first
        first_of = _table()  # the first thread of each run
        first, count, frontier = integers(0), integers(0), integers(0)
        self._enter(trace, rules)
        with code.each(count) as (n, _):
            sweep = Sweep(trace, lattice, rules.field)
            thread = code.scalar(first) + n
            entry = code.memory(run_of)[thread]
            run = entry & SHARES - 1
            chunk = self._chunk(sweep, run, thread - code.memory(first_of)[run])
            values = rules.collide(sweep, chunk)
            with code.when(entry >= SHARES, rare=True):
                shares.keep(chunk.slot, values)
        if rules.links:
            own = trace.beside(trace.after, self.device.code())
            with _BoundaryNodes(own.code, lattice, rules.links).nodes() as links_of:
                rules.leave(Sweep(own, lattice, rules.field), links_of, shares.of_node)

        def build() -> None:
            heads = lattice.block_runs.read().astype(np.int64)
            blocks = lattice.block_order.read()
            runs = spread(heads[blocks], np.diff(heads)[blocks])
            swept = lattice.swept
            lengths = lattice.swept.lengths[runs]
            keys = shares.build()
            first_of.replace((np.cumsum(lengths) - lengths)[np.argsort(runs)].astype(np.uint32))
            run_of.replace(np.repeat(runs.astype(np.uint32), lengths))
            run_of.array[(first_of.read() - swept.starts)[swept.holding(keys)] + keys] |= SHARES
            frontier.array[0] = np.diff(lattice.block_nodes)[blocks[: lattice.frontier_blocks]].sum()

        follow = _following(lattice, build)

        def select(part: Part) -> bool:
            follow()
            start, stop = span_of(part, int(frontier.array[0]), lattice.held)
            first.array[0], count.array[0] = start, stop - start
            return start < stop

        return select

    def evaluate(self, trace: Trace, rules: Rules) -> Callable[[Array, Callable[[], None]], Array]:
        code, space, precision = trace.code, self.device.space, self.device.precision
        chosen = Buffer(np.zeros(0, np.int64))
        count = integers(0)
        out = Buffer(np.zeros((1, 1), precision))
        self._enter(trace, rules)
        with code.each(count) as (n, _):
            sweep = Sweep(trace, self.lattice, rules.field)
            chunk = self._chunk(sweep, *self._locate(code, code.memory(chosen)[n]))
            for row, value in enumerate(rules.collide(sweep, chunk)):
                code.memory(out).row(row)[n] = value

        def rows(nodes: Array, launch: Callable[[], None]) -> Array:
            values = space.xp.empty((rules.shared, len(nodes)), precision)
            count.array[0] = len(nodes)
            space.replace(chosen, nodes)
            space.replace(out, values)
            launch()
            for buffer in chosen, out:  # back to the pool
                buffer.replace(np.zeros((1, 1), buffer.dtype))
            return values

        return rows
