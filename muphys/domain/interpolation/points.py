"""Fixed points that read the nodes around them: those of the wall, and those of a section.

Each reads the level of the lattice that it lies in, with weights that are found once. A point stays with the rank that
first had it, wherever its nodes go.
"""

import hashlib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from muphys.arrays import Array, Rows
from muphys.domain.domain import Domain
from muphys.domain.interpolation.fitting import STENCIL, anchors_of, fit
from muphys.domain.interpolation.remote_nodes import RemoteNodes
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.lattice.solids import together
from muphys.domain.refinement.nested import NestedLattice
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.fields import Field, ItemSet, Mesh
from muphys.geometry.mesh.edges import unit
from muphys.geometry.mesh.refining import refined
from muphys.geometry.mesh.surface import WALL, Surface

AREA, NORMAL = Field("area", "m^2", constant=True), Field("normal", shape=(3,), constant=True)
SECTION = Field("section", whole=True, constant=True)
EDGE, PITCH = 2.0, 0.5  # spacings: the length of an edge of the wall's mesh, and between the points of a section
RIM = 2.0  # spacings from an opening, within which a wall's point has nodes on one side only


def spacings_at(lattice: Lattice | NestedLattice, points: Array) -> Array:
    """Return the lattice's spacing at (n, 3) points."""
    return lattice.grid.spacing / 2.0 ** lattice.level_at(points)


def _off_the_rims(points: Array, normals: Array, lattice: Lattice | NestedLattice, domain: Domain) -> Array:
    """Return where the points of a wall read the fluid. One beside an opening does so a little way inside."""
    moved = points.copy()
    order = np.argsort(points[:, axis := np.ptp(domain.surface.bounds, axis=0).argmax()])
    along = points[order, axis]
    for opening in domain.openings.values():
        margin = RIM * spacings_at(lattice, opening.centre[None])[0]
        low, high = opening.rim.min(axis=0) - 2 * margin, opening.rim.max(axis=0) + 2 * margin
        near = order[slice(*np.searchsorted(along, [low[axis], high[axis]]))]
        near = near[np.all((points[near] > low) & (points[near] < high), axis=1)]
        depths = np.sum((opening.centre - points[near]) * opening.normal, axis=1)
        is_beside = (np.abs(depths) < margin) & (_distances(points[near], opening.rim, margin / 4) < 1.25 * margin)
        beside = near[is_beside]
        along_the_wall = opening.normal - normals[beside] * np.sum(normals[beside] * opening.normal, axis=1)[:, None]
        moved[beside] -= (margin - depths[is_beside])[:, None] * along_the_wall
    return moved


def _distances(points: Array, outline: Array, pitch: float) -> Array:
    """Return the distance of each point to the nearest of some along a closed outline."""
    closed = np.vstack([outline, outline[:1]])
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(closed, axis=0), axis=1)))
    places = np.arange(0, along[-1], pitch)
    return KDTree(np.transpose([np.interp(places, along, x) for x in closed.T])).query(points)[0]


class Points(ItemSet):
    """Each has an `area`, which is zero if no fluid is near, and a `normal`."""

    noun = "point"
    picture = "wall"
    is_listed = False
    only_measures = True

    def __init__(
        self,
        name: str,
        lattice: Lattice | NestedLattice,
        domain: Domain,
        where: Array,
        areas: Array,
        normals: Array,
        is_wall: bool,
        read_at: Array | None = None,
    ) -> None:
        self.lattice = lattice
        self.domain = domain
        self.everywhere = where
        self.triangles = np.zeros((0, 3), int)
        read_at = where if read_at is None else read_at
        levels = lattice.level_at(read_at)
        self.holders = np.zeros(len(where), np.int64)
        fits = []
        for n, level in enumerate(lattice.levels):
            some = np.flatnonzero(levels == n)
            grid = level.grid
            coordinates = (read_at[some] - grid.origin) / grid.spacing
            if domain.ownership:
                anchors = grid.keys(anchors_of(coordinates, normals[some] if is_wall else None, grid))
                self.holders[some] = domain.ownership.of_nodes(anchors, level.tiles.grid)
            own = self.holders[some] == lattice.ranks.rank
            fits.append(fit(level, domain, coordinates[own], normals[some[own]] if is_wall else None))
        self.ids = ids = np.flatnonzero(self.holders == lattice.ranks.rank)
        super().__init__(name, len(ids), lattice.precision, lattice.ranks)

        self.nodes = [each.nodes for each in fits]  # by level. Each level's records end with one that stays zero
        self.remotes = [
            RemoteNodes(level, domain, keys) for level, keys in zip(lattice.levels, self.nodes, strict=True)
        ]
        self.spacings = spacings_at(lattice, read_at[ids])
        records = np.cumsum([0, *(len(each.nodes) + 1 for each in fits)], dtype=np.uint32)
        rows = np.cumsum([0, *(len(each.table) for each in fits)], dtype=np.uint32)
        anchor = np.zeros(len(ids), np.uint32)
        weights = fits[0].weights if len(fits) == 1 else np.zeros((len(ids), len(STENCIL)), lattice.precision)
        for n, each in enumerate(fits):
            anchor[levels[ids] == n] = rows[n] + each.anchor
            weights[levels[ids] == n] = each.weights
        self.table = Buffer(np.concatenate([first + each.table for first, each in zip(records, fits, strict=False)]))
        self.anchor = Buffer(anchor)
        self.weights = Buffer(weights)
        self.declare(AREA, areas[ids] * weights.any(axis=1))
        self.declare(NORMAL, normals[ids])

    def positions(self, items: Array) -> Array:
        return self.everywhere[self.ids[items]]

    def global_ids(self) -> Array:
        return self.ids

    def holders_of(self, ids: Array) -> Array:
        return self.holders[np.minimum(ids, self.count - 1)]

    def counters(self) -> dict[str, Any]:
        """The positions, to a thousandth of a spacing."""
        coordinates = np.rint((self.everywhere - self.lattice.grid.origin) * (1000 / self.lattice.grid.spacing))
        return {"places": hashlib.sha256(coordinates.astype("<i8").tobytes()).hexdigest()}

    def has_items_of(self, count: int, counters: Mapping[str, Any]) -> bool:
        return count == self.count and counters.items() <= self.counters().items()

    def mesh(self) -> Mesh:
        return Mesh(super().mesh().points, Rows.of(self.triangles), "triangle")

    def memory_bytes(self) -> int:
        return (
            super().memory_bytes() + sum(each.nbytes for each in self.nodes) + self.table.nbytes + self.weights.nbytes
        )


