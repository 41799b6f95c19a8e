"""What has been asked of the GPU since `counts.clear()`."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Traffic(NamedTuple):
    """One launch's accesses through one argument, as the kernel's text has them before it is optimised."""

    loads: int
    stores: int
    atomics: int
    most_loads: int  # of any one element, up to 255
    most_stores: int


class Launch(NamedTuple):
    text: str
    threads: int  # with the surplus of the last block
    traffic: dict[int, Traffic]  # by the position of each array among the arguments


@dataclass
class Counts:
    uploads: list[int] = field(default_factory=list)  # bytes of each transfer, implicit ones included
    downloads: list[int] = field(default_factory=list)
    exports: list[int] = field(default_factory=list)  # device buffers that were handed to MPI
    allocations: list[int] = field(default_factory=list)  # those that the pool could not serve
    pinned_allocations: list[int] = field(default_factory=list)
    launches: list[Launch] = field(default_factory=list)
    captures: int = 0  # of graphs
    graphs: int = 0  # that were launched; their kernels are among `launches`
    waits: int = 0  # of the host for the GPU, implicit ones included
    unpinned: int = 0  # copies that were meant to be asynchronous, but whose host memory was not page-locked

    def clear(self):
        self.__init__()


counts = Counts()
