"""Piston and flap wavemakers: the stroke that gives the waves of a case."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from muphys.kit import Array, Domain, Region, show
from muphys_sph.bodies.prescribed_motion import Function, PrescribedMotion
from muphys_sph.equations.tracing import SumOfSines
from muphys_sph.seas.theory import (
    Sea,
    Sines,
    bound_harmonic,
    components,
    focused_components,
    group_velocity,
    transfer_function,
    wave_number,
)
from muphys_sph.settings.seas import Waves

TAIL = 3.8  # of a solitary wave's phase, at which its stroke begins; 0.1 % of that is left out
SLOWEST = 1.5  # over the peak's frequency: that of the slowest sine that must have time to reach a focus


@dataclass(frozen=True)
class Wavemaker:
    sea: Sea
    hinge: Array  # the foot of its face
    sines: Sines  # of the stroke, which is Σ a sin(ω t + φ) towards the liquid; a solitary wave has none

    def _solitary(self, times: Array) -> Array:
        """Rayleigh's solitary wave: X = H / (κ h) tanh κ (c t − X), by Newton's method.

        κ² = 3 H / (4 h² (h + H)), and c² = g (h + H).
        """
        height = self.sea.waves.height
        depth = self.sea.depth
        kappa = np.sqrt(3 * height / (4 * depth**2 * (depth + height)))
        speed = np.sqrt(self.sea.gravity * (depth + height))
        ratio = height / depth
        target = kappa * speed * times - TAIL - ratio * np.tanh(TAIL)
        phase = target
        for _ in range(8):
            phase = phase - (phase + ratio * np.tanh(phase) - target) / (1 + ratio * (1 - np.tanh(phase) ** 2))
        return ratio / kappa * (np.tanh(phase) + np.tanh(TAIL))

    def stroke(self, times: Array) -> Array:
        """How far its face has moved towards the liquid, at the still level."""
        if self.sea.waves.spectrum == "solitary":
            return self._solitary(times)
        return self.sea.growth(times) * self._sum_of_sines(times)

    @cached_property
    def _sum_of_sines(self) -> SumOfSines:
        return SumOfSines(*self.sines)

    def motion(self, stroke: Function | None = None) -> PrescribedMotion:
        """Return that of its own stroke, or of another."""
        given = stroke or self.stroke
        axis = int(self.sea.direction[1] != 0)
        onward = self.sea.direction[axis]
        if self.sea.waves.paddle == "piston":
            return PrescribedMotion({axis: lambda times: onward * given(times)}, self.hinge)
        lean = (1 - 2 * axis) * onward
        return PrescribedMotion({4 - axis: lambda times: lean * np.arctan(given(times) / self.sea.depth)}, self.hinge)


def _with_second_order(sines: Sines, sea: Sea) -> Sines:
    """Add the second harmonic with which a piston displaces what a Stokes wave carries, as in Madsen's theory.

    Its amplitude is (a₂ / k − a X₁) / 2h, where a and a₂ are the wave's two harmonics, and X₁ is the piston's first.
    """
    amplitude = sea.waves.height / 2
    second = (bound_harmonic(amplitude, sea.k, sea.depth) / sea.k - amplitude * sines.amplitudes[0]) / (2 * sea.depth)
    return Sines(sea.frequency * np.array([1, 2]), np.append(sines.amplitudes, second), np.zeros(2))


def _focused(sea: Sea, domain: Domain, key: list[str]) -> Sines:
    focus = sea.waves.focus
    assert focus
    at = np.array([focus.at[0], 0.0 if domain.flat else focus.at[1], 0])  # as a gauge's
    distance = (at - sea.origin) @ sea.direction
    if distance <= 0:
        raise domain.refuse([*key, "focus", "at"], "it is behind the paddle. Move it in front.")
    slowest = group_velocity(wave_number(SLOWEST * sea.frequency, sea.depth, sea.gravity), sea.depth, sea.gravity)
    if focus.time < (least := sea.ramp + distance / slowest):
        problem = f"the shorter waves cannot get there so soon. Give {show(1.01 * least, 's')} or more."
        raise domain.refuse([*key, "focus", "time"], problem)
    return focused_components(sea.waves, distance, sea.depth, sea.gravity)


def _sines_of_the_stroke(sea: Sea, domain: Domain, key: list[str]) -> Sines:
    """By first-order wavemaker theory (Biésel and Suquet 1951)."""
    waves = sea.waves
    if waves.spectrum == "solitary":
        return Sines(*np.zeros((3, 0)))
    frequencies, amplitudes, phases = _focused(sea, domain, key) if waves.focus else components(waves)
    kh = wave_number(frequencies, sea.depth, sea.gravity) * sea.depth
    sines = Sines(frequencies, amplitudes / transfer_function(kh, waves.paddle), phases)
    return _with_second_order(sines, sea) if waves.order == 2 else sines


def wavemaker_of(name: str, waves: Waves, paddle: Region, level: float, gravity: Array, domain: Domain) -> Wavemaker:
    """The paddle moves along the level axis in which it is thinner, and its face is the side towards the middle."""
    key = ["sph", "solids", name, "waves"]
    low, high = paddle.surface.bounds
    room = domain.surface.bounds
    foot = max(low[2], room[0, 2])
    axis = int(not domain.flat and high[1] - low[1] < high[0] - low[0])
    depth = waves.depth or level - foot
    if gravity[2] >= 0 or depth < domain.spacing:
        raise domain.refuse(key, "waves need gravity along -z, and liquid above the paddle's foot. Correct one.")
    onward = 1 if low[axis] + high[axis] < room[:, axis].sum() else -1
    hinge = np.array([*(high if onward > 0 else low)[:2], foot]) * [1, not domain.flat, 1]
    sides = np.clip([low[1 - axis], high[1 - axis]], *room[:, 1 - axis])
    origin = np.array([*hinge[:2], level])
    origin[1 - axis] = 0.0 if domain.flat else sides.mean()
    width = 1.0 if domain.flat else sides[1] - sides[0]
    sea = Sea(name, waves, origin, onward * np.eye(3)[axis], width, depth, -gravity[2])
    sea.check(domain, key)
    return Wavemaker(sea, hinge, _sines_of_the_stroke(sea, domain, key))
