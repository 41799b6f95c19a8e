"""The step on a GPU, as a CUDA graph. The host queues one for each step, and waits once, after the last.

The clock and all else that varies stay on the GPU meanwhile. Each task has a serial number. A kernel whose assertion
fails stores its number in the alarm, and every later kernel then returns at once. So the state is that just after the
failure, as on a CPU.
"""

import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from muphys.domain.storage.buffer import Buffer
from muphys.kernels.backends.cuda.builder import CudaBuilder, CudaScalarBuilder
from muphys.kernels.backends.cuda.memory import GpuMemory
from muphys.kernels.backends.cuda.runtime import Gpu, Launch
from muphys.kernels.backends.cuda.varying import VaryingNumbers
from muphys.kernels.backends.program import NEVER, Call, Listed, Program, Stop
from muphys.kernels.ir.builder import KernelBuilder, Writer
from muphys.kernels.ir.entry import ScalarKernel


class Kernel(NamedTuple):
    code: CudaBuilder
    function: Launch


class _Launch(NamedTuple):
    function: Launch
    threads: int
    arguments: tuple[Any, ...]

    def signature(self) -> tuple[Any, ...]:
        """Return all that a graph records of it."""
        return self.threads, *(x.tobytes() if isinstance(x, np.generic) else x.data.ptr for x in self.arguments)


def _queue(launches: Sequence[_Launch]) -> None:
    for function, threads, arguments in launches:
        function(threads, arguments)


class Graphs(Program):
    def __init__(
        self,
        tasks: Sequence[Listed],
        turn: Writer,
        gpu: Gpu,
        space: GpuMemory,
        varying: VaryingNumbers,
        load: Callable[[KernelBuilder], Kernel],
        alarm: Buffer,
        serial: Buffer,
    ) -> None:
        super().__init__(tasks, turn)
        self._gpu, self._space, self._varying, self._alarm, self._serial = gpu, space, varying, alarm, serial
        self._alarmed = Buffer(np.zeros(1, np.int64), varies=True)  # the serial number that raised the alarm
        self._seconds = np.zeros(len(tasks))
        self._graphs: dict[tuple[int, ...], tuple[list[Any], Callable[[], None]]] = {}  # by the tasks that are due
        self._replacements = Buffer.replacements

        def kernel_of(call: Call, *, stops: bool = True) -> Kernel:
            if isinstance(call, KernelBuilder):
                return load(call)
            code = CudaScalarBuilder(varying)
            code.alarm, code.serial = alarm, serial
            if stops:
                code.stop_at_alarm()
            code.write(call.write if isinstance(call, ScalarKernel) else call)
            return load(code)

        # Two more tasks follow those of the step: the one that ends a whole step, and the one that ends a run.
        self._kernels = [[kernel_of(call) for call in task.calls] for task in tasks]
        self._kernels += [[kernel_of(write, stops=False)] for write in (self._write_turn, self._write_latch)]
        for kernels in self._kernels:
            for kernel in kernels:
                kernel.code.place_what_varies()

    def _write_turn(self, code: KernelBuilder) -> None:
        with code.when(code.memory(self._alarm)[0] == NEVER):
            self.turn(code)
        self._write_latch(code)

    def _write_latch(self, code: KernelBuilder) -> None:
        """Note who raised the alarm, and make it stop the next step's tasks too, whose serial numbers start afresh."""
        alarm = code.memory(self._alarm)
        with code.when((alarm[0] > 0) & (alarm[0] < NEVER)):
            code.memory(self._alarmed)[0] = alarm[0]
            alarm[0] = 0

    def _launches(self, task: int) -> list[_Launch]:
        self._serial.array[0] = task + 1
        launches = []
        for code, function in self._kernels[task]:
            code.launch_size = code.prepared()
            if code.launch_size:
                launches.append(_Launch(function, code.launch_size, code.arguments(self._space.on_device)))
        self._serial.array[0] = 0
        return launches

    def _graph(self, launches_of: Callable[[int], list[_Launch]], due: tuple[int, ...]) -> Callable[[], None]:
        """A graph serves for as long as its launches have the same arguments."""
        launches = [launch for task in due for launch in launches_of(task)]
        signature = [launch.signature() for launch in launches]
        if due not in self._graphs or self._graphs[due][0] != signature:
            self._graphs[due] = signature, self._gpu.graph(partial(_queue, launches))
        return self._graphs[due][1]

    def _due(self, step: int, first: int, last: int) -> tuple[tuple[int, ...], int]:
        """Return those of some tasks that are due, up to the first that needs the host; and the next task."""
        due = [task for task in range(first, last) if step % self.tasks[task].every == 0]
        stop = next((task for task in due if step >= self.host_from[task]), last)
        return tuple(task for task in due if task < stop), stop

    def run(self, first: int, last: int, step: int, steps: int) -> Stop:
        began, count = time.perf_counter(), len(self.tasks)
        if self._replacements != Buffer.replacements:
            self._replacements = Buffer.replacements
            self._graphs.clear()
        self._varying.upload()
        launches_of = cache(self._launches)
        graph_of = cache(partial(self._graph, launches_of))
        launched = np.zeros(count)
        for done in range(steps + 1):
            due, stop = self._due(step + done, first, count if done < steps else last)
            launched[list(due)] += 1
            if done == steps or stop < count:
                break
            graph_of((*due, count))()
            first = 0
        if not launched.any() and not done:
            return Stop(stop, False)
        _queue([launch for task in (*due, count + 1) for launch in launches_of(task)])
        self._varying.download()
        self._seconds += launched * ((time.perf_counter() - began) / max(launched.sum(), 1))  # no wait times them apart
        if not (alarmed := int(self._alarmed.array[0])):
            return Stop(stop, False)
        self._alarmed.array[0] = 0
        self._alarm.overwrite(np.array([NEVER]))
        return Stop(min(alarmed, count), True)

    def seconds(self) -> list[float]:
        seconds: list[float] = self._seconds.tolist()
        return seconds
