"""Legacy VTK, ASCII or binary: POLYDATA, or the surface of an UNSTRUCTURED_GRID."""

import re

import numpy as np

from muphys.arrays import Array
from muphys.geometry.formats.cells import (
    LABEL_ARRAYS,
    Listing,
    as_labels,
    as_points,
    listing_of,
    polygons_and_strips,
    sizes_from_offsets,
)
from muphys.geometry.formats.text import count, narrowed, numbers, quoted
from muphys.geometry.formats.volumes import NO_CELLS, POLYHEDRON, Cells, polyhedron_faces, split_sized, surface_of_cells
from muphys.geometry.refusals import BadSurfaceError, cut_short

_HEADER = re.compile(rb"[\r\n][ \t]{0,80}(ascii|binary)\s+dataset\s+(\w+)", re.IGNORECASE)
_LINE_END = rb"[ \t]*(?:\r\n|\r|\n)"
# Searching for these skips the FIELD and METADATA blocks that may stand between them.
_SECTION = re.compile(
    rb"\b(points|vertices|lines|polygons|triangle_strips|cells|cell_types|point_data|cell_data)"
    rb"[ \t]+(\S+)(?:[ \t]+(\w+))?" + _LINE_END,
    re.IGNORECASE,
)
_OFFSETS = re.compile(rb"\s*offsets[ \t]+(\w+)" + _LINE_END, re.IGNORECASE)
_CONNECTIVITY = re.compile(rb"connectivity[ \t]+(\w+)" + _LINE_END, re.IGNORECASE)
_NEXT_WORD = re.compile(rb"\s(?!nan|inf)[a-z]", re.IGNORECASE)
_TYPES = {
    b"float": ">f4",
    b"double": ">f8",
    b"char": "i1",
    b"unsigned_char": "u1",
    b"short": ">i2",
    b"int": ">i4",
    b"long": ">i8",
    b"unsigned_short": ">u2",
    b"unsigned_int": ">u4",
    b"unsigned_long": ">u8",
    b"vtkidtype": ">i4",
    b"vtktypeint32": ">i4",
    b"vtktypeint64": ">i8",
}
_LABELS = re.compile(
    rb"\b(?:scalars[ \t]+(?:%b)[ \t]+(\w+)(?:[ \t]+1)?\s+lookup_table[ \t]+\w+|(?:%b)[ \t]+1[ \t]+\d+[ \t]+(\w+))"
    % (("|".join(LABEL_ARRAYS).encode(),) * 2)
    + _LINE_END,
    re.IGNORECASE,
)
_EXTRACT_SURFACE = "Apply ParaView's Extract Surface filter, and save the result."


def parse(data: bytes) -> Listing:
    cursor = _open(narrowed(data))
    points = np.empty((0, 3))
    types = np.empty(0)
    cells = dict.fromkeys(("vertices", "lines", "polygons", "triangle_strips"), NO_CELLS)
    while section := cursor.skip_to(_SECTION):
        name = section[1].lower().decode()
        if name in ("point_data", "cell_data"):
            break
        size = count(section[2], f"number of {name}")
        if name == "points":
            points = as_points(cursor.values(3 * size, section[3] or b"", name))
        elif name == "cell_types":
            types = cursor.values(size, b"int", name)
        else:
            cells[name] = _read_cells(cursor, size, count(section[3] or b"", f"size of {name}"), name)

    labels = None
    if section and (array := cursor.skip_to(_LABELS)):
        size = sum(len(each.sizes) for each in cells.values())
        labels = as_labels(cursor.values(size, array[1] or array[2], "labels"))
    if "cells" in cells:
        grid = cells["cells"]
        is_polyhedron = types == POLYHEDRON if len(types) == len(grid.sizes) else np.zeros(len(grid.sizes), bool)
        found = surface_of_cells(points, grid, types, labels, polyhedron_faces(grid.some(is_polyhedron).corners))
    else:
        labels = None if labels is None else labels[len(cells["vertices"].sizes) + len(cells["lines"].sizes) :]
        found = polygons_and_strips(points, cells["polygons"], cells["triangle_strips"], labels)
    return listing_of(found, is_complete=True)


class _Cursor:
    """What is left of the file."""

    def __init__(self, rest: memoryview, is_binary: bool) -> None:
        self.rest, self.is_binary = rest, is_binary

    def skip_to(self, pattern: re.Pattern[bytes]) -> re.Match[bytes] | None:
        found = pattern.search(self.rest)
        if found:
            self.rest = self.rest[found.end() :]
        return found

    def values(self, size: int, type_name: bytes, what: str) -> Array:
        if type_name.lower() not in _TYPES:
            raise BadSurfaceError(f"its {what} are of the unknown type {quoted(type_name)}")
        if size == 0:
            return np.empty(0)
        if self.is_binary:
            kind = np.dtype(_TYPES[type_name.lower()])
            end = size * kind.itemsize
            if end > len(self.rest):
                raise cut_short(what)
            values = np.frombuffer(self.rest, kind, size)
        else:
            word = _NEXT_WORD.search(self.rest)
            end = word.start() if word else len(self.rest)
            values = numbers(bytes(self.rest[:end]))
        if len(values) != size:
            raise BadSurfaceError(
                f"the file is cut short or damaged: its {what} have {len(values):,} values, not {size:,}"
            )
        self.rest = self.rest[end:]
        return values


def _open(data: bytes) -> _Cursor:
    header = _HEADER.search(data, 0, 4096)
    if header is None:
        raise BadSurfaceError(
            "it has no legacy VTK header", "If it is XML PolyData, name it .vtp; if not, export it again."
        )
    if header[2].lower() not in (b"polydata", b"unstructured_grid"):
        raise BadSurfaceError(f"it holds {quoted(header[2])}, not a surface", _EXTRACT_SURFACE)
    return _Cursor(memoryview(data)[header.end() :], header[1].lower() == b"binary")


def _read_cells(cursor: _Cursor, rows: int, size: int, what: str) -> Cells:
    """Version 5.1 has offsets and connectivity; in earlier ones each cell starts with its size."""
    layout = _OFFSETS.match(cursor.rest)
    if layout is None:
        return split_sized(cursor.values(size, b"int", what), rows, what)
    cursor.skip_to(_OFFSETS)
    offsets = cursor.values(rows, layout[1], what)
    connectivity = cursor.skip_to(_CONNECTIVITY)
    if connectivity is None:
        raise cut_short(what)
    return Cells(cursor.values(size, connectivity[1], what), sizes_from_offsets(offsets[1:], size))
