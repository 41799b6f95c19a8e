"""A lattice as a mesh: its nodes are the points, and each cube of eight fluid nodes is a cell."""

import numpy as np

from muphys.arrays import Array, Rows, spread
from muphys.domain.grid.keys import Grid, pack
from muphys.domain.grid.runs import Runs

CORNERS = pack(np.array([(n & 1, n >> 1 & 1, n >> 2) for n in range(8)]))  # x changes fastest, as in VTK's voxel


def points(fluid: Runs, grid: Grid) -> Rows:
    return Rows(fluid.count, lambda first, last: grid.positions(fluid.numbered(first, last).keys()))


def whole_cubes(fluid: Runs) -> Runs:
    """Return the low corners of the cubes of eight nodes."""
    lows = fluid
    for corner in CORNERS[[1, 2, 4]]:
        lows &= Runs(lows.starts - corner, lows.stops - corner)
    return lows


def cells(fluid: Runs) -> Rows:
    """Each row has the numbers of eight points."""
    lows = whole_cubes(fluid)

    def between(first: int, last: int) -> Array:
        runs = lows.numbered(first, last)
        return np.stack([spread(fluid.numbers(runs.starts + c), runs.lengths) for c in CORNERS], axis=1)

    return Rows(lows.count, between)
