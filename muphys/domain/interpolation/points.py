"""Fixed points that read the nodes around them: those of the wall, and those of a section.

A point's value is that of a quadratic, fitted by least squares to the fluid nodes about an anchor. At the wall the
anchor lies within the fluid, and the fit is carried out to the true surface. The fit is linear in the nodes' values,
so it is one weight a node, found once. A point stays with the rank that first had it, wherever its nodes go.
"""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from muphys.arrays import Array, Rows
from muphys.domain.domain import Domain
from muphys.domain.grid.keys import SIDE, Grid, unpack
from muphys.domain.interpolation.remote_nodes import RemoteNodes
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.lattice.solids import together
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.fields import Field, ItemSet, Mesh
from muphys.geometry.mesh.edges import unit
from muphys.geometry.mesh.refining import refined
from muphys.geometry.mesh.surface import WALL, Surface

AREA, NORMAL = Field("area", "m^2", constant=True), Field("normal", shape=(3,), constant=True)
SECTION = Field("section", whole=True, constant=True)
STENCIL = np.array([c for c in np.ndindex(5, 5, 5) if np.sum((np.array(c) - 2) ** 2) <= 4]) - 2
# In spacings: the depth of an anchor under the wall, the width of the fit's Gaussian window, the distance beyond
# which a point is dry, the length of an edge of the wall's mesh, and the distance between the points of a section.
DEPTH, WINDOW, DRY, EDGE, PITCH = 2.0, 1.5, 2.2, 2.0, 0.5
RIDGE = np.array([1e-30] + 3 * [1e-4] + 6 * [0.03])  # a term that the nodes hardly determine goes to zero
LEAST_TRUST = 0.02
RIM = 2.0  # spacings from an opening, within which a wall's point has nodes on one side only
SLAB = 2048  # points at once


def _fitted(nodes: Array, wet: Array, normals: Array | None) -> Array:
    """Return the weights of nodes at these (n, k, 3) offsets from their points, which have `normals` if on a wall.

    A node within a spacing of a wall bears the error of the wall's rule, and so counts for less.
    """
    x, y, z = np.moveaxis(nodes, 2, 0)
    terms = np.stack([np.ones_like(x), x, y, z, x * x, y * y, z * z, 2**0.5 * x * y, 2**0.5 * y * z, 2**0.5 * z * x], 1)
    squares = x * x + y * y + z * z
    trust = wet * np.any(wet & (squares < DRY**2), axis=1, keepdims=True)
    if normals is not None:
        depths = -(x * normals[:, :1] + y * normals[:, 1:2] + z * normals[:, 2:])
        trust = trust * (np.clip(depths, 0, 1) ** 2 + LEAST_TRUST)
        squares += DEPTH * (DEPTH - 2 * depths)  # from the anchor
    weighted = terms * (trust * np.exp(squares / (-2 * WINDOW**2)))[:, None]
    first = np.linalg.solve(weighted @ terms.swapaxes(1, 2) + np.diag(RIDGE), np.eye(10)[0])
    return (first[:, None] @ weighted)[:, 0]


def _stencils(anchors: Array, grid: Grid) -> Array:
    return grid.keys(unpack(anchors)[:, None] + STENCIL)


