"""The fluid that another plugin of the case may offer, and the room that it leaves for cells."""

from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np

from muphys.kit import Array, Domain, Lattice, Lookup, Region, Surface

FLUID = "fluid"


class Fluid(Protocol):
    """All is in SI. The lattice has a `velocity` to read, and a `force` on each volume to set."""

    lattice: Lattice
    time_step: float
    density: float
    viscosity: float
    newtonian: bool
    slip: float  # a force f on a node speeds it by this times f dx² / viscosity more than it would a continuum
    peak_speed: float
    wall_stress: float
    driving_force: Array
    solids: list[Surface]
    opening_names: dict[int, str]
    flows: Lookup  # into the domain, by the opening's number


@dataclass(frozen=True)
class Vessel:
    """Where cells may be. With no fluid, the domain's openings are closed."""

    domain: Domain
    fluid: Fluid | None
    taken: tuple[Array, Array] = (np.zeros((0, 3)), np.zeros(0))  # the centres and radii of cells that are placed

    @property
    def is_open(self) -> bool:
        return bool(self.fluid and self.domain.openings)

    @property
    def solids(self) -> list[Surface]:
        return self.fluid.solids if self.fluid else []

    @property
    def volume(self) -> float:
        if self.fluid and self.solids:  # which may overlap, and reach outside
            return self.fluid.lattice.count * self.domain.spacing**3
        return abs(self.domain.surface.volume)

    def solid_regions(self, spacing: float) -> list[Region]:
        """They tell what they contain to within a quarter of `spacing`. This needs their triangles."""
        return [Region(solid, np.eye(3), spacing, False).without_triangles() for solid in self.solids]

    def in_solids(self, points: Array, regions: list[Region]) -> Array:
        """Tell which points lie in a solid or in its periodic images, given the `solid_regions`."""
        periods = np.ptp(self.domain.surface.bounds, axis=0)
        shifts = list(product(*((-1, 0, 1) if repeats else (0,) for repeats in self.domain.periodic)))
        found = np.zeros(len(points), bool)
        for region in regions:
            for shift in shifts:
                found |= region.contains(points + periods * shift)
        return found
