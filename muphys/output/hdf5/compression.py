"""Compressed HDF5 datasets, whose chunks many threads compress at once. HDF5 itself would use one."""

import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from h5py import h5d, h5p

from muphys.arrays import Array, Rows
from muphys.output.hdf5.datasets import write_rows

LEVEL = 1
AHEAD = 4  # chunks for each thread that may wait to be written


def packed(properties: h5p.PropDCID) -> None:
    """Make a new dataset shuffle and compress its chunks."""
    properties.set_shuffle()
    properties.set_deflate(LEVEL)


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

    def compressed(first: int) -> bytes:
        shuffled = part(first, first + chunk).view(np.uint8).reshape(-1, dtype.itemsize).T
        return zlib.compress(np.ascontiguousarray(shuffled).data, LEVEL)

    for first, last in (0, head), (tail, rows.length):  # which share their chunks with other rows
        if first < last:
            write_rows(dataset, start + first, part(first, last))
    if head == tail:
        return
    with ThreadPoolExecutor(threads) as pool:
        each = pool.map if threads > 1 and tail - head > chunk else map
        for batch in range(head, tail, AHEAD * threads * chunk):
            firsts = range(batch, tail, chunk)[: AHEAD * threads]
            for first, data in zip(firsts, each(compressed, firsts), strict=True):
                dataset.write_direct_chunk((start + first, *rest), data)
