"""A moving tank. The run is in its non-inertial frame, so its walls stay put, and the liquid feels apparent forces."""

from typing import Protocol, Unpack

import numpy as np

from muphys.kit import Array, Clock, Control, Parameters, Stage, Term, Vector, cross
from muphys_sph.bodies.prescribed_motion import Pose, PrescribedMotion, point_kinematics
from muphys_sph.protocols import Particle, Timing
from muphys_sph.scheme.forces import FORCES


class TankRotation(Protocol):
    """In the tank's own axes."""

    pivot: Vector  # m, measured as a particle's offset is
    angular_velocity: Vector  # Ω, rad/s
    angular_acceleration: Vector  # dΩ/dt, rad/s²


def apparent(lever: Vector, velocity: Vector, p: TankRotation) -> Vector:
    """The Euler, centrifugal and Coriolis accelerations: −dΩ/dt × l − Ω × (Ω × l) − 2 Ω × v, at l from the pivot."""
    zero = np.zeros(3, int)
    turning = Pose(zero, np.eye(3), zero, p.angular_velocity, zero, p.angular_acceleration)
    return -point_kinematics(lever, turning)[1] - 2 * cross(p.angular_velocity, velocity)


class MovingTank:
    def __init__(self, motion: PrescribedMotion, origin: Array, liquid: Parameters, step: float) -> None:
        self._motion = motion
        self._liquid = liquid
        self._gravity = liquid.gravity.copy()
        self.p = Parameters(
            pivot=motion.pivot - origin, angular_velocity=np.zeros(3), angular_acceleration=np.zeros(3)
        ).declare(
            state=["angular_velocity", "angular_acceleration"],
            formerly={"angular_velocity": "spin", "angular_acceleration": "spin_rate"},
        )
        self._move(0, step)

    def _move(self, time: float, step: float) -> None:
        pose = self._motion.pose(self._motion.pivot, time, step)
        liquid = self._liquid
        self.p.angular_velocity = pose.angular_velocity @ pose.rotation
        self.p.angular_acceleration = pose.angular_acceleration @ pose.rotation
        liquid.gravity = (self._gravity - pose.acceleration) @ pose.rotation
        liquid.stratification = liquid.rest_density * liquid.gravity / liquid.sound_speed**2

    def on_body(self, pose: Pose, mass: float, inertia: Array) -> Array:
        """Return the apparent force and moment, beside that of gravity."""
        own = pose.angular_velocity
        tank = self.p.angular_velocity
        turned = pose.rotation @ inertia @ pose.rotation.T
        gyroscopic = cross(own + tank, turned @ (own + tank)) - cross(own, turned @ own)
        force = mass * apparent(pose.centre - self._motion.pivot, pose.velocity, self.p)
        return np.append(force, -turned @ (self.p.angular_acceleration + cross(tank, own)) - gyroscopic)

    def moving(self, part: float, **when: Unpack[Timing]) -> Stage:
        def move(clock: Clock, _: TankRotation) -> None:
            self._move(clock.time + part * clock.time_step, clock.time_step)

        return Control("move the tank", move, parameters=self.p, **when)

    def term(self) -> Stage:
        def felt(i: Particle, p: TankRotation) -> Vector:
            return apparent(i.offset - p.pivot, i.velocity, p)

        return Term("feel the tank turn", None, FORCES, then=felt, adds=["acceleration"], parameters=self.p)
