"""HDF5 datasets whose chunks end in a Fletcher-32 checksum. HDF5's own filter is slow, and holds the GIL."""

from collections.abc import Callable
from functools import partial

import numpy as np
from h5py import h5d

from muphys.arrays import Array
from muphys.compiled import compiled
from muphys.output.hdf5.datasets import write_rows

MODULUS = 65535
BLOCK = 256  # words, whose sums fit in 32 bits
FEWEST_BYTES = 1 << 17  # in a chunk; fewer are not worth loading numba for


@compiled
def _sums(blocks: Array, copy: Array) -> tuple[int, int]:
    """Copy rows of 16-bit words. Return their sum and the sum of their running sums, each up to the MODULUS."""
    first = second = 0
    for row in range(len(blocks)):
        plain = weighted = np.uint32(0)
        for n in range(BLOCK):
            word = copy[row, n] = blocks[row, n]
            plain = np.uint32(plain + word)
            weighted = np.uint32(weighted + np.uint32(BLOCK - n) * word)
        second += BLOCK * first + int(weighted)
        first += int(plain)
        if first:  # only zeros have the sum zero
            first, second = (first - 1) % MODULUS + 1, (second - 1) % MODULUS + 1
    return first, second


def writer(dataset: h5d.DatasetID, chunk: int, first: int, values: Array) -> Callable[[], None]:
    """Return what writes these rows, from `first` on, to a dataset with checksums and so many rows in a chunk."""
    if first % chunk or len(values) != chunk or values.nbytes < FEWEST_BYTES or values.nbytes % (2 * BLOCK):
        return partial(write_rows, dataset, first, values)
    blocks = np.ascontiguousarray(values).reshape(-1).view(np.uint16).reshape(-1, BLOCK)
    sealed = np.empty(blocks.size + 2, np.uint16)
    # HDF5 takes the words to be big-endian, which swaps the bytes of their sums too.
    sealed[-2:] = np.array(_sums(blocks, sealed[:-2].reshape(blocks.shape)), np.uint16).byteswap()
    return partial(dataset.write_direct_chunk, (first, *[0] * (values.ndim - 1)), sealed.data)
