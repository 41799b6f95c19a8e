"""Reading an HDF5 file while another process changes it, with no lock: snapshot isolation, from the undo journal.

Each read is followed by a look at the journal, and whatever has been overwritten since the snapshot began is put back
from there. So a reader sees the last change that was whole when it began, and never delays the writer. HDF5 reads
through a Python file, so it does not matter who else has the file open, or in which mode.
"""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import h5py

from muphys.output import CHUNK_CACHE
from muphys.output.hdf5.journal import COMMIT, Note, journal_of, read_notes, uncommitted

T = TypeVar("T")


class EmptyFile(OSError):
    """No change to it is whole yet."""


def _identity(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


class _Snapshot(io.FileIO):
    def __init__(self, path: Path) -> None:
        self._journal: BinaryIO | None = None
        super().__init__(path)
        self._path = path
        self._journal_path = journal_of(path)
        self._opened = os.fstat(self.fileno())
        self._notes: list[Note] = []
        self.is_lost = False  # the journal no longer tells what the file held
        with suppress(FileNotFoundError):
            self._journal = self._journal_path.open("rb", buffering=0)
            self._journal_identity = os.fstat(self._journal.fileno()).st_ino
            self._notes = uncommitted(read_notes(self._journal))
            self.is_lost = _identity(path) != self._opened.st_ino
        length = os.fstat(self.fileno()).st_size
        self._catch_up()
        self.length = self._notes[0].offset if self._notes else length

    def _catch_up(self) -> None:
        if self._journal:
            self._notes += [note for note in read_notes(self._journal) if note.offset != COMMIT]
            self.is_lost |= _identity(self._journal_path) != self._journal_identity
        else:
            self.is_lost |= _identity(self._journal_path) is not None
            self.is_lost |= os.fstat(self.fileno()).st_mtime_ns != self._opened.st_mtime_ns

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return super().seek(self.length + offset) if whence == io.SEEK_END else super().seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start = self.tell()
        count = 0
        while count < len(view) and (more := super().readinto(view[count:])):
            count += more
        self._catch_up()
        self.is_lost |= count < min(len(view), self.length - start)
        for offset, old in reversed(self._notes):
            first = max(offset, start)
            last = min(offset + len(old), start + count)
            if first < last:
                view[first - start : last - start] = old[first - offset : last - offset]
        kept = 0 if self.is_lost else count  # HDF5 refuses zeros, but might trust a mixture of old and new
        view[kept:] = bytes(len(view) - kept)
        return len(view)

    def close(self) -> None:
        if self._journal:
            self._journal.close()
        super().close()


def read_in_parts(path: Path, parts: Callable[[Any, int], Iterable[T]]) -> Iterator[T]:
    """Yield the `parts(file, first)` from the first on. If the writer starts a new journal, the rest are read anew."""
    done = 0
    while True:
        with _Snapshot(path) as snapshot:
            try:
                if snapshot.length == 0:
                    raise EmptyFile("it is empty")
                with h5py.File(snapshot, "r", rdcc_nbytes=CHUNK_CACHE) as file:
                    for part in parts(file, done):
                        if snapshot.is_lost:
                            break
                        yield part
                        done += 1
            except Exception:
                if not snapshot.is_lost:
                    raise
            if not snapshot.is_lost:
                return


def read_snapshot(path: Path, read: Callable[[Any], T]) -> T:
    """Return `read(file)`, which is called again if the writer has meanwhile started a new journal."""
    (found,) = read_in_parts(path, lambda file, done: [] if done else [read(file)])
    return found
