"""The part of each surface that the fluid wets, where solids touch the wall or each other.

The links of a lattice give such an area only to within a staircase. Here the surfaces are crossed by lines that are
much finer than the lattice. Each triangle is sampled by the lines along the axis that it faces most, and each sample
keeps the triangle's own normal. So no sum of samples has a component along a flat or a cylindrical wall.
"""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.domain.domain import Domain
from muphys.domain.grid.voxelise import NUDGE
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.lattice.solids import images, together
from muphys.geometry.mesh.edges import area_vectors, groups
from muphys.geometry.mesh.surface import WALL, Surface
from muphys.geometry.queries.crossings import crossings

FEWEST_LINES, MOST_LINES = 128, 1024  # along each side of a box; between those, there are two to a spacing
FULLY_SAMPLED, SHARED_LINES = 16, 24  # more solids than the first share their lines, down to the second
CONTACT = 1e-3  # in spacings: surfaces that are closer than this touch


class SurfaceElements(NamedTuple):
    centres: Array
    areas: Array  # vectors, out of the fluid
    patches: Array  # as those of links


class Wetted(NamedTuple):
    """A pressure p with a uniform gradient puts the force Σ p(centre) area - volume ∇p on a patch.

    The sum is over the patch's elements. Those of a solid are the parts of other surfaces that it covers, which close
    its own wet surface (the divergence theorem).
    """

    elements: SurfaceElements
    volumes: Array  # that each solid displaces


