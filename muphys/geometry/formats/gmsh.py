"""Gmsh's meshes, in formats 2.2 and 4.1, as text or binary. Physical surfaces name the parts."""

import re

import numpy as np

from muphys.arrays import Array
from muphys.geometry.formats import volumes
from muphys.geometry.formats.cells import Listing, as_indices, as_points, listing_of
from muphys.geometry.formats.text import count, name_from, narrowed, numbers, quoted
from muphys.geometry.formats.volumes import HEXAHEDRON, PYRAMID, QUAD, TETRAHEDRON, TRIANGLE, WEDGE
from muphys.geometry.mesh.parts import UNLABELLED
from muphys.geometry.refusals import BadSurfaceError, cut_short

_FORMAT = re.compile(rb"\$MeshFormat\s+(\S{1,9})[ \t]+([01])[ \t]+([48])[ \t]*(?:\r\n|\r|\n)")
_PHYSICAL_SURFACE = re.compile(rb'(?m)^[ \t]*2[ \t]+(\d{1,9})[ \t]+"(.*)"')
_SAVE_AGAIN = "Save it from Gmsh in format 4.1 or 2.2, unpartitioned, with elements of first or second order."
_NO_AREA = 1
# For each of Gmsh's types of element: VTK's linear type, and the number of nodes. Both list the corners first.
_ELEMENTS = {
    1: (_NO_AREA, 2),
    8: (_NO_AREA, 3),
    15: (_NO_AREA, 1),
    26: (_NO_AREA, 4),
    2: (TRIANGLE, 3),
    9: (TRIANGLE, 6),
    21: (TRIANGLE, 10),
    3: (QUAD, 4),
    10: (QUAD, 9),
    16: (QUAD, 8),
    4: (TETRAHEDRON, 4),
    11: (TETRAHEDRON, 10),
    29: (TETRAHEDRON, 20),
    5: (HEXAHEDRON, 8),
    12: (HEXAHEDRON, 27),
    17: (HEXAHEDRON, 20),
    6: (WEDGE, 6),
    13: (WEDGE, 18),
    18: (WEDGE, 15),
    7: (PYRAMID, 5),
    14: (PYRAMID, 14),
    19: (PYRAMID, 13),
}

Block = tuple[int, Array, Array]  # VTK's type, a row of node tags for each element, and its physical group


def _body(data: bytes, name: str) -> bytes | None:
    start = re.search(rb"\$%b[ \t]*(?:\r\n|\r|\n)" % name.encode(), data)
    if start is None:
        return None
    if (end := data.find(b"$End" + name.encode(), start.end())) < 0:
        raise cut_short(name.lower())
    return data[start.end() : end]


class _Section:
    """The numbers of a section, in order. Text becomes doubles, so one reader serves both kinds of file."""

    def __init__(self, data: bytes, name: str, order: str | None, size_bytes: int) -> None:
        """`order` is that of the bytes, or None for text."""
        self._name = name.lower()
        self.is_text = order is None
        body = _body(data, name) or b""
        self._data = numbers(body).tobytes() if self.is_text else body
        codes = {"int": "i4", "size": f"u{size_bytes}", "real": "f8"}
        self.kinds = {name: np.dtype(order + code if order else "f8") for name, code in codes.items()}
        self._at = 0

    def take(self, kind: str | np.dtype[np.void], size: int) -> Array:
        dtype = self.kinds[kind] if isinstance(kind, str) else kind
        if size * dtype.itemsize > len(self._data) - self._at:
            raise cut_short(self._name)
        self._at += size * dtype.itemsize
        return np.frombuffer(self._data, dtype, size, self._at - size * dtype.itemsize)

    def whole(self, kind: str, size: int) -> list[int]:
        return as_indices(self.take(kind, size), 2**53, f"a count or a tag among its {self._name}").tolist()

    def rest(self) -> Array:
        return np.frombuffer(self._data, self.kinds["int"], offset=self._at)

    def first_line(self) -> int:
        """Format 2 gives a count as text, even in a binary file."""
        if self.is_text:
            return self.whole("int", 1)[0]
        self._at = self._data.find(b"\n") + 1
        return count(self._data[: self._at], f"number of {self._name}")


def _element(kind: float) -> tuple[int, int]:
    if kind not in _ELEMENTS:
        raise BadSurfaceError(f"it has elements of type {kind:g}, which are not read", _SAVE_AGAIN)
    return _ELEMENTS[int(kind)]


def _nodes_2(section: _Section) -> tuple[Array, Array]:
    row = np.dtype([("tag", section.kinds["int"]), ("at", section.kinds["real"], 3)])
    rows = section.take(row, section.first_line())
    return rows["tag"], rows["at"]


