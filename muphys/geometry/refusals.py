"""Why a surface file is refused: the limits, and the error that gives a cause and a remedy."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from muphys.errors import InputError

MAX_BYTES = 2**30
MAX_TRIANGLES = 10_000_000
MAX_COORDINATE = 1e30

# Real surfaces unpack to 3 to 50 times their size; a bomb unpacks to 1,000 times.
MAX_EXPANSION = 200
ALWAYS_UNPACKED_BYTES = 2**24

EXPORT_AGAIN = "Export or copy the file again."
DECIMATE = "Reduce the number of triangles, for instance with ParaView's Decimate filter."


class BadSurfaceError(Exception):
    """What is wrong with a surface. Whoever knows the file's name turns it into an `InputError`."""

    def __init__(self, cause: str, remedy: str = EXPORT_AGAIN) -> None:
        super().__init__(f"{cause}. {remedy}")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn what is wrong with a file into a refusal that names it."""
    try:
        yield
    except BadSurfaceError as error:
        raise InputError(f"{path}: {error}") from None


def cut_short(part: str) -> BadSurfaceError:
    return BadSurfaceError(f"the file is cut short or damaged: there is too little data for its {part}")


def unpacking_limit(packed_bytes: int) -> int:
    return min(MAX_BYTES, max(ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * packed_bytes))


def unpacks_too_far(limit: int) -> BadSurfaceError:
    return BadSurfaceError(
        f"it unpacks to more than {limit / 2**20:,.0f} MiB, the limit for a file of its size",
        "If it really is a surface, save it without compression.",
    )


def check_triangle_count(count: int) -> None:
    if count > MAX_TRIANGLES:
        raise BadSurfaceError(f"it has {count:,} triangles, and the limit is {MAX_TRIANGLES:,}", DECIMATE)
