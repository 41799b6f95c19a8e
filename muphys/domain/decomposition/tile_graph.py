"""The tile graph, from the items that each rank holds. The root rank alone has it, since it is of the whole domain."""

from collections.abc import Sequence

import numpy as np

from muphys.arrays import Array
from muphys.domain.grid.keys import Grid, pack, unpack
from muphys.domain.grid.runs import Runs
from muphys.domain.grid.tiles import WIDTH, TileGraph, Tiles, tile_grid
from muphys.domain.grid.voxelise import Cuts
from muphys.ranks import Ranks

NODES = 1 << 17  # at once


def merged(parts: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Add up rows of integers that have the same key."""
    keys, rows = map(np.concatenate, zip(*parts, strict=True))
    distinct, which = np.unique(keys, return_inverse=True)
    totals = [np.bincount(which, column, len(distinct)) for column in rows.T]
    return distinct, np.stack(totals, axis=1).astype(np.int64)


def on_the_root(own: tuple[Array, Array], ranks: Ranks) -> tuple[Array, Array] | None:
    """Add up the rows of all the ranks, and give them to the root rank alone."""
    arrived = ranks.sparse_alltoall({0: own})
    return merged(list(arrived.values())) if ranks.is_root else None


def _ends_a_tile(coordinates: Array, grid: Grid) -> Array:
    return unpack(grid.keys(coordinates + 1)) % WIDTH == 0


def _counted(runs: Runs, grid: Grid) -> tuple[Array, Array]:
    """For each tile: its nodes, twice the sum of their coordinates, and the nodes in its last layer on each axis."""
    pieces = runs.cut_every(WIDTH)
    first = unpack(pieces.starts)
    last = unpack(pieces.stops - 1)
    lengths = pieces.lengths[:, None]
    outermost = _ends_a_tile(last, grid) * np.where([True, False, False], 1, lengths)
    return merged([(pack(first // WIDTH), np.hstack([lengths, lengths * (first + last), outermost]))])


def _blocked(cuts: Cuts, grid: Grid, pairs: Array) -> tuple[Array, Array]:
    """Take off the links through those layers that the surface cuts."""
    square = np.concatenate([pairs * (np.abs(pairs).sum(axis=1, keepdims=True) == 1), 0 * pairs])
    along = square.sum(axis=1)[cuts.direction] > 0
    nodes = unpack(cuts.keys[along])
    rows = np.zeros((len(nodes), 7), np.int8)
    rows[:, 4:] = -square[cuts.direction[along]] * _ends_a_tile(nodes, grid)
    return merged([(pack(nodes // WIDTH), rows)])


def nodes_by_tile(fluid: Runs, grid: Grid) -> tuple[Array, Array]:
    """Return the keys of the tiles that hold these nodes, and how many each holds."""
    none = np.zeros(0, np.int64), np.zeros((0, 7), np.int64)
    keys, rows = merged([none, *(_counted(runs, grid) for runs in fluid.slabs(NODES))])
    return keys, rows[:, 0]


def lattice_graph(fluid: Runs, cuts: Cuts, grid: Grid, pairs: Array, ranks: Ranks) -> TileGraph | None:
    own = merged([*(_counted(runs, grid) for runs in fluid.slabs(NODES)), _blocked(cuts, grid, pairs)])
    if (whole := on_the_root(own, ranks)) is None:
        return None
    keys, rows = whole
    tiles = Tiles(tile_grid(grid), keys)
    weights = rows[:, 0]
    edges, axes = tiles.faces()
    contacts = rows[edges[:, 0], 4 + axes]
    centres = grid.origin + grid.spacing * (rows[:, 1:4] / (2 * weights[:, None]))
    joined = contacts > 0
    return TileGraph(tiles, weights, centres, edges[joined], axes[joined], contacts[joined])


def graph_of(tiles: Tiles, weights: Array) -> TileGraph:
    """For items that have no links. Tiles touch through one layer of the emptier."""
    edges, axes = tiles.faces()
    return TileGraph(
        tiles, weights, tiles.grid.centres(tiles.coo2cell), edges, axes, -(-weights[edges].min(1) // WIDTH)
    )
