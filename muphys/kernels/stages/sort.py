"""The stage that keeps a moving set in order, and removes the particles that have left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from muphys.arrays import Array
from muphys.domain.particles.particles import ID, Particles
from muphys.kernels.backends.device import Device
from muphys.kernels.stages.stage import Deliver, Stage, Subtotal, Task
from muphys.kernels.tracing.assertions import Violation
from muphys.kernels.tracing.parameters import Parameters
from muphys.ranks import NOTHING

SORT_STEPS = 12  # any number is exact; this one balances the sort's cost against looser clusters
PLACES_TOLD = 3  # times that the user hears where particles left


@dataclass(frozen=True, eq=False)
class Sort(Stage):
    on: Particles
    keeping: bool  # those that leave the extent too

    def _tell(self, lost: int, eldest: list[tuple[int, Array]]) -> Sequence[Violation]:
        """`eldest` has the id and the position of the first of the particles that this rank lost, if it lost any."""
        particles, p = self.on, self.parameters
        particles.lost, particles.count = particles.lost + lost, particles.count - lost
        if lost == 0 or p.places_told >= PLACES_TOLD:
            return ()
        p.places_told += 1
        _, position = min(found for of_rank in particles.ranks.allgather(eldest) for found in of_rank)
        words = f"{lost} particle(s) of {particles.name} had left the domain, and were removed."
        return [
            Violation(
                f"{words} That makes {particles.lost}; the summary counts all that are lost.", position, fatal=False
            )
        ]

    def task(self, device: Device, deliver: Deliver) -> Task:
        particles = self.on

        def subtotal() -> Subtotal:
            gone = NOTHING if self.keeping else particles.outside()
            eldest = []
            if len(gone):
                ids = particles.values(ID, gone)
                eldest.append((int(ids.min()), particles.positions(gone)[ids.argmin()]))
                particles.drop(gone)
            self.function(particles)
            return Subtotal(np.array([len(gone)]), NOTHING, lambda lost, _: self._tell(int(lost[0]), eldest), False)

        return Task(None, subtotal=subtotal)


def sorting(particles: Particles, *, keeping: bool = False) -> Sort:
    """Return the stage that every set that moves needs, ahead of its pair sums. With `keeping`, it removes none."""
    p = Parameters(places_told=0.0)
    return Sort(
        f"sort {particles.name}", Particles.sort, particles, keeping, parameters=p, phase="forces", every=SORT_STEPS
    )
