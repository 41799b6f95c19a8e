"""Tracing a function that assigns to parameters, as a Host does."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.buffer import Buffer
from muphys.kernels.ir.builder import KernelBuilder


class _Held(NamedTuple):
    buffer: Buffer
    loaded: list[Any]
    values: Array  # which the function reads and changes


class Assignments:
    """While the function is traced, each parameter that changes is an array of traced values."""

    def __init__(self, code: KernelBuilder) -> None:
        self._code = code
        self._held: dict[int, _Held] = {}

    def values(self, buffer: Buffer) -> Array:
        if id(buffer) not in self._held:
            loaded = [self._code.scalar(buffer, n) for n in range(buffer.read().size)]
            self._held[id(buffer)] = _Held(buffer, loaded, np.array(loaded, object).reshape(buffer.shape))
        return self._held[id(buffer)].values

    def changes(self) -> list[tuple[Buffer, int, Any]]:
        """Return each number that was assigned, after its buffer and its place there."""
        return [
            (buffer, n, new)
            for buffer, loaded, values in self._held.values()
            for n, (old, new) in enumerate(zip(loaded, values.flat, strict=True))
            if new is not old
        ]


current = ContextVar[Assignments | None]("assignments", default=None)


@contextmanager
def assigning(code: KernelBuilder) -> Iterator[Assignments]:
    token = current.set(assignments := Assignments(code))
    try:
        yield assignments
    finally:
        current.reset(token)
