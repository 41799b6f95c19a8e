"""Values at a list of nodes, whichever ranks hold them now."""

from collections.abc import Callable

import numpy as np

from muphys.arrays import Array, count_below, distinct, slabs
from muphys.domain.domain import Domain
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.storage.parcels import Parcel, Route


class RemoteNodes:
    """Every rank has its own list of sorted keys, and all must call each method together."""

    def __init__(self, lattice: Lattice, domain: Domain, keys: Array) -> None:
        self._lattice, self._domain, self._keys = lattice, domain, keys
        self._followed: object = None
        self.is_fluid = np.zeros(len(keys), bool)  # known after the first call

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

    def parcels(self, evaluate: Callable[[Array], Array], out: Array, *, at_once: bool = False) -> list[Parcel]:
        """Fill the column of `out` of each of this rank's fluid nodes, and return what fills those of the others'.

        `evaluate` gives a column for each of this rank's numbered nodes. Taking all `at_once` is quicker, and
        needs more memory.
        """
        self._follow()
        space, rank, count = self._lattice.space, self._lattice.ranks.rank, len(self._own)
        own = out[:, :count] if self._is_all_here else space.xp.empty((len(out), count), out.dtype)
        if at_once and count:
            own[:] = evaluate(self._own.astype(np.int64))
        else:
            for some in slabs(count, space.slab):
                for row, values in enumerate(evaluate(self._own[some].astype(np.int64))):
                    own[row, some] = values
        if self._is_all_here:
            return []

        def store(columns: Array, values: Array) -> None:
            out[:, columns] = values

        going, coming = dict(self._going), dict(self._coming)
        if rank in going:
            store(coming.pop(rank), own[:, going.pop(rank)])
        return [Parcel(lambda: own, going, coming, store)]

    def rows(self, evaluate: Callable[[Array], Array], out: Array) -> None:
        """Fill a row of `out` for each fluid node, by a message of its own."""
        Route(self.parcels(evaluate, out.T), self._lattice.space, self._lattice.ranks).start()()
