"""Plates: parts of a body so thin that the liquid on one side would feel that on the other.

Each face of a plate gets layers of wall particles of its own, which overlap the liquid beyond. A
particle that lies over a face sees those layers, and neither the plate's true particles nor the liquid
that lies over the opposite face. Towards a free edge this fades out, since a sudden switch would pump
the liquid. Either way the space around a particle is filled exactly once. A case with no plate pays nothing.
"""

import math
from functools import cached_property
from typing import NamedTuple, Unpack

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import (
    Array,
    Field,
    Pair,
    PairSum,
    Parameters,
    Particles,
    Skin,
    Vector,
    dot,
    maximum,
    minimum,
    show,
    sqrt,
    where,
)
from muphys_sph.equations.terms import extrapolated_pressure
from muphys_sph.protocols import Constants, Disc, Element, Particle, Timing, WallParticle
from muphys_sph.scene.scene import Scene

# A face's strength runs from 0 at a free edge to 1, and its `facing` is its normal times that.
FACING = Field("facing", shape=(3,))  # of a face, and of its layers; zero for other wall particles
SIDE = Field("side", shape=(3,))  # of a liquid particle: the facing of what it lies over, or zero
LAYER = Field("layer")  # 1 for a particle of a face's layers; minus the strength for a plate's true particles
FADE = 6.0  # spacings: the width of the fading
FOOT = 1.3  # spacings: the radius of the patch that a particle lies over
PARALLEL = 0.95  # the cosine within which two faces make a plate


class Layout(NamedTuple):
    faces: Array  # which elements of the scene's skin they are
    strengths: Array  # of every element of the skin
    centres: Array  # of the layers' particles
    elements: Array  # the element that each of those lies behind


def _is_thin(skin: Skin, scene: Scene, most: float) -> Array:
    """`most` is a thickness, in spacings."""
    spacings = scene.zones.spacings(skin.centres)[:, None]
    behind = skin.centres - (most + 1 / 4) * spacings * skin.normals
    backed = [scene.is_body(n, behind[scene.skin_bodies == n]) for n in range(len(scene.bodies))]
    doubtful = np.flatnonzero(~np.concatenate(backed))
    if scene.is_delta_plus:  # nor is the toe of a beach a plate, since it lies on the floor
        doubtful = doubtful[~scene.is_solid(behind[doubtful]) & scene.is_exposed[doubtful]]
    thin = np.zeros(len(behind), bool)
    if len(doubtful):
        centres = skin.centres[doubtful]
        normals = skin.normals[doubtful]
        tree = KDTree(skin.centres)
        for depth in np.arange(0, most + 1 / 2, 1 / 2):
            others = np.minimum(tree.query(centres - depth * spacings[doubtful] * normals, 6)[1], len(thin) - 1)
            offsets = (centres[:, None] - skin.centres[others]) / spacings[doubtful, None]
            thickness = np.sum(offsets * normals[:, None], axis=2)
            opposite = np.sum(skin.normals[others] * normals[:, None], axis=2) < -PARALLEL
            beneath = np.sum(offsets**2, axis=2) - thickness**2 < 1
            thin[doubtful] |= np.any(opposite & beneath & (thickness > -1e-3) & (thickness < most), axis=1)
    return thin


def _strengths(faces: Skin, scene: Scene) -> Array:
    """Look a spacing around each element, in its plane, for places where the liquid can pass."""
    spacings = scene.zones.spacings(faces.centres)
    flat = scene.domain.flat
    along = np.cross(
        faces.normals, np.eye(3)[np.full(len(faces.areas), 1) if flat else np.abs(faces.normals).argmin(axis=1)]
    )
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    turns = np.linspace(0, 2 * np.pi, 2 if flat else 8, endpoint=False)[:, None, None]
    offsets = np.cos(turns) * along + np.sin(turns) * np.cross(faces.normals, along)
    around = (faces.centres + spacings[:, None] * (1.1 * offsets + 0.05 * faces.normals)).reshape(-1, 3)
    free = around[
        (KDTree(faces.centres).query(around)[0] > 0.85 * np.tile(spacings, len(turns))) & ~scene.is_solid(around)
    ]
    x = np.clip((KDTree(free).query(faces.centres)[0] / spacings - 1.1) / FADE, 0, 1)
    return x * x * (3 - 2 * x)


def _warn_of_thin_movers(scene: Scene, thin: Array) -> None:
    for number in np.flatnonzero(scene.moves).tolist():
        if np.mean(thin[scene.skin_bodies == number]) > 0.3:
            scene.domain.warn(
                f'The solid "{list(scene.bodies)[number]}" moves, and is thinner than '
                f"{show(scene.cutoff - scene.domain.spacing, 'm')}, so the liquid will feel through it. "
                "Make it thicker, or use a finer spacing."
            )


