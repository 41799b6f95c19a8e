"""The sparse lattice: which nodes exist, and where each is stored.

Nodes are stored in (z, y, x) order: the fluid, and the non-fluid nodes that lie one link ahead of
it, which lend their slots to streaming. Along a run of fluid nodes, the neighbours in any one
direction are then consecutive too, so a run needs one index a direction and a node needs none.
Runs cross tiles. They are cut only at a periodic face, where the owner changes, at the edge of a
fast rank's frontier, and to keep a block short. A neighbour on another rank is stored as a wall would be.
"""

import itertools
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from muphys.arrays import Array, distinct, spread
from muphys.authors import PluginError
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.decomposition.routing import routed_nodes
from muphys.domain.decomposition.tile_graph import lattice_census, lattice_graph
from muphys.domain.grid.keys import SIDE, Grid, pack, unpack
from muphys.domain.grid.runs import Runs
from muphys.domain.grid.tiles import WIDTH, TileGraph, Tiles, tile_grid
from muphys.domain.grid.voxelise import Cuts
from muphys.domain.lattice import mesh, tables
from muphys.domain.lattice.slots import load, store
from muphys.domain.storage.buffer import Buffer, integers
from muphys.domain.storage.fields import Field, ItemSet, Loop, Loops, Mesh, TileLoad, is_sampled
from muphys.domain.storage.tables import Table
from muphys.ranks import ALONE, Ranks, T

BLOCK = 128  # a block is the runs that start within this many slots; it is swept while in cache
LONGEST_RUN = 256
STRETCH = 16  # nodes. A run that is cut at multiples of this fills as many SIMD lanes as before
CUT = 25  # nodes that a CPU could sweep in the time that such a cut costs it
CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))
SLAB = 1 << 17  # nodes to handle at once, where all at once would take too much memory


def opposite_pairs(velocities: Array) -> Array:
    """Return one velocity of each opposite pair: the one whose first non-zero component is 1."""
    return np.array([c for c in velocities if c.any() and c[np.flatnonzero(c)[0]] > 0])


def _cut_at_frontier(runs: Runs, frontier: Array) -> Runs:
    """Cut out what lies between the stretches that hold these nodes, where that has more nodes than its cuts cost."""
    starts = distinct(frontier - (frontier - runs.starts[runs.holding(frontier)]) % STRETCH)
    between = runs - Runs(starts, np.minimum(starts + STRETCH, runs.stops[runs.holding(starts)]))
    cuts = sum(runs.holding(keys - 1) == runs.holding(keys) for keys in (between.starts, between.stops))
    worthwhile = between[between.lengths > CUT * cuts]
    return runs.cut(np.append(worthwhile.starts, worthwhile.stops))


