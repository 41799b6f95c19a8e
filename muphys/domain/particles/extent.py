"""Positions in fixed point.

Each axis of a box is mapped on to the whole range of an integer. A separation is then a difference
of integers, converted afterwards, which is as precise anywhere in the box and wherever the box lies.
That difference wraps, so along a periodic axis it is the nearest image for free. Other axes have a
margin of empty space with a fence half way, which keeps anything from being near across the wrap.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.domain.grid.keys import SIDE, Grid
from muphys.domain.grid.tiles import WIDTH
from muphys.errors import InputError

MARGIN = 4 * WIDTH  # spacings of empty space on each side
LAYERS = 4 * WIDTH  # in the height of a tile


def _kept(compute: Callable[["Extent"], Array]) -> "cached_property[Array]":
    """A property that is computed once, since each sort asks for it many times. All share it, so it is read-only."""

    @wraps(compute)
    def read_only(extent: "Extent") -> Array:
        values = compute(extent)
        values.flags.writeable = False
        return values

    return cached_property(read_only)


@dataclass(frozen=True, eq=False)
class Extent:
    """The box in which particles may be. Sets that meet in a pair sum share one."""

    low: Array
    high: Array
    spacing: float  # the usual distance between particles
    periodic: Array  # three flags
    flat: bool  # in 2-D, every particle has y = 0
    precision: np.dtype[Any]

    def __post_init__(self) -> None:
        if self.tiles.max() > SIDE or self.cells[0] * self.cells[1] >= 2**31:  # the keys would overflow
            size = " by ".join(f"{(self.high[a] - self.low[a]) / self.spacing:,.0f}" for a in self.axes)
            raise InputError(f"a domain of {size} spacings is too large for particles. Check its unit and spacing.")

    @property
    def axes(self) -> tuple[int, ...]:
        return (0, 2) if self.flat else (0, 1, 2)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(f"i{self.precision.itemsize}")

    @cached_property
    def tiles(self) -> Array:
        """How many tiles lie along each axis. Along a periodic one they stretch to fit."""
        spacings = (self.high - self.low) / self.spacing + 1e-9
        counts = np.where(self.periodic, np.maximum(spacings // WIDTH, 1), np.ceil((spacings + 2 * MARGIN) / WIDTH))
        return np.where([False, self.flat, False], 1, counts).astype(np.int64)

    @_kept
    def lengths(self) -> Array:
        return np.where(self.periodic, self.high - self.low, self.tiles * WIDTH * self.spacing)

    @_kept
    def corner(self) -> Array:
        return np.where(self.periodic, self.low, self.low - MARGIN * self.spacing)

    @_kept
    def origin(self) -> Array:
        """The point whose integers are zero. In a function, a particle's `offset` is measured from it."""
        return (self.corner + self.lengths / 2) * [1, not self.flat, 1]

    @_kept
    def quantum(self) -> Array:
        return self.lengths / 2.0 ** (8 * self.dtype.itemsize)

    @_kept
    def cells(self) -> Array:
        """Columns along x and y, and layers along z. Sixteen particles of a column make about a cube."""
        return self.tiles * self.cells_in_a_tile

    @_kept
    def cells_in_a_tile(self) -> Array:
        return np.array([2, 1, LAYERS] if self.flat else [3, 3, LAYERS])

    @property
    def longest_cutoff(self) -> float:
        """With a longer cutoff, a particle would interact with another twice, or across the margin."""
        return min(self.lengths[a] / 2 if self.periodic[a] else MARGIN * self.spacing for a in self.axes)

    @_kept
    def fence(self) -> Array:
        """The least and greatest integers along axes that are not periodic. What has left the box stops there."""
        room = MARGIN / 2 * self.spacing
        return (np.array([self.low - room, self.high + room]) - self.origin) / self.quantum

    @_kept
    def fixed_bounds(self) -> Array:
        """The integers of `low` and of `high`."""
        return self.fixed(np.array([self.low, self.high])).T

    @property
    def tile_grid(self) -> Grid:
        stretch = np.where(self.periodic & (self.lengths > 0), self.lengths / (self.tiles * WIDTH * self.spacing), 1)
        return Grid(self.corner, WIDTH * self.spacing, tuple((self.tiles * self.periodic).tolist()), tuple(stretch))

    def fixed(self, positions: Array) -> Array:
        """Return (3, n) integers for (n, 3) positions in metres."""
        fixed = np.zeros((3, len(positions)), self.dtype)
        scale = 2.0 ** (8 * self.dtype.itemsize)
        for axis in self.axes:  # one at a time and in place, since set-up is when memory peaks
            quanta = np.asarray(positions[:, axis], np.float64) - self.origin[axis]
            quanta /= self.quantum[axis]
            if self.periodic[axis]:
                quanta -= scale * np.floor(quanta / scale + 0.5)
            ends = (-scale / 2, scale / 2 - max(1, scale / 2**54)) if self.periodic[axis] else self.fence[:, axis]
            fixed[axis] = np.rint(np.clip(quanta, ends[0], ends[1], out=quanta), out=quanta)
        return fixed

    def metres(self, fixed: Array) -> Array:
        return self.origin + fixed.T * self.quantum
