"""Fixed points that read the nodes around them: those of the wall, and those of a section.

Each reads the level of the lattice that it lies in, with weights that are found once. A point stays with the rank that
first had it, wherever its nodes go. The root rank lists the points at set-up, and sends each rank its own.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from muphys.arrays import Array, Rows
from muphys.domain.decomposition.routing import routed
from muphys.domain.domain import Domain
from muphys.domain.grid.keys import Grid
from muphys.domain.interpolation.fitting import STENCIL, anchors_of, fit
from muphys.domain.interpolation.remote_nodes import RemoteNodes
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.lattice.solids import together
from muphys.domain.refinement.nested import NestedLattice
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.fields import Field, ItemSet, Mesh
from muphys.domain.storage.tables import Slab, Table
from muphys.geometry.mesh.edges import unit
from muphys.geometry.mesh.refining import refined
from muphys.geometry.mesh.surface import WALL, Surface

AREA, NORMAL = Field("area", "m^2", constant=True), Field("normal", shape=(3,), constant=True)
SECTION = Field("section", whole=True, constant=True)
EDGE, PITCH = 2.0, 0.5  # spacings: the length of an edge of the wall's mesh, and between the points of a section
RIM = 2.0  # spacings from an opening, within which a wall's point has nodes on one side only
Planes = Mapping[Any, tuple[Sequence[float], Sequence[float] | None]]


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


class _Listed(NamedTuple):
    """Points, a row each."""

    where: Array
    areas: Array
    normals: Array
    read_at: Array


NO_WALL = _Listed(np.zeros((0, 3)), np.zeros(0), np.zeros((0, 3)), np.zeros((0, 3))), np.zeros((0, 3), np.int32)


def _holders(points: _Listed, is_wall: bool, lattice: Lattice | NestedLattice, domain: Domain) -> Array:
    """Return the rank that owns each point's anchor."""
    holders = np.zeros(len(points.where), np.int32)
    if domain.ownership:
        levels = lattice.level_at(points.read_at)
        for n, level in enumerate(lattice.levels):
            grid = level.grid
            coordinates = (points.read_at[levels == n] - grid.origin) / grid.spacing
            anchors = grid.keys(anchors_of(coordinates, points.normals[levels == n] if is_wall else None, grid))
            holders[levels == n] = domain.ownership.of_nodes(anchors, level.tiles.grid)
    return holders


def _by_rank(
    points: _Listed, is_wall: bool, lattice: Lattice | NestedLattice, domain: Domain
) -> list[tuple[Array, _Listed, Array]]:
    """Return each rank's ids and points; and its block of the directory, which gives the holder of every id."""
    size = lattice.ranks.size
    holders = _holders(points, is_wall, lattice, domain)
    ids = np.split(np.argsort(holders, kind="stable"), np.cumsum(np.bincount(holders, minlength=size))[:-1])
    blocks = np.split(holders, _block(len(holders), size) * np.arange(1, size))
    return [
        (own, _Listed(*(x[own] for x in points)), block) for own, block in zip(ids, map(np.copy, blocks), strict=True)
    ]


def _block(count: int, ranks: int) -> int:
    """Return how many ids each rank has in the directory."""
    return count // ranks + 1


