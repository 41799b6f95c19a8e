"""The shapes that a case can name, each as a watertight surface that faces outward."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from muphys.arrays import Array
from muphys.geometry.mesh.surface import WALL, Opening, Surface

SEGMENTS = 256
FACES = ("-x", "+x", "-y", "+y", "-z", "+z")
SHARED_TRIANGLES = 4 * SEGMENTS**2  # by all the spheres of a case, unless they need more
MOST_GAP = 0.02  # in spacings, between a sphere and its facets


def _widening(segments: int) -> float:
    """A regular polygon with its corners this far out has the area of the unit circle."""
    step = 2 * math.pi / segments
    return math.sqrt(step / math.sin(step))


def sphere_segments(radius: float, spheres: int) -> int:
    """Return the facets round one of so many spheres. Its radius is in spacings, and they stray from it by R θ² / 8."""
    needed = 2 * math.pi * math.sqrt(radius / (8 * MOST_GAP))
    return min(4 * math.ceil(max(math.sqrt(SHARED_TRIANGLES / spheres), needed, 16) / 4), SEGMENTS)


def box(low: ArrayLike, high: ArrayLike, open: Sequence[str] = ()) -> Surface:
    """A box. The faces in `open`, such as "+z", are openings: largest first, ties in the order given."""
    low, high = np.minimum(low, high).astype(float), np.maximum(low, high).astype(float)
    vertices = np.where(np.arange(8)[:, None] >> np.arange(3) & 1, high, low)
    quads = np.array([_box_face(face) for face in FACES])
    size = high - low
    area = {face: float(np.prod(np.delete(size, "xyz".index(face[1])))) for face in FACES}

    patches = np.full(len(FACES), WALL)
    openings = []
    # Twelve digits, so that rounding in `high - low` does not break a tie.
    ranked = sorted(dict.fromkeys(open), key=lambda face: -float(f"{area[face]:.12g}"))
    for number, face in enumerate(ranked, start=1):
        patches[FACES.index(face)] = number
        rim = vertices[_box_face(face)]
        normal = np.zeros(3)
        normal["xyz".index(face[1])] = 1.0 if face[0] == "+" else -1.0
        openings.append(Opening(number, (rim[0] + rim[2]) / 2, normal, area[face], rim))
    triangles = quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return Surface(vertices, triangles, np.repeat(patches, 2), tuple(openings))


def cylinder(start: ArrayLike, end: ArrayLike, radius: float) -> Surface:
    """A pipe with opening 1 at `start` and opening 2 at `end`."""
    origin = np.asarray(start, dtype=float)
    axis = np.asarray(end, dtype=float) - origin
    length = float(np.linalg.norm(axis))
    upright = revolved([[0.0, radius], [length, radius]])
    return upright.placed(rotation=_turn_z_to(axis / length), move=origin)


def sphere(centre: ArrayLike, radius: float, segments: int = SEGMENTS) -> Surface:
    polar = np.linspace(0, math.pi, segments // 2 + 1)
    profile = radius * _widening(segments) * np.column_stack([-np.cos(polar), np.sin(polar)])
    profile[[0, -1], 1] = 0.0
    return revolved(profile, segments).placed(move=np.asarray(centre, dtype=float))


def revolved(profile: ArrayLike, segments: int = SEGMENTS) -> Surface:
    """Rows of [z, r] turned about the z axis. Each end with r > 0 is an opening, the first end first."""
    rows = np.asarray(profile, dtype=float)
    first_open, last_open = bool(rows[0, 1] > 0), bool(rows[-1, 1] > 0)
    # Running the profile on to the axis makes the caps bands like any other.
    z, r = np.vstack([[rows[0, 0], 0.0], rows, [rows[-1, 0], 0.0]]).T
    bands = np.full(len(z) - 1, WALL)
    if first_open:
        bands[0] = 1
    if last_open:
        bands[-1] = 2 if first_open else 1
    way = 1 if np.sum(np.diff(z) * (r[:-1] ** 2 + r[:-1] * r[1:] + r[1:] ** 2)) > 0 else -1

    angle = way * (2 * math.pi / segments) * np.arange(segments)
    x, y = np.outer(_widening(segments) * r, np.cos(angle)), np.outer(_widening(segments) * r, np.sin(angle))
    rings = np.stack([x, y, np.broadcast_to(z[:, None], x.shape)], axis=-1)
    vertices, triangles, patches = _loft(rings, bands)

    ends = [(1, -way, bands[0]), (-2, way, bands[-1])]
    openings = tuple(
        Opening(
            number=int(number),
            centre=np.array([0.0, 0.0, z[row]]),
            normal=np.array([0.0, 0.0, outward]),
            area=float(math.pi * r[row] ** 2),
            rim=rings[row, :: outward * way],
        )
        for row, outward, number in ends
        if number != WALL
    )
    return Surface(vertices, triangles, patches, openings)


def _box_face(face: str) -> list[int]:
    """The face's corners, anticlockwise from outside. Bit k of a corner is set on the high side of axis k."""
    axis = "xyz".index(face[1])
    u, v = 1 << (axis + 1) % 3, 1 << (axis + 2) % 3
    return [corner + (1 << axis) for corner in (0, u, u + v, v)] if face[0] == "+" else [0, v, u + v, u]


def _loft(rings: Array, bands: Array) -> tuple[Array, Array, Array]:
    """Join successive rings by triangles. A ring on the axis shrinks to one vertex."""
    points = rings.reshape(-1, 3) + 0.0
    order = np.lexsort(points.T[::-1])  # the order of np.unique(axis=0), which is far slower
    points = points[order]
    differs = np.any(points[1:] != points[:-1], axis=1)
    is_new = np.append(True, differs)
    vertices, index = points[is_new], np.empty_like(order)
    index[order] = np.cumsum(is_new) - 1
    here = index.reshape(rings.shape[:2])
    onward = np.roll(here, -1, axis=1)
    triangles = np.stack([here[:-1], onward[:-1], onward[1:], here[:-1], onward[1:], here[1:]], axis=-1)
    triangles = triangles.reshape(-1, 3)
    proper = np.all(triangles != np.roll(triangles, 1, axis=1), axis=1)
    return vertices, triangles[proper], np.repeat(bands, 2 * rings.shape[1])[proper]


def _turn_z_to(axis: Array) -> Array:
    """A rotation matrix whose last column is the unit vector `axis`."""
    across = np.eye(3)[np.argmin(np.abs(axis))]
    across = across - (across @ axis) * axis
    across /= np.linalg.norm(across)
    return np.column_stack([across, np.cross(axis, across), axis])
