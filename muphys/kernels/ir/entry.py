"""A kernel that is loaded on the host's processor."""

import ctypes
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from muphys.domain.storage.buffer import Buffer
from muphys.kernels.ir import jit
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.target import host

Native = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


class Entry:
    """The addresses of a kernel's machine code and of its arguments, which it keeps alive."""

    def __init__(self, function: int, buffers: Sequence[Buffer]) -> None:
        self._buffers = buffers
        self._table = np.array([buffer.header_address for buffer in buffers], np.int64)
        self.function, self.arguments = function, self._table.ctypes.data


class ScalarKernel:
    """A kernel for a few numbers in float64. Whatever the device, one thread of the host runs it."""

    def __init__(self) -> None:
        self.code = KernelBuilder(host(), np.dtype(np.float64))
        self.code.width = 1

    @cached_property
    def entry(self) -> Entry:
        return Entry(jit.load(self.code.text(), self.code.target)[0], self.code.buffers)

    def __call__(self) -> None:
        Native(self.entry.function)(self.entry.arguments, 0, 1)
