"""How much work each tile is, by its counts. Lattices and particles go into one graph, and so share one partition."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from muphys.arrays import Array
from muphys.domain.decomposition.census import Census, merged, on_the_root
from muphys.domain.decomposition.tile_graph import COLUMNS, LINKS, graph_of, linked_graph
from muphys.domain.grid.keys import Grid
from muphys.domain.grid.tiles import TileGraph, Tiles, tiles_at
from muphys.domain.storage.fields import ItemSet, TileLoad
from muphys.ranks import Ranks

KINDS = "nodes", "moving", "still"  # of the items that a step updates
NODES, MOVING, STILL = range(3)
WET, DRY = 0.4, 0.03  # the cost of a still particle, with and without moving ones near, over that of a moving one
PARTICLE = 40  # the cost of a moving particle over that of a node
# One idle tile stands for a case in which no set is weighed.
NO_LOAD = TileLoad(Grid(np.zeros(3), 1.0, (0, 0, 0)), np.zeros(1, np.int64), np.ones(1, np.int64), "none")


def _counted(load: TileLoad, grid: Grid, *, is_first: bool) -> tuple[Array, Array]:
    """Return a set's tiles on the common grid. Each has its items of each kind, and then the first lattice's census."""
    linked = load.lattice[1] if load.lattice and is_first else np.zeros((len(load.tiles), COLUMNS), np.int64)
    keys, rows = merged([(load.tiles, np.hstack([np.outer(load.counts, np.equal(KINDS, load.work)), linked]))])
    return tiles_at(load.grid.centres(keys), grid), rows


def graph_of_loads(loads: Sequence[TileLoad], most: float, ranks: Ranks) -> TileGraph | None:
    """The first load gives the grid. A weight counts nodes, or with no lattice, particles."""
    first = loads[0]
    keys, rows = merged([_counted(load, first.grid, is_first=load is first) for load in loads])
    if (whole := on_the_root(Census(Tiles(first.grid, keys), rows), most, ranks)) is None:
        return None
    counts, linked = np.hsplit(whole.rows, [len(KINDS)])
    edges, _ = whole.tiles.faces()
    wet = counts[:, MOVING] > 0
    wet[edges[wet[edges].any(axis=1)]] = True
    particles = counts[:, MOVING] + counts[:, STILL] * np.where(wet, WET, DRY)
    unit = PARTICLE if first.work == "nodes" else 1
    weights = np.maximum(counts[:, NODES] + np.rint(particles * unit).astype(np.int64), 1)
    if first.lattice and linked[:, 0].all():
        return replace(linked_graph(Census(whole.tiles, linked), first.lattice[0]), weights=weights)
    graph = graph_of(whole.tiles, weights)
    if first.lattice:  # the contacts still count links, and only where there are none, particles
        links = linked[graph.edges[:, 0], LINKS + graph.axes]
        has_nodes = linked[graph.edges, 0].all(axis=1)
        return replace(graph, contacts=np.maximum(np.where(has_nodes, links, graph.contacts // PARTICLE), 1))
    return graph


def load_graph(
    sets: Sequence[ItemSet], written: Collection[tuple[str, str]], most: float, ranks: Ranks
) -> TileGraph | None:
    """`written` has each (set, field) that a step writes.

    Every rank must call this, and the root rank alone is given the graph, of at most so many tiles.
    """
    found = (items.tile_load({field for owner, field in written if owner == items.name}) for items in sets)
    loads = sorted((load for load in found if load), key=lambda load: load.work != "nodes")
    return graph_of_loads(loads or [NO_LOAD], most, ranks)
