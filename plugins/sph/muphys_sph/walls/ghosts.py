"""Wall particles as ghosts of the liquid, for the δ⁺ scheme: they continue its pressure and velocity into the solid."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import Array, Field, Pair, PairSum, Parameters, Particles, Skin, Vector, cross, dot, maximum
from muphys_sph.equations import terms
from muphys_sph.equations.kernels import weight
from muphys_sph.fields import MOVING_WALLS, PRESSURE, VELOCITY
from muphys_sph.protocols import Constants, Particle, Sums, WallParticle
from muphys_sph.walls.plates import unless_hidden
from muphys_sph.walls.pressure import DRY

DEPTH = Field("depth", "m")
NEAREST = 4  # elements of the skin, among which a wall particle finds its normal
BLEND = 0.5  # spacings: an element that is this much farther than the nearest counts little
GAS_WEIGHT = 0.01
LEAST_HEIGHT = 0.35  # spacings: the liquid is taken to be at least this far from the wall


def normals_and_depths(points: Array, skin: Skin, tree: KDTree, spacings: Array) -> tuple[Array, Array]:
    """Return the normal of the skin over each point, and the depth below it. In a corner both faces count."""
    if not len(points):
        return np.zeros((0, 3)), np.zeros(0)
    distances, nearest = tree.query(points, range(1, min(NEAREST, len(skin.areas)) + 1))
    weights = np.exp((distances[:, :1] ** 2 - distances**2) / (BLEND * spacings[:, None]) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    normals = np.sum(weights[..., None] * skin.normals[nearest], axis=1)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 0.5)  # midway through a blade there is none
    depths = np.sum((skin.centres[nearest] - points[:, None]) * skin.normals[nearest], axis=2)
    return normals, np.maximum(np.sum(weights * depths, axis=1), 0)


def weighted_pressure(
    volume: float, j: Particle, pair: Pair, p: Constants, acceleration: Vector | tuple[int, int, int] = (0, 0, 0)
) -> Sums:
    w = volume * weight(pair, p)
    if p.gases:  # where both meet a wall, it has the liquid's pressure
        w *= 1 - terms.is_gas(j, p) * (1 - GAS_WEIGHT)
    return {"weight": w, "pressure": w * (terms.extrapolated_pressure(j, pair.r, p, acceleration) - p.background)}


def mean_pressure(sums: Sums, p: Constants) -> float:
    return sums["pressure"] * (1 / maximum(sums["weight"], DRY)) + p.background


def liquid_around(moving: bool, i: WallParticle, j: Particle, pair: Pair, p: Constants) -> Sums:
    """Return j's part of Σ Vⱼ W and of the weighted pressure; with no slip, of the slip and the distance too."""
    volume = unless_hidden(j.volume, j, i, -pair.r, p)
    sums = weighted_pressure(volume, j, pair, p, i.acceleration if moving else (0, 0, 0))
    w = sums["weight"]
    if p.no_slip:
        solid = i.motion - cross(i.spin, pair.r) if moving else 0  # the solid's velocity, were it where j is
        sums |= {"slip": w * (j.velocity - solid), "distance": -w * dot(pair.r, i.normal)}
    return sums


def ghost(moving: bool, i: WallParticle, sums: Sums, p: Constants) -> dict[Field, float | Vector]:
    """The pressure is that of Adami, Hu and Adams (2012): p_w = Σ Vⱼ W (pⱼ + ρ₀ (g − a_w)·r) / Σ Vⱼ W.

    The velocity is on the line through the liquid's mean and the solid's own at the surface (Morris, Fox and Zhu
    1997): v_w − u d / y. u is the liquid's mean slip, y its mean height over the surface, and d the particle's depth.
    """
    mean = 1 / maximum(sums["weight"], DRY)
    found: dict[Field, float | Vector] = {PRESSURE: mean_pressure(sums, p)}
    if p.no_slip:
        height = maximum(sums["distance"] * mean - i.depth, LEAST_HEIGHT * p.spacing * terms.scale(i, p))
        found[VELOCITY] = (i.motion if moving else 0) - sums["slip"] * (mean * i.depth / height)
    return found


def ghost_stage(walls: Particles, fluid: Particles, p: Parameters) -> PairSum:
    moving = walls.name == MOVING_WALLS
    return PairSum(
        f"extrapolate to the {walls.name.removeprefix('sph ')}",
        partial(liquid_around, moving),
        walls,
        {fluid: p.cutoff},
        [PRESSURE, VELOCITY] if p.no_slip else [PRESSURE],
        partial(ghost, moving),
        parameters=p,
        phase="forces",
    )
