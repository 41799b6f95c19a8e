"""Telling the user how a run is going: a bar on a terminal, and plain lines anywhere else."""

import time
from datetime import timedelta
from types import TracebackType
from typing import Any, Self

from muphys.case.units import show
from muphys.console import say, warn
from muphys.schedule.loop import TimeLoop

BAR_SECONDS, LINE_SECONDS = 0.2, 5.0


class Progress:
    def __init__(self, loop: TimeLoop, *, shown: bool, terminal: bool) -> None:
        self._loop = loop
        self._start = time.monotonic()
        self._told = 0
        self._first_step = loop.clock.step
        self._bar: Any = None
        if shown and terminal:
            from rich import progress

            text = progress.TextColumn("{task.description}", markup=False)
            self._bar = progress.Progress(progress.BarColumn(20), text, auto_refresh=False, transient=True)
            self._task = self._bar.add_task("", total=1.0)
        self._shown = shown
        self._next = self._start if shown else float("inf")

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._bar:
            self._bar.stop()
        self._tell_warnings()

    def _tell_warnings(self) -> None:
        for warning in self._loop.diagnostics.warnings[self._told :] if self._shown else ():
            warn(warning)
            self._told += 1

    def update(self) -> None:
        now = time.monotonic()
        if now < self._next:
            return
        self._tell_warnings()
        clock = self._loop.clock
        ending = self._loop.plan.ending
        spent = now - self._start
        done = min(ending.fraction(clock) or 0.0, 1.0)
        timed = done * (1 - self._first_step / max(clock.step, 1))  # the part done since the run was resumed
        left = timedelta(seconds=round(min(spent * (1 - done) / timed, 1e9))) if timed else "?"
        words = f"{done:4.0%}  {left} left  t = {show(clock.time, 's')}, step {clock.step:,}, {ending.remark()}"
        if self._bar:
            self._bar.update(self._task, completed=done, description=words, refresh=True)
        elif clock.step:
            say(words)
        self._next = now + (BAR_SECONDS if self._bar else max(LINE_SECONDS, spent / 20))
