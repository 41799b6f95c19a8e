"""The connected parts of a lattice whose layers are shared among the ranks."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from muphys.arrays import Array
from muphys.domain.grid.keys import Grid
from muphys.domain.grid.runs import Runs
from muphys.domain.grid.tiles import NEIGHBOURS
from muphys.domain.lattice.layers import Layers
from muphys.ranks import Ranks


class Parts(NamedTuple):
    """Parts are numbered in the order of their first nodes."""

    of_runs: Array  # the part of each of this rank's runs
    firsts: Array  # the key of each part's first node
    sizes: Array


def _components(edges: tuple[Array, ...], count: int) -> tuple[int, Array]:
    return connected_components(coo_array((np.ones(len(edges[0]), bool), edges), shape=(count, count)), directed=False)


def _touching(runs: Runs, grid: Grid, directions: Array) -> tuple[Array, Array]:
    # Of two runs that touch, one has an end next to the other.
    ends = np.concatenate([runs.starts, runs.stops - 1])
    own = np.tile(np.arange(len(runs), dtype=np.int32), 2)
    others = np.array([runs.holding(grid.shifted(ends, c)).astype(np.int32) for c in directions])
    return np.broadcast_to(own, others.shape)[others >= 0], others[others >= 0]


def labels(runs: Runs, grid: Grid) -> tuple[int, Array]:
    """Return the count of the connected parts of some nodes, and that of each run. Diagonal neighbours are joined."""
    directions = NEIGHBOURS[np.abs(NEIGHBOURS).sum(axis=1) <= 2]
    return _components(_touching(runs, grid, directions), len(runs)) if len(runs) else (0, np.zeros(0, int))


def parts(around: Runs, layers: Layers, grid: Grid, directions: Array, ranks: Ranks) -> Parts:
    """`around` is the fluid in this rank's layers and those beside them, through which its pieces join others."""
    count, piece = _components(_touching(around, grid, directions), len(around))
    owner = layers.owners(around.starts)
    heads = np.unique(piece, return_index=True)[1]
    own = owner == ranks.rank
    known = ranks.allgather((around.starts[heads], np.bincount(piece[own], around.lengths[own], count)))
    piece += sum(len(firsts) for firsts, _ in known[: ranks.rank])
    firsts, sizes = map(np.concatenate, zip(*known, strict=True))

    beside = ranks.sparse_alltoall(
        {r: (around.starts[owner == r], piece[owner == r]) for r in np.unique(owner[~own]).tolist()}
    )
    same = [np.unique([piece[around.holding(keys)], theirs], axis=1) for keys, theirs in beside.values()]
    joins = np.hstack([np.zeros((2, 0), int), *(pairs for each in ranks.allgather(same) for pairs in each)])
    count, part = _components(tuple(joins), len(firsts))
    least = np.full(count, np.iinfo(np.int64).max)
    np.minimum.at(least, part, firsts)
    least, part = np.unique(least[part], return_inverse=True)
    return Parts(part[piece[own]], least, np.bincount(part, sizes).astype(np.int64))
