"""Keeping two runs out of one folder. The system holds the lock, so a run that is killed blocks no other.

It is on a regular file, since NFS and Lustre cannot lock a folder.
"""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path

from muphys.errors import InputError

NAME = ".muphys.lock"


def _lock(handle: int) -> bool:
    """Return False if another holds it. A file system with no locks lets everyone have it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


class Lock:
    def __init__(self, folder: Path) -> None:
        self._path = folder / NAME
        self._handle: int | None = None

    def _is_the_file(self, handle: int) -> bool:
        try:
            return os.path.samestat(os.fstat(handle), self._path.stat())
        except OSError:
            return False

    def take(self) -> None:
        """Do nothing if it is held already, or if the folder does not exist yet or cannot be written to."""
        while self._handle is None:
            try:
                handle = os.open(self._path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
            except OSError:
                return
            if not _lock(handle):
                os.close(handle)
                advice = "Wait for it to end, or choose another --out"
                raise InputError(f"{self._path.parent}: another run is writing here. {advice}.")
            if self._is_the_file(handle):
                self._handle = handle
            else:  # its last holder has just removed it
                os.close(handle)

    def close(self) -> None:
        """The file is removed while it is still locked; but Windows removes only a file that nobody has open."""
        if self._handle is None:
            return
        if sys.platform == "win32":
            os.close(self._handle)
        with suppress(OSError):
            self._path.unlink()
        if sys.platform != "win32":
            os.close(self._handle)
        self._handle = None
