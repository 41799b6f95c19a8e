"""Sums, maxima and orders over all ranks, with the same bits for any number of ranks."""

from typing import Any

import numpy as np

from muphys import sums
from muphys.arrays import Array
from muphys.ranks import NOTHING, Ranks

SAMPLES = 16  # of a sample sort, for each rank on average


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


def global_places(ranks: Ranks, keys: Array, total: int) -> Array:
    """Return the place of each of this rank's keys in the order of all the ranks' keys, which are `total` and distinct.

    It is a sample sort: each rank puts one range of the keys in order, so none is given them all.
    """
    if total == 0:
        return NOTHING
    samples = np.sort(np.concatenate(ranks.allgather(np.sort(keys)[:: -(-total // (SAMPLES * ranks.size))])))
    homes = np.searchsorted(samples[len(samples) * np.arange(1, ranks.size) // ranks.size], keys, "right")
    asked = ranks.sparse_alltoall({rank: keys[homes == rank] for rank in np.unique(homes).tolist()})
    in_range = np.sort(np.concatenate([NOTHING, *asked.values()]))
    before = sum(ranks.allgather(len(in_range))[: ranks.rank])
    answers = ranks.sparse_alltoall({rank: before + np.searchsorted(in_range, each) for rank, each in asked.items()})
    places = np.zeros(len(keys), np.int64)
    for rank, found in answers.items():
        places[homes == rank] = found
    return places
