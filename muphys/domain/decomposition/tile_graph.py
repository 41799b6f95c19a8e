"""The tile graph, from the items that each rank holds. The root rank alone has it, and its size is bounded."""

import numpy as np

from muphys.arrays import Array
from muphys.domain.decomposition.census import Census, merged, most_tiles, on_the_root
from muphys.domain.grid.keys import Grid, pack, unpack
from muphys.domain.grid.runs import Runs
from muphys.domain.grid.tiles import WIDTH, TileGraph, Tiles, tile_grid
from muphys.domain.grid.voxelise import Cuts
from muphys.ranks import Ranks

NODES = 1 << 17  # at once
LINKS, COLUMNS = 4, 7  # of a lattice's census: the first column of the links, and how many there are in all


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
    rows = np.zeros((len(nodes), COLUMNS), np.int8)
    rows[:, LINKS:] = -square[cuts.direction[along]] * _ends_a_tile(nodes, grid)
    return merged([(pack(nodes // WIDTH), rows)])


def lattice_census(fluid: Runs, cuts: Cuts, grid: Grid, pairs: Array) -> Census:
    """For each tile of these nodes: their count, twice the sum of their coordinates, and the links to the next."""
    keys, rows = merged([*(_counted(runs, grid) for runs in fluid.slabs(NODES)), _blocked(cuts, grid, pairs)])
    return Census(Tiles(tile_grid(grid), keys), rows)


def linked_graph(census: Census, grid: Grid) -> TileGraph:
    """For the census of a whole lattice, whose nodes are on this grid."""
    tiles, rows = census
    weights = rows[:, 0]
    edges, axes = tiles.faces()
    contacts = rows[edges[:, 0], LINKS + axes]
    centres = grid.origin + grid.spacing * (rows[:, 1:4] / (2 * weights[:, None]))
    joined = contacts > 0
    return TileGraph(tiles, weights, centres, edges[joined], axes[joined], contacts[joined])


def lattice_graph(
    fluid: Runs, cuts: Cuts, grid: Grid, pairs: Array, ranks: Ranks, parts: int | None = None
) -> TileGraph | None:
    """Give the root rank a graph that is fine enough to cut into so many parts: by default, one for each rank."""
    whole = on_the_root(lattice_census(fluid, cuts, grid, pairs), most_tiles(parts or ranks.size), ranks)
    return linked_graph(whole, grid) if whole else None


def graph_of(tiles: Tiles, weights: Array) -> TileGraph:
    """For items that have no links. Tiles touch through one layer of the emptier."""
    edges, axes = tiles.faces()
    contacts = -(-weights[edges].min(1) // (WIDTH * tiles.side))
    return TileGraph(tiles, weights, tiles.grid.centres(tiles.coo2cell), edges, axes, contacts)
