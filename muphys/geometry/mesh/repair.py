"""From the triangles in a file to a closed mesh that faces outward."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from muphys.arrays import Array
from muphys.geometry.mesh.edges import Edges, area_vectors, edges_of
from muphys.geometry.mesh.holes import fill, loops_of
from muphys.geometry.mesh.merging import merged
from muphys.geometry.mesh.orientation import depths_of, outward, reversed_where, sheet_volumes
from muphys.geometry.mesh.parts import UNLABELLED, Parts
from muphys.geometry.mesh.welding import weld
from muphys.geometry.refusals import BadSurfaceError

MAX_OPEN_EDGES = 100_000
MAX_PIECES = 10_000
MIN_SIZE = 1e-30

_MEND = "Merge its vertices and remove stray faces in a mesh editor such as MeshLab."


@dataclass(frozen=True, eq=False)
class ClosedMesh:
    vertices: Array
    triangles: Array  # anticlockwise seen from outside
    spans: Array  # for each triangle, the filled loop that it spans, from 1, or 0
    labels: Array | None = None  # for each triangle, that of its part of the file

    @cached_property
    def edges(self) -> Edges:
        return edges_of(self.triangles)

    @cached_property
    def area_vectors(self) -> Array:
        return area_vectors(self.vertices, self.triangles)

    @cached_property
    def areas(self) -> Array:
        return np.linalg.norm(self.area_vectors, axis=1)

    @cached_property
    def calibre(self) -> float:
        """Four times the volume over the area: the diameter of a long tube, and a mean one for a tree."""
        volume = sheet_volumes(self.vertices, self.triangles, np.zeros_like(self.spans))[0]
        return float(4 * abs(volume) / self.areas.sum())


def repair(points: Array, triangles: Array, parts: Parts | None = None, *, keep_sheets: bool = False) -> ClosedMesh:
    """A kept sheet is given a back, and so becomes a plate of no thickness."""
    vertices, triangles = weld(points, triangles)
    if len(triangles) == 0 or np.ptp(vertices, axis=0).max() < MIN_SIZE:
        raise _no_volume()
    mesh = spanned(vertices, triangles)
    kept = ~_scraps(mesh) | keep_sheets
    if not mesh.areas[kept].any():
        raise _no_volume()
    if not kept.all():
        mesh = ClosedMesh(mesh.vertices, mesh.triangles[kept], mesh.spans[kept])
    if parts:
        labels = np.where(mesh.spans > 0, UNLABELLED, parts.of_triangles(mesh.vertices[mesh.triangles]))
        mesh = replace(mesh, labels=labels)
    return _united(mesh) if mesh.edges.sheets.any() else mesh


def _united(mesh: ClosedMesh) -> ClosedMesh:
    """Replace shells that overlap by their union."""
    shells = mesh.vertices, mesh.triangles, mesh.edges.sheets
    if (found := merged(*shells, depths_of(*shells))) is None:
        return mesh
    vertices, triangles, sources = found
    order = np.argsort(mesh.spans[sources], kind="stable")  # the triangles of a filled loop stay together
    triangles, sources = triangles[order], sources[order]
    triangles = reversed_where(outward(vertices, triangles, edges_of(triangles)), triangles)
    return ClosedMesh(vertices, triangles, mesh.spans[sources], None if mesh.labels is None else mesh.labels[sources])


def spanned(vertices: Array, triangles: Array) -> ClosedMesh:
    """Fill every hole."""
    if len(triangles) == 0:
        raise _no_volume()
    edges = edges_of(triangles)
    open_edges = np.flatnonzero(edges.uses % 2)
    if len(open_edges) > MAX_OPEN_EDGES:
        raise BadSurfaceError(f"it has {len(open_edges):,} open edges, and the limit is {MAX_OPEN_EDGES:,}", _MEND)
    return closed(vertices, triangles, edges, loops_of(edges.ends(open_edges)))


def closed(vertices: Array, triangles: Array, edges: Edges, loops: list[Array]) -> ClosedMesh:
    """Fill the loops, and turn everything outward."""
    vertices, triangles, spans = fill(vertices, triangles, edges, loops)
    if loops:
        edges = edges_of(triangles)
    if (pieces := edges.sheets.max() + 1) > MAX_PIECES:
        raise BadSurfaceError(f"it falls into {pieces:,} pieces, and the limit is {MAX_PIECES:,}", _MEND)
    return ClosedMesh(vertices, reversed_where(outward(vertices, triangles, edges), triangles), spans)


def _scraps(mesh: ClosedMesh) -> Array:
    """Marks the triangles of sheets that are flat, or were loose patches to which filling gave a back."""
    edges = mesh.edges
    area = np.bincount(edges.sheets, mesh.areas)
    filled = np.bincount(edges.sheets, mesh.areas * (mesh.spans > 0))
    volume = np.abs(sheet_volumes(mesh.vertices, mesh.triangles, edges.sheets))
    is_thin = volume <= np.where(filled > 0.45 * area, 1e-2, 1e-9) * area**1.5
    # A sheet can go only if it is closed by itself, or else it would leave a hole.
    shared = edges.sides_of(np.flatnonzero(edges.uses > 2))
    pairs, uses = np.unique(edges.of_side[shared] * len(area) + edges.sheets[shared // 3], return_counts=True)
    is_thin[pairs[uses % 2 == 1] % len(area)] = False
    return is_thin[edges.sheets]


def _no_volume() -> BadSurfaceError:
    return BadSurfaceError(
        "its triangles enclose no volume, even with the holes closed",
        "Export the whole surface of the vessel or the solid.",
    )
