"""The GPU's neighbour search: a thread for each particle i, which scans the cell list around it.

Consecutive threads are close together in a column, so a warp reads the same candidates. A position is held as a cell
and a fraction of it, so float32 is as precise in the last cell as in the first.
"""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

from muphys.domain.particles.cell_list import COLUMN
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.buffer import integers
from muphys.kernels.backends.neighbour_search import NeighbourSearch, Source, Visit
from muphys.kernels.ir.functions import maximum, sqrt, where
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import Value
from muphys.kernels.tracing.items import Part
from muphys.kernels.tracing.particle_box import ParticleBox

ALL = 2  # in place of the frontier's flag


class Threads(NeighbourSearch):
    def __init__(self, box: ParticleBox, on: Particles, over: Mapping[Particles, float]) -> None:
        super().__init__(box, on, over)
        self.sources = {source: Source(box, source, cutoff) for source, cutoff in over.items()}
        self._wanted = integers(ALL)

    @contextmanager
    def particles(self) -> Iterator[tuple[Value, Value]]:
        code, box = self.code, self.box
        with code.each(self.on.size) as (number, one):
            flag = code.variable(ALL)
            wanted = code.scalar(self._wanted)
            with code.when(wanted != ALL):
                flag.value = code.memory(self.on.frontier)[number]
            with code.when(flag.value == wanted):
                self._start = code.bookmark()
                self._fixed = {axis: self.read(row) for axis, row in box.coordinates(self.on).items()}
                self._cell, self._fraction = {}, {}
                for axis, fixed in self._fixed.items():
                    self._cell[axis], self._fraction[axis] = box.among(fixed, box.cells[axis])
                yield number, one

    def read(self, row: Memory) -> Value:
        # Not for each neighbour; and not for a particle of the other part, whose kernel may be writing to it.
        with self.code.once(self._start):
            return row.load(self.code.thread_id)

    def _around(self, source: Source, axis: int, distance: Any) -> AbstractContextManager[tuple[Value, Value]]:
        cells = (distance + source.drift[axis]) / self.box.cell[axis]
        return self.box.span(self._fraction[axis] - cells, self._fraction[axis] + cells, axis, self._cell[axis])

    def _gap(self, source: Source, axis: int, cell: Value) -> Any:
        """Return the least distance along an axis to what was sorted into a cell."""
        box = self.box
        apart = cell - self._cell[axis]
        if box.extent.periodic[axis]:
            count = box.cells[axis]
            apart = where(2 * apart > count, apart - count, where(2 * apart < -count, apart + count, apart))
        between = box.nearest(apart + 0.5 - self._fraction[axis], axis) - 0.5
        return maximum(between * box.cell[axis] - source.drift[axis], 0)

    @contextmanager
    def _rows(self, source: Source, far: Any) -> Iterator[tuple[Any, Any]]:
        """Visit the rows of columns. Yields the first column of each, and the square of the distance to it."""
        if self.box.extent.flat:
            yield 0, 0
            return
        with self._around(source, 1, far) as (front, back), self.code.loop(front, back + 1) as y:
            yield y * self.box.cells[0], self._gap(source, 1, y) ** 2

    @contextmanager
    def _ranges(self, source: Source, segment: Memory, aside: Any, far: Any) -> Iterator[tuple[Value, Value]]:
        """`aside` is the square of the distance to the segment's column."""
        with self.code.when((rest := far * far - aside) > 0), self._around(source, 2, sqrt(rest)) as layers:
            yield source.in_layers(segment, *layers)

    def neighbours(self, source: Particles, visit: Visit) -> None:
        code = self.code
        tables = self.sources[source]
        own = self.scales()
        far = tables.farthest(own)
        with (
            self._rows(tables, far) as (start, square),
            self._around(tables, 0, sqrt(maximum(far * far - square, 0))) as (left, right),
            tables.segments_between(start + left, start + right) as (_, segment),
        ):
            ranges = partial(self._ranges, tables, segment, square + self._gap(tables, 0, segment[COLUMN] - start) ** 2)
            with ranges(tables.farthest(own, ranges)) as (first, stop), code.loop(first, stop) as j:
                within = tables.is_within(pair := tables.pair(self._fixed, own, j))
                with code.when(within):
                    visit(j, pair, within, None)

    def select(self, part: Part) -> bool:
        self._wanted.array[0] = {"internal": 0, "frontier": 1, "all": ALL}[part]
        return self.on.held > 0