class Lattice(ItemSet):
    """The fluid nodes. Items are numbered by their slot, so some numbers belong to no fluid node."""

    noun = "node"
    picture = "lattice"
    follows_tiles = True
    is_weighed = True  # whether its tiles count in the balance of the ranks

    def __init__(
        self,
        name: str,
        precision: np.dtype[Any],
        grid: Grid,
        velocities: Array,
        fluid: Runs,
        cuts: Cuts,
        joined_openings: list[list[int]],
        ranks: Ranks = ALONE,
        host: "Lattice | None" = None,
    ) -> None:
        super().__init__(name, fluid.count, precision, ranks)
        self.host = host  # whose slots these are too
        self._padded: Array = host._padded if host else opposite_pairs(velocities)
        self.joined_openings = joined_openings  # the openings of each connected part
        self.grid = grid
        self.velocities = velocities
        self.pairs = opposite_pairs(velocities)
        self.opposite = (velocities[:, None] == -velocities).all(axis=2).argmax(axis=1)
        directions = np.concatenate([self.pairs, -self.pairs])
        # Cuts number their directions in their own way. This is the number of each among the velocities.
        self.velocity_of = (directions[:, None] == velocities).all(axis=2).argmax(axis=1).astype(np.int8)
        self.runs = Buffer(np.zeros(0, np.uint32))  # a row a run: its slot, its length, and the slots ahead of it
        self.block_runs = Buffer(np.zeros(0, np.uint32))  # each block's first run, and then the count
        self.block_order = Buffer(np.zeros(0, np.uint32))  # the frontier blocks, and then the internal ones
        self.blocks = integers(0)
        # Estimates are made on this graph, so the number of ranks must not change it.
        graph = host.graph if host else lattice_graph(fluid, cuts, grid, self.pairs, ranks, parts=1)
        self.graph: TileGraph | None = graph  # on the root rank alone
        self.graph_tiles: Tiles = host.graph_tiles if host else ranks.bcast(lambda: cast(TileGraph, graph).tiles)
        self.hold(fluid, cuts)
        self._tile_count = int(ranks.allreduce(len(self.tiles)))

    def hold(self, fluid: Runs, cuts: Cuts) -> None:
        """Store these nodes in place of any others, with every field at zero."""
        grid = self.grid
        self.fluid = fluid
        self.cuts = cuts
        self.stored = fluid
        for c in self._padded:
            self.stored |= fluid.shifted(grid, c)
        self.clear(fluid.count, self.stored.count)
        for table in "tiles", "ijkmap":
            self.__dict__.pop(table, None)
        self.lay_blocks(np.zeros(0, np.int64))

    def lay_blocks(self, frontier: Array, *, cutting: bool = False) -> None:
        """Group the runs into blocks. Those that hold the nodes with these keys come first in the order of a sweep.

        With `cutting`, long runs are cut near those nodes, and no block has runs of both kinds.
        """
        grid = self.grid
        runs = self.fluid.cut_at_x(grid.periods[0] - 1) if grid.periods[0] else self.fluid
        pieces = (runs.lengths - 1) // LONGEST_RUN
        runs = runs.cut(np.repeat(runs.starts, pieces) + LONGEST_RUN * spread(np.ones_like(pieces), pieces))
        if cutting:
            runs = _cut_at_frontier(runs, frontier)
        self.swept = runs
        slots = self.stored.numbers(runs.starts)
        ahead = [self.stored.numbers(grid.shifted(runs.starts, c)) for c in self.pairs]
        self.runs.replace(np.stack([slots, runs.lengths, *ahead], axis=1).astype(np.uint32))
        is_frontier = np.zeros(len(runs), bool)
        is_frontier[runs.holding(frontier)] = True
        is_head = np.diff(slots // BLOCK, prepend=-1) != 0
        if cutting:
            is_head[1:] |= is_frontier[1:] != is_frontier[:-1]
        heads = np.append(np.flatnonzero(is_head), len(runs))
        self.block_runs.replace(heads.astype(np.uint32))
        self.block_nodes = runs.firsts[heads]  # each block's first fluid node, and then the count
        self.blocks.array[0] = len(heads) - 1
        is_internal = ~np.logical_or.reduceat(is_frontier, heads[:-1])
        self.block_order.replace(np.argsort(is_internal, kind="stable").astype(np.uint32))
        self.frontier_blocks = int(np.count_nonzero(~is_internal))

    def declare_streamed(self, field: Field, initial: Any = 0) -> None:
        """Give every node a field with one component for each velocity. `initial` is what its first collision reads."""
        if field.shape != (len(self.velocities),):
            raise PluginError(f"{field.name} must have the shape ({len(self.velocities)},): a component a velocity")
        self.declare(field, 0)
        self.parities[field.name] = Buffer(np.zeros(1, np.int64), varies=True)
        if np.any(values := initial(self.positions(self.numbers())) if callable(initial) else initial):
            self._put_streamed(field, self.fluid.keys(), values)

    def _put_streamed(self, field: Field, keys: Array, values: Array) -> None:
        stored = self.buffers[field.name].array.reshape(-1)
        store(self, stored, keys, 0, values)

    def fill_streamed(self, field: Field, function: Callable[[Array], Array]) -> None:
        """Before the first step, set what each node's collision will read. `function` is given slabs of positions."""
        for keys in (runs.keys() for runs in self.fluid.slabs(SLAB // 4)):
            self._put_streamed(field, keys, function(self.grid.positions(keys)))

    @property
    def bounds(self) -> Array:
        """The low and the high corner of this rank's nodes."""
        ends = self.grid.positions(np.concatenate([self.fluid.starts, self.fluid.stops - 1]))
        return np.array([ends.min(axis=0, initial=np.inf), ends.max(axis=0, initial=-np.inf)])

    @property
    def patches(self) -> list[int]:
        """Those of the surface that cut some link."""
        return sorted(set().union(*self.ranks.allgather(np.unique(self.cuts.patch).tolist())))

    @property
    def levels(self) -> list["Lattice"]:
        """It is its own only level. See `muphys.domain.refinement`."""
        return [self]

    def level_at(self, points: Array) -> Array:
        return np.zeros(len(points), int)

    def numbers(self) -> Array:
        return self.stored.numbers(self.fluid.keys())

    def home(self, name: str) -> ItemSet | None:
        return super().home(name) or (self.host and self.host.home(name))

    def companion(self, name: str, velocities: Array) -> "Lattice":
        """Return a lattice of the same nodes, with some of the velocities. It can read and write this one's fields."""
        own, wanted = (np.concatenate([each, -each]) for each in (self.pairs, opposite_pairs(velocities)))
        same = (own[:, None] == wanted).all(axis=2)
        if not same.any(axis=0).all():
            raise PluginError(f"a companion of {self.name} can have only velocities that {self.name} has")
        cuts = self.cuts.select(same.any(axis=1)[self.cuts.direction])
        cuts = cuts._replace(direction=same.argmax(axis=1).astype(cuts.direction.dtype)[cuts.direction])
        return Lattice(name, self.precision, self.grid, velocities, self.fluid, cuts, [], self.ranks, self)

    def positions(self, items: Array) -> Array:
        return self.grid.positions(self.stored.keys(items))

    def report_order(self, item: int) -> tuple[int, ...]:
        return (int(self.stored.keys(np.array(item))),)

    def global_ids(self) -> Array:
        return self.fluid.keys()

    def label(self, item: int) -> str:
        return "a node"

    def sample_ids(self, count: int) -> Array:
        chosen = [np.zeros(0, np.int64)]
        for keys in (runs.keys() for runs in self.fluid.slabs(SLAB)):
            chosen.append(keys[is_sampled(keys, count / self.count)])
        return np.sort(np.concatenate(self.ranks.allgather(np.concatenate(chosen))))

    def loop(self, loops: Loops[Loop]) -> Loop:
        return loops.over_nodes(self)

    def share_among(self, ranks: Ranks) -> None:
        """It is shared as it is built."""

    def not_finite(self, name: str) -> Array:
        if name not in self.parities:
            return super().not_finite(name)
        stored = self.buffers[name].read().reshape(-1)
        swapped = int(self.parities[name].array[0])
        slabs = (load(self, stored, runs.keys(), swapped) for runs in self.fluid.slabs(SLAB))
        is_finite = np.concatenate([np.zeros(0, bool), *(np.isfinite(slab).all(axis=1) for slab in slabs)])
        return self.numbers()[~is_finite]

    def tile_load(self, written: Collection[str]) -> TileLoad | None:
        if not self.is_weighed:
            return None
        tiles, rows = lattice_census(self.fluid, self.cuts, self.grid, self.pairs)
        return TileLoad(tiles.grid, tiles.coo2cell, rows[:, 0], "nodes", (self.grid, rows))

    def over_tiles(self, tallies: Sequence[Array], solve: Callable[[TileGraph, list[Array]], T]) -> T:
        """Return `solve(graph, counts)` to every rank. The root rank alone has the graph, and runs this.

        Each tally names tiles by their ids, as `Links.tile` does. Its counts tell how often the ranks name each tile.
        """
        arrived = self.ranks.sparse_alltoall({0: [np.unique(tally, return_counts=True) for tally in tallies]})

        def on_the_root() -> T:
            assert self.graph
            by_tally = (map(np.concatenate, zip(*parts, strict=True)) for parts in zip(*arrived.values(), strict=True))
            return solve(self.graph, [np.bincount(ids, counts, len(self.graph_tiles)) for ids, counts in by_tally])

        return self.ranks.bcast(on_the_root)

    def rebuild(self, ownership: Ownership) -> None:
        self.hold(*routed_nodes(self.fluid, self.cuts, self.grid, ownership, self.ranks))

    def tables(self) -> dict[str, Table]:
        return tables.of_lattice(self)

    def in_words(self, counted: int) -> str:
        return f"{counted:,} nodes in {self._tile_count:,} tiles"

    def mesh(self) -> Mesh:
        return mesh.slab(self.fluid, self.grid, self.ranks)

    def interpolation(self, point: Array) -> tuple[Array, Array]:
        """Trilinear, among the corners that are fluid."""
        position = np.clip((point - self.grid.origin) / self.grid.spacing, -1e15, 1e15)
        corners = np.floor(position).astype(np.int64) + CORNERS
        wet = self.ranks.allreduce(self.slots_at(corners) >= 0) > 0
        weights = np.prod(1 - np.abs(position - corners), axis=1)[wet] + 1e-12
        keys, which = np.unique(self.grid.keys(corners[wet]), return_inverse=True)  # a short period repeats a node
        return keys, np.bincount(which, weights) / weights.sum()

    def memory_bytes(self) -> int:
        arrays = self.runs.read(), self.block_runs.read(), self.block_nodes, *self.cuts
        return super().memory_bytes() + sum(array.nbytes for array in arrays)

    @cached_property
    def tiles(self) -> Tiles:
        """Those of this rank's nodes."""
        first, last = (pack(unpack(keys) // WIDTH) for keys in (self.fluid.starts, self.fluid.stops - 1))
        return Tiles(tile_grid(self.grid), np.unique(spread(first, last - first + 1)))

    @cached_property
    def ijkmap(self) -> Array:
        """IJKMAP: ijkmap[tile, k, j, i] is the slot of the fluid node there, or -1. Tile -1 is empty."""
        table = np.full((len(self.tiles) + 1, WIDTH, WIDTH, WIDTH), -1, np.int32)
        for pieces in (runs.cut_every(WIDTH) for runs in self.fluid.slabs(SLAB)):
            tile, local = np.divmod(unpack(pieces.starts), WIDTH)
            indices = np.ravel_multi_index((self.tiles.find(tile), *local.T[::-1]), table.shape)
            slots = self.stored.numbers(pieces.starts)
            table.reshape(-1)[spread(indices, pieces.lengths)] = spread(slots, pieces.lengths)
        return table

    def slots_at(self, coordinates: Array) -> Array:
        """The membership test: return the slot of this process's fluid node at each (i, j, k), or -1."""
        periodic = np.array(self.grid.periods) > 0
        within = np.all(periodic | ((coordinates >= 0) & (coordinates < SIDE)), axis=-1)
        tile, local = np.divmod(unpack(self.grid.keys(coordinates * within[..., None])), WIDTH)
        return np.where(within, self.ijkmap[self.tiles.find(tile), local[..., 2], local[..., 1], local[..., 0]], -1)
