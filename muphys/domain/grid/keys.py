"""Integer coordinates, packed into 64-bit keys that sort in (z, y, x) order."""

from dataclasses import dataclass

import numpy as np

from muphys.arrays import Array

BITS = 21
SIDE = 1 << BITS  # the most points along an axis


def pack(coordinates: Array) -> Array:
    x, y, z = np.moveaxis(np.asarray(coordinates, np.int64), -1, 0)
    return (z << 2 * BITS) + (y << BITS) + x


def unpack(keys: Array) -> Array:
    return np.stack([keys & SIDE - 1, keys >> BITS & SIDE - 1, keys >> 2 * BITS], axis=-1)


@dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced points. Point (0, 0, 0) is at the origin."""

    origin: Array
    spacing: float
    periods: tuple[int, ...]  # points along each periodic axis, and 0 along the others
    stretch: tuple[float, ...] = (1.0, 1.0, 1.0)  # of cells that must fit a period

    def positions(self, keys: Array) -> Array:
        return self.origin + self.spacing * unpack(keys)

    @property
    def cell(self) -> Array:
        """The sides of the cell whose low corner is a point."""
        return self.spacing * np.array(self.stretch)

    def centres(self, keys: Array) -> Array:
        return self.origin + self.cell * (unpack(keys) + 0.5)

    def keys(self, coordinates: Array) -> Array:
        """Pack coordinates, wrapping those along periodic axes."""
        if any(self.periods):
            coordinates = coordinates % np.array([period or SIDE for period in self.periods])
        return pack(coordinates)

    def nearest(self, points: Array) -> Array:
        """Return the key of the grid's point that is nearest to each of these."""
        coordinates = np.floor(np.clip((points - self.origin) / self.spacing + 0.5, -SIDE, SIDE)).astype(np.int64)
        return self.keys(np.where(self.periods, coordinates, np.clip(coordinates, 0, SIDE - 1)))

    def halved(self) -> "Grid":
        """Return the grid that has eight points around each of these."""
        return Grid(self.origin - self.spacing / 4, self.spacing / 2, tuple(2 * period for period in self.periods))

    def shifted(self, keys: Array, offset: Array) -> Array:
        return self.keys(unpack(keys) + offset) if any(self.periods) else keys + pack(offset)
