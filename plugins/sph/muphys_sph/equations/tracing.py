"""Functions that serve both as plain NumPy and within a `Control`, whose numbers are traced values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from muphys.kit import Array, Lookup, Parameters, iterate, where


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


class SumOfSines:
    """Σ a sin(ω t + φ)."""

    def __init__(self, frequencies: Array, amplitudes: Array, phases: Array) -> None:
        self._count = len(frequencies)
        tables = {"frequencies": Lookup(frequencies), "amplitudes": Lookup(amplitudes), "phases": Lookup(phases)}
        self._p = Parameters(**tables).declare()

    def _term(self, n: Any, time: Any) -> Any:
        return self._p.amplitudes[n] * np.sin(self._p.frequencies[n] * time + self._p.phases[n])

    def _at(self, time: Any) -> Any:
        if not _is_traced(time):
            return self._term(slice(None), np.asarray(time)[..., None]).sum(axis=-1)
        first = where(time < 0, 0, 0)  # a count that is known only at run time, or the loop would be unrolled
        return iterate(lambda n, total: (n + 1, total + self._term(n, time)), (first, 0.0), most=self._count)[1]

    def __call__(self, times: Any) -> Any:
        return on_each(self._at, times)
