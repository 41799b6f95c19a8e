"""The surface of a mesh of VTK's cells: the faces of its volume cells that belong to only one."""

from typing import Any, NamedTuple

import numpy as np

from muphys.arrays import Array, spread
from muphys.geometry.formats.cells import Labelled, as_indices, polygons_and_strips
from muphys.geometry.mesh.parts import UNLABELLED
from muphys.geometry.mesh.welding import distinct_rows
from muphys.geometry.refusals import BadSurfaceError

TRIANGLE, STRIP, POLYGON, PIXEL, QUAD, TETRAHEDRON, VOXEL, HEXAHEDRON, WEDGE, PYRAMID = range(5, 15)
POLYHEDRON = 42
FACES = {
    TRIANGLE: [[0, 1, 2]],
    PIXEL: [[0, 1, 3, 2]],
    QUAD: [[0, 1, 2, 3]],
    TETRAHEDRON: [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
    VOXEL: [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]],
    HEXAHEDRON: [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
    WEDGE: [[0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    PYRAMID: [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
}
# Cells of higher order list their corners first, and are taken as the linear cells with those.
HIGHER_ORDER = {
    TRIANGLE: (22, 34, 69),
    QUAD: (23, 28, 70),
    TETRAHEDRON: (24, 71),
    HEXAHEDRON: (25, 29, 33, 72),
    WEDGE: (26, 31, 32, 73),
    PYRAMID: (27,),
}
NO_AREA = (0, 1, 2, 3, 4, 21, 35, 68)  # points and lines
SURFACES = TRIANGLE, STRIP, POLYGON, PIXEL, QUAD


class Cells(NamedTuple):
    corners: Array  # of all the cells, in one list
    sizes: Array  # how many each has

    def some(self, which: Array) -> "Cells":
        return Cells(self.corners[np.repeat(which, self.sizes)], self.sizes[which])

    def rows(self, which: Array, width: int) -> Array:
        """Return the first corners of some cells."""
        if np.any(self.sizes[which] < width):
            raise BadSurfaceError("a cell of it has too few corners for its type")
        return self.corners[(np.cumsum(self.sizes) - self.sizes)[which, None] + np.arange(width)]


NO_CELLS = Cells(np.empty(0, np.int64), np.empty(0, np.int64))


def split_sized(values: Array, count: int, what: str) -> Cells:
    """Read a list in which each cell starts with its size."""
    values = as_indices(values, 2**31, f"a value of its {what}")
    if count and len(values) == count * (values[:1].sum() + 1) and np.all(values[:: values[0] + 1] == values[0]):
        return Cells(values.reshape(count, -1)[:, 1:].ravel(), values[:: values[0] + 1])
    starts = []
    at = 0
    while at < len(values):
        starts.append(at)
        at += 1 + int(values[at])
    if at != len(values) or len(starts) != count:
        raise BadSurfaceError(f"the sizes of its {what} do not add up to what its header says")
    return Cells(np.delete(values, starts), values[starts])


def polyhedron_faces(values: Array) -> Cells:
    """Read a list in which each polyhedron is its number of faces, and then each face with its size."""
    numbers = as_indices(values, 2**31, "a value of its faces")
    listed = numbers.tolist()
    starts = []
    at = 0
    while at < len(listed):
        faces = listed[at]
        at += 1
        while faces and at < len(listed):
            starts.append(at)
            at += 1 + listed[at]
            faces -= 1
        if faces or at > len(listed):
            raise BadSurfaceError("the sizes of its faces do not add up")
    return Cells(numbers[spread(np.array(starts, np.int64) + 1, numbers[starts])], numbers[starts])


def _faces(cells: Cells, types: Array, polyhedra: Cells) -> dict[int, list[tuple[Array, Array]]]:
    """Return, by their number of corners, faces and the surface cell that each is, or -1 for one of a volume cell."""
    found: dict[int, list[tuple[Array, Array]]] = {}
    for kind, faces in FACES.items():
        which = np.flatnonzero(types == kind)
        rows = cells.rows(which, 1 + max(map(max, faces)))
        for face in faces:
            found.setdefault(len(face), []).append(
                (rows[:, face], which if kind in SURFACES else np.full_like(which, -1))
            )
    for source, is_polygon in (cells, types == POLYGON), (polyhedra, polyhedra.sizes > 2):
        for size in np.unique(source.sizes[is_polygon & (source.sizes > 2)]).tolist():
            which = np.flatnonzero(is_polygon & (source.sizes == size))
            found.setdefault(size, []).append(
                (source.rows(which, size), which if source is cells else np.full_like(which, -1))
            )
    return found


def _unshared(faces: Array, cell: Array) -> tuple[Array, Array]:
    """Return the faces that one volume cell alone has, and the surface cell that lies on each, or -1."""
    keys, key = distinct_rows(np.sort(faces, axis=1))
    on_it = np.full(len(keys), -1)
    on_it[key[cell >= 0]] = cell[cell >= 0]
    is_outer = (cell < 0) & (np.bincount(key[cell < 0], minlength=len(keys))[key] == 1)
    return faces[is_outer], on_it[key[is_outer]]


def _halved(triangles: Array, quads: Array) -> tuple[Array, Array]:
    """Mark the triangles and the quads that meet inside, where a wedge and two tetrahedra share a face."""
    halves = quads[:, [[0, 1, 2], [0, 2, 3], [1, 2, 3], [1, 3, 0]]].reshape(-1, 3)
    keys, key = distinct_rows(np.sort(np.vstack([triangles, halves]), axis=1))
    own, of_halves = key[: len(triangles)], key[len(triangles) :].reshape(-1, 2, 2)
    is_split: Any = (np.bincount(own, minlength=len(keys)) > 0)[of_halves].all(axis=2)
    return np.isin(own, of_halves[is_split]), is_split.any(axis=1)


def surface_of_cells(points: Array, cells: Cells, types: Array, labels: Array | None, polyhedra: Cells) -> Labelled:
    """With volume cells, the surface cells only label their faces. `polyhedra` has the faces of all such cells."""
    if len(types) != len(cells.sizes) or (labels is not None and len(labels) != len(types)):
        raise BadSurfaceError("the file is cut short or damaged: it has too few or too many cell types or labels")
    types = as_indices(types, 256, "the type of a cell")
    for linear, higher in HIGHER_ORDER.items():
        types[np.isin(types, higher)] = linear
    if len(unknown := np.setdiff1d(types, [*FACES, *SURFACES, *NO_AREA, POLYHEDRON])):
        remedy = "Apply ParaView's Extract Surface filter, and save the result."
        raise BadSurfaceError(f"it has cells of VTK's type {unknown[0]}, which are not read", remedy)
    has_volume = not np.isin(types, [*SURFACES, *NO_AREA]).all()
    same = distinct_rows(points + 0.0) if has_volume else (points, np.arange(len(points)))  # pieces repeat their points
    points = same[0]
    cells, polyhedra = (
        each._replace(corners=same[1][as_indices(each.corners, len(same[1]), "the point index of a cell")])
        for each in (cells, polyhedra)
    )
    found = {
        size: tuple(map(np.concatenate, zip(*parts, strict=True)))
        for size, parts in _faces(cells, types, polyhedra).items()
    }
    if has_volume:
        found = {size: _unshared(*each) for size, each in found.items()}
        for size, is_inner in zip((3, 4), _halved(found[3][0], found[4][0]), strict=True):
            found[size] = found[size][0][~is_inner], found[size][1][~is_inner]
    faces, cell = zip(*found.values(), strict=True)
    polygons = Cells(np.concatenate([each.ravel() for each in faces]), np.repeat(list(found), [*map(len, faces)]))
    is_strip = (types == STRIP) & (not has_volume)
    sources = np.concatenate([*cell, np.flatnonzero(is_strip)])
    of_faces = None if labels is None else np.append(labels, UNLABELLED)[sources]
    return polygons_and_strips(points, polygons, cells.some(is_strip), of_faces)
