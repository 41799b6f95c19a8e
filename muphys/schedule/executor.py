"""Running the tasks of a step in order. A device's `Program` takes each run of them that needs no host."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from muphys.domain.storage.buffer import Buffer
from muphys.kernels.backends.program import NEVER, Call, Listed, Passes, Program
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.stages.stage import Task
from muphys.schedule.device_clock import DeviceClock
from muphys.schedule.order import Entry, choosing
from muphys.schedule.plan import Plan


class Loaded(NamedTuple):
    """A task whose kernels are loaded."""

    entry: Entry
    run: Callable[[], None]  # all of it, with its messages and the host's calls
    report: Callable[[], None]  # tells of the assertions that have failed in its kernels


def _flip(parity: Buffer, code: KernelBuilder) -> None:
    code.memory(parity)[0] = code.memory(parity)[0] ^ 1


def _calls(task: Task) -> Iterator[Call]:
    for kernel in *(task.trace.codes if task.trace else ()), *task.closing:
        yield from (*kernel.beforehand, kernel, *kernel.afterwards)
    if task.parity:
        yield partial(_flip, task.parity)
    if task.scalar:
        yield task.scalar


def _listed(step: Sequence[Entry], choice: Sequence[Call]) -> list[Listed]:
    """`choice` follows the tasks that come before the time step is chosen."""
    on_the_host = {each for entry in step if entry.needs_host for each in (entry, *entry.body)}
    repeats = {
        entry: Passes(n - len(entry.body), entry.task.passes) for n, entry in enumerate(step) if entry.task.passes
    }
    within = {each: passes for entry, passes in repeats.items() for each in entry.own_body}
    calls = [[] if entry in on_the_host else [*_calls(entry.task)] for entry in step]
    if choice:
        calls[choosing(step) - 1] += choice
    return [Listed(x.every, each, repeats.get(x), within.get(x)) for x, each in zip(step, calls, strict=True)]


class Executor:
    def __init__(self, plan: Plan, tasks: Sequence[Loaded]) -> None:
        self._tasks, self._ranks, self._time_steps = tasks, plan.ranks, plan.time_steps
        self._sets = plan.sets
        self._seconds = [0.0] * len(tasks)
        self.choosing = choosing(plan.step)  # tasks that come before the time step is chosen
        self._can_choose = all(entry.task.bound and entry.stage.every == 1 for entry in plan.step[: self.choosing])
        self._clock = DeviceClock(plan.time_steps)
        listed = _listed(plan.step, [self._clock.write_choice] if self.choosing and self._can_choose else [])
        self._within = [task.within for task in listed]
        # On several ranks, Python sends the messages of nearly every task.
        is_of_use = plan.ranks.size == 1 and any(task.calls for task in listed)
        self._program = plan.device.program(listed, self._clock.write_turn) if is_of_use else None
        self._replacements = -1  # of buffers, when the tasks were last known to follow the sets

    @property
    def seconds(self) -> list[float]:
        """That each task has taken, less its waits. A Repeat has the time of its passes."""
        if not self._program:
            return self._seconds
        seconds = [sum(parts) for parts in zip(self._seconds, self._program.seconds(), strict=True)]
        for number, (entry, *_) in enumerate(self._tasks):
            if entry.is_repeated:
                seconds[number + 1] += seconds[number]
                seconds[number] = 0.0
        return seconds

    @property
    def _has_program(self) -> bool:
        return bool(self._program) and not self._ranks.timeline and self._time_steps.are_regular

    def forget(self) -> None:
        """Take it that anything may have changed, since a script or a checkpoint has had the state."""
        self._replacements = -1
        if self._program:
            self._program.host_from[:] = 0

    def _follow_the_sets(self, program: Program) -> None:
        """Bring the tables of the program's tasks up to date, if a set has changed.

        A task may first have to sort a set, and the time of that is part of the result. So then the host runs each.
        """
        if self._replacements == Buffer.replacements:
            return
        are_prepared = all(items.is_prepared for items in self._sets)
        for number, (entry, *_) in enumerate(self._tasks):
            if not entry.needs_host:
                program.host_from[number] = NEVER if are_prepared or entry.is_repeated else 0
                if are_prepared and entry.task.refresh:
                    entry.task.refresh()
                if are_prepared and entry.task.select:
                    entry.task.select("all")
        self._replacements = Buffer.replacements

    def _is_free(self, number: int) -> bool:
        """Tell whether the program can run a task in this step."""
        if not (self._program and self._has_program):
            return False
        entry = self._tasks[number].entry
        if not entry.needs_host:
            self._follow_the_sets(self._program)
        is_chosen = number >= self.choosing or self._time_steps.is_constant
        return is_chosen and self._time_steps.clock.step < self._program.host_from[number]

    def _on_the_host(self, number: int) -> None:
        entry, run, _ = self._tasks[number]
        ranks = self._ranks
        began, waited = time.perf_counter(), ranks.waited
        run()
        self._seconds[number] += time.perf_counter() - began - (ranks.waited - waited)
        if ranks.timeline:
            ranks.timeline.add(entry.stage.name, began)
        if self._program and not entry.needs_host:
            self._follow_the_sets(self._program)
            self._program.host_from[number] = NEVER
        elif self._program and entry.task.idle_steps:
            next_call = entry.clock.step + 1 + entry.task.idle_steps(entry.clock)
            self._program.host_from[number] = next_call * entry.clock.span

    def _by_program(self, first: int, last: int, steps: int) -> int:
        assert self._program
        self._follow_the_sets(self._program)
        step = self._time_steps.clock.step
        stop = self._program.run(first, last, step, steps)
        if steps and (clock := self._clock.read()).step > step:
            self._time_steps.take_from(clock)
        if stop.alarmed is not None:
            self._tasks[stop.alarmed].report()
        return stop.task

    def advance(self, first: int, steps: int, end: float) -> int:
        """Go on from a task as far as no host is needed, and return the next. The time step must have been chosen.

        It finishes so many steps at most, and none that reaches the time `end`.
        """
        time_steps = self._time_steps
        if not (steps and self._has_program and time_steps.clock.step):
            return first
        bound = 0.0 if time_steps.is_constant else time_steps.bound_for_a_device() if self._can_choose else None
        if bound is None:
            return first
        self._clock.set_limits(end, bound)
        return self._by_program(first, len(self._tasks), steps)

    def run(self, first: int, last: int) -> None:
        """Run those of some consecutive tasks that are due in this step."""
        while first < last:
            entry = self._tasks[first].entry
            clock = entry.clock
            within = self._within[first]  # Python runs a Repeat whole, so only a program stops within one
            if not clock.is_due or clock.step % entry.stage.every or (within and not within.is_under_way):
                first += 1
            elif within or self._is_free(first):
                first = self._by_program(first, last, 0)
            else:
                self._on_the_host(first)
                first += 1
