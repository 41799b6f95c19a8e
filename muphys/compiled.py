"""Loops over plain arrays that numba compiles. It is slow to load, so that waits for the first call."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


@cache
def _native(function: Callable[..., Any]) -> Callable[..., Any]:
    import numba

    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # no folder for its cache can be written
        return numba.njit(function, **options)


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """Compile a function with `numba.njit`, and keep it on the disk. No index is checked, and no rounding changes."""

    @wraps(function)
    def call(*arguments: P.args, **named: P.kwargs) -> T:
        return _native(function)(*arguments, **named)

    return call
