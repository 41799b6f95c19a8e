"""Functions that serve both as plain NumPy and within a `Control`, whose numbers are traced values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from muphys.kit import Array, Lookup, Parameters, iterate, maximum, minimum, where


def _is_traced(value: Any) -> bool:
    return bool(np.asarray(value).dtype == object)


def on_each(function: Callable[[Any], Any], values: Any) -> Any:
    """Apply a function to a plain array as a whole, and to traced values one by one."""
    return np.frompyfunc(function, 1, 1)(values) if _is_traced(values) else function(values)


def last_before(flags: Array) -> Array:
    """Return a 1 among zeros, just ahead of the first flag that is set, or at the end if none is.

    Its product with an array picks the value there, which needs no search.
    """
    is_ahead = np.cumprod(1 - flags)
    return is_ahead - np.append(is_ahead[1:], 0)


def _constant(values: Array) -> Lookup:
    table: Lookup = Parameters(table=Lookup(np.ravel(values))).declare().table
    return table


class Piecewise:
    """A piecewise polynomial, whose ends hold. As in SciPy, a piece has a column, with the highest power first."""

    def __init__(self, breaks: Array, coefficients: Array) -> None:
        is_piece = np.diff(breaks) > 0
        self._breaks = np.append(breaks[:-1][is_piece], breaks[-1])
        self._starts = _constant(self._breaks)
        self._coefficients = [_constant(row[is_piece]) for row in coefficients]

    def _piece(self, x: Any) -> Any:
        """Find it by binary search."""
        last = len(self._breaks) - 2
        piece: Any = 0
        for bit in reversed(range(last.bit_length())):
            trial = minimum(piece + 2**bit, last)
            piece = where(self._starts[trial] <= x, trial, piece)
        return piece

    def _at(self, x: Any) -> Any:
        x = minimum(maximum(x, self._breaks[0]), self._breaks[-1])
        piece = self._piece(x)
        value = 0
        for row in self._coefficients:
            value = value * (x - self._starts[piece]) + row[piece]
        return value

    def __call__(self, x: Any) -> Any:
        return on_each(self._at, x)


def interpolation(x: Array, y: Array) -> Callable[[Any], Any]:
    """Return the function that `np.interp` gives."""
    if x[0] == x[-1]:
        return lambda at: y[-1] + 0 * at
    widths = np.diff(x)
    return Piecewise(x, np.array([np.diff(y) / np.where(widths > 0, widths, 1), y[:-1]]))


class SumOfSines:
    """Σ a sin(ω t + φ)."""

    def __init__(self, frequencies: Array, amplitudes: Array, phases: Array) -> None:
        self._count = len(frequencies)
        self._frequencies, self._amplitudes, self._phases = map(_constant, (frequencies, amplitudes, phases))

    def _term(self, n: Any, time: Any) -> Any:
        return self._amplitudes[n] * np.sin(self._frequencies[n] * time + self._phases[n])

    def _at(self, time: Any) -> Any:
        if not _is_traced(time):
            return self._term(slice(None), np.asarray(time)[..., None]).sum(axis=-1)
        first = where(time < 0, 0, 0)  # a count that is known only at run time, or the loop would be unrolled
        return iterate(lambda n, total: (n + 1, total + self._term(n, time)), (first, 0.0), most=self._count)[1]

    def __call__(self, times: Any) -> Any:
        return on_each(self._at, times)
