"""A kernel that is loaded on the host's processor."""

import ctypes
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from muphys.domain.storage.buffer import Buffer
from muphys.kernels.ir import jit
from muphys.kernels.ir.builder import KernelBuilder, Writer
from muphys.kernels.ir.scalar import ScalarBuilder
from muphys.kernels.ir.target import host

Native = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


class Entry:
    """The addresses of a kernel's machine code and of its arguments, which it keeps alive."""

    def __init__(self, function: int, buffers: Sequence[Buffer]) -> None:
        self._buffers = buffers
        self._table = np.array([buffer.header_address for buffer in buffers], np.int64)
        self.function, self.arguments = function, self._table.ctypes.data


def loaded(code: KernelBuilder) -> Entry:
    return Entry(jit.load(code.text(), code.target)[0], code.buffers)


class ScalarKernel:
    """A function that writes a kernel with a `ScalarBuilder`, and that kernel for the host."""

    def __init__(self, write: Writer, alarm: Buffer) -> None:
        self.write = write
        self.code = ScalarBuilder(host())
        self.code.alarm = alarm
        write(self.code)

    @cached_property
    def entry(self) -> Entry:
        return loaded(self.code)

    def __call__(self) -> None:
        for buffer in self.code.buffers:
            if buffer.mirror:
                buffer.mirror.bring(buffer.read(), to_change=id(buffer) in self.code.written)
        Native(self.entry.function)(self.entry.arguments, 0, 1)
