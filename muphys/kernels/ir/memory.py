"""Reading and writing an array from inside a kernel. Nothing here checks bounds."""

from functools import cache
from typing import Any

import numpy as np

from muphys.domain.storage.buffer import Buffer
from muphys.kernels.ir.value import FLOATS, Value, mangle, spell


def eltype_of(dtype: np.dtype[Any]) -> str:
    return FLOATS[dtype.itemsize // 8] if dtype.kind == "f" else f"i{8 * dtype.itemsize}"


@cache
def _chosen_lanes(width: int) -> Buffer:
    """For each mask, the numbers of its vector."""
    masks = np.arange(1 << width)[:, None] >> np.arange(width) & 1
    return Buffer(np.argsort(-masks, kind="stable").astype(np.int8))


class Memory:
    """An array of one or several rows. `memory[i]` is one element; `load` and `store` move SIMD values."""

    def __init__(self, start: Value, dtype: np.dtype[Any], row_length: Any = 0, owner: int = 0) -> None:
        """`owner` is the id of the buffer, if it is one."""
        self.code, self.start, self.dtype, self.row_length = start.code, start, dtype, row_length
        self.eltype = eltype_of(dtype)
        self._owner = owner

    def address(self, at: Any) -> Value:
        index = self.code.value(at)
        start = self.start
        instruction = f"getelementptr {self.eltype}, {start.type} {start.text}, {index.type} {index.text}"
        return self.code.emit(instruction, "ptr", index.width)

    def _target(self, at: Any) -> Value:
        self.code.written.add(self._owner)
        return self.address(at)

    def after(self, count: Any) -> "Memory":
        return Memory(self.address(count), self.dtype, self.row_length, self._owner)

    def opaque(self) -> "Memory":
        return Memory(self.start.opaque(), self.dtype, self.row_length, self._owner)

    def viewed(self, dtype: Any) -> "Memory":
        """Return the same memory as another type of the same size."""
        return Memory(self.start, np.dtype(dtype), self.row_length, self._owner)

    def row(self, number: Any) -> "Memory":
        return self.after(number * self.row_length)

    def _read(self, at: Any, width: int) -> Value:
        text = f"load {spell(self.eltype, width)}, {self.address(at)}, align {self.dtype.itemsize}"
        return self.code.emit(text, self.eltype, width)

    def __getitem__(self, at: Any) -> Value:
        """Read one element, or gather one for each lane of the index. A single integer is extended to 64 bits."""
        if isinstance(at, Value) and at.width > 1:
            code, width = self.code, at.width
            name = f"llvm.masked.gather.{mangle(self.eltype, width)}.v{width}p0"
            rest = self._alignment(), code.value(1, "i1", width), code.value(0, self.eltype, width)
            return code.call(name, self.eltype, width, self.address(at), *rest)
        value = self._read(at, 1)
        return value if self.eltype in FLOATS else value.to("i64", signed=self.dtype.kind == "i")

    def __setitem__(self, at: Any, value: Any) -> None:
        self.code.do(f"store {self.code.value(value, self.eltype)}, {self._target(at)}")

    def load(self, at: Any, width: int | None = None) -> Value:
        """Read consecutive elements. The array must be padded so that they lie inside it."""
        return self._read(at, width or self.code.width)

    def store(self, at: Any, value: Any, active: Value | None = None, width: int | None = None) -> None:
        """Write consecutive elements, leaving those of inactive lanes untouched."""
        code = self.code
        vector = code.value(value, self.eltype, width or code.width)
        if active is None:
            code.do(f"store {vector}, {self._target(at)}, align {self.dtype.itemsize}")
        else:
            name = f"llvm.masked.store.{mangle(self.eltype, code.width)}.p0"
            code.call(name, "void", 1, vector, self._target(at), self._alignment(), active)

    def stream(self, at: Any, value: Any) -> None:
        """Write a whole SIMD value past the cache. Its address must be a multiple of its size."""
        code = self.code
        vector = code.value(value, self.eltype, code.width)
        code.do(
            f"store {vector}, {self._target(at)}, align {self.dtype.itemsize * code.width}, !nontemporal !{{i32 1}}"
        )

    def pack(self, at: Any, first: Value, chosen: Value) -> Value:
        """Compress-store `first` + lane for the chosen lanes, and return their count. A full width is overwritten."""
        code = self.code
        bits = code.emit(f"zext {chosen.reinterpreted(f'i{code.width}', 1)} to i64", "i64")
        if code.target.masked_stores:
            numbers = first + code.lane_numbers()
            name = f"llvm.experimental.vector.compress.{mangle('i32', code.width)}"
            self.store(at, code.call(name, "i32", code.width, numbers, chosen, numbers))
        else:  # with no instruction for it, LLVM would go lane by lane
            self.store(at, first + code.memory(_chosen_lanes(code.width)).load(bits * code.width).to("i32"))
        return code.call("llvm.ctpop.i64", "i64", 1, bits)

    def picked(self, indices: "Memory") -> Value:
        """Gather through a table that starts with an index for each lane. A load for each beats the instruction."""
        code = self.code
        parts = [self._read(indices[lane], 1) for lane in range(code.width)]
        if code.width == 1:
            return parts[0]
        vector = Value(code, "poison", self.eltype, code.width)
        for lane, part in enumerate(parts):
            vector = code.emit(f"insertelement {vector}, {part}, i32 {lane}", self.eltype, code.width)
        return vector

    def scatter(self, indices: "Memory", value: Any, count: Value) -> None:
        """The reverse of `picked`, for the first `count` lanes."""
        code = self.code
        vector = code.value(value, self.eltype, code.width)
        with code.when(count >= code.width):
            for lane, part in enumerate(vector.lanes()):
                self[indices[lane]] = part
        if code.width > 1:
            with code.when(count < code.width):
                held = code.scratch(self.dtype, code.width)
                held.store(0, vector)
                with code.loop(0, count) as number:
                    self[indices[number]] = held[number]

    def prefetch(self, at: Any) -> None:
        """A kernel with one lane is written for a GPU, whose other threads hide the wait."""
        if self.code.width == 1:
            return
        hints = (self.code.value(n, "i32") for n in (0, 3, 1))  # to read, into the L1 cache, as data
        self.code.call("llvm.prefetch.p0", "void", 1, self.address(at), *hints)

    def atomic(self, operation: str, at: Any, value: Any, ordering: str = "monotonic") -> Value:
        """Apply "add", "min", "max" or "xchg" to one element, and return what it held."""
        operand = self.code.value(value, self.eltype)
        return self.code.emit(f"atomicrmw {operation} {self._target(at)}, {operand} {ordering}", self.eltype)

    def watch(self, at: Any) -> Value:
        """Read one element that another thread may be writing."""
        text = f"load atomic {self.eltype}, {self.address(at)} acquire, align {self.dtype.itemsize}"
        return self.code.emit(text, self.eltype)

    def _alignment(self) -> Value:
        return self.code.value(self.dtype.itemsize, "i32")
