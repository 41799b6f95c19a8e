"""The ground beneath the liquid, and the liquid's level at rest, as heights over each place."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import Array, Region, Skin
from muphys_sph.scene.scene import Scene

STEEPEST = 0.1  # the least z of the normal of a surface that counts as ground
CANDIDATES = 8


class Ground:
    """The lowest fixed surface that faces up, and that liquid can touch."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene

    @cached_property
    def _skin(self) -> Skin:
        skin = self._scene.fixed_skin()
        return skin.select(skin.normals[:, 2] > STEEPEST)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._skin.centres[:, :2])

    def heights(self, points: Array) -> Array:
        """Return its z beneath each point, or beyond the domain that of the nearest place. Every rank must ask this."""
        return self._scene.domain.once(lambda: self._heights(points))

    def _heights(self, points: Array) -> Array:
        skin = self._skin
        domain = self._scene.domain
        if not len(skin.areas):
            return np.full(len(points), domain.surface.bounds[0, 2])
        distances, nearest = self._tree.query(points[:, :2], range(1, min(CANDIDATES, len(skin.areas)) + 1))
        offsets = np.clip(points[:, None, :2] - skin.centres[nearest, :2], -domain.spacing, domain.spacing)
        rises = -np.sum(offsets * skin.normals[nearest, :2], axis=2) / skin.normals[nearest, 2]
        heights = skin.centres[nearest, 2] + np.clip(rises, -domain.spacing, domain.spacing)
        return np.where(distances < distances[:, :1] + domain.spacing / 2, heights, np.inf).min(axis=1)


class Surface(NamedTuple):
    level: float  # −∞ where there is no liquid
    density: float


class StillLiquid(NamedTuple):
    """The shapes of liquid as the case draws them."""

    regions: Sequence[Region]
    densities: Array
    top: float  # of the domain

    def over(self, point: Array) -> Surface:
        """Return the top of the highest shape over or under a point."""
        found = Surface(-np.inf, self.densities[0])
        for region, density in zip(self.regions, self.densities, strict=True):
            low, high = region.surface.bounds
            axes = slice(1 if region.flat else 2)
            if (
                np.all((low[axes] <= point[axes]) & (point[axes] <= high[axes]))
                and min(high[2], self.top) > found.level
            ):
                found = Surface(min(high[2], self.top), density)
        return found
