"""A rollback journal, so that a change to a file can be undone after a kill, and hidden from a reader.

HDF5 rewrites its indices in place, so a kill during a write can cost what the file held before. Here each stretch of
old bytes goes to a journal before it is overwritten. The notes of a change start with the file's old length, and end
with a commit record once it is whole. Notes with no commit record after them are those of a change that was cut short.
Committed notes stay for a while, since a reader that began before them still needs the old bytes: see snapshot.py.
"""

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from muphys.output.hdf5.deferred_errors import DeferredErrorFile

RECORD = struct.Struct("<QQ")  # where the old bytes were, and how many follow
COMMIT = 2**64 - 1  # in place of an offset
LONGEST = 1 << 20  # bytes of committed notes, after which the journal starts anew


class Note(NamedTuple):
    offset: int
    old: bytes


def journal_name(name: str) -> str:
    return f".{name}.undo"


def journal_of(path: Path) -> Path:
    return path.with_name(journal_name(path.name))


def read_notes(journal: BinaryIO) -> list[Note]:
    """Read on to the end. A last note that is not whole is left unread: its bytes have not been overwritten."""
    data = journal.read()
    notes = []
    at = 0
    while at + RECORD.size <= len(data):
        offset, size = RECORD.unpack_from(data, at)
        if at + RECORD.size + size > len(data):
            break
        at += RECORD.size + size
        notes.append(Note(offset, data[at - size : at]))
    journal.seek(at - len(data), io.SEEK_CUR)
    return notes


def uncommitted(notes: list[Note]) -> list[Note]:
    return notes[max((n + 1 for n, note in enumerate(notes) if note.offset == COMMIT), default=0) :]


def _note(journal: BinaryIO, offset: int, old: bytes = b"") -> None:
    journal.write(RECORD.pack(offset, len(old)) + old)
    journal.flush()


class _Journalled(DeferredErrorFile):
    def __init__(self, path: Path, journal: BinaryIO) -> None:
        super().__init__(path, "r+")
        self._journal = journal
        self._old_length = path.stat().st_size
        self.length: int | None = None  # to cut the file to, once the change is whole
        _note(journal, self._old_length)

    def _write(self, data: memoryview) -> None:
        offset = self.tell()
        if offset < self._old_length:
            _note(self._journal, offset, self.read(min(len(data), self._old_length - offset)))
            self.seek(offset)
        super()._write(data)
        if self.length is not None:
            self.length = max(self.length, self.tell())

    def _truncate(self, size: int) -> None:
        self.length = size
        super()._truncate(max(size, self._old_length))


def discard(path: Path) -> None:
    """Remove the journal of a file that is whole."""
    with suppress(FileNotFoundError, PermissionError):  # Windows refuses while a reader has it open
        journal_of(path).unlink()


def undo(path: Path) -> None:
    """Take back a change that was cut short, if there is one. This may itself be cut short and repeated."""
    if not journal_of(path).exists():
        return
    with journal_of(path).open("r+b") as journal, path.open("r+b") as file:
        notes = uncommitted(read_notes(journal))
        for offset, old in reversed(notes):
            file.seek(offset)
            file.write(old)
        if notes:
            file.truncate(notes[0].offset)
        journal.truncate(journal.tell() - sum(RECORD.size + len(note.old) for note in notes))
    discard(path)


@contextmanager
def changing(path: Path) -> Iterator[io.FileIO]:
    """Open a file for a change that is made whole or not at all."""
    try:
        with journal_of(path).open("ab") as journal:
            with _Journalled(path, journal) as file:
                yield file
            _note(journal, COMMIT)
            is_long = journal.tell() > LONGEST
    except BaseException:
        with suppress(OSError):  # the journal then stays for the next `undo`
            undo(path)
        raise
    if file.length is not None:
        with path.open("r+b") as whole:
            whole.truncate(file.length)
    if is_long:
        discard(path)
