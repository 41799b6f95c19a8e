"""Sponge layers: zones that damp waves, gently at first so that they reflect little.

A zone may draw the liquid towards a current, and towards waves of its own. It is then a relaxation zone: those
waves leave it, and whatever differs from them dies in it.
"""

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from muphys.kit import (
    Array,
    Clock,
    Control,
    Domain,
    Parameters,
    Stage,
    Term,
    Vector,
    cos,
    exp,
    maximum,
    minimum,
    norm,
    sin,
)
from muphys_sph.protocols import Particle
from muphys_sph.scheme.forces import FORCES
from muphys_sph.seas.theory import Sea, intrinsic_frequency
from muphys_sph.settings.tables import Absorber

STRENGTH = 12  # the default rate, in crossings of the zone by a long wave
MAKING = 40  # that of a zone which makes waves, since what it lacks of them passes through it only once


class SpongeLayers(Protocol):
    """Each has a row for each layer."""

    starts: Array  # m: a point of the plane at which the damping begins
    gradients: Array  # 1/m: that of ξ, which is 0 there, and 1 where the damping is full
    rates: Array  # β, 1/s: the full rate of damping
    currents: Array  # m/s
    seas: list[Sea | None]  # the waves that it makes
    origin: tuple[float, ...]  # m: from which a particle's offset is measured
    phases: Array  # ω t
    growths: Array  # from 0 to 1, as the waves start


def orbital_velocity(offset: Vector, phase: float, growth: float, sea: Sea) -> Vector:
    """That of a Stokes wave, at an offset from its origin, with the return flow that leaves it no net discharge.

    Along and up, the harmonic n is Uₙ (cosh nk(z + h) cos nθ, sinh nk(z + h) sin nθ) / sinh nkh, with θ = k x − ω t.
    U₁ = a σ, and U₂ = ¾ a² σ k sinh 2kh / sinh⁴ kh.
    """
    k = sea.k
    kh = min(k * sea.depth, 30)
    sigma = float(intrinsic_frequency(k, sea.depth, sea.gravity))
    amplitude = growth * sea.waves.height / 2
    speeds = [amplitude * sigma, amplitude**2 * (0.75 * sigma * k * math.sinh(2 * kh) / math.sinh(kh) ** 4)]
    theta = k * (offset @ sea.direction) - phase
    height = k * minimum(maximum(offset[2], -sea.depth), sea.waves.height)
    along = -(amplitude**2) * (sea.gravity * k / (2 * sigma * sea.depth))
    up = 0.0
    for n, speed in enumerate(speeds[: sea.waves.order], start=1):
        rising = exp(n * height)
        falling = exp(-n * (height + 2 * k * sea.depth))
        scale = speed * (1 / (1 - math.exp(-2 * n * kh)))
        along = along + scale * (rising + falling) * cos(n * theta)
        up = up + scale * (rising - falling) * sin(n * theta)
    return along * sea.direction + up * np.array([0, 0, 1])


def damping(i: Particle, p: SpongeLayers) -> Vector:
    """Rayleigh damping with a quadratic ramp: a = −β ξ² (v − v₀), with ξ held between 0 and 1."""
    acceleration = np.zeros(3, int)
    for n, sea in enumerate(p.seas):
        depth = minimum(maximum((i.offset - p.starts[n]) @ p.gradients[n], 0), 1)
        wanted = p.currents[n]
        if sea:
            wanted = wanted + orbital_velocity(i.offset - (sea.origin - p.origin), p.phases[n], p.growths[n], sea)
        acceleration = acceleration + p.rates[n] * depth**2 * (wanted - i.velocity)
    return acceleration


class Sponges:
    def __init__(self, zones: Mapping[str, Absorber], domain: Domain, level: float, gravity: Array) -> None:
        self._zones = zones
        self._wave_speed = math.sqrt(norm(gravity) * max(level - domain.surface.bounds[0, 2], 0))  # of a long wave
        self.starts = np.zeros((len(zones), 3))
        self._spans = np.zeros((len(zones), 3))
        self.currents = np.zeros((len(zones), 3))
        self.seas: list[Sea | None] = []
        for n, (name, zone) in enumerate(zones.items()):
            key = ["sph", "absorbers", name]
            self.starts[n] = domain.vector(zone.start, key)
            self._spans[n] = domain.vector(zone.end, key) - self.starts[n]
            self.currents[n] = domain.vector(zone.current or (0, 0, 0), [*key, "current"])
            if not norm(self._spans[n]):
                raise domain.refuse([*key, "to"], "it must differ from `from` in x or z.")
            self.seas.append(self._sea(n, name, domain, level, gravity) if zone.waves else None)

    def _sea(self, n: int, name: str, domain: Domain, level: float, gravity: Array) -> Sea:
        waves = self._zones[name].waves
        assert waves
        key = ["sph", "absorbers", name, "waves"]
        low, high = domain.surface.bounds
        depth = waves.depth or level - low[2]
        if gravity[2] >= 0 or self._spans[n, 2]:
            raise domain.refuse(key, "waves need gravity along -z, and `from` and `to` at one height. Correct one.")
        direction = -self._spans[n] / norm(self._spans[n])
        across = np.cross(direction, [0, 0, 1]) * (not domain.flat)
        origin = np.append(self.starts[n, :2], level)
        origin += across * (((low + high) / 2 - origin) @ across)
        width = 1.0 if domain.flat else abs(across) @ (high - low)
        sea = Sea(name, waves, origin, direction, width, depth, -gravity[2], self.currents[n] @ direction)
        sea.check(domain, key)
        return sea

    def stages(self, origin: Vector, step: float) -> list[Stage]:
        if not self._zones:
            return []
        lengths = np.linalg.norm(self._spans, axis=1)
        rates = [
            min(zone.rate or (MAKING if zone.waves else STRENGTH) * self._wave_speed / length, 0.2 / step)
            for zone, length in zip(self._zones.values(), lengths, strict=True)
        ]
        p = Parameters(
            starts=self.starts - origin,
            gradients=self._spans / lengths[:, None] ** 2,
            rates=np.array(rates),
            currents=self.currents,
            seas=self.seas,
            origin=tuple(origin.tolist()),
            phases=np.zeros(len(rates)),
            growths=np.zeros(len(rates)),
        ).declare(state=["phases", "growths"] if any(self.seas) else [])

        def drive(clock: Clock, p: SpongeLayers) -> None:
            time = clock.time + clock.time_step
            p.phases = np.array([sea.frequency * time % (2 * math.pi) if sea else 0 for sea in self.seas])
            p.growths = np.array([sea.growth(time) if sea else 0 for sea in self.seas])

        term = Term("absorb waves", None, FORCES, then=damping, adds=["acceleration"], parameters=p)
        return [term, Control("make waves", drive, parameters=p)] if any(self.seas) else [term]
