"""Moving rough centrelines onto the medial axis, to measure a vessel.

In the plane across its line, each point goes to the centre of the largest ball that fits, which is the definition of
Antiga and others (2008). Between the moves the lines are smoothed by a filter of fourth order, which leaves the length
of a bend as it is.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.spatial import KDTree

from muphys.arrays import Array, distinct
from muphys.domain.domain import Domain
from muphys.domain.interpolation.wall_mesh import wall_within
from muphys.domain.lattice.centrelines import Centrelines
from muphys.domain.lattice.passages import wall_tree
from muphys.geometry.mesh.edges import unit
from muphys.geometry.mesh.refining import refined
from muphys.geometry.mesh.surface import WALL, Surface
from muphys.geometry.queries.sections import Slicer

PITCH = 0.5  # radii, from one point to the next
ROUNDS = (0.16, 0.08), (0.08, 0.04, 0.02), (0.02, 0.01, 0.005)  # the moves that a point tries in each, in radii
SMOOTHING = 4  # passes of the filter in a round
REACH = 4  # radii, within which a section must close
MOST_WALL_POINTS = 1e6
COMPASS = np.array([[math.cos(angle), math.sin(angle)] for angle in np.arange(6) * math.pi / 3])


def _walls(domain: Domain, solids: Sequence[Surface], radius: float) -> KDTree:
    """Return points on the walls, which are close enough to measure a lumen of this radius."""
    surface = domain.surface
    is_wall = surface.patches == WALL
    edge = max(radius / 2, math.sqrt(surface.areas.sum() / MOST_WALL_POINTS))
    own = refined(Surface(surface.vertices, surface.triangles[is_wall], surface.patches[is_wall]), edge)
    meshes = [own, *(wall_within(solid, edge, domain) for solid in solids)]
    return wall_tree(np.concatenate([each.vertices[distinct(each.triangles)] for each in meshes]))


def _rooted(lines: Centrelines, domain: Domain) -> Centrelines:
    """Return the first tree that joins two openings. Each opening's centre becomes an end."""
    roots = {number: lines.path(point)[-1] for number, point in lines.ends.items()}
    counts = Counter(roots.values())
    opening = min((n for n in roots if counts[roots[n]] > 1), key=lambda n: lines.ends[n])
    count = len(lines.radii)
    ends = {number: count + n for n, number in enumerate(lines.ends)}
    centres = np.array([domain.openings[number].centre for number in ends])
    children = np.bincount(lines.parents + 1, minlength=count + 1)[1:]
    degrees = children + (lines.parents >= 0) + np.bincount(list(lines.ends.values()), minlength=count)
    joints = {(int(point), int(lines.parents[point])) for point in np.flatnonzero(lines.parents >= 0)}
    for (number, point), centre in zip(lines.ends.items(), centres, strict=True):
        while degrees[point] == 2 and np.linalg.norm(lines.positions[point] - centre) < lines.radii[point]:
            onward = [joint for joint in joints if point in joint]  # a ball so near to the rim may be off the axis
            if not onward or max(onward[0]) >= count:
                break
            joints.remove(onward[0])
            point = sum(onward[0]) - point
        joints.add((ends[number], point))
    size = count + len(ends)
    graph = coo_array((np.ones(len(joints)), tuple(np.transpose(sorted(joints)))), (size, size)).tocsr()
    order, before = breadth_first_order(graph, ends[opening], directed=False)
    numbers = np.full(size, -1)
    numbers[order] = np.arange(len(order))
    radii = np.append(lines.radii, lines.radii[list(lines.ends.values())])[order]
    parents = np.append(-1, numbers[before[order[1:]]])
    kept = {number: int(numbers[end]) for number, end in ends.items() if numbers[end] >= 0}
    return Centrelines(np.vstack([lines.positions, centres])[order], radii, np.pi * radii**2, parents, kept)


def _chains(lines: Centrelines) -> list[Array]:
    """Return the points of each branch, from the fork or the root at which it starts."""
    branches = lines.branches
    own = [np.flatnonzero(branches == branch) for branch in range(branches.max() + 1)]
    return [own[0], *(np.append(lines.parents[points[0]], points) for points in own[1:])]


