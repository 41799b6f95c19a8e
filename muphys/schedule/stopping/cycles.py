"""A run that is driven in cycles: how far each differs from the one before."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from muphys.arrays import Array
from muphys.kernels.stages.stage import Clock
from muphys.kernels.views.view import View
from muphys.schedule.model import Check, Settling
from muphys.schedule.stopping.criteria import LOOKS, SAMPLE, AtTime, has_reached, steps_to

SETTLED_CYCLE = 0.05


class Cycles:
    """Looks at a field at the same few phases of each cycle. With a count, it also ends the run."""

    def __init__(self, settling: Settling, count: float, view: View) -> None:
        assert settling.period
        self.period = settling.period
        self.answer = settling.answer
        self._scales = settling.scales
        self._count = count
        self._field = field = settling.field
        self._view = view
        self._end = AtTime(count * self.period)
        self._nodes = view.items.sample_ids(SAMPLE)
        self._last = np.zeros((LOOKS, len(self._nodes), *field.shape))
        self._squares = np.zeros((LOOKS, 2))  # of the change at each phase, and of the field
        self._looks = 0
        self._changes: list[float] = []

    @property
    def changes(self) -> list[float]:
        """The relative L2 change of each whole cycle from the one before."""
        return self._changes[1:]

    def state(self) -> dict[str, Array]:
        return {"last": self._last, "squares": self._squares, "looks": np.array([self._looks, *self._changes])}

    def restore(self, state: dict[str, Array]) -> None:
        self._last, self._squares = state["last"], state["squares"]
        self._looks = int(state["looks"][0])
        self._changes = state["looks"][1:].tolist()

    def quiet_steps(self, clock: Clock) -> int:
        to_the_end = [self._end.quiet_steps(clock)] if self._count else []
        return min([steps_to(clock, (self._looks + 1) * self.period / LOOKS), *to_the_end])

    def watch(self, clock: Clock) -> None:
        while has_reached(clock, (self._looks + 1) * self.period / LOOKS):
            phase = self._looks % LOOKS
            now = self._view.at(self._nodes, self._field.name).astype(float)
            self._squares[phase] = np.sum((now - self._last[phase]) ** 2), np.sum(now**2)
            self._last[phase] = now
            self._looks += 1
            if phase == LOOKS - 1:
                change, size = self._squares.sum(axis=0)
                self._changes.append(float(np.sqrt(change / size)) if size else 0.0)

    def sizes(self, rows: Sequence[Mapping[str, float]]) -> dict[str, float]:
        """Return the greatest scale that each column of the answer has in some rows, or its swing if that is more."""
        scales = [self._scales(row) if self.answer else {name: abs(row[name]) for name in row} for row in rows]
        swings = {name: float(np.ptp([row[name] for row in rows])) for name in scales[-1] if name != "time"}
        return {name: max(swing, *(each.get(name, 0) for each in scales)) for name, swing in swings.items()}

    def change_of_columns(self, before: Sequence[Mapping[str, float]], now: Sequence[Mapping[str, float]]) -> float:
        """Return the greatest difference between the rows of two cycles, over its column's size."""
        changes = [0.0]
        for name, size in self.sizes(now).items():
            old, new = (np.array([row[name] for row in rows]) for rows in (before, now))
            changes.append(np.abs(new - old).max() / max(size, 1e-300))
        return float(np.nanmax(changes))

    def checks(self, *, is_cut_short: bool) -> Iterator[Check]:
        if self.changes:
            yield Check("change in the last cycle", self.changes[-1], SETTLED_CYCLE, "Run more cycles.", percent=True)

    def status(self, clock: Clock) -> str:
        return self._end.status(clock)

    def fraction(self, clock: Clock) -> float:
        return self._end.fraction(clock)

    def remark(self) -> str:
        if not self.changes:
            return f"{self._count:g} cycle(s), {self._end.remark()}"
        return f"cycle {len(self._changes)} of {self._count:g} changed by {self.changes[-1]:.2%}"
