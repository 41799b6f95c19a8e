"""An HDF5 file that stays open between its changes, each of which is made whole or not at all.

To open a file of thirty datasets and close it again takes longer than to add a small frame to it.
"""

import io
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from muphys.output import CHUNK_CACHE
from muphys.output.hdf5 import journal


class _Relay:
    """What HDF5 writes through. Between changes it reaches no file, so nothing is ever written with no journal."""

    def __init__(self) -> None:
        self.target: Any = _Nowhere()

    def __getattr__(self, name: str) -> Any:
        return getattr(self.target, name)


class _Nowhere(io.BytesIO):
    def write(self, data: Any) -> int:
        return len(data)


class ChangingFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._relay = _Relay()
        self._file: Any = None
        self._closing: Callable[[], object] = lambda: None
        self._datasets: list[h5py.h5d.DatasetID] = []  # HDF5 keeps what it has read of a dataset while that is open

    def _hold_the_datasets(self) -> None:
        kinds: dict[bytes, int] = {}
        h5py.h5o.visit(self._file.id, lambda name, about: kinds.update({name: about.type}), info=True)
        names = (name for name, kind in kinds.items() if kind == h5py.h5o.TYPE_DATASET)
        self._datasets = [h5py.h5d.open(self._file.id, name) for name in names]

    @contextmanager
    def change(self, *, is_new: bool = False, stays_open: bool = False) -> Iterator[Any]:
        if is_new:
            self.close()
            self._path.write_bytes(b"")
        try:
            with journal.changing(self._path) as self._relay.target:
                if self._file is None:
                    self._file = h5py.File(self._relay, "w" if is_new else "r+", rdcc_nbytes=CHUNK_CACHE)
                    self._closing = weakref.finalize(self, self._file.close)  # HDF5 would do so once Python is gone
                yield self._file
                if not stays_open:
                    self.close()
                    return
                if not self._datasets:
                    self._hold_the_datasets()
                self._file.flush()
        except BaseException:
            self._relay.target = _Nowhere()
            with suppress(Exception):  # the first failure is the one to tell
                self.close()
            if is_new:  # an empty file would read as damaged
                self._path.unlink(missing_ok=True)
            raise
        finally:
            self._relay.target = _Nowhere()

    def close(self) -> None:
        self._file = None
        self._datasets = []
        self._closing()
