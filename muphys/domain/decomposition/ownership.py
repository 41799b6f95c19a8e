"""Which rank owns each tile of space, occupied or not."""

from functools import cached_property

from scipy.spatial import KDTree

from muphys.arrays import Array
from muphys.domain.grid.keys import Grid, pack, unpack
from muphys.domain.grid.tiles import WIDTH, Tiles, tiles_at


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
        return self.beside.get(grid.spacing, self).of_points(grid.centres(keys))

    def of_points(self, points: Array) -> Array:
        coordinates = unpack(tiles_at(points, self.tiles.grid))
        ids = self.tiles.find(coordinates)
        if (empty := ids < 0).any():
            ids[empty] = self._tree.query(coordinates[empty])[1]
        return self.owners[ids]

    def of_nodes(self, keys: Array, tile_grid: Grid) -> Array:
        return self.of_tiles(pack(unpack(keys) // WIDTH), tile_grid)
