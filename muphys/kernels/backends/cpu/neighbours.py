"""The CPU's neighbour search: a cell list, searched for a cluster of particles i at a time.

A cluster is a few consecutive particles of a segment, one in each SIMD lane. Its candidates are the particles j
within the cutoff of its bounding box, in their stored order. They are picked by their present positions. The cell
list of the last sort only says where to look, and is widened by the drift since then. So the search is exact however
long ago the sort was.

With a short cutoff, slow particles keep what a search has found: see verlet_list.py.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from muphys.domain.particles.cell_list import COLUMN, FIRST_CELL, HEIGHT, LOWEST
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.buffer import PADDING, Buffer
from muphys.kernels.backends.cpu.verlet_list import VerletLists, in_small_pages, suits
from muphys.kernels.backends.cpu.work_queue import WorkQueue
from muphys.kernels.backends.neighbour_search import NeighbourSearch, Pair, Source, Visit, mean_scale
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.functions import maximum, minimum, sqrt, where
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import Value
from muphys.kernels.tracing.items import Part, span_of
from muphys.kernels.tracing.particle_box import ParticleBox

BATCH = 48  # candidates whose geometry is found at once; it must stay in the L1 cache
SHORT = 45  # operations for a pair, up to which one loop finds the geometry and calls the function
MOST_TOTALS = 20  # that one loop adds to. With more, too few of AVX-512's 32 registers would be left


@dataclass(frozen=True)
class Cluster:
    first: Value
    count: Value
    fixed: dict[int, Value]  # its particles' coordinates, in fixed point
    centre: dict[int, Value]  # of the bounding box, in fixed point
    half: dict[int, Value]  # its half widths, in metres


def cluster_at(box: ParticleBox, particles: Particles, first: Value, count: Value) -> Cluster:
    code = box.code
    fixed = {}
    centre = {}
    half = {}
    for axis, row in box.coordinates(particles).items():
        first_lane = row[first].to(box.whole)
        fixed[axis] = row.load(first)
        anchor = first_lane if box.extent.periodic[axis] else 0  # only a periodic box may lie across the wrap
        offsets = where(code.first(count), fixed[axis], first_lane) - anchor
        low, high = code.across("smin", offsets) >> 1, code.across("smax", offsets) >> 1
        centre[axis] = anchor + low + high
        half[axis] = ((high - low).to(code.real) + 2) * box.quantum[axis]
    return Cluster(first, count, fixed, centre, half)


class ClusterSource(Source):
    """Writes the code that finds the neighbours j in one source set."""

    def __init__(self, box: ParticleBox, on: Particles, source: Particles, cutoff: float) -> None:
        super().__init__(box, source, cutoff)
        code = self.code
        self._lists = [Buffer(np.zeros((1, 0), np.int32)) for _ in range(3)]
        self._near, self._ranges, self.found = (code.memory(each).row(code.thread_id) for each in self._lists)
        self._near_count = code.variable(0)
        self._bottom, self._top = code.variable(0), code.variable(0)  # the layers that the near segments span
        self._own_drift = [code.scalar(on.drift, axis) for axis in range(3)]
        self.verlet_lists = VerletLists(code, on, source, cutoff) if suits(on, source, cutoff) else None
        self._are_kept = code.value(0, "i1")  # the lists of the present segment
        if self.verlet_lists:
            with code.once():
                self.far += self.verlet_lists.skin

    def preallocate(self) -> None:
        """Let each thread hold every segment and particle. Only the pages that get used take memory."""
        if self.verlet_lists:
            self.verlet_lists.follow_the_sorts()
        segments = self.particles.segments.shape[0]
        particles = self.particles.held + self.particles.ghosts
        for buffer, size in zip(self._lists, (3 * segments, 4 * segments, particles), strict=True):
            if buffer.shape[1] < size + PADDING:
                buffer.replace(in_small_pages(self.code.rows, size + size // 4 + 2 * PADDING))

    @contextmanager
    def for_segment(self, number: Value, segment: Memory, start: Value, stop: Value) -> Iterator[None]:
        """The clusters of a segment, whose particles are those from `start` to `stop`, are visited within."""
        with ExitStack() as stack:
            if self.verlet_lists:
                self._are_kept = stack.enter_context(self.verlet_lists.of_segment(number, start, stop))
            with self.code.when(~self._are_kept):
                self._around(segment)
            yield

    def _around(self, segment: Memory) -> None:
        """List the source's segments that may be within the cutoff of a segment of particles i."""
        code, box = self.code, self.box
        margin = [(self.far + self.drift[a] + self._own_drift[a]) / box.cell[a] for a in range(3)]
        y = segment[COLUMN] // box.cells[0]
        x = segment[COLUMN] - y * box.cells[0]
        middle = segment[LOWEST] + segment[HEIGHT].to("double") / 2
        self._near_count.value, self._bottom.value, self._top.value = 0, box.cells[2], 0
        with (
            box.span(y - margin[1], y + 1 + margin[1], 1) as (front, back),
            code.loop(front, back + 1) as row,
            box.span(x - margin[0], x + 1 + margin[0], 0) as (left, right),
        ):
            start = row * box.cells[0]
            with self.segments_between(start + left, start + right) as (number, other):
                apart = box.nearest(other[LOWEST] + other[HEIGHT].to("double") / 2 - middle, 2)
                with code.when(apart <= margin[2] + (other[HEIGHT] + segment[HEIGHT]).to("double") / 2):
                    for n, value in enumerate([number, other[COLUMN] - start, row]):
                        self._near[3 * self._near_count.value + n] = value
                    self._near_count.value += 1
                    self._bottom.value = minimum(self._bottom.value, other[LOWEST])
                    self._top.value = maximum(self._top.value, other[LOWEST] + other[HEIGHT])

    def _pick(self, cluster: Cluster, own: Any, start: Value, stop: Value, total: Any) -> None:
        """Append the particles of a range that are within the cutoff of the cluster's box."""
        code, box = self.code, self.box
        with code.loop(start, stop, code.width) as at:
            far = self.far.to(code.real) * mean_scale(own, self.scales(at, code.width))
            offsets = box.metres(
                {a: row.load(at) - cluster.centre[a] for a, row in box.coordinates(self.particles).items()}
            )
            square: Any = sum(maximum(abs(offsets[a]) - half, 0) ** 2 for a, half in cluster.half.items())
            total.value += self.found.pack(total.value, at.to("i32"), (square < far * far) & code.first(stop - at))

    def candidates(self, cluster: Cluster, own: Any) -> Value:
        """Fill `found`, and return how many there are. `own` is the largest scale in the cluster."""
        if not self.verlet_lists:
            return self._search(cluster, own)
        code = self.code
        total = code.variable(0)

        def is_near(j: Value) -> Value:
            is_within = self.pair(cluster.fixed, None, j).square < self.far.to(code.real) ** 2
            return code.across("or", is_within & code.first(cluster.count))

        with code.when(self._are_kept):
            total.value = self.verlet_lists.recall(self.found)
        with code.when(~self._are_kept):
            total.value = self._search(cluster, own)
            with code.when(self.verlet_lists.skin > 0):
                total.value = self.verlet_lists.keep(self.found, total.value, is_near)
        return total.value

    def _search(self, cluster: Cluster, own: Any) -> Value:
        code = self.code
        box = self.box
        total = self.code.variable(0)
        scale = 2.0 ** (-8 * box.extent.dtype.itemsize)
        # In cells: where the box is, and how far from there a candidate may have been sorted.
        position = {a: (c.to("double") * scale + 0.5) * box.cells[a] for a, c in cluster.centre.items()}
        spread = {a: (half + self.drift[a]) / box.cell[a] for a, half in cluster.half.items()}
        per_layer = 1 / box.cell[2]
        listed = self._near_count.value
        if not box.extent.periodic[2]:  # most clusters of a dry wall end here
            tallest = spread[2] + self.farthest(own) * per_layer
            listed = where(
                (position[2] + tallest < self._bottom.value) | (position[2] - tallest > self._top.value), 0, listed
            )

        @contextmanager
        def ranges(n: Value, far: Value) -> Iterator[tuple[Value, Value]]:
            rest = far * far
            for a in box.extent.axes[:-1]:
                gap = box.nearest(self._near[n + 1 + a] - (position[a] - 0.5), a) - (spread[a] + 0.5)
                rest -= (maximum(gap, 0) * box.cell[a]) ** 2
            with code.when(rest > 0):
                segment = self.segments.after(4 * self._near[n])
                height = spread[2] + sqrt(rest) * per_layer
                with box.span(position[2] - height, position[2] + height, 2) as (first, last):
                    yield self.in_layers(segment, first, last)

        # Listed first, since the length of a range is slow to find, and a loop over it is often mispredicted.
        ends = code.variable(0)
        with code.loop(0, 3 * listed, 3) as n, ranges(n, self.farthest(own, partial(ranges, n))) as (start, stop):
            self._ranges[ends.value], self._ranges[ends.value + 1] = start, stop
            ends.value += 2 * (start < stop)
        with code.loop(0, ends.value, 2) as n:
            self._pick(cluster, own, self._ranges[n], self._ranges[n + 1], total)
        return total.value


