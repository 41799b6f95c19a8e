"""The CPU back end: compiles kernels for this processor, and runs them on a thread pool."""

import os
import time
from collections.abc import Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from muphys.domain.particles.particles import Particles
from muphys.domain.storage.fields import ItemSet
from muphys.kernels.backends.cpu.cell_list import ThreadedBuilder
from muphys.kernels.backends.cpu.lattice import Blocks
from muphys.kernels.backends.cpu.neighbours import Clusters
from muphys.kernels.backends.cpu.permute import ThreadedMemory
from muphys.kernels.backends.cpu.program import NativeLoop
from muphys.kernels.backends.cpu.thread_pool import ThreadPool
from muphys.kernels.backends.device import Device, LatticeTraversal, Launch
from muphys.kernels.backends.neighbour_search import NeighbourSearch
from muphys.kernels.backends.program import Listed, Program
from muphys.kernels.ir import jit
from muphys.kernels.ir.builder import KernelBuilder, Writer
from muphys.kernels.ir.entry import Entry, Native
from muphys.kernels.ir.target import Target, host


class Cpu(Device):
    name = "cpu"
    traversal: type[LatticeTraversal] = Blocks
    neighbour_search: type[NeighbourSearch] = Clusters

    def __init__(self, threads: int, precision: np.dtype[Any], target: Target | None = None) -> None:
        super().__init__(threads, precision)
        self.target = target or host()
        self._pool: ThreadPool | None = None
        self._entries = WeakKeyDictionary[KernelBuilder, Entry]()

    def _code(self) -> KernelBuilder:
        return KernelBuilder(self.target, self.precision, self.threads)

    def _load(self, code: KernelBuilder) -> Entry:
        if code not in self._entries:
            start = time.perf_counter()
            address, compiled = jit.load(code.text(), self.target)
            if self.threads > 1 and self._pool is None:
                self._pool = ThreadPool(self.threads)
            self.compiled += compiled
            self.compile_seconds += time.perf_counter() - start
            self._entries[code] = Entry(address, code.buffers)
        return self._entries[code]

    def kernel(self, code: KernelBuilder) -> Launch:
        entry = self._load(code)
        launch = (
            partial(self._pool.run, entry) if self._pool else partial(Native(entry.function), entry.arguments, 0, 1)
        )
        launch.__dict__["keeps_alive"] = entry
        return launch

    def program(self, tasks: Sequence[Listed], turn: Writer) -> Program | None:
        """The loop times its tasks with `clock_gettime`, which Windows lacks."""
        if os.name != "posix" or self.target.triple != host().triple:
            return None
        return NativeLoop(tasks, turn, self.code(), self._load, self._pool)

    def adopt(self, sets: Sequence[ItemSet], more: int = 0) -> None:
        space, builder = ThreadedMemory(self), ThreadedBuilder(self)
        for items in sets:
            items.move_to(space)
            if isinstance(items, Particles):
                items.builder = builder

    def close(self) -> None:
        if self._pool:
            self._pool.close()
