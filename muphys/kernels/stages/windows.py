"""The loop over the window of nodes around a particle. Each SIMD lane holds a particle, at the same node of its window.

A node's values are stored together as a record, and the records of a window's row are consecutive. So a row is moved by
a few loads for each lane, and a transpose in the registers. Particles are in order of height, and records in order of
x, so a processor cannot foresee the addresses. They are looked up one turn of the loop ahead, and prefetched.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.domain.grid.keys import BITS, SIDE
from muphys.domain.grid.tiles import WIDTH
from muphys.domain.interpolation.footprint import Footprint, hashed
from muphys.domain.storage.buffer import Buffer, integers
from muphys.kernels.ir.builder import builder_of
from muphys.kernels.ir.functions import maximum, minimum, where
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.shuffles import from_lanes, to_lanes
from muphys.kernels.ir.value import Value, intrinsic
from muphys.kernels.stages.loops import own_left
from muphys.kernels.stages.pieces import prefetch_records, record_length
from muphys.kernels.tracing.items import Part
from muphys.kernels.tracing.particle_box import ParticleBox


def prefetching(at: Value) -> Callable[[Memory], Value]:
    """Return what reads a row of the particles' fields. There are more such rows than a processor can follow."""

    def read(row: Memory) -> Value:
        row.prefetch(at + 2 * builder_of(at).width)
        return row.load(at)

    return read


