"""The point-in-polyhedron test, by ray casting. A grid of cells finds the rays that may meet each triangle."""

import math

import numpy as np

from muphys.arrays import Array, stable_order
from muphys.compiled import compiled

SKEW = np.array([0.0137131, 0.0291713])  # of a ray, so that it runs along no edge of a mesh that follows the axes


@compiled
def _is_odd(places: Array, firsts: Array, corners: Array, lows: Array, highs: Array, side: int) -> Array:
    """Tell which places have an odd number of triangles above them.

    They are sorted by cell, and `firsts` has each cell's first. A triangle spans the cells from its low to its high.
    """
    is_odd = np.zeros(len(places), np.bool_)
    for n in range(len(corners)):
        a, b, c = corners[n, 0], corners[n, 1], corners[n, 2]
        for row in range(side * lows[n, 0], side * highs[n, 0] + 1, side):
            for point in range(firsts[row + lows[n, 1]], firsts[row + highs[n, 1] + 1]):
                x, y, z = places[point, 0], places[point, 1], places[point, 2]
                u = (b[0] - x) * (c[1] - y) - (b[1] - y) * (c[0] - x)  # the barycentric coordinates, but for a factor
                v = (c[0] - x) * (a[1] - y) - (c[1] - y) * (a[0] - x)
                w = (a[0] - x) * (b[1] - y) - (a[1] - y) * (b[0] - x)
                if (u > 0 and v > 0 and w > 0) or (u < 0 and v < 0 and w < 0):
                    is_odd[point] ^= (u * (a[2] - z) + v * (b[2] - z) + w * (c[2] - z)) * u > 0
    return is_odd


def enclosed(points: Array, shell: Array) -> Array:
    """Whether a ray from each point crosses a shell, of (m, 3, 3) corners, an odd number of times."""
    inside = np.zeros(len(points), bool)
    low = shell.min(axis=(0, 1))
    high = shell.max(axis=(0, 1))
    near = np.flatnonzero(np.all([(x > low[a]) & (x < high[a]) for a, x in enumerate(points.T)], axis=0))
    if not len(near):
        return inside
    places = points.take(near, axis=0) - low
    corners = shell - low
    for each in places, corners:
        for axis, skew in enumerate(SKEW):
            each[..., axis] -= each[..., 2] * skew
    side = math.isqrt(min(len(near), len(corners)))

    def cells_of(at: Array) -> list[Array]:
        return [np.clip(at[:, axis] * (side / (high - low)[axis]), 0, side - 1).astype(np.int64) for axis in range(2)]

    rows, columns = cells_of(places)
    order = stable_order(cells := side * rows + columns)
    firsts = np.append(0, np.cumsum(np.bincount(cells, minlength=side**2)))
    lows, highs = (np.column_stack(cells_of(ends)) for ends in (corners.min(axis=1), corners.max(axis=1)))
    inside[near[order]] = _is_odd(places.take(order, axis=0), firsts, corners, lows, highs, side)
    return inside
