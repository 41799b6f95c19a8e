"""Counts for each tile, added up over the ranks. No rank is ever given those of every tile of a large domain.

The ranks merge the tiles 2 × 2 × 2 at a time, as a multilevel partitioner coarsens its graph, until few enough remain.
Only those go to the root rank. How often they are merged depends on the tiles and the limit, and not on who held them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.domain.grid.keys import pack, unpack
from muphys.domain.grid.tiles import Tiles
from muphys.ranks import Ranks

MOST_TILES = 1 << 16  # in a graph
MOST_FOR_A_PART = 512  # or this many for each part, if that is more. An eighth of them still balance it within 2 %
CLUMP = 4  # tiles along the side of a cube whose counts one rank adds up, so that each sends to few others


class Census(NamedTuple):
    tiles: Tiles
    rows: Array  # whole numbers for each tile; the last three are the links through its high faces along x, y and z


def most_tiles(parts: int = 1) -> int:
    return max(MOST_TILES, MOST_FOR_A_PART * parts)


def merged(parts: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Add up rows of integers that have the same key."""
    keys, rows = map(np.concatenate, zip(*parts, strict=True))
    distinct, which = np.unique(keys, return_inverse=True)
    totals = [np.bincount(which, column, len(distinct)) for column in rows.T]
    return distinct, np.stack(totals, axis=1).astype(np.int64)


def _sent(census: Census, homes: Array, ranks: Ranks) -> Census:
    """Send each tile's row to a rank, which adds up those of the same tile."""
    keys, rows = census.tiles.coo2cell, census.rows
    arrived = ranks.sparse_alltoall({r: (keys[homes == r], rows[homes == r]) for r in np.unique(homes).tolist()})
    keys, rows = merged([(keys[:0], rows[:0]), *arrived.values()])
    return Census(replace(census.tiles, coo2cell=keys), rows)


def _scattered(census: Census, ranks: Ranks) -> Census:
    """Have each tile on one rank only, so that the tiles can be counted."""
    clumps = unpack(census.tiles.coo2cell) // CLUMP
    return _sent(census, clumps @ [1, 1009, 1_000_003] % ranks.size, ranks)


def _coarsened(census: Census) -> Census:
    grid = census.tiles.grid
    coordinates = unpack(census.tiles.coo2cell)
    rows = census.rows.copy()
    rows[:, -3:] *= unpack(grid.keys(coordinates + 1)) % 2 == 0  # the other faces are inside the larger tile
    keys, rows = merged([(pack(coordinates // 2), rows)])
    wider = replace(grid, spacing=2 * grid.spacing, periods=tuple(-(-period // 2) for period in grid.periods))
    return Census(Tiles(wider, keys, 2 * census.tiles.side), rows)


def on_the_root(own: Census, most: float, ranks: Ranks) -> Census | None:
    """Add up the counts of all the ranks, in at most so many tiles, and give them to the root rank alone."""
    census = _scattered(own, ranks)
    while ranks.allreduce(len(census.tiles)) > most:
        census = _scattered(_coarsened(census), ranks)
    whole = _sent(census, np.zeros(len(census.tiles), int), ranks)
    return whole if ranks.is_root else None
