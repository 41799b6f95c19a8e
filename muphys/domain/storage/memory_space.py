"""Memory spaces: where a run's arrays are, and the few operations on them that differ between host and device.

This class is the host's memory. `muphys.kernels.backends.cuda.memory` has the same for a GPU. Code that runs in a
step is written once for both: it gets arrays from `live` and `xp`, and NumPy's functions pass them on.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from muphys.arrays import Array, distinct, spread
from muphys.domain.storage.buffer import Buffer, zeros
from muphys.ranks import Ranks

Columns = Callable[[Array], list[Array]]  # from numbers of items to arrays, whose last axis is those items


class MemorySpace:
    xp: Any = np
    slab = 1 << 15  # items at once; arrays over a whole set would make a sort the peak of a run's memory
    copy_steps = 0  # that may pass while what `frozen` was given is copied to the host

    def live(self, buffer: Buffer) -> Array:
        """Return the array that kernels work on, to read or to change."""
        return buffer.array

    def replace(self, buffer: Buffer, array: Array) -> None:
        buffer.replace(array)

    def to_device(self, array: Array) -> Array:
        """Bring an array here from the host."""
        return array

    def to_host(self, array: Array) -> Array:
        """Bring an array to the host. It may or may not be a copy."""
        return array

    def frozen(self, columns: Columns, count: int) -> Columns:
        """Return the same function for the host, which holds for `copy_steps` more steps."""
        return columns

    def rows(self, count: int, length: int, dtype: Any) -> Array:
        return zeros(count, length, dtype)

    def take(self, rows: Array, chosen: Array, out: Array) -> None:
        rows.take(chosen, axis=-1, out=out, mode="clip")  # the default mode would make a copy

    def put(self, row: Array, chosen: Array, values: Array) -> None:
        """The reverse of `take`, for one row. No place may be chosen twice."""
        row[chosen] = values

    def reorder(self, arrays: Iterable[Array], order: Array) -> None:
        """Put these items at the start of every row. A row at a time needs little memory."""
        for rows in arrays:
            for row in rows:
                row[: len(order)] = np.take(row, order)

    def repeat(self, values: Array, counts: Array) -> Array:
        return np.repeat(values, counts)

    def sort(self, keys: Array, ids: Array) -> Array:
        """Sort the keys in place, and return the order by key and then id. Being nearly in order makes it quick."""
        order = np.argsort(keys, kind="stable")
        keys.sort(kind="stable")  # a gather would need a second copy
        for first in range(0, len(keys), self.slab):
            # A slab begins with the first of its equal keys, so that ties across its start are settled too.
            slab = slice(keys.searchsorted(keys[first]), first + self.slab)
            some = order[slab]
            tied = np.flatnonzero(keys[slab][1:] == keys[slab][:-1])
            if len(wrong := tied[ids[some[tied + 1]] < ids[some[tied]]]):
                starts, stops = (keys[slab].searchsorted(distinct(keys[slab][wrong]), x) for x in ("left", "right"))
                indices = spread(starts, stops - starts)
                some[indices] = some[indices][np.lexsort((ids[some[indices]], keys[slab][indices]))]
        return order

    def send(self, ranks: Ranks, sends: Mapping[int, Array], receives: Mapping[int, Array]) -> Callable[[], None]:
        """Like `Ranks.start`, for arrays that are here."""
        return ranks.start(sends, receives)


HOST = MemorySpace()
