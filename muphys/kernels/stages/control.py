"""The Control shape: a Host that is compiled. The `then` of a Reduce can be compiled in the same way."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import update_wrapper
from typing import Any

import numpy as np

from muphys.authors import definition
from muphys.domain.storage.buffer import Buffer
from muphys.kernels.backends.device import Device
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.clock import LAST_TIME_STEP, STEP, TIME, TIME_STEP
from muphys.kernels.ir.entry import ScalarKernel
from muphys.kernels.ir.value import FunctionError
from muphys.kernels.stages.stage import Deliver, Host, Stage, Task
from muphys.kernels.tracing.assertions import Assertions
from muphys.kernels.tracing.assignments import Assignments, assigning
from muphys.kernels.tracing.items import Function, name_of
from muphys.kernels.tracing.parameters import AssignedParameters

Argument = Callable[[KernelBuilder, Assignments], Any]  # writes the code for what a function is given ahead of `p`


def call_assigning(stage: Stage, function: Function, code: KernelBuilder, *arguments: Argument) -> Any:
    """Trace `function(*arguments, p)`, and return its result. What it assigns to any parameters is stored."""

    def assign(_: Any) -> Any:
        with assigning(code) as assignments:
            given = [argument(code, assignments) for argument in arguments]
            return function(*given, AssignedParameters(code, stage.parameters))

    return stage.call(update_wrapper(assign, getattr(function, "func", function)), [], code)


def assigning_kernel(
    stage: Stage, function: Function, argument: Argument, assertions: Assertions, device: Device
) -> ScalarKernel:
    """Compile `function(argument, p)`, which returns nothing."""

    def write(code: KernelBuilder) -> None:
        code.clock = clock
        if call_assigning(stage, function, code, argument) is not None:
            problem = f"{name_of(function)} is compiled, and can return nothing. Assign to parameters"
            raise FunctionError(problem, definition(function))
        assertions.write(None, code.value(0))

    clock = device.clock
    return device.scalar_kernel(write)


class _TracedClock:
    def __init__(self, code: KernelBuilder, assignments: Assignments, bound: Buffer) -> None:
        self.time, self._time_step, self.last_time_step = (
            code.scalar(code.clock, n) for n in (TIME, TIME_STEP, LAST_TIME_STEP)
        )
        self.step = code.scalar(code.clock, STEP).reinterpreted("i64")
        self._bound = assignments.values(bound)
        self.was_read = self.was_set = False

    @property
    def time_step(self) -> Any:
        self.was_read |= not self.was_set
        return self._bound[0] if self.was_set else self._time_step

    @time_step.setter
    def time_step(self, value: Any) -> None:
        self._bound[0] = value
        self.was_set = True


@dataclass(frozen=True, eq=False)
class Control(Host):
    """`function(clock, p)` assigns to parameters as a Host does, but it is compiled, and so needs no host.

    It is traced as a physics function is, and computes in float64. The parameters that change are traced values, also
    those of other `Parameters` than `p`. In the phase "prepare" it may set `clock.time_step`, if it does not read it.
    """

    def task(self, device: Device, deliver: Deliver) -> Task:
        if device.code().calls_python:
            return super().task(device, deliver)
        bound = Buffer(np.array([np.inf]), varies=True)
        clocks: list[_TracedClock] = []

        def traced_clock(code: KernelBuilder, assignments: Assignments) -> _TracedClock:
            clocks.append(_TracedClock(code, assignments, bound))
            return clocks[-1]

        assertions = Assertions()
        kernel = assigning_kernel(self, self.function, traced_clock, assertions, device)
        if clocks[0].was_set and (clocks[0].was_read or self.phase != "prepare"):
            problem = 'can set clock.time_step only in the phase "prepare", and without reading it first. Use a Host'
            raise FunctionError(f"{name_of(self.function)} {problem}", definition(self.function))
        scalar = kernel if device.can_run(kernel) else None
        return Task(None, assertions, prepare=kernel, scalar=scalar, bound=bound if clocks[0].was_set else None)
