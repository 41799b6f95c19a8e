"""Time integration. Each scheme is written for any value y and its rate f, and serves velocity and density alike."""

from functools import partial
from typing import Protocol, Unpack

from muphys.kit import Array, Clock, Control, Map, Parameters, Reduce, Stage, Vector, dot, maximum, minimum, sqrt
from muphys_sph.equations.state import pressure_at
from muphys_sph.equations.terms import density_ratio, own_sound_speed, scale, tension_cutoff
from muphys_sph.fields import ADVANCED, DENSITY, KEPT_DENSITY, PRESSURE, Sets
from muphys_sph.protocols import Constants, Particle, Real, TimeSteps, Timing, WallParticle

CFL = {"verlet": 0.45, "predictor-corrector": 0.6}
FORCE_NUMBER = 0.25
VISCOUS_NUMBER = 0.08
SHARED_VISCOUS_NUMBER = 0.06  # of the δ⁺ scheme


class Scheme(Protocol):
    def __call__(self, value: Real, kept: Real, rate: Real, p: TimeSteps) -> tuple[Real, Real, Real]:
        """Return the new value, what to keep for the next stage, and the value's integral over this one."""


def verlet(value: Real, kept: Real, rate: Real, p: TimeSteps) -> tuple[Real, Real, Real]:
    """Velocity Verlet, with one force evaluation a step. It keeps the half-step value, and predicts the whole.

    y(n+½) = y(n−½) + (Δt(n−1) + Δt(n)) / 2 f(n), and y(n+1) = y(n+½) + Δt(n) / 2 f(n).
    """
    half = kept + (p.last_time_step + p.time_step) / 2 * rate
    return half + p.time_step / 2 * rate, half, p.time_step * half


def predict(value: Real, kept: Real, rate: Real, p: TimeSteps) -> tuple[Real, Real, Real]:
    """The midpoint rule's predictor: y(n+½) = y(n) + Δt / 2 f(n). It keeps y(n)."""
    return value + p.time_step / 2 * rate, value, p.time_step / 2 * value


def correct(value: Real, kept: Real, rate: Real, p: TimeSteps) -> tuple[Real, Real, Real]:
    """The midpoint rule's corrector: y(n+1) = y(n) + Δt f(n+½)."""
    return kept + p.time_step * rate, kept, p.time_step * (value - kept / 2)


def move_liquid(scheme: Scheme, i: Particle, p: Constants) -> tuple[Vector, Vector, Vector, float, float, float, float]:
    """Advance a particle, apply the tension cut-off, and find its pressure and volume."""
    velocity, kept_velocity, displacement = scheme(i.velocity, i.kept_velocity, i.acceleration, p)
    ratio = density_ratio(i, p)
    density, kept = (
        tension_cutoff(x * (1 / ratio), p) for x in scheme(i.density, i.kept_density, i.density_rate, p)[:2]
    )
    return (
        displacement,
        velocity,
        kept_velocity,
        density * ratio,
        kept * ratio,
        pressure_at(density, p),
        i.mass / (density * ratio),
    )


def compress_walls(scheme: Scheme, i: WallParticle, p: Constants) -> tuple[float, float, float]:
    """Advance the density of a dynamic boundary particle (Crespo and others 2007). It stays at or above ρ₀."""
    density, kept = (maximum(x, p.rest_density) for x in scheme(i.density, i.kept_density, i.density_rate, p)[:2])
    return density, kept, pressure_at(density, p)


def advance(name: str, scheme: Scheme, sets: Sets, p: Parameters, **when: Unpack[Timing]) -> list[Stage]:
    stages: list[Stage] = [Map(name, partial(move_liquid, scheme), sets.fluid, ADVANCED, parameters=p, **when)]
    if p.dynamic_walls:
        compress = partial(compress_walls, scheme)
        writes = [DENSITY, KEPT_DENSITY, PRESSURE]
        for walls in sets.solid:
            stages.append(Map(f"{name} the {walls.name}", compress, walls, writes, parameters=p, **when))
    return stages


def longest_step(speed: float, acceleration: float, p: Constants, least: float = 1.0) -> float:
    """The least of the CFL, force and viscous limits: cfl h / (c + U), 0.25 √(h / a) and 0.08 h² / ν, in s.

    With refinement, `least` is the least scale, and `acceleration` is the greatest of a / s.
    """
    h = p.h * minimum(least, p.stepping_scale)
    step = p.cfl * h / (p.fastest_sound + speed)
    if p.viscous and p.delta_plus:  # viscosity acts on sound too, so the two share one limit
        step = 1 / (1 / step + p.diffusivity / (SHARED_VISCOUS_NUMBER * h**2))
    elif p.viscous:
        step = minimum(VISCOUS_NUMBER * h**2 / p.diffusivity, step)
    return minimum(FORCE_NUMBER * sqrt(p.h / maximum(acceleration, 1e-300)), step)


def limit_step(sets: Sets, p: Parameters) -> Reduce:
    def squares(i: Particle, p: Constants) -> tuple[float, ...]:
        fineness = 1 / scale(i, p) ** 2
        speed = dot(i.velocity, i.velocity)
        if p.soft:  # a gas that is compressed has a faster sound, which may grow within the step
            speed = (sqrt(speed) + 2 * maximum(own_sound_speed(i, p) - p.fastest_sound, 0)) ** 2
        motion = speed, dot(i.acceleration, i.acceleration) * fineness
        return (*motion, fineness) if p.levels else motion

    def choose(largest: Array, p: Constants) -> None:
        speed, acceleration, *fineness = sqrt(maximum(0.0, largest))
        p.next_dt = longest_step(speed, acceleration, p, 1 / maximum(fineness[0], 1) if p.levels else 1.0)
        p.top_speed = speed

    return Reduce(
        "limit the time step", squares, sets.fluid, choose, "max", parameters=p, phase="forces", compiled=True
    )


def start_step(p: Parameters) -> Control:
    def bound(clock: Clock, p: Constants) -> None:
        clock.time_step = p.next_dt

    return Control("take the time step", bound, parameters=p, phase="prepare")
