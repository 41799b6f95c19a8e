"""A work queue with work stealing, for items of uneven cost."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from muphys.domain.storage.buffer import Buffer, integers
from muphys.kernels.backends.cpu.thread_pool import LINE
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.functions import minimum
from muphys.kernels.ir.value import Value

AT_ONCE = 4  # blocks or segments that a thread takes


class WorkQueue:
    """A thread takes its own portion of a range, whose data its cache may hold, and then steals from the others."""

    def __init__(self, code: KernelBuilder) -> None:
        self._code = code
        self._span = integers(0, 0)
        self._taken = Buffer(np.zeros(LINE * code.rows, np.int64))
        code.beforehand.append(self._refill)

    @contextmanager
    def numbers(self) -> Iterator[Value]:
        """Write the loop that visits each number once, on some thread."""
        code = self._code
        offset, count = (code.scalar(self._span, n) for n in range(2))
        with code.loop(0, code.thread_count) as turn:
            start, stop = code.portion(count, thread_id := (code.thread_id + turn) % code.thread_count)
            with code.repeat():
                first = start + code.memory(self._taken).atomic("add", LINE * thread_id, AT_ONCE)
                code.proceed(first < stop)
                with code.loop(offset + first, offset + minimum(first + AT_ONCE, stop)) as n:
                    yield n

    def _refill(self, code: KernelBuilder) -> None:
        taken = code.memory(self._taken)
        with code.loop(0, taken.row_length, LINE) as at:
            taken[at] = 0

    def select(self, start: int, stop: int) -> bool:
        """Choose the numbers of the next launch, and tell if there are any."""
        self._span.array[:] = start, stop - start
        self._taken.array[:] = 0
        return start < stop
