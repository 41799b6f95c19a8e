"""What the stages and the scheduler ask of a back end. `cpu/device.py` and `cuda/device.py` implement it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import numpy as np

from muphys.arrays import Array
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.storage.buffer import integers
from muphys.domain.storage.fields import ItemSet
from muphys.domain.storage.memory_space import HOST, MemorySpace
from muphys.kernels.backends.lattice_traversal import Rules
from muphys.kernels.backends.neighbour_search import NeighbourSearch
from muphys.kernels.backends.program import Listed, Program
from muphys.kernels.ir.builder import KernelBuilder, Writer
from muphys.kernels.ir.clock import empty_clock
from muphys.kernels.ir.entry import ScalarKernel
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import Value
from muphys.kernels.tracing.items import Part, Trace

T = TypeVar("T")
Launch = Callable[[], None]

# A run that is cut at the frontier takes a Zen 5 core 70 ns longer, and its message takes a link of 2 GB/s 10 ns. So
# the cut pays only on a rank that is worth about this many cores.
FAST_RANK = 8


class LatticeTraversal:
    """The order in which a back end's kernels visit the nodes."""

    def __init__(self, device: "Device", lattice: Lattice) -> None:
        self.device, self.lattice = device, lattice

    def run(self, code: KernelBuilder, number: Value) -> Memory:
        """Return a run's slot, its length, and the slots ahead of it."""
        return code.memory(self.lattice.runs).after(number * self.lattice.runs.shape[1])

    def slots(self, code: KernelBuilder, step: int) -> AbstractContextManager[tuple[Value, Value]]:
        """Write the loop over the fluid nodes. It yields a slot and a count, as `KernelBuilder.each` does."""
        raise NotImplementedError

    def stream(self, trace: Trace, rules: Rules) -> Callable[[Part], bool]:
        """Write a sweep. Return `select(part)`, which chooses the nodes of the next launch and tells if any exist."""
        raise NotImplementedError

    def evaluate(self, trace: Trace, rules: Rules) -> Callable[[Array, Callable[[], None]], Array]:
        """Write a kernel that applies `enter`, and stores what `collide` returns. It advances nothing.

        Return `rows(nodes, launch)`, which gives a row for each value. The node numbers must be in rising order.
        """
        raise NotImplementedError


class Device:
    name: str
    traversal: type[LatticeTraversal]  # how its kernels visit a lattice's nodes
    neighbour_search: type[NeighbourSearch]  # how they find the neighbours of particles

    def __init__(self, threads: int, precision: np.dtype[Any]) -> None:
        self.threads, self.precision = threads, precision
        self.space: MemorySpace = HOST
        self.clock = empty_clock()  # that its kernels read
        self.alarm = integers(0)  # that a kernel raises when an assertion newly fails
        self.compiled = 0  # kernels that were not in the cache
        self.compile_seconds = 0.0

    @property
    def workers(self) -> str:
        return f"{self.threads} thread(s)"

    @property
    def cuts_runs(self) -> bool:
        """Whether, on several ranks, a sweep's frontier is cut out of its runs, so that more hides the messages."""
        return self.threads >= FAST_RANK

    def code(self) -> KernelBuilder:
        """Return an empty kernel."""
        code = self._code()
        code.clock = self.clock
        code.alarm = self.alarm
        return code

    def _code(self) -> KernelBuilder:
        raise NotImplementedError

    def scalar_kernel(self, write: Writer) -> ScalarKernel:
        return ScalarKernel(write, self.alarm)

    def can_run(self, kernel: ScalarKernel) -> bool:
        """Tell whether it can be part of a program. If not, the host runs it."""
        return True

    def adapted(self, stage: T) -> T:
        """Return a stage, or a model's output, as this device will run it."""
        return stage

    def kernel(self, code: KernelBuilder) -> Launch:
        """Return a function that runs the kernel once, on its buffers as they then are."""
        raise NotImplementedError

    def program(self, tasks: Sequence[Listed], turn: Writer) -> Program | None:
        """Return the tasks of a step in a form that runs with no host, if this device has one."""
        return None

    def adopt(self, sets: Sequence[ItemSet], more: int = 0) -> None:
        """Take charge of sets that are ready for their first step. Stages and a frame need `more` bytes beside them."""

    def overlap(self, start: Callable[[], Launch], internal: Launch, then: Launch = lambda: None) -> None:
        """Overlap communication with computation: post messages, launch `internal`, wait for them, and call `then`."""
        finish = start()
        internal()
        finish()
        then()

    def close(self) -> None:
        pass
