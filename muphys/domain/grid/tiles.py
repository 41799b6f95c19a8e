"""Cubic tiles of space, of which only the occupied ones exist (Bisson et al. 2012, section 3.1)."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from muphys.arrays import Array
from muphys.domain.grid.keys import SIDE, Grid, unpack

WIDTH = 8  # spacings along the side of a tile

NEIGHBOURS = np.array([offset[::-1] for offset in itertools.product((-1, 0, 1), repeat=3) if any(offset)])


def tile_grid(nodes: Grid) -> Grid:
    """Return the grid of the tiles' low corners. Along a periodic axis the last tile may be narrower."""
    periods = tuple(-(-period // WIDTH) for period in nodes.periods)
    return Grid(nodes.origin - nodes.spacing / 2, WIDTH * nodes.spacing, periods)


def tiles_at(points: Array, grid: Grid) -> Array:
    """Return the key of the tile that holds each point."""
    coordinates = np.floor((points - grid.origin) / grid.cell).astype(np.int64)
    return grid.keys(np.where(grid.periods, coordinates, np.clip(coordinates, 0, SIDE - 1)))


@dataclass(frozen=True, eq=False)
class Tiles:
    grid: Grid
    coo2cell: Array  # COO2CELL: the tiles' keys, sorted; a tile's id is its index here
    side: int = 1  # in a coarsened graph, each stands for a cube with this many of the plain ones along a side

    def __len__(self) -> int:
        return len(self.coo2cell)

    def find(self, coordinates: Array) -> Array:
        """Return the id of the tile at each of these tile coordinates, or -1."""
        keys = self.grid.keys(coordinates)
        if len(self) == 0:
            return np.full(keys.shape, -1)
        ids = np.minimum(np.searchsorted(self.coo2cell, keys), len(self) - 1)
        return np.where(self.coo2cell[ids] == keys, ids, -1)

    def faces(self) -> tuple[Array, Array]:
        """Return the (n, 2) tiles that share a face, and the axis along which the second follows the first."""
        following = np.stack([self.find(unpack(self.coo2cell) + step) for step in np.eye(3, dtype=int)])
        axes, own = np.nonzero(following >= 0)
        return np.stack([own, following[axes, own]], axis=1), axes

    @cached_property
    def cneigh(self) -> Array:
        """CNEIGH: for each tile, the ids of its 26 neighbours in the order of NEIGHBOURS, or -1."""
        coordinates = unpack(self.coo2cell)
        return np.stack([self.find(coordinates + offset).astype(np.int32) for offset in NEIGHBOURS], axis=1)


@dataclass(frozen=True, eq=False)
class TileGraph:
    """The tiles as a weighted graph: a coarse picture of the domain."""

    tiles: Tiles
    weights: Array  # items in each tile
    centres: Array  # of those items, m
    edges: Array  # (n, 2) tiles that share a face
    axes: Array  # for each edge, the axis along which the second tile follows the first
    contacts: Array  # for each edge, the links that cross the face squarely, or about as many for particles

    @property
    def coordinates(self) -> Array:
        """The integer (x, y, z) of each tile."""
        return unpack(self.tiles.coo2cell)
