"""A fork-join thread pool, which runs one kernel at a time.

A step can take a hundred microseconds, which is too short to wake a thread for. So a worker spin-waits in machine
code, without the GIL, and goes back to sleep in Python only after a quiet spell. A launch calls the kernel once for
each thread id, and each id has a flag that whoever runs it must take. A worker takes only its own, which keeps its
data in its cache. The caller runs id 0, and then takes any that are left. So a worker that is asleep, or has no core,
delays nobody.
"""

import os
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from muphys.domain.storage.buffer import Buffer, integers
from muphys.kernels.ir.builder import KernelBuilder, builder_of
from muphys.kernels.ir.entry import Entry, Native, loaded
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.target import host
from muphys.kernels.ir.value import Value

# Offsets in the control block that all threads see. Those that are spun on have a cache line each.
FUNCTION, ARGUMENTS, CLOSED, UNFINISHED, FLAGS, LINE = 0, 1, 2, 16, 32, 16
ORDERED = "acq_rel"  # what a thread wrote before a flag is seen by the one that takes it
QUIET_SPINS = 20_000  # a few milliseconds
PATIENT_SPINS = 500_000  # about 0.2 ms; to yield any sooner on a busy machine costs a whole time slice


def call(function: Value, arguments: Value, thread_id: Any, thread_count: Any) -> None:
    """Write a call of the kernel at an address."""
    code = builder_of(function)
    function, arguments = (code.emit(f"inttoptr {address} to ptr", "ptr") for address in (function, arguments))
    code.do(f"call void {function.text}({arguments}, {code.value(thread_id)}, {code.value(thread_count)})")


def _yield_core(code: KernelBuilder) -> None:
    if os.name == "posix":
        code.call("sched_yield", "i32", 1)


def _run_if_free(code: KernelBuilder, control: Memory, thread_id: Value) -> None:
    with code.when(control.atomic("xchg", FLAGS + LINE * thread_id, 0, ORDERED) != 0):
        call(control[FUNCTION], control[ARGUMENTS], thread_id, code.thread_count)
        control.atomic("add", UNFINISHED, -1, ORDERED)


def _fork_join(code: KernelBuilder, control: Memory) -> None:
    control.atomic("xchg", UNFINISHED, code.thread_count, ORDERED)
    with code.loop(0, code.thread_count) as thread_id:
        control.atomic("xchg", FLAGS + LINE * thread_id, 1, ORDERED)
    with code.loop(0, code.thread_count) as thread_id:
        _run_if_free(code, control, thread_id)
    spins = code.variable(0)
    with code.repeat():
        code.proceed(control.watch(UNFINISHED) > 0)
        spins.value += 1
        with code.when(spins.value > PATIENT_SPINS):
            _yield_core(code)


def _serve(code: KernelBuilder, control: Memory) -> None:
    idle = code.variable(0)
    with code.repeat():
        code.proceed((idle.value < QUIET_SPINS) & (control.watch(CLOSED) == 0))
        idle.value += 1
        _yield_core(code)
        with code.when(control.watch(FLAGS + LINE * code.thread_id) != 0):
            _run_if_free(code, control, code.thread_id)
            idle.value = 0


class ThreadPool:
    def __init__(self, size: int) -> None:
        self._size = size
        self._control = Buffer(np.zeros(FLAGS + LINE * size, np.int64))
        self._fork_join, self._serve = self._loaded(_fork_join), self._loaded(_serve)
        self._run_all = partial(Native(self._fork_join.function), self._fork_join.arguments, 0, size)
        self._sleepers: list[threading.Event] = []
        self._wake_ups = [threading.Event() for _ in range(1, size)]
        self._workers = [threading.Thread(target=self._work, args=(n,), daemon=True) for n in range(1, size)]
        for worker in self._workers:
            worker.start()

    def _loaded(self, write: Callable[[KernelBuilder, Memory], None]) -> Entry:
        code = KernelBuilder(host(), np.dtype(np.float32))
        write(code, code.memory(self._control))
        return loaded(code)

    def _work(self, thread_id: int) -> None:
        wake_up = self._wake_ups[thread_id - 1]
        while not self._control.array[CLOSED]:
            self._sleepers.append(wake_up)
            wake_up.wait()
            wake_up.clear()
            Native(self._serve.function)(self._serve.arguments, thread_id, self._size)

    def wake(self) -> None:
        while self._sleepers:
            self._sleepers.pop().set()

    def run(self, kernel: Entry) -> None:
        """Run a kernel for every thread id, and return when all have ended."""
        self.wake()
        control = self._control.array
        control[FUNCTION], control[ARGUMENTS] = kernel.function, kernel.arguments
        self._run_all()

    def write_run(self, function: Value, arguments: Value) -> None:
        """Write the same into a kernel. The host must `wake` the pool before it launches that."""
        code = builder_of(function)
        control = code.memory(self._control)
        control[FUNCTION], control[ARGUMENTS] = function, arguments
        own = integers(self._fork_join.function, self._fork_join.arguments, self._size)
        call(code.scalar(own, 0), code.scalar(own, 1), 0, code.scalar(own, 2))

    def close(self) -> None:
        self._control.array[CLOSED] = 1
        for wake_up, worker in zip(self._wake_ups, self._workers, strict=True):
            wake_up.set()
            if worker is not threading.current_thread():  # the garbage collector may run on any
                worker.join()
