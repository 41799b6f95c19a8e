"""The centrelines of a vessel: the cheapest ways from its first opening to each other one, with their radii.

The ways lead through the balls of `passages.py`, and a step costs its length over the cube of the radius there
(after Antiga and others 2008). So they keep to the middle. They form a tree, and leave out the narrower side of a loop.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from muphys.arrays import Array
from muphys.domain.domain import Domain
from muphys.domain.lattice.passages import Balls, Space, space_of, wall_tree
from muphys.geometry.mesh.surface import WALL, Surface

ACROSS = 5  # nodes across the narrowest opening, in the first search
STRIDE = 2  # nodes from one ball to the next
FEWEST_ACROSS = 3.5  # nodes across the narrowest lumen. With fewer, the search is made again on more
MOST_NODES = 8e6
SMOOTHING = 3  # rounds in which each point moves to the mean of its neighbours


class Centrelines(NamedTuple):
    """Points, each of which comes after its parent. Lengths are in metres."""

    positions: Array
    radii: Array  # of the largest ball that fits there
    areas: Array  # of the section
    parents: Array  # the next point towards the root, or -1
    ends: dict[int, int]  # by opening, its point. The first opening of each connected part has a root

    @property
    def lengths(self) -> Array:
        """The distance from each point to its parent."""
        return np.linalg.norm(self.positions - self.positions[self.parents], axis=1) * (self.parents >= 0)

    @property
    def distances(self) -> Array:
        """The way from its root to each point."""
        found = self.lengths
        for point in np.flatnonzero(self.parents >= 0):
            found[point] += found[self.parents[point]]
        return found

    @property
    def branches(self) -> Array:
        """The number of each point's branch, from 0. A branch ends at an opening, or with a fork."""
        children = np.bincount(self.parents + 1, minlength=len(self.parents) + 1)[1:]
        is_first = (self.parents < 0) | (children[self.parents] > 1)
        found = np.cumsum(is_first) - 1
        for point in np.flatnonzero(~is_first):
            found[point] = found[self.parents[point]]
        return found

    def path(self, point: int) -> list[int]:
        """Return the points from this one to its root."""
        points = [point]
        while self.parents[points[-1]] >= 0:
            points.append(int(self.parents[points[-1]]))
        return points


def _tree(space: Space, balls: Balls, surface: Surface, first: int) -> tuple[list[int], list[int], dict[int, int]]:
    """Return the balls of the tree, the number of each one's parent among them, and that of each opening's ball."""
    one, other, discs, _ = map(
        np.concatenate, zip(*(balls.joints(axis, wraps=False) for axis in range(3)), strict=True)
    )
    is_open = discs > 0
    lengths = np.linalg.norm(balls.centres[one] - balls.centres[other], axis=1) + 0.1
    count = len(balls.radii)
    graph = coo_array((lengths[is_open] / discs[is_open] ** 3, (one[is_open], other[is_open])), (count, count)).tocsr()
    nodes = KDTree(balls.nodes)
    waiting = {}
    for opening in surface.openings:
        if (is_cap := space.patches == opening.number).any():
            near = np.unique(nodes.query(space.points[is_cap])[1])
            off_centre = np.linalg.norm(balls.nodes[near] - space.points[is_cap].mean(axis=0), axis=1)
            waiting[opening.number] = int(near[np.argmax(balls.radii[near] - 0.1 * off_centre)])
    numbers: dict[int, int] = {}
    parents: list[int] = []
    ends: dict[int, int] = {}
    for root in sorted(waiting, key=lambda number: number != first):
        if root in ends:
            continue
        costs, before = dijkstra(graph, directed=False, indices=waiting[root], return_predecessors=True)
        for number in (n for n, ball in waiting.items() if np.isfinite(costs[ball])):
            path = [waiting[number]]
            while path[-1] not in numbers and before[path[-1]] >= 0:
                path.append(int(before[path[-1]]))
            for ball in (ball for ball in reversed(path) if ball not in numbers):
                numbers[ball] = len(parents)
                parents.append(numbers.get(int(before[ball]), -1))
            ends[number] = numbers[waiting[number]]
    return list(numbers), parents, ends


def _smoothed(values: Array, parents: Array, rounds: int) -> Array:
    """Each round takes the mean of a point, its parent and its children."""
    child = np.flatnonzero(parents >= 0)
    pairs = np.append(child, parents[child]), np.append(parents[child], child)
    between = coo_array((np.ones(2 * len(child)), pairs), (len(parents), len(parents))).tocsr()
    counts = (1 + between.sum(axis=1)).reshape(-1, *(values.ndim - 1) * [1])
    for _ in range(rounds):
        values = (values + between @ values) / counts
    return values


def _search(surface: Surface, solids: Sequence[Surface], spacing: float, root: int) -> Centrelines | None:
    space = space_of(surface, solids, spacing, (False,) * 3)
    if not np.any(space.patches <= WALL):
        return None
    walls = wall_tree(space.points[space.patches <= WALL])
    balls = Balls(space, walls, STRIDE, surface.openings[0].diameter / spacing)
    chosen, numbers, ends = _tree(space, balls, surface, root) if len(balls.radii) else ([], [], {})
    if not chosen:
        return None
    parents = np.array(numbers)
    centres = _smoothed(balls.centres[chosen], parents, SMOOTHING)
    radii = _smoothed(balls.radii[chosen], parents, 1)
    lines = Centrelines(space.grid.origin + spacing * centres, spacing * radii, radii, parents, ends)

    # A section's area is the volume that is nearest to the line there, for each length of it.
    volumes = (STRIDE * spacing) ** 3 * np.bincount(KDTree(centres).query(balls.nodes)[1], minlength=len(centres))
    volumes, lengths = (_smoothed(each, parents, 3 * SMOOTHING) for each in (volumes, lines.lengths))
    circles = np.pi * lines.radii**2
    return lines._replace(areas=np.clip(volumes / np.maximum(lengths, 1e-3 * spacing), circles, 2 * circles))


def _of_a_surface(surface: Surface, solids: Sequence[Surface], root: int) -> Centrelines | None:
    finest = (abs(surface.volume) / MOST_NODES) ** (1 / 3)
    spacing = max(surface.openings[-1].diameter / ACROSS, finest)
    while True:
        lines = _search(surface, solids, spacing, root)
        is_joined = lines is not None and len(lines.ends) == len(surface.openings) and np.sum(lines.parents < 0) == 1
        if (lines and is_joined and 2 * lines.radii.min() >= FEWEST_ACROSS * spacing) or spacing <= finest:
            return lines if lines and len(lines.ends) > np.sum(lines.parents < 0) else None
        spacing = max(spacing / 2, finest)


def centrelines(domain: Domain, solids: Sequence[Surface] = (), root: int = 1) -> Centrelines | None:
    """Every rank must call this. Return None if the domain is periodic, or joins no two openings.

    The ways start from the opening `root`.
    """
    if domain.periodic.any() or len(domain.openings) < 2:
        return None
    return domain.ranks.bcast(lambda: _of_a_surface(domain.surface, solids, root))
