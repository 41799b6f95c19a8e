"""The clock as kernels read it: three reals, and then three whole numbers, which key the random numbers."""

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.buffer import Buffer

TIMES = "time", "time_step", "last_time_step"
TIME, TIME_STEP, LAST_TIME_STEP = range(3)
STEP, SEED, PASS = range(3, 6)  # the last tells the passes of a Repeat apart


def empty_clock() -> Buffer:
    return Buffer(np.zeros(PASS + 1), varies=True)


def counters(clock: Buffer) -> Array:
    """Return the same memory as whole numbers."""
    return clock.array.view(np.int64)
