"""The ranks of a run under MPI. This is the one file that imports mpi4py.

No call here blocks on a rank that has failed. Every operation is started and then waited for, together
with a standing receive for a failure notice. A rank that fails tells the root rank, which tells the rest.
"""

import ctypes
import os
import pickle
import time
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from itertools import cycle
from typing import Any, cast

import mpi4py
import numpy as np

from muphys.arrays import Array
from muphys.errors import MORE_MEMORY, InputError, RunError, is_out_of_memory
from muphys.ranks import Ranks, T
from muphys.timeline import MESSAGES

mpi4py.rc.thread_level = "serialized"  # its default asks for more, at which Open MPI may give up its fastest transport
from mpi4py import MPI  # noqa: E402

LONGEST = 1 << 30  # bytes in one message, since MPI before version 4 counts in 32 bits
DATA, COUNT, FAILURE, *UNEXPECTED = range(5)  # tags
WAIT = "wait for neighbours"
MPICH_CUDA = 0  # MPIX_GPU_SUPPORT_CUDA


class _AnotherFailed(BaseException):
    """No handler of ordinary errors may swallow it."""


def _merge(theirs: Any, ours: Any, kind: Any) -> None:
    """The first word says where the sums end and the maxima start."""
    a, b = np.frombuffer(theirs, np.int64), np.frombuffer(ours, np.int64)
    b[1 : b[0]] += a[1 : b[0]]
    np.maximum(a[b[0] :], b[b[0] :], out=b[b[0] :])


def _bytes(value: Any) -> Array:
    return np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)


def _portable(error: BaseException, rank: int) -> BaseException:
    """Return what the other ranks raise in its place. A defect keeps its traceback."""
    for kind in InputError, RunError, KeyboardInterrupt:
        if isinstance(error, kind):
            return kind(*error.args)
    if is_out_of_memory(error):
        return RunError(f"The memory ran out on rank {rank}. {MORE_MEMORY}.")
    return RunError(f"rank {rank} failed:\n{''.join(traceback.format_exception(error)).rstrip()}")


@cache
def _is_cuda_aware() -> bool:
    """MPICH is asked in its own way, since before version 4.0 it aborts at Open MPI's question."""
    library = ctypes.CDLL(MPI.__file__)
    if query := getattr(library, "MPIX_GPU_query_support", None):
        answer = ctypes.c_int(0)
        return query(MPICH_CUDA, ctypes.byref(answer)) == 0 and bool(answer.value)
    query = getattr(library, "MPIX_Query_cuda_support", None)
    return bool(query and query())


def _pieces(data: Array) -> list[Array]:
    """Cut up an array that is too long for one message. Messages between two ranks arrive in order."""
    if data.nbytes <= LONGEST:
        return [data]
    length = LONGEST // data.itemsize
    return [data.reshape(-1)[first : first + length] for first in range(0, data.size, length)]


