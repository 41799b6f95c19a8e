"""Refinement zones, as a scale at each place: the smoothing length there over that of the case.

It rises gently around a zone. The kernel of a pair has the mean of the two lengths, so where those vary smoothly, the
errors on a particle's two sides cancel. A jump would push the liquid about even at rest.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import Array, Domain, Grading, Parameters, Raster, Region, Skin, Vector, minimum
from muphys_sph.protocols import Located, Real
from muphys_sph.settings.liquid import LiquidSettings
from muphys_sph.settings.tables import Solid

SLOPE = 0.1  # by which the scale rises in a spacing
COARSEST = 1.2  # the most that the side of a particle's cell may be, over the spacing times the scale
MOST_NODES = 2e6  # of a zone's raster
SPARE = 2  # spacings by which an inlet's or outlet's layer is thicker than the cutoff; that layer stays coarse


class ZoneRasters(Protocol):
    """The first four have an entry for each zone."""

    rasters: Sequence[Raster]  # of the scale
    centres: Array  # m
    cells: Array  # m: the side of a raster's cell
    halves: Array  # its half widths, in cells
    periods: Vector  # m: the sides of the domain
    periodic: list[int]  # the axes along which it is periodic


def halvings(scale: Real, most: int, coarsest: float = COARSEST) -> Real:
    """How often a cell must have been halved to suit a scale."""
    return sum(coarsest * scale < 0.5**n for n in range(most))  # type: ignore[return-value]  # 0 if most is 0


def _across(skin: Skin, tree: KDTree, points: Array, within: float = np.inf) -> tuple[Array, Array]:
    """Return how far points are from the nearest element's plane, and in that plane from its centre."""
    distances, nearest = tree.query(points, distance_upper_bound=within)
    nearest = np.minimum(nearest, len(skin.areas) - 1)
    heights = np.abs(np.sum((points - skin.centres[nearest]) * skin.normals[nearest], axis=1))
    return heights, np.sqrt(np.maximum(distances**2 - heights**2, 0))


