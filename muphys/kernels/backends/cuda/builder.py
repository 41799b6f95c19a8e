"""A kernel for a GPU: one lane, and a thread for each item.

Its arguments come by value: each buffer's address and row length, and each scalar but those of `varying.py`. Scalars
are rounded to the run's precision beforehand, which keeps float64 out of a float32 kernel.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.buffer import Buffer, integers
from muphys.errors import InputError
from muphys.kernels.backends.cuda.ptx import ARCHITECTURES, target_for
from muphys.kernels.backends.cuda.varying import VaryingNumbers
from muphys.kernels.backends.simt.builder import SimtBuilder
from muphys.kernels.ir.builder import Writer
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import Value

ROWS = 64  # that threads accumulate into, so that few wait for one address

OnDevice = Callable[[Buffer, bool], Array]  # a buffer's array on the GPU, given whether the kernel will write to it


class CudaBuilder(SimtBuilder):
    def __init__(self, precision: np.dtype[Any], varying: VaryingNumbers | None = None) -> None:
        """With no `varying`, all its scalars come by value."""
        super().__init__(target_for(ARCHITECTURES[0]), precision, ROWS)
        self._varying = varying
        self._in_table: dict[int, Memory] = {}
        self._precision = precision
        self.launch_size = 0  # the threads of the next launch
        self._arguments: list[tuple[str, Callable[[OnDevice], Any]]] = []
        self._scalars: dict[tuple[int, int], Value] = {}
        self.serial = integers(0)  # of the task in a program, from 1; a device gives its own
        self._tables: dict[int, Buffer] = {}
        self.thread_count = self._argument("i64", lambda _: np.int64(self.launch_size))
        with self.once():
            thread, block, size = (
                self.call(f"llvm.nvvm.read.ptx.sreg.{x}.x", "i32", 1) for x in ("tid", "ctaid", "ntid")
            )
            self.thread_id = block.to("i64") * size.to("i64") + thread.to("i64")
            self.row = self.thread_id & ROWS - 1
            self.do(f"br {self.thread_id < self.thread_count}, label %work, label %surplus\nsurplus:\nret void\nwork:")

    def text(self) -> str:
        if self.needs_cpu:
            raise InputError(f"{self.needs_cpu}. Run on the CPU, or write it with kit.where and kit.iterate.")
        arguments = ", ".join(text for text, _ in self._arguments)
        return self._function(f"define ptx_kernel void @kernel({arguments}) nounwind {{")

    def place_what_varies(self) -> None:
        """The table must have grown to its size before any launch is given its address."""
        for buffer in self.buffers:
            if buffer.varies and self._varying:
                self._varying.place(buffer)

    def prepared(self) -> int:
        self.place_what_varies()
        return super().prepared()

    def arguments(self, on_device: OnDevice) -> tuple[Any, ...]:
        return tuple(value(on_device) for _, value in self._arguments)

    def _argument(self, eltype: str, value: Callable[[OnDevice], Any]) -> Value:
        name = f"%a{len(self._arguments)}"
        declaration = f"ptr noalias {name}" if eltype == "ptr" else f"{eltype} {name}"
        self._arguments.append((declaration, value))
        return Value(self, name, eltype, 1)

    def memory(self, buffer: Buffer) -> Memory:
        if id(buffer) not in self._memories:
            start = self._argument("ptr", lambda on_device: on_device(buffer, id(buffer) in self.written))
            length = self._argument("i64", lambda _: np.int64(buffer.shape[-1]))
            self._memories[id(buffer)] = Memory(start, buffer.dtype, length, id(buffer))
            self.buffers.append(buffer)
        return self._memories[id(buffer)]

    def _place_in(self, table: Buffer, buffer: Buffer) -> Memory:
        """Return a buffer's numbers, in a table of those that vary."""
        varying = self._varying
        assert varying
        self.buffers.append(buffer)
        with self.once():
            return self.memory(table).after(self._argument("i64", lambda _: np.int64(varying.place(buffer))))

    def _varying_numbers(self, buffer: Buffer) -> Memory:
        assert self._varying
        if id(buffer) not in self._in_table:
            table = self._varying.rounded if buffer.dtype.kind == "f" else self._varying.exact
            self._in_table[id(buffer)] = self._place_in(table, buffer)
        return self._in_table[id(buffer)]

    def scalar(self, buffer: Buffer, index: int = 0) -> Value:
        if buffer.varies and self._varying:
            numbers = self._varying_numbers(buffer)
            with self.once():
                return numbers[index]
        if (id(buffer), index) not in self._scalars:
            eltype, cast = (self.real, self._precision.type) if buffer.dtype.kind == "f" else ("i64", np.int64)
            self._scalars[id(buffer), index] = self._argument(eltype, lambda _: cast(buffer.read().item(index)))
            self.buffers.append(buffer)
        return self._scalars[id(buffer), index]

    def look_up(self, buffer: Buffer, at: Value) -> Value:
        if buffer.varies and self._varying:
            return self._varying_numbers(buffer)[at]
        if id(buffer) not in self._tables:
            rounded = self._tables[id(buffer)] = Buffer(buffer.read().astype(self._precision))

            def follow() -> None:
                if (now := buffer.read().astype(self._precision)).tobytes() != rounded.read().tobytes():
                    rounded.array[...] = now

            self.before_launch.append(follow)
            self.buffers.append(buffer)
        return self.memory(self._tables[id(buffer)])[at]

    def raise_alarm(self) -> None:
        serial = self.scalar(self.serial)
        with self.when(serial > 0):
            self.memory(self.alarm).atomic("min", 0, serial)

    def stop_at_alarm(self) -> None:
        """Make the kernel do nothing once an earlier task of a program has raised the alarm."""
        with self.once():
            is_late = self.memory(self.alarm)[0] < self.scalar(self.serial)
            self.do(f"br {is_late}, label %surplus, label %wanted\nwanted:")

    def accumulate(self, how: str, row: Memory, at: Any, value: Any) -> None:
        value = self.value(value)
        with self.when(value != 0 if how == "add" else value > row[at]):  # a stale read only costs an atomic
            row.atomic(how, at, value)


class CudaScalarBuilder(CudaBuilder):
    """A kernel for one thread, in float64. It reads and writes the exact values of the numbers that vary."""

    def __init__(self, varying: VaryingNumbers) -> None:
        super().__init__(np.dtype(np.float64), varying)
        self._exact, self._rounded = varying.exact, varying.rounded
        self._floats: list[Buffer] = []

    def _varying_numbers(self, buffer: Buffer) -> Memory:
        if id(buffer) not in self._in_table:
            own = self._place_in(self._exact, buffer)
            self._in_table[id(buffer)] = Memory(own.start, buffer.dtype, owner=id(buffer))
            self._floats += [buffer] if buffer.dtype.kind == "f" else []
        return self._in_table[id(buffer)]

    def memory(self, buffer: Buffer) -> Memory:
        return self._varying_numbers(buffer) if buffer.varies else super().memory(buffer)

    def write(self, write: Writer) -> None:
        """Write its body, and then round the floats that this has stored, for the other kernels."""
        self.written.add(id(self._exact))
        with self.each(integers(1)):
            write(self)
            for buffer in (each for each in self._floats if id(each) in self.written):
                rounded = self._place_in(self._rounded, buffer)
                with self.loop(0, buffer.read().size) as n:
                    rounded[n] = self.memory(buffer)[n]
