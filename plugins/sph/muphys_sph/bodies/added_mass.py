"""The liquid next to a floating body, as matrices of inertia for its implicit step.

Each element of the body's surface has the mass of the liquid between it and the nearest particles. Pushed along the
normal, that is a true added mass. Moved in any direction, it measures how hard the particles can grip the body within
one step, by viscosity or by contact.
"""

from typing import NamedTuple

import numpy as np

from muphys.kit import Array, cross, dot, maximum
from muphys_sph.bodies.floating import skew
from muphys_sph.bodies.moving_particles import BodyState, pose_of
from muphys_sph.protocols import Constants, Element

UPPER = np.triu_indices(6)
UPPER_OF_MOMENTS = np.triu_indices(4)
SUMS = 37  # for each body
VISCOUS_GRIP = 6.0  # the viscous force for each velocity, over the layer's mass, in ν / Δx²
LEAST_INERTIA = 0.5  # of the layer's; a body with less would be flung by one particle. Chosen on foam of 10 kg/m³


class Layer(NamedTuple):
    load: Array  # the pressure's force and moment
    added: Array  # 6 × 6: the added mass
    inertia: Array  # 6 × 6: that of the layer, were it fixed to the body


def element_sums(i: Element, p: BodyState) -> tuple[Array, ...]:
    """Return its load, with what turning adds to that; its part of the added mass; and the moments of its mass."""
    pose = pose_of(i, p)
    lever = pose.rotation @ i.arm
    inwards = cross(pose.angular_velocity, cross(pose.angular_velocity, lever))
    load = i.load - i.added_mass * dot(inwards, i.normal) * i.normal
    direction = np.append(i.normal, cross(lever, i.normal))
    place = np.append(lever, 1)
    added = np.outer(i.added_mass * direction, direction)[UPPER]
    return load, cross(lever, load), added, np.outer(i.added_mass * place, place)[UPPER_OF_MOMENTS]


def _symmetric(upper: Array, places: tuple[Array, ...]) -> Array:
    matrix = np.zeros((places[0][-1] + 1,) * 2, upper.dtype)
    matrix[places] = matrix[places[::-1]] = upper
    return matrix


def layer_of(totals: Array) -> Layer:
    """`totals` are those of `element_sums` over one body."""
    moments = _symmetric(totals[27:], UPPER_OF_MOMENTS)
    second = moments[:3, :3]
    inertia = np.empty((6, 6), totals.dtype)
    inertia[:3, :3] = moments[3, 3] * np.eye(3)
    inertia[3:, :3] = skew(moments[3, :3])
    inertia[:3, 3:] = inertia[3:, :3].T
    inertia[3:, 3:] = second.trace() * np.eye(3) - second
    return Layer(totals[:6], _symmetric(totals[6:27], UPPER), inertia)


def grip(layer: Layer, mass: float, p: Constants) -> Array:
    """Return the inertia that makes the grip implicit: Δt times its damping."""
    viscous = VISCOUS_GRIP * p.next_dt * p.diffusivity / (p.spacing / 2**p.levels) ** 2
    lacking = maximum(LEAST_INERTIA - mass / (2 * maximum(layer.inertia[0, 0], 1e-100)), 0)
    return (viscous + lacking) * layer.inertia
