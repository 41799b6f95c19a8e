"""Wavefront OBJ: the vertices, faces and groups, without textures, normals or materials."""

import io
from array import array

import numpy as np

from muphys.geometry.formats.cells import Listing, as_points, listing_of, polygons_and_strips
from muphys.geometry.formats.text import name_from, narrowed, numbers, quoted
from muphys.geometry.formats.volumes import NO_CELLS
from muphys.geometry.refusals import BadSurfaceError


def parse(data: bytes) -> Listing:
    coordinates = bytearray()
    corners = array("q")
    sizes = array("q")
    labels = array("q")
    groups: dict[str, int] = {}
    group = whole = ""  # the names of the present group, and of the object that it is in
    seen = 0
    text = narrowed(data).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    continued = []
    for number, line in enumerate(io.BytesIO(text + b"\n"), start=1):
        continued += line.partition(b"#")[0].split()
        if continued[-1:] == [b"\\"]:
            continued.pop()
            continue
        words = continued
        continued = []
        if words[:1] == [b"o"]:
            group = whole = name_from(b" ".join(words[1:]))
        elif words[:1] == [b"g"]:
            group = name_from(b" ".join(word for word in words[1:] if word != b"default")) or whole
        if not words or words[0] not in (b"v", b"f"):
            continue
        if len(words) < 4:
            raise BadSurfaceError(f"line {number:,}, {quoted(line.strip())}, has fewer than three values")
        if words[0] == b"v":
            coordinates += b" ".join(words[1:4]) + b" "
            seen += 1
        else:
            corners.extend(_corner(word, seen, number) for word in words[1:])
            sizes.append(len(words) - 1)
            labels.append(groups.setdefault(group, len(groups)))

    points = as_points(numbers(bytes(coordinates)))
    indices = np.asarray(corners)
    if np.any(indices >= seen):
        raise BadSurfaceError(f"a face uses vertex {indices.max() + 1:,}, and there are only {seen:,}")
    found = polygons_and_strips(points, (indices, np.asarray(sizes)), NO_CELLS, np.asarray(labels))
    return listing_of(found, dict(enumerate(groups)))


def _corner(word: bytes, seen: int, line: int) -> int:
    """An index from zero. The file counts from one, or backwards from the last vertex `seen` so far."""
    digits = word.partition(b"/")[0]
    index = int(digits) if digits.removeprefix(b"-").isdigit() and len(digits) < 19 else 0
    if index == 0 or index < -seen:
        raise BadSurfaceError(f"the face on line {line:,} uses {quoted(word)}, which names no vertex")
    return index - 1 if index > 0 else seen + index
