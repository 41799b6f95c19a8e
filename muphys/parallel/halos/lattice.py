"""The halo exchange of a lattice. Only the populations that stream from one rank to another are sent.

A link between two ranks' nodes has its two slots on both ranks. After a sweep, each rank sends the
slot that it wrote, and is sent the one that it will read next.
"""

from collections.abc import Callable

import numpy as np

from muphys.arrays import Array
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.lattice import slots
from muphys.domain.lattice.lattice import Lattice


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
        self._ranks = lattice.ranks
        self._buffer = lattice.buffers[field]
        self._parity = lattice.parities[field]
        ours = _leaving(lattice, ownership)
        links = {
            r: _crossing(lattice, ours[r], theirs)
            for r, theirs in self._ranks.sparse_alltoall(ours).items()
            if r in ours
        }
        links = {rank: found for rank, found in links.items() if len(found[0])}
        none = np.zeros(0, np.int64), np.zeros(0, np.int8)
        nodes, inward = map(np.concatenate, zip(none, *links.values(), strict=True))
        lattice.lay_blocks(nodes, cutting=cutting)
        space = self._space = lattice.space
        places = (slots.of_links(lattice, nodes, inward, swapped) for swapped in (0, 1))
        self._slots = [space.to_device(each.astype(np.intp)) for each in places]  # or NumPy converts them in each step
        self._out, self._in = both = [space.xp.empty(len(nodes), lattice.precision) for _ in range(2)]
        edges = np.cumsum([0, *(len(keys) for keys, _ in links.values())]).tolist()
        self._messages = [{rank: data[edges[n] : edges[n + 1]] for n, rank in enumerate(links)} for data in both]

    def start(self) -> Callable[[], None]:
        """Call this once a sweep has done the frontier, and what it returns before the populations are next read.

        Between sweeps it works the other way round, and gives each rank back what its last sweep sent.
        """
        stored = self._space.live(self._buffer).reshape(-1)
        swapped = int(self._parity.array[0])
        self._ranks.flush(self._messages[0])
        self._space.take(stored, self._slots[swapped], self._out)
        wait = self._space.send(self._ranks, *self._messages)

        def finish() -> None:
            wait()
            self._space.put(stored, self._slots[1 - swapped], self._in)

        return finish
