"""The rim of a patch of triangles, and how the wall turns away there."""

import math
from dataclasses import dataclass

import numpy as np

from muphys.arrays import Array
from muphys.geometry.mesh.edges import unit
from muphys.geometry.mesh.holes import loops_of
from muphys.geometry.mesh.polygons import vector_area
from muphys.geometry.mesh.repair import ClosedMesh


@dataclass(frozen=True, eq=False)
class Rim:
    patch: Array  # the triangles within
    loop: Array  # vertices, anticlockwise seen from outside
    edges: Array
    area: float
    lengths: Array  # of each edge, seen along the normal
    turns: Array  # degrees at each edge: 0 where the wall goes straight on, 90 at a square end, < 0 in a dent
    beyond: Array  # the triangle of the wall at each edge

    @property
    def diameter(self) -> float:
        return 2 * math.sqrt(self.area / math.pi)

    @property
    def roundness(self) -> float:
        """1 for a circle, 0.79 for a square, and near 0 for a slit."""
        return float(4 * math.pi * self.area / self.lengths.sum() ** 2)


def rim_of(mesh: ClosedMesh, patch: Array) -> Rim | None:
    """The patch's rim, or None unless that is one loop around some area.

    Only the wall is consulted, since the patch itself may be folded or face the wrong way.
    """
    edges, uses = np.unique(mesh.edges.around(patch), return_counts=True)
    edges = edges[uses % 2 == 1]
    loops = loops_of(mesh.edges.ends(edges))
    if len(loops) != 1:
        return None
    sides = mesh.edges.sides_of(edges)
    wall, corner = np.divmod(sides[~np.isin(sides // 3, patch)], 3)
    end, start, apex = (mesh.vertices[mesh.triangles[wall, (corner + k) % 3]] for k in range(3))

    loop = loops[0]
    along = end - start
    area = vector_area(mesh.vertices[loop])
    if np.cross(start - start[0], along).sum(axis=0) @ area < 0:
        loop = loop[::-1]
        area = -area
    normal, tangent = unit(area), unit(along)
    into_wall = np.cross(np.cross(tangent, apex - start), tangent)
    away = np.cross(along, normal)
    lengths = np.linalg.norm(away, axis=1)
    if not lengths.any():
        return None
    turns = np.degrees(np.arctan2(-into_wall @ normal, np.sum(into_wall * unit(away), axis=1)))
    loop = np.roll(loop, -loop.argmin())
    return Rim(patch, loop, edges, float(np.linalg.norm(area)), lengths, turns, wall)
