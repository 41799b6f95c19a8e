"""Running the tasks of a step in order. A device's `Program` takes each run of them that needs no host."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from muphys.domain.storage.buffer import Buffer
from muphys.kernels.backends.program import NEVER, Listed
from muphys.schedule.order import Entry
from muphys.schedule.plan import Plan


class Loaded(NamedTuple):
    """A task whose kernels are loaded."""

    entry: Entry
    run: Callable[[], None]  # all of it, with its messages and the host's calls
    launch: Callable[[], None]  # its kernels alone
    report: Callable[[], None]  # tells of the assertions that have failed in those


def _listed(entry: Entry, launch: Callable[[], None]) -> Listed:
    trace = entry.task.trace
    if entry.is_repeated:
        return Listed(entry.stage.every, (), launch, None)
    if trace is None:
        return Listed(entry.stage.every, (), launch, None, entry.task.scalar)
    return Listed(entry.stage.every, trace.codes, launch, entry.task.parity)


class Executor:
    def __init__(self, plan: Plan, tasks: Sequence[Loaded]) -> None:
        self._tasks, self._ranks, self._time_steps = tasks, plan.ranks, plan.time_steps
        self._seconds = [0.0] * len(tasks)
        listed = [_listed(entry, launch) for entry, _, launch, _ in tasks]
        clocks = [clock.buffer for clock in plan.time_steps.clocks.values()]
        # On several ranks, Python sends the messages of nearly every task.
        is_of_use = plan.ranks.size == 1 and not all(task.entry.task.needs_host for task in tasks)
        self._program = program = plan.device.program(listed, clocks) if is_of_use else None
        self._needs_host = [
            not program or task.entry.task.needs_host or not program.can_run(each)
            for task, each in zip(tasks, listed, strict=True)
        ]
        self._replacements = -1  # of buffers, when the tasks were last known to follow the sets

    @property
    def seconds(self) -> list[float]:
        """That each task has taken, less its waits."""
        if not self._program:
            return self._seconds
        return [sum(parts) for parts in zip(self._seconds, self._program.seconds(), strict=True)]

    @property
    def _has_program(self) -> bool:
        return bool(self._program) and not self._ranks.timeline and self._time_steps.are_in_step

    def forget(self) -> None:
        """Let the host run each task the next time that it is due, which makes its tables follow the sets."""
        if self._program:
            self._program.host_from[:] = 0

    def _follow_the_sets(self) -> None:
        if self._replacements != Buffer.replacements:
            self._replacements = Buffer.replacements
            self.forget()

    def _on_the_host(self, number: int) -> None:
        entry, run, _, _ = self._tasks[number]
        ranks = self._ranks
        began, waited = time.perf_counter(), ranks.waited
        run()
        self._seconds[number] += time.perf_counter() - began - (ranks.waited - waited)
        if ranks.timeline:
            ranks.timeline.add(entry.stage.name, began)
        if self._program:
            self._follow_the_sets()
            if not self._needs_host[number]:
                self._program.host_from[number] = NEVER
            elif entry.task.idle_steps:
                self._program.host_from[number] = entry.clock.step + 1 + entry.task.idle_steps(entry.clock)

    def _by_program(self, first: int, last: int, steps: int) -> int:
        assert self._program
        clock = self._time_steps.clock
        stop = self._program.run(first, last, clock.step, steps, clock.time, clock.time_step)
        if stop.steps:
            self._time_steps.skip(stop.steps, stop.time)
        if stop.is_alarmed:
            self._tasks[stop.task - 1].report()
        return stop.task

    def begin(self, steps: int) -> int:
        """Finish up to so many steps and begin another, as far as no host is needed. Return the next task."""
        self._follow_the_sets()
        if steps and self._has_program and self._time_steps.is_constant and self._time_steps.clock.step:
            return self._by_program(0, len(self._tasks), steps)
        return 0

    def run(self, first: int, last: int) -> None:
        """Run those of some consecutive tasks that are due in this step."""
        while first < last:
            entry = self._tasks[first].entry
            clock = entry.clock
            if not clock.is_due or clock.step % entry.stage.every:
                first += 1
            elif self._program and clock.step < self._program.host_from[first] and self._has_program:
                first = self._by_program(first, last, 0)
            else:
                self._on_the_host(first)
                first += 1