class Batch:
    """The geometry of some pairs, kept between the loop that finds it and the one that calls the function.

    This is loop fission. In one loop, the square root and all that depends on it make a chain too long for a processor
    to overlap with the next pair's. With two, a candidate beyond the cutoff of every lane is dropped with no branch.
    """

    def __init__(self, code: KernelBuilder) -> None:
        self._code = code
        self._neighbours = code.scratch(np.int32, BATCH)

    def put(self, index: Value, j: Value, pair: Pair) -> None:
        code = self._code
        values = [*pair.r, pair.scale, pair.square, pair.distance]
        self._rows = [code.scratch(code.precision, BATCH * code.width) if isinstance(x, Value) else x for x in values]
        self._neighbours[index] = j
        self._source = pair.source
        for row, value in zip(self._rows, values, strict=True):
            if isinstance(row, Memory):
                row.store(index * code.width, value)

    def take(self, index: Value) -> tuple[Value, Pair]:
        at = index * self._code.width
        *r, scale, square, distance = (row.load(at) if isinstance(row, Memory) else row for row in self._rows)
        pair = Pair(np.array(r), self._source, scale)
        vars(pair).update(square=square, distance=distance)
        return self._neighbours[index], pair


class Clusters(NeighbourSearch):
    sources: Mapping[Particles, ClusterSource]

    def __init__(self, box: ParticleBox, on: Particles, over: Mapping[Particles, float]) -> None:
        super().__init__(box, on, over)
        self.sources = {source: ClusterSource(box, on, source, cutoff) for source, cutoff in over.items()}
        self._queue = WorkQueue(box.code)  # the work is uneven: a segment with no neighbours costs nothing

    @contextmanager
    def particles(self) -> Iterator[tuple[Value, Value]]:
        code, on = self.code, self.on
        gridmat = code.memory(on.gridmat)
        with self._queue.numbers() as turn, ExitStack() as searches:
            number = code.memory(on.segment_order)[turn]
            segment = code.memory(on.segments).after(4 * number)
            start, stop = gridmat[segment[FIRST_CELL]], gridmat[segment[FIRST_CELL] + segment[HEIGHT]]
            for search in self.sources.values():
                searches.enter_context(search.for_segment(number, segment, start, stop))
            size = -((start - stop) // -((start - stop) // code.width))  # equal clusters have the tightest boxes
            with code.loop(start, stop, size) as first:
                self._cluster = cluster_at(self.box, on, first, minimum(size, stop - first))
                yield first, self._cluster.count

    def read(self, row: Memory) -> Value:
        return row.load(self._cluster.first)

    def neighbours(self, source: Particles, visit: Visit) -> None:
        code = self.code
        search = self.sources[source]
        own = self.scales()
        active = code.first(self._cluster.count)
        largest = None if own is None else code.across("fmax", where(active, own, 0))
        total = search.candidates(self._cluster, largest)

        def candidate(n: Value) -> tuple[Value, Pair]:
            return search.found[n], search.pair(self._cluster.fixed, own, search.found[n])

        with code.trial() as one_loop, code.loop(0, total) as n:
            j, pair = candidate(n)
            for value in (x for x in (*pair.r, pair.scale, pair.square) if isinstance(x, Value)):
                value.factors = ()  # rounded as in a batch, so that the choice of loops changes no bit
            totals = visit(j, pair, search.is_within(pair), None)
        # Two loops would gain nothing if there is no square root to wait for, and no candidate to drop.
        if one_loop.operations <= SHORT or (search.verlet_lists and "distance" not in vars(pair)):
            one_loop.keep()
            return

        # With 16 registers, even a part of the totals would spill.
        passes = max(-(-totals // MOST_TOTALS), 1) if code.target.masked_stores else 1
        batch = Batch(code)
        with code.loop(0, total, BATCH) as first:
            kept = code.variable(0)
            with code.loop(first, minimum(first + BATCH, total)) as n:
                j, pair = candidate(n)
                batch.put(kept.value, j, pair)
                kept.value += code.across("or", search.is_within(pair) & active)
            for start, stop in pairwise(totals * k // passes for k in range(passes + 1)):
                with code.loop(0, kept.value) as n:
                    j, pair = batch.take(n)
                    visit(j, pair, search.is_within(pair), range(start, stop) if passes > 1 else None)

    def select(self, part: Part) -> bool:
        for search in self.sources.values():
            search.preallocate()
        return self._queue.select(*span_of(part, self.on.frontier_segments, self.on.segment_order.shape[0]))
