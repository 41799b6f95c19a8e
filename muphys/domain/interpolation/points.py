"""Fixed points that read the nodes around them: those of the wall, and those of a section.

Each reads the level of the lattice that it lies in, with weights that are found once. A point stays with the rank that
first had it, wherever its nodes go.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from muphys.arrays import Array, Rows
from muphys.domain.decomposition.collectives import sent_home
from muphys.domain.decomposition.routing import routed
from muphys.domain.domain import Domain
from muphys.domain.grid.keys import Grid
from muphys.domain.interpolation.fitting import STENCIL, anchors_of, fit
from muphys.domain.interpolation.remote_nodes import RemoteNodes
from muphys.domain.interpolation.wall_mesh import wall_mesh
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.refinement.nested import NestedLattice
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.fields import Field, ItemSet, Mesh
from muphys.domain.storage.tables import Slab, Table, expect_same_items
from muphys.geometry.mesh.surface import Surface
from muphys.ranks import Ranks

AREA, NORMAL = Field("area", "m^2", constant=True), Field("normal", shape=(3,), constant=True)
SECTION = Field("section", whole=True, constant=True)
PITCH = 0.5  # spacings between the points of a section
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

    def select(self, which: Array | slice) -> "_Listed":
        return _Listed(*(column[which] for column in self))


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


def _digest(where: Array, grid: Grid, ranks: Ranks) -> str:
    """That of every rank's positions in turn, to a thousandth of a spacing."""
    digest = hashlib.sha256()
    for coordinates in ranks.gather_in_turn(np.rint((where - grid.origin) * (1000 / grid.spacing)).astype("<i8")):
        digest.update(coordinates.tobytes())
    return ranks.bcast(digest.hexdigest)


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
        *,
        is_stretch: bool = False,
    ) -> None:
        """Every rank gives all the points, or if `is_stretch`, only those that follow the last rank's.

        It keeps a directory of the ranks that hold the points of its stretch.
        """
        ranks = lattice.ranks
        listed = _Listed(where, areas, normals, where if read_at is None else read_at)
        if not is_stretch:
            listed = listed.select(ranks.portion(len(where)))
        self.lattice = lattice
        self.domain = domain
        self.triangles = np.zeros((0, 3), int)  # this rank's stretch of them
        self._digest = _digest(listed.where, lattice.grid, ranks)
        self._firsts = np.cumsum([0, *ranks.allgather(len(listed.where))])[:-1]  # of each rank's stretch
        self._directory = _holders(listed, is_wall, lattice, domain)
        listed_ids = self._firsts[ranks.rank] + np.arange(len(listed.where))
        ids, *columns = sent_home(ranks, self._directory, listed_ids, *listed)
        own = _Listed(*columns)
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

        def keepers(_: object, slab: Slab) -> Array:
            return np.searchsorted(self._firsts, slab["item"], "right") - 1

        def holders(slab: Slab) -> Array:
            return self._directory[slab["item"] - self._firsts[self.ranks.rank]]

        def take(count: int, slabs: Iterable[Slab]) -> None:
            expect_same_items(count == self.count)
            table.take(count, routed(list(slabs), holders, self.ranks))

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
    if not (mesh := wall_mesh(lattice, domain, solids)):
        return None
    read_at = _off_the_rims(mesh.where, mesh.normals, lattice, domain) if off_rims else mesh.where
    points = Points(name, lattice, domain, mesh.where, mesh.areas, mesh.normals, True, read_at, is_stretch=True)
    points.triangles = mesh.triangles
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
