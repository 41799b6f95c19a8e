"""Text and the numbers in it, however they were saved."""

import codecs
import re

import numpy as np

from muphys.arrays import Array
from muphys.case.text import decoded
from muphys.geometry.refusals import BadSurfaceError

# UTF-32 comes first, because its mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_CHUNK_BYTES = 2**20
_SPACE = re.compile(rb"\s")


def narrowed(data: bytes) -> bytes:
    """Wide text as UTF-8, with no byte-order mark. Anything else, binary data included, stays as it is.

    Keywords and numbers are ASCII, so the code page of names and comments does not matter.
    """
    for encoding in _WIDE_ENCODINGS:
        start = data[:16].decode(encoding, "replace")
        if start.startswith("\ufeff") or (start.isascii() and "\0" not in start):
            return data.decode(encoding, "replace").encode().removeprefix(codecs.BOM_UTF8)
    return data.removeprefix(codecs.BOM_UTF8)


def quoted(word: bytes | str) -> str:
    """A piece of the file, short and safe enough to print in a message."""
    return repr(word[:40].decode(errors="replace") if isinstance(word, bytes) else word[:40])


def plain_name(name: str) -> str:
    """Return a part's name as it can be printed, and written as a key."""
    return " ".join("".join(c if c.isprintable() else " " for c in name[:80]).split())


def name_from(word: bytes) -> str:
    return plain_name(decoded(word.replace(b"\0", b"")) or word.decode("latin-1"))


def numbers(text: bytes) -> Array:
    """The numbers in `text`, between white space. Chunks keep the list of words small."""
    chunks = [np.empty(0)]
    start = 0
    while start < len(text):
        space = _SPACE.search(text, start + _CHUNK_BYTES)
        end = space.end() if space else len(text)
        words = text[start:end].split()
        chunks.append(_floats(words))
        start = end
    return np.concatenate(chunks)


def count(word: bytes | str, what: str) -> int:
    """A count or an offset from a header."""
    word = word.strip()
    if not (word.isascii() and word.isdigit() and len(word) < 19):
        raise BadSurfaceError(f"its {what} is {quoted(word)}, which is not a count")
    return int(word)


def _floats(words: list[bytes]) -> Array:
    try:
        return np.fromiter(map(float, words), float, len(words))
    except ValueError:
        return np.array([_local_float(word) for word in words])


def _local_float(word: bytes) -> float:
    """Exporters that follow the system's locale write a decimal comma, and Fortran writes 1.5D+00."""
    try:
        return float(word.replace(b",", b".").lower().replace(b"d", b"e"))
    except ValueError:
        raise BadSurfaceError(f"it has {quoted(word)} where a number should be") from None