def _resampled(lines: Centrelines) -> Centrelines:
    """Space the points evenly in radii. Forks and ends stay where they are, and a branch's points are consecutive."""
    known = np.column_stack([lines.positions, lines.radii])
    rows = [known[:1]]
    parents = [-1]
    moved = {0: 0}
    steps = np.maximum(lines.lengths / (PITCH * lines.radii), 1e-9)
    for chain in _chains(lines):
        along = np.append(0, np.cumsum(steps[chain[1:]]))
        places = np.linspace(0, along[-1], max(round(along[-1]), 1) + 1)[1:]
        rows.append(np.transpose([np.interp(places, along, values) for values in known[chain].T]))
        parents += [moved[chain[0]], *range(len(parents), len(parents) + len(places) - 1)]
        moved[chain[-1]] = len(parents) - 1
    found = np.concatenate(rows)
    ends = {number: moved[point] for number, point in lines.ends.items()}
    return Centrelines(found[:, :3], found[:, 3], np.pi * found[:, 3] ** 2, np.array(parents), ends)


def _smoothed(lines: Centrelines) -> Centrelines:
    """Each pass takes off a sixteenth of the fourth difference, which removes a zigzag at once."""
    positions = lines.positions.copy()
    for chain in _chains(lines):
        for _ in range(SMOOTHING if len(chain) > 3 else 0):
            bends = np.diff(positions[chain], 2, axis=0)
            positions[chain[1:-1]] -= np.diff(np.vstack([bends[:1], bends, bends[-1:]]), 2, axis=0) / 16
    return lines._replace(positions=positions)


def tangents(lines: Centrelines) -> Array:
    """Return the direction at each point, away from the root. A fork has that of the branch which ends there."""
    found = np.zeros_like(lines.positions)
    for chain in reversed(_chains(lines)):
        found[chain] = unit(np.gradient(lines.positions[chain], axis=0))
    return found


def _climbed(lines: Centrelines, walls: KDTree, moves: Sequence[float]) -> Centrelines:
    """A pattern search for the greatest distance from the wall, in the plane across the line."""
    along = tangents(lines)
    across = unit(np.cross(along, np.eye(3)[np.abs(along).argmin(axis=1)]))
    directions = np.einsum("da,nak->ndk", COMPASS, np.stack([across, np.cross(along, across)], axis=1))
    directions[list(lines.ends.values())] = 0
    positions = lines.positions.copy()
    radii = walls.query(positions)[0]
    for move in np.repeat(moves, 2):
        trials = positions[:, None] + move * radii[:, None, None] * directions
        clearances = walls.query(trials)[0]
        better = np.flatnonzero(clearances.max(axis=1) > radii)
        positions[better] = trials[better, clearances[better].argmax(axis=1)]
        radii[better] = clearances[better].max(axis=1)
    return lines._replace(positions=positions, radii=radii)


def _areas(lines: Centrelines, surface: Surface) -> Array:
    """That of a section is at most twice its ball's, since at a fork or a sac it runs into other vessels."""
    slicer = Slicer(surface)
    circles = np.pi * lines.radii**2
    planes = zip(lines.positions, tangents(lines), lines.radii, strict=True)
    sections = (slicer.through(centre, normal[None], REACH * radius) for centre, normal, radius in planes)
    areas = np.array([section.area if section else 0.0 for section in sections])
    areas[list(lines.ends.values())] = [surface.openings[number - 1].area for number in lines.ends]
    return np.clip(areas, 0.9 * circles, 2 * circles)


def _centred(lines: Centrelines, domain: Domain, solids: Sequence[Surface]) -> Centrelines:
    walls = _walls(domain, solids, float(lines.radii.min()))
    lines = _rooted(lines, domain)
    for moves in ROUNDS:
        lines = _smoothed(_climbed(_smoothed(_resampled(lines)), walls, moves))
    radii = _climbed(lines, walls, ROUNDS[-1]).radii
    for end in lines.ends.values():  # the wall may stop short of an oblique or a ragged rim
        radii[end] = min(radii[end], radii[lines.parents[end] if end else 1] * 1.05)
    lines = lines._replace(radii=radii)
    return lines._replace(areas=_areas(lines, domain.surface))


def centred(lines: Centrelines, domain: Domain, solids: Sequence[Surface] = ()) -> Centrelines:
    """Return the first tree of some lines, from the centre of its root to those of the other openings.

    Every rank must call this.
    """
    return domain.ranks.bcast(lambda: _centred(lines, domain, solids))
