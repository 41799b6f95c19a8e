"""Linear and second-order waves in water of one depth h, and the sines that make up a sea."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from muphys.kit import Array, Domain, minimum, show
from muphys_sph.protocols import Real
from muphys_sph.seas.analysis import SMOOTHING
from muphys_sph.settings.seas import Waves

COMPONENTS = 200  # of a random sea
BAND = (0.5, 3.0)  # its frequencies, over that of the peak
RECORDS = 25, 35, 50, 70, 100, 140, 200  # periods from the start, over which a random sea should be typical
SAMPLES = 8  # of each period in those
FEWEST_ACROSS = 4  # spacings in a wave's height, below which it dies away quickly
HIGHEST_SOLITARY = 0.78  # over the depth: McCowan's limit
MOST_HARMONIC = 0.25  # of the first; with more, a wave of second order has a second crest in its trough


def wave_number(frequency: Real, depth: float, gravity: float) -> Real:
    """Solve the dispersion relation ω² = g k tanh(k h) by Newton's method. `frequency` is ω, and h the depth."""
    target = frequency**2 * depth / gravity
    x = target / np.sqrt(np.tanh(target))
    for _ in range(8):
        x -= (x * np.tanh(x) - target) / (np.tanh(x) + x * (1 - np.tanh(x) ** 2))
    return x / depth


def intrinsic_frequency(k: Real, depth: float, gravity: float) -> Real:
    """σ = √(g k tanh kh): the frequency to one who drifts with the water."""
    return np.sqrt(gravity * k * np.tanh(k * depth))


def group_velocity(k: Real, depth: float, gravity: float) -> Real:
    """σ / 2k (1 + 2kh / sinh 2kh), through the water."""
    twice = np.minimum(2 * k * depth, 100)
    return intrinsic_frequency(k, depth, gravity) / (2 * k) * (1 + twice / np.sinh(twice))


def wave_number_in_a_current(frequency: float, depth: float, gravity: float, current: float) -> float:
    """Solve ω = σ + k U, for a current U along the waves. Return NaN if it is against them, and stops them."""
    k = 1e-3 * frequency / math.sqrt(gravity * depth)
    for _ in range(60):  # the right side is concave, so Newton's method comes up from below
        speed = group_velocity(k, depth, gravity) + current
        if speed <= 0:
            return math.nan
        k += (frequency - intrinsic_frequency(k, depth, gravity) - k * current) / speed
    return float(k)


def transfer_function(kh: Array, paddle: str) -> Array:
    """Biésel's transfer function, the wave height over the stroke at the still level: 4 L sinh kh / (sinh 2kh + 2kh).

    L is sinh kh for a piston, and sinh kh − (cosh kh − 1) / kh for a flap.
    """
    kh = np.minimum(kh, 100)
    lever = np.sinh(kh) if paddle == "piston" else np.sinh(kh) - (np.cosh(kh) - 1) / kh
    return 4 * np.sinh(kh) * lever / (np.sinh(2 * kh) + 2 * kh)


def bound_harmonic(amplitude: float, k: float, depth: float) -> float:
    """The amplitude of the second harmonic of a Stokes wave: k a² cosh kh (2 + cosh 2kh) / (4 sinh³ kh)."""
    kh = min(k * depth, 100)
    return k * amplitude**2 * math.cosh(kh) * (2 + math.cosh(2 * kh)) / (4 * math.sinh(kh) ** 3)


def spectral_shape(ratio: Array, waves: Waves) -> Array:
    """JONSWAP's spectrum (Hasselmann and others 1973), by the frequency over the peak's. With γ = 1 it is PM's."""
    peakedness = waves.peakedness if waves.spectrum == "jonswap" else 1
    sharpening = peakedness ** np.exp(-((ratio - 1) ** 2) / (2 * np.where(ratio < 1, 0.07, 0.09) ** 2))
    return ratio**-5 * np.exp(-1.25 * ratio**-4) * sharpening


class Sines(NamedTuple):
    """At their source, the surface is Σ a cos(ω t + φ)."""

    frequencies: Array
    amplitudes: Array
    phases: Array


def _most_typical(ratio: Array, amplitudes: Array, draws: Array) -> Array:
    """Return the row of phases whose short records fit the spectrum best, in their variance and in their shape.

    By chance, a hundred waves can miss the peak's period by a tenth. `ratio` has the frequencies over the peak's.
    """
    angles = 2 * np.pi * np.outer(ratio, np.arange(RECORDS[-1] * SAMPLES) / SAMPLES)
    surfaces = (amplitudes * np.cos(draws)) @ np.cos(angles) - (amplitudes * np.sin(draws)) @ np.sin(angles)

    def smoothed(energies: Array, frequencies: Array) -> Array:
        return energies @ np.exp(-(((frequencies[:, None] - ratio) / SMOOTHING) ** 2) / 2)

    wanted = smoothed(amplitudes**2, ratio)
    misfits = np.zeros(len(draws))
    for periods in RECORDS:
        energies = abs(np.fft.rfft(surfaces[:, : periods * SAMPLES], norm="forward") * 2) ** 2
        found = smoothed(energies, np.arange(energies.shape[1]) / periods)
        shape = np.sum((found - wanted) ** 2, axis=1) / np.sum(wanted**2)
        misfits += periods * (shape + (found.sum(axis=1) / wanted.sum() - 1) ** 2)
    return draws[misfits.argmin()]


