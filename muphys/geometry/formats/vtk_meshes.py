"""VTK's XML PolyData and UnstructuredGrid: .vtp and .vtu."""

from xml.etree.ElementTree import Element

import numpy as np

from muphys.arrays import Array, spread
from muphys.geometry.formats.cells import (
    LABEL_ARRAYS,
    Labelled,
    Listing,
    as_indices,
    as_labels,
    as_points,
    listing_of,
    polygons_and_strips,
    sizes_from_offsets,
)
from muphys.geometry.formats.text import count, quoted
from muphys.geometry.formats.volumes import NO_CELLS, POLYHEDRON, Cells, polyhedron_faces, surface_of_cells
from muphys.geometry.formats.vtk_xml import Arrays, open_xml
from muphys.geometry.refusals import BadSurfaceError, unpacking_limit


def _number_of(what: str, piece: Element) -> int:
    return count(piece.get(f"NumberOf{what}", "0"), f"NumberOf{what}")


def _named(piece: Element, group: str, name: str) -> Element | None:
    return piece.find(f"{group}/DataArray[@Name='{name}']")


def _cells(arrays: Arrays, piece: Element, group: str, names: tuple[str, str] = ("offsets", "connectivity")) -> Cells:
    if not _number_of(group, piece):
        return NO_CELLS
    size = _number_of(group, piece) if names[0] == "offsets" else None
    offsets = arrays.read(_named(piece, group, names[0]), names[0], size)
    corners = arrays.read(_named(piece, group, names[1]), names[1])
    return Cells(corners, sizes_from_offsets(offsets, len(corners)))


def _polyhedra(arrays: Arrays, piece: Element) -> Cells:
    """Since VTK 9.4 the faces are listed once, and each polyhedron names its own."""
    if (old := _named(piece, "Cells", "faces")) is not None:
        return polyhedron_faces(arrays.read(old, "faces"))
    corners, sizes = _cells(arrays, piece, "Cells", ("face_offsets", "face_connectivity"))
    used = as_indices(arrays.read(_named(piece, "Cells", "polyhedron_to_faces"), "faces"), len(sizes), "a face's index")
    if sizes[used].sum() > 2 * len(corners):
        raise BadSurfaceError("a face of it belongs to more than two polyhedra")
    return Cells(corners[spread((np.cumsum(sizes) - sizes)[used], sizes[used])], sizes[used])


def _labels(arrays: Arrays, piece: Element, size: int) -> Array | None:
    for name in LABEL_ARRAYS:
        if (array := _named(piece, "CellData", name)) is not None:
            return as_labels(arrays.read(array, name, size))
    return None


def _joined(parts: list[Cells], points: list[Array]) -> Cells:
    """Each piece counts its own points from zero."""
    firsts = np.cumsum([0, *map(len, points)])
    corners = [
        first + as_indices(part.corners, len(own), "the point index of a cell")
        for part, own, first in zip(parts, points, firsts, strict=False)
    ]
    return Cells(np.concatenate(corners), np.concatenate([part.sizes for part in parts]))


def _poly_data(arrays: Arrays, pieces: list[Element], points: list[Array]) -> Labelled:
    polygons, strips = ([_cells(arrays, piece, group) for piece in pieces] for group in ("Polys", "Strips"))
    of_polygons, of_strips = [], []
    for piece in pieces:
        counts = [_number_of(group, piece) for group in ("Verts", "Lines", "Polys", "Strips")]
        if (found := _labels(arrays, piece, sum(counts))) is not None:
            of_polygons.append(found[sum(counts[:2]) : sum(counts[:3])])
            of_strips.append(found[sum(counts[:3]) :])
    labels = np.concatenate(of_polygons + of_strips) if len(of_polygons) == len(pieces) else None
    return polygons_and_strips(np.concatenate(points), _joined(polygons, points), _joined(strips, points), labels)


def _grid(arrays: Arrays, pieces: list[Element], points: list[Array]) -> Labelled:
    cells = _joined([_cells(arrays, piece, "Cells") for piece in pieces], points)
    types = [arrays.read(_named(piece, "Cells", "types"), "types", _number_of("Cells", piece)) for piece in pieces]
    polyhedra = [_polyhedra(arrays, p) if POLYHEDRON in own else NO_CELLS for p, own in zip(pieces, types, strict=True)]
    found = [each for piece in pieces if (each := _labels(arrays, piece, _number_of("Cells", piece))) is not None]
    labels = np.concatenate(found) if len(found) == len(pieces) else None
    return surface_of_cells(np.concatenate(points), cells, np.concatenate(types), labels, _joined(polyhedra, points))


def parse(data: bytes) -> Listing:
    root, arrays = open_xml(data, unpacking_limit(len(data)))
    kind = next((kind for kind in ("PolyData", "UnstructuredGrid") if root.find(kind) is not None), None)
    if root.tag != "VTKFile" or kind is None:
        raise BadSurfaceError(
            f"it holds {quoted(root.get('type', root.tag))}, not VTK PolyData or an UnstructuredGrid",
            "Apply ParaView's Extract Surface filter, and save the result as .vtp.",
        )
    pieces = [piece for piece in root.iterfind(f"{kind}/Piece") if _number_of("Points", piece)]
    if not pieces:
        return Listing(np.empty((0, 3)), np.empty((0, 3), np.int64))
    points = [as_points(arrays.read(p.find("Points/DataArray"), "points", 3 * _number_of("Points", p))) for p in pieces]
    return listing_of((_poly_data if kind == "PolyData" else _grid)(arrays, pieces, points), is_complete=True)
