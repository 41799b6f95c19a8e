"""A lattice as a mesh: its nodes are the points, and each cube of eight fluid nodes is a cell.

Each rank makes one slab of the mesh: the points in a range of keys, and the cells whose low corners those are.
"""

import numpy as np

from muphys.arrays import Array, Rows
from muphys.compiled import compiled
from muphys.domain.decomposition.collectives import key_ranges
from muphys.domain.grid.keys import BITS, SIDE, Grid, pack
from muphys.domain.grid.runs import Runs, united
from muphys.domain.storage.fields import Mesh
from muphys.ranks import Ranks

CORNERS = pack(np.array([(n & 1, n >> 1 & 1, n >> 2) for n in range(8)]))  # x changes fastest, as in VTK's voxel


@compiled
def _positions(starts: Array, stops: Array, origin: Array, spacing: float, rows: Array) -> None:
    row = 0
    for run, start in enumerate(starts):
        y = origin[1] + spacing * (start >> BITS & SIDE - 1)
        z = origin[2] + spacing * (start >> 2 * BITS)
        for key in range(start, stops[run]):
            rows[row, 0], rows[row, 1], rows[row, 2] = origin[0] + spacing * (key & SIDE - 1), y, z
            row += 1


def _points(fluid: Runs, grid: Grid) -> Rows:
    def between(first: int, last: int) -> Array:
        runs = fluid.numbered(first, last)
        rows = np.empty((last - first, 3))
        _positions(runs.starts, runs.stops, grid.origin, grid.spacing, rows)
        return rows

    return Rows(fluid.count, between)


def whole_cubes(fluid: Runs) -> Runs:
    """Return the low corners of the cubes of eight nodes."""
    lows = fluid
    for corner in CORNERS[[1, 2, 4]]:
        lows &= Runs(lows.starts - corner, lows.stops - corner)
    return lows


def _cells(fluid: Runs, lows: Runs, before: int, total: int) -> Rows:
    """Each row has the numbers of eight points. Of the `total` nodes, `before` precede the fluid that is given."""
    index = np.int32 if total < 2**31 else np.int64

    def between(first: int, last: int) -> Array:
        runs = lows.numbered(first, last)
        corners = before + fluid.numbers(runs.starts + CORNERS[:, None]).T - runs.firsts[:-1, None]
        rows = np.repeat(corners.astype(index), runs.lengths, axis=0)
        rows += np.arange(last - first, dtype=index)[:, None]
        return rows

    return Rows(lows.count, between)


def slab(fluid: Runs, grid: Grid, ranks: Ranks) -> Mesh:
    """Every rank must call this, with its own nodes. It is sent the runs of its slab, and of the layer above."""
    total = int(ranks.allreduce(fluid.count))
    edges = key_ranges(ranks, fluid.keys, fluid.count, total)
    lows = edges[:-1]
    highs = np.append(edges[1:-1] + CORNERS[-1], edges[-1])
    takers = np.flatnonzero(fluid.before(lows) < fluid.before(highs)).tolist()
    arrived = ranks.sparse_alltoall({rank: fluid.in_range(lows[rank], highs[rank]) for rank in takers})
    around = united(list(arrived.values()))
    own_keys = edges[ranks.rank : ranks.rank + 2]
    own = around.in_range(*own_keys)
    before, _ = ranks.count_before(own.count)
    return Mesh(_points(own, grid), _cells(around, whole_cubes(around).in_range(*own_keys), before, total), "voxel")
