"""The depth below the wall, as a table that a kernel reads. It is negative beyond the wall."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import WALL, Array, Raster, Region, Vector
from muphys_pd.fluid import Vessel
from muphys_pd.walls.facets import on_periodic_faces

MOST_NODES = 4e6
MARGIN = 2  # nodes beyond the domain


@dataclass(frozen=True)
class Depth:
    table: Raster  # m
    corner: Array  # its first node
    cell: float
    deepest: float

    def at(self, position: Vector) -> float:
        """At set-up it takes (3, n) positions."""
        return self.table(np.array([(x - low) * (1 / self.cell) for x, low in zip(position, self.corner, strict=True)]))


def _depths(vessel: Vessel, cell: float) -> tuple[Array, float] | None:
    """Return the table, and its greatest value within the domain's bounds."""
    domain = vessel.domain
    low, high = domain.surface.bounds
    skin = Region(domain.surface, np.eye(3), cell / 2, False).skin
    is_wall = (skin.patches == WALL) | (not vessel.is_open)
    skin = skin.select(is_wall & ~on_periodic_faces(skin.centres, domain).any(axis=(1, 2)))
    solids = [Region(solid, np.eye(3), cell / 2, False).skin for solid in vessel.solids]
    points = np.concatenate([skin.centres, *(each.centres for each in solids)]) - low
    inward = np.concatenate([-skin.normals, *(each.normals for each in solids)])
    if not len(points):
        return None
    periods = (high - low) * domain.periodic
    whole = np.where(periods, periods, 1)
    shape = np.ceil((high - low) / cell).astype(int) + 2 * MARGIN + 1
    nodes = cell * (np.indices(shape).reshape(3, -1).T - MARGIN)
    distances, nearest = KDTree(np.where(periods, points % whole % whole, points), boxsize=periods).query(
        nodes, eps=0.01
    )
    offsets = nodes - points[nearest]
    heights = np.sum((offsets - periods * np.rint(offsets / whole)) * inward[nearest], axis=1)
    depths = np.where(distances < 2 * cell, heights, np.copysign(distances, heights))
    is_within = np.all((nodes >= 0) & (nodes <= high - low), axis=1)
    return depths.reshape(shape), float(depths[is_within].max())


def depth_below_wall(vessel: Vessel, cell: float) -> Depth | None:
    """Return None if there is no wall. Near the wall the depth is that below its tangent plane."""
    domain = vessel.domain
    low, high = domain.surface.bounds
    cell = max(cell, (np.prod(high - low) / MOST_NODES) ** (1 / 3))
    if not (found := domain.once(lambda: _depths(vessel, cell))):
        return None
    table, deepest = found
    return Depth(Raster(table, domain.precision), low - MARGIN * cell, cell, deepest)
