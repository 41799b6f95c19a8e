"""Moving the host's memory on all the threads: to reorder a large set, and to pack and unpack large messages."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.buffer import PADDING, Buffer, integers
from muphys.domain.storage.memory_space import MemorySpace
from muphys.kernels.backends.device import Device, Launch

FEWEST = 1 << 13  # numbers in a row; for fewer, the launches cost more than they save
NONE = np.zeros(0, np.int64)

Move = Literal["gather", "scatter", "copy"]


class ThreadedMemory(MemorySpace):
    """The host's memory, with a device's threads to move it."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._count = integers(0)
        self._source, self._target, self._chosen = Buffer(NONE), Buffer(NONE), Buffer(NONE)
        self._kernels: dict[tuple[Move, int], Launch] = {}  # also by the size of an element

    def _compile(self, move: Move) -> Launch:
        code = self._device.code()
        source, target, chosen = map(code.memory, (self._source, self._target, self._chosen))
        with code.each(self._count, code.width if move == "copy" else 1) as (n, left):
            if move == "copy":
                code.store_first(left, [(target, n, source.load(n))])
            elif move == "gather":
                target[n] = source[chosen[n]]
            else:
                target[chosen[n]] = source[n]
        return self._device.kernel(code)

    def _move(self, move: Move, source: Array, target: Array, chosen: Array) -> None:
        """Both rows must be contiguous. A copy takes only the length of `chosen`, and reads a little beyond it."""
        whole = f"i{source.itemsize}"
        self._source.point_at(source.view(whole))
        self._target.point_at(target.view(whole))
        self._chosen.point_at(chosen.astype(np.int64, copy=False))
        self._count.array[0] = len(chosen)
        if (key := (move, source.itemsize)) not in self._kernels:
            self._kernels[key] = self._compile(move)
        self._kernels[key]()
        for buffer in self._source, self._target, self._chosen:
            buffer.point_at(NONE)

    def _is_worth_sharing(self, chosen: Array) -> bool:
        return self._device.threads > 1 and len(chosen) >= FEWEST

    def take(self, rows: Array, chosen: Array, out: Array) -> None:
        if not self._is_worth_sharing(chosen):
            return super().take(rows, chosen, out)
        for source, target in zip(np.atleast_2d(rows), np.atleast_2d(out), strict=True):
            self._move("gather", source, target, chosen)

    def put(self, row: Array, chosen: Array, values: Array) -> None:
        if not self._is_worth_sharing(chosen):
            return super().put(row, chosen, values)
        self._move("scatter", values, row, chosen)

    def reorder(self, arrays: Iterable[Array], order: Array) -> None:
        spare: Array = NONE
        for rows in arrays:
            if len(order) < FEWEST:
                rows[:, : len(order)] = rows.take(order, axis=1)
                continue
            if not len(spare) or spare.itemsize != rows.itemsize:
                spare = np.empty(len(order) + PADDING, rows.dtype)
            for row in rows:
                self._move("gather", row, spare, order)
                self._move("copy", spare, row, order)
