"""Particle migration to the ranks that own their tiles, with every field, in one message for each neighbour."""

from collections.abc import Collection

import numpy as np

from muphys.arrays import Array
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.parcels import Parcel, Route
from muphys.parallel.halos.particles import end_to_end, parcels_of


def migrate(particles: Particles, keys: Array, owners: Array, neighbours: Collection[int] | None) -> Array:
    """Exchange particles with these ranks, or with all. The sort keys travel too, and the new ones are returned."""
    ranks, space = particles.ranks, particles.space
    away = np.flatnonzero(owners != ranks.rank)
    peers = np.unique(owners[away]).tolist() if neighbours is None else neighbours
    leaving = {rank: chosen for rank in peers if len(chosen := away[owners[away] == rank])}
    counts = ranks.tell({rank: len(chosen) for rank, chosen in leaving.items()}, neighbours)
    first = particles.held - sum(map(len, leaving.values()))
    coming = end_to_end(first, counts)
    parcels = [Parcel(lambda: keys[None], leaving, coming), *parcels_of(particles, particles.buffers, leaving, coming)]
    unpack = Route(parcels, space, ranks).start()
    if leaving:
        particles.drop(np.concatenate(list(leaving.values())), keys[None])
    particles.resize(first + sum(counts.values()))
    keys = np.concatenate([keys[:first], space.xp.empty(particles.held - first, np.int64)])
    unpack()
    return keys
