"""A function of one number that is given by a table, on plain numbers and in kernels."""

from typing import Any, Self

import numpy as np

from muphys.arrays import Array
from muphys.kernels.ir.functions import each_component, maximum, minimum, where
from muphys.kernels.tracing.parameters import Lookup, Parameters


def _constant(values: Array) -> Lookup:
    table: Lookup = Parameters(table=Lookup(values)).declare().table
    return table


class Piecewise:
    """A piecewise polynomial, whose ends hold. As in SciPy, a piece has a column, with the highest power first."""

    def __init__(self, breaks: Array, coefficients: Array) -> None:
        is_piece = np.diff(breaks) > 0
        self._breaks = np.append(breaks[:-1][is_piece], breaks[-1])
        self._starts = _constant(self._breaks)
        self._coefficients = [_constant(row[is_piece]) for row in coefficients]

    @classmethod
    def linear(cls, x: Array, y: Array) -> Self:
        """Return the function that `np.interp` gives."""
        if x[0] == x[-1]:
            return cls(np.array([0.0, 1.0]), np.array([[y[-1]]]))
        widths = np.diff(x)
        return cls(x, np.array([np.diff(y) / np.where(widths > 0, widths, 1), y[:-1]]))

    def _piece(self, x: Any) -> Any:
        """Find it by binary search."""
        last = len(self._breaks) - 2
        piece: Any = np.zeros(np.shape(x), int)[()]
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
        return each_component(self._at)(x)
