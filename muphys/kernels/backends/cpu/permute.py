"""Putting the fields of a large set into a new order, on all the threads."""

from collections.abc import Iterable

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.buffer import PADDING, Buffer, integers
from muphys.domain.storage.memory_space import MemorySpace
from muphys.kernels.backends.device import Device, Launch

FEWEST = 1 << 13  # particles; for fewer, the launches cost more than they save
NONE = np.zeros(0, np.int64)


class ThreadedMemory(MemorySpace):
    """The host's memory, with a device's threads to move it."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._count = integers(0)
        self._row, self._spare, self._order = Buffer(NONE), Buffer(NONE), Buffer(NONE)
        self._kernels: dict[int, list[Launch]] = {}  # by the size of an element

    def _compile(self) -> list[Launch]:
        gather, back = self._device.code(), self._device.code()
        row, spare, order = map(gather.memory, (self._row, self._spare, self._order))
        with gather.each(self._count) as (n, _):
            spare[n] = row[order[n]]
        row, spare = map(back.memory, (self._row, self._spare))
        with back.each(self._count, back.width) as (n, left):
            back.store_first(left, [(row, n, spare.load(n))])
        return [self._device.kernel(code) for code in (gather, back)]

    def reorder(self, arrays: Iterable[Array], order: Array) -> None:
        if len(order) < FEWEST:
            for rows in arrays:
                rows[:, : len(order)] = rows.take(order, axis=1)
            return
        self._order.replace(order.astype(np.int64, copy=False))
        self._count.array[0] = len(order)
        for rows in arrays:
            if len(self._spare.array) < len(order) or self._spare.dtype.itemsize != rows.itemsize:
                self._spare.replace(np.empty(len(order) + PADDING, f"i{rows.itemsize}"))
            for row in rows.view(self._spare.dtype):
                self._row.replace(row)
                if rows.itemsize not in self._kernels:
                    self._kernels[rows.itemsize] = self._compile()
                for kernel in self._kernels[rows.itemsize]:
                    kernel()
        for buffer in self._row, self._spare, self._order:
            buffer.replace(NONE)
