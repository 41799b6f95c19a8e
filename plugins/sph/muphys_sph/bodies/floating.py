"""A rigid body that the liquid moves. In 2-D its mass, and every force on it, are for each metre of depth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from muphys.kit import Array, Clock, Domain, Region, cross, norm
from muphys_sph.bodies.prescribed_motion import Pose
from muphys_sph.scheme.integrators import verlet
from muphys_sph.settings.tables import FREEDOMS, Solid


@dataclass(frozen=True)
class Line:
    arm: Array  # from the centre of mass, as the body is drawn
    anchor: Array
    length: float
    stiffness: float
    damping: float

    def pull(self, pose: Pose) -> tuple[Array, Array]:
        """A mooring line's force on the body, of size max(k (l − l₀) + b dl/dt, 0) while it is taut; and its lever."""
        lever = pose.rotation @ self.arm
        span = self.anchor - pose.centre - lever
        if (distance := norm(span)) <= self.length:
            return np.zeros(3), lever
        stretching = -(pose.velocity + cross(pose.angular_velocity, lever)) @ span / distance
        return max(self.stiffness * (distance - self.length) + self.damping * stretching, 0) * span / distance, lever

    def resistance(self, pose: Pose, step: float) -> Array:
        """Return Δt² K / 2 + Δt C, as a 6 × 6 matrix, if the line is taut or may become so within a step."""
        lever = pose.rotation @ self.arm
        span = self.anchor - pose.centre - lever
        distance = norm(span)
        if distance + step * norm(pose.velocity + cross(pose.angular_velocity, lever)) < self.length:
            return np.zeros((6, 6))
        along = np.outer(span, span) / distance**2 if self.length and distance else np.eye(3)
        across = max(1 - self.length / distance, 0) if distance else 0  # the tension, over k l
        stiffness = self.stiffness * (along + across * (np.eye(3) - along))
        matrix = step**2 / 2 * stiffness + step * self.damping * along
        at_the_point = np.hstack([np.eye(3), np.cross(np.eye(3), lever).T])  # from the six rates to its velocity
        return at_the_point.T @ matrix @ at_the_point


def _turned(rotation: Array, angles: Array) -> Array:
    """Turn on by a rotation vector, in Cayley's form, which is of second order and keeps the matrix a rotation."""
    x, y, z = angles / 2
    skew = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return rotation + 2 / (1 + x * x + y * y + z * z) * (skew + skew @ skew) @ rotation


@dataclass(frozen=True)
class FloatingBody:
    mass: float
    inertia: Array  # about the centre of mass, as the body is drawn
    free: Array  # six flags
    lines: Sequence[Line]
    start: Pose

    def angular_velocity_of(self, rotation: Array, momentum: Array) -> Array:
        """Solve R I Rᵀ ω = L, for the angular momentum L. The locks act about the tank's axes."""
        free = self.free[3:]
        return np.linalg.solve(
            rotation @ self.inertia @ rotation.T * np.outer(free, free) + np.diag(~free), momentum * free
        )

    def first_momenta(self) -> Array:
        return np.append(self.mass * self.start.velocity, self.inertia @ self.start.angular_velocity)

    def with_lines(self, pose: Pose, load: Array) -> Array:
        for force, lever in (line.pull(pose) for line in self.lines):
            load = load + np.append(force, cross(lever, force))
        return load

    def accelerations(self, pose: Pose, load: Array, added: Array, grip: Array, step: float) -> tuple[Array, Array]:
        """Solve (M + 2 A + G + Δt² K / 2 + Δt C) a = F + A a₀. Return the six accelerations, and dP/dt and dL/dt.

        A is the `added` mass and G the liquid's `grip`. a₀ is the accelerations of the step before, and K and C are the
        stiffness and damping of the lines. What responds to the body's own acceleration within a step is thus implicit,
        so neither a light body nor a stiff line limits the step. The second A is on both sides, and damps only what
        alternates from step to step.
        """
        turned = pose.rotation @ self.inertia @ pose.rotation.T
        own = np.zeros((6, 6))
        own[:3, :3], own[3:, 3:] = self.mass * np.eye(3), turned
        gyroscopic = np.append(np.zeros(3), cross(pose.angular_velocity, turned @ pose.angular_velocity))
        load = load + added @ np.append(pose.acceleration, pose.angular_acceleration)
        matrix = own + 2 * added + grip + sum(line.resistance(pose, step) for line in self.lines)
        matrix = matrix * np.outer(self.free, self.free) + np.diag(~self.free)
        found = np.linalg.solve(matrix, (self.with_lines(pose, load) - gyroscopic) * self.free)
        return found, (own @ found + gyroscopic) * self.free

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
    lines = []
    for mooring in solid.moorings:
        at, anchor = (domain.vector(point, [*key, "moorings"]) for point in (mooring.at, mooring.anchor))
        lines.append(Line(at - centre, anchor, mooring.length or norm(at - anchor), mooring.stiffness, mooring.damping))
    rates = np.append(vector("velocity", np.zeros(3)), solid.angular_velocity or np.zeros(3))
    if turning := [name for name, rate in zip(FREEDOMS[3:], rates[3:], strict=True) if rate and name in solid.locked]:
        problem = f'it turns about an axis that `locked` holds. Remove "{turning[0]}" there, or drive it with `motion`.'
        raise domain.refuse([*key, "angular_velocity"], problem)
    rates[3:] *= free[3:]  # in 2-D it turns about y alone
    return FloatingBody(mass, inertia, free, lines, Pose(centre, np.eye(3), rates[:3], rates[3:], *np.zeros((2, 3))))
