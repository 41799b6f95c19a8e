"""The part of the uniform force that a pressure balances.

Along an axis that is not periodic, a uniform force G is the gradient of the hydrostatic pressure G·(x - x₀). So it
moves no incompressible fluid, except through the pressures at the openings. The lattice solves for the rest of the
pressure, the piezometric one, and the hydrostatic pressure is added to all that is reported.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from muphys.kit import Array, Domain, product
from muphys_lbm.settings import FlowSettings


@dataclass(frozen=True)
class Hydrostatics:
    gradient: Array  # G, Pa/m
    datum: Array  # x₀
    driving_force: Array  # the rest of the case's force, which acts on the lattice's nodes; N/m³

    def pressure(self, points: Array) -> Array:
        """Return G·(x - x₀) at some (n, 3) points."""
        return product(points - self.datum, self.gradient[:, None])[:, 0]


def hydrostatics_of(settings: FlowSettings, domain: Domain, outlets: Sequence[int]) -> Hydrostatics:
    """The datum is the centre of these outlets, or if there is none, that of the domain."""
    force = np.array(settings.force)
    gradient = force * ~domain.periodic * settings.hydrostatic
    datum = np.zeros(3)
    if gradient.any() and outlets:
        openings = [domain.openings[n] for n in outlets]
        datum = np.average([each.centre for each in openings], axis=0, weights=[each.area for each in openings])
    elif gradient.any():
        datum = domain.once(lambda: domain.region().centre)
    return Hydrostatics(gradient, datum, force - gradient)
