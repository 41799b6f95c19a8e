"""The choice of each time step.

A model fixes its step, or bounds it from above, or follows the others. The run takes the least bound. If that is
shorter than a fixed step, the other models are sub-cycled: they take several equal steps within each fixed one.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any

from muphys.case.units import show
from muphys.domain.storage.buffer import Buffer
from muphys.errors import InputError
from muphys.kernels.ir.clock import STEP, counters, empty_clock
from muphys.kernels.stages.stage import Clock
from muphys.schedule.model import Model

ROUNDING = 1e-9  # a bound that is short of a step by this fraction needs no further sub-step


class BrokenBound(Exception):
    """A bound on the time step that cannot be kept. Every rank finds it at the same step."""


class ModelClock(Clock):
    """The clock as one model sees it. A Host that assigns to `time_step` asks for a bound."""

    def __init__(self, table: str, model: Model) -> None:
        self.table = table
        self._limit = model.max_time_step
        self.step = 0
        self.time = 0.0
        self.last_time_step = 0.0
        self.shown_step = 0.0
        self.declared_step = self.own_step = model.time_step  # its Hosts may replace the second
        self.stride = 0  # if its step is fixed, how many of the shortest fixed steps that is
        self.is_due = True  # whether its stages run in this step
        self.assigned: float | None = None  # by the Host that has just run
        self.requests: dict[str, float] = {}  # the bound that each Host set when it last ran
        self.controls: dict[str, Buffer] = {}  # and the same of each Control
        self.buffer = empty_clock()  # what its kernels read
        self.counters = counters(self.buffer)

    @property
    def time_step(self) -> float:
        return self.shown_step

    @time_step.setter
    def time_step(self, value: float) -> None:
        self.shown_step = self.assigned = float(value)

    @property
    def follows(self) -> bool:
        return self.declared_step is None and self._limit is None

    @property
    def span(self) -> int:
        """How many of the run's steps one of its own takes, unless some model is sub-cycled."""
        return max(self.stride, 1)

    @property
    def is_asked_each_step(self) -> bool:
        return callable(self._limit)

    def declared_bound(self) -> float:
        limit = self._limit() if callable(self._limit) else self._limit
        own = None if self.stride else self.own_step
        return _least(self.table, [each for each in (limit, own) if each is not None])

    def bound_of_the_host(self) -> float:
        return _least(self.table, [self.declared_bound(), *self.requests.values()])

    def bounds_of_controls(self) -> dict[str, float]:
        return {name: buffer.array.item() for name, buffer in self.controls.items()}

    def bound(self) -> float:
        return _least(self.table, [self.bound_of_the_host(), *self.bounds_of_controls().values()])


def _least(table: str, bounds: list[float]) -> float:
    for bound in bounds:
        if not bound > 0:
            raise BrokenBound(f"[{table}] bounds the time step by {bound:g} s. It must be above zero")
    return min(bounds, default=math.inf)


