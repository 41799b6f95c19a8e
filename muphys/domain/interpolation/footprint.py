"""The nodes around each particle, on whichever rank they are.

A particle's window is a cube of nodes. Each tile has an IJKMAP with a rim, wide enough for the window of any particle
in the tile, so a window is found by one search and crosses no tile's edge or period. An entry is the index of a fluid
node: its slot, or after the slots, that of a ghost of another rank's node. Any other entry is `nowhere`.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from muphys.arrays import Array, even_edges
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.domain import Domain
from muphys.domain.grid.keys import SIDE, pack, unpack
from muphys.domain.grid.tiles import NEIGHBOURS, WIDTH, Tiles
from muphys.domain.lattice.lattice import SLAB, Lattice
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.buffer import Buffer, integers

# On several ranks, the spacings that a particle may go between two sorts: at the least, and if no halo allows for it.
LEAST_LEEWAY, LEEWAY = 2, 8


class Footprint:
    """`weight(particle, p)` returns a function of r, the vector from the particle to a node, in spacings.

    That weight must be zero if a component of r is beyond `reach`, which is in spacings too.
    """

    def __init__(
        self, domain: Domain, particles: Particles, lattice: Lattice, reach: float, weight: Callable[..., Any]
    ) -> None:
        self.particles, self.lattice, self.weight, self._domain = particles, lattice, weight, domain
        self.width = math.ceil(2 * reach - 1e-9)  # of a window
        self.side = WIDTH + self.width - 1  # of a tile with its rim
        self.tiles, self.ijkmap = integers(0), Buffer(np.zeros(0, np.int32))  # each ends with a tile that has no node
        self.sizes, self.slots = integers(0, 0), integers(0)  # the tiles and `nowhere`; and the count of slots
        self.sent: dict[int, Array] = {}  # the slots of which each other rank has ghosts
        self.ghosts: dict[int, slice] = {}  # the indices of each other rank's nodes
        self.has_ghosts = Buffer(np.zeros(1, np.int32))  # a flag for each tile's map
        self.leeway = LEAST_LEEWAY
        self._followed: object = None

    @property
    def depth(self) -> float:
        """About how far into another rank's nodes the ghosts go, m."""
        return (self.leeway + self.width / 2) * self.lattice.grid.spacing

    @property
    def nowhere(self) -> int:
        return int(self.sizes.array[1])

    def _visitors(self, lows: Array, size: float, margin: float, ownership: Ownership) -> Iterator[Array]:
        """For cubes with these low corners, yield in turn the owners of the particles' tiles within some spacings."""
        extent = self.particles.extent
        grid = extent.tile_grid
        margin *= self.lattice.grid.spacing
        low, high = (
            np.floor((lows + shift - grid.origin) / grid.cell).astype(np.int64) for shift in (-margin, size + margin)
        )
        for offset in itertools.product(*map(range, (high - low).max(axis=0, initial=0) + 1)):
            theirs = np.minimum(low + offset, high)
            keys = grid.keys(np.where(extent.periodic, theirs, np.clip(theirs, 0, extent.tiles - 1)))
            distinct, which = np.unique(keys, return_inverse=True)
            yield ownership.of_tiles(distinct, grid)[which]

    def _traded(self, tiles: Array, margin: float, ownership: Ownership) -> Array:
        """Each rank gives some of the lattice's tiles, and gets all that are within some spacings of its particles'."""
        grid = self.lattice.tiles.grid
        wanted = defaultdict[int, Array](lambda: np.zeros(len(tiles), bool))
        for owners in self._visitors(grid.positions(tiles), grid.spacing, margin, ownership):
            for rank in np.unique(owners).tolist():
                wanted[rank] |= owners == rank
        arrived = self.lattice.ranks.sparse_alltoall({rank: tiles[flags] for rank, flags in wanted.items()})
        return np.unique(np.concatenate([tiles[:0], *arrived.values()]))

    def _nodes(self, tiles: Array) -> Array:
        """Return the coordinates that the maps of these tiles stand for."""
        offsets = np.indices([self.side] * 3).reshape(3, -1).T[:, ::-1] - self.width // 2
        return (unpack(tiles)[:, None] * WIDTH + offsets).reshape(-1, 3)

    def _find_ghosts(self, keys: Array, ownership: Ownership) -> Array:
        """Ask the other ranks which of these nodes are fluid. Return the index of each one's ghost, or -1."""
        lattice = self.lattice
        distinct, which = np.unique(keys, return_inverse=True)
        owners = ownership.of_nodes(distinct, lattice.tiles.grid)
        is_near = np.zeros(len(distinct), bool)
        for each in self._visitors(lattice.grid.positions(distinct), 0, self.leeway + self.width / 2 + 0.01, ownership):
            is_near |= each == lattice.ranks.rank
        owners[~is_near] = lattice.ranks.rank
        indices = np.full(len(distinct), -1)
        others = set(np.unique(owners).tolist()) - {lattice.ranks.rank}
        asked = lattice.ranks.sparse_alltoall({rank: distinct[owners == rank] for rank in others})
        fluid = {rank: lattice.fluid.holding(theirs) >= 0 for rank, theirs in asked.items()}
        sent = {rank: lattice.stored.numbers(asked[rank][found]) for rank, found in fluid.items() if found.any()}
        self.sent = {rank: lattice.space.to_device(slots) for rank, slots in sent.items()}
        self.ghosts = {}
        for rank, found in lattice.ranks.sparse_alltoall(fluid).items():
            if count := int(found.sum()):
                self.ghosts[rank] = slice(self.nowhere, self.nowhere + count)
                indices[np.flatnonzero(owners == rank)[found]] = self.nowhere + np.arange(count)
                self.sizes.array[1] += count
        return indices[which]

    def follow(self) -> None:
        """Make the tables, unless they are those of the present partition and leeway. Every rank must call this."""
        lattice, ownership = self.lattice, self._domain.ownership
        allowance = self.particles.allowance
        needed = 0
        if ownership:
            needed = LEEWAY if allowance is None else math.ceil(allowance / lattice.grid.spacing)
        if self._followed is (ownership or lattice) and needed <= self.leeway:
            return
        self.leeway = max(self.leeway, needed)
        self._followed = ownership or lattice
        grid = lattice.tiles.grid
        size = self.side**3
        beside = np.maximum(unpack(lattice.tiles.coo2cell)[:, None] + NEIGHBOURS, -np.array(grid.periods))
        tiles = np.union1d(lattice.tiles.coo2cell, grid.keys(beside))
        if ownership:
            tiles = self._traded(tiles, self.leeway + 1, ownership)
            occupied = Tiles(grid, self._traded(lattice.tiles.coo2cell, self.leeway + self.width / 2, ownership))
        table = np.full((len(tiles) + 1) * size, -1, np.int32)
        absent = [np.zeros((2, 0), np.int64)]
        for first in range(0, len(tiles), step := SLAB // size + 1):
            nodes = self._nodes(tiles[first : first + step])
            slots = table[first * size :][: len(nodes)] = lattice.slots_at(nodes)
            if ownership:
                some = np.flatnonzero((slots < 0) & np.all((nodes >= 0) | (np.array(grid.periods) > 0), axis=1))
                keys = lattice.grid.keys(nodes[some])
                absent.append(np.stack([first * size + some, keys])[:, occupied.find(unpack(keys) // WIDTH) >= 0])
        self.sizes.array[:] = len(tiles), lattice.stored.count
        self.slots.array[0] = lattice.stored.count
        if ownership:
            entries, keys = np.concatenate(absent, axis=1)
            table[entries] = self._find_ghosts(keys, ownership)
        self.has_ghosts.replace((table.reshape(-1, size).max(axis=1) >= lattice.stored.count).astype(np.int32))
        table[table < 0] = self.nowhere
        self.ijkmap.replace(table)
        self.tiles.replace(np.append(tiles, pack(np.full(3, SIDE - 1))))

    def bands(self, count: int) -> Array:
        """Return the count + 1 values of y that cut space into bands with about as many of this rank's nodes."""
        inner = even_edges(self.lattice.fluid.profile(1), count)[1:-1]
        return np.array([-SIDE, *inner, SIDE], np.int64)

    def halo_update(self, values: Array) -> Callable[[], None]:
        """Start to fill in the ghosts of an array with a row for each slot and ghost. Return what waits for that."""
        sends = {rank: values[slots] for rank, slots in self.sent.items()}
        receives = {rank: values[indices] for rank, indices in self.ghosts.items()}
        return self.lattice.space.send(self.lattice.ranks, sends, receives)

    def reverse_halo_sum(self, sums: Array) -> Callable[[], None]:
        """Start to send what was added to ghosts. Return what waits for that; `add_arrivals` must follow."""
        sends = {rank: sums[indices].copy() for rank, indices in self.ghosts.items()}
        space = self.lattice.space
        self._arrivals = {r: space.xp.empty((len(slots), sums.shape[1]), sums.dtype) for r, slots in self.sent.items()}
        return space.send(self.lattice.ranks, sends, self._arrivals)

    def add_arrivals(self, sums: Array) -> None:
        sums[int(self.slots.array[0]) :] = 0
        for rank, slots in self.sent.items():
            sums[slots] += self._arrivals[rank]
