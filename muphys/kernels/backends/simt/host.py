"""A CPU that takes one item at a time, as a GPU's thread does. So each pair and each node can be looked at alone."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from muphys.domain.storage.buffer import integers
from muphys.domain.storage.fields import ItemSet
from muphys.kernels.backends.cpu.device import Cpu
from muphys.kernels.backends.device import Launch
from muphys.kernels.backends.program import Listed
from muphys.kernels.backends.simt.builder import SimtBuilder
from muphys.kernels.backends.simt.lattice import Nodes
from muphys.kernels.backends.simt.neighbours import Threads
from muphys.kernels.ir.builder import KernelBuilder, Writer
from muphys.kernels.ir.target import Target
from muphys.kernels.ir.value import Value


class HostSimtBuilder(SimtBuilder):
    def __init__(self, target: Target, precision: np.dtype[Any], threads: int) -> None:
        super().__init__(target, precision, threads)
        self.row = Value(self, "%row", "i64", 1)
        self.count = integers(0)
        self.memory(self.count)  # the first argument of both functions

    def text(self) -> str:
        loop = KernelBuilder(self.target, np.dtype(np.float32))
        with loop.each(self.count) as (item, _):
            loop.do(f"call void @item(ptr %arguments, {item}, {loop.thread_id})")
        return self._function("define internal void @item(ptr %arguments, i64 %thread_id, i64 %row) {", loop.text())


class HostSimt(Cpu):
    traversal, neighbour_search = Nodes, Threads

    def _code(self) -> KernelBuilder:
        return HostSimtBuilder(self.target, self.precision, self.threads)

    def kernel(self, code: KernelBuilder) -> Launch:
        own = cast(HostSimtBuilder, code)
        run = super().kernel(code)

        def launch() -> None:
            own.count.array[0] = own.prepared()
            run()

        return launch

    def program(self, tasks: Sequence[Listed], turn: Writer) -> None:
        """Python prepares each of its launches."""

    def adopt(self, sets: Sequence[ItemSet], more: int = 0) -> None:
        """The sets stay with array code, as on a GPU."""
