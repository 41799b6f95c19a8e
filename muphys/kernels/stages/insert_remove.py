"""The Turnover shape: removing and inserting particles, as at an open boundary."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from muphys.domain.particles.particles import Particles
from muphys.domain.storage.fields import Field
from muphys.kernels.backends.device import Device
from muphys.kernels.stages.sort import SORT_STEPS
from muphys.kernels.stages.stage import Clock, Deliver, Phase, Stage, Task
from muphys.kernels.tracing.assertions import Violation


@dataclass(frozen=True, eq=False)
class Turnover(Stage):
    """Removes the particles whose field `leaving` is not zero, without counting them as lost, and adds others.

    `function(clock, p)` returns all the new ones, as `Particles.add` takes them: their positions, and their fields.
    The set's `sorting` must come next, and falls on the same steps.
    """

    on: Particles
    leaving: Field
    phase: Phase = field(default="forces", kw_only=True)
    every: int = field(default=SORT_STEPS, kw_only=True)

    def task(self, device: Device, deliver: Deliver) -> Task:
        def finish(clock: Clock) -> Sequence[Violation]:
            self.on.remove(self.on.space.to_host(np.flatnonzero(self.on.rows(self.leaving)[0])))
            self.on.add(*self.function(clock, self.parameters))
            return ()

        return Task(None, finish=finish)
