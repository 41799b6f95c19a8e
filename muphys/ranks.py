"""The communicator: the ranks of a run, and their collective and point-to-point operations.

This class is one process alone, which needs no MPI. `muphys.parallel.mpi` has the same operations for
several. Unless an operation names its peers, every rank must call it, in the same order.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from muphys.arrays import Array
from muphys.timeline import Timeline

T = TypeVar("T")
NOTHING = np.zeros(0, np.int64)


class Ranks:
    rank, size = 0, 1
    waited = 0.0  # seconds spent waiting for other ranks
    timeline: Timeline | None = None

    @property
    def is_root(self) -> bool:
        """Whether this is the rank that prints to the user, and writes the files that exist only once."""
        return self.rank == 0

    @property
    def is_cuda_aware(self) -> bool:
        """Whether `start` takes arrays that lie in the memory of a GPU."""
        return False

    def portion(self, count: int) -> slice:
        """Return this rank's part of range(count)."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def allgather(self, value: T) -> list[T]:
        """Return each rank's value, in the order of the ranks."""
        return [value]

    def bcast(self, make: Callable[[], T]) -> T:
        """Call `make` on the root rank alone, and give every rank the result."""
        return make()

    def scatter(self, make: Callable[[], Sequence[T]]) -> T:
        """Call `make` on the root rank alone, and give each rank its own element of the result."""
        return self.sparse_alltoall(dict(enumerate(make())) if self.is_root else {})[0]

    def gather_in_turn(self, value: T | None) -> Iterator[T]:
        """On the root rank, yield the values of the ranks that have one. Each is sent only when its turn has come."""
        for sender in np.flatnonzero(self.allgather(value is not None)):
            own = {0: value} if sender == self.rank and value is not None else {}
            yield from self.sparse_alltoall(own).values()

    def count_before(self, count: int) -> tuple[int, int]:
        """Return the sum of the counts of the ranks before this one, which is an exclusive scan; and that of all."""
        counts = self.allreduce(np.where(np.arange(self.size) == self.rank, count, 0))
        return int(counts[: self.rank].sum()), int(counts.sum())

    def sparse_alltoall(self, messages: Mapping[int, T]) -> dict[int, T]:
        """Send each message to the rank that it is listed under. Return those that arrive, by sender."""
        return dict(messages)

    def combine(self, sums: Array, maxima: Array) -> tuple[Array, Array]:
        """One all-reduce for two vectors of int64: the sum of the first, and the maximum of the second."""
        return sums, maxima

    def allreduce(self, counts: Any) -> Array:
        """Add whole numbers over the ranks."""
        counts = np.asarray(counts, np.int64)
        return self.combine(counts.ravel(), NOTHING)[0].reshape(counts.shape)

    def tell(self, counts: Mapping[int, int], among: Collection[int] | None) -> dict[int, int]:
        """Exchange a count, by default 0, with these peers, or with all if None. Return the non-zero ones received."""
        return {}

    def start(self, sends: Mapping[int, Array], receives: Mapping[int, Array]) -> Callable[[], None]:
        """Post non-blocking sends and receives, by rank. Return a function that waits for the receives.

        A message may be shorter than the array that receives it.
        """
        return lambda: None

    def flush(self, sends: Mapping[int, Array] | None = None) -> None:
        """Wait until the arrays that were sent may be changed: all, or those that `start` was given in this mapping."""

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Keep a timeline meanwhile."""
        self.allreduce(0)
        self.timeline = Timeline()
        try:
            yield
        finally:
            self.timeline = None

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the block raises an error on any rank, raise it on every rank."""
        yield


ALONE = Ranks()
