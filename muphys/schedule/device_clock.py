"""The run's clock within a device's program, where kernels do what `TimeSteps` does on the host."""

import math
from functools import reduce

import numpy as np

from muphys.domain.storage.buffer import Buffer, integers
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.clock import LAST_TIME_STEP, STEP, TIME, TIME_STEP, counters
from muphys.kernels.ir.functions import minimum
from muphys.kernels.stages.stage import Clock
from muphys.schedule.time_steps import TimeSteps

END, BOUND = range(2)  # the time at which it takes no further step; and the host's bound, or 0 to keep the step


class DeviceClock:
    """It serves while no model is sub-cycled. Their clocks then differ only in that each counts its own steps."""

    def __init__(self, time_steps: TimeSteps) -> None:
        clocks = sorted(time_steps.clocks.values(), key=lambda clock: clock.span)  # the first counts as the run does
        self._clocks = [clock.buffer for clock in clocks]
        self._spans = integers(*(clock.span for clock in clocks))
        self._bounds = [bound for clock in time_steps.clocks.values() for bound in clock.controls.values()]
        self._limits = Buffer(np.zeros(2), varies=True)

    def set_limits(self, end: float, bound: float) -> None:
        self._limits.array[:] = end, bound

    def read(self) -> Clock:
        time, time_step, last_time_step = self._clocks[0].array[:STEP].tolist()
        return Clock(time_step, int(counters(self._clocks[0])[STEP]), time, last_time_step=last_time_step)

    def write_choice(self, code: KernelBuilder) -> None:
        """Take the least bound as the step. One that is not above zero is left for the host to tell of."""
        own = code.scalar(self._limits, BOUND)
        bounds = [code.scalar(bound) for bound in self._bounds]
        step = reduce(minimum, bounds, own)
        is_sound = reduce(lambda so_far, bound: so_far & (bound > 0), bounds, step < math.inf)
        with code.when((own > 0) & is_sound):
            for clock in self._clocks:
                code.memory(clock)[TIME_STEP] = step
        with code.when((own > 0) & ~is_sound):
            code.raise_alarm()

    def write_turn(self, code: KernelBuilder) -> None:
        first = code.memory(self._clocks[0])
        time, time_step, step = first[TIME] + first[TIME_STEP], first[TIME_STEP], first.viewed(np.int64)[STEP]
        goes_on = time < code.scalar(self._limits, END)
        with code.when(goes_on):
            for n, clock in enumerate(map(code.memory, self._clocks)):
                clock[TIME], clock[LAST_TIME_STEP] = time, time_step
                clock.viewed(np.int64)[STEP] = (step + 1) // code.scalar(self._spans, n)
        with code.when(~goes_on):
            code.raise_alarm()
