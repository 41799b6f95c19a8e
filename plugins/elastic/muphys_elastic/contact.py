"""Contact with the domain's walls and between solids, by a damped penalty with no friction."""

import numpy as np

from muphys.kit import (
    Array,
    Domain,
    Extent,
    Pair,
    PairSum,
    Parameters,
    Particles,
    Vector,
    dot,
    maximum,
    minimum,
    sqrt,
    where,
)
from muphys_elastic import fields
from muphys_elastic.fields import Constants, Node

WALLS = "elastic walls"
REACH = 2.0  # spacings
STIFFNESS = 0.25  # k Δt² / m; the damping makes 1 unstable, and a node may touch several things


def wall_set(domain: Domain, extent: Extent) -> Particles:
    def discs() -> tuple[Array, Array]:
        skin = domain.region().skin
        is_wall = ~np.isin(skin.patches, [face.number for face in domain.open_faces])
        is_wall &= np.abs(skin.normals * domain.periodic).max(axis=1) < 0.999
        return skin.centres[is_wall], -skin.normals[is_wall]

    centres, normals = domain.scatter(discs)
    walls = Particles(WALLS, extent, centres, domain.share(len(centres))[0])
    walls.declare(fields.NORMAL, normals)
    return walls


def push(i: Node, j: Node, pair: Pair, p: Constants) -> tuple[Vector, float]:
    """Return the force k w d n on i, and w d. d is its depth under j, and the weights w of a flat face add up to one.

    The force acts through the next step. So d is taken a step ahead, which also damps the contact.
    """
    if pair.source == WALLS:
        normal, mass, velocity = j.normal, i.mass, i.motion
        can_touch = dot(i.normal, j.normal) < 0.5
    else:
        normal = j.normal - i.normal
        normal = normal * (1 / sqrt(dot(normal, normal) + 1e-12))
        mass, velocity = minimum(i.mass, j.mass), i.motion - j.motion
        can_touch = (i.solid != j.solid) & (dot(i.normal, j.normal) < -0.1)
    height = dot(pair.r, normal)
    aside = sqrt(maximum(pair.square - height**2, 0))
    weight = where(can_touch & (i.area > 0), maximum(1 - aside * (1 / p.spacing), 0), 0)
    depth = maximum(-height - p.contact_step * dot(velocity, normal), 0)
    return (STIFFNESS * mass / p.contact_step**2 * weight * depth) * normal, weight * maximum(-height, 0)


def contact_stage(nodes: Particles, walls: Particles, p: Parameters, *, among_themselves: bool) -> PairSum:
    over = dict.fromkeys([walls, *([nodes] if among_themselves else [])], REACH * p.spacing)
    return PairSum("touch", push, nodes, over, [fields.CONTACT, fields.OVERLAP], parameters=p, phase="forces")
