"""The bytes of a user's file, within limits."""

import gzip
import io
import zlib
from pathlib import Path

from muphys.geometry.refusals import DECIMATE, MAX_BYTES, BadSurfaceError, unpacking_limit, unpacks_too_far

_GZIP_MARK = b"\x1f\x8b\x08"


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def files_in(folder: Path) -> list[Path]:
    """Leave out hidden ones, such as those that macOS adds to a copy."""
    try:
        return sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    except OSError as error:
        raise _unreadable(error) from None


def check_is_file(path: Path) -> None:
    try:
        exists = path.exists()
        is_folder = path.is_dir()
        is_file = path.is_file()
    except OSError as error:
        raise _unreadable(error) from None
    if not exists:
        raise BadSurfaceError("there is no such file", "Check its name and its folder.")
    if not is_file:
        kind = "a folder" if is_folder else "a device or a pipe"
        raise BadSurfaceError(f"it is {kind}, not a file", "Give the path of a surface file.")


def _unreadable(error: OSError) -> BadSurfaceError:
    return BadSurfaceError(f"it cannot be read ({error.strerror})", "Check its path and its permissions.")


def content_of(path: Path, limit: int | None = None, unpack: bool = True) -> bytes:
    """`limit` is on the unpacked size. The default suits a surface."""
    check_is_file(path)
    try:
        if path.stat().st_size > MAX_BYTES:
            raise BadSurfaceError(f"it is larger than the limit of {MAX_BYTES / 2**30:g} GiB", DECIMATE)
        data = path.read_bytes()
    except OSError as error:
        raise _unreadable(error) from None
    # Browsers unpack files and keep the name, so the content decides.
    if unpack and data.startswith(_GZIP_MARK):
        data = _gunzip(data, limit or unpacking_limit(len(data)))
    if not data:
        raise BadSurfaceError("the file is empty")
    if data.startswith(b"version https://git-lfs"):
        raise BadSurfaceError("it is a Git LFS pointer, not the surface itself", "Run `git lfs pull`.")
    return data


def _gunzip(packed: bytes, limit: int) -> bytes:
    content = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as stream:
            while chunk := stream.read(2**20):
                content.write(chunk)
                if content.tell() > limit:
                    raise unpacks_too_far(limit)
    except (OSError, EOFError, zlib.error):
        raise BadSurfaceError("the file is cut short or damaged: its gzip data does not unpack") from None
    return content.getvalue()
