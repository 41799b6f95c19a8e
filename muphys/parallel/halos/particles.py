"""The particle halo. Its ghosts are copies of other ranks' particles that may come within the cutoff before a sort.

Which particles are copied is settled at each sort. Until the next, only their fields are sent, and only
those that are stale and will be read. Each neighbour's ghosts stay together, in that neighbour's order.
The cell list interleaves them with the rank's own particles, so a pair sum has the same order as in one process.
"""

from collections.abc import Collection, Iterable, Mapping
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from muphys.arrays import Array
from muphys.domain.particles import cell_list
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.parcels import Parcel
from muphys.parallel.halos.borders import Borders


def end_to_end(first: int, counts: Mapping[int, int]) -> dict[int, slice]:
    """Return the slots for so many particles from each rank."""
    edges = pairwise(accumulate(counts.values(), initial=first))
    return {rank: slice(*ends) for rank, ends in zip(counts, edges, strict=True)}


def parcels_of(
    particles: Particles, names: Iterable[str], going: Mapping[int, Array], coming: Mapping[int, slice]
) -> list[Parcel]:
    """Return those of some fields, and one that lets the set's drift cover the particles that come."""
    space, drift = particles.space, particles.drift

    def cover(_: slice, theirs: Array) -> None:
        np.maximum(drift.array, space.to_host(theirs)[:, 0], out=drift.array)

    one_from, one_to = dict.fromkeys(going, space.xp.zeros(1, np.int64)), dict.fromkeys(coming, slice(0, 1))
    return [
        Parcel(lambda: space.to_device(drift.array[:, None]), one_from, one_to, cover),
        *(Parcel(partial(space.live, particles.buffers[name]), going, coming) for name in names),
    ]


class ParticleHalo:
    def __init__(self, particles: Particles) -> None:
        self._particles = particles
        self._sent: dict[int, Array] = {}  # the particles that each neighbour has copies of
        self._counts: dict[int, int] = {}  # of each neighbour's ghosts

    def choose(self, borders: Borders, neighbours: Collection[int]) -> None:
        """Settle the ghosts after a sort: a mask, its prefix sum and a gather for each neighbour."""
        particles, ranks, space = self._particles, self._particles.ranks, self._particles.space
        pieces = cell_list.pieces(particles.sort_keys, particles.extent)
        rows = borders.tiles(pieces)
        frontier = space.xp.zeros(particles.held, bool)
        self._sent = {}
        for rank in borders.near.keys() & neighbours:
            mask = borders.near[rank][rows, pieces.bands][pieces.of_particles]
            frontier |= mask
            if len(chosen := np.flatnonzero(mask)):
                self._sent[rank] = chosen
        self._counts = ranks.tell({rank: len(chosen) for rank, chosen in self._sent.items()}, neighbours)
        keys = {rank: space.xp.empty(count, np.int64) for rank, count in self._counts.items()}
        space.send(ranks, {rank: particles.sort_keys[chosen] for rank, chosen in self._sent.items()}, keys)()
        particles.tabulate(frontier, list(keys.values()))

    def parcels(self, names: Iterable[str]) -> list[Parcel]:
        return parcels_of(self._particles, names, self._sent, end_to_end(self._particles.held, self._counts))
