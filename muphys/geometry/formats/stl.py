"""STL, binary or ASCII."""

import re

import numpy as np

from muphys.arrays import Array
from muphys.geometry.formats.cells import Labelled, Listing, as_points, listing_of
from muphys.geometry.formats.text import name_from, narrowed, numbers
from muphys.geometry.refusals import BadSurfaceError, check_triangle_count

_HEADER_BYTES = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_NAME = re.compile(rb"solid(?:(?!facet\s+normal|endsolid)[^\r\n])*")
_LOOP = re.compile(rb"vertex(\s++\S++\s++\S++\s++\S++\s)" + rb"\s*+vertex(\s++\S++\s++\S++\s++\S++\s)" * 2)


def parse(data: bytes) -> Listing:
    text = _as_text(data)
    points = as_points(_binary_coordinates(data) if text is None else _ascii_coordinates(text.lower()))
    triangles = np.arange(len(points)).reshape(-1, 3)
    if text is None:
        return Listing(points, triangles)
    labels, names = _solids(text)
    return listing_of(Labelled(points, triangles, labels if len(labels) == len(triangles) else None), names)


def _claimed(data: bytes) -> int:
    return int.from_bytes(data[80:_HEADER_BYTES], "little")


def _as_text(data: bytes) -> bytes | None:
    """Binary files may begin with "solid" too, so length and content decide between the two kinds."""
    if len(data) == _HEADER_BYTES + _claimed(data) * _FACET.itemsize:
        return None
    text = narrowed(data).rstrip(b"\0")
    start = text[:1024].lower()
    return text if b"endloop" in start or (b"solid" in start and b"\0" not in start) else None


def _solids(text: bytes) -> tuple[Array, dict[int, str]]:
    """Return the label of each facet, and the names. Solids of one name are one part."""
    lowered = text.lower()
    heads = [found for found in _NAME.finditer(lowered) if not lowered.endswith(b"end", 0, found.start())]
    labels: dict[str, int] = {}
    names = (name_from(text[head.start() + len(b"solid") : head.end()]) for head in heads)
    of_solids = [labels.setdefault(name, len(labels)) for name in names]
    ends = [*(head.start() for head in heads[1:]), len(text)]
    counts = [lowered.count(b"endfacet", head.end(), end) for head, end in zip(heads, ends, strict=False)]
    return np.repeat(np.array(of_solids, np.int64), np.array(counts, np.int64)), dict(enumerate(labels))


def _binary_coordinates(data: bytes) -> Array:
    claimed = _claimed(data)
    if len(data) < _HEADER_BYTES or b"\0" not in data[:4096]:
        raise BadSurfaceError('it is neither a binary STL nor text that begins with "solid"')
    held = (len(data) - _HEADER_BYTES) // _FACET.itemsize
    # Exporters that stream their output leave the count at zero, and some pad the end.
    count = claimed or held
    if count > held or (count < held and data[_HEADER_BYTES + count * _FACET.itemsize :].strip(b"\0")):
        raise BadSurfaceError(
            f"the file is cut short or damaged: its header claims {claimed:,} triangles; it holds {held:,}"
        )
    check_triangle_count(count)
    return np.frombuffer(data, _FACET, count, _HEADER_BYTES)["corners"]


def _ascii_coordinates(text: bytes) -> Array:
    # A solid's name may be any word, "vertex" included.
    text = _NAME.sub(b"solid", text)
    if b"solid" not in text[text.rfind(b"facet") + 1 :]:
        raise BadSurfaceError('the file is cut short: it does not end with "endsolid"')
    facets = text.count(b"endfacet")
    check_triangle_count(facets)
    listed = bytearray()
    for loop in _LOOP.finditer(text):
        listed += b"".join(loop.groups())
    values = numbers(bytes(listed))
    if len(values) != 9 * facets or text.count(b"vertex") != 3 * facets:
        raise BadSurfaceError("not every facet in it has three vertices of three coordinates")
    return values
