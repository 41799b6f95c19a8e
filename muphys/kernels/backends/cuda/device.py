"""The CUDA back end. Until it is given a GPU it can only write kernels, which is all that a plan needs."""

import time
from collections.abc import Callable, Sequence
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np

from muphys.case.units import show
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.buffer import integers
from muphys.domain.storage.fields import ItemSet
from muphys.errors import InputError
from muphys.kernels.backends.cuda import ptx, runtime
from muphys.kernels.backends.cuda.builder import CudaBuilder
from muphys.kernels.backends.cuda.memory import GpuMemory
from muphys.kernels.backends.cuda.program import Graphs, Kernel
from muphys.kernels.backends.cuda.runtime import Gpu
from muphys.kernels.backends.cuda.varying import VaryingNumbers
from muphys.kernels.backends.device import Device, Launch
from muphys.kernels.backends.program import NEVER, Listed, Program
from muphys.kernels.backends.simt.lattice import Nodes
from muphys.kernels.backends.simt.neighbours import Threads
from muphys.kernels.ir.builder import KernelBuilder, Writer
from muphys.kernels.ir.entry import ScalarKernel

SORT_BYTES = 160  # of the pool for each particle, for a sort's arrays
SPARE_BYTES = 1 << 20  # of the pool, beside those


class CudaPlanner(Device):
    name = "cuda"
    traversal = Nodes
    neighbour_search = Threads

    def __init__(self, precision: np.dtype[Any], *, is_alone: bool = True) -> None:
        """With other ranks, the host launches every kernel, and gives it all its scalars by value."""
        super().__init__(1, precision)
        self.alarm = integers(NEVER)
        self._serial = integers(0)
        self._varying = VaryingNumbers(precision) if is_alone else None

    @property
    def workers(self) -> str:
        return "1 CUDA GPU"

    @property
    def cuts_runs(self) -> bool:
        return True

    def _code(self) -> KernelBuilder:
        code = CudaBuilder(self.precision, self._varying)
        code.alarm, code.serial = self.alarm, self._serial
        code.stop_at_alarm()
        return code

    def scalar_kernel(self, write: Writer) -> ScalarKernel:
        """What the host runs itself must not raise the GPU's alarm."""
        return ScalarKernel(write, integers(0))

    def can_run(self, kernel: ScalarKernel) -> bool:
        return not kernel.code.needs_cpu


class Cuda(CudaPlanner):
    def __init__(self, precision: np.dtype[Any], local_rank: int = 0, *, is_alone: bool = True) -> None:
        super().__init__(precision, is_alone=is_alone)
        self._gpu = Gpu(local_rank)
        self.space = self._space = GpuMemory(self._gpu)
        self._side = self._gpu.stream()
        self._urgent = self._gpu.stream(urgent=True)
        self._on_side_stream = False
        self._kernels = WeakKeyDictionary[KernelBuilder, runtime.Launch]()

    def _load(self, code: KernelBuilder) -> Kernel:
        own = cast(CudaBuilder, code)
        if code not in self._kernels:
            start = time.perf_counter()
            self.compiled += not ptx.is_cached(text := own.text(), self._gpu.capability)
            self._kernels[code] = self._gpu.load(text)
            self.compile_seconds += time.perf_counter() - start
        return Kernel(own, self._kernels[code])

    def kernel(self, code: KernelBuilder) -> Launch:
        own, function = self._load(code)

        def launch() -> None:
            threads = own.launch_size = own.prepared()
            if not threads:
                return
            if self._varying:
                self._varying.upload()
            arguments = own.arguments(self._space.on_device)
            if self._on_side_stream:
                self._gpu.follow(self._side)
                with self._side:
                    function(threads, arguments)
            else:
                function(threads, arguments)

        return launch

    def program(self, tasks: Sequence[Listed], turn: Writer) -> Program | None:
        if not self._varying:
            return None
        return Graphs(tasks, turn, self._gpu, self._space, self._varying, self._load, self.alarm, self._serial)

    def adopt(self, sets: Sequence[ItemSet], more: int = 0) -> None:
        particle_sets = [items for items in sets if isinstance(items, Particles)]
        spare = SPARE_BYTES + SORT_BYTES * max((particles.held for particles in particle_sets), default=0)
        if (need := spare + more + sum(items.memory_bytes() for items in sets)) > (free := self._gpu.free_memory()):
            raise InputError(
                f"The run needs about {show(need, 'B')} on the {self._gpu.name}, which has {show(free, 'B')} free. "
                "Use a coarser spacing, or more ranks and GPUs."
            )
        for items in sets:
            items.move_to(self._space)
        self._space.xp.empty(spare, np.uint8)  # the pool keeps it, and cuts the arrays of every step from it

    def overlap(self, start: Callable[[], Launch], internal: Launch, then: Launch = lambda: None) -> None:
        """The internal kernel is queued first, on the side stream, since posting the messages makes the host wait.

        They are packed on an urgent stream, or they would wait behind that kernel.
        """
        self._on_side_stream = True
        try:
            internal()
        finally:
            self._on_side_stream = False
        self._gpu.follow(self._urgent)
        with self._urgent:
            start()()
            then()
        for stream in self._urgent, self._side:
            self._gpu.await_stream(stream)

    def close(self) -> None:
        self._gpu.synchronize()
