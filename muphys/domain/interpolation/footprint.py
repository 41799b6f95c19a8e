"""The nodes around each particle, on whichever rank they are.

A particle's window is a cube of nodes. Each tile has a map with a rim, wide enough for the window of any particle in
the tile, so a window is found by one search and crosses no tile's edge or period. The map gives the first record of
each row along x. A row with no fluid is `nowhere`. Other ranks' nodes have records too, as ghosts.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from muphys.arrays import Array, distinct, even_edges, slabs
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.domain import Domain
from muphys.domain.grid.keys import SIDE, unpack
from muphys.domain.grid.tiles import NEIGHBOURS, WIDTH, Tiles
from muphys.domain.interpolation.records import Lines, in_pieces
from muphys.domain.lattice.lattice import SLAB, Lattice
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.buffer import PADDING, Buffer, integers

LEEWAY = 8  # on several ranks, the spacings that a particle may go between two sorts, if no halo allows for it
ROUNDING = 0.01  # spacings; it covers that of a position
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
        self.particles, self.lattice, self.weight, self._domain = particles, lattice, weight, domain
        self.width = math.ceil(2 * reach - 1e-9)  # of a window
        self.side = WIDTH + self.width - 1  # of a tile with its rim
        # A hash table from a tile's key to twice its map's start, plus 1 if that has ghosts. The first map is empty.
        self.tiles = integers(0)
        self.maps, self.pieces, self.images = (Buffer(np.zeros(0, np.int32)) for _ in range(3))
        self.sizes, self.piece_count = integers(0, 0), integers(0)  # the first has the hash's mask, and `nowhere`
        self.sent: dict[int, Array] = {}  # the slots of which each other rank has ghosts
        self.ghosts: dict[int, Array] = {}  # the records of each other rank's nodes, the nearest first
        self.leeway = 0.0
        self.version: object = None  # is replaced with the tables
        self._depths: dict[int, Array] = {}  # of those ghosts, in spacings from the tiles of this rank's particles
        self._arrivals: dict[int, slice] = {}  # the images in which each other rank's sums arrive
        self._foreign = Tiles(lattice.tiles.grid, NONE)  # the tiles of other ranks' nodes that windows may reach
        self._followed: object = None

    @property
    def nowhere(self) -> int:
        return int(self.sizes.read()[1])

    @property
    def records(self) -> int:
        """About how many there are. A line is padded to the rims of whole tiles."""
        return self.lattice.row_length + 2 * self.side * len(self.lattice.fluid)

    @property
    def is_current(self) -> bool:
        """Whether the tables are those of the present partition and leeway."""
        return self._followed is (self._domain.ownership or self.lattice) and self._needed() <= self.leeway

    def _needed(self) -> float:
        if not self._domain.ownership:
            return 0
        allowance = self.particles.allowance
        return LEEWAY if allowance is None else allowance / self.lattice.grid.spacing

    def _visitors(self, lows: Array, size: float, margin: float, ownership: Ownership) -> Iterator[tuple[Array, Array]]:
        """For cubes with these low corners, yield in turn the particles' tiles within some spacings along each axis.

        Each is given as its owner, and its distance in spacings.
        """
        extent, spacing = self.particles.extent, self.lattice.grid.spacing
        grid = extent.tile_grid
        start, stop = ((lows + shift - grid.origin) / grid.cell for shift in (0, size))
        wider = margin * spacing / grid.cell
        low, high = np.floor(start - wider).astype(np.int64), np.floor(stop + wider).astype(np.int64)
        for offset in itertools.product(*map(range, (high - low).max(axis=0, initial=0) + 1)):
            theirs = np.minimum(low + offset, high)
            keys = grid.keys(np.where(extent.periodic, theirs, np.clip(theirs, 0, extent.tiles - 1)))
            tiles, which = np.unique(keys, return_inverse=True)
            gaps = np.maximum(theirs - stop, start - theirs - 1) * grid.cell
            yield ownership.of_tiles(tiles, grid)[which], gaps.max(axis=1) / spacing

    def _traded(self, tiles: Array, margin: float, ownership: Ownership) -> Array:
        """Each rank gives some of the lattice's tiles, and gets all that are within some spacings of its particles'."""
        grid = self.lattice.tiles.grid
        wanted = defaultdict[int, Array](lambda: np.zeros(len(tiles), bool))
        for owners, _ in self._visitors(grid.positions(tiles), grid.spacing, margin, ownership):
            for rank in np.unique(owners).tolist():
                wanted[rank] |= owners == rank
        arrived = self.lattice.ranks.sparse_alltoall({rank: tiles[flags] for rank, flags in wanted.items()})
        return np.unique(np.concatenate([tiles[:0], *arrived.values()]))

    def _find_tiles(self, ownership: Ownership | None) -> Array:
        """Return the keys of those whose maps may hold fluid, and in which this rank's particles may be."""
        own, grid = self.lattice.tiles.coo2cell, self.lattice.tiles.grid
        beside = np.maximum(unpack(own)[:, None] + NEIGHBOURS, -np.array(grid.periods))
        keys = np.union1d(own, grid.keys(beside))
        if not ownership:
            return keys
        self._foreign = Tiles(grid, np.setdiff1d(self._traded(own, self.leeway + self.width / 2, ownership), own))
        return self._traded(keys, self.leeway + 1, ownership)

    def _are_elsewhere(self, nodes: Array) -> Array:
        """Tell which coordinates are in the tiles of other ranks' nodes."""
        grid = self.lattice.grid
        if not len(self._foreign):
            return np.zeros(nodes.shape[:-1], bool)
        exists = np.all((nodes >= 0) | (np.array(grid.periods) > 0), axis=-1)
        return exists & (self._foreign.find(unpack(grid.keys(nodes)) // WIDTH) >= 0)

    def _lay_lines(self, tiles: Array) -> Array:
        """Give records to the rows of these tiles' maps that may hold fluid. Return the numbers of those rows."""
        grid, side = self.lattice.grid, self.side
        offsets = np.indices([side, side, 1]).reshape(3, -1).T[:, ::-1] - self.width // 2
        along = np.arange(side)[:, None] * [1, 0, 0]
        wet, starts = [NONE], [np.zeros((0, 3), np.int64)]
        for some in slabs(len(tiles), SLAB // side**3 + 1):
            firsts = (unpack(tiles[some])[:, None] * WIDTH + offsets).reshape(-1, 3)
            nodes = firsts[:, None] + along
            rows = np.flatnonzero(np.any((self.lattice.slots_at(nodes) >= 0) | self._are_elsewhere(nodes), axis=1))
            wet.append(some.start * side**2 + rows)
            starts.append(firsts[rows] * [1, 0, 0] + unpack(grid.keys(firsts[rows] * [0, 1, 1])))
        self._lines = Lines(np.concatenate(starts), side)
        return np.concatenate(wet)

    def _find_ghosts(self, records: Array, ownership: Ownership) -> tuple[dict[int, Array], dict[int, Array]]:
        """Ask the other ranks which of these records are of their fluid. Return the host's `sent` and `ghosts`."""
        lattice, ranks = self.lattice, self.lattice.ranks
        keys = lattice.grid.keys(self._lines.coordinates(records))
        depths = np.full(len(keys), np.inf)
        deepest = self.leeway + self.width / 2 + ROUNDING
        for visitors, distances in self._visitors(lattice.grid.positions(keys), 0, deepest, ownership):
            np.minimum(depths, distances, out=depths, where=visitors == ranks.rank)
        near = np.argsort(depths, kind="stable")[: np.count_nonzero(np.isfinite(depths))]
        owners = ownership.of_nodes(keys[near], lattice.tiles.grid)
        wanted = {rank: near[owners == rank] for rank in distinct(owners).tolist() if rank != ranks.rank}
        asked = ranks.sparse_alltoall({rank: keys[some] for rank, some in wanted.items()})
        fluid = {rank: lattice.fluid.holding(theirs) >= 0 for rank, theirs in asked.items()}
        sent = {rank: lattice.stored.numbers(asked[rank][found]) for rank, found in fluid.items() if found.any()}
        found = {rank: wanted[rank][each] for rank, each in ranks.sparse_alltoall(fluid).items() if each.any()}
        self._depths = {rank: depths[some] for rank, some in found.items()}
        return sent, {rank: records[some] for rank, some in found.items()}

    def _place_nodes(self, sent: dict[int, Array], of_records: Array, lanes: int) -> int:
        """Make the pieces and the images, given the slot of each record or -1. Return how many records there are."""
        lattice = self.lattice
        own = np.flatnonzero(of_records >= 0).astype(np.int32)
        of_slots = np.full(lattice.stored.count, -1, np.int32)
        of_slots[of_records[own]] = own
        further = own[of_slots[of_records[own]] != own]
        images = [np.stack([of_records[further], further], axis=1)]
        slots = lattice.stored.numbers(lattice.fluid.keys())
        unseen = slots[of_slots[slots] < 0]
        of_slots[unseen] = len(of_records) + np.arange(len(unseen))
        count = len(of_records) + len(unseen)
        self._arrivals = {}
        for rank, theirs in sent.items():
            self._arrivals[rank] = slice(count, count + len(theirs))
            images.append(np.stack([theirs, count + np.arange(len(theirs))], axis=1))
            count += len(theirs)
        pieces, pairs = in_pieces(slots, of_slots[slots], np.concatenate(images), lanes)
        self.pieces.replace(pieces)
        self.images.replace(pairs)
        self.piece_count.array[0] = len(pieces) - 1
        return count

    def follow(self, lanes: int) -> None:
        """Make the tables for kernels with so many lanes, unless they are current. Every rank must call this."""
        if self.is_current:
            return
        lattice, ownership = self.lattice, self._domain.ownership
        self.leeway = max(self.leeway, self._needed())
        self._followed, self.version = ownership or lattice, object()
        tiles = self._find_tiles(ownership)
        wet = self._lay_lines(tiles)
        lines, size = self._lines, self.side**2
        of_records, elsewhere = np.empty(lines.count, np.int32), [NONE]
        for some in slabs(lines.count, SLAB):
            nodes = lines.coordinates(np.arange(some.start, some.stop))
            of_records[some] = lattice.slots_at(nodes)
            elsewhere.append(some.start + np.flatnonzero(self._are_elsewhere(nodes)))
        sent, ghosts = self._find_ghosts(np.concatenate(elsewhere), ownership) if ownership else ({}, {})
        self.sent, self.ghosts = ({r: lattice.space.to_device(x) for r, x in each.items()} for each in (sent, ghosts))
        nowhere = self._place_nodes(sent, of_records, lanes)

        maps = np.full((len(tiles) + 2) * size, nowhere, np.int32)
        maps[size + wet] = lines.firsts
        self.maps.replace(maps)
        in_order = np.sort(np.concatenate([NONE, *ghosts.values()]))
        with_ghosts = np.searchsorted(in_order, lines.firsts) < np.searchsorted(in_order, lines.firsts + self.side)
        has_ghosts = np.bincount(wet[with_ghosts] // size, minlength=len(tiles)) > 0
        table, mask = _hash_table(tiles, 2 * size * (1 + np.arange(len(tiles))) + has_ghosts, 0)
        self.tiles.replace(table)
        self.sizes.array[:] = mask, nowhere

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

    def reverse_halo_sum(self, sums: Array) -> Callable[[], None]:
        """Start to move what was added to ghosts into images on their owners. Return what waits for that.

        Only the ghosts are sent that a particle can have reached by now. The other images stay zero.
        """
        reach = self.particles.drift.array.max() / self.lattice.grid.spacing + self.width / 2 + ROUNDING
        sends = {}
        for rank, records in self.ghosts.items():
            reached = records[: self._depths[rank].searchsorted(reach)]
            sends[rank] = self.lattice.space.xp.take(sums, reached, axis=0)
            sums[reached] = 0
        receives = {rank: sums[images] for rank, images in self._arrivals.items()}
        return self.lattice.space.send(self.lattice.ranks, sends, receives)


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

    def version(self) -> object:
        """Return that of the records, or None if they are about to be made anew."""
        return self._version if self._around.is_current and self._version is self._around.version else None
