"""Compressed HDF5 datasets, whose chunks many threads compress at once. HDF5 itself would use one.

ISA-L writes the same format as zlib, several times as fast.
"""

import math

import numpy as np
from h5py import h5d, h5p, h5z
from isal import isal_zlib

from muphys.arrays import Array, Rows
from muphys.compiled import compiled
from muphys.output.hdf5.datasets import read_rows, write_rows
from muphys.threads import in_threads

LEVEL = 1
BATCH = 1 << 20  # bytes that a thread takes at once, if a chunk is no larger


def packed(properties: h5p.PropDCID) -> None:
    """Make a new dataset shuffle and compress its chunks."""
    properties.set_shuffle()
    properties.set_deflate(LEVEL)


@compiled
def _shuffle(words: Array, planes: Array) -> None:
    """HDF5's shuffle filter: plane k has byte k of each little-endian word."""
    for k in range(len(planes)):
        for n in range(len(words)):
            planes[k, n] = words[n] >> np.uint8(8 * k)


def _compressed(chunk: Array) -> bytes:
    planes = chunk
    if chunk.itemsize > 1:
        planes = np.empty((chunk.itemsize, chunk.size), np.uint8)
        _shuffle(chunk.reshape(-1).view(f"u{chunk.itemsize}"), planes)
    return isal_zlib.compress(planes.data, LEVEL)


def extend_packed(dataset: h5d.DatasetID, rows: Rows, threads: int) -> None:
    """Add rows to a dataset that is `packed`."""
    start, *shape = dataset.shape
    chunk = dataset.get_create_plist().get_chunk()[0]
    dtype = dataset.dtype
    rest = [0] * len(shape)
    dataset.set_extent((start + rows.length, *shape))
    head = min(-start % chunk, rows.length)
    tail = rows.length - (rows.length - head) % chunk

    def part(first: int, last: int) -> Array:
        return np.ascontiguousarray(rows.between(first, last), dtype)

    def compressed(firsts: range) -> list[tuple[int, bytes]]:
        chunks = part(firsts[0], firsts[-1] + chunk).reshape(len(firsts), -1)
        return list(zip(firsts, map(_compressed, chunks), strict=True))

    for first, last in (0, head), (tail, rows.length):  # which share their chunks with other rows
        if first < last:
            write_rows(dataset, start + first, part(first, last))
    firsts = range(head, tail, chunk)
    together = max(BATCH // (chunk * math.prod(shape) * dtype.itemsize), 1)
    for batch in in_threads(compressed, (firsts[n : n + together] for n in range(0, len(firsts), together)), threads):
        for first, data in batch:
            dataset.write_direct_chunk((start + first, *rest), data)


def read_packed(dataset: h5d.DatasetID, first: int, last: int) -> Array:
    """The same as `read_rows`, and quicker for the whole chunks of a dataset that is `packed`."""
    properties = dataset.get_create_plist()
    filters = [properties.get_filter(n)[0] for n in range(properties.get_nfilters())]
    if filters != [h5z.FILTER_SHUFFLE, h5z.FILTER_DEFLATE]:
        return read_rows(dataset, first, last)
    count, *shape = dataset.shape
    chunk = properties.get_chunk()[0]
    starts = range(first + -first % chunk, min(last, count) - chunk + 1, chunk)
    if not starts:
        return read_rows(dataset, first, last)

    def whole(start: int) -> Array:
        _, data = dataset.read_direct_chunk((start, *[0] * len(shape)))
        try:
            shuffled = np.frombuffer(isal_zlib.decompress(data), np.uint8).reshape(dataset.dtype.itemsize, -1)
            return np.stack(list(shuffled), axis=1).view(dataset.dtype).reshape(chunk, *shape)
        except Exception:  # HDF5 then reads it in its own way, or names the damage
            return read_rows(dataset, start, start + chunk)

    edges = read_rows(dataset, first, starts[0]), read_rows(dataset, starts[-1] + chunk, last)
    return np.concatenate([edges[0], *map(whole, starts), edges[1]])
