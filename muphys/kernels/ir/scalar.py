"""A kernel for one thread, which works on a few numbers in float64."""

from typing import Any

import numpy as np

from muphys.domain.storage.buffer import Buffer
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.target import Target
from muphys.kernels.ir.value import Value


class ScalarBuilder(KernelBuilder):
    """It reads the floats that are written into it from a table. So cases that differ in those share its code."""

    def __init__(self, target: Target) -> None:
        super().__init__(target, np.dtype(np.float64))
        self.width = 1
        self._floats: list[float] = []
        self._table = Buffer(np.zeros(0))

    def value(self, value: Any, eltype: str = "i64", width: int | None = None) -> Value:
        written = super().value(value, eltype, width)
        if isinstance(value, Value) or eltype != "double":
            return written
        self._floats.append(float(value))
        return self.memory(self._table)[Value(self, str(len(self._floats) - 1), "i64", 1)]  # which is no literal

    def _function(self, head: str, *rest: str) -> str:
        self._table.point_at(np.array(self._floats))
        return super()._function(head, *rest)
