"""Which rank owns each tile of space, occupied or not."""

from functools import cached_property

from scipy.spatial import KDTree

from muphys.arrays import Array
from muphys.domain.grid.keys import Grid, pack, unpack
from muphys.domain.grid.tiles import WIDTH, Tiles, regridded


class Ownership:
    """Every rank has the owners of the graph's tiles, whose number is bounded, so no message is needed to find one.

    A tile that was empty at the last partition belongs with the nearest that was not.
    """

    def __init__(self, tiles: Tiles, owners: Array) -> None:
        self.tiles, self.owners = tiles, owners
        self.beside: dict[float, Ownership] = {}  # by the size of their tiles: levels that are partitioned apart

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(unpack(self.tiles.coo2cell))

    def of_tiles(self, keys: Array, grid: Grid) -> Array:
        """Tiles of another grid go by their centres."""
        if grid.spacing in self.beside:
            return self.beside[grid.spacing].at_centres(keys, grid)
        return self.at_centres(keys, grid)

    def at_centres(self, keys: Array, grid: Grid) -> Array:
        """In this partition, even if they are as large as the tiles of a level beside it."""
        coordinates = unpack(regridded(keys, grid, self.tiles.grid))
        ids = self.tiles.find(coordinates)
        if (empty := ids < 0).any():
            ids[empty] = self._tree.query(coordinates[empty])[1]
        return self.owners[ids]

    def of_nodes(self, keys: Array, tile_grid: Grid) -> Array:
        return self.of_tiles(pack(unpack(keys) // WIDTH), tile_grid)
