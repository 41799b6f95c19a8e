"""The checksums of large chunks, against those of HDF5's own filter."""

import h5py
import numpy as np
import pytest

from muphys.output.hdf5 import checksums

ROWS = checksums.FEWEST_BYTES // 4
VALUES = {
    "noise": np.random.default_rng(0).normal(size=(2 * ROWS + 5, 19)).astype(np.float32),
    "columns": np.random.default_rng(0).normal(size=(3, 2 * ROWS)).T,
    "zeros": np.zeros(2 * ROWS, np.int64),
    "multiples of the modulus": np.full(2 * ROWS, -1, np.int32),
    "one word": (np.arange(2 * ROWS) == ROWS + 700).astype(np.int32),
}


@pytest.mark.parametrize("values", VALUES.values(), ids=list(VALUES))
def test_chunks_have_the_bytes_that_hdf5_gives_them(tmp_path, values):
    with h5py.File(tmp_path / "rows.h5", "w") as file:
        form = {"chunks": (ROWS, *values.shape[1:]), "fletcher32": True}
        theirs = file.create_dataset("theirs", data=values, **form).id
        ours = file.create_dataset("ours", values.shape, values.dtype, **form).id
        for first in range(0, len(values), ROWS):
            checksums.writer(ours, ROWS, first, values[first : first + ROWS])()
        file.flush()
        for first in range(0, len(values), ROWS):
            corner = (first, *[0] * (values.ndim - 1))
            assert ours.read_direct_chunk(corner) == theirs.read_direct_chunk(corner)
