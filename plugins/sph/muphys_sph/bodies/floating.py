"""A rigid body that the liquid moves. In 2-D its mass, and every force on it, are for each metre of depth."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from muphys.kit import Array, Clock, Domain, Region, cross, solve
from muphys_sph.bodies.prescribed_motion import Pose, at_rest
from muphys_sph.scheme.integrators import verlet
from muphys_sph.settings.links import Mooring
from muphys_sph.settings.tables import FREEDOMS, Solid

AS_DRAWN = at_rest(np.zeros(3))


def skew(vector: Array) -> Array:
    """The matrix of the cross product with a vector."""
    x, y, z = vector
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def _turned(rotation: Array, angles: Array) -> Array:
    """Turn on by a rotation vector, in Cayley's form, which is of second order and keeps the matrix a rotation."""
    half = angles / 2
    matrix = skew(half)
    return rotation + 2 / (1 + half @ half) * (matrix + matrix @ matrix) @ rotation


class Equation(NamedTuple):
    """A body's accelerations are `inverse` times `load`, unless it has joints."""

    inverse: Array
    load: Array
    own: Array  # M
    gyroscopic: Array  # ω × I ω, which with M a is the rate of its momenta


@dataclass(frozen=True)
class FloatingBody:
    mass: float
    inertia: Array  # about the centre of mass, as the body is drawn
    free: Array  # six flags
    lines: Sequence[Mooring] = ()
    start: Pose = AS_DRAWN

    def angular_velocity_of(self, rotation: Array, momentum: Array) -> Array:
        """Solve R I Rᵀ ω = L, for the angular momentum L. The locks act about the tank's axes."""
        free = self.free[3:]
        return solve(rotation @ self.inertia @ rotation.T * np.outer(free, free) + np.diag(~free), momentum * free)

    def own_inertia(self, rotation: Array) -> Array:
        """M: the 6 × 6 matrix of its mass and its inertia, as it is turned."""
        own = np.zeros((6, 6), rotation.dtype)
        own[0, 0] = own[1, 1] = own[2, 2] = self.mass
        own[3:, 3:] = rotation @ self.inertia @ rotation.T
        return own

    def first_momenta(self) -> Array:
        return self.own_inertia(self.start.rotation) @ np.append(self.start.velocity, self.start.angular_velocity)

    def equation(self, pose: Pose, load: Array, added: Array, damping: Array) -> Equation:
        """Return (M + 2 A + G + Δt² K / 2 + Δt C) a = F + A a₀, for its six accelerations a.

        A is the `added` mass, and `damping` is the rest: the liquid's grip G, and the stiffness K and damping C of the
        lines. a₀ is the accelerations of the step before. What responds to the body's own acceleration within a step is
        thus implicit, so neither a light body nor a stiff line limits the step. The second A is on both sides, and
        damps only what alternates from step to step.
        """
        own = self.own_inertia(pose.rotation)
        gyroscopic = np.append(np.zeros(3), cross(pose.angular_velocity, own[3:, 3:] @ pose.angular_velocity))
        load = load + added @ np.concatenate([pose.acceleration, pose.angular_acceleration]) - gyroscopic
        both = np.outer(self.free, self.free)
        inverse = solve((own + 2 * added + damping) * both + np.diag(~self.free), np.eye(6)) * both
        return Equation(inverse, load, own, gyroscopic)

    def advanced(self, pose: Pose, kept: Array, load: Array, clock: Clock, part: float) -> tuple[Pose, Array]:
        """Advance the Newton–Euler equations, dP/dt = F and dL/dt = M, through `part` of a velocity Verlet step.

        `kept` has the momenta P and L half a step ago. The new ones are returned with the pose.
        """
        whole, half, impulse = verlet(kept, kept, load * self.free, clock)
        now = half if part < 1 else whole
        impulse = part * impulse
        midway = _turned(pose.rotation, self.angular_velocity_of(pose.rotation, impulse[3:]) / 2)
        rotation = _turned(pose.rotation, self.angular_velocity_of(midway, impulse[3:]))
        rates = now[:3] / self.mass, self.angular_velocity_of(rotation, now[3:])
        accelerations = pose.acceleration, pose.angular_acceleration
        return Pose(pose.centre + impulse[:3] / self.mass, rotation, *rates, *accelerations), half


def floating_body_of(solid: Solid, region: Region, domain: Domain, key: Sequence[str]) -> FloatingBody:
    def vector(name: str, otherwise: Array) -> Array:
        return otherwise if (given := getattr(solid, name)) is None else domain.vector(given, [*key, name])

    moments = region.moments
    if moments.volume < domain.spacing ** (2 if domain.flat else 3):
        problem = "a solid that floats must enclose more than one particle's volume. Close it, or use a finer spacing."
        raise domain.refuse([*key, "density" if solid.density else "mass"], problem)
    mass = solid.mass or (solid.density or 0) * moments.volume
    centre = vector("centre_of_mass", moments.centre)
    inertia = (
        np.diag(solid.inertia) if solid.inertia else mass * (np.trace(moments.spread) * np.eye(3) - moments.spread)
    )
    free = ~np.isin(FREEDOMS, [*solid.locked, *(["y", "rx", "rz"] if domain.flat else [])])
    rates = np.append(vector("velocity", np.zeros(3)), solid.angular_velocity or np.zeros(3))
    if turning := [name for name, rate in zip(FREEDOMS[3:], rates[3:], strict=True) if rate and name in solid.locked]:
        problem = f'it turns about an axis that `locked` holds. Remove "{turning[0]}" there, or drive it with `motion`.'
        raise domain.refuse([*key, "angular_velocity"], problem)
    rates[3:] *= free[3:]  # in 2-D it turns about y alone
    return FloatingBody(
        mass, inertia, free, solid.moorings, Pose(centre, np.eye(3), rates[:3], rates[3:], *np.zeros((2, 3)))
    )
