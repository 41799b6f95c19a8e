"""Sites for cells: a face-centred cubic lattice, without the sites that are too near the wall.

Each site holds an envelope: an ellipsoid along the domain's axes, in which a cell of any species fits. Everything
here is in coordinates in which the envelope is the unit sphere.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import Array, Region, Surface
from muphys_pd import random_numbers
from muphys_pd.fluid import Vessel
from muphys_pd.walls.facets import on_periodic_faces

BASIS = np.array([[-1, -1, -1], [-1, 1, 1], [1, -1, 1], [1, 1, -1]]) / 4
SLAB = 1 << 14  # cubes of the lattice at once
CLEARANCE = 1.04  # a site's least distance from a wall, and half that from the next site
WALL_SPACING = 0.7  # that of the points that stand for the wall
WALL_ERROR = 0.45  # how far the wall's true points are from them


class ScaledVessel:
    """The vessel in units of an envelope's semi-axes, resolved finely enough for envelopes shrunk to `scale`."""

    def __init__(self, vessel: Vessel, envelope: Array, scale: float) -> None:
        self.domain = domain = vessel.domain
        self.envelope = envelope
        self.scale = scale
        self._vessel = vessel
        self._corner = domain.surface.bounds[0]
        self.size = (domain.surface.bounds[1] - self._corner) / envelope
        self._inside = domain.once(lambda: self.region(2 * scale).without_triangles())
        self._solids = domain.once(lambda: vessel.solid_regions(envelope.min()))
        self._periods = self.size * domain.periodic
        self._wall = KDTree(self._wrapped(domain.once(self._wall_points)), balanced_tree=False, boxsize=self._periods)

    def _wall_points(self) -> Array:
        spacing = WALL_SPACING * self.scale
        wall = self.region(spacing).skin.centres
        wall = wall[~on_periodic_faces(self.in_metres(wall), self.domain).any(axis=(1, 2))]
        return np.concatenate([wall, *(self.region(spacing, solid).skin.centres for solid in self._vessel.solids)])

    def region(self, spacing: float, solid: Surface | None = None) -> Region:
        """Return that of a solid, or of the domain. This needs its triangles."""
        surface = solid or self.domain.surface
        vertices = (surface.vertices - self._corner) / self.envelope
        return Region(Surface(vertices, surface.triangles, surface.patches), np.eye(3), spacing, False)

    def in_metres(self, points: Array) -> Array:
        return self._corner + points * self.envelope

    def _wrapped(self, points: Array) -> Array:
        periods = np.where(self._periods > 0, self._periods, 1)
        return np.where(self._periods > 0, points % periods % periods, points)  # twice, as the first may round up

    def holds(self, points: Array, radius: float) -> Array:
        """Tell which balls lie within the wall."""
        points = self._wrapped(points)
        clear = math.hypot(radius, WALL_ERROR * self.scale)
        held = self._inside.contains(points) & ~self._vessel.in_solids(self.in_metres(points), self._solids)
        held[held] = np.isinf(self._wall.query(points[held], distance_upper_bound=clear)[0])
        centres, radii = self._vessel.taken
        if len(centres):
            periods = self._periods * self.envelope
            places = self._wrapped((centres - self._corner) / self.envelope) * self.envelope
            tree = KDTree(places, boxsize=periods * (1 + 1e-12))
            distances, nearest = tree.query(points * self.envelope, k=[*range(1, min(len(centres), 8) + 1)])
            held &= (distances > radii[nearest] + radius * self.envelope.max()).all(axis=1)
        return held


class Sites:
    def __init__(self, scaled: ScaledVessel, pitch: float) -> None:
        def cubes() -> tuple[Region, Any]:
            lattice = scaled.region(pitch)
            return lattice.without_triangles(), lattice.cells_within()

        self.scaled = scaled
        self.lattice, self._cubes = scaled.domain.once(cubes)  # its cells are the cubes, of four sites each

    @property
    def scale(self) -> float:
        """The size of the largest envelopes that fit, up to 1."""
        return min(half_distance(self.lattice.cell) / CLEARANCE, 1.0)

    def slabs(self) -> Iterator[Array]:
        """Yield this rank's portion of each slab of sites, in metres.

        Each site is shifted at random within the room that it has to spare.
        """
        domain = self.scaled.domain
        spare = half_distance(self.lattice.cell) - CLEARANCE * self.scale
        first = 0
        for slab in self._cubes.slabs(SLAB):
            cubes = self.lattice.centres(slab.keys(np.arange(slab.count)[domain.portion(slab.count)]))
            cubes = cubes[np.all((cubes > 0) & (cubes < self.scaled.size), axis=1)]  # the others would wrap
            points = (cubes[:, None] + BASIS * self.lattice.cell).reshape(-1, 3)
            numbers, count = domain.share(len(points))
            points += spare * random_numbers.in_ball(first + numbers, random_numbers.SHIFTS, 3).T
            first += count
            yield self.scaled.in_metres(points[self.scaled.holds(points, CLEARANCE * self.scale)])

    @cached_property
    def count(self) -> int:
        return int(self.scaled.domain.total(np.array([len(slab) for slab in self.slabs()], int)))


def half_distance(cube: Array) -> float:
    """Half the distance between the nearest sites, in a lattice whose cubes have stretched to these sides."""
    short, middle, _ = sorted(cube)
    return min(math.hypot(short, middle) / 4, short / 2)


def find_sites(vessel: Vessel, envelope: Array, count: int, least_scale: float) -> Sites | None:
    """Return about the widest lattice with this many sites, or None if the envelopes must go below `least_scale`."""
    pitch = (len(BASIS) * vessel.volume / envelope.prod() / count) ** (1 / 3)
    scaled = None
    while (scale := min(half_distance(np.full(3, pitch)) / CLEARANCE, 1.0)) >= least_scale:
        if scaled is None or scale < 0.8 * scaled.scale:
            scaled = ScaledVessel(vessel, envelope, scale)
        sites = Sites(scaled, pitch)
        if sites.count >= count and sites.scale >= max(least_scale, 0.9 * scale):
            return sites
        pitch *= min(max(sites.count / count, 0.7) ** (1 / 3), 0.99)
    return None