def _digest(where: Array, grid: Grid) -> str:
    """That of some positions, to a thousandth of a spacing."""
    coordinates = np.rint((where - grid.origin) * (1000 / grid.spacing))
    return hashlib.sha256(coordinates.astype("<i8").tobytes()).hexdigest()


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
        """Every rank must call this, and only the root's arrays are read."""
        self.lattice = lattice
        self.domain = domain
        self.triangles = np.zeros((0, 3), int)  # this rank's portion of them
        whole = _Listed(where, areas, normals, where if read_at is None else read_at)
        self._digest = lattice.ranks.bcast(lambda: _digest(whole.where, lattice.grid))
        ids, own, self._directory = lattice.ranks.scatter(lambda: _by_rank(whole, is_wall, lattice, domain))
        self.ids = ids
        self._where = own.where
        levels = lattice.level_at(own.read_at)
        fits = []
        for n, level in enumerate(lattice.levels):
            coordinates = (own.read_at[levels == n] - level.grid.origin) / level.grid.spacing
            fits.append(fit(level, domain, coordinates, own.normals[levels == n] if is_wall else None))
        super().__init__(name, len(ids), lattice.precision, lattice.ranks)

        self.nodes = [each.nodes for each in fits]  # by level. Each level's records end with one that stays zero
        self.remotes = [
            RemoteNodes(level, domain, keys) for level, keys in zip(lattice.levels, self.nodes, strict=True)
        ]
        self.spacings = spacings_at(lattice, own.read_at)
        records = np.cumsum([0, *(len(each.nodes) + 1 for each in fits)], dtype=np.uint32)
        rows = np.cumsum([0, *(len(each.table) for each in fits)], dtype=np.uint32)
        anchor = np.zeros(len(ids), np.uint32)
        weights = fits[0].weights if len(fits) == 1 else np.zeros((len(ids), len(STENCIL)), lattice.precision)
        for n, each in enumerate(fits):
            anchor[levels == n] = rows[n] + each.anchor
            weights[levels == n] = each.weights
        self.table = Buffer(np.concatenate([first + each.table for first, each in zip(records, fits, strict=False)]))
        self.anchor = Buffer(anchor)
        self.weights = Buffer(weights)
        self.declare(AREA, own.areas * weights.any(axis=1))
        self.declare(NORMAL, own.normals)

    def positions(self, items: Array) -> Array:
        return self._where[items]

    def global_ids(self) -> Array:
        return self.ids

    def tables(self) -> dict[str, Table]:
        """A row that is read goes first to the rank that has its id in the directory, and from there to its holder."""
        ((name, table),) = super().tables().items()
        block = _block(self.count, self.ranks.size)

        def keepers(_: object, slab: Slab) -> Array:
            return np.minimum(slab["item"], self.count - 1) // block

        def take(count: int, slabs: Iterable[Slab]) -> None:
            table.take(count, routed(list(slabs), lambda slab: self._directory[slab["item"] % block], self.ranks))

        return {name: replace(table, take=take, owners=keepers)}

    def counters(self) -> dict[str, Any]:
        return {"places": self._digest}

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


def _wall_mesh(
    lattice: Lattice | NestedLattice, domain: Domain, solids: Sequence[Surface], off_rims: bool
) -> tuple[_Listed, Array]:
    """Return the points of the whole wall, and its triangles."""
    surface = domain.surface
    is_wall = (surface.patches == WALL) & ~domain.on_periodic_face(surface.corners)
    edge = EDGE * lattice.grid.spacing
    own = refined(Surface(surface.vertices, surface.triangles[is_wall], surface.patches[is_wall]), edge)
    mesh = together([own, *(wall_within(solid, edge, domain) for solid in solids)])
    for level in range(1, len(lattice.levels)):
        mesh = refined(mesh, edge / 2**level, partial(_is_as_fine, lattice, level))
    if not len(mesh.triangles):
        return NO_WALL
    used, corners = np.unique(mesh.triangles, return_inverse=True)
    areas, *normals = (np.bincount(corners.ravel(), np.repeat(x / 3, 3)) for x in (mesh.areas, *mesh.area_vectors.T))
    where, outward = mesh.vertices[used], unit(np.column_stack(normals))
    read_at = _off_the_rims(where, outward, lattice, domain) if off_rims else where
    return _Listed(where, areas, outward, read_at), corners.astype(np.int32)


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
    ranks = lattice.ranks
    (where, areas, normals, read_at), triangles = (
        _wall_mesh(lattice, domain, solids, off_rims) if ranks.is_root else NO_WALL
    )
    if not ranks.allreduce(len(triangles)):
        return None
    points = Points(name, lattice, domain, where, areas, normals, True, read_at)
    points.triangles = ranks.scatter(lambda: [each.copy() for each in np.array_split(triangles, ranks.size)])
    return points


def _sections(
    lattice: Lattice | NestedLattice, domain: Domain, planes: Planes, solids: Sequence[Surface]
) -> list[Array]:
    """Return the place, the area, the normal and the section of each point."""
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
    return list(map(np.concatenate, zip(*parts, strict=True)))


def section_points(
    name: str,
    lattice: Lattice | NestedLattice,
    domain: Domain,
    planes: Planes,
    solids: Sequence[Surface] = (),
) -> Points:
    """Points over sections, each with the number of its `section`. A key of the case leads to a point and a normal."""
    where, areas, normals, numbers = domain.once(lambda: _sections(lattice, domain, planes, solids))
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
