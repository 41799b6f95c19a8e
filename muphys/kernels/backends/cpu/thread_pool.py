"""A fork-join thread pool, which runs one kernel at a time.

A step can take a hundred microseconds, which is too short to wake a thread for. So a worker spin-waits in machine
code, without the GIL, and goes back to sleep in Python only after a quiet spell. A launch calls the kernel once for
each thread id, and each id has a flag that whoever runs it must take. A worker takes only its own, which keeps its
data in its cache. The caller runs id 0, and then takes any that are left. So a worker that is asleep, or has no core,
delays nobody.
"""

import ctypes
import os
import threading
from collections.abc import Callable

import numpy as np

from muphys.domain.storage.buffer import Buffer
from muphys.kernels.ir import jit
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.target import host
from muphys.kernels.ir.value import Value

Native = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)

# Offsets in the control block that all threads see. Those that are spun on have a cache line each.
FUNCTION, ARGUMENTS, CLOSED, UNFINISHED, FLAGS, LINE = 0, 1, 2, 16, 32, 16
ORDERED = "acq_rel"  # what a thread wrote before a flag is seen by the one that takes it
QUIET_SPINS = 20_000  # a few milliseconds
PATIENT_SPINS = 500_000  # about 0.2 ms; to yield any sooner on a busy machine costs a whole time slice


def _yield_core(code: KernelBuilder) -> None:
    if os.name == "posix":
        code.call("sched_yield", "i32", 1)


def _run_if_free(code: KernelBuilder, control: Memory, thread_id: Value) -> None:
    with code.when(control.atomic("xchg", FLAGS + LINE * thread_id, 0, ORDERED) != 0):
        function, arguments = (code.emit(f"inttoptr {control[n]} to ptr", "ptr") for n in (FUNCTION, ARGUMENTS))
        code.do(f"call void {function.text}({arguments}, {thread_id}, {code.thread_count})")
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
        self._arguments = np.array([self._control.header_address])
        self._address = self._arguments.ctypes.data
        self._fork_join, self._serve = self._native(_fork_join), self._native(_serve)
        self._sleepers: list[threading.Event] = []
        self._wake_ups = [threading.Event() for _ in range(1, size)]
        self._workers = [threading.Thread(target=self._work, args=(n,), daemon=True) for n in range(1, size)]
        for worker in self._workers:
            worker.start()

    def _native(self, write: Callable[[KernelBuilder, Memory], None]) -> Callable[[int, int, int], None]:
        code = KernelBuilder(host(), np.dtype(np.float32))
        write(code, code.memory(self._control))
        return Native(jit.load(code.text(), code.target)[0])

    def _work(self, thread_id: int) -> None:
        wake_up = self._wake_ups[thread_id - 1]
        while not self._control.array[CLOSED]:
            self._sleepers.append(wake_up)
            wake_up.wait()
            wake_up.clear()
            self._serve(self._address, thread_id, self._size)

    def run(self, function: int, arguments: int) -> None:
        """Run a kernel for every thread id, and return when all have ended."""
        while self._sleepers:
            self._sleepers.pop().set()
        control = self._control.array
        control[FUNCTION], control[ARGUMENTS] = function, arguments
        self._fork_join(self._address, 0, self._size)

    def close(self) -> None:
        self._control.array[CLOSED] = 1
        for wake_up, worker in zip(self._wake_ups, self._workers, strict=True):
            wake_up.set()
            if worker is not threading.current_thread():  # the garbage collector may run on any
                worker.join()
