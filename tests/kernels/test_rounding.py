"""A kernel rounds an exact sum as Python's whole numbers do."""

import math
from functools import cache

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from muphys import sums
from muphys.domain.storage.buffer import Buffer, integers
from muphys.kernels.ir.entry import ScalarKernel
from muphys.kernels.ir.rounding import rounded_bits

WORDS, BITS = Buffer(np.zeros(sums.WORDS, np.int64)), integers(0)
HALF = 2.0**-53  # of the last place of 1


@cache
def rounding():
    def write(code):
        code.memory(BITS)[0] = rounded_bits(code, code.memory(WORDS).__getitem__)

    return ScalarKernel(write, integers(0))


@given(st.lists(st.floats() | st.floats(-4, 4) | st.floats(-1e-305, 1e-305), max_size=6))
@example([])
@example([1.0, HALF])  # a tie, to the even one below
@example([1 + 2 * HALF, HALF])  # and above
@example([1.0, HALF, 1e-300])
@example([-1.0, -HALF, 1e-300])
@example([2 - 2 * HALF, HALF])
@example([1e300, 5e-324, -1e300])
@example([1.7e308, 1.7e308])
@example([1.7e308, 1.7e308, -1.7e308])
@example([math.inf, 1.0])
def test_the_nearest_float64_is_found(values):
    words = sums.accumulated(np.array(values, float), np.zeros(len(values), int), 1)
    WORDS.array[:] = words[0]
    rounding()()
    np.testing.assert_equal(BITS.array.view(np.float64), sums.rounded(words))
