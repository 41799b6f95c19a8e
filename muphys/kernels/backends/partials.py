"""Per-thread partial sums and maxima. They are integers, so the order of accumulation cannot change the result."""

import math
import struct
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from muphys import sums
from muphys.arrays import Array
from muphys.domain.storage.buffer import Buffer, integers
from muphys.kernels.backends.device import Device
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.functions import maximum, where
from muphys.kernels.ir.rounding import rounded_bits
from muphys.kernels.ir.value import BITS, FLOATS, Value

LEAST, GREATEST = np.iinfo(np.int64).min, np.iinfo(np.int64).max


def _mirrored(bits: Any, size: int) -> Any:
    """Flip all but the sign of a negative float's bits. They then rise as the float does. This is its own inverse."""
    return bits ^ (bits >> 63 & 2 ** (size - 1) - 1)


def ranked(value: Value) -> Value:
    """Return an int64 that is ordered as the value is, with NaN above all."""
    if value.eltype not in FLOATS:
        return value.to("i64")
    size = BITS[value.eltype]
    bits = value.reinterpreted(f"i{size}").to("i64")
    return where(value == value, _mirrored(bits, size), GREATEST)


def unranked(number: int, eltype: str) -> float:
    """Undo `ranked`. Where nothing was offered, that gives -inf."""
    if number in (LEAST, GREATEST):
        return -math.inf if number == LEAST else math.nan
    if eltype not in FLOATS:
        return float(number)
    size = BITS[eltype]
    bits = _mirrored(number, size)
    return struct.unpack("<f" if size == 32 else "<d", bits.to_bytes(size // 8, "little", signed=True))[0]


def unranked_value(number: Value, eltype: str) -> Value:
    """The same in a kernel, as a float64."""
    found = number
    if eltype in FLOATS:
        size = BITS[eltype]
        found = _mirrored(number, size).to(f"i{size}").reinterpreted(eltype)
    return where(number == LEAST, -math.inf, where(number == GREATEST, math.nan, found.to("double")))


class Partials:
    """Each thread accumulates into a row of its own, and `take` reduces the rows."""

    def __init__(self, code: KernelBuilder, device: Device, how: Literal["add", "max"]) -> None:
        self._code, self._space, self._how = code, device.space, how
        self._buffer = Buffer(np.zeros((1, 1), np.int64))
        self._rows = integers(code.rows)
        self._blank = 0 if how == "add" else LEAST

    def offer(self, at: Any, value: Any) -> None:
        self._code.accumulate(self._how, self._code.memory(self._buffer).row(self._code.row), at, value)

    def offer_lanes(self, at: Any, values: Sequence[Value], active: Value) -> None:
        """Offer each active lane's values, to the numbers from its own `at` on. Lanes that share those go together."""
        code = self._code

        def offer(first: Any, chosen: Value) -> None:
            for n, value in enumerate(values):
                self.offer(
                    first + n, code.across("add" if self._how == "add" else "smax", where(chosen, value, self._blank))
                )

        if not isinstance(at, Value) or at.width == 1:
            offer(at, active)
            return
        at = at.to("i32")
        waiting = code.variable(active, "i1", code.width)
        with code.repeat():
            code.proceed(code.across("or", waiting.value))
            first = code.across("smax", where(waiting.value, at, 0))
            offer(first.to("i64"), waiting.value & (at == first))
            waiting.value &= at != first

    def hold(self, length: int) -> None:
        """Say how many numbers there are, before the first launch."""
        self._length = length
        self._buffer.replace(np.full((self._code.rows, length + 16), self._blank))  # rows a cache line apart

    def take_one(self, code: KernelBuilder, at: Any) -> Value:
        """Write the same as `take`, for one number."""
        so_far = code.variable(self._blank)
        with code.loop(0, code.scalar(self._rows)) as number:
            row = code.memory(self._buffer).row(number)
            so_far.value = so_far.value + row[at] if self._how == "add" else maximum(so_far.value, row[at])
            row[at] = self._blank
        return so_far.value

    def totalling(self, code: KernelBuilder, totals: Buffer) -> KernelBuilder:
        """Write a kernel that takes the numbers. Exact sums become float64, and maxima keep their bits."""
        with code.each(integers(totals.shape[0])) as (n, _):
            if self._how == "add":
                bits = rounded_bits(code, lambda word: self.take_one(code, n * sums.WORDS + word))
            else:
                bits = self.take_one(code, n)
            code.memory(totals).viewed(np.int64)[n] = bits
        return code

    def take(self) -> Array:
        """Return the numbers, and start afresh."""
        rows = self._space.live(self._buffer)
        used = rows[:, : self._length]
        if rows.shape[0] == 1:
            numbers = used[0].copy()
        elif self._how == "add":
            numbers = used.sum(axis=0)
        else:
            numbers = used.max(axis=0)
        rows.fill(self._blank)
        return self._space.to_host(numbers)
