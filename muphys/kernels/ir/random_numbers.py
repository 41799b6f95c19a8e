"""Random numbers from a counter-based generator, Threefry-4x32-20 (Salmon, Moraes, Dror and Shaw 2011).

It has no state. A number is a function of the case's seed, the step, the stage, the place of the draw in the physics
function, and the item or the unordered pair of items. So it is the same on any thread or rank, and after a restart.
"""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from muphys.domain.storage.buffer import Buffer
from muphys.kernels.ir import clock
from muphys.kernels.ir.context import SPREAD, current
from muphys.kernels.ir.elementary import cos, log, sin
from muphys.kernels.ir.functions import minimum, sqrt, where
from muphys.kernels.ir.value import FunctionError, Value

KEY = "_random_key"  # the attribute of an item that holds its two words
ROTATIONS = (10, 26), (11, 21), (13, 27), (23, 5), (6, 20), (17, 11), (25, 10), (18, 20)
PARITY = 0x1BD11BDA
ROUNDS = 20


def _word(x: Any) -> Any:
    """Return a whole number modulo 2^32, with a sign."""
    return x.to("i32") if isinstance(x, Value) else (int(x) + 2**31) % 2**32 - 2**31


def _rotated(x: Any, bits: int) -> Any:
    return _word(x << bits | x >> 32 - bits & (1 << bits) - 1)


def threefry(counter: Sequence[Any], key: Sequence[Any]) -> list[Any]:
    """Return four random words, for a counter and a key of four words each."""
    keys = [*key, key[0] ^ key[1] ^ key[2] ^ key[3] ^ PARITY]
    x = [_word(word + added) for word, added in zip(counter, key, strict=True)]
    for n in range(ROUNDS):
        for a, b, bits in zip((0, 2), (3, 1) if n % 2 else (1, 3), ROTATIONS[n % 8], strict=True):
            x[a] = _word(x[a] + x[b])
            x[b] = _rotated(x[b], bits) ^ x[a]
        if n % 4 == 3:
            injection = n // 4 + 1
            x = [_word(x[m] + _word(keys[(injection + m) % 5] + injection * (m == 3))) for m in range(4)]
    return x


def _words_of(item: Any) -> list[Any]:
    try:
        return [_word(x) for x in getattr(item, KEY)]
    except AttributeError:
        raise FunctionError("a random number belongs to an item, as in kit.normal(i), or kit.normal(i, j)") from None


def _counter(item: Any, other: Any) -> list[Any]:
    a = _words_of(item)
    if other is None:
        return [*a, 0, 0]
    b = _words_of(other)
    is_first = (a[1] < b[1]) | ((a[1] == b[1]) & (a[0] < b[0]))
    return [_word(where(is_first, x, y)) for x, y in zip(a + b, b + a, strict=True)]


def _fractions(item: Any, other: Any, count: int, stream: str) -> list[Any]:
    """Return at least so many numbers between 0 and 1, an even count of them."""
    context = current.get()
    if context is None:
        raise FunctionError("the kit's random numbers are for physics functions. At set-up, seed NumPy's generator")
    whole = clock.counters(context.clock)
    held = Buffer(whole, varies=True)
    step, seed, passes = (
        context.code.scalar(held, n) if context.code else int(whole[n]) for n in (clock.STEP, clock.SEED, clock.PASS)
    )
    draw = context.tick()
    words = []
    for block in range(0, count, 4):
        digest = hashlib.sha256(repr((stream or (context.stage, draw), block)).encode()).digest()
        low, high = np.frombuffer(digest[:8], "<i4").tolist()
        key = [low ^ seed, high + passes * SPREAD**2 + context.rounds, step, step >> 32]
        words += threefry(_counter(item, other), [_word(x) for x in key])
    return [minimum(((x & 2**31 - 1) + 0.5) * 2.0**-31, 1 - 2.0**-24) for x in words[: count + count % 2]]


def _shaped(numbers: Sequence[Any], shape: int | tuple[int, ...]) -> Any:
    return np.array(numbers[: int(np.prod(shape))]).reshape(shape)[()]


def uniform(item: Any, other: Any = None, *, shape: int | tuple[int, ...] = (), stream: str = "") -> Any:
    """A random number between 0 and 1 for an item; or for a pair, which draws the same from both sides.

    Each call gives another. Calls that name the same `stream` give the same, in any stage of one step.
    """
    return _shaped(_fractions(item, other, int(np.prod(shape)), stream), shape)


def normal(item: Any, other: Any = None, *, shape: int | tuple[int, ...] = (), stream: str = "") -> Any:
    """Like `uniform`, but of the standard normal distribution, by Box and Muller's transform."""
    fractions = _fractions(item, other, int(np.prod(shape)), stream)
    numbers = []
    for u, v in zip(fractions[::2], fractions[1::2], strict=True):
        radius = sqrt(-2 * log(u))
        numbers += [radius * cos(2 * math.pi * v), radius * sin(2 * math.pi * v)]
    return _shaped(numbers, shape)
