"""The mesh on which a lattice's wall is measured. Each rank refines some of its triangles, and lists some points."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array, distinct
from muphys.domain.decomposition.collectives import global_offsets, globally_sorted
from muphys.domain.domain import Domain
from muphys.domain.interpolation.mesh_part import MeshPart, dealt, joined, refined_part
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.lattice.solids import together
from muphys.domain.refinement.nested import NestedLattice
from muphys.geometry.mesh.edges import unit
from muphys.geometry.mesh.refining import refined
from muphys.geometry.mesh.surface import WALL, Surface
from muphys.ranks import Ranks

EDGE = 2.0  # spacings: the length of an edge


class WallMesh(NamedTuple):
    """This rank's stretch of the points, and of the triangles. The ranks' stretches go end to end."""

    where: Array
    areas: Array
    normals: Array  # out of the fluid
    triangles: Array  # their corners, among the points of all ranks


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


def _own_wall(domain: Domain) -> Surface:
    surface = domain.surface
    is_wall = (surface.patches == WALL) & ~domain.on_periodic_face(surface.corners)
    return Surface(surface.vertices, surface.triangles[is_wall], surface.patches[is_wall])


def _refined_walls(lattice: Lattice | NestedLattice, domain: Domain, solids: Sequence[Surface]) -> MeshPart:
    ranks = lattice.ranks
    edge = EDGE * lattice.grid.spacing
    part = refined_part(dealt(partial(_own_wall, domain), edge, ranks), edge, ranks)
    if solids:
        part = joined(part, dealt(lambda: together([wall_within(each, edge, domain) for each in solids]), edge, ranks))
    for level in range(1, len(lattice.levels)):
        part = refined_part(part, edge / 2**level, ranks, partial(_is_as_fine, lattice, level))
    return part


def _sent(ranks: Ranks, homes: Array, *columns: Array) -> list[Array]:
    """Send each row to every rank in its row of `homes`. Return those that arrive, each once.

    The first column has rising ids, and the rows are returned in their order.
    """
    if ranks.size == 1:
        return list(columns)
    leaving = {rank: [x[np.any(homes == rank, axis=1)] for x in columns] for rank in distinct(homes).tolist()}
    parcels = [[x[:0] for x in columns], *ranks.sparse_alltoall(leaving).values()]
    arrived = list(map(np.concatenate, zip(*parcels, strict=True)))
    rows = np.unique(arrived[0], return_index=True)[1]
    return [x[rows] for x in arrived]


def wall_mesh(lattice: Lattice | NestedLattice, domain: Domain, solids: Sequence[Surface]) -> WallMesh | None:
    """Every rank must call this. A point has a third of each of its triangles, which are added up in their order."""
    ranks = lattice.ranks
    part = _refined_walls(lattice, domain, solids)
    mesh = part.surface
    if not part.triangle_count:
        return None
    is_used = np.bincount(mesh.triangles.ravel(), minlength=len(mesh.vertices)) > 0
    numbers, count = global_offsets(ranks, part.vertex_ids[is_used], np.ones(is_used.sum(), int))
    corners = numbers[np.cumsum(is_used) - 1][mesh.triangles]
    block = count // ranks.size + 1  # points for each rank
    _, where = _sent(ranks, numbers[:, None] // block, numbers, mesh.vertices[is_used])
    _, around, vectors = _sent(ranks, corners // block, part.triangle_ids, corners, mesh.area_vectors)
    bins = np.clip(around.ravel() - block * ranks.rank + 1, 0, len(where) + 1)  # the outer two are other ranks'
    areas, *normals = (
        np.bincount(bins, np.repeat(x / 3, 3), len(where) + 2)[1:-1]
        for x in (np.linalg.norm(vectors, axis=1), *vectors.T)
    )
    triangles = globally_sorted(ranks, part.triangle_ids, corners.astype(np.int32), part.triangle_count)
    return WallMesh(where, areas, unit(np.column_stack(normals)), triangles)
