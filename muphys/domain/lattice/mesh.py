"""A lattice as a mesh: its nodes are the points, and each cube of eight fluid nodes is a cell."""

import numpy as np

from muphys.arrays import Array, Rows
from muphys.compiled import compiled
from muphys.domain.grid.keys import BITS, SIDE, Grid, pack
from muphys.domain.grid.runs import Runs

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


def points(fluid: Runs, grid: Grid) -> Rows:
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


def cells(fluid: Runs) -> Rows:
    """Each row has the numbers of eight points."""
    lows = whole_cubes(fluid)
    index = np.int32 if fluid.count < 2**31 else np.int64

    def between(first: int, last: int) -> Array:
        runs = lows.numbered(first, last)
        corners = fluid.numbers(runs.starts + CORNERS[:, None]).T - runs.firsts[:-1, None]
        rows = np.repeat(corners.astype(index), runs.lengths, axis=0)
        rows += np.arange(last - first, dtype=index)[:, None]
        return rows

    return Rows(lows.count, between)
