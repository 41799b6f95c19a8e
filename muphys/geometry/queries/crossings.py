"""Where the lines of a lattice cross a surface.

The surface is sheared so that the lines run along one axis, and its triangles are then rasterised by
scan lines. Two triangles compute a shared edge from the same numbers in the same order,
and intervals are half open, so a line through an edge or a vertex meets exactly one of them. Work
and memory follow the surface's area, never its bounding box.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.compiled import compiled

SCAN_LINES = 1 << 15  # to fill at once: a long, thin triangle has many, and few of them meet a line
FARTHEST = 2.0**62  # of whole coordinates
Window = tuple[int, int] | tuple[None, None]


class Crossings(NamedTuple):
    nodes: Array  # (n, 3) whole coordinates of the last node before each crossing
    fraction: Array  # how far along the link from that node, in [0, 1)
    triangle: Array


@compiled
def _fill(
    sheared: Array, triangles: Array, window: Array, axes: Array, nodes: Array, fraction: Array, triangle: Array
) -> int:
    """Count the whole points (u, v) in the triangles, and store their crossings as far as there is room.

    `window` has the least and the greatest u, and the same for v. `axes` has the steps of u, v and the depth in space.
    """

    def on_edge(start: int, end: int, u: int) -> tuple[float, float]:
        part = (u - sheared[0, start]) / (sheared[0, end] - sheared[0, start])
        v = sheared[1, start] + (sheared[1, end] - sheared[1, start]) * part
        return v, sheared[2, start] + (sheared[2, end] - sheared[2, start]) * part

    def first_from(x: float, axis: int) -> int:
        return math.ceil(min(max(x, window[axis, 0]), window[axis, 1]))

    def in_order(a: int, b: int) -> tuple[int, int]:
        return (b, a) if sheared[0, b] < sheared[0, a] else (a, b)

    count = 0
    for n in range(len(triangles)):
        low, middle = in_order(triangles[n, 0], triangles[n, 1])
        middle, high = in_order(middle, triangles[n, 2])
        low, middle = in_order(low, middle)
        for u in range(first_from(sheared[0, low], 0), first_from(sheared[0, high], 0)):
            long = on_edge(low, high, u)
            short = on_edge(low, middle, u) if u < sheared[0, middle] else on_edge(middle, high, u)
            (left, near), (right, far) = (long, short) if long[0] < short[0] else (short, long)
            first, last = first_from(left, 1), first_from(right, 1)
            for v in range(first, last if count + last - first <= len(nodes) else first):
                at = count + v - first
                depth = near + (far - near) * ((v - left) / (right - left))
                before = math.floor(min(max(depth, -FARTHEST), FARTHEST))
                for axis in range(3):
                    nodes[at, axis] = u * axes[0, axis] + v * axes[1, axis] + before * axes[2, axis]
                fraction[at], triangle[at] = depth - before, n
            count += last - first
    return count


def _filled(sheared: Array, triangles: Array, window: Window, axes: Array) -> Crossings:
    def room(count: int) -> Crossings:
        return Crossings(np.empty((count, 3), np.int64), np.empty(count), np.empty(count, np.int64))

    limits = np.array([(-FARTHEST, FARTHEST) if most is None else (0, most) for most in window], float)
    found = room(_fill(sheared, triangles, limits, axes, *room(0)))
    _fill(sheared, triangles, limits, axes, *found)
    return found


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
    axes = np.vstack([np.eye(3)[across], direction]).astype(np.int64)
    u = sheared[0].take(triangles.T)
    batch = np.cumsum(np.minimum(u.max(axis=0) - u.min(axis=0), window[0] or np.inf)) // SCAN_LINES
    found = []
    for first, last in pairwise([0, *(np.flatnonzero(np.diff(batch)) + 1), len(triangles)]):
        nodes, fraction, triangle = _filled(sheared, np.array(triangles[first:last], np.int64, order="C"), window, axes)
        wanted = keep(nodes) if keep else np.True_
        some = slice(None) if wanted.all() else wanted
        found.append((nodes[some], fraction[some], first + triangle[some]))
    return Crossings(*map(np.concatenate, zip(*found, strict=True)))
