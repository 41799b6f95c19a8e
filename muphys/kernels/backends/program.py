"""A step as data: a list of tasks that a device goes through by itself, until one of them needs the host."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from muphys.domain.storage.buffer import Buffer
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.entry import ScalarKernel

NEVER = np.iinfo(np.int64).max


class Listed(NamedTuple):
    """What a program knows of a task."""

    every: int  # it is due in the steps whose number this divides
    kernels: Sequence[KernelBuilder]  # launched in this order, on all their items
    launch: Callable[[], None]  # the same, from Python
    parity: Buffer | None  # that is flipped after them
    scalar: ScalarKernel | None = None  # that runs in their place


class Stop(NamedTuple):
    """Where a program returned."""

    steps: int  # that it has finished
    task: int  # the next one, in the step that is under way
    time: float  # at the start of that step
    is_alarmed: bool  # whether an assertion failed in the task before


class Program:
    """`clocks` are those that the kernels read. Each starts with the time."""

    def __init__(self, tasks: Sequence[Listed], clocks: Sequence[Buffer]) -> None:
        self.tasks, self.clocks = tasks, clocks
        self.host_from = np.zeros(len(tasks), np.int64)  # the first step in which each task needs the host

    def can_run(self, task: Listed) -> bool:
        return True

    def run(self, first: int, last: int, step: int, steps: int, time: float, time_step: float) -> Stop:
        """Go on from the task `first` of a step. Finish so many steps, and then stop before the task `last`."""
        raise NotImplementedError

    def seconds(self) -> list[float]:
        """Return what each task has taken in this program."""
        raise NotImplementedError
