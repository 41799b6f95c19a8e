"""Cutting large triangles into smaller ones on the same surface."""

import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array, norms, spread
from muphys.geometry.mesh.edges import edges_of
from muphys.geometry.mesh.surface import Surface

SLACK = 1.5  # an edge may be this much longer than is asked
Where = Callable[[Array], Array]


def _zipped(points: Array, first: Array, pieces: Array) -> tuple[Array, Array]:
    """Triangles between the points round each outline, and the outline of each.

    `pieces` are those of its three sides, the middle one having the fewest. Two walkers leave its first point in
    opposite ways, and each step of either makes a triangle. So a sliver becomes a ladder, with no new point within.
    """
    own = np.arange(len(first))
    around = pieces.sum(axis=1)
    counts = np.concatenate([pieces[:, 0] + pieces[:, 1] - 2, pieces[:, 2] - 1])
    outline, backward = np.repeat(np.tile(own, 2), counts), np.repeat(np.repeat([0, 1], len(own)), counts)
    step = spread(np.ones_like(counts), counts)
    side = pieces[outline, 2 * backward]
    # The last step back waits, or the triangles on the middle side would be flat.
    order = np.lexsort((np.where(backward & (step == side - 1), np.inf, (step + 0.5) / side), outline))
    outline = outline[order]
    backward = backward[order]
    step = step[order]
    other = spread(np.ones_like(own), around - 3) - step + 1
    ahead, behind = np.where(backward, other, step), around[outline] - np.where(backward, step, other)
    rungs = np.column_stack([ahead, np.where(backward, behind - 1, ahead + 1), behind])
    outline = np.concatenate([own, outline])
    tips = np.column_stack([0 * own, 0 * own + 1, around - 1])
    corners = np.vstack([tips, rungs])
    return points[first[outline, None] + corners], outline


class Divisions(NamedTuple):
    """How one round of refinement divides the edges."""

    of_side: Array  # the edge of each side of each triangle
    low: Array  # the vertices at the ends of each edge
    high: Array
    sizes: Array  # over the length that is asked
    parts: Array

    @property
    def is_needed(self) -> bool:
        return bool(self.sizes.max(initial=0) > SLACK)


def divisions(surface: Surface, length: float, where: Where | None) -> Divisions:
    vertices = surface.vertices
    edges = edges_of(surface.triangles)
    low, high = edges.ends(np.arange(len(edges.keys))).T
    sizes = norms(vertices.take(high, axis=0) - vertices.take(low, axis=0)) / length
    if where:
        sizes *= where((vertices[high] + vertices[low]) / 2)
    return Divisions(edges.of_side, low, high, sizes, np.where(sizes > SLACK, np.round(sizes), 1).astype(int))


def divided(surface: Surface, plan: Divisions) -> tuple[Surface, Array]:
    """Return the finer surface, and the parent of each of its triangles.

    New vertices follow the old, in the order of their edges. Each triangle's first child takes its place, and the other
    children follow, in the order of their parents.
    """
    vertices = surface.vertices
    of_side, low, high, sizes, parts = plan
    edge = np.repeat(np.arange(len(parts)), parts - 1)
    firsts = len(vertices) + np.cumsum(parts - 1) - (parts - 1)
    fractions = spread(np.ones_like(parts), parts - 1) / parts[edge]
    start, end = (vertices.take(each[edge], axis=0) for each in (low, high))
    added = start + fractions[:, None] * (end - start)

    of_triangles = of_side.reshape(-1, 3)
    turn = (sizes[of_triangles].argmin(axis=1)[:, None] + np.arange(-1, 2)) % 3
    corners, sides = (np.take_along_axis(each, turn, axis=1).ravel() for each in (surface.triangles, of_triangles))
    pieces = parts[sides]
    corner = np.repeat(corners, pieces)
    edge = np.repeat(sides, pieces)
    along = spread(0 * pieces, pieces)
    points = np.where(along, firsts[edge] - 1 + np.where(corner == low[edge], along, parts[edge] - along), corner)
    triangles, parents = _zipped(points, (np.cumsum(pieces) - pieces)[::3], pieces.reshape(-1, 3))
    return Surface(np.vstack([vertices, added]), triangles, surface.patches[parents]), parents


def rounds(where: Where | None) -> Iterable[int]:
    """Beside an edge that is not chosen, each round makes long edges again. So there are then two at most."""
    return range(2) if where else itertools.count()


def refined(surface: Surface, length: float, where: Where | None = None) -> Surface:
    """The surface's own vertices come first, and keep their order. `where` chooses edges by their middles."""
    for _ in rounds(where):
        plan = divisions(surface, length, where)
        if not plan.is_needed:
            break
        surface, _ = divided(surface, plan)
    return surface
