"""How much work each tile is, by its counts. Lattices and particles go into one graph, and so share one partition."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from muphys.arrays import Array
from muphys.domain.decomposition.tile_graph import graph_of, merged, on_the_root
from muphys.domain.grid.keys import Grid
from muphys.domain.grid.tiles import TileGraph, Tiles, regridded
from muphys.domain.storage.fields import ItemSet, TileLoad
from muphys.ranks import Ranks

KINDS = "nodes", "moving", "still"  # of the items that a step updates
NODES, MOVING, STILL = range(3)
WET, DRY = 0.4, 0.03  # the cost of a still particle, with and without moving ones near, over that of a moving one
PARTICLE = 40  # the cost of a moving particle over that of a node
# One idle tile stands for a case in which no set is weighed.
NO_LOAD = TileLoad(Grid(np.zeros(3), 1.0, (0, 0, 0)), np.zeros(1, np.int64), np.ones(1, np.int64), "none")


def _counted(load: TileLoad, grid: Grid) -> tuple[Array, Array]:
    """Return a set's tiles on the common grid, and how many items of each kind are in each."""
    keys, counts = merged([(load.tiles, load.counts[:, None])])
    return regridded(keys, load.grid, grid), counts * [load.work == kind for kind in KINDS]


def load_graph(sets: Sequence[ItemSet], written: Collection[tuple[str, str]], ranks: Ranks) -> TileGraph | None:
    """`written` has each (set, field) that a step writes. A weight counts nodes, or with no lattice, particles.

    Every rank must call this, and the root rank alone is given the graph.
    """
    found = (items.tile_load({field for owner, field in written if owner == items.name}) for items in sets)
    loads = sorted((load for load in found if load), key=lambda load: load.work != "nodes") or [NO_LOAD]
    grid, known = loads[0].grid, loads[0].graph
    if (whole := on_the_root(merged([_counted(load, grid) for load in loads]), ranks)) is None:
        return None
    keys, counts = whole
    graph = graph_of(Tiles(grid, keys), counts.sum(axis=1))
    wet = counts[:, MOVING] > 0
    wet[graph.edges[wet[graph.edges].any(axis=1)]] = True
    particles = counts[:, MOVING] + counts[:, STILL] * np.where(wet, WET, DRY)
    unit = PARTICLE if loads[0].work == "nodes" else 1
    weights = np.maximum(counts[:, NODES] + np.rint(particles * unit).astype(np.int64), 1)
    if known and np.array_equal(keys, known.tiles.coo2cell):
        return replace(known, weights=weights)
    return graph_of(graph.tiles, weights)
