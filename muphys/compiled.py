"""Loops over plain arrays that numba compiles. It is slow to load, so that waits for the first call."""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def njit(function: Callable[P, T]) -> Callable[P, T]:
    """`numba.njit`, with its cache on the disk if that can be written. A division by zero is as in NumPy."""
    import numba

    options = {"nogil": True, "error_model": "numpy"}
    jitted: Callable[P, T]
    try:
        jitted = numba.njit(function, cache=True, **options)
    except RuntimeError:  # no folder for its cache can be written
        jitted = numba.njit(function, **options)
    return jitted


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """Compile a function with `numba.njit`, and keep it on the disk. No index is checked, and no rounding changes."""

    jitted = cache(lambda: njit(function))

    @wraps(function)
    def call(*arguments: P.args, **named: P.kwargs) -> T:
        return jitted()(*arguments, **named)

    return call