class Mpi(Ranks):
    def __init__(self) -> None:
        self._spare = MPI.COMM_WORLD.Dup()  # nothing is ever left pending on it
        self.rank, self.size = self._spare.rank, self._spare.size
        self._merging = MPI.Op.Create(_merge, commute=True)
        self._datatypes: dict[int, Any] = {}  # a vector is one element, so that MPI cannot hand `_merge` a part of it
        self._abandoned: list[Any] = []  # requests that a failure cut short, whose memory MPI may still touch
        self._shared: BaseException | None = None  # the last error that every rank raised
        self._open()

    def _open(self) -> None:
        self._comm = self._spare.Dup()
        # Each has its requests, and its arrays, since a request does not keep an array of a GPU alive.
        self._sending: list[tuple[list[Any], Mapping[int, Array]]] = []
        self._tags = cycle(UNEXPECTED)  # a rank may be one round ahead of another
        self._failure_notice = self._comm.Irecv(np.zeros(1, np.uint8), MPI.ANY_SOURCE, FAILURE)

    @property
    def is_cuda_aware(self) -> bool:
        told = os.environ.get("MUPHYS_CUDA_AWARE")
        return told != "0" if told else _is_cuda_aware()

    def close(self) -> None:
        if self._failure_notice:
            self._failure_notice.Cancel()
            self._failure_notice.Wait()

    def _wait(self, requests: list[Any], what: str = "wait for a collective", unless: Any = None) -> bool:
        """Return True when they have all ended, or False if the request `unless` ends first."""
        start = time.perf_counter()
        waiting = [self._failure_notice, unless or MPI.REQUEST_NULL, *requests]
        is_whole = True
        while is_whole and not MPI.Request.Testall(requests):
            if (ended := MPI.Request.Waitany(waiting)) == 0:
                self._abandoned += waiting[1:]
                raise _AnotherFailed
            is_whole = ended != 1
        self.waited += time.perf_counter() - start
        if self.timeline:
            self.timeline.add(what, start)
        return is_whole

    def allgather(self, value: T) -> list[T]:
        own = _bytes(value)
        sizes = np.zeros(self.size, np.int64)
        self._wait([self._comm.Iallgather(np.array([len(own)], np.int64), sizes)])
        whole = np.empty(sizes.sum(), np.uint8)
        parts = np.split(whole, np.cumsum(sizes)[:-1])
        if whole.nbytes <= LONGEST:
            self._wait([self._comm.Iallgatherv(own, (whole, sizes.tolist()))])
        else:
            parts[self.rank][:] = own
            self._wait([self._comm.Ibcast(piece, rank) for rank, part in enumerate(parts) for piece in _pieces(part)])
        return [pickle.loads(part.data) for part in parts]

    def bcast(self, make: Callable[[], T]) -> T:
        data = _bytes(make() if self.is_root else None).copy()
        self._wait([self._comm.Ibcast(size := np.array([len(data)], np.int64))])
        data = data if self.is_root else np.empty(size[0], np.uint8)
        self._wait([self._comm.Ibcast(piece) for piece in _pieces(data)])
        return cast(T, pickle.loads(data.data))

    def sparse_alltoall(self, messages: Mapping[int, T]) -> dict[int, T]:
        sends = {rank: _bytes(message) for rank, message in messages.items() if rank != self.rank}
        sizes = self.tell({rank: len(data) for rank, data in sends.items()}, None)
        receives = {rank: np.empty(size, np.uint8) for rank, size in sizes.items()}
        self.start(sends, receives)()
        self.flush()
        arrived = {rank: pickle.loads(data.data) for rank, data in receives.items()}
        return dict(sorted((arrived | {rank: messages[rank] for rank in messages.keys() & {self.rank}}).items()))

    def combine(self, sums: Array, maxima: Array) -> tuple[Array, Array]:
        own = np.concatenate([[1 + len(sums)], sums, maxima])
        if len(own) not in self._datatypes:
            self._datatypes[len(own)] = MPI.INT64_T.Create_contiguous(len(own)).Commit()
        merged = np.empty_like(own)
        kind = self._datatypes[len(own)]
        self._wait([self._comm.Iallreduce((own, 1, kind), (merged, 1, kind), self._merging)])
        return merged[1 : 1 + len(sums)], merged[1 + len(sums) :]

    def _tell_any(self, counts: Mapping[int, int]) -> dict[int, int]:
        """Only non-zero counts are sent. A rank enters a barrier once its sends are matched, and goes on receiving.

        This is the non-blocking consensus of Hoefler, Siebert and Lumsdaine (2010), which needs no all-to-all.
        """
        comm = self._comm
        tag = next(self._tags)
        words = list[Array]()

        def listen() -> Any:
            words.append(np.zeros(2, np.int64))
            return comm.Irecv(words[-1], MPI.ANY_SOURCE, tag)

        listening = listen()
        sends = [comm.Issend(np.array([self.rank, count], np.int64), r, tag) for r, count in counts.items() if count]
        while not self._wait(sends, unless=listening):
            listening = listen()
        barrier = [comm.Ibarrier()]
        while not self._wait(barrier, unless=listening):
            listening = listen()
        listening.Cancel()  # this fails if a message has already matched, which is then received
        listening.Wait()
        return dict(sorted((int(rank), int(count)) for rank, count in words if count))

    def tell(self, counts: Mapping[int, int], among: Collection[int] | None) -> dict[int, int]:
        if among is None:
            return self._tell_any(counts)
        peers = sorted(among)
        said = np.array([counts.get(rank, 0) for rank in peers], np.int64)
        heard = np.zeros_like(said)
        calls = (self._comm.Irecv, heard), (self._comm.Isend, said)
        self._wait([call(x[n : n + 1], rank, COUNT) for call, x in calls for n, rank in enumerate(peers)], WAIT)
        return {rank: count for rank, count in zip(peers, heard.tolist(), strict=True) if count}

    def start(self, sends: Mapping[int, Array], receives: Mapping[int, Array]) -> Callable[[], None]:
        start = time.perf_counter()
        arriving = [self._comm.Irecv(piece, rank, DATA) for rank, data in receives.items() for piece in _pieces(data)]
        going = [self._comm.Isend(piece, rank, DATA) for rank, data in sends.items() for piece in _pieces(data)]
        self._sending = [*(each for each in self._sending if not MPI.Request.Testall(each[0])), (going, sends)]
        self._abandoned.append(arriving)

        def wait() -> None:
            self._wait(arriving, WAIT)
            if self.timeline:
                for rank, data in receives.items():
                    self.timeline.add(f"{data.nbytes:,} bytes from rank {rank}", start, MESSAGES)
            self._abandoned = [kept for kept in self._abandoned if kept is not arriving]

        return wait

    def flush(self, sends: Mapping[int, Array] | None = None) -> None:
        for requests, sent in self._sending:
            if sends is None or sent is sends:
                self._wait(requests, WAIT)

    def _regroup(self, error: BaseException | None) -> BaseException:
        """Bring every rank here, and return the error of the lowest that has one."""
        told = range(1, self.size) if self.is_root else [0] if error else []
        self._abandoned += [*self._sending, *(self._comm.Isend(np.zeros(1, np.uint8), rank, FAILURE) for rank in told)]
        errors = self._spare.allgather(error and _portable(error, self.rank))
        self.close()
        self._open()
        self._shared = next(each for each in errors if each)
        return self._shared

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
            self.flush()
            self._wait([self._comm.Ibarrier()])
        except _AnotherFailed:
            raise self._regroup(None) from None
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            if error is self._shared:
                raise
            raise self._regroup(error) from None
