"""Rounding an exact sum of `muphys.sums` to float64 in a kernel. It takes whole numbers only, so it suits any GPU."""

from collections.abc import Callable

import numpy as np

from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.functions import maximum, minimum, where
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import Value
from muphys.sums import FINITE, LIMB, MASK, WORDS

MANTISSA = 53  # bits, with the leading one
GUARD = 9  # bits below those, which decide the rounding
INFINITY, NAN = 0x7FF << 52, 0xFFF << 51
BELOW = 2  # limbs of zeros under the first word


def _carry(code: KernelBuilder, limbs: Memory, first: Value, last: Value, sign: Value | int) -> tuple[Value, Value]:
    """Multiply by the sign, and leave 32 bits in each word. Return what is left over, and the highest that has any."""
    carry, top = code.variable(0), code.variable(first)
    with code.loop(first, last + 1) as n:
        word = sign * limbs[n] + carry.value
        limbs[n], carry.value = word & MASK, word >> LIMB
        top.value = where(word & MASK != 0, n, top.value)
    return carry.value, top.value


def rounded_bits(code: KernelBuilder, word: Callable[[Value], Value]) -> Value:
    """Return the bits of the nearest float64, with ties to even, as `sums.rounded` does. Each word is read once."""
    limbs = code.scratch(np.int64, BELOW + WORDS + 1)
    for spare in *range(BELOW), BELOW + WORDS:
        limbs[spare] = 0
    limbs, first, last = limbs.after(BELOW), code.variable(WORDS - 1), code.variable(0)
    with code.loop(0, WORDS) as n:
        limbs[n] = value = word(n)
        first.value = where(value != 0, minimum(first.value, n), first.value)
        last.value = where(value != 0, n, last.value)
    is_negative = _carry(code, limbs, first.value, last.value + 1, 1)[0] < 0
    _, top = _carry(code, limbs, first.value, last.value + 1, where(is_negative, -1, 1).to("i64"))

    # Take the leading 62 bits. The lowest also tells if any bit beyond them is set.
    used = 64 - code.call("llvm.ctlz.i64", "i64", 1, limbs[top] | 1, code.value(0, "i1"))
    lower = limbs[top - 1] << LIMB - 2 | limbs[top - 2] >> 2
    beyond = code.variable(limbs[top - 2] & 3 | lower & (code.value(1) << used) - 1)
    with code.loop(first.value, top - 2) as n:
        beyond.value |= limbs[n]
    leading = limbs[top] << MANTISSA + GUARD - used | lower >> used | (beyond.value != 0)

    exponent = LIMB * top + used - MANTISSA  # as it is stored; a subnormal number has fewer bits
    dropped = GUARD + maximum(1 - exponent, 0)
    mantissa = leading + (code.value(1) << dropped - 1) - 1 + (leading >> dropped & 1) >> dropped
    size = minimum((minimum(maximum(exponent, 1), 2046) - 1 << MANTISSA - 1) + mantissa, INFINITY)
    size = where(limbs[top] == 0, 0, where(exponent > 2046, INFINITY, size))
    return where(last.value >= FINITE, NAN, size | is_negative.to("i64") << 63)
