"""Reordering on threads, against NumPy."""

from contextlib import closing

import numpy as np
import pytest

from muphys.domain.particles import cell_list
from muphys.domain.particles.extent import Extent
from muphys.domain.storage.memory_space import HOST
from muphys.kernels.backends.cpu.cell_list import ThreadedBuilder
from muphys.kernels.backends.cpu.device import Cpu
from muphys.kernels.backends.cpu.permute import FEWEST, MOST_FOR_A_THREAD, ThreadedMemory


@pytest.mark.parametrize("threads", [1, 3])
def test_every_row_takes_the_order_and_keeps_what_lies_beyond(threads):
    chance, count = np.random.default_rng(0), MOST_FOR_A_THREAD + 501
    arrays = [(1e6 * chance.normal(size=(n, count + 50))).astype(kind) for n, kind in enumerate(["i4", "f8", "f4"], 1)]
    with closing(Cpu(threads, np.dtype(np.float32))) as device:
        space = ThreadedMemory(device)
        for kept in count, count - 77, 300:
            order = chance.permutation(count)[:kept]
            expected = [np.hstack([rows[:, order], rows[:, kept:]]) for rows in arrays]
            space.reorder(arrays, order)
            for rows, wanted in zip(arrays, expected, strict=True):
                np.testing.assert_array_equal(rows, wanted)


@pytest.mark.parametrize("kind", ["f4", "f8"])
@pytest.mark.parametrize("count", [50, FEWEST + 7])
def test_threads_pack_and_unpack_a_message_as_numpy_does(kind, count):
    chance = np.random.default_rng(0)
    rows = chance.normal(size=(3, 2 * count)).astype(kind)
    chosen = chance.permutation(2 * count)[:count]
    packed, expected = np.empty((3, count), kind), rows.copy()
    with closing(Cpu(3, np.dtype(np.float32))) as device:
        space = ThreadedMemory(device)
        space.take(rows, chosen, packed)
        np.testing.assert_array_equal(packed, rows[:, chosen])
        space.put(rows[0], chosen, packed[2])
    expected[0, chosen] = expected[2, chosen]
    np.testing.assert_array_equal(rows, expected)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("count", [0, 1, 2000])
def test_the_threads_make_the_keys_and_the_cell_list_that_array_code_does(count, precision, threads):
    extent = Extent(
        np.zeros(3), np.array([6.0, 6, 90]), 1.0, np.array([True, False, False]), False, np.dtype(precision)
    )
    fixed = extent.fixed(np.random.default_rng(count).random((count, 3)) ** 3 * extent.high)  # with gaps near the top
    with closing(Cpu(threads, np.dtype(precision))) as device:
        builder = ThreadedBuilder(device)
        keys = builder.sort_keys(fixed, extent, HOST)
        np.testing.assert_array_equal(keys, cell_list.Builder().sort_keys(fixed, extent, HOST))
        keys.sort()
        for kinds in None, cell_list.cell_of(keys, extent.cells[2]) % 7 < 3:
            found = builder.build(keys, extent, HOST, kinds)
            np.testing.assert_equal(tuple(found), tuple(cell_list.Builder().build(keys, extent, HOST, kinds)))