def _joined(parts: Sequence[SurfaceElements]) -> SurfaceElements:
    return SurfaceElements(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class _Lines:
    """Lines along one axis, through a box. A place on them is one number, which rises along each line in turn."""

    def __init__(self, surfaces: Sequence[Surface], box: Array, axis: int, domain: Domain, fewest: int) -> None:
        """The first surface is the domain's, and the others are solids."""
        size = np.maximum(box[1] - box[0], 1e-9 * domain.spacing)
        self._surfaces = surfaces
        self._domain = domain
        self._axis = axis
        self._across = [a for a in range(3) if a != axis]
        self._counts = np.clip(np.ceil(2 * size / domain.spacing), fewest, MOST_LINES).astype(int)
        self._pitch = size / self._counts
        self._origin = box[0] + self._pitch * (0.5 - NUDGE)
        self._pitch[axis] = domain.spacing
        self._origin[axis] = box[0, axis] - 2 * domain.spacing
        self._length = np.ceil(size[axis] / domain.spacing) + 4
        self._area = np.prod(self._pitch[self._across])
        self._crossed = [self._cross(surface) for surface in surfaces]

    def _cross(self, surface: Surface) -> tuple[Array, Array]:
        """Return the places of the crossings, in order, and their triangles. Those beyond the box are drawn near it.

        Where the surface's pieces overlap, only the crossings of their union count.
        """
        first, second = self._across
        window = int(self._counts[first]), int(self._counts[second])
        vertices = (surface.vertices - self._origin) / self._pitch
        nodes, fraction, triangle = crossings(
            vertices, surface.triangles, np.eye(3, dtype=int)[self._axis], None, window
        )
        depth = np.clip(nodes[:, self._axis] + fraction, 0.5, self._length - 0.5)
        places = (nodes[:, first] * window[1] + nodes[:, second]) * self._length + depth
        order = np.argsort(places, kind="stable")
        places = places[order]
        triangle = triangle[order]
        entering = -np.sign(area_vectors(surface.vertices, surface.triangles[triangle])[:, self._axis])
        before = np.cumsum(entering) - entering
        before -= before[np.searchsorted(places, places - places % self._length)]
        is_outermost = (before > 0) != (before + entering > 0)
        return places[is_outermost], triangle[is_outermost]

    def within(self, number: int, places: Array) -> Array:
        crossed = self._crossed[number][0]
        starts = np.floor(places / self._length) * self._length  # of their lines
        passed = np.searchsorted(crossed, places) - np.searchsorted(crossed, starts)
        return passed % 2 == 1

    def in_fluid(self, places: Array, count: int) -> Array:
        """Whether each place is in the fluid that the first `count` surfaces bound."""
        wet = self.within(0, places)
        for number in range(1, count):
            wet &= ~self.within(number, places)
        return wet

    def wet_samples(self, number: int, count: int) -> tuple[Array, SurfaceElements]:
        """Return the places and the elements of a surface that the fluid of the first `count` surfaces wets."""
        surface = self._surfaces[number]
        places, triangle = self._crossed[number]
        normals = area_vectors(surface.vertices, surface.triangles[triangle]) * (-1 if number else 1)
        facing = normals[:, self._axis]
        line, depth = np.divmod(places, self._length)
        keep = (np.abs(normals).argmax(axis=1) == self._axis) & (facing != 0) & (depth > 1) & (depth < self._length - 1)
        keep &= self.in_fluid(places - CONTACT * np.sign(facing), count)
        if number == 0:
            keep &= ~self._domain.on_periodic_face(surface.vertices[surface.triangles[triangle]])
        coordinates = np.zeros((len(places), 3))
        coordinates[:, self._across] = np.transpose(np.divmod(line, self._counts[self._across[1]]))
        coordinates[:, self._axis] = depth
        centres = self._origin + self._pitch * coordinates[keep]
        areas = normals[keep] * (self._area / np.abs(facing[keep]))[:, None]
        return places[keep], SurfaceElements(centres, areas, surface.patches[triangle[keep]])

    def displaced_volume(self) -> float:
        """That of the last solid, within the fluid that the other surfaces bound."""
        last = len(self._surfaces) - 1
        places = np.sort(np.concatenate([crossed for crossed, _ in self._crossed]))
        middles = (places[1:] + places[:-1]) / 2
        inside = self.within(last, middles) & self.in_fluid(middles, last)
        return float(np.diff(places)[inside].sum() * self._area * self._domain.spacing)


def _overlap(one: Array, other: Array, domain: Domain) -> Array | None:
    """Return the box that two boxes share, if they touch."""
    box = np.array([np.maximum(one[0], other[0]), np.minimum(one[1], other[1])])
    return box if np.all(box[1] - box[0] > -CONTACT * domain.spacing) else None


def _with_images(solids: Sequence[Surface], lattice: Lattice, domain: Domain) -> list[list[Surface]]:
    """Return the periodic images of each solid that has any in the domain."""
    copies = images(solids, lattice.grid, domain.surface.bounds)
    return [list(each) for _, each in itertools.groupby(copies, lambda copy: copy.patches[0])]


def _clusters(copies: Sequence[Surface]) -> list[Surface]:
    """Join the images that overlap, as those of a solid that is longer than the period do."""
    lows, highs = np.array([copy.bounds for copy in copies]).swapaxes(0, 1)
    cluster = groups(len(copies), np.argwhere(np.all((lows[:, None] <= highs) & (lows <= highs[:, None]), axis=2)).T)
    return [together([copies[n] for n in np.flatnonzero(cluster == each).tolist()]) for each in np.unique(cluster)]


def _scans(
    surface: Surface, others: Sequence[Surface], domain: Domain, fewest: int = FEWEST_LINES
) -> Iterator[tuple[_Lines, int]]:
    """Yield lines along each axis, through the domain and the solids near a surface, and its number among those."""
    box = _overlap(surface.bounds, domain.surface.bounds, domain)
    if box is None:
        return
    near = [other for other in others if other is not surface and _overlap(box, other.bounds, domain) is not None]
    is_solid = surface is not domain.surface
    surfaces = [domain.surface, *near, surface] if is_solid else [domain.surface, *near]
    for axis in range(3):
        yield _Lines(surfaces, box, axis, domain, fewest), len(surfaces)


def wetted(lattice: Lattice, domain: Domain, solids: Sequence[Surface], touching: Collection[int]) -> Wetted:
    """`touching` has the numbers of the solids that may touch something, or reach out of the domain's bounds.

    The solids are put into the fluid one by one, from the largest. Each takes over what it covers.
    """
    surface = domain.surface
    is_real = ~domain.on_periodic_face(surface.corners)
    parts = [
        SurfaceElements(surface.corners[is_real].mean(axis=1), surface.area_vectors[is_real], surface.patches[is_real])
    ]
    volumes = np.array([0.0 if n in touching else abs(solid.volume) for n, solid in enumerate(solids)])
    imaged = [each for each in _with_images(solids, lattice, domain) if WALL - 1 - each[0].patches[0] in touching]
    copies = [cluster for each in imaged for cluster in _clusters(each)]
    copies.sort(key=lambda copy: -float(np.linalg.norm(np.ptp(solids[WALL - 1 - copy.patches[0]].bounds, axis=0))))
    lows, highs = np.reshape([copy.bounds for copy in copies], (-1, 2, 3)).swapaxes(0, 1)
    fewest = int(np.clip(FEWEST_LINES * np.sqrt(FULLY_SAMPLED / max(len(touching), 1)), SHARED_LINES, FEWEST_LINES))
    for placed, copy in enumerate(copies):
        gaps = np.maximum(lows[:placed] - highs[placed], lows[placed] - highs[:placed]).max(axis=1)
        earlier = [copies[n] for n in np.flatnonzero(gaps < domain.spacing)]
        patch = copy.patches[0]
        for lines, count in _scans(copy, earlier, domain, fewest):
            last = count - 1
            volumes[WALL - 1 - patch] += lines.displaced_volume() / 3
            for number in range(last):
                places, found = lines.wet_samples(number, last)
                covered = lines.within(last, places - CONTACT) | lines.within(last, places + CONTACT)
                centres, areas, patches = (column[covered] for column in found)
                parts.append(SurfaceElements(centres, -areas, patches))
                parts.append(SurfaceElements(centres, areas, np.full_like(patches, patch)))
    return Wetted(_joined(parts), volumes)


def wet_surface(lattice: Lattice, domain: Domain, solids: Sequence[Surface], patch: int) -> SurfaceElements:
    """Return samples of the wet part of the wall, or of the solid that has this patch."""
    copies = [together(each) for each in _with_images(solids, lattice, domain)]
    own = [domain.surface] if patch == WALL else [copy for copy in copies if copy.patches[0] == patch]
    parts = [SurfaceElements(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0, int))]
    for surface in own:
        for lines, count in _scans(surface, copies, domain):
            _, found = lines.wet_samples(0 if patch == WALL else count - 1, count)
            parts.append(SurfaceElements(*(column[found.patches == patch] for column in found)))
    return _joined(parts)
