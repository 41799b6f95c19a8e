"""Thickening the wires and struts of a solid, by moving each face along its normal."""

from dataclasses import replace

import numpy as np

from muphys.arrays import Array
from muphys.geometry.mesh.edges import pieces_of, unit
from muphys.geometry.mesh.surface import Surface

RIDGE = 1e-3  # a vertex does not move in a direction that its faces leave open


def _unit_offsets(surface: Surface) -> Array:
    """Return the move of each vertex that takes all its faces outward by one, in the sense of least squares."""
    normals = np.repeat(unit(surface.area_vectors), 3, axis=0)
    vertex = surface.triangles.ravel()
    matrices = np.tile(RIDGE * np.eye(3), (len(surface.vertices), 1, 1))
    sums = np.zeros_like(surface.vertices)
    np.add.at(matrices, vertex, normals[:, :, None] * normals[:, None])
    np.add.at(sums, vertex, normals)
    moves = np.linalg.solve(matrices, sums[..., None])[..., 0]
    return moves / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True) / 2, 1)  # a sharp tip would run away


def thickened(solid: Surface, least: float) -> Surface:
    """Bring each connected piece up to this diameter. A piece's own is 4 V / A, as that of a long round wire is."""
    piece = pieces_of(len(solid.vertices), solid.triangles)
    of_triangle = piece[solid.triangles[:, 0]]
    count = int(piece.max()) + 1
    area_vectors = solid.area_vectors
    heights = np.sum((solid.vertices[solid.triangles[:, 0]] - solid.vertices.mean(axis=0)) * area_vectors, axis=1)
    volumes = np.bincount(of_triangle, heights / 3, count)
    diameters = 4 * volumes / np.maximum(np.bincount(of_triangle, np.linalg.norm(area_vectors, axis=1), count), 1e-300)
    offsets = np.where(diameters > 0, np.maximum(least - diameters, 0) / 2, 0)  # a cavity has a negative volume
    if not offsets.any():
        return solid
    return replace(solid, vertices=solid.vertices + offsets[piece, None] * _unit_offsets(solid))
