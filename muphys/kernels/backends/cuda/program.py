"""The step on a GPU, with no wait between its kernels.

The host queues task after task, each with a serial number, and looks for failed assertions once, at the end. A kernel
whose assertion fails stores its number in the alarm, and every later kernel then returns at once. So the state is that
just after the failure, as on a CPU.
"""

import time
from collections.abc import Sequence

from muphys.domain.storage.buffer import Buffer
from muphys.kernels.backends.program import NEVER, Listed, Program, Stop
from muphys.kernels.ir.clock import STEP, counters

now = time.perf_counter


class Queue(Program):
    def __init__(self, tasks: Sequence[Listed], clocks: Sequence[Buffer], alarm: Buffer, serial: Buffer) -> None:
        super().__init__(tasks, clocks)
        self._alarm, self._serial = alarm, serial
        self._seconds = [0.0] * len(tasks)

    def can_run(self, task: Listed) -> bool:
        """The host must read how far particles have moved, and set parameters, since launches take both by value."""
        return not task.scalar and not any(kernel.afterwards for kernel in task.kernels)

    def _show(self, time: float, step: int) -> None:
        for clock in self.clocks:
            clock.array[0] = time
            counters(clock)[STEP] = step

    def _flip(self, task: int) -> None:
        if parity := self.tasks[task].parity:
            parity.array[0] ^= 1

    def run(self, first: int, last: int, step: int, steps: int, time: float, time_step: float) -> Stop:
        began = now()
        queued: list[Stop] = []  # where to go on after each
        task, done = first, 0
        while done < steps or task < last:
            if task == len(self.tasks):
                task, done, time = 0, done + 1, time + time_step
                self._show(time, step + done)
                continue
            if (step + done) % self.tasks[task].every == 0:
                if step + done >= self.host_from[task]:
                    break
                if self.tasks[task].kernels:
                    queued.append(Stop(done, task + 1, time, True))
                    self._serial.array[0] = len(queued)
                    self.tasks[task].launch()
                    self._flip(task)
            task += 1
        self._serial.array[0] = 0
        alarmed = int(self._alarm.read()[0])
        for each in queued:  # with no wait after each, they cannot be timed apart
            self._seconds[each.task - 1] += (now() - began) / len(queued)
        if alarmed == NEVER:
            return Stop(done, task, time, False)
        self._alarm.array[0] = NEVER
        for each in queued[alarmed:]:
            self._flip(each.task - 1)
        self._show(queued[alarmed - 1].time, step + queued[alarmed - 1].steps)
        return queued[alarmed - 1]

    def seconds(self) -> list[float]:
        return self._seconds
