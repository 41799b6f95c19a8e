"""A sort's keys and its cell list, made by all the threads."""

from functools import cached_property

import numpy as np

from muphys.arrays import Array
from muphys.domain.particles.cell_list import (
    COLUMN,
    FIRST_CELL,
    GAP,
    HEIGHT,
    LOWEST,
    Builder,
    CellList,
    cell_of,
    key_of,
)
from muphys.domain.particles.extent import Extent
from muphys.domain.storage.buffer import Buffer, integers
from muphys.domain.storage.memory_space import MemorySpace
from muphys.kernels.backends.cpu.permute import NONE
from muphys.kernels.backends.device import Device, Launch
from muphys.kernels.ir.functions import where


class ThreadedBuilder(Builder):
    def __init__(self, device: Device) -> None:
        self._device = device
        self._count, self._cells = integers(0), integers(0, 0, 0)
        self._keys = Buffer(NONE)
        self._coordinates = [Buffer(np.zeros(0, f"i{device.precision.itemsize}")) for _ in range(3)]
        self._kinds = Buffer(np.zeros(0, np.uint8))
        self._segments, self._gridmat = Buffer(np.zeros((0, 4), np.int32)), Buffer(np.zeros(0, np.int32))
        self._so_far = Buffer(np.zeros((device.threads, 2), np.int64))  # segments and cells, for each thread
        self._is_writing = integers(0)

    @cached_property
    def _find_keys(self) -> Launch:
        code = self._device.code()
        spare = 8 * code.precision.itemsize - 32
        with code.each(self._count) as (n, _):
            tops = [code.memory(row)[n] >> spare for row in self._coordinates]
            code.memory(self._keys)[n] = key_of(tops, code.scalar(self._cells, 0), code.scalar(self._cells, 1))
        return self._device.kernel(code)

    def sort_keys(self, fixed: Array, extent: Extent, space: MemorySpace) -> Array:
        keys = np.empty(fixed.shape[1], np.int64)
        self._count.array[0], self._cells.array[:] = len(keys), extent.cells
        for buffer, array in zip([self._keys, *self._coordinates], [keys, *fixed], strict=True):
            buffer.point_at(array)
        self._find_keys()
        self._let_go()
        return keys

    @cached_property
    def _scan(self) -> Launch:
        """Each thread counts the segments and the cells of its own particles. In a second launch it writes them."""
        code = self._device.code()
        keys, kinds, gridmat = map(code.memory, (self._keys, self._kinds, self._gridmat))
        so_far = code.memory(self._so_far).row(code.thread_id)
        segments, cells = code.variable(so_far[0]), code.variable(so_far[1])
        layers, is_writing = code.scalar(self._cells, 2), code.scalar(self._is_writing) != 0
        with code.each(self._count) as (n, _):
            before = where(n > 0, n - 1, 0)
            cell = cell_of(keys[n], layers)
            rise = cell - cell_of(keys[before], layers)
            is_head = code.variable((rise > GAP) | (n == 0), "i1")
            with code.when(kinds.row_length > 0):
                is_head.value |= kinds[n] != kinds[before]
            with code.when(is_head.value & is_writing):
                row = code.memory(self._segments).row(segments.value)
                row[COLUMN], row[LOWEST], row[FIRST_CELL] = cell >> 32, cell & 2**32 - 1, cells.value
            new_cells = where(is_head.value, 1, rise)
            with code.when(is_writing):
                for done in range(0, GAP, code.width):  # a loop to `new_cells` would often be mispredicted
                    gridmat.store(cells.value + done, n, code.first(new_cells - done))
            segments.value += is_head.value
            cells.value += new_cells
        so_far[0], so_far[1] = segments.value, cells.value
        return self._device.kernel(code)

    def build(self, keys: Array, extent: Extent, space: MemorySpace, kinds: Array | None = None) -> CellList:
        self._count.array[0], self._cells.array[:] = len(keys), extent.cells
        self._keys.point_at(keys)
        if kinds is not None:
            self._kinds.point_at(kinds.view(np.uint8))
        so_far = self._so_far.array
        so_far[:] = self._is_writing.array[0] = 0
        self._scan()

        ends = so_far.cumsum(axis=0)
        so_far[:] = ends - so_far
        segment_count, cell_count = ends[-1].tolist()
        segments, gridmat = np.empty((segment_count + 1, 4), np.int32), np.empty(cell_count + 1, np.int32)
        self._segments.point_at(segments)
        self._gridmat.point_at(gridmat)
        self._is_writing.array[0] = 1
        self._scan()

        self._let_go()
        segments[-1, FIRST_CELL], gridmat[-1] = cell_count, len(keys)
        segments[:-1, HEIGHT] = segments[1:, FIRST_CELL] - segments[:-1, FIRST_CELL]
        return CellList(segments[:-1], gridmat)

    def _let_go(self) -> None:
        """So that no array outlives its use."""
        for buffer in self._keys, self._kinds, self._segments, self._gridmat, *self._coordinates:
            if buffer.shape[0]:
                buffer.point_at(np.empty((0, *buffer.shape[1:]), buffer.dtype))
