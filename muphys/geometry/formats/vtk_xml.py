"""VTK's XML files, with their arrays in every encoding that VTK writes but LZ4."""

import binascii
import bisect
import lzma
import re
import zlib
from xml.etree.ElementTree import Element

import numpy as np

from muphys.arrays import Array
from muphys.geometry.formats.text import count, narrowed, numbers, quoted
from muphys.geometry.formats.xml import xml_of
from muphys.geometry.refusals import BadSurfaceError, cut_short, unpacks_too_far

_TYPES = {f"{kind}{bits}" for kind in ("Int", "UInt") for bits in (8, 16, 32, 64)} | {"Float32", "Float64"}
_LZMA_MEMORY = 2**27


def open_xml(data: bytes, limit: int) -> tuple[Element, "Arrays"]:
    """Return the root, and the reader of its arrays. Appended data is kept apart, since raw bytes are not XML."""
    xml, tag, rest = narrowed(data).partition(b"<AppendedData")
    attributes, _, appended = rest.partition(b">")
    if tag:
        xml += tag + attributes + b"/></VTKFile>"
    root = xml_of(xml)[0]
    return root, Arrays(root, appended.partition(b"_")[2], limit)


class Arrays:
    """Decodes a file's DataArrays. They share one allowance of bytes, since many may name the same data."""

    def __init__(self, root: Element, appended: bytes, limit: int) -> None:
        self.order = ">" if root.get("byte_order") == "BigEndian" else "<"
        self.word = np.dtype(self.order + ("u8" if root.get("header_type") == "UInt64" else "u4"))
        self.compressor = root.get("compressor", "")
        self.appended = memoryview(appended)
        self.is_raw = root.find("AppendedData[@encoding='raw']") is not None
        offsets = {count(array.get("offset", "0"), "array offset") for array in root.iter("DataArray")}
        self.offsets = sorted(offsets)
        self.limit = limit
        self.used = 0

    def read(self, array: Element | None, what: str, size: int | None = None) -> Array:
        if array is None:
            raise BadSurfaceError(f"a piece of it has no array of {what}")
        if array.get("format", "ascii") == "ascii":
            values = numbers(_own_text(array))
        else:
            name = array.get("type", "")
            if name not in _TYPES:
                raise BadSurfaceError(f"its {what} are of the unknown type {quoted(name)}")
            kind = np.dtype(self.order + np.dtype(name.lower()).str[1:])
            content = self._unpack(self._stored(array), what)
            values = np.frombuffer(content, kind, len(content) // kind.itemsize)
        if size is not None and len(values) != size:
            raise BadSurfaceError(f"its {what} should have {size:,} values, and have {len(values):,}")
        return values

    def _stored(self, array: Element) -> bytes:
        if array.get("format") != "appended":
            return _from_base64(_own_text(array))
        start = int(array.get("offset", "0").strip())
        following = bisect.bisect_right(self.offsets, start)
        stored = self.appended[start : self.offsets[following] if following < len(self.offsets) else None]
        self._spend(len(stored))
        return bytes(stored) if self.is_raw else _from_base64(bytes(stored).partition(b"<")[0])

    def _unpack(self, stored: bytes, what: str) -> bytes:
        """Strip the header: a length, or [blocks, block size, last block's size, each packed size]."""
        (first,) = self._words(stored, 1, what)
        if not self.compressor:
            if self.word.itemsize + first > len(stored):
                raise cut_short(what)
            return stored[self.word.itemsize : self.word.itemsize + first]
        _, full, last, *packed_sizes = self._words(stored, 3 + first, what)
        sizes = [full] * (first - 1) + [last or full] if first else []
        self._spend(sum(sizes))
        blocks = []
        at = (3 + first) * self.word.itemsize
        for packed_size, size in zip(packed_sizes, sizes, strict=True):
            blocks.append(_decompress(self.compressor, stored[at : at + packed_size], size, what))
            at += packed_size
        return b"".join(blocks)

    def _words(self, stored: bytes, number: int, what: str) -> list[int]:
        if number * self.word.itemsize > len(stored):
            raise cut_short(what)
        return np.frombuffer(stored, self.word, number).tolist()

    def _spend(self, size: int) -> None:
        self.used += size
        if self.used > self.limit:
            raise unpacks_too_far(self.limit)


def _own_text(array: Element) -> bytes:
    """The array's text, without that of the InformationKeys in it."""
    return " ".join([array.text or "", *(child.tail or "" for child in array)]).encode()


def _from_base64(text: bytes) -> bytes:
    """Header and data may be encoded apart, each with its own padding."""
    try:
        return b"".join(binascii.a2b_base64(run[0]) for run in re.finditer(rb"[^=]+=*", text))
    except binascii.Error:
        raise BadSurfaceError("the file is cut short or damaged: its base64 data is not valid") from None


def _decompress(compressor: str, block: bytes, size: int, what: str) -> bytes:
    if compressor not in ("vtkZLibDataCompressor", "vtkLZMADataCompressor"):
        raise BadSurfaceError(f"it is compressed by {quoted(compressor)}", "Save it with ZLib, LZMA or no compression.")
    stream = zlib.decompressobj() if "ZLib" in compressor else lzma.LZMADecompressor(memlimit=_LZMA_MEMORY)
    try:
        content = stream.decompress(block, size + 1)
    except (zlib.error, lzma.LZMAError):
        raise BadSurfaceError(f"the compressed data of its {what} is damaged") from None
    if len(content) != size or not stream.eof:
        raise BadSurfaceError(f"the file is cut short or damaged: its {what} do not unpack to their stated size")
    return content
