"""A kernel being written: its arguments, loops and branches, as LLVM text.

Stage shapes use this to write the loops around a physics function. Every kernel has the signature
`kernel(arguments, thread_id, thread_count)`. Each argument is the address of a buffer's header. So a buffer
can be replaced between launches, and no size or value of a case becomes part of the code.
`backends/cuda/builder.py` overrides what differs on a GPU.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np

from muphys.domain.storage.buffer import Buffer, integers
from muphys.kernels.ir.clock import empty_clock
from muphys.kernels.ir.functions import where
from muphys.kernels.ir.memory import Memory, eltype_of
from muphys.kernels.ir.target import Target
from muphys.kernels.ir.value import KEPT, Expired, FunctionError, Value, constant, intrinsic, mangle, spell

FEW_STORES = 8

Writer = Callable[["KernelBuilder"], None]  # of a kernel for one thread
Lines = list["str | Lines"]  # instructions, and bookmarks that hold more of them


def _flattened(lines: Lines) -> Iterator[str]:
    for line in lines:
        yield from [line] if isinstance(line, str) else _flattened(line)


class Trial:
    """Code that has a place in a kernel, but is not yet there."""

    def __init__(self, place: Lines, vector: str) -> None:
        self._place, self._vector = place, vector
        self.lines: Lines = []

    @property
    def operations(self) -> int:
        """About how many it has on SIMD floats, before any are found to be repeated or unused."""
        starts = tuple(f"{name} {self._vector}" for name in ("fadd", "fmul", "fdiv", "call"))
        return sum(line.partition(" = ")[2].startswith(starts) for line in _flattened(self.lines))

    def keep(self) -> None:
        self._place.append(self.lines)


class KernelBuilder:
    calls_python = False  # it calls physics functions as they are, so nothing in them is frozen
    is_rehearsal = False  # a function is being traced only to learn what it returns

    def __init__(self, target: Target, precision: np.dtype[Any], threads: int = 1) -> None:
        self.target = target
        self.precision = precision
        self.real = eltype_of(precision)
        self.width = target.vector_bytes // precision.itemsize
        self.thread_id, self.thread_count = Value(self, "%thread_id", "i64", 1), Value(self, "%thread_count", "i64", 1)
        self.row = self.thread_id  # this thread's row, in a table that threads accumulate into
        self.rows = threads
        self.clock = empty_clock()  # a device gives its own
        self.alarm = integers(0)  # see `raise_alarm`; a device gives its own
        # Each writes a kernel for one thread, which does what the host otherwise would before or after a launch.
        self.beforehand: list[Writer] = []
        self.afterwards: list[Writer] = []
        self.buffers: list[Buffer] = []
        self.written: set[int] = set()  # the ids of those that it stores to
        self._exits: list[str] = []  # of the loops that are open
        self.conditions: list[tuple[Value, str, bool]] = []  # from `require` and `expect`, not yet written
        self.literals = set[str]()  # the numbers that have been written into it, but for those within `once`
        self.examined = list[object]()  # the physics functions that were seen to depend on their arguments alone
        self.needs_cpu = ""  # why it cannot run on a GPU, if it cannot
        self._scope: list[Value | Callable[[], Any]] | None = None  # what ends with the innermost `scope`
        self._memories: dict[int, Memory] = {}
        self._declarations: dict[str, str] = {}
        self._allocas: list[str] = []
        self._entry: Lines = []
        self._body: Lines = []
        self._lines = self._body
        self._names = 0

    def text(self) -> str:
        head = "define void @kernel(ptr %arguments, i64 %thread_id, i64 %thread_count) #0 {"
        attributes = 'attributes #0 = { nounwind "min-legal-vector-width"="512" }'
        return self._function(head, attributes)

    def _function(self, head: str, *rest: str) -> str:
        body = [*self._allocas, *_flattened([self._entry, self._body]), "ret void"]
        return "\n".join([head, *body, "}", *rest, *self._declarations.values()])

    def _fresh(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def emit(self, instruction: str, eltype: str, width: int = 1) -> Value:
        self._names += 1
        name = f"%v{self._names}"
        self._lines.append(f"{name} = {instruction}")
        value = Value(self, name, eltype, width)
        if self._scope is not None:
            self._scope.append(value)
        return value

    def call(self, name: str, eltype: str, width: int, *arguments: Value) -> Any:
        result = spell(eltype, width)
        if name not in self._declarations:
            self._declarations[name] = f"declare {result} @{name}({', '.join(a.type for a in arguments)})"
        listed = ", ".join([f"{a.type} {a.text}" for a in arguments])
        instruction = f"call {result} @{name}({listed})"
        return self.do(instruction) if eltype == "void" else self.emit(instruction, eltype, width)

    def value(self, value: Any, eltype: str = "i64", width: int | None = None) -> Value:
        """Convert a value or a plain number to this element type, and to this width if one is given."""
        if isinstance(value, Value):
            if value.code is not self:
                raise FunctionError(KEPT)
            if value.eltype == eltype and width in (None, value.width):
                return value
            return value.to(eltype).widened(width or value.width)
        return constant(self, value, eltype, width or 1)

    def bookmark(self) -> Lines:
        """Return this place in the kernel, for `once` to write at later."""
        place: Lines = []
        self._lines.append(place)
        return place

    @contextmanager
    def once(self, bookmark: Lines | None = None) -> Iterator[None]:
        """Write at a bookmark, or else at the start of the kernel, outside every loop."""
        outside = self._lines, self._scope, self.literals
        self._lines = self._entry if bookmark is None else bookmark
        self._scope = None
        self.literals = set()
        yield
        self._lines, self._scope, self.literals = outside

    @contextmanager
    def trial(self) -> Iterator["Trial"]:
        """Write code here that is left out of the kernel unless it is then kept."""
        trial = Trial(self.bookmark(), spell(self.real, self.width))
        with self.once(trial.lines):
            yield trial

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Mark a branch or a loop within a physics function. The values that are made in it end with it."""
        outer = self._scope
        made = self._scope = []
        yield
        self._scope = outer
        for each in made:
            if isinstance(each, Value):
                each.__class__ = Expired
            else:
                each()

    def on_leaving_scope(self, forget: Callable[[], Any]) -> None:
        """Whatever keeps a value for later use must forget it then."""
        if self._scope is not None:
            self._scope.append(forget)

    def memory(self, buffer: Buffer) -> Memory:
        """Return the kernel's view of a buffer, making it an argument."""
        if id(buffer) not in self._memories:
            with self.once():
                table = Memory(Value(self, "%arguments", "ptr", 1), np.dtype(np.int64))
                header = Memory(self.emit(f"load ptr, {table.address(len(self.buffers))}", "ptr"), table.dtype)
                start = self.emit(f"load ptr, {header.start}", "ptr")
                self._memories[id(buffer)] = Memory(start, buffer.dtype, header[1], id(buffer))
            self.buffers.append(buffer)
        return self._memories[id(buffer)]

    def memory_at(self, header: Value, dtype: np.dtype[Any]) -> Memory:
        """Return the array of a buffer whose `header_address` is known only at run time."""
        return Memory(self.emit(f"load ptr, {self.emit(f'inttoptr {header} to ptr', 'ptr')}", "ptr"), dtype)

    def rows_of(self, buffer: Buffer) -> list[Memory]:
        memory = self.memory(buffer)
        with self.once():
            return [memory.row(n) for n in range(buffer.shape[0])]

    def scalar(self, buffer: Buffer, index: int = 0) -> Value:
        """Return one element of a buffer, read once a launch."""
        memory = self.memory(buffer)
        with self.once():
            return memory[index]

    def look_up(self, buffer: Buffer, at: Value) -> Value:
        """Return elements of a small table of float64, which the host may change, in the run's precision."""
        return self.memory(buffer)[at].to(self.real)

    def accumulate(self, how: str, row: Memory, at: Any, value: Any) -> None:
        """Apply "add" or "max" to a whole number in this thread's `row`."""
        row[at] = row[at] + value if how == "add" else intrinsic("smax", row[at], self.value(value))

    def raise_alarm(self) -> None:
        """Make a `Program` return to the host after this task."""
        self.memory(self.alarm)[0] = 1

    def scratch(self, dtype: Any, length: int, rows: int = 1) -> Memory:
        """Return thread-private memory, on the stack."""
        return Memory(
            self.alloca(f"[{rows * length} x {eltype_of(np.dtype(dtype))}], align 64"), np.dtype(dtype), length
        )

    def alloca(self, what: str) -> Value:
        """Return the address of something on the stack. LLVM wants these ahead of any branch."""
        name = "%" + self._fresh()
        self._allocas.append(f"{name} = alloca {what}")
        return Value(self, name, "ptr", 1)

    def variable(self, initial: Any, eltype: str = "i64", width: int = 1) -> "Variable":
        return Variable(self, initial, eltype, width)

    @contextmanager
    def when(self, condition: Value, *, rare: bool = False) -> Iterator[None]:
        then, after = self._fresh(), self._fresh()
        if rare:
            condition = self.call("llvm.expect.i1", "i1", 1, condition, self.value(0, "i1"))
        self.do(f"br {condition}, label %{then}, label %{after}\n{then}:")
        yield
        self.do(f"br label %{after}\n{after}:")

    @contextmanager
    def repeat(self) -> Iterator[None]:
        """Loop until `proceed` fails."""
        top = self._fresh()
        self._exits.append(self._fresh())
        self.do(f"br label %{top}\n{top}:")
        yield
        self.do(f"br label %{top}\n{self._exits.pop()}:")

    def proceed(self, condition: Value) -> None:
        """Leave the innermost loop unless the condition holds."""
        onward = self._fresh()
        self.do(f"br {condition}, label %{onward}, label %{self._exits[-1]}\n{onward}:")

    @contextmanager
    def loop(self, start: Any, stop: Any, step: Any = 1) -> Iterator[Value]:
        counter = self.variable(start)
        with self.repeat():
            index = counter.value
            self.proceed(index < stop)
            yield index
            counter.value = index + step

    def bisect(self, count: Value, is_before: Callable[[Value], Value]) -> Value:
        """Return by binary search the first n in range(count) for which `is_before(n)` fails, or else `count`."""
        low, high = self.variable(0), self.variable(count)
        with self.repeat():
            self.proceed(low.value < high.value)
            middle = low.value + high.value >> 1
            before = is_before(middle)
            low.value, high.value = where(before, middle + 1, low.value), where(before, high.value, middle)
        return low.value

    @contextmanager
    def each(self, size: Buffer, step: int = 1) -> Iterator[tuple[Value, Value]]:
        """Visit every item once, `step` at a time, on some thread. Yields the first, and how many are left to it."""
        start, stop = self.portion(self.scalar(size))
        with self.loop(start, stop, step) as at:
            yield at, stop - at

    def portion(self, count: Value, thread_id: Value | None = None) -> tuple[Value, Value]:
        """Return a thread's part of range(count), by default this thread's."""
        thread_id = self.thread_id if thread_id is None else thread_id
        return count * thread_id // self.thread_count, count * (thread_id + 1) // self.thread_count

    def lane_numbers(self) -> Value:
        return Value(self, "<" + ", ".join(f"i32 {n}" for n in range(self.width)) + ">", "i32", self.width)

    def first(self, count: Value) -> Value:
        """Return the mask that holds for the first `count` vector."""
        return self.lane_numbers() < count.to("i32")

    def across(self, operation: str, vector: Value) -> Value:
        """Reduce the lanes horizontally, with "or", "add", "smin", "smax", "fmin" or "fmax"."""
        if vector.width == 1:
            return vector
        name = f"llvm.vector.reduce.{operation}.{mangle(vector.eltype, vector.width)}"
        return self.call(name, vector.eltype, 1, vector)

    def store_first(self, count: Value, stores: list[tuple[Memory, Any, Any]]) -> None:
        """Write the first `count` lanes of each (memory, index, value)."""
        if self.target.masked_stores:
            for memory, at, value in stores:
                memory.store(at, value, self.first(count))
            return
        with self.when(count >= self.width):
            for memory, at, value in stores:
                memory.store(at, value)
        with self.when(count < self.width):
            if self.target.slow_masked_stores and len(stores) > FEW_STORES:
                self._store_in_pieces(count, stores)
            else:
                for memory, at, value in stores:
                    memory.store(at, value, self.first(count))

    def _store_in_pieces(self, count: Value, stores: list[tuple[Memory, Any, Any]]) -> None:
        """Two stores of the greatest power of two that fits cover the lanes, and may overlap."""
        held = [self.scratch(memory.dtype, self.width) for memory, _, _ in stores]
        for copy, (_, _, value) in zip(held, stores, strict=True):
            copy.store(0, value)
        for piece in (self.width >> n for n in range(1, self.width.bit_length())):
            with self.when((count >= piece) & (count < 2 * piece)):
                for copy, (memory, at, _) in zip(held, stores, strict=True):
                    last = count - piece
                    for first in (0, last) if piece > 1 else (0,):
                        memory.store(at + first, copy.load(first, piece), width=piece)


def builder_of(value: Value) -> KernelBuilder:
    """Return the kernel that a value belongs to."""
    return cast(KernelBuilder, value.code)


class Variable:
    """A value that changes inside loops and branches. The optimiser keeps it in a register."""

    def __init__(self, code: KernelBuilder, initial: Any, eltype: str, width: int) -> None:
        self._code, self._eltype, self._width = code, eltype, width
        self._address = code.alloca(spell(eltype, width))
        self.value = initial

    @property
    def value(self) -> Any:
        return self._code.emit(f"load {spell(self._eltype, self._width)}, {self._address}", self._eltype, self._width)

    @value.setter
    def value(self, value: Any) -> None:
        self._code.do(f"store {self._code.value(value, self._eltype, self._width)}, {self._address}")
