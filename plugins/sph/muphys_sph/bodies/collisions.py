"""Contact of a floating body with other solids, by the discrete element method (DEM).

Between the discs of two skins there are a spring and a dashpot along the normal, and another pair along the surface,
whose force Coulomb's friction bounds. A body's stiffness is divided among the discs that touch, so a corner and a whole
face bounce alike, in about twelve steps. Between two bodies the forces are equal and opposite.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from muphys.kit import (
    Array,
    Field,
    Lookup,
    Pair,
    PairSum,
    Parameters,
    Particles,
    Vector,
    dot,
    exp,
    maximum,
    minimum,
    sqrt,
)
from muphys_sph.bodies.moving_particles import ARM, NEW_SHEAR, SHEAR, BodyState
from muphys_sph.equations.renormalisation import ramp
from muphys_sph.fields import BODY, MOVING_SKIN
from muphys_sph.joints.joints import Link
from muphys_sph.protocols import Disc, Sums
from muphys_sph.scene.scene import Scene
from muphys_sph.settings.tables import Solid

CONTACT_FORCE = Field("contact_force", "N", (3,), formerly="knock")
PROXIMITY = Field("proximity", formerly="near")
GROUNDED = Field("grounded")  # 0 for a disc so near a hinge in the ground that it passes through fixed solids, or 1
PHASE = 0.25  # the angle through which a contact vibrates in the longest step
WIDTH = 1.2  # spacings: how far to the side a disc is felt
DEPTH = 1.0  # spacings: how far in front or behind
CUTOFF = (WIDTH**2 + DEPTH**2) ** 0.5
TOUCH = 0.02  # spacings: the gap within which a disc bears a part of its body's stiffness
LEAST_WEIGHT = 0.5  # that of a corner
STRIBECK = 0.02  # in ω Δx: the speed of slip over which friction falls from static to sliding
FRICTION = RESTITUTION = 0.3  # the defaults
LEAST_RESTITUTION = 0.1  # less would need so soft a spring that a body at rest would sag


class Contacts(BodyState, Protocol):
    """Each Lookup has an entry for each body."""

    contact_masses: Lookup  # kg for each unit of a contact's weight
    frictions: Lookup  # Coulomb's coefficient μ in sliding
    static_frictions: Lookup
    damping_ratios: Lookup  # ζ
    collides: Lookup | None  # for each pair of bodies, 0 if a joint holds them together, or 1
    count: int  # of bodies
    is_hinged: bool  # whether the discs have the field `grounded`
    rate: float  # ω, rad/s: the natural frequency of a contact


def damping_ratio(restitution: float) -> float:
    """Solve e = exp(−2 ζ acos ζ / √(1 − ζ²)), which holds for a spring and dashpot that cannot pull."""
    low, high = 0.0, 3.0
    for _ in range(40):
        ratio = (low + high) / 2
        angle = math.acos(ratio) if ratio < 1 else math.acosh(ratio)
        if math.exp(-2 * ratio * angle / math.sqrt(abs(1 - ratio**2))) > max(restitution, LEAST_RESTITUTION):
            low = ratio
        else:
            high = ratio
    return low


def materials(solids: Iterable[Solid]) -> dict[str, Lookup]:
    """A solid that does not float, and gives no value, leaves it to the one that it meets."""
    rows = [(np.inf, np.inf, 0.0)]
    for solid in solids:
        friction = solid.friction if solid.friction is not None else FRICTION if solid.floats else np.inf
        restitution = solid.restitution if solid.restitution is not None else RESTITUTION if solid.floats else 1
        rows.append((friction, solid.static_friction or friction, damping_ratio(restitution)))
    columns = np.minimum(rows, 1e6).T
    return dict(zip(["frictions", "static_frictions", "damping_ratios"], map(Lookup, columns), strict=True))


def colliding_pairs(links: Iterable[Link], count: int) -> Lookup | None:
    collides = np.ones((count, count))
    for link in links:
        if link.other and link.settings.kind != "spring":
            collides[link.body, link.other] = collides[link.other, link.body] = 0
    return None if collides.all() else Lookup(collides.ravel())


def free_the_hinges(skin: Particles, pivots: Sequence[Link], centres: Array, scene: Scene) -> None:
    """The foot of a flap must swing through the floor that it is hinged to. A foot is as long as its body is thick."""
    bodies, arms = (skin.values(field, slice(None)) for field in (BODY, ARM))
    grounded = np.ones(len(bodies))
    for link in pivots:
        volume, area = list(scene.bodies.values())[link.body].size
        offsets = arms + (centres[link.body] - link.at)
        if link.settings.kind == "hinge":
            offsets -= np.sum(offsets * link.axes[0], axis=1, keepdims=True) * link.axes[0]
        is_near = np.linalg.norm(offsets, axis=1) < 2 * volume / area + 2 * scene.domain.spacing
        grounded[is_near & (bodies == link.body)] = 0
    skin.declare(GROUNDED, grounded)


def _bounded(vector: Vector, most: float) -> Vector:
    return vector * minimum(most / sqrt(dot(vector, vector) + 1e-30), 1)


def _weight(i: Disc, j: Disc, pair: Pair, gap: float, p: Contacts) -> float:
    spacing = p.spacing * pair.scale
    within = maximum(1 - (pair.square - gap**2) * (1 / (WIDTH * spacing) ** 2), 0)
    w = (within * maximum(-(i.normal @ j.normal), 0)) ** 2 * (i.body != j.body) * (abs(gap) < DEPTH * spacing)
    if p.collides:
        w = w * p.collides[i.body * p.count + j.body]
    return w * i.grounded if p.is_hinged and pair.source != MOVING_SKIN else w


def contact_force(i: Disc, j: Disc, pair: Pair, p: Contacts) -> Sums:
    """Return the force on disc i, and the pair's part of the weights and of the stretch of the tangential spring.

    With the reduced mass m, the gap g and the stretch s, the normal force is N = m max(−k g − c v·n, 0), and the
    friction is m (k s + c v) up to μ N. k is at most ω² and c at most ω, and c = 2 ζ √k.
    """
    moving = pair.source == MOVING_SKIN
    outward = j.normal - i.normal if moving else j.normal
    outward = outward * (1 / sqrt(outward @ outward + 1e-12))
    gap = dot(pair.r, outward)
    w = _weight(i, j, pair, gap, p)
    velocity = i.motion - j.motion if moving else i.motion
    parting = dot(velocity, outward)
    slip = velocity - parting * outward

    twice = 2 * maximum(p.damping_ratios[i.body], p.damping_ratios[j.body])
    stiffness = p.rate**2 / maximum(twice**2, 1)
    damping = p.rate * minimum(twice, 1)
    travel = abs(parting) * p.time_step + 1e-9 * p.spacing
    in_contact = ramp(gap / travel, 0.5, -0.5)  # the part of a step for which it is
    push = maximum(stiffness * maximum(-gap, 0) - damping * parting * in_contact, 0)

    sliding = minimum(p.frictions[i.body], p.frictions[j.body])
    static = minimum(p.static_frictions[i.body], p.static_frictions[j.body])
    at_rest = exp(-minimum(dot(slip, slip) * (1 / (STRIBECK * p.rate * p.spacing) ** 2), 30))
    most = (sliding + (static - sliding) * at_rest) * push
    shear = (i.shear - j.shear) / 2 if moving else i.shear
    shear = _bounded(shear - dot(shear, outward) * outward + p.time_step * slip, most / stiffness)
    friction = _bounded(stiffness * shear + p.rate * slip, most)

    mass = w / (1 / p.contact_masses[i.body] + 1 / p.contact_masses[j.body])
    touching = w * (gap < 0)
    next_gap = gap + parting * p.time_step - 0.6 * travel  # the weights serve the next step
    return {
        "force": mass * (push * outward - friction),
        "proximity": w * ramp(next_gap * (1 / (p.spacing * pair.scale)), TOUCH, 0),
        "touching": touching,
        "shear": touching * shear,
    }


def totals(i: Disc, sums: Sums, p: Contacts) -> tuple[Vector, float, Vector]:
    return sums["force"], sums["proximity"], sums["shear"] * (1 / maximum(sums["touching"], 1e-12))


def contact_masses(masses: Array, proximity: Array) -> Array:
    """Return the mass that a unit of weight stands for. That of a body which does not float is as good as infinite."""
    return np.where(masses > 0, masses / maximum(proximity, LEAST_WEIGHT), 1e6 * masses.max())


def collision_stage(skin: Particles, others: Particles, p: Parameters) -> PairSum:
    for field in CONTACT_FORCE, PROXIMITY:
        skin.declare(field)
    over = dict.fromkeys([skin, others], CUTOFF * p.spacing)
    writes = [CONTACT_FORCE, PROXIMITY, NEW_SHEAR]
    return PairSum("let the solids collide", contact_force, skin, over, writes, totals, parameters=p, phase="forces")


def declare_shear(skin: Particles) -> None:
    for field in SHEAR, NEW_SHEAR:
        skin.declare(field, 0)
