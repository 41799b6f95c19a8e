"""Values at a list of nodes, whichever ranks hold them now."""

from collections.abc import Callable

import numpy as np

from muphys.arrays import Array, count_below, distinct
from muphys.domain.domain import Domain
from muphys.domain.lattice.lattice import Lattice


class RemoteNodes:
    """Every rank has its own list of sorted keys, and all must call `rows` together."""

    def __init__(self, lattice: Lattice, domain: Domain, keys: Array) -> None:
        self._lattice, self._domain, self._keys = lattice, domain, keys
        self._followed: object = None
        self.is_fluid = np.zeros(len(keys), bool)  # known after the first `rows`

    def _follow(self) -> None:
        lattice, ownership, keys = self._lattice, self._domain.ownership, self._keys
        if self._followed is (ownership or lattice):
            return
        self._followed = ownership or lattice
        ranks = lattice.ranks
        put = lattice.space.to_device
        owners = ownership.of_nodes(keys, lattice.tiles.grid) if ownership else np.zeros(len(keys), int)
        asked = ranks.sparse_alltoall({rank: keys[owners == rank] for rank in distinct(owners).tolist()})
        numbers = {rank: lattice.fluid.numbers(theirs) for rank, theirs in asked.items()}
        own = distinct(np.concatenate([np.zeros(0, int), *(each[each >= 0] for each in numbers.values())]))
        self._own = put(own.astype(np.int32))  # a rank has under 2³¹ nodes
        self._is_all_here = ranks.size == 1 and len(own) == len(keys)  # then no table of routes is needed
        if self._is_all_here:
            self.is_fluid[:] = True
            return
        self._coming = {}
        self._going = {r: put(count_below(own, each[each >= 0])) for r, each in numbers.items() if each.max() >= 0}
        for rank, found in ranks.sparse_alltoall({rank: each >= 0 for rank, each in numbers.items()}).items():
            self.is_fluid[owners == rank] = found
            if found.any():
                self._coming[rank] = put(np.flatnonzero(owners == rank)[found])

    def find(self) -> Array:
        """Tell which of the keys are of fluid nodes."""
        self._follow()
        return self.is_fluid

    def rows(self, evaluate: Callable[[Array], Array], out: Array) -> None:
        """Fill a row of `out` for each fluid node. `evaluate` gives a column for each of this rank's numbered nodes."""
        self._follow()
        space, ranks = self._lattice.space, self._lattice.ranks
        own = out[: len(self._own)] if self._is_all_here else space.xp.empty((len(self._own), out.shape[1]), out.dtype)
        for first in range(0, len(own), space.slab):
            for column, values in enumerate(evaluate(self._own[first : first + space.slab].astype(np.int64))):
                own[first : first + space.slab, column] = values
        if self._is_all_here:
            return
        going = {rank: own[chosen] for rank, chosen in self._going.items()}
        if ranks.rank in going:
            out[self._coming[ranks.rank]] = going.pop(ranks.rank)
        others = {rank: indices for rank, indices in self._coming.items() if rank != ranks.rank}
        coming = {rank: space.xp.empty((len(indices), out.shape[1]), out.dtype) for rank, indices in others.items()}
        if ranks.size > 1:
            space.send(ranks, going, coming)()
        for rank, indices in others.items():
            out[indices] = coming[rank]

    def columns(self, evaluate: Callable[[Array], Array], out: Array) -> None:
        """The same as `rows`, for an `out` with a column for each key. All the keys must be of fluid nodes."""
        self._follow()
        if self._lattice.ranks.size > 1:
            self.rows(evaluate, out.T)
        elif len(self._own):
            out[:, : len(self._own)] = evaluate(self._own.astype(np.int64))
