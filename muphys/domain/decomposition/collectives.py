"""Sums, maxima and orders over all ranks, with the same bits for any number of ranks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from muphys import sums
from muphys.arrays import Array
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


def globally_sorted(ranks: Ranks, keys: Array, rows: Array, total: int) -> Array:
    """Put all the ranks' rows in the order of their keys, which are `total`, and return this rank's stretch of them."""
    homes = _homes(ranks, keys, total)
    leaving = {rank: (keys[homes == rank], rows[homes == rank]) for rank in np.unique(homes).tolist()}
    keys, rows = map(np.concatenate, zip((keys[:0], rows[:0]), *ranks.sparse_alltoall(leaving).values(), strict=True))
    return rows[np.argsort(keys, kind="stable")]


def global_places(ranks: Ranks, keys: Array, total: int) -> Array:
    """Return the place of each of this rank's keys in the order of all the ranks' keys, which are `total` and distinct.

    It is a sample sort: each rank puts one range of the keys in order, so none is given them all.
    """
    if total == 0:
        return NOTHING
    homes = _homes(ranks, keys, total)
    asked = ranks.sparse_alltoall({rank: keys[homes == rank] for rank in np.unique(homes).tolist()})
    in_range = np.sort(np.concatenate([NOTHING, *asked.values()]))
    before, _ = ranks.count_before(len(in_range))
    answers = ranks.sparse_alltoall({rank: before + np.searchsorted(in_range, each) for rank, each in asked.items()})
    places = np.zeros(len(keys), np.int64)
    for rank, found in answers.items():
        places[homes == rank] = found
    return places
