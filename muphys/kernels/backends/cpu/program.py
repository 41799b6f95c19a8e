"""The step as one native loop. It reads its tasks from a table, so every case uses the same machine code."""

import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from muphys.domain.storage.buffer import Buffer, integers
from muphys.kernels.backends.cpu.thread_pool import ThreadPool, call
from muphys.kernels.backends.program import Call, Listed, Program, Stop
from muphys.kernels.ir.builder import KernelBuilder, Writer
from muphys.kernels.ir.entry import Entry, Native, ScalarKernel
from muphys.kernels.ir.functions import where
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import Value

EVERY, FIRST_CALL, NANOSECONDS, WITHIN, PASSES, AGAIN, TASK = range(7)  # the entries of a task's row, and their count
FUNCTION, ARGUMENTS, IS_THREADED, CALL = range(4)  # and of a call's
NEXT, LAST, STEP, STEPS, ALARMED, TASKS, TIMER = range(7)  # and of the control block
NO_PASS, ALWAYS = integers(0), integers(1)  # counts of passes, for a task that repeats none, and for one within none


def _now(code: KernelBuilder, timer: Value) -> Value:
    found = code.scratch(np.int64, 2)
    code.call("clock_gettime", "i32", 1, timer.to("i32"), found.start)
    return found[0] * 10**9 + found[1]


def _row(task: Listed, first_call: int) -> list[int]:
    """WITHIN and PASSES are where the two counts of passes are. AGAIN is the task with which its own passes begin."""
    again, passes = task.repeats or (0, NO_PASS)
    within = task.within.counter if task.within else ALWAYS
    return [task.every, first_call, 0, within.header_address, passes.header_address, again]


def _is_under_way(code: KernelBuilder, header: Value) -> Value:
    is_counted: Value = code.memory_at(header, np.dtype(np.int64))[0] != 0
    return is_counted


class NativeLoop(Program):
    def __init__(
        self,
        tasks: Sequence[Listed],
        turn: Writer,
        code: KernelBuilder,
        load: Callable[[KernelBuilder], Entry],
        pool: ThreadPool | None,
    ) -> None:
        """`code` is an empty kernel, for the loop itself."""
        super().__init__(tasks, turn)
        self._pool = pool
        self._entries = list[tuple[Entry, bool]]()  # each kernel, and whether all the threads run it

        def entry_of(each: Call) -> tuple[Entry, bool]:
            if isinstance(each, KernelBuilder):
                return load(each), True
            return load((each if isinstance(each, ScalarKernel) else ScalarKernel(each, code.alarm)).code), False

        rows = []
        for task in tasks:
            rows.append(_row(task, len(self._entries)))
            self._entries += map(entry_of, task.calls)
        self._rows = np.array([*rows, _row(Listed(1, ()), len(self._entries))], np.int64)
        self._turn, _ = entry_of(turn)
        self._control = np.array([0, 0, 0, 0, 0, len(tasks), time.CLOCK_MONOTONIC], np.int64)
        self._write(code)
        self._loop = load(code)
        self._run = partial(Native(self._loop.function), self._loop.arguments, 0, 1)

    def _launch(self, code: KernelBuilder, row: Memory) -> None:
        table = [[entry.function, entry.arguments, is_threaded] for entry, is_threaded in self._entries]
        calls = code.memory(Buffer(np.array(table, np.int64).reshape(-1, CALL)))
        with code.loop(row[FIRST_CALL], row[TASK + FIRST_CALL]) as number:
            each = calls.after(CALL * number)
            is_shared = (each[IS_THREADED] != 0) & bool(self._pool)
            with code.when(~is_shared):
                call(each[FUNCTION], each[ARGUMENTS], 0, 1)
            if self._pool:
                with code.when(is_shared):
                    self._pool.write_run(each[FUNCTION], each[ARGUMENTS])

    def _write(self, code: KernelBuilder) -> None:
        control, rows, host_from = (code.memory(Buffer(each)) for each in (self._control, self._rows, self.host_from))
        turn = integers(self._turn.function, self._turn.arguments)
        alarm = code.memory(code.alarm)
        alarm[0] = 0
        began = code.variable(_now(code, control[TIMER]))
        with code.repeat():
            with code.when((control[NEXT] == control[TASKS]) & (control[STEPS] > 0)):
                call(code.scalar(turn, FUNCTION), code.scalar(turn, ARGUMENTS), 0, 1)
                code.proceed(alarm[0] == 0)
                control[NEXT], control[STEP], control[STEPS] = 0, control[STEP] + 1, control[STEPS] - 1
            task = control[NEXT]
            code.proceed((control[STEPS] > 0) | (task < control[LAST]))
            row = rows.after(TASK * task)
            is_due = (control[STEP] % row[EVERY] == 0) & _is_under_way(code, row[WITHIN])
            code.proceed(~is_due | (control[STEP] < host_from[task]))
            control[NEXT] = task + 1
            with code.when(is_due):
                self._launch(code, row)
                now = _now(code, control[TIMER])
                row[NANOSECONDS] = row[NANOSECONDS] + (now - began.value)
                began.value = now
                control[NEXT] = where(_is_under_way(code, row[PASSES]), row[AGAIN], task + 1)
                control[ALARMED] = where(alarm[0] == 0, -1, task)
            code.proceed(alarm[0] == 0)

    def run(self, first: int, last: int, step: int, steps: int) -> Stop:
        self._control[:TASKS] = first, last, step, steps, -1
        if self._pool:
            self._pool.wake()
        self._run()
        alarmed = self._control.item(ALARMED)
        return Stop(self._control.item(NEXT), alarmed if alarmed >= 0 else None)

    def seconds(self) -> list[float]:
        return (1e-9 * self._rows[:-1, NANOSECONDS]).tolist()
