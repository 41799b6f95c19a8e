"""The loop over the window of nodes around a particle. Each SIMD lane holds a particle, at the same node of its window.

A node's values are stored together as a record. A window is taken a plane at a time, in two loops. One goes through
the lanes, and moves records between the lattice and a small buffer. The other does the arithmetic, on SIMD values that
are transposed from that buffer or to it. In one loop, the addresses of all the lanes would not fit in the registers.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.domain.grid.keys import BITS, SIDE
from muphys.domain.grid.tiles import WIDTH
from muphys.domain.interpolation.footprint import Footprint
from muphys.domain.storage.buffer import Buffer
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.functions import maximum, minimum, where
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import Value, intrinsic
from muphys.kernels.tracing.items import Part
from muphys.kernels.tracing.particle_box import ParticleBox

AHEAD = 10  # nodes
CACHE_LINE = 64  # bytes


def _picked(first: Value, second: Value, picks: Sequence[int]) -> Value:
    chosen = f"<{len(picks)} x i32> <{', '.join(f'i32 {n}' for n in picks)}>"
    return first.code.emit(f"shufflevector {first}, {second}, {chosen}", first.eltype, len(picks))


def _transposed_in_blocks(rows: list[Value]) -> list[Value]:
    """Take the rows as square matrices side by side, and transpose each. A processor has instructions for this."""
    size, width = len(rows), rows[0].width
    low = [lane - lane % size + lane % size // 2 + lane % 2 * width for lane in range(width)]
    halves = low, [lane + size // 2 for lane in low]
    for _ in range(size.bit_length() - 1):
        rows = [_picked(a, b, half) for a, b in zip(rows, rows[size // 2 :], strict=False) for half in halves]
    return rows


class PlaneOfRecords:
    """The buffer that holds a record for each lane, at each node of a plane."""

    def __init__(self, code: KernelBuilder, nodes: int, length: int) -> None:
        self._width, self._length = code.width, length
        self.piece = min(length, code.width)  # a record that is longer than a register is taken in pieces
        self._memory = code.scratch(code.precision, nodes * length * code.width)

    def pieces(self, node: Any, lane: Value) -> list[tuple[int, Memory]]:
        """Return where each piece of a lane's record starts in the record, and in this buffer."""
        within = (lane & self.piece - 1) * self._width + (lane & -self.piece)
        firsts = range(0, self._length, self.piece)
        return [(first, self._memory.after((node * self._length + first) * self._width + within)) for first in firsts]

    def _transposed(self, values: list[Value]) -> list[Value]:
        firsts = range(0, self._length, self.piece)
        return [row for first in firsts for row in _transposed_in_blocks(values[first : first + self.piece])]

    def load(self, node: Any) -> list[Value]:
        """Return a SIMD value for each entry of a node's records."""
        return self._transposed(
            [self._memory.load((node * self._length + n) * self._width) for n in range(self._length)]
        )

    def store(self, node: Any, values: list[Value]) -> None:
        for n, row in enumerate(self._transposed(values)):
            self._memory.store((node * self._length + n) * self._width, row)


def over_records(code: KernelBuilder, count: Buffer, visit: Callable[[Value, int], None]) -> None:
    """Write `visit(first, width)` for a whole SIMD value of records at a time, and for the rest one by one."""
    with code.each(count, code.width) as (first, left):
        with code.when(left >= code.width):
            visit(first, code.width)
        if code.width > 1:
            with code.when(left < code.width), code.loop(first, first + left) as slot:
                visit(slot, 1)


def load_records(records: Memory, first: Value, length: int, width: int) -> list[Value]:
    """Return a value in the run's precision for each entry of `width` consecutive records."""
    real = records.code.real
    if width == 1:
        return [records[first * length + n].to(real) for n in range(length)]
    whole = records.load(first * length, width * length).to(real)
    return [_picked(whole, whole, range(n, width * length, length)) for n in range(length)]