def _off_the_rims(points: Array, normals: Array, domain: Domain) -> Array:
    """Return where the points of a wall read the fluid. One beside an opening does so a little way inside."""
    moved = points.copy()
    margin = RIM * domain.spacing
    order = np.argsort(points[:, axis := np.ptp(domain.surface.bounds, axis=0).argmax()])
    along = points[order, axis]
    for opening in domain.openings.values():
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
        lattice: Lattice,
        domain: Domain,
        where: Array,
        areas: Array,
        normals: Array,
        is_wall: bool,
        read_at: Array | None = None,
    ) -> None:
        grid = lattice.grid
        self.lattice = lattice
        self.domain = domain
        self.everywhere = where
        self.triangles = np.zeros((0, 3), int)
        coordinates = ((where if read_at is None else read_at) - grid.origin) / grid.spacing
        whole = np.round(coordinates - is_wall * DEPTH * normals).astype(np.int64)
        whole = np.where(grid.periods, whole, np.clip(whole, 2, SIDE - 3))
        anchors = grid.keys(whole)
        self.holders = domain.ownership.of_nodes(anchors, lattice.tiles.grid) if domain.ownership else 0 * anchors
        self.ids = ids = np.flatnonzero(self.holders == lattice.ranks.rank)
        super().__init__(name, len(ids), lattice.precision, lattice.ranks)

        anchors, anchor = np.unique(anchors[ids], return_inverse=True)
        table = self._find_nodes(anchors)
        weights = np.zeros((len(ids), len(STENCIL)), lattice.precision)
        for some in (slice(first, first + SLAB) for first in range(0, len(ids), SLAB)):
            nodes = (whole[ids[some]] - coordinates[ids[some]])[:, None] + STENCIL
            wet = table[anchor[some]] < len(self.nodes)
            weights[some] = _fitted(nodes, wet, normals[ids[some]] if is_wall else None)
        self.anchor, self.table, self.weights = Buffer(anchor.astype(np.uint32)), Buffer(table), Buffer(weights)
        self.declare(AREA, areas[ids] * weights.any(axis=1))
        self.declare(NORMAL, normals[ids])

    def _find_nodes(self, anchors: Array) -> Array:
        """Note the keys of the nodes that are read. Return their numbers for each anchor, or their count for none."""
        grid = self.lattice.grid
        parts = np.array_split(anchors, 1 + len(anchors) // SLAB)
        near = np.unique(np.concatenate([np.unique(_stencils(part, grid)) for part in parts]))
        is_fluid = RemoteNodes(self.lattice, self.domain, near).find()
        self.nodes = near[is_fluid]
        number = np.where(is_fluid, np.cumsum(is_fluid) - 1, len(self.nodes)).astype(np.uint32)
        return np.concatenate([number[np.searchsorted(near, _stencils(part, grid))] for part in parts])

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
        return Mesh(Rows.of(self.everywhere), Rows.of(self.triangles), "triangle")

    def memory_bytes(self) -> int:
        return super().memory_bytes() + self.nodes.nbytes + self.table.nbytes + self.weights.nbytes


def _within(solid: Surface, domain: Domain) -> Surface:
    """The solid's wall, facing into it. It may be far larger than the domain, so it is cropped as it is refined."""
    low, high = domain.surface.bounds
    finest = EDGE * domain.spacing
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


def wall_points(
    name: str, lattice: Lattice, domain: Domain, solids: Sequence[Surface] = (), *, off_rims: bool = False
) -> Points | None:
    """The vertices of the walls, with more on any large triangle. Normals point out of the fluid.

    With `off_rims`, a point beside an opening reads the fluid a little way inside.
    """
    surface = domain.surface
    is_wall = (surface.patches == WALL) & ~domain.on_periodic_face(surface.corners)
    own = refined(
        Surface(surface.vertices, surface.triangles[is_wall], surface.patches[is_wall]), EDGE * domain.spacing
    )
    mesh = together([own, *(_within(solid, domain) for solid in solids)])
    if not len(mesh.triangles):
        return None
    used, corners = np.unique(mesh.triangles, return_inverse=True)
    areas, *normals = (np.bincount(corners.ravel(), np.repeat(x / 3, 3)) for x in (mesh.areas, *mesh.area_vectors.T))
    where, outward = mesh.vertices[used], unit(np.column_stack(normals))
    read_at = _off_the_rims(where, outward, domain) if off_rims else where
    points = Points(name, lattice, domain, where, areas, outward, True, read_at)
    points.triangles = corners
    return points


def section_points(
    name: str,
    lattice: Lattice,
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
        where, areas = covering(domain.surface, found[0], solids, PITCH * domain.spacing)
        parts.append((where, areas, np.broadcast_to(found[1], where.shape), np.full(len(areas), number)))
    where, areas, normals, numbers = map(np.concatenate, zip(*parts, strict=True))
    points = Points(name, lattice, domain, where, areas, normals, False)
    points.declare(SECTION, numbers[points.ids])
    wet = domain.total(points.buffers[AREA.name].array[0, : points.held] > 0, numbers[points.ids], len(planes))
    for key, count in zip(planes, wet, strict=True):
        if not count:
            raise domain.refuse([*key, "at"], "the lattice has no node there. Move it, or use a finer spacing.")
    return points
