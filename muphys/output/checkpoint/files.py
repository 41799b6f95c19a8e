"""The files of a checkpoint: an HDF5 part from each rank, and the JSON index that names them.

A new checkpoint's parts are written beside the old one's, under other names. Renaming the index is then
the one step at which the new takes over, so a kill at any moment leaves one of them whole. The old
one stays until the next is begun, in case the new one is damaged later.
"""

import json
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from muphys.errors import InputError
from muphys.output import CHUNK_CACHE, FORMAT
from muphys.output.checkpoint.migration import migrated
from muphys.output.hdf5.deferred_errors import DeferredErrorFile
from muphys.ranks import Ranks

FOLDER, INDEX, PREVIOUS, DRAFT = "checkpoint", "index.json", "previous.json", ".index.json.part"
PART = re.compile(r"state-(\d+)-\d+\.h5")  # the number of the checkpoint, and of the part
MOST_PENDING = 1 << 24  # bytes
START_AGAIN = "start again with --overwrite in place of --resume or --continue"


def own_files(out: Path) -> list[Path]:
    """Return the files that have a checkpoint's names, the indices first."""
    found = sorted((out / FOLDER).iterdir()) if (out / FOLDER).is_dir() else []
    return [path for path in found if path.name in (INDEX, PREVIOUS, DRAFT) or PART.fullmatch(path.name)]


def exists(out: Path) -> bool:
    return any(os.path.exists(out / FOLDER / name) for name in (INDEX, PREVIOUS))  # noqa: PTH110, as Path.exists raises


def remove(out: Path) -> None:
    for path in sorted(own_files(out), key=lambda path: path.name != PREVIOUS):  # or it might stand in for the index
        path.unlink()
    with suppress(OSError):  # it holds something of the user's, or was never made
        (out / FOLDER).rmdir()


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    if path.is_dir() and os.name != "posix":
        return
    handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


class _UncachedFile(DeferredErrorFile):
    """Starts for the disk as it is written, so `sync` has little to wait for. It then leaves the system's cache."""

    _pending = 0

    def _write(self, data: memoryview) -> None:
        super()._write(data)
        self._pending += len(data)
        if self._pending > MOST_PENDING and hasattr(os, "posix_fadvise"):
            self._pending = 0
            with suppress(OSError):  # it is only advice
                os.posix_fadvise(self.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _make_room(out: Path) -> int:
    """Remove all but the latest whole checkpoint, and return the number of the next."""
    (out / FOLDER).mkdir(exist_ok=True)
    files = own_files(out)
    kept = set[str]()
    for name in PREVIOUS, INDEX:
        with suppress(InputError):
            kept = {name, *_whole(out / FOLDER / name)["parts"]}
    for path in files:
        if path.name not in kept:
            path.unlink()
    return 1 + max((int(found[1]) for path in files if (found := PART.fullmatch(path.name))), default=0)


def write(out: Path, fill: Callable[[Any], dict[str, Any]], ranks: Ranks) -> None:
    """Add a checkpoint. `fill(file)` writes this rank's arrays, and returns what goes into the index."""
    folder = out / FOLDER
    part = folder / f"state-{ranks.bcast(lambda: _make_room(out))}-{ranks.rank}.h5"
    try:
        with _UncachedFile(part, "w+") as raw, h5py.File(raw, "w", rdcc_nbytes=CHUNK_CACHE) as file:
            file.attrs["format"] = FORMAT
            content = fill(file)
        sync(part)
    except BaseException:
        part.unlink(missing_ok=True)  # a full disk needs the room for the summary
        raise
    parts = dict(ranks.allgather((part.name, part.stat().st_size)))
    if ranks.is_root:
        _take_over(folder, {"format": FORMAT, "parts": parts, **content})


def _take_over(folder: Path, index: dict[str, Any]) -> None:
    try:
        (folder / DRAFT).write_text(json.dumps(index, indent=1) + "\n", encoding="utf-8")
        sync(folder / DRAFT)
        if (folder / INDEX).exists():
            shutil.copyfile(folder / INDEX, folder / PREVIOUS)
    except OSError:
        for name in index["parts"]:
            (folder / name).unlink()
        raise
    (folder / DRAFT).replace(folder / INDEX)
    with suppress(OSError):  # some file systems cannot do this for a folder
        sync(folder)


@contextmanager
def reading(path: Path, remedy: str = START_AGAIN) -> Iterator[None]:
    """Turn whatever is wrong with a file that a resumed run needs into a refusal."""
    try:
        yield
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"{path}: the run cannot be resumed, because this is damaged ({_cause(error)}). "
            f"Put back a copy, or {remedy}."
        ) from error


def _cause(error: BaseException | None) -> object:
    if isinstance(error, FileNotFoundError) and error.filename:
        return f"{Path(error.filename).name} is missing"
    return error


def _whole(path: Path) -> dict[str, Any]:
    """Return an index whose parts are all there, in the present format."""
    with reading(path.parent):
        index = json.loads(path.read_text(encoding="utf-8"))
        if index["format"] > FORMAT:
            raise InputError(f"{path.parent}: a later muphys wrote it, in format {index['format']}. Upgrade muphys.")
        for name, size in index["parts"].items():
            if (found := path.with_name(name).stat().st_size) != size:
                raise ValueError(f"{name} has {found:,} bytes, and should have {size:,}")
        return migrated(index)


def read_index(out: Path) -> tuple[dict[str, Any], list[str]]:
    """Return the latest whole checkpoint's index, and a warning if a later one is damaged."""
    latest, previous = out / FOLDER / INDEX, out / FOLDER / PREVIOUS
    with reading(out / FOLDER):
        if not exists(out):
            advice = "Check --out; or give --continue in place of --resume, and the run starts afresh"
            raise InputError(f"{out}: there is no checkpoint to resume from. {advice}.")
    try:
        return _whole(latest), []
    except InputError as refusal:
        if not (refusal.__cause__ and previous.exists()):
            raise
        warning = (
            f"The latest checkpoint is damaged ({_cause(refusal.__cause__)}), so the run went on from the one before."
        )
        return _whole(previous), [warning]


@contextmanager
def opened(out: Path, index: dict[str, Any], ranks: Ranks) -> Iterator[list[Any]]:
    """Yield the first part, and then those whose rows this rank reads."""
    names = list(index["parts"])
    own = names[0], *names[ranks.rank :: ranks.size]
    remedy = START_AGAIN
    if (out / FOLDER / INDEX).exists() and (out / FOLDER / PREVIOUS).exists():
        remedy = f"remove its {INDEX} to go on from the checkpoint before"
    with reading(out / FOLDER, remedy), ExitStack() as stack:
        # Through Python's files, so that it does not matter who else has one open in h5py.
        raws = (stack.enter_context((out / FOLDER / name).open("rb")) for name in own)
        yield [stack.enter_context(h5py.File(raw, "r", rdcc_nbytes=CHUNK_CACHE)) for raw in raws]
