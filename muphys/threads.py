"""The run's threads, lent to set-up and output. Only work that releases the GIL gains by them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, islice
from typing import TypeVar

S = TypeVar("S")
T = TypeVar("T")

_lent = ContextVar("threads", default=1)


@contextmanager
def lending(threads: int) -> Iterator[None]:
    token = _lent.set(threads)
    try:
        yield
    finally:
        _lent.reset(token)


def lent() -> int:
    return _lent.get()


def in_threads(function: Callable[[S], T], items: Iterable[S], threads: int | None = None) -> Iterator[T]:
    """The same as `map`, on these threads or on those that are lent. It works ahead by one item for each."""
    threads = threads or lent()
    rest = iter(items)
    first = list(islice(rest, 2))
    if threads == 1 or len(first) < 2:
        yield from map(function, chain(first, rest))
        return
    with ThreadPoolExecutor(threads) as pool:
        waiting = deque[Future[T]]()
        for item in chain(first, rest):
            waiting.append(pool.submit(function, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
