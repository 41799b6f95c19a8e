"""The numbers that change from step to step, in the GPU's memory: the clock, parities, drifts and parameters.

A kernel takes its other numbers by value. It reads these from a table, so that an earlier kernel can change them with
no wait for the host. One table holds them all, so one transfer moves them.
"""

from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.buffer import Buffer


class VaryingNumbers:
    def __init__(self, precision: np.dtype[Any]) -> None:
        self.exact = Buffer(np.zeros(1, np.int64))  # the bits of each number
        self.rounded = Buffer(np.zeros(1, precision))  # and each float, in the run's precision
        self._arrays: list[Array] = [np.zeros(1, np.int64)]  # on the host
        self._places: dict[int, int] = {}  # by address, since two buffers may show one array
        self._known = b""  # what the table was last seen to hold

    def place(self, buffer: Buffer) -> int:
        """Return where a buffer's numbers start in the table."""
        array = buffer.read()
        if array.ctypes.data not in self._places:
            self._places[array.ctypes.data] = sum(map(len, self._arrays))
            self._arrays.append(array.reshape(-1).view(np.int64))
        return self._places[array.ctypes.data]

    def upload(self) -> None:
        """Give the next launch what the host has changed."""
        words = np.concatenate(self._arrays)
        if words.tobytes() == self._known:
            return
        self._known = words.tobytes()
        with np.errstate(all="ignore"):  # the whole numbers are not read from there
            for buffer, values in (self.exact, words), (self.rounded, words.view(np.float64)):
                buffer.overwrite(values.astype(buffer.dtype))

    def download(self) -> None:
        """Wait for the kernels, and give the host what they have changed."""
        words = self.exact.read()
        self._known = words.tobytes()
        for array, place in zip(self._arrays[1:], self._places.values(), strict=True):
            if array.flags.writeable:
                array[:] = words[place : place + len(array)]
