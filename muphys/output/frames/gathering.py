"""A set's rows in the order of a frame, however the ranks hold them.

The frame is cut into slabs, and each rank is dealt consecutive ones. In each round every rank is sent the
rows of one of its slabs, so that it can write them in one piece and no rank holds more than a slab or two.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from muphys.arrays import Array
from muphys.kernels.views.view import Listing, View
from muphys.ranks import Ranks

SAMPLE, SAMPLES = 1 << 12, 16  # a slab spans about this many samples, and there is one for this many items
Slab = dict[str, Array]


def own_slabs(listing: Listing) -> Iterator[Slab]:
    size = SAMPLE * SAMPLES
    return (listing.rows(np.arange(first, min(first + size, listing.held))) for first in range(0, listing.held, size))


def in_order(listing: Listing, ranks: Ranks) -> Iterator[tuple[int, Slab]]:
    """Yield this rank's slabs, each with the number of its first row in the frame."""
    samples = np.sort(np.concatenate(ranks.allgather(listing.names(np.arange(0, listing.held, SAMPLE)))))
    edges = np.append(listing.before(samples[::SAMPLES]), listing.held)
    firsts = ranks.allreduce(edges)
    rounds = -(-(len(edges) - 1) // ranks.size)
    for turn in range(rounds):
        if ranks.size == 1:
            yield int(edges[turn]), listing.rows(np.arange(edges[turn], edges[turn + 1]))
            continue
        wanted = {n // rounds: np.arange(edges[n], edges[n + 1]) for n in range(turn, len(edges) - 1, rounds)}
        parcels = {rank: (listing.names(items), listing.rows(items)) for rank, items in wanted.items() if len(items)}
        if arrived := list(ranks.sparse_alltoall(parcels).values()):
            slab = arrived[0][1]
            if len(arrived) > 1:
                order = np.argsort(np.concatenate([names for names, _ in arrived]), kind="stable")
                slab = {name: np.concatenate([rows[name] for _, rows in arrived])[order] for name in slab}
            yield int(firsts[ranks.rank * rounds + turn]), slab


def every_slab(view: View, ranks: Ranks) -> Iterator[Slab]:
    """Give every rank all the rows of a fixed set, with their positions, in the order of a frame."""
    listing = view.listing()
    samples = np.sort(np.concatenate(ranks.allgather(listing.names(np.arange(0, listing.held, SAMPLE)))))
    numbers = view.items.numbers()
    for first, last in pairwise(np.append(listing.before(samples[::SAMPLES]), listing.held)):
        own = np.arange(first, last)
        rows = {"position": view.items.positions(numbers[own]), **listing.rows(own)} if len(own) else {}
        parcels = [each for each in ranks.allgather((listing.names(own), rows)) if each[1]]
        order = np.argsort(np.concatenate([names for names, _ in parcels]))
        yield {name: np.concatenate([part[name] for _, part in parcels])[order] for name in parcels[0][1]}