def _alike_ahead(values: Array, width: int, most: int) -> int:
    """Return how many rows of text have the first one's type and number of tags. It looks twice as far each time."""
    rows = values[: min(len(values) // width, most) * width].reshape(-1, width)
    reach = 1
    while reach < len(rows) and np.all(rows[:reach, 1:3] == rows[0, 1:3]):
        reach *= 2
    return int(np.append(np.all(rows[:reach, 1:3] == rows[:1, 1:3], axis=1), False).argmin()) or 1


def _elements_2(section: _Section) -> list[Block]:
    blocks = []
    left = section.first_line()
    while left > 0:
        if section.is_text:
            if len(rest := section.rest()) < 3:
                raise cut_short("elements")
            kind, tags = as_indices(rest[1:3], 2**20, "the type of an element, or its number of tags,").tolist()
            before = 3  # the element's own number, its type, and the number of its tags
            size = _alike_ahead(rest, before + tags + _element(kind)[1], left)
        else:
            kind, size, tags = section.whole("int", 3)
            before = 1
        linear, nodes = _element(kind)
        rows = section.take("int", size * (before + tags + nodes)).reshape(size, before + tags + nodes)
        blocks.append((linear, rows[:, before + tags :], rows[:, before] if tags else np.zeros(size)))
        left -= size
    return blocks


def _groups_4(section: _Section) -> dict[int, float]:
    """Return the first physical group of each surface."""
    groups = {}
    for dimension, entities in enumerate(section.whole("size", 4)[:3]):
        for _ in range(entities):
            (tag,) = section.whole("int", 1)
            section.take("real", 6 if dimension else 3)
            physical = section.take("int", *section.whole("size", 1))
            if dimension:
                section.take("int", *section.whole("size", 1))  # what bounds it
            if dimension == 2 and len(physical):
                groups[tag] = abs(float(physical[0]))
    return groups


def _nodes_4(section: _Section) -> tuple[Array, Array]:
    tags, places = [np.empty(0)], [np.empty((0, 3))]
    for _ in range(section.whole("size", 4)[0]):
        dimension, _, is_parametric = section.whole("int", 3)
        (size,) = section.whole("size", 1)
        width = 3 + min(dimension, 3) * bool(is_parametric)
        tags.append(section.take("size", size))
        places.append(section.take("real", size * width).reshape(size, width)[:, :3])
    return np.concatenate(tags), np.concatenate(places)


def _elements_4(section: _Section, groups: dict[int, float]) -> list[Block]:
    blocks = []
    for _ in range(section.whole("size", 4)[0]):
        _, entity, kind = section.whole("int", 3)
        (size,) = section.whole("size", 1)
        linear, nodes = _element(kind)
        rows = section.take("size", size * (1 + nodes)).reshape(size, 1 + nodes)
        blocks.append((linear, rows[:, 1:], np.full(size, groups.get(entity, 0))))
    return blocks


def _indices(tags: Array, used: Array) -> Array:
    tags, used = (as_indices(each, 2**53, "the tag of a node") for each in (tags, used))
    order = np.argsort(tags, kind="stable")
    places = np.searchsorted(tags[order], used)
    if np.any(is_missing := np.append(tags[order], -1)[places] != used):
        raise BadSurfaceError(f"an element uses node {used[is_missing][0]}, and there is none")
    return order[places]


def parse(data: bytes) -> Listing:
    data = narrowed(data)
    header = _FORMAT.search(data, 0, 4096)
    if header is None:
        remedy = "If it is Fluent's, export its boundary as STL."
        raise BadSurfaceError("it does not begin with Gmsh's $MeshFormat", remedy)
    is_old = header[1].startswith(b"2")
    if not (is_old or header[1] == b"4.1") or b"$PartitionedEntities" in data:
        raise BadSurfaceError(f"it is partitioned, or in a format that is not read ({quoted(header[1])})", _SAVE_AGAIN)
    order = None if header[2] == b"0" else "<" if data[header.end() :].startswith(b"\1") else ">"

    def section(name: str) -> _Section:
        return _Section(data, name, order, int(header[3]))

    if is_old:
        tags, places = _nodes_2(section("Nodes"))
        blocks = _elements_2(section("Elements"))
    else:
        tags, places = _nodes_4(section("Nodes"))
        blocks = _elements_4(section("Elements"), _groups_4(section("Entities")) if _body(data, "Entities") else {})
    if not blocks:
        raise BadSurfaceError("it has no elements", "Mesh it in Gmsh, and save it again.")
    kinds, rows, groups = zip(*blocks, strict=True)
    counts = [len(each) for each in rows]
    corners = _indices(tags, np.concatenate([each.ravel() for each in rows]))
    cells = volumes.Cells(corners, np.repeat([each.shape[1] for each in rows], counts))
    labels = as_indices(np.concatenate(groups), 2**31, "a physical group")
    labels[labels == 0] = UNLABELLED
    found = volumes.surface_of_cells(as_points(places), cells, np.repeat(kinds, counts), labels, volumes.NO_CELLS)
    lines = (_body(data, "PhysicalNames") or b"").replace(b"\r", b"\n")
    return listing_of(found, {int(tag): name_from(name) for tag, name in _PHYSICAL_SURFACE.findall(lines)})
