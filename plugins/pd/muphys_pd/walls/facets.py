"""Cutting the domain's surface into triangles so small that a pair sum can find them."""

import math
from typing import NamedTuple

import numpy as np

from muphys.kit import WALL, Array, Domain, Field, Surface
from muphys_pd.fields import CORNER_WEIGHTS, CORNERS, NORMAL, RADIUS
from muphys_pd.fluid import Vessel
from muphys_pd.walls.coarsening import coarsened, normals

ON_FACE = 1e-6  # of the domain's size


class Facets(NamedTuple):
    centres: Array
    corners: Array  # (n, 3, 3), from the centre
    weights: Array  # (n, 3): the angle at each corner, over that of the whole wall around it

    @property
    def fields(self) -> dict[Field, Array]:
        radii = np.linalg.norm(self.corners, axis=2).max(axis=1)
        return {CORNERS: self.corners, CORNER_WEIGHTS: self.weights, NORMAL: normals(self.corners)[0], RADIUS: radii}


def on_periodic_faces(points: Array, domain: Domain) -> Array:
    """Tell, for each point, side and axis, whether the point lies in a face across which the domain repeats."""
    bounds = domain.surface.bounds
    return domain.periodic & (np.abs(points[..., None, :] - bounds) < ON_FACE * np.ptp(bounds, axis=0).max())


def _bounding(surface: Surface, domain: Domain) -> Array:
    """Tell which triangles are a wall or a cap, and not a periodic face."""
    return ~np.any(np.all(on_periodic_faces(surface.corners, domain), axis=1), axis=(1, 2))


def wall_triangles(surface: Surface, domain: Domain) -> Array:
    return surface.corners[_bounding(surface, domain)]


def wall_area(domain: Domain) -> float:
    """That of the domain's walls and caps. Every rank must call this."""

    def area() -> float:
        corners = wall_triangles(domain.surface, domain)
        return np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1).sum() / 2

    return domain.once(area)


def _angles(corners: Array) -> Array:
    before, after = np.roll(corners, 1, axis=1) - corners, np.roll(corners, -1, axis=1) - corners
    return np.arctan2(np.linalg.norm(np.cross(before, after), axis=2), np.sum(before * after, axis=2))


def _total_angles(corners: Array) -> Array:
    """Return the angle of the whole wall around each corner."""
    points = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)[1].reshape(-1, 3)
    return np.bincount(points.ravel(), _angles(corners).ravel())[points]


def _counted(counts: Array) -> tuple[Array, Array]:
    """Return each owner as often as its count, and 0, 1, 2 and so on for each."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def _pieces(sides: Array, size: float) -> tuple[Array, Array]:
    """Cut triangles into rows parallel to their first side, the rows into panes, and the panes in two.

    Return each piece's triangle, and the weights of that triangle's corners in each of its own.
    """
    rows = np.ceil(sides.max(axis=1) / size).astype(int)
    triangle, row = _counted(rows)
    panes = np.maximum(np.ceil(sides[triangle, 0] * (row + 1) / rows[triangle] / size), 1).astype(int)
    strip, pane = _counted(panes)
    triangle, row = triangle[strip], row[strip]

    def weights(down: int, across: int) -> Array:
        depth, side = (row + down) / rows[triangle], (pane + across) / panes[strip]
        return np.stack([1 - depth, depth * (1 - side), depth * side], axis=1)

    lower = np.stack([weights(0, 0), weights(1, 0), weights(1, 1)], axis=1)
    upper = np.stack([weights(0, 0), weights(1, 1), weights(0, 1)], axis=1)[row > 0]
    return np.concatenate([triangle, triangle[row > 0]]), np.concatenate([lower, upper])


def _cut(corners: Array, total_angles: Array, size: float) -> Facets:
    sides = np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1), axis=2)  # opposite each corner
    solid = sides.min(axis=1) > 0
    corners, sides, total_angles = corners[solid], sides[solid], total_angles[solid]
    order = np.arange(len(sides))[:, None], (sides.argmin(axis=1)[:, None] + np.arange(3)) % 3
    corners, sides, total_angles = corners[order], sides[order], total_angles[order]
    triangle, weights = _pieces(sides, size)
    pieces = sum(weights[:, :, n, None] * corners[triangle, None, n] for n in range(3))
    inherited = np.take_along_axis(total_angles[triangle], weights.argmax(axis=2), axis=1)
    total_angles = np.where(weights.max(axis=2) == 1, np.maximum(inherited, 1e-300), 2 * math.pi)
    centres = np.mean(pieces, axis=1)
    return Facets(centres, pieces - centres[:, None], _angles(np.asarray(pieces)) / total_angles)


def cut_facets(vessel: Vessel, size: float, tolerance: float) -> Facets:
    """Facets are about `size` long, or less where the wall must be followed to within `tolerance`."""
    domain, whole = vessel.domain, vessel.domain.surface
    capped = np.isin(np.arange(len(whole.vertices)), whole.triangles[whole.patches != WALL]) & vessel.is_open
    marks = np.column_stack([on_periodic_faces(whole.vertices, domain).reshape(-1, 6), capped])
    surface = coarsened(whole, size * 0.6, tolerance, marks)
    corners, patches = (column[_bounding(surface, domain)] for column in (surface.corners, surface.patches))
    # Half of the angle around a point in a periodic face is beyond that face.
    total_angles = _total_angles(corners) * 2.0 ** on_periodic_faces(corners, domain).sum(axis=(2, 3))
    closed = (patches == WALL) | (not vessel.is_open)
    parts = [_cut(corners[closed], total_angles[closed], size)]
    for solid in vessel.solids:
        corners = coarsened(solid, size * 0.6, tolerance, np.zeros((len(solid.vertices), 0), bool)).corners
        facets = _cut(corners, _total_angles(corners), size)
        within = (facets.centres > whole.bounds[0] - size) & (facets.centres < whole.bounds[1] + size)
        parts.append(Facets(*(column[np.all(within | domain.periodic, axis=1)] for column in facets)))
    return Facets(*map(np.concatenate, zip(*parts, strict=True)))
