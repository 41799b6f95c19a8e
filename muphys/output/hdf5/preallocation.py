"""Preallocation: the root rank extends an HDF5 dataset, and any rank fills it with plain writes.

h5py's wheel has no parallel I/O. But an uncompressed chunk is only bytes at a known offset in the file, so
all ranks can write one file, which is then the same for any number of them.
"""

from dataclasses import dataclass
from typing import Any, BinaryIO

import h5py
import numpy as np

from muphys.arrays import Array

FEW_CHUNKS = 8


def placed_at_once(properties: h5py.h5p.PropDCID) -> None:
    """Make a new dataset allocate its chunks as it grows, and not write them then."""
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)


@dataclass(frozen=True)
class Allocation:
    dtype: np.dtype[Any]
    chunk: int  # rows
    skipped: int  # rows of the first chunk that were in use before
    offsets: list[int]  # of the chunks, in bytes from the start of the file

    def write(self, file: BinaryIO, first: int, values: Array) -> None:
        """Write the rows from `first` on."""
        rows = np.ascontiguousarray(values, self.dtype)
        at = first + self.skipped
        while len(rows):
            number, within = divmod(at, self.chunk)
            file.seek(self.offsets[number] + within * rows[:1].nbytes)
            file.write(rows[: self.chunk - within].data)
            rows = rows[self.chunk - within :]
            at = at + self.chunk - within


def _offsets(dataset: h5py.h5d.DatasetID, firsts: range) -> list[int]:
    """Find the chunks that start at these rows. HDF5 goes through all of them to find one, so many take one pass."""
    if len(firsts) <= FEW_CHUNKS:
        return [dataset.get_chunk_info_by_coord((first, *[0] * (dataset.rank - 1))).byte_offset for first in firsts]
    found: dict[int, int] = {}
    dataset.chunk_iter(lambda chunk: found.update({chunk.chunk_offset[0]: chunk.byte_offset}))
    return [found[first] for first in firsts]


def preallocate(dataset: h5py.h5d.DatasetID, count: int) -> Allocation:
    """Add this many rows to a dataset that is `placed_at_once`."""
    start, *shape = dataset.shape
    chunk = dataset.get_create_plist().get_chunk()[0]
    dataset.set_extent((start + count, *shape))
    firsts = range(start - start % chunk, start + count, chunk)
    return Allocation(dataset.dtype, chunk, start % chunk, _offsets(dataset, firsts))
