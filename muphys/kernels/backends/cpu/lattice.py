"""The CPU's lattice traversal: a block of runs at a time, with its boundary conditions applied while it is in cache."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from muphys.arrays import Array, count_below
from muphys.domain.lattice.lattice import BLOCK, LONGEST_RUN, Lattice
from muphys.domain.lattice.links import Links
from muphys.domain.storage.buffer import PADDING, Buffer, integers
from muphys.kernels.backends.cpu.addresses import RunAddresses
from muphys.kernels.backends.cpu.work_queue import WorkQueue
from muphys.kernels.backends.device import LatticeTraversal
from muphys.kernels.backends.lattice_traversal import Chunk, LinkChunk, Rules, Sweep
from muphys.kernels.ir.builder import KernelBuilder, builder_of
from muphys.kernels.ir.functions import minimum, where
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import Value
from muphys.kernels.tracing.items import Part, Trace, span_of

BLOCKS_AHEAD, RUNS_AHEAD = 32, 16  # to prefetch
CACHED = 1 << 15  # slots, up to which a line that is not prefetched is near the core anyway
RUN_LINES = 5  # of the table of runs, which are prefetched for each block
LINE = 16  # 32-bit numbers in a cache line
LONGEST_GAP = 16  # nodes that are evaluated in vain, where that saves starting another piece


def _links(block: Value, links: Links) -> tuple[Value, Value]:
    heads = builder_of(block).memory(links.block_links)
    return heads[block], heads[block + 1]


class _Pieces:
    """The stretches of runs that hold some nodes, with their links. The same nodes are often asked for again."""

    def __init__(self, lattice: Lattice, links: Sequence[Links]) -> None:
        self._lattice = lattice
        self._links = list(links)
        self.width = 4 + 2 * len(links)
        # A row has the run, the start and the end along it, the first place in the output, and the spans of links.
        self.table = Buffer(np.zeros((1, self.width), np.int64))
        self.count = integers(0)
        self.nodes = 0  # in all the pieces
        self.chosen = np.zeros(0, np.int64)  # the places of those that were asked for
        self._asked: tuple[object, Array] = None, self.chosen

    def column(self, links: Links) -> int:
        return 4 + 2 * self._links.index(links)

    def choose(self, nodes: Array) -> None:
        swept = self._lattice.swept
        if self._asked[0] is swept and np.array_equal(self._asked[1], nodes):
            return
        self._asked = swept, nodes
        run = count_below(swept.firsts, nodes, or_equal=True) - 1
        begins = (np.diff(run, prepend=-1) != 0) | (np.diff(nodes, prepend=0) > LONGEST_GAP)
        first, last = nodes[begins], nodes[np.roll(begins, -1)] + 1
        places = np.cumsum(last - first) - (last - first)
        along = np.array([first, last]) - swept.firsts[run[begins]]
        cuts = count_below(self._lattice.cuts.keys, swept.starts[run[begins]] + along)
        spans = [links.before(cuts) for links in self._links]
        self.table.point_at(np.vstack([run[begins], along, places, *spans]).T)
        self.count.array[0] = len(first)
        self.nodes = int(np.sum(last - first))
        self.chosen = (places - first)[np.cumsum(begins) - 1] + nodes


class Blocks(LatticeTraversal):
    @property
    def _has_cut_runs(self) -> bool:
        return self.lattice.ranks.size > 1 and self.device.cuts_runs

    def _along(
        self, sweep: Sweep, run: Memory, begin: Any, end: Value, visit: Callable[[Chunk], None], *, tails_apart: bool
    ) -> None:
        """Visit part of a run in SIMD chunks. With the remainder apart, the loop has no branch, and spills less."""
        code = sweep.code
        first = run[0]
        addresses = RunAddresses(sweep, run)

        def at(x: Value, count: Value) -> None:
            visit(sweep.chunk(first + x, count, partial(addresses.at, x)))

        # Each chunk prefetches one line of each row, which would miss some lines of the slots between two runs. A run
        # that was cut fetches past its end instead, since the next one may be swept at another time.
        with code.when(sweep.populations.row_length > CACHED):
            for place in addresses.at(end - 1 | code.width - 1 if self._has_cut_runs else code.value(-code.width)):
                place.prefetch(sweep.ahead)
        whole = end & -code.width if tails_apart else end
        with code.loop(begin, whole, code.width) as x:
            at(x, code.value(code.width) if tails_apart else end - x)
        if tails_apart:
            with code.when(whole < end):
                at(whole, end & code.width - 1)

    def _prefetch_tables(self, code: KernelBuilder, n: Value, block: Value, sets: Sequence[Links]) -> None:
        """Fetch those of later blocks. The populations' rows take up the processor's prefetchers."""
        code.memory(self.lattice.block_order).prefetch(n + BLOCKS_AHEAD)
        for heads in self.lattice.block_runs, *(links.block_links for links in sets):
            code.memory(heads).prefetch(block + BLOCKS_AHEAD)
        runs = self.run(code, code.memory(self.lattice.block_runs)[block] + RUNS_AHEAD)
        for line in range(RUN_LINES):
            runs.prefetch(line * LINE)

    @contextmanager
    def slots(self, code: KernelBuilder, step: int) -> Iterator[tuple[Value, Value]]:
        heads = code.memory(self.lattice.block_runs)
        with code.each(self.lattice.blocks) as (block, _), code.loop(heads[block], heads[block + 1]) as number:
            run = self.run(code, number)
            with code.loop(run[0], stop := run[0] + run[1], step) as slot:
                yield slot, stop - slot

    def stream(self, trace: Trace, rules: Rules) -> Callable[[Part], bool]:
        code = trace.code
        lattice = self.lattice
        sweep = Sweep(trace, self.lattice, rules.field)
        shared = code.scratch(self.device.precision, BLOCK + LONGEST_RUN + 2 * PADDING, rules.shared)
        with (queue := WorkQueue(code)).numbers() as n:
            block = code.memory(lattice.block_order)[n]
            self._prefetch_tables(code, n, block, rules.links)
            rules.enter(sweep, partial(_links, block))

            # The last chunk of a run reaches into the next run, whose loads would wait for that chunk's stores. So the
            # runs come from the block's two halves in turn. In `shared`, the second half starts a chunk further on.
            heads = code.memory(lattice.block_runs)
            first, count = heads[block], heads[block + 1] - heads[block]
            half = count + 1 >> 1
            start = self.run(code, first)[0]
            if self._has_cut_runs:  # the frontier and the rest each skip the other's blocks
                later = code.memory(lattice.block_order)[minimum(n + 2, code.scalar(lattice.blocks) - 1)]
                sweep.ahead = self.run(code, heads[later])[0] - start
            before_middle = self.run(code, first + half - 1)
            middle = before_middle[0] + before_middle[1]
            with code.loop(0, count) as turn:
                run = self.run(code, first + (turn >> 1) + (turn & 1) * half)

                def collide(chunk: Chunk) -> None:
                    for row, value in enumerate(rules.collide(sweep, chunk)):
                        shared.row(row).store(chunk.slot - start + (turn & 1) * code.width, value)

                self._along(sweep, run, 0, run[1], collide, tails_apart=not code.target.masked_stores)

            def of_node(chunk: LinkChunk) -> list[Value]:
                node = code.memory(chunk.links.nodes).load(chunk.number)
                at = where(node < middle.to("i32"), node, node + code.width) - start.to("i32")
                return [shared.row(row)[where(chunk.active(), at, 0)] for row in range(rules.shared)]

            rules.leave(sweep, partial(_links, block), of_node)

        return lambda part: queue.select(*span_of(part, lattice.frontier_blocks, lattice.block_order.shape[0]))

    def evaluate(self, trace: Trace, rules: Rules) -> Callable[[Array, Callable[[], None]], Array]:
        code = trace.code
        sweep = Sweep(trace, self.lattice, rules.field)
        pieces = _Pieces(self.lattice, rules.links)
        out = Buffer(np.zeros((1, 1), self.device.precision))
        with code.each(pieces.count) as (n, _):
            piece = code.memory(pieces.table).after(n * pieces.width)
            at = code.variable(piece[3])
            rules.enter(sweep, lambda links: (piece[pieces.column(links)], piece[pieces.column(links) + 1]))

            def keep(chunk: Chunk) -> None:
                values = rules.collide(sweep, chunk)
                code.store_first(chunk.count, [(code.memory(out).row(r), at.value, x) for r, x in enumerate(values)])
                at.value += minimum(chunk.count, code.width)

            self._along(sweep, self.run(code, piece[0]), piece[1], piece[2], keep, tails_apart=False)

        def rows(nodes: Array, launch: Callable[[], None]) -> Array:
            pieces.choose(nodes)
            out.point_at(np.empty((rules.shared, pieces.nodes + PADDING), self.device.precision))
            launch()
            return out.array[:, : len(nodes)] if pieces.nodes == len(nodes) else out.array.take(pieces.chosen, axis=1)

        return rows
