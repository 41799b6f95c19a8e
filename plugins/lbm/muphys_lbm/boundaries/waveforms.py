"""The waveforms of the openings at a step, from their harmonics. It runs compiled, and as plain Python."""

import math
from typing import Any, Protocol

import numpy as np

from muphys.kit import Array, Lookup, cos, iterate, minimum, sin, where


class Waveforms(Protocol):
    """Several values, each the real part of Σ c[n] exp(i n ω t)."""

    harmonic_count: int  # beside the mean
    phase_step: float  # ω Δt
    means: Array  # c[0] of each
    harmonics: Lookup  # by harmonic, the real part of each c[n], and then the imaginary parts
    ramp_steps: float


def waveform_parameters(harmonics: Array, phase_step: float, ramp_steps: int) -> dict[str, Any]:
    """`harmonics` has a row for each value."""
    varying = harmonics[:, 1:].T
    return {
        "harmonic_count": len(varying),
        "phase_step": float(phase_step),
        "means": harmonics[:, 0].real,
        "harmonics": Lookup(np.hstack([varying.real, varying.imag]).ravel()),
        "ramp_steps": float(ramp_steps),
    }


def values_at(step: int, p: Waveforms) -> Array:
    """Return each value in the middle of a step."""
    count = len(p.means)
    phase = p.phase_step * (step + 0.5)

    def add_harmonic(n: int, sums: Array) -> tuple[int, Array]:
        real, imaginary = (np.array([p.harmonics[(2 * n + part) * count + k] for k in range(count)]) for part in (0, 1))
        return n + 1, sums + real * cos((n + 1) * phase) - imaginary * sin((n + 1) * phase)

    if not p.harmonic_count:
        return p.means
    return iterate(add_harmonic, (minimum(step, 0), p.means), most=p.harmonic_count)[1]  # n counts from 0 at run time


def ramp_at(steps: float, p: Waveforms) -> float:
    """x - sin(2πx) / 2π, for x from 0 to 1. It rises from rest too gently to make much sound."""
    x = steps / p.ramp_steps
    return where(x < 1, x - sin(2 * math.pi * x) / (2 * math.pi), 1.0)
