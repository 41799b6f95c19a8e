"""Where the lines of a lattice cross a surface.

The surface is sheared so that the lines run along one axis, and its triangles are then rasterised by
scan lines. Two triangles compute a shared edge from the same numbers in the same order,
and intervals are half open, so a line through an edge or a vertex meets exactly one of them. Work
and memory follow the surface's area, never its bounding box.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.compiled import compiled

SCAN_LINES = 1 << 15  # to fill at once: a long, thin triangle has many, and few of them meet a line
Window = tuple[int, int] | tuple[None, None]


class Crossings(NamedTuple):
    nodes: Array  # (n, 3) whole coordinates of the last node before each crossing
    fraction: Array  # how far along the link from that node, in [0, 1)
    triangle: Array


@compiled
def _fill(sheared: Array, corners: Array, window: Array, points: Array, depths: Array) -> int:
    """Count the whole points (u, v) in the triangles. As far as there is room, store each with its triangle and depth.

    A triangle's corners are in order of u. `window` has the least and the greatest u, and the same for v.
    """

    def on_edge(start: int, end: int, u: int) -> tuple[float, float]:
        fraction = (u - sheared[0, start]) / (sheared[0, end] - sheared[0, start])
        v = sheared[1, start] + (sheared[1, end] - sheared[1, start]) * fraction
        return v, sheared[2, start] + (sheared[2, end] - sheared[2, start]) * fraction

    def first_from(x: float, axis: int) -> int:
        return math.ceil(min(max(x, window[axis, 0]), window[axis, 1]))

    count = 0
    for triangle in range(len(corners)):
        low, middle, high = corners[triangle]
        for u in range(first_from(sheared[0, low], 0), first_from(sheared[0, high], 0)):
            long = on_edge(low, high, u)
            short = on_edge(low, middle, u) if u < sheared[0, middle] else on_edge(middle, high, u)
            (left, near), (right, far) = (long, short) if long[0] < short[0] else (short, long)
            first, last = first_from(left, 1), first_from(right, 1)
            for v in range(first, last if count + last - first <= len(depths) else first):
                at = count + v - first
                points[0, at], points[1, at], points[2, at] = u, v, triangle
                depths[at] = near + (far - near) * ((v - left) / (right - left))
            count += last - first
    return count


def _filled(sheared: Array, corners: Array, window: Window) -> tuple[Array, Array]:
    limits = np.array([(-(2.0**62), 2.0**62) if most is None else (0, most) for most in window], float)
    count = _fill(sheared, corners, limits, np.empty((3, 0), np.int64), np.empty(0))
    points, depths = np.empty((3, count), np.int64), np.empty(count)
    _fill(sheared, corners, limits, points, depths)
    return points, depths


def crossings(
    vertices: Array,
    triangles: Array,
    direction: Array,
    keep: Callable[[Array], Array] | None = None,
    window: Window = (None, None),
) -> Crossings:
    """Cross a surface with the lines through all whole points. The direction's first non-zero is 1.

    `keep(nodes)` tells which crossings are wanted, so that the others are never all held. With a `window`, only so many
    lines from zero are tried along each of the other two axes.
    """
    depth = int(np.flatnonzero(direction)[0])
    across = [axis for axis in range(3) if axis != depth]
    sheared = np.array(
        [*(vertices[:, a] - direction[a] * vertices[:, depth] for a in across), vertices[:, depth]], float
    )
    corners = np.take_along_axis(triangles, np.argsort(sheared[0][triangles], axis=1), axis=1)
    heights = sheared[0][corners[:, 2]] - sheared[0][corners[:, 0]]
    batch = np.cumsum(np.minimum(heights, window[0] or np.inf)) // SCAN_LINES
    found = []
    for batched in np.split(np.arange(len(triangles)), np.flatnonzero(np.diff(batch)) + 1):
        (u, v, triangle), along = _filled(sheared, corners[batched].astype(np.int64), window)
        before = np.floor(along).clip(-(2.0**62), 2.0**62).astype(np.int64)
        nodes = np.column_stack([before * step for step in direction])
        nodes[:, across[0]] += u
        nodes[:, across[1]] += v
        wanted = keep(nodes) if keep else slice(None)
        found.append((nodes[wanted], (along - before)[wanted], batched[triangle[wanted]]))
    return Crossings(*map(np.concatenate, zip(*found, strict=True)))
