"""Means over the last whole cycle, or until one has passed, over the time so far."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from muphys.kit import (
    Array,
    Clock,
    Derived,
    Field,
    Host,
    Lattice,
    OnLevels,
    Parameters,
    Points,
    Sample,
    Stage,
    maximum,
    where,
)

SAMPLES = 128  # in a cycle
FEWEST_STEPS = 8  # between two samples

Item = TypeVar("Item")
There = TypeVar("There")


class SampleWeights(Protocol):
    """How the present sample counts. Times are in cycles."""

    early: float  # the time that it stands for in the present cycle
    late: float  # that in the next
    closing: float  # 1 if it is the last of its cycle, and otherwise 0
    scale: float  # what turns the sums into means, or 0 if the means are to stay


def mean_of(field: Field) -> Field:
    return Field(f"mean_{field.name}", field.unit, field.shape)


def greatest_of(field: Field) -> Field:
    return Field(f"greatest_{field.name}", field.unit, field.shape)


def _sum_of(field: Field) -> Field:
    return Field(f"summed_{field.name}", field.unit, field.shape)


class Averaging:
    def __init__(self, window: float, time_step: float) -> None:
        self.every = max(round(window / time_step / SAMPLES), FEWEST_STEPS) | 1  # odd, to miss no oscillation
        self._step = time_step / window
        self._p = Parameters(early=0.0, late=0.0, closing=0.0, scale=0.0)
        self.stages: list[Stage] = []

    def _weigh(self, clock: Clock, p: SampleWeights) -> None:
        """A sample stands for the time until the next, which may be partly in the next cycle."""
        start, end = clock.step * self._step, (clock.step + self.every) * self._step
        before, after = (math.floor(cycles + 1e-3 * self._step) for cycles in (start, end))
        p.closing = after > before
        p.late = max(end - after, 0) if p.closing else 0.0
        p.early = end - start - p.late
        if p.closing:
            p.scale = 1.0
        else:
            p.scale = 0.0 if before else 1 / end

    def add(
        self,
        on: Points | Lattice,
        of: Derived | OnLevels,
        function: Callable[[Item, There], Sequence[float | Array]],
        fields: list[Field],
        peaks: Sequence[Field] = (),
    ) -> None:
        """Give the items the `mean_of` each field, whose present values `function(item, there)` returns.

        Of those among `peaks`, they also keep the `greatest_of` all the samples.
        """

        def update(item: Item, there: There, p: SampleWeights) -> tuple[float | Array, ...]:
            sums, means, greatest = [], [], []
            for field, now in zip(fields, function(item, there), strict=True):
                total = getattr(item, _sum_of(field).name) + p.early * now
                sums.append(where(p.closing > 0, p.late * now, total))
                means.append(where(p.scale > 0, p.scale * total, getattr(item, mean_of(field).name)))
                if field in peaks:
                    greatest.append(maximum(now, getattr(item, greatest_of(field).name)))
            return *sums, *means, *greatest

        writes = [
            *map(_sum_of, fields),
            *map(mean_of, fields),
            *(greatest_of(field) for field in fields if field in peaks),
        ]
        for field in writes:
            on.declare(field, 0)
        if not self.stages:
            self.stages = [Host("weigh a sample", self._weigh, parameters=self._p, phase="prepare", every=self.every)]
        name = f"average over the {on.name}"
        self.stages.append(Sample(name, update, of, on, writes, parameters=self._p, phase="prepare", every=self.every))