def _layout_of(scene: Scene) -> Layout:
    skin = scene.skin
    spacing = scene.domain.spacing
    most = max(scene.cutoff / spacing - 1, 1) * (1 - 1e-3)  # two first layers are a spacing farther apart
    if scene.moves.any():
        _warn_of_thin_movers(scene, _is_thin(skin, scene, most))
    if scene.is_delta_plus:  # nor may one wall particle take its pressure from both sides
        most = max(2 * most - 1 / 2, most)
    faces = np.flatnonzero(_is_thin(skin, scene, most) & ~scene.moves[scene.skin_bodies])
    strengths = np.zeros(len(skin.areas))
    strengths[faces] = _strengths(skin.select(faces), scene)
    if not strengths.any():  # a rod or a sliver is all edge
        faces = faces[:0]
    depths = np.arange(math.ceil(scene.cutoff / spacing - 0.02)) + 0.5
    elements = np.repeat(faces, len(depths))
    depths = np.outer(scene.zones.spacings(skin.centres[faces]), depths).ravel()
    centres = skin.centres[elements] - depths[:, None] * skin.normals[elements]
    taken = np.zeros(len(centres), bool)  # by another body, which has its own particles there
    for number in np.flatnonzero(~scene.moves).tolist():
        taken |= scene.is_body(number, centres) & (scene.skin_bodies[elements] != number)
    return Layout(faces, strengths, centres[~taken], elements[~taken])


class Plates:
    """Every rank knows whether any exist. Their layout, like the skin, is the root rank's alone."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self.exist = scene.domain.once(lambda: len(self.layout.faces) > 0)

    @cached_property
    def layout(self) -> Layout:
        return _layout_of(self._scene)


def _over_a_face(i: Particle, j: Disc, pair: Pair, p: Constants) -> tuple[float, float, Vector]:
    """Return the weight w of a face's disc beneath a particle, w times its strength, and w times its normal."""
    height = pair.r @ j.normal
    within = maximum(1 - (pair.square - height**2) * (1 / (FOOT * p.spacing * pair.scale) ** 2), 0)
    w = where(height > 0, (within * (1 - pair.distance * (1 / (p.cutoff * pair.scale)))) ** 2, 0)
    return w, w * (dot(j.facing, j.normal)), w * j.normal


def _direction(i: Particle, weights: float, strength: float, normal: Vector, p: Constants) -> Vector:
    """A particle's side: the unit mean normal of the discs beneath it, times their mean strength."""
    return normal * (1 / sqrt(normal @ normal + 1e-30)) * (strength / maximum(weights, 1e-15))


def side_stage(fluid: Particles, faces: Particles, p: Parameters, **when: Unpack[Timing]) -> PairSum:
    return PairSum(
        "find each particle's side", _over_a_face, fluid, {faces: p.cutoff}, [SIDE], _direction, parameters=p, **when
    )


def _cover(alignment: float) -> float:
    """How fully a face hides what is behind it. In a corner a particle's side is 45° from each face."""
    return minimum(maximum(1.5 * alignment, 0), 1)


def opacity(side: Vector) -> float:
    """How fully the plate at this side hides what is behind it."""
    return _cover(dot(side, side))


def is_across(i: Particle, j: Element, r: Vector) -> float:
    """Tell whether the two lie over opposite faces of a plate, however weak those are."""
    return (dot(i.side - j.side, r) > 0) & (dot(i.side, j.side) < 0)


def _in_sight(i: Particle, j: Particle | WallParticle, r: Vector) -> float:
    """The visibility of j from i: 0 if they lie over opposite faces of a plate, and 1 if nothing is between them."""
    return 1 - where((i.side - j.side) @ r > 0, _cover(-dot(i.side, j.side)), 0)


def liquid_volume(i: Particle, j: Particle, pair: Pair, p: Constants) -> float:
    """The volume of liquid particle j, less what a plate hides from i."""
    return j.volume * _in_sight(i, j, pair.r) if p.plates else j.volume


def wall_pressure(i: Particle, j: WallParticle, pair: Pair, p: Constants) -> float:
    """By a plate, a wall mirrors the particle's own pressure, since its mean would mix the two sides."""
    if not p.plates:
        return j.pressure
    mirrored = where(j.layer > 0, 1, _cover(sqrt(i.side @ i.side)))
    own = extrapolated_pressure(i, -pair.r, p)
    return j.pressure + mirrored * ((own if p.delta_plus else maximum(own, 0)) - j.pressure)


def unless_hidden(value: float, liquid: Particle, wall: WallParticle, r: Vector, p: Constants) -> float:
    """Scale a value by how well a liquid particle and a part of a wall see each other. r points at the liquid."""
    if not p.plates:
        return value
    if p.segments:
        return value * _in_sight(liquid, wall, r)
    true_particle = 1 - _cover(-wall.layer * sqrt(liquid.side @ liquid.side))
    return value * where(wall.layer > 0, _cover(dot(liquid.side, wall.facing)), true_particle)
