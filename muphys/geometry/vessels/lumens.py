"""Whether a flat patch is the end of a lumen: whether the vessel goes on behind it, with about the same section."""

import numpy as np

from muphys.geometry.mesh.edges import groups, unit
from muphys.geometry.mesh.polygons import vector_area
from muphys.geometry.mesh.repair import ClosedMesh
from muphys.geometry.queries.sections import heights, segments
from muphys.geometry.vessels.rims import Rim

# For a rim of at least this roundness, how far the lumen must go on, in its diameters. A round patch is seldom
# anything but a cap; a long, thin one is more often a ledge, or the side of a twig.
DEPTHS = (0.7, 0.1), (0.55, 0.25), (0.0, 1.0)
LEAST_AREA, MOST_AREA = 0.5, 2.5  # of the section there, over the patch's; a wall may slope by 35°


def ends_a_lumen(mesh: ClosedMesh, rim: Rim) -> bool:
    """The wall is followed from the rim down to a parallel plane. Planes cut a straight tube alike, at any angle."""
    loop = mesh.vertices[rim.loop]
    normal = unit(vector_area(loop))
    depth = next(depth for least, depth in DEPTHS if rim.roundness >= least) * rim.diameter
    origin = loop[(loop @ normal).argmin()] - depth * normal
    is_above = heights(mesh.vertices, origin, normal) > 0
    near = mesh.triangles[is_above[mesh.triangles].any(axis=1)]
    sides = np.array([near.ravel(), np.roll(near, 1, axis=1).ravel()])
    piece = groups(len(mesh.vertices), sides[:, is_above[sides].all(axis=0)])
    own = near[(piece[near] == piece[rim.loop[0]]).any(axis=1)]
    a, b = np.moveaxis(segments(mesh.vertices, own, origin, normal)[0] - origin, 1, 0)
    return bool(LEAST_AREA < np.cross(a, b).sum(axis=0) @ normal / 2 / rim.area < MOST_AREA)