def components(waves: Waves) -> Sines:
    assert waves.period
    peak = 2 * np.pi / waves.period
    if waves.spectrum == "regular":
        return Sines(np.array([peak]), np.array([waves.height / 2]), np.zeros(1))
    rng = np.random.default_rng(waves.seed)  # frequencies that are uneven never repeat the sea
    ratio = BAND[0] + (BAND[1] - BAND[0]) * (np.arange(COMPONENTS) + rng.random(COMPONENTS)) / COMPONENTS
    energy = spectral_shape(ratio, waves)
    amplitudes = waves.height / 4 * np.sqrt(2 * energy / energy.sum())
    draws = rng.uniform(0, 2 * np.pi, (waves.draws, COMPONENTS))
    return Sines(peak * ratio, amplitudes, _most_typical(ratio, amplitudes, draws))


def focused_components(waves: Waves, distance: float, depth: float, gravity: float) -> Sines:
    """NewWave: each amplitude follows the spectrum, and all the crests meet."""
    assert waves.period and waves.focus
    ratio = BAND[0] + (BAND[1] - BAND[0]) * (np.arange(COMPONENTS) + 0.5) / COMPONENTS
    energy = spectral_shape(ratio, waves)
    frequencies = 2 * np.pi / waves.period * ratio
    phases = wave_number(frequencies, depth, gravity) * distance - frequencies * waves.focus.time
    return Sines(frequencies, waves.height / 2 * energy / energy.sum(), phases)


@dataclass(frozen=True, eq=False)
class Sea:
    """The waves that a paddle or a relaxation zone sends out."""

    name: str  # of that
    waves: Waves
    origin: Array  # a point of the plane from which they start, on the still surface and midway across
    direction: Array
    width: float  # 1 in 2-D
    depth: float
    gravity: float
    current: float = 0.0  # along the direction

    @property
    def period(self) -> float:
        assert self.waves.period
        return self.waves.period

    @property
    def frequency(self) -> float:
        return 2 * math.pi / self.period

    @cached_property
    def k(self) -> float:
        return wave_number_in_a_current(self.frequency, self.depth, self.gravity, self.current)

    @property
    def length(self) -> float:
        return 2 * math.pi / self.k

    @property
    def speed(self) -> float:
        """That of their energy, over the ground."""
        return group_velocity(self.k, self.depth, self.gravity) + self.current

    @property
    def ramp(self) -> float:
        return self.waves.ramp or self.period

    @property
    def is_lasting(self) -> bool:
        return not (self.waves.focus or self.waves.spectrum == "solitary")

    def growth(self, times: Real) -> Real:
        return np.sin(np.pi / 2 * minimum(times / self.ramp, 1)) ** 2

    def check(self, domain: Domain, key: list[str]) -> None:
        """Refuse waves that cannot exist, and warn of those that the particles cannot carry."""
        waves = self.waves
        water = f"in {show(self.depth, 'm')} of water"
        if waves.spectrum == "solitary":
            if waves.height > (highest := HIGHEST_SOLITARY * self.depth):
                raise domain.refuse(
                    [*key, "height"], f"{water}, a solitary wave breaks at {show(highest, 'm')}. Lower it."
                )
        elif math.isnan(self.k):
            raise domain.refuse([*key, "period"], "the current against these waves stops them. Lengthen it.")
        elif waves.height > (highest := 0.142 * np.tanh(self.k * self.depth) * self.length):  # Miche's limit
            problem = f"{water}, a wave of this period breaks at {show(highest, 'm')}"
            raise domain.refuse([*key, "height"], f"{problem}. Lower it, or lengthen the period.")
        elif (
            waves.order == 2 and bound_harmonic(waves.height / 2, self.k, self.depth) > MOST_HARMONIC * waves.height / 2
        ):
            problem = f"{water}, waves so long and high are beyond Stokes's theory"
            raise domain.refuse([*key, "order"], f"{problem}. Lower them, shorten the period, or remove this key.")
        if waves.height < FEWEST_ACROSS * domain.spacing:
            domain.warn(f"The waves are under {FEWEST_ACROSS} spacings high, and will die away. Use a finer spacing.")

    def in_words(self) -> str:
        if self.waves.spectrum == "solitary":
            return f"solitary, {self.waves.height / self.depth:.3g} of a depth of {show(self.depth, 'm')}"
        return (
            f"{show(self.length, 'm')} long in a depth of {show(self.depth, 'm')}, with a group velocity of "
            f"{self.speed:.3g} m/s"
        )
