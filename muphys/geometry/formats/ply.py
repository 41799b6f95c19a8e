"""Stanford PLY, ASCII or binary in either byte order."""

import re
from dataclasses import dataclass

import numpy as np

from muphys.arrays import Array
from muphys.geometry.formats.cells import Listing, as_points, polygons_and_strips
from muphys.geometry.formats.text import count, narrowed, numbers, quoted
from muphys.geometry.formats.volumes import NO_CELLS
from muphys.geometry.refusals import BadSurfaceError, cut_short

_BYTE_ORDERS = {b"ascii": "=", b"binary_little_endian": "<", b"binary_big_endian": ">"}
_TYPES = {
    name.encode(): np.dtype(code)
    for code, old_name in [
        *[("int8", "char"), ("int16", "short"), ("int32", "int"), ("int64", "long")],
        *[("uint8", "uchar"), ("uint16", "ushort"), ("uint32", "uint"), ("uint64", "ulong")],
        *[("float32", "float"), ("float64", "double")],
    ]
    for name in (code, old_name)
}
_MAX_HEADER_BYTES = 2**20
_HEADER_END = re.compile(rb"[\r\n][ \t]{0,80}end_header[ \t]*")

# A property's values in all rows, and how many of them each row has.
Column = tuple[Array, Array]


@dataclass(frozen=True)
class _Property:
    name: bytes
    kind: np.dtype[np.generic]
    length_kind: np.dtype[np.generic] | None  # set for a list


@dataclass(frozen=True)
class _Element:
    name: bytes
    rows: int
    properties: list[_Property]


def parse(data: bytes) -> Listing:
    elements, body = _split(narrowed(data))
    tables = {}
    at = 0
    for element in elements:
        if element.rows and element.properties:
            tables[element.name], at = _read_even(element, body, at) or _read_ragged(element, body, at)
    vertex, face = tables.get(b"vertex", {}), tables.get(b"face", {})
    axes = [vertex.get(axis) for axis in (b"x", b"y", b"z")]
    coordinates = [axis[0] for axis in axes if axis and np.all(axis[1] == 1)]
    if len(coordinates) < 3:
        raise BadSurfaceError("it has no vertices with x, y and z")
    polygons, strips = (
        each.get(b"vertex_indices") or each.get(b"vertex_index") for each in (face, tables.get(b"tristrips", {}))
    )
    if polygons is None and strips is None:
        raise BadSurfaceError("it has points but no faces", "Build a surface from the points first.")
    with np.errstate(invalid="ignore"):
        points = as_points(np.column_stack(coordinates))
    return Listing(*polygons_and_strips(points, polygons or NO_CELLS, _strips(*strips or NO_CELLS), None)[:2])


def _strips(values: Array, lengths: Array) -> Column:
    """Each row holds several, with -1 between them."""
    is_corner = values != -1
    strip = np.repeat(np.arange(len(lengths)), lengths) + np.cumsum(~is_corner)
    return values[is_corner], np.bincount(strip[is_corner])


def _split(data: bytes) -> tuple[list[_Element], bytes]:
    """The header's elements and a binary body. An ASCII body becomes doubles, so one reader serves both."""
    end = _HEADER_END.search(data, 0, _MAX_HEADER_BYTES)
    lines = [words for line in data[: end.start() if end else 0].splitlines() if (words := line.split())]
    if end is None or not lines or lines[0][0].lower() != b"ply":
        raise BadSurfaceError('it has no PLY header, from "ply" to "end_header"')
    form = next((words[1] for words in lines if words[0] == b"format" and len(words) > 1), b"")
    if form not in _BYTE_ORDERS:
        raise BadSurfaceError(f"its format is {quoted(form)}, which is neither ASCII nor binary PLY")
    elements: list[_Element] = []
    for words in lines:
        if words[0] == b"element" and len(words) == 3:
            elements.append(_Element(words[1], count(words[2], "number of rows"), []))
        elif words[0] == b"property" and elements:
            elements[-1].properties.append(_property(words, form))
    body = data[end.end() :]
    if form == b"ascii":
        return elements, numbers(body).tobytes()
    return elements, body[2 if body.startswith(b"\r\n") else 1 :]


def _property(words: list[bytes], form: bytes) -> _Property:
    is_list = words[1:2] == [b"list"]
    names = words[1 + is_list : -1]
    if len(names) != 1 + is_list or not all(name in _TYPES for name in names):
        raise BadSurfaceError(f"its header line {quoted(b' '.join(words))} names no known type")
    kinds = [_TYPES[b"double" if form == b"ascii" else name] for name in names]
    kinds = [kind.newbyteorder(_BYTE_ORDERS[form]) for kind in kinds]  # type: ignore[arg-type]
    return _Property(words[-1], kinds[-1], kinds[0] if is_list else None)


def _locate(element: _Element, item: _Property, body: bytes, at: int) -> tuple[int, int]:
    """Where the values of the property at `at` start, and how many there are."""
    length = 1.0
    if item.length_kind is not None and at + item.length_kind.itemsize <= len(body):
        length = np.frombuffer(body, item.length_kind, 1, at).item()
    at += 0 if item.length_kind is None else item.length_kind.itemsize
    if not 0 <= length * item.kind.itemsize <= len(body) - at or length != int(length):
        raise cut_short(f"{element.rows:,} rows of {quoted(element.name)}")
    return at, int(length)


def _read_even(element: _Element, body: bytes, start: int) -> tuple[dict[bytes, Column], int] | None:
    """Read all rows at once, if each has the layout of the first."""
    places = []
    at = start
    for item in element.properties:
        first, length = _locate(element, item, body, at)
        places.append((item, at - start, first - start, length))
        at = first + length * item.kind.itemsize
    size = element.rows * (at - start)
    if start + size > len(body):
        return None
    rows = np.frombuffer(body, np.uint8, size, start).reshape(element.rows, -1)
    columns = {}
    for item, prefix, first, length in places:
        if np.any(rows[:, prefix:first] != rows[0, prefix:first]):
            return None
        values = rows[:, first : first + length * item.kind.itemsize].tobytes()
        columns[item.name] = np.frombuffer(values, item.kind), np.broadcast_to(length, element.rows)
    return columns, start + size


def _read_ragged(element: _Element, body: bytes, at: int) -> tuple[dict[bytes, Column], int]:
    least = sum((item.length_kind or item.kind).itemsize for item in element.properties)
    if at + element.rows * least > len(body):
        raise cut_short(f"{element.rows:,} rows of {quoted(element.name)}")
    read = [(item, bytearray(), np.empty(element.rows, np.int64)) for item in element.properties]
    for row in range(element.rows):
        for item, values, lengths in read:
            first, length = _locate(element, item, body, at)
            at = first + length * item.kind.itemsize
            values.extend(body[first:at])
            lengths[row] = length
    return {item.name: (np.frombuffer(values, item.kind), lengths) for item, values, lengths in read}, at
