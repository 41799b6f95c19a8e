"""Where the neighbours of a lattice's nodes are stored, at some offsets.

The runs are cut into pieces, along each of which the neighbours at every offset are consecutive, or all missing. So a
piece needs one index for an offset, and a node needs none. A missing neighbour is given the node's own slot. Other
ranks' nodes are copied to ghost slots, after the lattice's own.
"""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np

from muphys.arrays import Array, distinct
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.grid.keys import unpack
from muphys.domain.grid.runs import Runs, of_keys, union
from muphys.domain.grid.voxelise import Cuts
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.storage.buffer import PADDING, Buffer, row_length, zeros
from muphys.domain.storage.parcels import Parcel

Offset = tuple[int, int, int]
Entry = Literal["slot", "is_fluid", "patch", "fraction"]  # the last is the bits of a float32
FIRST_NODE, SLOT, LENGTH, OWN_COLUMNS = range(4)  # the first columns of a piece's row, and their count
BAND = 32  # rows along y that are followed through all the planes, so that neighbouring planes stay in the cache
NONE = np.zeros(0, np.int64)


class Neighbours:
    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._columns: list[tuple[Offset, Entry]] = []
        self._ownership: Ownership | None = None
        self._followed: object = None
        self.table = Buffer(np.zeros((1, OWN_COLUMNS), np.int32))  # the frontier's pieces come first
        self.pieces = self.frontier_pieces = 0

    def column(self, offset: Offset, entry: Entry) -> int:
        if (offset, entry) not in self._columns:
            self._columns.append((offset, entry))
        return OWN_COLUMNS + self._columns.index((offset, entry))

    @property
    def offsets(self) -> list[Offset]:
        return list(dict.fromkeys(offset for offset, _ in self._columns))

    def direction(self, offset: Offset) -> int | None:
        """Return the number that the cut links have for an offset, if it is one of the lattice's velocities."""
        directions = np.concatenate([self._lattice.pairs, -self._lattice.pairs]).tolist()
        return directions.index(list(offset)) if list(offset) in directions else None

    def link(self, ownership: Ownership) -> None:
        self._ownership = ownership
        self._followed = None

    def _beyond(self) -> Array:
        """Return the keys of the neighbours that are not this rank's fluid."""
        lattice = self._lattice
        reached = []
        for offset in np.array(self.offsets):
            runs = lattice.fluid
            for n in range(np.abs(offset).max()):
                runs = runs.shifted(lattice.grid, np.sign(offset) * (np.abs(offset) > n))
            reached.append(runs - lattice.fluid)
        return union(reached).keys()

    def _find_ghosts(self) -> Runs:
        """Ask the other ranks which of the neighbours are their fluid. Ghosts are stored in the order of the keys."""
        lattice, ranks = self._lattice, self._lattice.ranks
        self._first_ghost = lattice.stored.count + PADDING
        if self._ownership is None:
            return Runs(NONE, NONE)
        keys = self._beyond()
        owners = self._ownership.of_nodes(keys, lattice.tiles.grid)
        asked = ranks.sparse_alltoall({r: keys[owners == r] for r in distinct(owners).tolist() if r != ranks.rank})
        fluid = {rank: theirs[lattice.fluid.holding(theirs) >= 0] for rank, theirs in asked.items()}
        fluid = {rank: own for rank, own in fluid.items() if len(own)}
        coming = ranks.sparse_alltoall(fluid)
        ghosts = of_keys(np.concatenate([NONE, *coming.values()]))
        put = lattice.space.to_device
        self._going = {rank: put(lattice.stored.numbers(own)) for rank, own in fluid.items()}
        self._coming = {rank: put(self._first_ghost + ghosts.numbers(theirs)) for rank, theirs in coming.items()}
        for home in (each for each in (lattice, lattice.host) if each):
            for buffer in (each for name, each in home.buffers.items() if name not in home.parities):
                if buffer.shape[1] < (length := row_length(self._first_ghost + ghosts.count)):
                    longer = zeros(buffer.shape[0], length, buffer.dtype)
                    longer[:, : buffer.shape[1]] = buffer.read()
                    buffer.replace(longer)
        return ghosts

    def _cut_links(self, offset: Offset, ghosts: Runs) -> Cuts:
        """Return those that matter: all, if their patch or fraction is read; and else those through a thin plate."""
        lattice = self._lattice
        cuts = lattice.cuts.select(lattice.cuts.direction == self.direction(offset))
        if (offset, "patch") in self._columns or (offset, "fraction") in self._columns:
            return cuts
        ends = lattice.grid.shifted(cuts.keys, np.array(offset))
        return cuts.select((lattice.fluid.holding(ends) >= 0) | (ghosts.holding(ends) >= 0))

    def _edges(self, offset: Offset, ghosts: Runs, cuts: Cuts) -> list[Array]:
        """Return the keys at which a piece must start, for one offset."""
        lattice, back = self._lattice, -np.array(offset)
        edges = []
        for runs in lattice.fluid, ghosts:
            edges += [lattice.grid.shifted(runs.starts, back), lattice.grid.shifted(runs.stops - 1, back) + 1]
        goes_on = (np.diff(cuts.keys) == 1) & (np.diff(cuts.patch) == 0) & (np.diff(cuts.fraction) == 0)
        return [
            *edges,
            np.delete(cuts.keys, np.flatnonzero(goes_on) + 1),
            np.delete(cuts.keys, np.flatnonzero(goes_on)) + 1,
        ]

    def _entries(self, starts: Array, offset: Offset, ghosts: Runs, cuts: Cuts) -> dict[Entry, Array]:
        lattice = self._lattice
        keys = lattice.grid.shifted(starts, np.array(offset))
        ghost = ghosts.numbers(keys)
        link = np.searchsorted(cuts.keys, starts)
        is_cut = np.append(cuts.keys, -1)[link] == starts
        is_fluid = ((lattice.fluid.holding(keys) >= 0) | (ghost >= 0)) & ~is_cut
        slots = np.where(ghost >= 0, self._first_ghost + ghost, lattice.stored.numbers(keys))
        return {
            "slot": np.where(is_fluid, slots, lattice.stored.numbers(starts)),
            "is_fluid": is_fluid,
            "patch": np.where(is_cut, np.append(cuts.patch, 0)[link], 0),
            "fraction": np.where(is_cut, np.append(cuts.fraction, 1)[link], 1).astype(np.float32).view(np.int32),
        }

    def follow(self) -> bool:
        """Make the table anew if the lattice has other nodes, and tell if so. Every rank must call this."""
        lattice = self._lattice
        if self._followed is lattice.swept:
            return False
        self._followed = lattice.swept
        ghosts = self._find_ghosts()
        cuts = {offset: self._cut_links(offset, ghosts) for offset in self.offsets}
        edges = [keys for offset in self.offsets for keys in self._edges(offset, ghosts, cuts[offset])]
        pieces = lattice.fluid.cut(np.concatenate([NONE, *edges]))
        table = np.zeros((len(pieces), OWN_COLUMNS + len(self._columns)), np.int32)
        table[:, SLOT], table[:, LENGTH] = lattice.stored.numbers(pieces.starts), pieces.lengths
        is_frontier = np.zeros(len(pieces), bool)
        for offset in self.offsets:
            entries = self._entries(pieces.starts, offset, ghosts, cuts[offset])
            is_frontier |= entries["slot"] >= self._first_ghost
            for entry in (entry for each, entry in self._columns if each == offset):
                table[:, self.column(offset, entry)] = entries[entry]
        order = np.lexsort((unpack(pieces.starts)[:, 1] // BAND, ~is_frontier))
        table = np.vstack([table[order], np.zeros((1, table.shape[1]), np.int32)])
        table[1:, FIRST_NODE] = np.cumsum(table[:-1, LENGTH])
        self.table.replace(table)
        self.pieces, self.frontier_pieces = len(pieces), int(is_frontier.sum())
        return True

    def parcels(self, buffers: Sequence[Buffer]) -> list[Parcel]:
        """Return what fills in the ghosts of these fields."""
        return [Parcel(partial(self._lattice.space.live, buffer), self._going, self._coming) for buffer in buffers]
