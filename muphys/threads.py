"""Sharing the work of output among threads. Only work that releases the GIL gains by them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

S = TypeVar("S")
T = TypeVar("T")


def _mapped(function: Callable[[S], T], items: Iterable[S], workers: int) -> Iterator[T]:
    rest = iter(items)
    first = list(islice(rest, 2))
    if len(first) < 2:
        yield from map(function, first)
        return
    with ThreadPoolExecutor(workers) as pool:
        waiting = deque[Future[T]]()
        for item in chain(first, rest):
            waiting.append(pool.submit(function, item))
            if len(waiting) > workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def in_threads(function: Callable[[S], T], items: Iterable[S], threads: int) -> Iterator[T]:
    """The same as `map`, but it works ahead by one item for each thread."""
    return map(function, items) if threads == 1 else _mapped(function, items, threads)


def in_a_pipeline(function: Callable[[S], object], items: Iterable[S], threads: int) -> None:
    """Call the function for each item in turn. If there is a second thread, that does so while this makes the next."""
    deque(map(function, items) if threads == 1 else _mapped(function, items, 1), maxlen=0)
