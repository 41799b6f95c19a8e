"""The thin parts of a closed surface, and the narrow gaps in it, found by stereology.

Parallel lines cross the surface in proportion to its area. They follow no axis, so that no regular row of wires can lie
between them. A chord of length L that meets the surface at an angle θ to its normal, and ends on the normal n', belongs
to a body of the thickness 2 L cos θ / (1 - n·n'). That is exact for a plate and for a round wire.
"""

import math
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.geometry.mesh.edges import unit
from muphys.geometry.mesh.surface import WALL, Surface
from muphys.geometry.queries.crossings import crossings

SAMPLES = 20_000  # about as many crossings are made
FEWEST_SAMPLES = 300
OPPOSED = -0.5  # n·n', above which a chord only cuts a corner
TURN = np.linalg.qr(np.sqrt([[2, 3, 5], [19, 7, 11], [13, 23, 17]]))[0]  # to axes that nothing is drawn along


class Thicknesses(NamedTuple):
    """At points that are spread evenly over a wall. A value is infinite where no other wall lies opposite."""

    places: Array
    inside: Array  # the thickness of what the surface encloses
    outside: Array  # that of the space between it and its own next part


def _along(surface: Surface, box: Array, pitch: float, axis: int) -> Thicknesses:
    reach = np.linalg.norm(box[1] - box[0]) / 2
    turn = np.roll(TURN, axis, axis=0)
    vertices = ((surface.vertices - box.mean(axis=0)) @ turn.T + reach) / pitch
    lines = math.ceil(2 * reach / pitch)
    nodes, fraction, triangle = crossings(vertices, surface.triangles, np.array([1, 0, 0]), None, (lines, lines))
    points = nodes + np.outer(fraction, [1, 0, 0])
    order = np.lexsort(points.T)
    points = points[order]
    triangle = triangle[order]
    normals = unit(surface.area_vectors[triangle] @ turn.T)
    is_wall = surface.patches[triangle] <= WALL

    # Each chord joins two crossings in succession.
    opposition = np.sum(normals[1:] * normals[:-1], axis=1)
    is_chord = np.all(points[1:, 1:] == points[:-1, 1:], axis=1) & (opposition < OPPOSED) & is_wall[1:] & is_wall[:-1]
    lengths = np.where(is_chord, 2 * pitch * np.diff(points[:, 0]) / (1 - np.minimum(opposition, OPPOSED)), np.inf)
    ahead = np.append(lengths, np.inf)[: len(points)]
    behind = np.append(np.inf, lengths)[: len(points)]

    facing = normals[:, 0]
    places = (points * pitch - reach) @ turn + box.mean(axis=0)
    keep = is_wall & (np.abs(facing) > 0.5) & np.all((places >= box[0]) & (places <= box[1]), axis=1)
    inside, outside = np.where(facing < 0, [ahead, behind], [behind, ahead])[:, keep] * np.abs(facing[keep])
    return Thicknesses(places[keep], inside, outside)


def thicknesses(surface: Surface, bounds: Array, *, share: float = 1.0) -> Thicknesses:
    """Sample the part of a surface that lies within some bounds. One of many gets only a `share` of the samples."""
    box = np.array([np.maximum(surface.bounds[0], bounds[0]), np.minimum(surface.bounds[1], bounds[1])])
    margin = 1e-6 * np.linalg.norm(np.ptp(bounds, axis=0))
    box += [[-margin], [margin]]
    corners = np.clip(surface.corners, *box)
    area = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1).sum() / 2
    pitch = max(math.sqrt(1.5 * area / max(share * SAMPLES, FEWEST_SAMPLES)), 1e-4 * np.linalg.norm(box[1] - box[0]))
    parts = [_along(surface, box, pitch, axis) for axis in range(3)]
    return Thicknesses(*(np.concatenate(column) for column in zip(*parts, strict=True)))
