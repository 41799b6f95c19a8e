"""A cell list (the link-cell method) over particles that are stored in sorted order.

Particles are sorted by vertical column, then by height, then by id. That order depends on nothing but the
particles, and neighbours are summed in it. A cell is one layer of one column. A segment is a stretch of a column
with no tall gap. Only the cells of segments are stored, so empty space costs nothing.

Bisson et al. (2012) keep two tables: GRIDMAT lists the particles of each cell, and NGRID counts them. Sorted particles
make each list a range, so one array serves as both, and no cell can overflow:

    GRIDMAT[c][n] = gridmat[c] + n        NGRID[c] = gridmat[c + 1] - gridmat[c]
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from muphys.arrays import Array, slabs
from muphys.domain.grid.keys import BITS
from muphys.domain.particles.extent import LAYERS, Extent
from muphys.domain.storage.memory_space import MemorySpace

GAP = LAYERS // 2  # empty layers that end a segment
BAND = LAYERS // 4  # layers that are sent to another rank, or not, together
COLUMN, LOWEST, HEIGHT, FIRST_CELL = range(4)  # the entries of a segment's row


class CellList(NamedTuple):
    segments: Array  # a row for each: its column, its lowest layer, its number of layers, and its first cell
    gridmat: Array  # the first particle of each cell, and then the number of particles


def key_of(tops: Iterable[Any], across: Any, deep: Any) -> Any:
    """Return column << 32 | height. `tops` are the top 32 bits of x, y and z, as int64 arrays or a kernel's values."""
    x, y, z = (top + 2**31 for top in tops)
    return ((y * deep >> 32) * across + (x * across >> 32) << 32) + z


def cell_of(key: Any, layers: Any) -> Any:
    """Return column << 32 | layer."""
    return key & -(2**32) | (key & 2**32 - 1) * layers >> 32


class Pieces(NamedTuple):
    """Stretches of consecutive particles in the same band of a column."""

    heads: Array  # the first particle of each
    of_particles: Array  # the piece of each particle
    tiles: Array  # the key of each one's tile
    bands: Array  # which of the tile's bands it is, in (z, y, x) order


def bands_in_a_tile(extent: Extent) -> Array:
    """Along x, y and z."""
    return np.append(extent.cells_in_a_tile[:2], LAYERS // BAND)


def pieces(keys: Array, extent: Extent) -> Pieces:
    cells = cell_of(keys, extent.cells[2]) // BAND
    is_head = np.diff(cells, prepend=-1) != 0
    heads = np.flatnonzero(is_head)
    across, deep, tall = bands_in_a_tile(extent).tolist()
    column = cells[heads] // (2**32 // BAND)
    z = cells[heads] % (2**32 // BAND)
    x = column % int(extent.cells[0])
    y = column // int(extent.cells[0])
    tiles = (z // tall << 2 * BITS) + (y // deep << BITS) + x // across
    return Pieces(heads, np.cumsum(is_head) - 1, tiles, (z % tall * deep + y % deep) * across + x % across)


def tiles_of(keys: Array, extent: Extent) -> Array:
    found = pieces(keys, extent)
    return found.tiles[found.of_particles]


class Builder:
    """The two steps of a sort that a device may do in kernels. Here they are array code, for any memory space."""

    def sort_keys(self, fixed: Array, extent: Extent, space: MemorySpace) -> Array:
        across, deep, _ = extent.cells.tolist()
        keys = space.xp.empty(fixed.shape[1], np.int64)
        for slab in slabs(len(keys), space.slab):
            keys[slab] = key_of((fixed[:, slab] >> 8 * fixed.itemsize - 32).astype(np.int64), across, deep)
        return keys

    def build(self, keys: Array, extent: Extent, space: MemorySpace, kinds: Array | None = None) -> CellList:
        """Build the cell list of sorted keys. No segment holds two `kinds` of particle, which must differ in layer."""
        xp = space.xp
        last = -2 * GAP
        layers = 0
        lowest, first_cells, starts = ([xp.zeros(0, kind)] for kind in (np.int64, np.int64, np.int32))
        for slab in slabs(len(keys), space.slab):
            cells = cell_of(keys[slab], extent.cells[2])
            rises = np.diff(cells, prepend=last)
            ends = rises > GAP
            if kinds is not None:
                ends |= np.diff(kinds[slab], prepend=kinds[max(slab.start - 1, 0)])
            heads = np.flatnonzero(ends)
            rises[heads] = 1  # now the number of layers that start at each particle
            lowest.append(cells[heads])
            first_cells.append(layers + np.cumsum(rises)[heads] - 1)
            starts.append(space.repeat(xp.arange(slab.start, slab.start + len(cells), dtype=np.int32), rises))
            last = cells[-1]
            layers = layers + len(starts[-1])
        cells, at = np.concatenate(lowest), np.concatenate(first_cells)
        table = np.stack([cells >> 32, cells & 2**32 - 1, np.diff(at, append=layers), at], axis=1)
        return CellList(table.astype(np.int32), np.concatenate([*starts, xp.full(1, len(keys), np.int32)]))


def interleaved(parts: Sequence[CellList], counts: Sequence[int]) -> tuple[CellList, Array]:
    """Join the cell lists of particles that are stored part after part. Also return each segment's new index."""
    first_particles = np.cumsum([0, *counts])[:-1].tolist()
    first_cells = np.cumsum([0, *(len(part.gridmat) for part in parts)])[:-1].tolist()
    segments = np.concatenate([part.segments for part in parts])
    segments[:, FIRST_CELL] = np.concatenate(
        [part.segments[:, FIRST_CELL] + first for part, first in zip(parts, first_cells, strict=True)]
    )
    order = np.argsort((segments[:, COLUMN].astype(np.int64) << 32) + segments[:, LOWEST])
    gridmat = np.concatenate([part.gridmat + first for part, first in zip(parts, first_particles, strict=True)])
    return CellList(segments[order], gridmat), np.argsort(order)
