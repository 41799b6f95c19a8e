"""The step on a GPU, as a CUDA graph. The host queues one for each step, and waits once, after the last.

The clock and all else that varies stay on the GPU meanwhile. Each task has a serial number. A kernel whose assertion
fails stores its number in the alarm, and every later kernel then returns at once. So the state is that just after the
failure, as on a CPU.

A graph has no loop, so it holds a Repeat's tasks several times over. Once the Repeat has ended, the alarm makes the
spare passes return at once too. If the passes are too few, the run stops there, and later graphs have more.
"""

import time
from collections.abc import Callable, Collection, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from muphys.domain.storage.buffer import Buffer
from muphys.kernels.backends.cuda.builder import CudaBuilder, CudaScalarBuilder
from muphys.kernels.backends.cuda.memory import GpuMemory
from muphys.kernels.backends.cuda.runtime import Gpu, Launch
from muphys.kernels.backends.cuda.varying import VaryingNumbers
from muphys.kernels.backends.program import NEVER, Call, Listed, Passes, Program, Stop
from muphys.kernels.ir.builder import KernelBuilder, Writer
from muphys.kernels.ir.entry import ScalarKernel

FIRST_PASSES = 2  # of a Repeat, in a graph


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
        self._alarmed = Buffer(np.zeros(1, np.int64), varies=True)  # the serial that raised it; < 0 for more passes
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

        # More tasks follow those of the step: the one that ends a whole step, the one that ends a run, and for each
        # Repeat, the one that follows each of its tests, and the one that follows the last.
        self._kernels = [[kernel_of(call) for call in task.calls] for task in tasks]
        writers: list[Writer] = [self._write_turn, self._write_latch]
        self._gates: dict[int, int] = {}  # by Repeat: the first of those two
        self._passes: dict[int, int] = {}  # and how many passes a graph has
        for number, task in enumerate(tasks):
            if task.repeats:
                self._gates[number], self._passes[number] = len(tasks) + len(writers), FIRST_PASSES
                writers += [partial(self._write_gate, number, task.repeats), partial(self._write_exit, number)]
        self._kernels += [[kernel_of(write, stops=False)] for write in writers]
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

    def _write_gate(self, task: int, passes: Passes, code: KernelBuilder) -> None:
        """Latch the alarm, since each pass has the same serial numbers. After the last pass, stop the spare ones."""
        self._write_latch(code)
        alarm = code.memory(self._alarm)
        with code.when((alarm[0] == NEVER) & (code.memory(passes.counter)[0] == 0)):
            alarm[0] = -1 - task

    def _write_exit(self, task: int, code: KernelBuilder) -> None:
        """Let the tasks after a Repeat run if it has ended, and else end the run."""
        alarm = code.memory(self._alarm)
        with code.when(alarm[0] == NEVER):
            code.memory(self._alarmed)[0] = -1 - task
            alarm[0] = 0
        with code.when(alarm[0] == -1 - task):
            alarm[0] = NEVER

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

    def _unrolled(self, task: int) -> list[int]:
        """Return it, and if it is a Repeat, all its passes."""
        if not (passes := self.tasks[task].repeats):
            return [task]
        body = [each for n in range(passes.first, task) if self.tasks[n].within is passes for each in self._unrolled(n)]
        gate = self._gates[task]
        return [task, gate, *[*body, task, gate] * self._passes[task], gate + 1]

    def _due(self, step: int, first: int, last: int, under_way: Collection[int]) -> tuple[tuple[int, ...], int]:
        """Return those of some tasks that are due, up to the first that needs the host; and the next task."""
        tasks = [n for n in range(first, last) if not self.tasks[n].within or n in under_way]
        due = [task for task in tasks if step % self.tasks[task].every == 0]
        stop = next((task for task in due if step >= self.host_from[task]), last)
        return tuple(each for task in due if task < stop for each in self._unrolled(task)), stop

    def _stop_after(self, alarmed: int) -> Stop:
        task = abs(alarmed) - 1
        if task == len(self.tasks):  # the turn of the step
            return Stop(task)
        if alarmed < 0:
            self._passes[task] += 1 + self._passes[task] // 4
        passes = self.tasks[task].repeats
        return Stop(passes.first if passes and passes.is_under_way else task + 1, task if alarmed > 0 else None)

    def run(self, first: int, last: int, step: int, steps: int) -> Stop:
        began, count = time.perf_counter(), len(self.tasks)
        if self._replacements != Buffer.replacements:
            self._replacements = Buffer.replacements
            self._graphs.clear()
        self._varying.upload()
        launches_of = cache(self._launches)
        graph_of = cache(partial(self._graph, launches_of))
        launched = np.zeros(count)
        under_way = [n for n, task in enumerate(self.tasks) if task.within and task.within.is_under_way]
        for done in range(steps + 1):
            due, stop = self._due(step + done, first, count if done < steps else last, under_way)
            launched += np.bincount(np.array(due, int), minlength=count)[:count]
            if done == steps or stop < count:
                break
            graph_of((*due, count))()
            first, under_way = 0, []
        if not launched.any() and not done:
            return Stop(stop)
        _queue([launch for task in (*due, count + 1) for launch in launches_of(task)])
        self._varying.download()
        self._seconds += launched * ((time.perf_counter() - began) / max(launched.sum(), 1))  # no wait times them apart
        if not (alarmed := int(self._alarmed.array[0])):
            return Stop(stop)
        self._alarmed.array[0] = 0
        self._alarm.overwrite(np.array([NEVER]))
        return self._stop_after(alarmed)

    def seconds(self) -> list[float]:
        seconds: list[float] = self._seconds.tolist()
        return seconds
