"""Moving the host's memory on all the threads: to reorder a large set, and to pack and unpack large messages."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain
from typing import Literal

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.buffer import PADDING, Buffer, integers
from muphys.domain.storage.memory_space import MemorySpace
from muphys.kernels.backends.device import Device, Launch
from muphys.kernels.ir.memory import Memory

FEWEST = 1 << 13  # numbers in a row; for fewer, the launches cost more than they save
MOST_FOR_A_THREAD = 1 << 17  # numbers in a row that one thread reorders alone, within its cache
NONE = np.zeros(0, np.int64)

Move = Literal["gather", "scatter", "copy"]


class ThreadedMemory(MemorySpace):
    """The host's memory, with a device's threads to move it."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._count = integers(0)
        self._source, self._target, self._chosen = Buffer(NONE), Buffer(NONE), Buffer(NONE)
        self._kernels: dict[tuple[str, int], Launch] = {}  # also by the size of an element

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

    def _launch(
        self,
        key: tuple[str, int],
        compile_: Callable[[], Launch],
        source: Array,
        target: Array,
        chosen: Array,
        count: int,
    ) -> None:
        self._source.point_at(source)
        self._target.point_at(target)
        self._chosen.point_at(chosen.astype(np.int64, copy=False))
        self._count.array[0] = count
        if key not in self._kernels:
            self._kernels[key] = compile_()
        self._kernels[key]()
        for buffer in self._source, self._target, self._chosen:
            buffer.point_at(NONE)

    def _move(self, move: Move, source: Array, target: Array, chosen: Array) -> None:
        """Both rows must be contiguous. A copy takes only the length of `chosen`, and reads a little beyond it."""
        source, target = (row.view(f"i{row.itemsize}") for row in (source, target))
        self._launch((move, source.itemsize), partial(self._compile, move), source, target, chosen, len(chosen))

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

    def _compile_for_whole_rows(self) -> Launch:
        """`source` has the addresses of the rows, and `target` a spare row for each thread."""
        code = self._device.code()
        order, spare = code.memory(self._chosen), code.memory(self._target).row(code.thread_id)
        with code.each(self._count) as (number, _):
            start = code.emit(f"inttoptr {code.memory(self._source)[number]} to ptr", "ptr")
            row = Memory(start, spare.dtype)
            with code.loop(0, order.row_length) as n:
                spare[n] = row[order[n]]
            with code.loop(0, order.row_length, code.width) as n:
                code.store_first(order.row_length - n, [(row, n, spare.load(n))])
        return self._device.kernel(code)

    def _reorder_whole_rows(self, arrays: Sequence[Array], order: Array) -> None:
        """One launch for all, whose elements are of one size."""
        size = arrays[0].itemsize
        starts = [range(x.ctypes.data, x.ctypes.data + len(x) * x.strides[0], x.strides[0]) for x in arrays]
        addresses = np.array([start for of_array in starts for start in of_array], np.int64)
        spare = np.empty((self._device.threads, len(order) + PADDING), f"i{size}")
        self._launch(("rows", size), self._compile_for_whole_rows, addresses, spare, order, len(addresses))

    def reorder(self, arrays: Iterable[Array], order: Array) -> None:
        by_size = defaultdict[int, list[Array]](list)
        for rows in arrays:
            by_size[rows.itemsize].append(rows)
        for size, of_a_size in by_size.items():
            if len(order) <= MOST_FOR_A_THREAD:
                self._reorder_whole_rows(of_a_size, order)
                continue
            spare = np.empty(len(order) + PADDING, f"i{size}")
            for row in chain(*of_a_size):
                self._move("gather", row, spare, order)
                self._move("copy", spare, row, order)
