"""The nodes around each particle, on whichever rank they are.

A particle's window is a cube of nodes. Each tile has a map with a rim, wide enough for the window of any particle in
the tile, so a window is found by one search and crosses no tile's edge or period. The map gives the first record of
each row along x. A row with no fluid is `nowhere`. Other ranks' nodes have records too, as ghosts.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from muphys.arrays import Array, even_edges, slabs
from muphys.domain.domain import Domain
from muphys.domain.grid.keys import SIDE, pack, unpack
from muphys.domain.grid.runs import Runs, of_keys
from muphys.domain.grid.tiles import NEIGHBOURS, WIDTH
from muphys.domain.interpolation.records import Lines, in_pieces
from muphys.domain.lattice.lattice import SLAB, Lattice
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.buffer import PADDING, Buffer, integers

NONE = np.zeros(0, np.int64)


def hashed(keys: Any) -> Any:
    """Fibonacci hashing, of an array or a SIMD value. The low bits of the result are the ones to use."""
    return keys * -0x61C8864680B583EB >> 40


def _hash_table(keys: Array, values: Array, default: int) -> tuple[Array, int]:
    """Return rows of a key and its value, for linear probing; and the mask of a hash. A search ends at the key -1."""
    mask = (8 << len(keys).bit_length()) - 1
    order = np.argsort(homes := hashed(keys) & mask)
    earlier = np.arange(len(keys))
    places = np.maximum.accumulate(homes[order] - earlier) + earlier
    table = np.tile([-1, default], (max(mask, places.max(initial=0)) + 2, 1))
    table[places] = np.stack([keys, values], axis=1)[order]
    return table, mask


class Footprint:
    """`weight(particle, p)` returns a function of r, the vector from the particle to a node, in spacings.

    That weight must be zero if a component of r is beyond `reach`, which is in spacings too.
    """

    def __init__(
        self, domain: Domain, particles: Particles, lattice: Lattice, reach: float, weight: Callable[..., Any]
    ) -> None:
        self.particles, self.lattice, self.weight = particles, lattice, weight
        self.width = math.ceil(2 * reach - 1e-9)  # of a window
        self.side = WIDTH + self.width - 1  # of a tile with its rim
        # A hash table from a tile's key to twice its map's start, plus 1 if that has ghosts. The first map is empty.
        self.tiles = integers(0)
        self.maps, self.pieces, self.images = (Buffer(np.zeros(0, np.int32)) for _ in range(3))
        self.sizes, self.piece_count = integers(0, 0), integers(0)  # the first has the hash's mask, and `nowhere`
        self.sent: dict[int, Array] = {}  # the slots of which each other rank has ghosts
        self.ghosts: dict[int, Array] = {}  # the records of each other rank's nodes
        self.version: object = None  # is replaced with the tables, and is None while they are out of date
        self._lend: Callable[[], dict[int, Array]] = dict

    @property
    def nowhere(self) -> int:
        return int(self.sizes.read()[1])

    @property
    def records(self) -> int:
        """About how many there are. A line is padded to the rims of whole tiles."""
        return self.lattice.row_length + 2 * self.side * len(self.lattice.fluid)

    def share(self, lend: Callable[[], dict[int, Array]]) -> None:
        """Follow a new partition or halo. `lend()` gives the keys of the nodes that each other rank needs from this."""
        self._lend, self.version = lend, None

    def _find_tiles(self, ghosts: Runs) -> Array:
        """Return the keys of those whose maps may hold fluid."""
        grid = self.lattice.tiles.grid
        own = np.union1d(self.lattice.tiles.coo2cell, pack(unpack(ghosts.cut_every(WIDTH).starts) // WIDTH))
        return np.union1d(own, grid.keys(np.maximum(unpack(own)[:, None] + NEIGHBOURS, -np.array(grid.periods))))

    def _are_among(self, nodes: Array, ghosts: Runs) -> Array:
        """Tell which coordinates are those of ghosts."""
        grid = self.lattice.grid
        if not len(ghosts):
            return np.zeros(nodes.shape[:-1], bool)
        exists = np.all((nodes >= 0) | (np.array(grid.periods) > 0), axis=-1)
        return exists & (ghosts.holding(grid.keys(nodes).ravel()) >= 0).reshape(exists.shape)

    def _lay_lines(self, tiles: Array, ghosts: Runs) -> Array:
        """Give records to the rows of these tiles' maps that may hold fluid. Return the numbers of those rows."""
        grid, side = self.lattice.grid, self.side
        offsets = np.indices([side, side, 1]).reshape(3, -1).T[:, ::-1] - self.width // 2
        along = np.arange(side)[:, None] * [1, 0, 0]
        wet, starts = [NONE], [np.zeros((0, 3), np.int64)]
        for some in slabs(len(tiles), SLAB // side**3 + 1):
            firsts = (unpack(tiles[some])[:, None] * WIDTH + offsets).reshape(-1, 3)
            nodes = firsts[:, None] + along
            is_fluid = (self.lattice.slots_at(nodes) >= 0) | self._are_among(nodes, ghosts)
            rows = np.flatnonzero(is_fluid.any(axis=1))
            wet.append(some.start * side**2 + rows)
            starts.append(firsts[rows] * [1, 0, 0] + unpack(grid.keys(firsts[rows] * [0, 1, 1])))
        self._lines = Lines(np.concatenate(starts), side)
        return np.concatenate(wet)

    def _place_ghosts(self, records: Array, borrowed: dict[int, Array]) -> None:
        """Tell each lender the order of its nodes' records. Along a periodic x, a node may have several."""
        lattice, put = self.lattice, self.lattice.space.to_device
        keys = lattice.grid.keys(self._lines.coordinates(records))
        theirs = {rank: of_keys(lent).holding(keys) >= 0 for rank, lent in borrowed.items()}
        asked = lattice.ranks.sparse_alltoall({rank: keys[flags] for rank, flags in theirs.items()})
        self.sent = {rank: put(lattice.stored.numbers(own)) for rank, own in asked.items()}
        self.ghosts = {rank: put(records[flags]) for rank, flags in theirs.items()}

    def _place_nodes(self, of_records: Array, lanes: int) -> None:
        """Make the pieces and the images, given the slot of each record or -1."""
        lattice = self.lattice
        own = np.flatnonzero(of_records >= 0).astype(np.int32)
        of_slots = np.full(lattice.stored.count, -1, np.int32)
        of_slots[of_records[own]] = own
        further = own[of_slots[of_records[own]] != own]
        slots = lattice.stored.numbers(lattice.fluid.keys())
        pieces, pairs = in_pieces(slots, of_slots[slots], np.stack([of_records[further], further], axis=1), lanes)
        self.pieces.replace(pieces)
        self.images.replace(pairs)
        self.piece_count.array[0] = len(pieces) - 1

    def follow(self, lanes: int) -> None:
        """Make the tables for kernels with so many lanes, unless they are current. Every rank must call this."""
        if self.version:
            return
        self.version = object()
        lattice = self.lattice
        borrowed = lattice.ranks.sparse_alltoall(self._lend())
        ghosts = of_keys(np.concatenate([NONE, *borrowed.values()]))
        tiles = self._find_tiles(ghosts)
        wet = self._lay_lines(tiles, ghosts)
        lines, size = self._lines, self.side**2
        of_records, of_ghosts = np.empty(lines.count, np.int32), [NONE]
        for some in slabs(lines.count, SLAB):
            nodes = lines.coordinates(np.arange(some.start, some.stop))
            of_records[some] = lattice.slots_at(nodes)
            of_ghosts.append(some.start + np.flatnonzero(self._are_among(nodes, ghosts)))
        in_order = np.concatenate(of_ghosts)
        self._place_ghosts(in_order, borrowed)
        self._place_nodes(of_records, lanes)

        maps = np.full((len(tiles) + 2) * size, lines.count, np.int32)
        maps[size + wet] = lines.firsts
        self.maps.replace(maps)
        with_ghosts = np.searchsorted(in_order, lines.firsts) < np.searchsorted(in_order, lines.firsts + self.side)
        has_ghosts = np.bincount(wet[with_ghosts] // size, minlength=len(tiles)) > 0
        table, mask = _hash_table(tiles, 2 * size * (1 + np.arange(len(tiles))) + has_ghosts, 0)
        self.tiles.replace(table)
        self.sizes.array[:] = mask, lines.count

    @property
    def bin(self) -> int:
        """The records that stand for a row with no fluid, and that keep one thread's apart from the next one's."""
        return self.side + PADDING

    def new_records(self, length: int, dtype: Any, threads: int = 1) -> Array:
        """Return zeroed records. From `nowhere` on, each thread has a bin."""
        return self.lattice.space.rows(self.nowhere + self.bin * threads, length, dtype)

    def bands(self, count: int) -> Array:
        """Cut space into bands with about as many of this rank's nodes. Return the y and the record of each edge."""
        inner = even_edges(self.lattice.fluid.profile(1), count)[1:-1]
        if 0 < self.lattice.grid.periods[1] < self.width:  # a window then wraps more than once
            inner[:] = SIDE
        edges = np.array([-SIDE, *inner, SIDE], np.int64)
        return np.stack([edges, self._lines.before(edges)], axis=1)


class Follower:
    """Keeps a kernel's records in step with a footprint's tables. `remake` is called when those have changed."""

    def __init__(self, around: Footprint, lanes: int, remake: Callable[[], None]) -> None:
        self._around, self._lanes, self._remake = around, lanes, remake
        self._version: object = None

    def refresh(self) -> None:
        self._around.follow(self._lanes)
        if self._version is not self._around.version:
            self._version = self._around.version
            self._remake()