class TimeSteps:
    """The run's clock, and each model's. `fused` names, for each table, those whose stages hold a term of its own."""

    def __init__(self, name: str, models: Mapping[str, Model], fused: Mapping[str, Collection[str]]) -> None:
        self.clocks = {table: ModelClock(table, model) for table, model in models.items()}
        self._fused = [(self.clocks[guest], self.clocks[owner]) for guest in fused for owner in fused[guest]]
        fixed = {table: model.time_step for table, model in models.items() if model.time_step is not None}
        if all(clock.follows for clock in self.clocks.values()) or not all(step > 0 for step in fixed.values()):
            raise InputError(f"{name}: no model of [{'] or ['.join(models)}] has a time step above zero. Give it one.")
        shortest = min(fixed.values(), default=0.0)
        for table, step in fixed.items():
            self.clocks[table].stride = round(step / shortest)
            if not math.isclose(step / shortest, self.clocks[table].stride):
                steps = " and ".join(f"{show(step, 's')} in [{table}]" for table, step in fixed.items())
                raise InputError(
                    f"{name}: the time steps are {steps}. Make each a whole multiple of the shortest, or give "
                    "max_time_step in a model that can take any shorter step."
                )
        self.clock = Clock(shortest)
        self.fixed = Clock(shortest)  # it counts the shortest fixed steps
        self._stride = max(clock.stride for clock in self.clocks.values())  # the longest, at the last choice
        self._remaining = 0.0  # of the fixed step that is under way; zero between two
        self.is_constant = False  # whether the step needs no choosing, since no model bounds it

    def start(self, adaptable: Collection[str]) -> None:
        """Choose the first step. The `adaptable` models integrate with the clock's step, so theirs is only a bound."""
        for clock in (self.clocks[table] for table in adaptable):
            if clock.stride == 1:
                clock.stride = 0
        self.choose()
        self._first_spans = self._spans

    def _allowed(self, clocks: Collection[ModelClock]) -> float:
        """Return the longest step within these models' bounds that divides what is left of the fixed step."""
        least = min((clock.bound() for clock in clocks), default=math.inf)
        if not any(clock.stride for clock in self.clocks.values()):
            return least
        span = self._remaining or self.fixed.time_step
        return span / max(math.ceil(span / least * (1 - ROUNDING)), 1)

    def _show(self, clock: ModelClock, step: float) -> None:
        """The kernels of a fixed model read the shortest fixed step, and its Hosts read its own."""
        run, fixed = self.clock, self.fixed
        clock.time = run.time
        if clock.stride:
            clock.step, phase = divmod(fixed.step, clock.stride)
            clock.is_due = not (phase or self._remaining)
            clock.shown_step = fixed.time_step * clock.stride
            clock.last_time_step = clock.shown_step if clock.step else 0.0
            clock.buffer.array[:STEP] = run.time, fixed.time_step, fixed.time_step if clock.step else 0.0
        else:
            clock.step = run.step
            clock.is_due = True
            clock.shown_step = step
            clock.last_time_step = run.last_time_step
            clock.buffer.array[:STEP] = run.time, step, run.last_time_step
        clock.counters[STEP] = clock.step

    def show(self) -> None:
        """Show the run's clock to every model."""
        for clock in self.clocks.values():
            self._show(clock, self.clock.time_step)

    def begin(self) -> None:
        """Begin a step. Until its length is chosen, each model sees its own bound."""
        for clock in self.clocks.values():
            self._show(clock, clock.declared_bound())
        self._show_followers()

    def _show_followers(self) -> None:
        if followers := [clock for clock in self.clocks.values() if clock.follows]:
            allowed = self._allowed([clock for clock in self.clocks.values() if not clock.follows])
            for clock in followers:
                self._show(clock, allowed)

    def note(self, clock: ModelClock, stage: str, *, is_choosing: bool) -> None:
        """Take what a Host assigned to `time_step`, if anything. Once the step is chosen, it bounds the next."""
        if stage in clock.controls:
            self._show(clock, clock.bounds_of_controls()[stage])
            self._show_followers()
            return
        assigned = clock.assigned
        clock.assigned = None
        if assigned is None and clock.requests.pop(stage, None) is None:
            return
        self.is_constant = False
        if assigned is not None and clock.declared_step is None:
            clock.requests[stage] = assigned
        elif assigned is not None and not (clock.stride and assigned == self.fixed.time_step * clock.stride):
            clock.own_step = assigned
            clock.stride = 0
        self._show(clock, clock.shown_step if is_choosing else self.clock.time_step)
        if is_choosing and not clock.follows:
            self._show_followers()

    def choose(self) -> None:
        """Take the least bound as the step."""
        step = self._allowed(self.clocks.values())
        if step == math.inf:
            raise BrokenBound("no model bounds the time step. Give one a finite max_time_step")
        for guest, owner in self._fused:
            is_asked = guest.declared_step is None or guest.own_step != guest.declared_step
            if is_asked and guest.bound() < (fixed := self.fixed.time_step * owner.stride) * (1 - ROUNDING):
                raise BrokenBound(
                    f"[{guest.table}] needs a time step of at most {show(guest.bound(), 's')}, and adds to a stage of "
                    f"[{owner.table}], whose step is fixed at {show(fixed, 's')}. Shorten that one"
                )
        self.clock.time_step = step
        self._stride = max(clock.stride for clock in self.clocks.values())
        self._spans = [clock.span for clock in self.clocks.values()]
        self.is_constant = step == self.fixed.time_step and all(
            clock.stride or (clock.follows and not clock.requests and not clock.controls)
            for clock in self.clocks.values()
        )
        self.show()

    def end(self) -> None:
        """Move the clocks on to the end of the step."""
        self.clock.step += 1
        self.clock.time += self.clock.time_step
        self.clock.last_time_step = self.clock.time_step
        if self.is_constant or not any(clock.stride for clock in self.clocks.values()):
            self._remaining = 0.0
        else:
            self._remaining = (self._remaining or self.fixed.time_step) - self.clock.time_step
        if not self._remaining:
            self.fixed.step += 1
            self.fixed.time = self.clock.time
        self.show()

    @property
    def are_regular(self) -> bool:
        """Whether the number of the run's step tells which models take it, as it did when the run was planned."""
        is_fixed = self.is_constant and self.fixed.step == self.clock.step
        return (self._stride == 0 or is_fixed) and self._spans == self._first_spans

    def bound_for_a_device(self) -> float | None:
        """Return the bound that holds until the host is next called, if a device can choose the steps within it."""
        if self._stride or any(clock.is_asked_each_step for clock in self.clocks.values()):
            return None
        return min(clock.bound_of_the_host() for clock in self.clocks.values())

    def take_from(self, device: Clock) -> None:
        """Move the clocks to where a device has left its own."""
        self.fixed.step += device.step - self.clock.step
        self.fixed.time = device.time
        vars(self.clock).update(vars(device))
        self.show()

    def state(self) -> dict[str, Any]:
        """Return what a checkpoint needs beside the run's clock."""
        requests = {
            table: clock.requests | {name: x for name, x in clock.bounds_of_controls().items() if x < math.inf}
            for table, clock in self.clocks.items()
        }
        return {
            "fixed_steps": self.fixed.step,
            "remaining": self._remaining,
            "own_steps": {table: c.own_step for table, c in self.clocks.items() if c.own_step != c.declared_step},
            "requests": {table: each for table, each in requests.items() if each},
        }

    def restore(
        self, clock: Mapping[str, Any], saved: Mapping[str, Any], stages: Mapping[str, Collection[str]]
    ) -> None:
        """`stages` has the names of each model's stages, since the bound of one that is gone must go too."""
        self.clock.step = int(clock["step"])
        self.clock.time = float(clock["time"])
        self.clock.time_step = float(clock["time_step"])
        self.clock.last_time_step = self.clock.time_step if self.clock.step else 0.0
        self.is_constant = False
        self.fixed.step = int(saved["fixed_steps"])
        self.fixed.time = self.clock.time
        self._remaining = float(saved["remaining"])
        for table, own in self.clocks.items():
            own.requests = {name: x for name, x in saved["requests"].get(table, {}).items() if name in stages[table]}
            for name, buffer in own.controls.items():
                buffer.array[0] = own.requests.pop(name, math.inf)
            if table in saved["own_steps"] and own.declared_step is not None:
                own.own_step = float(saved["own_steps"][table])
                own.stride = 0
        self.show()
