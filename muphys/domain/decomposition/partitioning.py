"""The partition of the tiles among the ranks, by the case's partitioner."""

from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.case.loading import Case
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.grid.tiles import TileGraph
from muphys.ranks import Ranks

KEY = ["run", "partitioner"]


class Partitioning:
    def __init__(self, case: Case, ranks: Ranks, domain: Any) -> None:
        """`domain` is only passed on to the partitioner."""
        self._case, self._ranks, self._domain = case, ranks, domain
        self.ownership: Ownership | None = None  # of a run on several ranks; load balancing replaces it

    def owners(self, graph: TileGraph, parts: int) -> Array:
        """Return a part for each tile, by the case's partitioner."""
        method, count = self._case.run.chosen_partitioner(), len(graph.weights)
        if parts == 1 or parts >= count:
            return np.arange(count) % parts
        try:
            owners = np.asarray(method.owners(graph, parts, self._domain))
        except ValueError as error:
            raise self._case.refuse(KEY, f"{error}.") from None
        if owners.shape != (count,) or owners.dtype.kind not in "iu" or owners.min() < 0 or owners.max() >= parts:
            problem = f'"{method.name}" must give each of {count} tiles a whole number below {parts}.'
            raise self._case.refuse(KEY, f'{problem} Mend it, or use "metis".')
        return owners

    def _partition(self, graph: TileGraph | None) -> Ownership:
        def on_the_root() -> Ownership:
            assert graph
            return Ownership(graph.tiles, self.owners(graph, self._ranks.size))

        return self._ranks.bcast(on_the_root)

    def ensure(self, graph: TileGraph | None) -> Ownership:
        """Partition the root rank's graph, unless one has been already: all sets use the same partition."""
        if self.ownership is None:
            self.ownership = self._partition(graph)
        return self.ownership

    def beside(self, graph: TileGraph | None) -> Ownership:
        """Give the tiles of another level a partition of their own, and return the whole."""
        assert self.ownership
        own = self._partition(graph)
        self.ownership.beside[own.tiles.grid.spacing / own.tiles.side] = own
        return self.ownership
