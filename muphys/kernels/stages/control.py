"""The Control shape: a compiled function of the clock that sets parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from muphys.authors import definition
from muphys.kernels.backends.device import Device
from muphys.kernels.ir.clock import STEP, TIMES
from muphys.kernels.ir.entry import ScalarKernel
from muphys.kernels.ir.value import FunctionError
from muphys.kernels.stages.stage import Clock, Deliver, OnTheClock, Task
from muphys.kernels.tracing.assertions import Violation
from muphys.kernels.tracing.items import name_of
from muphys.kernels.tracing.parameters import assign, hand_to_a_kernel, state_of


@dataclass(frozen=True, eq=False)
class Control(OnTheClock):
    """`function(clock, p)` returns new values of parameters, as a dict by name.

    It is compiled as a physics function is, but always in float64. So unlike a Host, it does not end the native loop.
    """

    def _checked(self, returned: Any) -> Mapping[str, Any]:
        state, place = state_of(self.parameters), definition(self.function)
        if not isinstance(returned, Mapping) or not returned.keys() <= state.keys():
            names = ", ".join(state) or "there are none"
            raise FunctionError(
                f"{name_of(self.function)} must return a dict of parameters that change: {names}", place
            )
        for name, value in returned.items():
            if np.shape(value) != state[name].shape:
                shapes = f"shape {np.shape(value)} for {name}, whose shape is {state[name].shape}"
                raise FunctionError(f"{name_of(self.function)} returns {shapes}", place)
        return returned

    def _in_python(self, clock: Clock) -> Sequence[Violation]:
        returned = self._checked(self.function(clock, self.parameters))
        for name, value in {name: np.array(value, float) for name, value in returned.items()}.items():
            assign(self.parameters, name, value)
        return ()

    def task(self, device: Device, deliver: Deliver) -> Task:
        if device.code().calls_python:
            return Task(None, finish=self._in_python)
        kernel = ScalarKernel()
        code = kernel.code
        code.clock = device.clock
        times: dict[str, Any] = {name: code.scalar(code.clock, n) for n, name in enumerate(TIMES)}
        step: Any = code.scalar(code.clock, STEP).reinterpreted("i64")
        returned = self._checked(self.call(self.function, [Clock(step=step, **times)], code))
        if code.conditions:
            problem = f"{name_of(self.function)} cannot use require, expect, iterate's `until` or native. Use a Host"
            raise FunctionError(problem, definition(self.function))
        for name, value in returned.items():
            memory = code.memory(hand_to_a_kernel(self.parameters, name))
            for n, part in enumerate(np.asarray(value, object).flat):
                memory[n] = part
        return Task(None, scalar=kernel, idle_steps=self._idle())
