"""A rank's neighbours in the decomposition of particles, and the width of the halos between them.

Ghosts are chosen at a sort. The halo is wider than the cutoff by an allowance for the drift until the next sort.
The ranks widen the allowance together, ahead of need, from the longest moves so far. Its value changes no bit.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from muphys.arrays import Array
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.particles import cell_list
from muphys.domain.particles.extent import Extent
from muphys.domain.particles.particles import Particles
from muphys.kernels.stages.sort import SORT_STEPS
from muphys.parallel.halos.borders import Borders
from muphys.parallel.halos.migration import migrate
from muphys.parallel.halos.particles import ParticleHalo
from muphys.ranks import Ranks

NOTCH = 0.25  # spacings; allowances are counted in these
FIRST = 4  # notches before any move
SPARE = 2  # notches beyond what the moves so far need
LOOSE = 5  # an allowance with more notches than this to spare is narrowed


class NeighbourRanks:
    def __init__(
        self, sets: Sequence[Particles], cutoffs: Mapping[Extent, float], ownership: Ownership, ranks: Ranks
    ) -> None:
        """`cutoffs` has the longest cutoff of the pair sums in each extent that has any."""
        self._sets, self._cutoffs, self._ownership, self._ranks = sets, cutoffs, ownership, ranks
        self._searched = [particles for particles in sets if particles.extent in cutoffs]
        self._allowance = FIRST
        self._announced = set[int]()
        self._neighbours = set[int]()
        self.halos = {particles: ParticleHalo(particles) for particles in sets}
        for particles in sets:
            particles.migrate = partial(self._migrate, particles)
        self._reset_borders()

    def _reset_borders(self) -> None:
        self._borders = {
            e: Borders(e, self._ownership, self._ranks.rank, self._cutoffs.get(e, 0), self.allowed(e), space)
            for e, space in {particles.extent: particles.space for particles in self._sets}.items()
        }
        for particles in self._sets:
            particles.is_tabulated = False
        for particles in self._searched:
            particles.allowance = self.allowed(particles.extent)

    def allowed(self, extent: Extent) -> float:
        return self._allowance * NOTCH * extent.spacing

    def _owners_of(self, particles: Particles, keys: Array) -> Array:
        """Learn the tiles of these keys, and return their owners."""
        borders = self._borders[particles.extent]
        pieces = cell_list.pieces(keys, particles.extent)
        rows = borders.tiles(pieces)
        return borders.owners[rows][pieces.of_particles]

    def _migrate(self, particles: Particles, keys: Array, anywhere: bool) -> Array:
        if anywhere:
            pieces = cell_list.pieces(keys, particles.extent)
            space = particles.space
            owners = space.to_device(self._ownership.of_tiles(space.to_host(pieces.tiles), particles.extent.tile_grid))
            owners = owners[pieces.of_particles]
        else:
            owners = self._owners_of(particles, keys)
        staying = int(np.count_nonzero(owners == self._ranks.rank))
        keys = migrate(particles, keys, owners, None if anywhere else self._neighbours)
        self._owners_of(particles, keys if anywhere else keys[staying:])
        if anywhere:
            self._find_neighbours()
        return keys

    def _around(self) -> set[int]:
        return set().union(*(borders.around for borders in self._borders.values()))

    def _find_neighbours(self) -> None:
        """Two ranks around a third are neighbours: its particles may pass to the one, near the other."""
        self._announced = self._around()
        me = self._ranks.rank
        circle = self._announced | {me}
        self._neighbours = set().union(*self._ranks.sparse_alltoall(dict.fromkeys(circle, circle)).values()) - {me}

    def halo(self, particles: Particles) -> ParticleHalo:
        """Return a sorted set's halo, with its ghosts chosen."""
        if not particles.is_tabulated:
            self.halos[particles].choose(self._borders[particles.extent], self._neighbours)
        return self.halos[particles]

    def status(self) -> list[int]:
        """Return whether this rank has found new neighbours, and the allowance that it needs."""
        ahead = [max(s.drift.array.max() + s.stride, SORT_STEPS * s.stride) / s.extent.spacing for s in self._searched]
        return [not self._around() <= self._announced, math.ceil(min(1.25 * max(ahead, default=0), 64) / NOTCH) + SPARE]

    def synchronise(self, has_new_neighbours: int, needed: int) -> None:
        if not needed <= self._allowance <= needed + LOOSE:
            self._allowance = needed + 1
            self._reset_borders()
            for particles in self._sets:
                if particles.is_sorted:
                    self._owners_of(particles, particles.sort_keys)
        elif not has_new_neighbours:
            return
        self._find_neighbours()

    def adopt(self, ownership: Ownership) -> None:
        """Migrate every particle to its owner in a new partition. The order of the last sort is kept."""
        self._ownership = ownership
        self._reset_borders()
        for particles in self._sets:
            if particles.is_sorted:
                particles.arrange(self._migrate(particles, particles.sort_keys, True))
