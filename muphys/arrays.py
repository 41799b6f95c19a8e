"""The name that annotations use for a NumPy array, and the few operations that NumPy lacks."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from muphys.compiled import compiled

Array = NDArray[Any]
Vector = NDArray[np.float64]  # three components; a physics function is typed as it runs in plain Python
MANY = 1 << 14  # keys and entries; fewer are not worth loading numba for


def distinct(values: Array) -> Array:
    """The same as `np.unique`, whose hash table is ten times as slow on many whole numbers."""
    values = np.sort(values, axis=None)
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


def slabs(count: int, size: int) -> Iterator[slice]:
    """Cut range(count) into parts of at most this size."""
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def stable_order(values: Array) -> Array:
    """The same as a stable `np.argsort` of whole numbers from 0 up. It is quicker to sort each with its index."""
    bits = len(values).bit_length()
    if int(values.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(values, kind="stable")
    return np.sort(values.astype(np.int64) << bits | np.arange(len(values))) & (1 << bits) - 1


@compiled
def _galloping(table: Array, keys: Array, shift: int, found: Array) -> None:
    """Search outwards from the last key's place in steps that double, and then by bisection."""
    low = 0
    for n in range(len(keys)):
        key, high, step = keys[n] + shift, low, 1
        while high < len(table) and table[high] < key:
            low, high, step = high + 1, min(high + step, len(table)), 2 * step
        while low > 0 and table[low - 1] >= key:
            low, high, step = max(low - step, 0), low - 1, 2 * step
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if table[middle] < key else (low, middle)
        found[n] = low


def count_below(table: Array, keys: Array, *, or_equal: bool = False) -> Array:
    """The same as `np.searchsorted` on whole numbers, and quicker where each key is near the one before."""
    is_whole = isinstance(keys, np.ndarray) and table.dtype == keys.dtype == np.int64
    if not is_whole or keys.size + table.size < MANY:
        return np.searchsorted(table, keys, "right" if or_equal else "left")
    found = np.empty(keys.size, np.int64)
    _galloping(np.ascontiguousarray(table), keys.ravel(), int(or_equal), found)
    return found.reshape(keys.shape)


def spread(starts: Array, counts: Array) -> Array:
    """Return range(start, start + count) for each pair, end to end."""
    offsets = np.cumsum(counts) - counts
    return np.repeat(starts - offsets, counts) + np.arange(int(np.sum(counts)))


def norms(values: Array) -> Array:
    """Return the size of each row's vector or tensor, in float64."""
    components = values.reshape(len(values), math.prod(values.shape[1:])).T
    return np.sqrt(sum(np.square(component, dtype=float) for component in components))


def even_edges(weights: Array, parts: int) -> Array:
    """Return the parts + 1 indices that cut a row of weights into parts that weigh about the same."""
    inner = np.searchsorted(np.cumsum(weights) - weights / 2, weights.sum() * np.arange(1, parts) / parts)
    return np.concatenate([[0], inner, [len(weights)]])


def product(points: Array, matrix: Array) -> Array:
    """Return points @ matrix for (n, 3) points. Unlike a BLAS, it rounds a row the same among any other rows."""
    x, y, z = (np.multiply.outer(points[:, axis], matrix[axis]) for axis in range(3))
    x += y
    x += z
    return x


class Rows(NamedTuple):
    """An array that is made a part at a time."""

    length: int
    between: Callable[[int, int], Array]  # from one row up to another

    @classmethod
    def of(cls, array: Array) -> "Rows":
        return cls(len(array), lambda first, last: array[first:last])

    def part(self, rows: slice) -> "Rows":
        start, stop, _ = rows.indices(self.length)
        return Rows(stop - start, lambda first, last: self.between(start + first, start + last))


def end_to_end(parts: Sequence[Rows]) -> Rows:
    edges = np.cumsum([0, *(part.length for part in parts)]).tolist()

    def between(first: int, last: int) -> Array:
        spans = [
            (max(first - start, 0), min(last - start, part.length)) for start, part in zip(edges, parts, strict=False)
        ]
        found = [part.between(*span) for part, span in zip(parts, spans, strict=True) if span[0] < span[1]]
        return found[0] if len(found) == 1 else np.concatenate(found)

    return Rows(edges[-1], between)
