"""Small pieces that cover a surface exactly, or the part of it that lies outside others."""

from collections.abc import Callable, Iterator

import numpy as np

from muphys.arrays import Array
from muphys.geometry.mesh.surface import Surface
from muphys.geometry.queries.sections import segments

AT_ONCE = 1 << 16  # pieces


def _halves(corners: Array, longest: Array) -> Array:
    """Cut each piece in two, across the edge that begins at its corner `longest`."""
    count = corners.shape[1]
    turned = np.take_along_axis(corners, (longest[:, None, None] + np.arange(count)[:, None]) % count, axis=1)
    halves = np.repeat(turned, 2, axis=0)
    halves[::2, 1] = halves[1::2, 0] = turned[:, :2].mean(axis=1)
    return halves


def pieces(
    surface: Surface, flat: bool, length: Callable[[Array], Array], keep: Callable[[Array, Array], Array], rim: float
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Yield the centres, normals, areas and triangles of pieces no longer than `length(centres)`.

    They cover the part where `keep(points, normals)` holds. If `flat` they are lines, of the section at y = 0.
    At the rim of that part, they are `rim` times as long as the others.
    """
    normals = surface.area_vectors * [1, not flat, 1]
    corners = surface.corners
    triangles = np.arange(len(surface.patches))
    if flat:
        lines, _, crossed = segments(surface.vertices, surface.triangles, np.zeros(3), np.array([0.0, 1.0, 0.0]))
        corners = lines * [1, 0, 1]
        triangles = triangles[crossed]
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    waiting = [(corners, triangles)]
    while waiting:
        corners, triangles = waiting.pop()
        edges = np.roll(corners, -1, axis=1) - corners
        lengths = np.linalg.norm(edges, axis=2)
        centres = corners.mean(axis=1)
        sizes = lengths.max(axis=1) / length(centres)
        small = np.flatnonzero(sizes <= 1)
        kept = np.zeros((len(sizes), corners.shape[1] + 1), bool)
        places = np.hstack([centres[small, None], 0.99 * corners[small] + 0.01 * centres[small, None]])
        facing = np.repeat(normals[triangles[small]], kept.shape[1], axis=0)
        kept[small] = keep(places.reshape(-1, 3), facing).reshape(-1, kept.shape[1])
        cut = (sizes > 1) | (kept.any(axis=1) & ~kept.all(axis=1) & (sizes > rim))
        areas = lengths[:, 0] if flat else np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2
        done = ~cut & kept[:, 0] & (areas > 0)
        yield centres[done], normals[triangles[done]], areas[done], triangles[done]
        corners = _halves(corners[cut], lengths[cut].argmax(axis=1))
        triangles = np.repeat(triangles[cut], 2)
        waiting += [(corners[n : n + AT_ONCE], triangles[n : n + AT_ONCE]) for n in range(0, len(corners), AT_ONCE)]
