"""Memory that kernels can see."""

from typing import Any, Protocol

import numpy as np

from muphys.arrays import Array

PADDING = 16  # elements past the last item that a kernel may read, and ignore


class DeviceMirror(Protocol):
    """A buffer's copy in a device's own memory."""

    def bring(self, array: Array, *, to_change: bool) -> None:
        """Bring the host's array up to date."""

    def outdate(self) -> None:
        """Take the host's array as the newer, whatever the device has changed."""


class Buffer:
    """A contiguous array, and a header at a fixed address that says where the array now is.

    On a device with its own memory, it is copied either way only when the other side asks for it after a change.
    """

    replacements = 0  # of all buffers so far. While it stays the same, so does every table that follows a set

    def __init__(self, array: Array, *, varies: bool = False) -> None:
        """One that `varies` has a few numbers of 8 bytes, which may change from step to step with no host."""
        self.varies = varies
        self._header = np.zeros(2, np.int64)
        self.header_address = self._header.ctypes.data
        self.replace(array)

    def replace(self, array: Array) -> None:
        Buffer.replacements += 1
        self.point_at(array)

    def point_at(self, array: Array) -> None:
        """The same, for scratch memory, which nothing else follows."""
        self._array = np.ascontiguousarray(array)
        self.shape = array.shape
        self.dtype = array.dtype
        self._header[:] = self._array.ctypes.data, self._array.shape[-1]
        self.mirror: DeviceMirror | None = None

    @property
    def array(self) -> Array:
        """The host's array, to read or to change."""
        if self.mirror:
            self.mirror.bring(self._array, to_change=True)
        return self._array

    def read(self) -> Array:
        """Return the host's array, only to read."""
        if self.mirror:
            self.mirror.bring(self._array, to_change=False)
        return self._array

    def overwrite(self, array: Array) -> None:
        """Take a new content, with no copy from the device. If its shape is the same, so is its place."""
        if array.shape != self.shape:
            return self.replace(array.copy())
        self._array[...] = array
        if self.mirror:
            self.mirror.outdate()

    @property
    def nbytes(self) -> int:
        return self._array.nbytes


def integers(*values: int) -> Buffer:
    return Buffer(np.array(values, np.int64))


def row_length(count: int) -> int:
    """Return a padded length at which successive rows start in different cache sets."""
    return (count + PADDING + 1023) // 1024 * 1024 + 48


def zeros(rows: int, length: int, dtype: Any) -> Array:
    """Return rows that start on a cache line, and take no memory until they are written."""
    dtype = np.dtype(dtype)
    raw = np.zeros(rows * length * dtype.itemsize + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + raw.size - 64].view(dtype).reshape(rows, length)
