"""The halo exchange of a lattice. Only the populations that stream from one rank to another are sent.

A link between two ranks' nodes has its two slots on both ranks. After a sweep, each rank sends the
slot that it wrote, and is sent the one that it will read next.
"""

import numpy as np

from muphys.arrays import Array
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.lattice import slots
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.storage.parcels import Parcel
from muphys.ranks import NOTHING


def _leaving(lattice: Lattice, ownership: Ownership) -> dict[int, list[Array]]:
    """For each other rank and each pair ±c, name the links that may end there, by their ends towards -c."""
    grid = lattice.grid
    fluid = lattice.fluid
    found = dict[int, list[Array]]()
    for q, c in enumerate(lattice.pairs):
        for sign in 1, -1:
            ends = (fluid.shifted(grid, sign * c) - fluid).keys()
            owners = ownership.of_nodes(ends, lattice.tiles.grid)
            names = grid.shifted(ends, -c) if sign > 0 else ends
            for rank in set(np.unique(owners).tolist()) - {lattice.ranks.rank}:
                lists = found.setdefault(rank, [np.zeros(0, np.int64)] * len(lattice.pairs))
                lists[q] = np.append(lists[q], names[owners == rank])
    return found


def _crossing(lattice: Lattice, ours: list[Array], theirs: list[Array]) -> tuple[Array, Array]:
    """Return this rank's node of each link that has fluid at both ends, and the velocity that comes in along it."""
    nodes, inward = [], []
    for q, c in enumerate(lattice.pairs):
        names = np.intersect1d(ours[q], theirs[q], assume_unique=True)
        behind = lattice.fluid.holding(names) >= 0
        nodes.append(np.where(behind, names, lattice.grid.shifted(names, c)))
        inward.append(lattice.velocity_of[q + len(lattice.pairs) * behind])
    return np.concatenate(nodes), np.concatenate(inward)


class LatticeHalo:
    def __init__(self, lattice: Lattice, field: str, ownership: Ownership, *, cutting: bool) -> None:
        self._space, self._buffer, self._parity = lattice.space, lattice.buffers[field], lattice.parities[field]
        ours = _leaving(lattice, ownership)
        theirs = lattice.ranks.sparse_alltoall(ours)
        links = {rank: _crossing(lattice, ours[rank], theirs[rank]) for rank in theirs if rank in ours}
        links = {rank: found for rank, found in links.items() if len(found[0])}
        lattice.lay_blocks(np.concatenate([NOTHING, *(nodes for nodes, _ in links.values())]), cutting=cutting)
        self._slots = [  # as intp, or NumPy converts them in each step
            {r: self._space.to_device(slots.of_links(lattice, *x, swapped).astype(np.intp)) for r, x in links.items()}
            for swapped in (0, 1)
        ]
        self.swapped = 0  # the parity of the sweep whose populations are to be sent

    def note_sweep(self) -> None:
        """Call this as a sweep starts. Between sweeps, it makes the parcel give each rank back what it last sent."""
        self.swapped = int(self._parity.read()[0])

    def _rows(self) -> Array:
        return self._space.live(self._buffer).reshape(1, -1)

    def _store(self, places: Array, values: Array) -> None:
        self._space.put(self._rows()[0], places, values[0])

    def parcel(self) -> Parcel:
        return Parcel(self._rows, self._slots[self.swapped], self._slots[1 - self.swapped], self._store)
