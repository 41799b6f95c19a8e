"""Tracing a function that assigns to parameters, as a Host does."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.buffer import Buffer
from muphys.kernels.ir.builder import KernelBuilder, Lines
from muphys.kernels.ir.value import Value


class _Unread(Value):
    """A float64 in memory. Its load is written only if it is used, so a large array costs no code."""

    __slots__ = ("_load", "_text")

    def __init__(self, code: KernelBuilder, load: Callable[[], Value]) -> None:
        self.code = code
        self.eltype = self.type = "double"
        self.width = 1
        self.factors = ()
        self._load = load
        self._text = ""

    @property
    def text(self) -> str:  # type: ignore[override]
        self._text = self._text or self._load().text
        return self._text


class Held:
    """Some numbers of a buffer, as an array of traced values that the function reads and changes."""

    def __init__(self, code: KernelBuilder, buffer: Buffer, places: Array, first: Any = 0) -> None:
        """Each number is at `first` plus its place."""
        self._code, self._first = code, first
        self.buffer, self.places = buffer, places
        self.values = np.empty(places.shape, object)

    def _read(self, bookmark: Lines, place: int) -> Value:
        memory = self._code.memory(self.buffer)
        with self._code.once(bookmark):
            return memory[self._first + place]

    def load(self, bookmark: Lines) -> None:
        """Take the numbers that are in memory at that place of the kernel."""
        self._loaded = [_Unread(self._code, partial(self._read, bookmark, n)) for n in self.places.ravel().tolist()]
        self.values[...] = np.fromiter(self._loaded, object).reshape(self.places.shape)

    def changes(self) -> list[tuple[int, Any]]:
        """Return each number that has been assigned since, after its place."""
        each = zip(self.places.ravel().tolist(), self._loaded, self.values.flat, strict=True)
        return [(place, new) for place, old, new in each if new is not old]

    def store(self) -> None:
        for place, value in self.changes():
            self._code.memory(self.buffer)[self._first + place] = value


class Assignments:
    """While the function is traced, each parameter that changes is an array of traced values."""

    def __init__(self, code: KernelBuilder) -> None:
        self.code = code
        self._held: dict[int, Held] = {}
        self._loaded_at = code.bookmark()

    def values(self, buffer: Buffer) -> Array:
        if id(buffer) not in self._held:
            self._held[id(buffer)] = Held(self.code, buffer, np.arange(buffer.read().size).reshape(buffer.shape))
            self._held[id(buffer)].load(self._loaded_at)
        return self._held[id(buffer)].values

    def has_changed(self, buffer: Buffer) -> bool:
        return id(buffer) in self._held and bool(self._held[id(buffer)].changes())

    def find(self, array: Array) -> tuple[Buffer, Array] | None:
        """If an array is a parameter or a view of one, return its buffer, and the place there of each number."""
        for held in self._held.values():
            if np.may_share_memory(array, held.values):
                skipped = array.ctypes.data - held.values.ctypes.data
                return held.buffer, np.ndarray(array.shape, held.places.dtype, held.places, skipped, array.strides)
        return None

    def store(self) -> None:
        for held in self._held.values():
            held.store()

    def load(self) -> None:
        self._loaded_at = self.code.bookmark()
        for held in self._held.values():
            held.load(self._loaded_at)

    @contextmanager
    def in_memory(self) -> Iterator[None]:
        """For code that works on the buffers themselves. It sees what was assigned, and its own changes are seen."""
        self.store()
        yield
        self.load()


current = ContextVar[Assignments | None]("assignments", default=None)


@contextmanager
def assigning(code: KernelBuilder) -> Iterator[Assignments]:
    """What is assigned within it is stored at its end."""
    token = current.set(assignments := Assignments(code))
    try:
        yield assignments
        assignments.store()
    finally:
        current.reset(token)
