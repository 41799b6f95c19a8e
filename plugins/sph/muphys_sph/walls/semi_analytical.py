"""Semi-analytical walls (Ferrand and others 2013): integrals over the surface take the place of wall particles.

The walls' sets then hold flat segments of the surface's own triangles, about half a spacing wide. A particle's sums
cover only the part gamma of its kernel that is in no solid, and are divided by that. Gamma is itself an integral over
the surface, so unlike the source's it needs no equation in time, and cannot drift.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import Array, Extent, Field, Pair, Parameters, Particles, Skin, Vector, dot, maximum, minimum, sqrt
from muphys_sph.equations.kernels import Kernel, q_of, weight
from muphys_sph.fields import BODY, MOVING_WALLS, NORMAL, PRESSURE, WALLS
from muphys_sph.protocols import Constants, Separation, WallParticle
from muphys_sph.scene.scene import Scene
from muphys_sph.walls.plates import LAYER, SIDE, Layout, Plates

AREA = Field("area", "m^2")
SPH_ACCELERATION = Field("sph_acceleration", "m/s^2", (3,), formerly="borne")
NEAREST = 0.25  # spacings: closer than this, a segment is no longer like a point
LEAST_GAMMA = 0.2  # a particle at rest in the corner of a box has 0.37


def narrowing(kernel: Kernel, smoothing: float, dimensions: int) -> float:
    """Return the segments' smoothing length over the liquid's.

    A sum over cells is an integral of a kernel whose variance is less by that of a cell. With the same kernel the two
    would not balance, and still water would ring.
    """
    return round(math.sqrt(1 - dimensions / (12 * kernel.moment(2, dimensions) * smoothing**2)), 6)


class _Separation(NamedTuple):
    distance: float
    scale: float


def _narrowed(distance: float, scale: float, p: Constants) -> Separation:
    return _Separation(distance=minimum(distance, p.cutoff * p.narrowing * scale), scale=p.narrowing * scale)


def as_a_particle(segment: WallParticle, pair: Pair, p: Constants) -> tuple[Vector, float]:
    """Return the r and the F with which a term between particles gives a segment's, for each unit of area.

    F r = −W n, as in the boundary integral of Ferrand and others (2013). The length of r is the distance over which
    the velocity falls to the wall's own.
    """
    height = maximum(abs(pair.r @ segment.normal), NEAREST * p.spacing * pair.scale)
    return height * segment.normal, -weight(_narrowed(pair.distance, pair.scale, p), p) / height


def solid_fraction(segment: WallParticle, r: Vector, scale: float, p: Constants) -> float:
    """A segment's part of 1 − γ: A (r·n) / (Ω |r|^d) M(|r| / h).

    That is its fraction of the full solid angle Ω, times the kernel's mass M beyond it.
    """
    distance = sqrt(maximum(r @ r, (NEAREST * p.spacing * scale) ** 2))
    q = q_of(_narrowed(distance, scale, p), p)
    beyond: float = 0
    for coefficient in p.kernel.tail(p.dimensions):
        beyond = beyond * q + coefficient
    return segment.area * dot(r, segment.normal) * beyond / (2 * math.pi * (p.dimensions - 1) * distance**p.dimensions)


def _sides(segments: Skin, scene: Scene, plates: Layout) -> Array:
    """A segment on a plate, or beside one, lies on one side of it, as a liquid particle does."""
    faces = scene.skin.select(plates.faces)
    lift = scene.domain.spacing / 4 / 2**scene.zones.most
    gaps, nearest = KDTree(faces.centres + lift * faces.normals).query(segments.centres + lift * segments.normals)
    return (plates.strengths[plates.faces[nearest]] * (gaps < scene.cutoff))[:, None] * faces.normals[nearest]


def lining_set(
    name: str, scene: Scene, plates: Plates, extent: Extent, p: Parameters, *, moving: bool, fine: bool
) -> tuple[Particles, Array]:
    """Return the flat elements that line the fixed bodies, or the moving ones, and the centres of this rank's."""

    def lining() -> list[Array]:
        numbers = np.flatnonzero(scene.moves == moving)
        skins = [scene.lining(number, fine=fine) for number in numbers.tolist()]
        skin = Skin(*map(np.concatenate, zip(*skins, strict=True)))
        bodies = np.repeat(numbers, [len(each.areas) for each in skins])
        sides = [_sides(skin, scene, plates.layout)] if p.plates and not moving else []
        return [skin.centres, bodies, skin.normals, skin.areas, *sides]

    centres, bodies, normals, areas, *sides = scene.domain.scatter(lining)
    elements = Particles(name, extent, centres, scene.domain.share(len(centres))[0])
    elements.declare(BODY, bodies)
    elements.declare(NORMAL, normals)
    elements.declare(AREA, areas)
    if p.plates:
        elements.declare(SIDE, 0 if moving else sides[0])
    return elements, centres


def segment_set(
    scene: Scene, plates: Plates, extent: Extent, p: Parameters, *, moving: bool
) -> tuple[Particles, Array]:
    name = MOVING_WALLS if moving else WALLS
    segments, centres = lining_set(name, scene, plates, extent, p, moving=moving, fine=True)
    segments.declare(PRESSURE, 0)
    if p.plates:
        segments.declare(LAYER, 0)
    return segments, centres
