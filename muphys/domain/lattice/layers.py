"""The level layers of a lattice, shared among the ranks for voxelising, before there is a partition."""

import numpy as np

from muphys.arrays import Array, distinct, even_edges
from muphys.domain.grid import voxelise
from muphys.domain.grid.keys import BITS, Grid
from muphys.domain.grid.runs import Runs
from muphys.geometry.mesh.surface import Surface
from muphys.ranks import Ranks


def _even_layers(surface: Surface, grid: Grid, parts: int) -> Array:
    """Return the first layer of each part, and then the count."""
    heights = ((surface.vertices[:, 2] - grid.origin[2]) / grid.spacing)[surface.triangles]
    count = grid.periods[2] or int(heights.max()) + 2
    low, high = (np.clip(z, 0, count - 1).astype(int) for z in (heights.min(axis=1), heights.max(axis=1)))
    density = surface.areas / (high + 1 - low)
    area = np.cumsum(np.bincount(low, density, count + 1) - np.bincount(high + 1, density, count + 1))[:count]
    return even_edges(np.maximum(area, 0), parts)


class Layers:
    """Each rank takes consecutive layers, with about the same area of the domain's surface in them."""

    def __init__(self, surface: Surface, grid: Grid, ranks: Ranks) -> None:
        """Every rank must call this. Only the root rank uses the surface's triangles."""
        self._surface, self._grid, self._ranks = surface, grid, ranks
        self._edges = ranks.bcast(lambda: _even_layers(surface, grid, ranks.size))
        self.needed = self._needed_by(ranks.rank)

    def _needed_by(self, rank: int) -> Array:
        """Flag a rank's own layers, and those beside them."""
        own = np.zeros(self._edges[-1], bool)
        own[self._edges[rank] : self._edges[rank + 1]] = True
        return own | np.roll(own, 1) | np.roll(own, -1)

    def owners(self, keys: Array) -> Array:
        return np.searchsorted(self._edges[1:-1], keys >> 2 * BITS, "right")

    def triangles_by_rank(self, surface: Surface) -> list[Surface]:
        """Return the part of a surface that comes within a link of the layers that each rank needs."""
        if self._ranks.size == 1:
            return [surface]
        spans = voxelise.layers_spanned(surface, self._grid)
        return [surface.part(voxelise.reaching(self._needed_by(rank), spans)) for rank in range(self._ranks.size)]

    def nodes_by_rank(self, nodes: Runs) -> list[Runs]:
        """Return those of some nodes that are in the layers that each rank needs."""
        return [voxelise.in_layers(nodes, self._needed_by(rank)) for rank in range(self._ranks.size)]

    def inside(self, part: Surface) -> Runs:
        """Given this rank's part of the domain's surface, return the nodes within that in the layers that it needs.

        Every rank must call this. A doubtful row needs the whole surface, so the root rank decides it.
        """
        ranks = self._ranks
        runs, doubtful = voxelise.scanned(part, self._grid, self.needed)
        if len(rows := distinct(np.concatenate(ranks.allgather(doubtful)))):
            runs |= ranks.scatter(lambda: self.nodes_by_rank(voxelise.decided(self._surface, self._grid, rows)))
        return runs