def store_records(records: Memory, first: Value, entries: Sequence[Value]) -> None:
    """The reverse of `load_records`."""
    length, width = len(entries), entries[0].width
    if width == 1:
        for n, entry in enumerate(entries):
            records[first * length + n] = entry
        return
    while len(entries) > 1:
        half = len(entries) // 2
        size = entries[0].width
        zipped = [lane // 2 + lane % 2 * size for lane in range(2 * size)]
        entries = [_picked(a, b, zipped) for a, b in zip(entries[:half], entries[half:], strict=True)]
    records.store(first * length, entries[0], width=width * length)


def record_length(components: int) -> int:
    return max(1 << (components - 1).bit_length(), 2)


def selecting(part: Buffer) -> Callable[[Part], bool]:
    """Return a task's `select`. The buffer holds the flag of the lanes that are left out: 1 for the frontier."""

    def select(chosen: Part) -> bool:
        part.array[0] = {"frontier": 0, "internal": 1, "all": -1}[chosen]
        return True

    return select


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
            cell, fraction = box.among(fixed := row.load(at), whole(axis))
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

    def starts(self) -> Value:
        """Search COO2CELL, and return where each window starts in the map."""
        code = self._code
        around = self._around
        shift = WIDTH.bit_length() - 1
        key: Any = sum((middle >> shift).to("i64") << BITS * axis for axis, middle in enumerate(self._middle))
        tiles = code.memory(around.tiles)
        count = code.scalar(around.sizes, 0)
        low, left = code.variable(0, "i64", code.width), code.variable(count + 1)
        with code.repeat():
            code.proceed(left.value > 1)
            half = left.value >> 1
            low.value += where(tiles[low.value + (half - 1)] < key, half, 0)
            left.value -= half
        x, y, z = (middle & WIDTH - 1 for middle in self._middle)
        side = around.side
        self._tiles = where(tiles[low.value] == key, low.value, count)
        return self._tiles * side**3 + ((z * side + y) * side + x)

    def are_in(self, part: Buffer, count: Value) -> Value:
        """Tell whether the lanes belong to the part that `selecting` chose. They are frontier if any has a ghost."""
        code = self._code
        is_frontier = code.across("or", (code.memory(self._around.has_ghosts)[self._tiles] != 0) & code.first(count))
        return code.scalar(part) != is_frontier.to("i64")

    def offsets(self, j: Value, k: Value) -> list[Array]:
        """Return the r of each node of a row of the windows."""
        x, y, z = self.corner
        y, z = y + j.to(self._code.real), z + k.to(self._code.real)
        return [np.array([x + n, y, z]) for n in range(self._around.width)]

    def slots(self, start: Value, j: Value, k: Value) -> list[Value]:
        """Return the slot of each node of a row of one window."""
        around = self._around
        entries = self._code.memory(around.ijkmap).after(start + (k * around.side + j) * around.side)
        return [entries[n] for n in range(around.width)]

    def fetched_ahead(self, start: Value, j: Value, k: Value, records: Memory, length: int) -> list[Value]:
        """The same as `slots`. It also prefetches for the next columns of particles, which lie further along x.

        Particles are in order of height, and nodes in order of x, so the processor cannot foresee either address.
        """
        around = self._around
        self._code.memory(around.ijkmap).prefetch(start + (k * around.side + j) * around.side + around.side**3)
        slots = self.slots(start, j, k)
        for n in range(0, around.width, max(CACHE_LINE // (length * records.dtype.itemsize), 1)):
            records.prefetch((slots[n] + AHEAD) * length)
        return slots

    @contextmanager
    def lanes(self, starts: Value) -> Iterator[tuple[Value, Value]]:
        """Write a loop over the lanes. Yields each, and where its window starts."""
        code = self._code
        held = code.scratch(np.int64, code.width)
        held.store(0, starts)
        with code.loop(0, code.width) as lane:
            yield lane, held[lane]
