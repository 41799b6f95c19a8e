"""Round tubes, joined smoothly, as one surface with an opening at each free end.

The tubes are meshed together as the zero of one function, with a dome beyond each free end. The domes are
then cut off, each on its own, since the plane of one end may well pass through another tube.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from muphys.arrays import Array
from muphys.errors import InputError
from muphys.geometry.mesh.edges import edges_of, groups, unit
from muphys.geometry.mesh.holes import fill, loops_of
from muphys.geometry.mesh.isosurface import isosurface
from muphys.geometry.mesh.polygons import centroid, vector_area
from muphys.geometry.mesh.surface import WALL, Opening, Surface

# These three are measured by the least radius.
CELLS_IN_RADIUS = 12
BLEND = 0.8  # walls that are nearer to each other than half of this merge
SAME_POINT = 1e-3

MOST_TRIANGLES = 5_000_000
_TRIANGLES_IN_CELL = 9  # for each square of wall one cell wide
_SAG = 0.075  # the mean depth of a triangle below the wall, in cells squared over the radius
_SLOPE = 1.5  # a fillet makes the level steeper than a distance
_BATCH = 16_384  # points, few enough to stay in the cache
_FEW_TUBES, _FEW_POINTS = 3, 2048
_DOME = 2.0  # in radii of an end: all of its dome is nearer than this, and two cells


@dataclass(frozen=True, eq=False)
class _End:
    segment: int  # from 1, as the user counts
    key: str
    centre: Array
    normal: Array
    radius: float


def tubes(ends: ArrayLike, radii: ArrayLike) -> Surface:
    """Tubes between (n, 2, 3) ends with (n, 2) radii. Openings go largest first, ties in the order given."""
    ends, radii = np.asarray(ends, dtype=float), np.asarray(radii, dtype=float)
    cell = radii.min() / CELLS_IN_RADIUS
    _check_size(ends, radii, cell)
    free = _free_ends(ends, SAME_POINT * radii.min())
    outward = unit(ends - ends[:, ::-1])
    vertices, wall = _domed(ends, radii, free, cell)

    cuts = [_End(n + 1, ("from", "to")[k], ends[n, k], outward[n, k], radii[n, k]) for n, k in np.argwhere(free)]
    # Twelve digits, so that rounding in a change of unit does not break a tie.
    cuts.sort(key=lambda end: -float(f"{end.radius:.12g}"))
    vertices, wall, loops = _without_domes(vertices, wall, cuts, cell)
    return _capped(vertices, wall, cuts, loops)


def _check_size(ends: Array, radii: Array, cell: float) -> None:
    slant = np.hypot(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1), radii[:, 1] - radii[:, 0])
    area = math.pi * (slant @ radii.sum(axis=1) + 4 * radii.max() ** 2)
    if not area * _TRIANGLES_IN_CELL <= MOST_TRIANGLES * cell**2:
        raise InputError(
            f"the tubes are too long or too wide for their least radius, that of segment "
            f"{radii.min(axis=1).argmin() + 1}: they need over {MOST_TRIANGLES:,} triangles. "
            "Check the units, widen that segment, or give a surface file."
        )


def _free_ends(ends: Array, tolerance: float) -> Array:
    """Which of the (n, 2) ends meet no other. The segments must form one network."""
    joints = KDTree(ends.reshape(-1, 3)).query_pairs(tolerance, output_type="ndarray")
    network = groups(len(ends), joints.T // 2)
    if np.any(apart := network != network[0]):
        raise InputError(
            f"segment {apart.argmax() + 1} of the tubes is not joined to segment 1. Tubes join where their "
            "ends are the same point: to branch from the middle of one, split it there."
        )
    return ~np.isin(np.arange(2 * len(ends)), joints).reshape(-1, 2)


def _domed(ends: Array, radii: Array, free: Array, cell: float) -> tuple[Array, Array]:
    """The closed wall. It runs on past each free end, so that the cut meets no triangle of the dome."""
    along, widening = ends - ends[:, ::-1], radii - radii[:, ::-1]
    # A steep taper must stop short of its apex.
    onward = free * 2 * cell / np.maximum(np.linalg.norm(along, axis=2), -widening)
    ends = ends + onward[..., None] * along
    radii = radii + onward * widening
    level = partial(_level, ends, radii + _SAG * cell**2 / radii, BLEND * CELLS_IN_RADIUS * cell)
    margin = 2 * radii.max()
    bounds = np.array([ends.min(axis=(0, 1)) - margin, ends.max(axis=(0, 1)) + margin])
    return isosurface(level, bounds, cell, _SLOPE)


def _level(ends: Array, radii: Array, blend: float, points: Array) -> Array:
    """The points are halved again and again, and each half drops the tubes that are too far from it to count."""
    if len(ends) <= _FEW_TUBES or len(points) <= _FEW_POINTS:
        batches = np.array_split(points, len(points) // _BATCH + 1)
        return np.concatenate([_union(ends, radii, blend, np.ascontiguousarray(batch.T)) for batch in batches])
    along = points[:, np.ptp(points[:: len(points) // _FEW_POINTS], axis=0).argmax()]
    levels = np.empty(len(points))
    for half in np.array_split(np.argpartition(along, len(points) // 2), 2):
        some = points[half]
        is_near = _may_count(ends, radii, blend, np.array([[x.min() for x in some.T], [x.max() for x in some.T]]))
        levels[half] = _level(ends[is_near], radii[is_near], blend, some)
    return levels


def _may_count(ends: Array, radii: Array, blend: float, box: Array) -> Array:
    """Which tubes may be the nearest to a point of a box, or near enough to the nearest to blend with it."""
    axes = ends[:, 1] - ends[:, 0]
    squares = np.sum(axes**2, axis=1)
    away = box.mean(axis=0) - ends[:, 0]
    fractions = np.clip(np.sum(axes * away, axis=1) / squares, 0, 1)
    reach = np.linalg.norm(away - fractions[:, None] * axes, axis=1)
    size = np.linalg.norm(box[1] - box[0]) / 2
    slant = np.sqrt(1 + (radii[:, 1] - radii[:, 0]) ** 2 / squares)
    least, most = (reach - size - radii.max(axis=1)) / slant, (reach + size - radii.min(axis=1)) / slant
    return least <= most.min() + 3 * blend


def _union(ends: Array, radii: Array, blend: float, points: Array) -> Array:
    """A smooth minimum of the distances from (3, n) points to the tubes.

    The blend narrows to nothing where two walls face the same way. So a crease gets a fillet, but a tube
    does not swell where it runs on into the next.
    """
    level, facing = _distance(ends[0], radii[0], points)
    for segment in zip(ends[1:], radii[1:], strict=True):
        distance, normal = _distance(*segment, points)
        width = blend * np.sum((normal - facing) ** 2, axis=0) / 4 + 1e-12 * blend
        fraction = np.clip(0.5 + 0.5 * (level - distance) / width, 0, 1)
        level += fraction * (distance - level) - width * fraction * (1 - fraction)
        facing += fraction * (normal - facing)
    return level


def _distance(ends: Array, radii: Array, points: Array) -> tuple[Array, Array]:
    """About the distance to a cone with a ball at each end, and the direction away from its axis."""
    axis, widening = ends[1] - ends[0], radii[1] - radii[0]
    away = points - ends[0][:, None]
    fraction = np.clip(np.einsum("i,in->n", axis / (axis @ axis), away), 0, 1)
    away -= axis[:, None] * fraction
    reach = np.sqrt(np.einsum("in,in->n", away, away))
    distance = (reach - radii[0] - widening * fraction) / math.sqrt(1 + widening**2 / (axis @ axis))
    return distance, away / (reach + 1e-12 * radii[0])


def _without_domes(vertices: Array, wall: Array, ends: list[_End], cell: float) -> tuple[Array, Array, list[Array]]:
    """Cut each end on the part of the wall around it, so that the time does not grow with the whole."""
    tree = KDTree(vertices[wall[:, 0]], balanced_tree=False, compact_nodes=False)
    is_kept = np.ones(len(wall), bool)
    rims, stumps, loops = [], [], []
    count = len(vertices)
    for end in ends:
        near = np.sort(np.array(tree.query_ball_point(end.centre, _DOME * end.radius + 4 * cell), int))
        near = near[is_kept[near]]
        used, local = np.unique(wall[near], return_inverse=True)
        moved, is_whole, stump, loop = _cut(vertices[used], local.reshape(-1, 3), end, cell)
        numbers = np.append(used, count + np.arange(len(moved) - len(used)))
        vertices[used] = moved[: len(used)]
        is_kept[near] = is_whole
        rims.append(moved[len(used) :])
        stumps.append(numbers[stump])
        loops.append(numbers[loop])
        count += len(rims[-1])
    return np.vstack([vertices, *rims]), np.vstack([wall[is_kept], *stumps]), loops


def _cut(vertices: Array, wall: Array, end: _End, cell: float) -> tuple[Array, Array, Array, Array]:
    """Take off the dome beyond an end. Return the vertices, which triangles stay whole, the stumps, and the rim."""
    height = (vertices - end.centre) @ end.normal
    dome = _dome(vertices, wall, height > 0, end)
    count = dome[wall].sum(axis=1, dtype=np.int8)
    crossed = wall[count % 3 > 0]
    # A vertex on the plane would leave triangles with no area, so it steps back a hair.
    close = np.unique(crossed[np.abs(height[crossed]) < 1e-4 * cell])
    vertices = vertices.copy()
    step = np.where(dome[close], 1e-4, -1e-4) * cell
    vertices[close] += np.outer(step - height[close], end.normal)
    height[close] = step

    edges, stumps, rim_edges = _split(crossed, dome, len(vertices))
    a, b = vertices[edges.T]
    below, above = height[edges.T]
    rim = a + (below / (below - above))[:, None] * (b - a)
    is_apart = np.all(np.linalg.norm(vertices[dome] - end.centre, axis=1) < _DOME * end.radius + 2 * cell)
    loops = loops_of(rim_edges) if is_apart else []
    if len(loops) != 1 or np.abs(np.linalg.norm(rim - end.centre, axis=1) / end.radius - 1).max() > 0.02:
        raise InputError(
            f"the `{end.key}` end of segment {end.segment} of the tubes is in or against another tube, so it "
            "cannot be an opening. Lengthen the segment, or join that end to the end of another."
        )
    vertices = np.vstack([vertices, rim])
    loop = loops[0]
    anticlockwise = vector_area(vertices[loop]) @ end.normal > 0
    return vertices, count == 0, stumps, loop if anticlockwise else loop[::-1]


def _dome(vertices: Array, wall: Array, beyond: Array, end: _End) -> Array:
    """Which vertices are in the piece of wall beyond the plane that comes nearest to the end."""
    near = wall[beyond[wall].any(axis=1)]
    sides = np.array([near.ravel(), np.roll(near, 1, axis=1).ravel()])
    pieces = groups(len(vertices), sides[:, beyond[sides].all(axis=0)])
    candidates = near[beyond[near]]
    if not len(candidates):
        return np.zeros_like(beyond)
    return pieces == pieces[candidates[np.linalg.norm(vertices[candidates] - end.centre, axis=1).argmin()]]


def _split(crossed: Array, lost: Array, first: int) -> tuple[Array, Array, Array]:
    """Cut triangles that lose one or two corners, with new vertices numbered from `first`.

    Returns the edge that each new vertex is on, the triangles that are left, and the edges of the rim.
    """
    tip_is_kept = lost[crossed].sum(axis=1) == 2
    tip = np.argmax(lost[crossed] != tip_is_kept[:, None], axis=1)
    a, b, c = np.take_along_axis(crossed, (tip[:, None] + np.arange(3)) % 3, axis=1).T
    edges, index = np.unique(np.sort(np.column_stack([a, b, a, c]).reshape(-1, 2)), axis=0, return_inverse=True)
    rim_edges = first + index.reshape(-1, 2)
    ab, ac = rim_edges.T
    tips = np.column_stack([a, ab, ac])[tip_is_kept]
    quads = np.column_stack([ab, b, c, ab, c, ac])[~tip_is_kept]
    return edges, np.vstack([tips, quads.reshape(-1, 3)]), rim_edges


def _capped(vertices: Array, wall: Array, ends: list[_End], loops: list[Array]) -> Surface:
    rims = [vertices[loop] for loop in loops]
    openings = tuple(
        Opening(number, centroid(rim), end.normal, float(vector_area(rim) @ end.normal), rim)
        for number, (end, rim) in enumerate(zip(ends, rims, strict=True), start=WALL + 1)
    )
    vertices, triangles, patches = fill(vertices, wall, edges_of(wall), loops)
    used = np.bincount(triangles.ravel(), minlength=len(vertices)) > 0
    return Surface(vertices[used], (np.cumsum(used) - 1)[triangles], patches, openings)