def wall_within(solid: Surface, finest: float, domain: Domain) -> Surface:
    """The solid's wall, facing into it. It may be far larger than the domain, so it is cropped as it is refined."""
    low, high = domain.surface.bounds
    wraps = domain.periodic & (np.ptp(solid.bounds, axis=0) < high - low)
    low, high = np.where(wraps, solid.bounds, [low, high])
    mesh = Surface(solid.vertices, solid.triangles[:, ::-1], solid.patches)
    length = np.ptp(solid.bounds, axis=0).max()
    while length > finest and len(mesh.triangles):
        mesh = refined(mesh, length := max(length / 4, finest))
        ends = (
            (mesh.corners.min(axis=1), mesh.corners.max(axis=1)) if length > finest else 2 * [mesh.corners.mean(axis=1)]
        )
        near = np.all((ends[0] <= high) & (ends[1] >= low), axis=1)
        mesh = Surface(mesh.vertices, mesh.triangles[near], mesh.patches[near])
    return mesh


def _is_as_fine(lattice: Lattice | NestedLattice, level: int, points: Array) -> Array:
    return lattice.level_at(points) >= level


def wall_points(
    name: str,
    lattice: Lattice | NestedLattice,
    domain: Domain,
    solids: Sequence[Surface] = (),
    *,
    off_rims: bool = False,
) -> Points | None:
    """The vertices of the walls, with more on any large triangle. Normals point out of the fluid.

    With `off_rims`, a point beside an opening reads the fluid a little way inside.
    """
    surface = domain.surface
    is_wall = (surface.patches == WALL) & ~domain.on_periodic_face(surface.corners)
    edge = EDGE * lattice.grid.spacing
    own = refined(Surface(surface.vertices, surface.triangles[is_wall], surface.patches[is_wall]), edge)
    mesh = together([own, *(wall_within(solid, edge, domain) for solid in solids)])
    for level in range(1, len(lattice.levels)):
        mesh = refined(mesh, edge / 2**level, partial(_is_as_fine, lattice, level))
    if not len(mesh.triangles):
        return None
    used, corners = np.unique(mesh.triangles, return_inverse=True)
    areas, *normals = (np.bincount(corners.ravel(), np.repeat(x / 3, 3)) for x in (mesh.areas, *mesh.area_vectors.T))
    where, outward = mesh.vertices[used], unit(np.column_stack(normals))
    read_at = _off_the_rims(where, outward, lattice, domain) if off_rims else where
    points = Points(name, lattice, domain, where, areas, outward, True, read_at)
    points.triangles = corners[domain.portion(len(corners))].astype(np.int32)
    return points


def section_points(
    name: str,
    lattice: Lattice | NestedLattice,
    domain: Domain,
    planes: Mapping[Any, tuple[Sequence[float], Sequence[float] | None]],
    solids: Sequence[Surface] = (),
) -> Points:
    """Points over sections, each with the number of its `section`. A key of the case leads to a point and a normal."""
    from muphys.geometry.vessels.section_points import covering, section_at

    parts = []
    for number, (key, (point, normal)) in enumerate(planes.items()):
        found = section_at(domain.surface, np.array(point), None if normal is None else np.array(normal))
        if found is None:
            problem = f"it is outside the fluid, which spans {domain.bounds_in_words}. Move it inside."
            raise domain.refuse([*key, "at"], problem)
        where, areas = covering(domain.surface, found[0], solids, PITCH * lattice.grid.spacing)
        if (finest := spacings_at(lattice, np.vstack([where, point])).min()) < lattice.grid.spacing:
            where, areas = covering(domain.surface, found[0], solids, PITCH * finest)
        parts.append((where, areas, np.broadcast_to(found[1], where.shape), np.full(len(areas), number)))
    where, areas, normals, numbers = map(np.concatenate, zip(*parts, strict=True))
    points = Points(name, lattice, domain, where, areas, normals, False)
    points.declare(SECTION, numbers[points.ids])
    wet = domain.total(points.buffers[AREA.name].array[0, : points.held] > 0, numbers[points.ids], len(planes))
    for key, count in zip(planes, wet, strict=True):
        if not count:
            raise domain.refuse([*key, "at"], "the lattice has no node there. Move it, or use a finer spacing.")
    return points


def points_at(name: str, lattice: Lattice | NestedLattice, domain: Domain, where: Array) -> Points:
    """Points within the fluid, which every rank must give alike. Each has an `area` of 1, or 0 if no node is near."""
    return Points(name, lattice, domain, where, np.ones(len(where)), np.zeros_like(where), False)
