"""The level at an opening of given discharge, which follows that of the liquid just within."""

from typing import Protocol

import numpy as np

from muphys.kit import Array, Parameters, Particles, Reduce, Stage, dot, maximum
from muphys_sph.diagnostics.sections import HALF_WIDTH, hat
from muphys_sph.open_boundaries.faces import OpenBoundary
from muphys_sph.protocols import Particle
from muphys_sph.scene.scene import Scene

STEPS = 12  # between two readings
SHARE = 0.25  # of each in the level, which smooths out sound


class Strips(Protocol):
    """Each array has a row for each opening that follows."""

    points: Array  # m: on the middle plane of the strip in which it is gauged, measured as a particle's offset is
    inwards: Array
    spacing: float  # Δx, m
    levels: Array  # m


def wet_areas(i: Particle, p: Strips) -> Array:
    return np.array(
        [i.volume * hat(dot(i.offset - at, n), p.spacing) for at, n in zip(p.points, p.inwards, strict=True)]
    )


def _distance_in(boundary: OpenBoundary, scene: Scene, liquid: Parameters) -> float:
    """Next to the layer, the level is the layer's own. So the strip is about a depth beyond, if there is room."""
    length = abs(np.ptp(scene.domain.surface.bounds, axis=0) @ boundary.inward)
    depth = max(boundary.level - boundary.foot, 0) * boundary.is_wet
    return liquid.buffer_thickness + HALF_WIDTH * liquid.spacing + min(depth, length / 10)


def _rating(boundary: OpenBoundary, middle: float, scene: Scene) -> tuple[Array, Array]:
    """Return the strip's mean wet area at each of some levels, and those levels."""
    spacing = scene.domain.spacing
    cells = boundary.corner + (np.argwhere(np.ones(boundary.counts)) + 0.5) @ boundary.steps
    offsets = spacing * np.arange(0.5 - HALF_WIDTH, HALF_WIDTH)
    shares = np.full(len(cells), 1e-9)  # so that the area rises with the level everywhere
    for offset in offsets:
        shares += spacing * hat(offset, spacing) * scene.is_open(cells + (middle + offset) * boundary.inward)
    height = np.abs(boundary.steps[:, 2]).sum()
    foot = cells[:, 2].min() - height / 2
    areas = boundary.area * np.bincount(((cells[:, 2] - foot) // height).astype(int), shares)
    return np.append(0, np.cumsum(areas)), foot + height * np.arange(len(areas) + 1)


class Backwater:
    def __init__(self, boundaries: list[OpenBoundary], fluid: Particles, scene: Scene, liquid: Parameters) -> None:
        self.boundaries = boundaries
        self._fluid = fluid
        self._gravity = -liquid.gravity[2]
        middles = [_distance_in(boundary, scene, liquid) for boundary in boundaries]
        self._ratings = [_rating(each, middle, scene) for each, middle in zip(boundaries, middles, strict=True)]
        points = [each.centre + middle * each.inward for each, middle in zip(boundaries, middles, strict=True)]
        self.p = Parameters(
            points=np.array(points) - fluid.extent.origin,
            inwards=np.array([each.inward for each in boundaries]),
            spacing=liquid.spacing,
            levels=np.array([each.level for each in boundaries]),
        ).declare(state=["levels"])

    def level(self, boundary: OpenBoundary, flow: float) -> float:
        return maximum(self.p.levels[self.boundaries.index(boundary)], boundary.least_level(flow, self._gravity))

    def stage(self) -> Stage:
        def follow(areas: Array, p: Strips) -> None:
            found = [np.interp(area, *rating) for area, rating in zip(areas, self._ratings, strict=True)]
            p.levels += SHARE * (found - p.levels)

        return Reduce(
            "follow the backwater", wet_areas, self._fluid, follow, parameters=self.p, phase="measure", every=STEPS
        )
