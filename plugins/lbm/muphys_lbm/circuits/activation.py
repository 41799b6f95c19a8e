"""How a chamber of the heart contracts: from 0 at rest to 1, as a function of the time in the cycle."""

import math
from collections.abc import Callable

import numpy as np

from muphys.kit import Piecewise, cos, sin, suggestion, where
from muphys_lbm.circuits.svzerod import Block

Activation = Callable[[float], float]
TINY = 1e-300


def _half_cosine(block: Block, period: float) -> Activation:
    start, length = block.number("t_active"), block.number("t_twitch", least=TINY)
    return lambda time: where(
        (start < time) & (time < start + length), sin(math.pi * (time - start) / length) ** 2, 0.0
    )


def _piecewise_cosine(block: Block, period: float) -> Activation:
    starts = block.number("contract_start"), block.number("relax_start")
    lengths = block.number("contract_duration", least=TINY), block.number("relax_duration", least=TINY)

    def activation(time: float) -> float:
        rising, falling = ((time - start) % period / length for start, length in zip(starts, lengths, strict=True))
        relaxing = where(falling < 1, cos(math.pi / 2 * falling) ** 2, 0.0)
        return where(rising < 1, sin(math.pi / 2 * rising) ** 2, relaxing)

    return activation


def _two_hill(block: Block, period: float) -> Activation:
    """g₁ / ((1 + g₁) (1 + g₂)), with g = (t/τ)^m, scaled to a peak of 1."""
    shift = block.number("t_shift", least=-math.inf)
    times = np.linspace(0, period, 8193)[1:]
    rise, fall = (
        block.number(f"m{n}", least=TINY) * np.log(times / block.number(f"tau_{n}", least=TINY)) for n in "12"
    )
    values = np.exp(-np.logaddexp(0, -rise) - np.logaddexp(0, fall))
    values /= max(values.max(), TINY)
    curve = Piecewise.linear(times, values)
    return lambda time: curve((time - shift) % period)


KINDS = {"half_cosine": _half_cosine, "piecewise_cosine": _piecewise_cosine, "two_hill": _two_hill}


def activation_of(chamber: Block, period: float) -> Activation:
    """Older files have the times of a half cosine among the chamber's own values."""
    given = chamber.entry.get("activation_function", {**chamber.values, "type": "half_cosine"})
    kind = str(given.get("type")) if isinstance(given, dict) else ""
    if kind not in KINDS:
        raise chamber.refuse(f'muphys lacks the activation_function "{kind}". {suggestion(kind, KINDS).rstrip(".")}')
    return KINDS[kind](Block(chamber.name, kind, given, given), period)
