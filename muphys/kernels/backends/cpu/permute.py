"""Sorting a large set on all the threads: its keys, its cell list, and putting its fields into the new order."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.buffer import PADDING, Buffer, integers
from muphys.domain.storage.memory_space import MemorySpace, T
from muphys.kernels.backends.device import Device, Launch

FEWEST = 1 << 13  # particles; for fewer, the launches cost more than they save
SLABS_A_THREAD = 2  # at least, to make up for starting it
NONE = np.zeros(0, np.int64)


class ThreadedMemory(MemorySpace):
    """The host's memory, with a device's threads to move it."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._count = integers(0)
        self._row, self._spare, self._order = Buffer(NONE), Buffer(NONE), Buffer(NONE)
        self._kernels: dict[int, list[Launch]] = {}  # by the size of an element

    def by_slabs(self, function: Callable[[slice], T], count: int) -> list[T]:
        """NumPy releases the GIL while it works on a slab."""
        slabs = self._slabs(count)
        if (threads := min(self._device.threads, len(slabs) // SLABS_A_THREAD)) < 2:
            return super().by_slabs(function, count)
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(function, slabs))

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
                self._row.point_at(row)
                if rows.itemsize not in self._kernels:
                    self._kernels[rows.itemsize] = self._compile()
                for kernel in self._kernels[rows.itemsize]:
                    kernel()
        for buffer in self._row, self._spare, self._order:
            buffer.replace(NONE)
