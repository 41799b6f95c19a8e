"""Filling the domain to a haematocrit. A cell's whole state follows from its id and the list of sites."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from muphys.kit import Array, Domain, show
from muphys_pd import random_numbers
from muphys_pd.batch import Batch
from muphys_pd.fluid import Vessel
from muphys_pd.setup.sites import Sites, find_sites
from muphys_pd.walls.facets import wall_triangles

SMALLEST = 0.1  # the least part of its size at which a cell may start
# The rotations that take a cell's own x, y and z to (x, y, z), (y, z, x) and (z, x, y).
CYCLES = np.array([[1, 0, 0, 0], [0.5, 0.5, 0.5, 0.5], [0.5, -0.5, -0.5, -0.5]])


def _species(ids: Array, counts: list[int]) -> Array:
    """Deal the ids out evenly: each species in turn takes its part of those that are left."""
    species, ranks, left = np.zeros(len(ids), int), ids, sum(counts)
    for number, count in enumerate(counts[:-1]):
        taken = ranks * count // max(left, 1)
        species += (species == number) & ((ranks + 1) * count // max(left, 1) == taken)
        ranks, left = ranks - taken, left - count
    return species


@dataclass(frozen=True)
class Filling:
    sites: Sites
    counts: list[int]  # of each species
    along: int | None  # the axis of the domain that every cell's axis follows, if they are aligned

    def batches(self, speed: float, domain: Domain) -> Iterator[Batch]:
        """Each cell has a stretch of the sites to itself, and takes one of them at random."""
        cells = sum(self.counts)
        sites = self.sites.count
        done = 0
        for slab in self.sites.slabs():
            numbers, count = domain.share(len(slab))
            first = done + (int(numbers[0]) if len(slab) else 0)
            done += count
            ids = np.arange(first * cells // sites, min((first + len(slab)) * cells // sites + 1, cells))
            start, stop = ids * sites // cells, (ids + 1) * sites // cells
            place = start + (random_numbers.uniform(ids, random_numbers.CHOICES) * (stop - start)).astype(int) - first
            here = (place >= 0) & (place < len(slab))
            ids = ids[here]
            if self.along is None:
                orientations = random_numbers.on_sphere(ids, random_numbers.ORIENTATIONS, 4).T
            else:
                orientations = np.tile(CYCLES[self.along], (len(ids), 1))
            velocities = speed * random_numbers.on_sphere(ids, random_numbers.DIRECTIONS, 3).T
            yield Batch(slab[place[here]], _species(ids, self.counts), orientations, velocities, 0 * velocities)


def _roomiest_axis(domain: Domain, semi_axes: Array) -> int:
    """Return the direction in which aligned cells leave the least room empty along the wall."""
    corners = wall_triangles(domain.surface, domain)
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    waste = [math.fsum(np.linalg.norm(areas * np.roll(semi_axes, axis), axis=1)) for axis in range(3)]
    return max(axis for axis in range(3) if waste[axis] <= 1.001 * min(waste))


def plan_filling(vessel: Vessel, semi_axes: Array, counts: list[int], arrangement: str | None) -> Filling:
    """`semi_axes` has a row for each species. Cells that do not fit a lattice at their full size start smaller."""
    domain = vessel.domain
    envelope = semi_axes[np.array(counts) > 0].max(axis=0)
    along = domain.once(lambda: _roomiest_axis(domain, envelope))
    envelopes = {"random": np.full(3, envelope.max()), "aligned": np.roll(envelope, along)}
    grown = "aligned" if vessel.fluid else "random"  # in a fluid, cells cannot jostle into order
    tries = [(arrangement, SMALLEST)] if arrangement else [("random", 1), ("aligned", 1), (grown, SMALLEST)]
    for name, least_scale in tries:
        if sites := find_sites(vessel, envelopes[name], sum(counts), least_scale):
            return Filling(sites, counts, along if name == "aligned" else None)
    problem = f"{sum(counts):,} cells up to {show(2 * envelope.max(), 'm')} wide find no room in the domain"
    raise domain.refuse("pd.haematocrit", f"{problem}. Use fewer or smaller cells. {domain.size_in_words}")
