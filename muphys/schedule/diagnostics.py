"""Failed assertions, from when a kernel raises them until the user is told. No number of ranks changes what is told."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from muphys.case.units import show, show_point
from muphys.errors import RunError
from muphys.kernels.stages.stage import Clock
from muphys.kernels.tracing.assertions import STAGE, Violation
from muphys.ranks import Ranks


class Unstable(RunError):
    """A requirement failed. Every rank raises this at the end of the same step."""


class _Held(NamedTuple):
    order: tuple[int, ...]
    message: str
    words: str
    fatal: bool


class Diagnostics:
    def __init__(self, case_name: str, warnings: Sequence[str], ranks: Ranks) -> None:
        self._name, self._ranks = case_name, ranks
        self.warnings = ranks.bcast(lambda: list(warnings))  # the root rank alone has seen all of the set-up
        self.told = set[str]()
        self._fresh: list[tuple[int, Violation]] = []
        self._held: list[_Held] = []
        self._round = 0

    def __bool__(self) -> bool:
        return bool(self._fresh or self._held)

    def add(self, stage: int, stage_name: str, violations: Sequence[Violation]) -> None:
        for violation in violations:
            if violation.fatal or violation.message not in self.told:
                self._fresh.append((stage, replace(violation, message=violation.message.replace(STAGE, stage_name))))

    def stamp(self, clock: Clock) -> None:
        """Date the violations of the step or the row that has just ended."""
        self._round += 1
        for stage, violation in self._fresh:
            place = "" if violation.position is None else f"at {show_point(violation.position)}, "
            words = f"At t = {show(clock.time, 's')} (step {clock.step:,}), {place}{violation.message}"
            self._held.append(
                _Held(
                    (self._round, violation.fatal, stage, *violation.report_order),
                    violation.message,
                    words,
                    violation.fatal,
                )
            )
        self._fresh.clear()

    def report(self) -> None:
        """Tell what every rank holds, up to the first fatal violation."""
        by_rank = self._ranks.allgather(self._held)
        self._held = []
        for held in sorted(each for of_rank in by_rank for each in of_rank):
            if held.fatal:
                raise Unstable(f"{self._name}: {held.words}")
            if held.message not in self.told:  # two stages may share a function
                self.told.add(held.message)
                self.warnings.append(held.words)
