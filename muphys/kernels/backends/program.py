"""A step as data: a list of tasks that a device goes through by itself, until one of them needs the host."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from muphys.domain.storage.buffer import Buffer
from muphys.kernels.ir.builder import KernelBuilder, Writer
from muphys.kernels.ir.entry import ScalarKernel

NEVER = np.iinfo(np.int64).max

Call = KernelBuilder | ScalarKernel | Writer  # a kernel on all its items, or one for a single thread


class Passes(NamedTuple):
    """A task that repeats those just ahead of it. It is their test, and sends the program back for each pass."""

    first: int  # of the tasks that it repeats
    counter: Buffer  # starts with the number of the pass that is under way, or else 0

    @property
    def is_under_way(self) -> bool:
        return bool(self.counter.read()[0])


class Listed(NamedTuple):
    """What a program knows of a task."""

    every: int  # it is due in the steps whose number this divides
    calls: Sequence[Call]
    repeats: Passes | None = None
    within: Passes | None = None  # it is due only while one of these is under way


class Stop(NamedTuple):
    """Where a program returned."""

    task: int  # the next one, in the step that is under way
    alarmed: int | None = None  # the task that raised the alarm, if one did


class Program:
    """`turn` writes the kernel that goes from one step to the next. It raises the alarm if that is not wanted."""

    def __init__(self, tasks: Sequence[Listed], turn: Writer) -> None:
        self.tasks, self.turn = tasks, turn
        self.host_from = np.zeros(len(tasks), np.int64)  # the first step in which each task needs the host

    def run(self, first: int, last: int, step: int, steps: int) -> Stop:
        """Go on from the task `first` of a step. Finish so many steps, and then stop before the task `last`."""
        raise NotImplementedError

    def seconds(self) -> list[float]:
        """Return what each task has taken in this program."""
        raise NotImplementedError