def _places(offset: Array, p: ZoneRasters) -> list[Array]:
    """Return where an offset is in each zone's raster. Along a periodic axis the nearest image counts."""
    places = []
    for centre, cell, half in zip(p.centres, p.cells, p.halves, strict=True):
        apart = [offset[axis] - centre[axis] for axis in range(3)]
        for axis in p.periodic:
            apart[axis] = apart[axis] - p.periods[axis] * ((apart[axis] / p.periods[axis] + 0.5) // 1)
        places.append(np.array([apart[axis] / cell + half[axis] for axis in range(3)]))
    return places


def scale_of(i: Located, p: ZoneRasters) -> float:
    """A particle's scale: the least that any zone gives its place."""
    return reduce(minimum, (raster(place) for raster, place in zip(p.rasters, _places(i.offset, p), strict=True)))


class Zones:
    def __init__(self, settings: LiquidSettings, domain: Domain, cutoff: float) -> None:
        self._domain = domain
        self._cutoff = cutoff
        outwards = [flow.outward for flow in settings.buffered.values()]
        self._open_boundaries = [face for face in domain.open_faces if any(face.normal @ out > 0.7 for out in outwards)]
        self.levels = [zone.levels for zone in settings.refinement.values()]
        self.most = max(self.levels, default=0)
        zones = settings.refinement
        self.regions = [domain.shared_region(x.form, ["sph", "refinement", name]) for name, x in zones.items()]
        grids = domain.once(lambda: list(map(self._grid, zones, self.regions, self.levels)))
        self._grids = [(Raster(scales, domain.precision), centre, cell, half) for scales, centre, cell, half in grids]
        self._p = self.parameters(np.zeros(3))

    def _grid(self, name: str, region: Region, levels: int) -> tuple[Array, Array, float, Array]:
        """Return a zone's scales, and the centre, the cell and the half widths in cells of their raster."""
        domain = self._domain
        spacing = self._domain.spacing
        least = 0.5**levels
        keep = np.array([1, not domain.flat, 1])
        band = spacing * ((1 - least) / SLOPE + 4)
        room = domain.surface.bounds
        low, high = np.clip(region.surface.bounds, *room) * keep + [[-band], [band]]
        low, high = np.where(domain.periodic, [low, high], np.clip([low, high], room[0] - band, room[1] + band))
        cell = max(spacing, (np.prod((high - low)[keep > 0]) / MOST_NODES) ** (1 / keep.sum()))
        centre = (low + high) / 2 * keep
        half = np.ceil((high - low) / (2 * cell)) * keep
        shape = (2 * half + 1).astype(int)
        nodes = centre + cell * (np.argwhere(np.ones(shape)) - half)
        heights, aside = _across(region.skin, KDTree(region.skin.centres), nodes, band)
        distances = np.hypot(heights, np.maximum(aside - 0.7 * spacing, 0)) * ~region.contains(nodes)
        if not np.any((distances < cell) & np.all((nodes >= room[0]) & (nodes <= room[1]), axis=1)):
            problem = f"it lies outside the domain, which spans {domain.bounds_in_words}. Move it."
            raise domain.refuse(["sph", "refinement", name], problem)
        scales = least + SLOPE * distances / spacing
        for face in self._open_boundaries:
            depths = ((face.centre - nodes) @ face.normal - self._cutoff) / spacing - SPARE
            scales = np.maximum(scales, 1 - SLOPE * depths)
        return np.minimum(scales, 1).reshape(shape), centre, cell, half

    def parameters(self, origin: Array) -> Parameters:
        """Return those of `scale_of`, for offsets from an origin."""
        rasters, centres, cells, halves = zip(*self._grids, strict=True) if self.most else ((),) * 4
        return Parameters(
            rasters=rasters,
            centres=np.reshape(centres, (-1, 3)) - origin,
            cells=np.array(cells),
            halves=np.array(halves),
            periods=np.ptp(self._domain.surface.bounds, axis=0),
            periodic=np.flatnonzero(self._domain.periodic & [True, not self._domain.flat, True]).tolist(),
        ).declare()

    def scales(self, points: Array) -> Array:
        each = (raster(place) for raster, place in zip(self._p.rasters, _places(points.T, self._p), strict=True))
        return reduce(np.minimum, each, np.ones(len(points)))

    def spacings(self, points: Array) -> Array:
        """Return the spacing that suits each point, or that of the cells there if it is wider."""
        scales = self.scales(points)
        return self._domain.spacing * np.maximum(scales, 0.5 ** halvings(scales, self.most))

    def grading(self) -> Grading | None:
        return Grading(self.most, lambda points: halvings(self.scales(points), self.most)) if self.most else None

    def region(self, solid: Solid, key: list[str]) -> Region:
        """A solid that moves is as fine all over as any zone that it may come to. A paddle stays within its height."""
        region = self._domain.shared_region(solid.form, key, self.grading())
        if not self.most or not solid.moves or solid.sliding:
            return region
        low, high = region.surface.bounds
        stroke = high[2] - low[2] if solid.waves and not self._domain.periodic.any() else math.inf
        near = (np.all(abs((low + high) / 2 - c) < (high - low) / 2 + stroke + x * n) for _, c, x, n in self._grids)
        most = max((levels for levels, is_near in zip(self.levels, near, strict=True) if is_near), default=0)
        return self._domain.shared_region(solid.form, key, Grading(most, lambda points: np.full(len(points), most)))

    def behind(self, skin: Callable[[], Skin], grading: Grading | None) -> Grading | None:
        """Return the grading of the wall behind a skin. Only a long cutoff gets deep, so there it can be coarse."""
        if not grading:
            return None
        tree = cache(lambda: KDTree(skin().centres))

        def fewer(points: Array) -> Array:
            if not len(skin().areas):
                return grading.halvings(points)
            depths = _across(skin(), tree(), points)[0]
            return np.minimum(grading.halvings(points), halvings(depths / self._cutoff, grading.most))

        return Grading(grading.most, fewer)
