"""The Repeat shape: a loop over some stages within one step, as an iterative solver needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from muphys.authors import PluginError, blaming, definition
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.fields import ItemSet
from muphys.kernels.backends.device import Device
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.clock import PASS
from muphys.kernels.ir.context import SPREAD
from muphys.kernels.ir.functions import require, where
from muphys.kernels.ir.value import FunctionError
from muphys.kernels.stages.control import call_assigning
from muphys.kernels.stages.stage import Deliver, Stage, Task
from muphys.kernels.stages.terms import Amendment
from muphys.kernels.tracing.assertions import STAGE, Assertions
from muphys.kernels.tracing.items import name_of


@dataclass(frozen=True, eq=False)
class Repeat(Stage):
    """Runs `stages` again and again, until `function(p)` is true. That is plain Python, and is asked before each pass.

    If it is still false after `most` passes, the run stops. With None for `function`, there are just `most` passes.
    With `compiled`, the function is compiled as that of a Control is, and the passes need no host unless a stage does.
    """

    function: Any
    stages: Sequence[Stage]
    most: int = field(default=1000, kw_only=True)
    compiled: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.stages, Sequence) or not all(isinstance(each, Stage) for each in self.stages):
            raise PluginError("a Repeat takes its name, a function that says when to stop, and a list of stages")
        if any(isinstance(each, Amendment) or each.replaces for each in self.stages):
            raise PluginError("a term or a replacement belongs among the model's own stages, and not in a Repeat")

    @property
    def body(self) -> list[Stage]:
        """Its stages, which take its phase and run in its steps."""
        return [replace(each, phase=self.phase, every=self.every) for each in self.stages]

    def parts(self) -> Iterator[Any]:
        yield self
        for stage in self.stages:
            yield from stage.parts()

    @property
    def sets(self) -> list[ItemSet]:
        return [items for stage in self.stages for items in stage.sets]

    def _traced_answer(self, code: KernelBuilder) -> Any:
        answer = call_assigning(self, self.function, code)
        if answer is None or np.shape(answer):
            problem = f"{name_of(self.function)} must return one condition, which tells whether to stop"
            raise FunctionError(problem, definition(self.function))
        return answer

    def _write_count(self, code: KernelBuilder, passes: Buffer, answer: Any) -> None:
        """Begin the next pass, or end them all. The clock tells the passes apart, for their random numbers."""
        own, clock = code.memory(passes), code.memory(code.clock).viewed(np.int64)
        so_far = own[0]
        is_done = code.value(answer, "double") != 0
        is_over = is_done | (so_far >= self.most)
        if self.function:
            problem = f"{STAGE} did not end in {self.most:,} passes. Raise its `most`, or loosen"
            require(is_done | ~is_over, f"{problem} {definition(self.function)}.")
        outer = where(so_far == 0, clock[PASS], own[1])
        own[0], own[1] = where(is_over, 0, so_far + 1), outer
        clock[PASS] = where(is_over, outer, (outer * SPREAD + so_far + 1) % 2**31)

    def task(self, device: Device, deliver: Deliver) -> Task:
        """It is the test before each pass. The schedule runs the passes."""
        is_python = self.function is not None and (not self.compiled or device.code().calls_python)
        answer = Buffer(np.zeros(1))  # of a function in Python
        passes = Buffer(np.zeros(2, np.int64), varies=True)  # the one under way, and the clock's count outside them
        assertions, clock = Assertions(), device.clock

        def write(code: KernelBuilder) -> None:
            code.clock = clock
            is_traced = self.function and not is_python
            self._write_count(code, passes, self._traced_answer(code) if is_traced else code.scalar(answer))
            assertions.write(None, code.value(0))

        kernel = device.scalar_kernel(write)

        def test() -> None:
            if is_python:
                with blaming(self.origin, [self.function]):
                    answer.array[0] = bool(self.function(self.parameters))
            kernel()

        scalar = kernel if device.can_run(kernel) and not is_python else None
        return Task(None, assertions, prepare=test, scalar=scalar, passes=passes)
