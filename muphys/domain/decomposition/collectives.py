"""Sums, maxima and orders over all ranks, with the same bits for any number of ranks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from muphys import sums
from muphys.arrays import Array, distinct
from muphys.errors import InputError
from muphys.ranks import NOTHING, Ranks, T

SAMPLES = 16  # of a sample sort, for each rank on average
BEYOND = np.iinfo(np.int64).max  # every key


def once(ranks: Ranks, make: Callable[[], T]) -> T:
    """Call `make` on the root rank alone. Every rank returns its result, or raises its refusal of the input."""

    def attempt() -> T | InputError:
        try:
            return make()
        except InputError as error:
            return error

    made = ranks.bcast(attempt)
    if isinstance(made, InputError):
        raise made
    return made


def ask_root(ranks: Ranks, answer: Callable[..., T], question: Sequence[Any]) -> T:
    """Return `answer(*question)`, as the root rank finds it. The ranks take turns, so it has one question at a time."""
    replies: dict[int, T] = {}
    for turn in range(ranks.size):
        asked = ranks.sparse_alltoall({0: question} if turn == ranks.rank else {})
        replies |= ranks.sparse_alltoall({sender: answer(*each) for sender, each in asked.items()})
    return replies[0]


def global_sums(ranks: Ranks, values: Array, group: Array, groups: int) -> Array:
    """Return the exact sum of each group's values."""
    if values.dtype.kind == "f":
        return sums.rounded(ranks.allreduce(sums.carried(sums.accumulated(values, group, groups))))
    return ranks.allreduce(np.bincount(group, values, groups))


def global_maxima(ranks: Ranks, values: Any) -> Any:
    """Return the maximum over the ranks of a number, or of each element of an array."""
    own = np.asarray(values, np.float64)
    _, maxima = ranks.combine(NOTHING, sums.in_order(own.ravel()))
    return sums.from_order(maxima).reshape(own.shape)[()]


def key_ranges(ranks: Ranks, keys_at: Callable[[Array], Array], held: int, total: int) -> Array:
    """Return the splitters of a sample sort: rank r is to have the keys from element r up to the next.

    This rank has `held` of the `total` keys. `keys_at` returns them by their places in its own order.
    """
    if total == 0:
        return np.zeros(ranks.size + 1, np.int64)
    own = keys_at(np.arange(0, held, -(-total // (SAMPLES * ranks.size))))
    samples = np.sort(np.concatenate(ranks.allgather(own)))
    return np.concatenate([[0], samples[len(samples) * np.arange(1, ranks.size) // ranks.size], [BEYOND]])


def _homes(ranks: Ranks, keys: Array, total: int) -> Array:
    """Return the rank that a sample sort sends each key to."""
    return np.searchsorted(key_ranges(ranks, np.sort(keys).__getitem__, len(keys), total)[1:-1], keys, "right")


def sent_home(ranks: Ranks, homes: Array, *columns: Array) -> list[Array]:
    """Send each row of some columns to the rank that is its home. Return the columns of the rows that arrive."""
    leaving = {rank: [column[homes == rank] for column in columns] for rank in distinct(homes).tolist()}
    parcels = [[column[:0] for column in columns], *ranks.sparse_alltoall(leaving).values()]
    return list(map(np.concatenate, zip(*parcels, strict=True)))


def globally_sorted(ranks: Ranks, keys: Array, rows: Array, total: int) -> Array:
    """Put all the ranks' rows in the order of their keys, which are `total`, and return this rank's stretch of them."""
    keys, rows = sent_home(ranks, _homes(ranks, keys, total), keys, rows)
    return rows[np.argsort(keys, kind="stable")]


def _asked(ranks: Ranks, homes: Array, rows: Array, answer: Callable[[Array], Array]) -> Array:
    """Send each row to its home. There `answer` is given all that arrive, and returns a whole number for each."""
    asked = ranks.sparse_alltoall({rank: rows[homes == rank] for rank in distinct(homes).tolist()})
    answers = np.split(
        answer(np.concatenate([rows[:0], *asked.values()])), np.cumsum([*map(len, asked.values())], dtype=int)
    )
    found = np.zeros(len(rows), np.int64)
    for rank, some in ranks.sparse_alltoall(dict(zip(asked, answers, strict=False))).items():
        found[homes == rank] = some
    return found


def global_places(ranks: Ranks, keys: Array, total: int) -> Array:
    """Return the place of each of this rank's keys in the order of all the ranks' keys, which are `total` and distinct.

    It is a sample sort: each rank puts one range of the keys in order, so none is given them all.
    """

    def places(in_range: Array) -> Array:
        return ranks.count_before(len(in_range))[0] + np.searchsorted(np.sort(in_range), in_range)

    return _asked(ranks, _homes(ranks, keys, total), keys, places) if total else NOTHING


def global_offsets(ranks: Ranks, keys: Array, sizes: Array) -> tuple[Array, int]:
    """Return, for each of this rank's rising keys, the sum of the sizes of all smaller ones; and that of all.

    A key that several ranks have counts once.
    """
    if ranks.size == 1:
        return np.cumsum(sizes) - sizes, int(sizes.sum())
    total = 0

    def offsets(rows: Array) -> Array:
        nonlocal total
        _, firsts, which = np.unique(rows[:, 0], return_index=True, return_inverse=True)
        in_range = rows[firsts, 1]
        before, total = ranks.count_before(int(in_range.sum()))
        return (before + np.cumsum(in_range) - in_range)[which]

    homes = _homes(ranks, keys, int(ranks.allreduce(len(keys))))
    found = _asked(ranks, homes, np.column_stack([keys, sizes]), offsets)
    return found, total
