"""Where populations lie, when they stream in place.

Each pair of opposite velocities ±c has two rows, A and B. A node x reads the population that moves
along +c from A[x], and the one along -c from B[x + c]. It writes each result into the other's
slot, and no other node touches those two. Swapping the names A and B after the sweep is then all
the streaming there is: nothing is copied, and nodes can go in any order, on any thread or rank.
"""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from muphys.arrays import Array
from muphys.compiled import compiled
from muphys.domain.grid.runs import Runs
from muphys.domain.storage.buffer import Buffer


class Layout(Protocol):
    """How a lattice's nodes are stored."""

    velocities: Array
    pairs: Array  # one velocity of each opposite pair
    swept: Runs
    runs: Buffer
    row_length: int


def sources(lattice: Layout, swapped: Any) -> Iterator[tuple[Any, int]]:
    """Yield, for each velocity, the row that it is read from, and the column of a run that says where in it."""
    pairs = [tuple(c) for c in lattice.pairs]
    for c in lattice.velocities:
        if tuple(c) in pairs:
            yield pairs.index(tuple(c)) + len(pairs) * swapped, 0
        elif c.any():
            q = pairs.index(tuple(-c))
            yield q + len(pairs) * (1 - swapped), 2 + q
        else:
            yield 2 * len(pairs), 0


@compiled
def _copy(
    stored: Array, values: Array, is_store: bool, runs: Array, starts: Array, keys: Array, rows: Array, columns: Array
) -> None:
    """Go through each stretch of consecutive nodes within a run, for one velocity after another."""
    first = 0
    while first < len(keys):
        run = np.searchsorted(starts, keys[first], "right") - 1
        along = keys[first] - starts[run]
        last = first + 1
        while last < len(keys) and keys[last] == keys[last - 1] + 1 and keys[last] - starts[run] < runs[run, 1]:
            last += 1
        for q in range(len(rows)):
            row, column = stored[rows[q] + runs[run, columns[q]] + along :], values[first:last, q]
            for n in range(len(column)):
                if is_store:
                    row[n] = column[n]
                else:
                    column[n] = row[n]
        first = last


def _tables(lattice: Layout, keys: Array, swapped: int) -> tuple[Array, ...]:
    """Return the runs, their starts and the keys; and for each velocity, its row's first slot and its column."""
    rows, columns = np.array(list(zip(*sources(lattice, swapped), strict=True)))
    return lattice.runs.read(), lattice.swept.starts, keys, rows * lattice.row_length, columns


def load(lattice: Layout, stored: Array, keys: Array, swapped: int) -> Array:
    """Return a row of the populations that each of these fluid nodes reads. `stored` is the field's rows end to end."""
    values = np.empty((len(keys), len(lattice.velocities)), stored.dtype)
    _copy(stored, values, False, *_tables(lattice, keys, swapped))
    return values


def store(lattice: Layout, stored: Array, keys: Array, swapped: int, values: Array) -> None:
    """The reverse of `load`."""
    rows = np.array(np.broadcast_to(values, (len(keys), len(lattice.velocities))), stored.dtype, order="C")
    _copy(stored, rows, True, *_tables(lattice, keys, swapped))


@compiled
def _slots_of(velocity: Array, runs: Array, starts: Array, keys: Array, rows: Array, columns: Array) -> Array:
    found = np.empty(len(keys), np.uint32)
    run = 0
    for n, key in enumerate(keys):
        if key < starts[run] or (run + 1 < len(starts) and key >= starts[run + 1]):  # links come in order
            run = np.searchsorted(starts, key, "right") - 1
        found[n] = rows[velocity[n]] + runs[run, columns[velocity[n]]] + key - starts[run]
    return found


def of_links(lattice: Layout, keys: Array, velocity: Array, swapped: int) -> Array:
    """Return where each node reads one velocity. It is also where it writes the opposite one."""
    return _slots_of(np.asarray(velocity, np.int8), *_tables(lattice, keys, swapped))
