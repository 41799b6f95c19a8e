"""A rank's neighbours in the decomposition of particles, and the width of the halos between them.

Ghosts are chosen at a sort. The halo is wider than the cutoff by an allowance for the drift until the next sort.
The ranks widen the allowance together, ahead of need, from the longest moves so far. Its value changes no bit.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from muphys.arrays import Array
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.interpolation.footprint import Footprint
from muphys.domain.particles import cell_list
from muphys.domain.particles.extent import Extent
from muphys.domain.particles.particles import Particles
from muphys.kernels.stages.sort import SORT_STEPS
from muphys.kernels.tracing.items import Trace
from muphys.parallel.halos.borders import Borders
from muphys.parallel.halos.migration import migrate
from muphys.parallel.halos.particles import ParticleHalo
from muphys.parallel.halos.windows import Reach
from muphys.ranks import Ranks

NOTCH = 0.25  # spacings; allowances are counted in these
FIRST = 4  # notches before any move
SPARE = 2  # notches beyond what the moves so far need
LOOSE = 5  # an allowance with more notches than this to spare is narrowed
LEEWAY = 8  # spacings of a lattice, which the particles around it may drift if they are in no pair sum


def longest_cutoffs(traces: Iterable[Trace]) -> dict[Extent, float]:
    """Return that of the pair sums in each extent that has any."""
    cutoffs: dict[Extent, float] = {}
    for trace in traces:
        for source, (cutoff, _) in trace.sources.items():
            cutoffs[source.extent] = max(cutoffs.get(source.extent, 0), cutoff)
    return cutoffs


def reach_of(around: Footprint, cutoffs: Mapping[Extent, float], notches: int) -> Reach:
    extent = around.particles.extent
    return Reach(
        around, notches * NOTCH * extent.spacing if extent in cutoffs else LEEWAY * around.lattice.grid.spacing
    )


class NeighbourRanks:
    def __init__(
        self, sets: Sequence[Particles], traces: Mapping[Trace, bool], ownership: Ownership, ranks: Ranks
    ) -> None:
        """`traces` has every kernel, and whether it goes over the ghosts too."""
        self._sets, self._cutoffs, self._ownership, self._ranks = sets, longest_cutoffs(traces), ownership, ranks
        self._searched = [particles for particles in sets if particles.extent in self._cutoffs]
        self._spread = list(dict.fromkeys(trace.spreads for trace in traces if trace.spreads))
        self._gathered = {  # and whether that is for ghosts too
            around: any(visits for trace, visits in traces.items() if trace.gathers is around)
            for around in (trace.gathers for trace in traces if trace.gathers)
        }
        self._allowance = FIRST
        self._announced = set[int]()
        self._neighbours = set[int]()
        self._halos = {particles: ParticleHalo(particles) for particles in sets}
        for particles in sets:
            particles.migrate = partial(self._migrate, particles)
        self._reset_borders()

    def _reset_borders(self) -> None:
        self._borders: dict[Extent, Borders] = {}
        for extent, space in {particles.extent: particles.space for particles in self._sets}.items():
            spreading = [self._reach(around) for around in self._spread if around.particles.extent is extent]
            widths = self._cutoffs.get(extent, 0), self._allowed(extent), spreading
            self._borders[extent] = Borders(extent, self._ownership, self._ranks.rank, *widths, space)
        for particles in self._sets:
            particles.is_tabulated = False
        for around in self._spread:
            around.share(dict)
        for around, with_ghosts in self._gathered.items():
            cutoff = self._cutoffs.get(around.particles.extent, 0)
            spreading = [self._reach(x) for x in self._spread if with_ghosts and x.particles is around.particles]
            around.share(partial(self._reach(around).nodes_to_lend, self._ownership, cutoff, spreading))

    def _allowed(self, extent: Extent) -> float:
        return self._allowance * NOTCH * extent.spacing

    def _reach(self, around: Footprint) -> Reach:
        return reach_of(around, self._cutoffs, self._allowance)

    def limits(self, trace: Trace) -> dict[Particles, float]:
        """Return how far the particles of each set that a kernel reads may have drifted, in metres."""
        if around := trace.gathers or trace.spreads:
            return {around.particles: self._reach(around).leeway}
        return {each: self._allowed(each.extent) for each in (trace.pairs_on, *trace.sources) if each}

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
            self._halos[particles].choose(self._borders[particles.extent], self._neighbours)
        return self._halos[particles]

    def status(self) -> list[int]:
        """Return whether this rank has found new neighbours, and the allowance that it needs."""
        ahead = [max(s.drift.array.max() + s.stride, SORT_STEPS * s.stride) / s.extent.spacing for s in self._searched]
        return [not self._around() <= self._announced, math.ceil(min(1.25 * max(ahead, default=0), 64) / NOTCH) + SPARE]

    def synchronise(self, has_new_neighbours: int, needed: int) -> bool:
        """Tell whether the halos now have another width."""
        if is_changed := not needed <= self._allowance <= needed + LOOSE:
            self._allowance = needed + 1
            self._reset_borders()
            for particles in self._sets:
                if particles.is_sorted:
                    self._owners_of(particles, particles.sort_keys)
        if is_changed or has_new_neighbours:
            self._find_neighbours()
        return is_changed

    def adopt(self, ownership: Ownership) -> None:
        """Migrate every particle to its owner in a new partition. The order of the last sort is kept."""
        self._ownership = ownership
        self._reset_borders()
        for particles in self._sets:
            if particles.is_sorted:
                particles.arrange(self._migrate(particles, particles.sort_keys, True))