class Windows:
    """The windows of the particles from `at` on."""

    def __init__(self, box: ParticleBox, around: Footprint, at: Value) -> None:
        code, grid, extent = box.code, around.lattice.grid, around.particles.extent
        self._code, self._around = code, around
        parts, wholes = np.modf(np.concatenate([extent.lengths, extent.corner - grid.origin]) / grid.spacing)
        whole, part = partial(code.scalar, Buffer(wholes.astype(np.int64))), partial(code.scalar, Buffer(parts))
        self._periods = Buffer(np.array(grid.periods, np.int64))
        self.corner, self._middle = [], []  # r of a window's first node, and the coordinates of its middle one
        for axis, row in box.coordinates(around.particles).items():
            cell, fraction = box.among(fixed := prefetching(at)(row), whole(axis))
            along = fixed.to(code.real) * 2.0 ** (-8 * extent.dtype.itemsize) + 0.5
            fraction += along * part(axis).to(code.real) + part(3 + axis).to(code.real)
            first = intrinsic("floor", fraction + (1 - around.width / 2))
            self.corner.append(first - fraction)
            middle = self._wrapped((cell + whole(3 + axis)).to("i32") + first.to("i32") + around.width // 2, axis)
            self._middle.append(minimum(maximum(middle, 0), SIDE - 1))

    def _wrapped(self, coordinate: Any, axis: int) -> Any:
        if not self._around.lattice.grid.periods[axis]:
            return coordinate
        period = self._code.scalar(self._periods, axis).to("i32")
        return coordinate + where(coordinate < 0, period, where(coordinate >= period, -period, 0))

    def y(self, j: Any) -> Any:
        return self._wrapped(self._middle[1] + (j - self._around.width // 2), 1)

    def find(self, count: Value) -> tuple[Value, Value, Value]:
        """Return each window's first row in the maps, and its x along that; and whether any window may have a ghost.

        The lanes from `count` on are given the empty map.
        """
        code, around = self._code, self._around
        shift = WIDTH.bit_length() - 1
        key: Any = sum((middle >> shift).to("i64") << BITS * axis for axis, middle in enumerate(self._middle))
        tiles = code.memory(around.tiles)
        place = code.variable(hashed(key) & code.scalar(around.sizes, 0), "i64", code.width)
        with code.repeat():
            found = tiles[2 * place.value]
            is_other = (found != key) & (found >= 0)
            code.proceed(code.across("or", is_other))
            place.value += is_other
        entry = where(code.first(count), tiles[2 * place.value + 1], 0)
        x, y, z = (middle & WIDTH - 1 for middle in self._middle)
        return (entry >> 1).to("i32") + (z * around.side + y), x, code.across("or", entry & 1 != 0)

    def offsets(self, j: Value, k: Value) -> list[Array]:
        """Return the r of each node of a row of the windows."""
        x, y, z = self.corner
        y, z = y + j.to(self._code.real), z + k.to(self._code.real)
        return [np.array([x + n, y, z]) for n in range(self._around.width)]


class Rows:
    """The records of the windows, a row at a time. Make it ahead of the loop over the particles.

    `moved` may give a row of the map another first record.
    """

    def __init__(
        self, box: ParticleBox, around: Footprint, records: Buffer, moved: Callable[[Value], Value] = lambda row: row
    ) -> None:
        code = self._code = box.code
        self._box, self._around, self._moved = box, around, moved
        self._records, self._length = code.memory(records), records.shape[1]
        self._left_out = integers(-1)  # 1 for the frontier, and 0 for the rest
        # For these lanes and for the next in turn: the first record of each row, by k, lane and j; and a flag.
        self._span = record_length(around.width)
        self._firsts = code.scratch(np.int32, around.width * code.width * self._span, 2)
        self._is_frontier = code.scratch(np.int32, 2)
        self._looked_up = code.variable(-1)

    def select(self, part: Part) -> bool:
        """Serves as a task's `select`."""
        self._left_out.array[0] = {"frontier": 0, "internal": 1, "all": -1}[part]
        return True

    def _turn(self, at: Value) -> Value:
        return at >> self._code.width.bit_length() - 1 & 1

    def _look_up(self, at: Value, count: Value) -> None:
        code, around = self._code, self._around
        starts, x, is_frontier = Windows(self._box, around, at).find(count)
        self._is_frontier[self._turn(at)] = is_frontier
        held = code.scratch(np.int32, code.width, 2)
        held.row(0).store(0, starts)
        held.row(1).store(0, x)
        firsts = self._firsts.row(self._turn(at))
        with code.loop(0, code.width) as lane:
            for k in range(around.width):
                plane = code.memory(around.maps).after(held.row(0)[lane] + k * around.side)
                plane.prefetch(around.side**2)  # in the next tile along x, to which later particles come
                found = self._moved(plane.load(0, self._span)) + held.row(1)[lane].to("i32")
                firsts.store((k * code.width + lane) * self._span, found, width=self._span)

    @contextmanager
    def of(self, at: Value, count: Value) -> Iterator[None]:
        """Turn to the particles from `at` on. The block is skipped unless they belong to the part that was selected."""
        code = self._code
        self._at = at
        if code.width == 1:
            self._start, self._x, is_frontier = Windows(self._box, self._around, at).find(count)
        else:
            with code.loop(self._looked_up.value == at, 2) as later:
                self._look_up(at + later * code.width, count - later * code.width)
            self._looked_up.value = at + code.width
            is_frontier = self._is_frontier[self._turn(at)] != 0
        if self._around.particles.ranks.size > 1:
            is_frontier |= own_left(self._around.particles, at, count) < code.width
        with code.when(code.scalar(self._left_out) != is_frontier.to("i64")):
            yield

    def _first(self, at: Value, lane: int, j: Value, k: Value) -> Value:
        code, around = self._code, self._around
        if code.width == 1:
            return code.memory(around.maps)[self._start + k * around.side + j] + self._x
        return self._firsts.row(self._turn(at)).after(k * code.width * self._span + j)[lane * self._span]

    def _row(self, at: Value, lane: int, j: Value, k: Value) -> Memory:
        return self._records.after(self._first(at, lane, j, k) * self._length)

    def is_somewhere(self, j: Value, k: Value) -> Value:
        """Tell whether the row of the first lane may hold fluid."""
        return self._first(self._at, 0, j, k) < self._code.scalar(self._around.sizes, 1)

    def _parts(self, j: Value, k: Value) -> Iterator[tuple[int, int]]:
        """Yield the start and the length of each part of a row that is moved at once."""
        code, width = self._code, self._around.width
        for lane in range(code.width):
            prefetch_records(self._row(self._at + code.width, lane, j, k), width, self._length)
        first = 0
        while left := width * self._length - first:
            size = min(code.width, 1 << left.bit_length() - 1)
            yield first, size
            first += size

    def load(self, j: Value, k: Value) -> list[list[Value]]:
        """Return the record of each node of a row."""
        entries = []
        for first, size in self._parts(j, k):
            parts = [self._row(self._at, lane, j, k).load(first, size) for lane in range(self._code.width)]
            entries += to_lanes(parts) if size > 1 else parts
        return [entries[first : first + self._length] for first in range(0, len(entries), self._length)]

    def places(self, j: Value, k: Value, entries: Sequence[Value]) -> Iterator[tuple[Memory, Value]]:
        """Given the records of a row end to end, yield each lane's parts of them with the places where they belong."""
        for first, size in self._parts(j, k):
            parts = entries[first : first + size]
            for lane, part in enumerate(from_lanes(parts) if size > 1 else parts):
                yield self._row(self._at, lane, j, k).after(first), part
