"""The Turnover shape: removing and inserting particles, as at an open boundary."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from muphys.arrays import Array
from muphys.domain.particles.particles import ID, POSITION, Particles
from muphys.domain.storage.fields import Field
from muphys.kernels.backends.device import Device
from muphys.kernels.stages.sort import SORT_STEPS
from muphys.kernels.stages.stage import Clock, Deliver, Phase, Stage, Task
from muphys.kernels.tracing.assertions import Violation


@dataclass(frozen=True, eq=False)
class Turnover(Stage):
    """Removes the particles whose field `leaving` is not zero, without counting them as lost, and adds others.

    `function(clock, p)` returns the new ones, as `Particles.add` takes them: their positions and their fields, and
    if it makes only this rank's, their share. The set's `sorting` must come next, and falls on the same steps.

    Those that leave are added to the set `record`, if there is one, with their ids and the fields that it has too. Its
    field `exit_time`, if it has one, is given the time.
    """

    on: Particles
    leaving: Field
    phase: Phase = field(default="forces", kw_only=True)
    every: int = field(default=SORT_STEPS, kw_only=True)
    record: Particles | None = field(default=None, kw_only=True)

    def _keep(self, record: Particles, gone: Array, time: float) -> None:
        if total := int(self.on.ranks.allreduce(len(gone))):
            shared = [each for each in record.fields.values() if each.name in self.on.fields]
            values = {each: self.on.values(each, gone) for each in shared}
            timed = {each: time for each in record.fields.values() if each.name == "exit_time"}
            record.add(values[POSITION], values | timed, (np.arange(len(gone)), total), ids=values[ID])

    def task(self, device: Device, deliver: Deliver) -> Task:
        def finish(clock: Clock) -> Sequence[Violation]:
            gone = np.flatnonzero(self.on.rows(self.leaving)[0])
            if self.record:
                self._keep(self.record, gone, clock.time)
            self.on.remove(self.on.space.to_host(gone))
            self.on.add(*self.function(clock, self.parameters))
            return ()

        return Task(None, finish=finish)
