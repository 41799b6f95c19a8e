"""A paddle that gauges the surface in front of it, and absorbs what comes back. seas/absorption.py has the theory."""

from typing import Protocol, Unpack

import numpy as np

from muphys.kit import (
    Array,
    Check,
    Clock,
    Control,
    Parameters,
    Particles,
    Reduce,
    Stage,
    Vector,
    dot,
    maximum,
    show,
    where,
)
from muphys_sph.bodies.moving_particles import BodyState, unflattened
from muphys_sph.bodies.prescribed_motion import PrescribedMotion
from muphys_sph.bodies.wavemaker import Wavemaker
from muphys_sph.equations.tracing import SumOfSines
from muphys_sph.protocols import Particle, Timing
from muphys_sph.scene.scene import Scene
from muphys_sph.seas import absorption
from muphys_sph.seas.theory import bound_harmonic


class PaddleState(Protocol):
    """The parameters of one paddle."""

    shift: float  # m: its move beyond the stroke that was asked for
    speed: float  # m/s: the rate of that
    error: float  # m₀ − m, m
    smoothed: float  # m: the same, after the filter's lag
    still: float  # m: the depth that it gauged at the start, or zero before that
    expected: float  # m₀, m
    farthest: float  # m: the most that it has drawn back
    face: Vector  # m: a point of its face, midway across, measured as a particle's offset is
    normal: Vector  # of its face, scaled to measure level distances
    across: Vector  # the level direction along its face
    width: float  # m
    strip: float  # m


def in_the_strip(i: Particle, p: PaddleState) -> float:
    """A particle's part of the strip's mean depth."""
    offset = i.offset - p.face
    along = dot(offset, p.normal) * (1 / p.strip)
    is_ahead = (along > 0) & (2 * abs(dot(offset, p.across)) < p.width)
    return where(is_ahead, i.volume * maximum(1 - along, 0) * (2 / (p.strip * p.width)), 0)


class AbsorbingPaddle:
    def __init__(self, paddle: Wavemaker, number: int, centre: Array, fluid: Particles, scene: Scene) -> None:
        self._paddle = paddle
        self._number = number
        self._centre = centre
        self._fluid = fluid
        sea = paddle.sea
        distances = (scene.domain.surface.bounds - sea.origin) @ sea.direction
        self._room = -distances.min()  # behind its face
        strip = absorption.strip_of(sea, scene.domain.spacing)
        self._filter = absorption.filter_for(sea, strip, distances.max())
        frequencies, strokes, phases = paddle.sines
        self._gauged = absorption.responses(frequencies, sea, strip)[0] * strokes * np.exp(1j * phases)
        self._frequencies = frequencies
        if sea.waves.spectrum == "regular":
            self._expect_the_bound_harmonic(strip)
        changing = dict.fromkeys(["shift", "speed", "error", "smoothed", "still", "expected", "farthest"], 0.0)
        self.p = Parameters(
            **changing,
            face=sea.origin - fluid.extent.origin,
            normal=sea.direction,
            across=np.cross(sea.direction, [0, 0, 1]) * (not scene.domain.flat),
            width=float(sea.width),
            strip=float(strip),
        ).declare(state=[*changing, "face", "normal"])

    def _expect_the_bound_harmonic(self, strip: float) -> None:
        """A strip that moves with a piston sees a₂ cos 2θ, and a k X₁ sin θ sin(θ − kx) more."""
        sea = self._paddle.sea
        amplitude = sea.waves.height / 2
        once, twice = absorption.strip_mean(1j * sea.k * np.array([1, 2]), strip)
        moving = amplitude * sea.k * self._paddle.sines.amplitudes[0] / 2
        second = 1j * (bound_harmonic(amplitude, sea.k, sea.depth) * twice - moving * once)
        self._gauged = np.array([self._gauged[0], second])
        self._frequencies = sea.frequency * np.array([1, 2])

    def _acceleration(self) -> float:
        p = self.p
        gain, leak, lag = self._filter
        return gain * (p.error - p.smoothed) / lag - 2 * absorption.DAMPING_RATIO * leak * p.speed - leak**2 * p.shift

    def motion(self, now: float) -> PrescribedMotion:
        """Return its motion in the step that starts now."""
        p = self.p
        acceleration = self._acceleration()

        def stroke(times: Array) -> Array:
            return self._paddle.stroke(times) + p.shift + (times - now) * (p.speed + (times - now) / 2 * acceleration)

        return self._paddle.motion(stroke)

    def steering(self, bodies: BodyState, **when: Unpack[Timing]) -> Stage:
        """Take the filter through the step. The bodies are at its end by then."""
        sea = self._paddle.sea
        expected = SumOfSines(self._frequencies, abs(self._gauged), np.angle(self._gauged))

        def steer(clock: Clock, p: PaddleState) -> None:
            step = clock.time_step
            acceleration = self._acceleration()
            p.shift += step * (p.speed + step / 2 * acceleration)
            p.speed += step * acceleration
            p.smoothed += step * (p.error - p.smoothed) / self._filter.lag
            time = clock.time + step
            p.expected = sea.growth(time) * expected(time)
            pose = unflattened(bodies.state[self._number])
            face = pose.centre + pose.rotation @ (sea.origin - self._centre)
            normal = pose.rotation @ sea.direction
            p.face = face - self._fluid.extent.origin
            p.normal = normal / (normal @ sea.direction)
            p.farthest = maximum(p.farthest, (sea.origin - face) @ sea.direction)

        return Control(f"steer the paddle {sea.name}", steer, parameters=self.p, **when)

    def gauging(self) -> Stage:
        def note(depth: Array, p: PaddleState) -> None:
            p.still = where(p.still != 0, p.still, depth[0])
            p.error = p.expected - (depth[0] - p.still)

        name = f"gauge the paddle {self._paddle.sea.name}"
        return Reduce(name, in_the_strip, self._fluid, note, parameters=self.p, phase="forces", compiled=True)

    def check(self) -> Check:
        name = f"retreat of the paddle {self._paddle.sea.name}, over the room behind it"
        advice = f"It went into the tank's wall. Leave {show(1.2 * self.p.farthest, 'm')} behind its face."
        return Check(name, self.p.farthest / max(self._room, 1e-9), 1, advice, percent=True)
