"""Sums that are exact, so that no order of adding and no split among threads or ranks changes a bit.

A float is a whole mantissa times a power of two. The mantissa is cut into 32-bit limbs, and each is
added into a 64-bit word chosen by the exponent. This is fixed point with a range wide enough for every
float, so a plugin names no scale. One accumulator holds 2^31 values between calls of `carried`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from muphys.arrays import Array

LIMB = 32
MASK = (1 << LIMB) - 1
FINITE, WORDS = 67, 70  # words for finite values, and in all; anything in the others makes the sum NaN
UNIT = 1075  # the lowest bit of the first word is worth 2^-UNIT
OVERFLOW = 2**1024 - 2**970 << UNIT  # the least sum that rounds to infinity


def limbs(bits: Any, size: int, where: Callable[..., Any]) -> tuple[Any, list[Any]]:
    """Return the first word for a float of `size` bits, and what to add from there on. `bits` is int64."""
    fraction, top, offset = (52, 0x7FF, 0) if size == 64 else (23, 0xFF, UNIT - 150)
    exponent = bits >> fraction & top
    mantissa = bits & (1 << fraction) - 1
    finite = exponent != top
    mantissa = where(exponent > 0, mantissa | 1 << fraction, mantissa)
    exponent = where(exponent > 0, exponent, 1) + offset
    shift = exponent & LIMB - 1
    upper = mantissa >> LIMB - shift
    parts = [mantissa << shift & MASK, upper & MASK, upper >> LIMB][: 3 if size == 64 else 2]
    return where(finite, exponent >> 5, FINITE), [where((bits < 0) & finite, -part, part) for part in parts]


def whole_limbs(number: Any) -> tuple[int, list[Any]]:
    """The same for an int64."""
    shift = UNIT % LIMB
    return UNIT // LIMB, [number << shift & MASK, number >> LIMB - shift & MASK, number >> 2 * LIMB - shift]


def accumulated(values: Array, group: Array, groups: int) -> Array:
    """Return words[group, WORDS] for an array of values."""
    words = np.zeros(groups * WORDS, np.int64)
    first, parts = limbs(np.ascontiguousarray(values, np.float64).view(np.int64), 64, np.where)
    for n, part in enumerate(parts):
        np.add.at(words, group.astype(np.int64) * WORDS + first + n, part)
    return words.reshape(groups, WORDS)


def carried(words: Array) -> Array:
    """Return the same sums in words small enough for many more to be added."""
    words, carries = words.copy(), words[..., : FINITE - 1] >> LIMB
    words[..., : FINITE - 1] &= MASK
    words[..., 1:FINITE] += carries
    return words


def rounded(words: Array) -> Array:
    """Round the sums in words[sum, WORDS] to float64, once."""
    totals = [0] * len(words)
    used = np.nonzero(words[:, :FINITE])
    for number, place, word in zip(*(column.tolist() for column in (*used, words[used])), strict=True):
        totals[number] += word << LIMB * place
    values = [t / (1 << UNIT) if abs(t) < OVERFLOW else math.inf if t > 0 else -math.inf for t in totals]
    return np.where(words[:, FINITE:].any(axis=1), np.nan, values)


def in_order(values: Array) -> Array:
    """Map float64 to int64 so that the order is kept, and NaN is above all. `from_order` undoes it."""
    bits = np.where(values == values, values, np.nan).view(np.int64)
    return bits ^ (bits >> 63 & 2**63 - 1)


def from_order(numbers: Array) -> Array:
    return (numbers ^ (numbers >> 63 & 2**63 - 1)).view(np.float64)
