"""Where the windows of particles reach: which ranks' nodes a particle may touch, and which nodes a rank's may."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array, distinct, slabs
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.grid.keys import Grid, unpack
from muphys.domain.grid.tiles import WIDTH
from muphys.domain.interpolation.footprint import Footprint
from muphys.domain.particles.cell_list import bands_in_a_tile

ROUNDING = 0.01  # spacings; it covers that of a position
SLAB = 1 << 14  # tiles to look up at once
Spans = tuple[Array, Array]  # where each starts and ends along an axis, [group, n], in metres. They rise with n


class _Tiling(NamedTuple):
    """Tiles are counted on through the images of a periodic axis, along which the last may be narrower."""

    grid: Grid
    periods: Array  # m, or 0

    def number(self, axis: int, places: Array) -> Array:
        offsets = places - self.grid.origin[axis]
        turns, offsets = np.divmod(offsets, self.periods[axis]) if self.periods[axis] else (0, np.maximum(offsets, 0))
        return (turns * self.grid.periods[axis] + offsets // self.grid.cell[axis]).astype(np.int64)

    def start(self, axis: int, numbers: Array) -> Array:
        turns, numbers = np.divmod(numbers, self.grid.periods[axis]) if self.periods[axis] else (0, numbers)
        return self.grid.origin[axis] + turns * self.periods[axis] + numbers * self.grid.cell[axis]

    def near(
        self, boxes: Sequence[Spans], ownership: Ownership, margin: float, radius: float = 0
    ) -> Iterator[tuple[int, Array, Array]]:
        """Find the boxes that, widened by `margin`, come within `radius` of a rank's tiles.

        A group of boxes is a product of spans along x, y and z, so the distances are found for one axis after another.
        Yield a rank, the numbers of some groups, and `is_near[group, z, y, x]` for those.
        """
        firsts = [self.number(axis, low[:, :1] - margin - radius) for axis, (low, _) in enumerate(boxes)]
        lasts = [self.number(axis, high[:, -1:] + margin + radius) for axis, (_, high) in enumerate(boxes)]
        counts = np.subtract(lasts, firsts).max(axis=(1, 2), initial=0) + 1
        for some in slabs(len(firsts[0]), SLAB // counts.prod() + 1):
            x, y, z = numbers = [first[some] + np.arange(count) for first, count in zip(firsts, counts, strict=True)]
            squares = []  # of the gaps along each axis, [group, span, tile]
            for axis, (low, high) in enumerate(boxes):
                start, end = (self.start(axis, numbers[axis] + n)[:, None] for n in (0, 1))
                gaps = np.maximum(start - high[some, :, None], low[some, :, None] - end)
                squares.append(np.maximum(gaps - margin, 0) ** 2)
            tiles = np.stack(np.broadcast_arrays(x[:, None, None], y[:, None, :, None], z[:, :, None, None]), axis=-1)
            keys, which = np.unique(self.grid.keys(tiles), return_inverse=True)
            owners = ownership.of_tiles(keys, self.grid)[which.reshape(tiles.shape[:-1])]
            for rank in distinct(owners).tolist():
                groups = np.flatnonzero((owners == rank).any(axis=(1, 2, 3)))
                least = np.where(owners[groups] == rank, 0, np.inf)
                # Each turn puts spans in place of the tiles on the last axis, and puts those first.
                for each in squares:
                    least = (least[:, None] + each[groups, :, None, None]).min(axis=-1)
                yield rank, some.start + groups, least <= radius**2


class Reach(NamedTuple):
    """That of a footprint's windows, while each particle drifts by at most `leeway` along each axis, in metres."""

    around: Footprint
    leeway: float

    @property
    def of_a_window(self) -> float:
        return (self.around.width / 2 + ROUNDING) * self.around.lattice.grid.spacing

    @property
    def to_a_tile(self) -> float:
        """How far a particle may start from a tile whose nodes it comes to touch. Those lie half a spacing inside."""
        return self.leeway + self.of_a_window - self.around.lattice.grid.spacing / 2

    @property
    def node_tiles(self) -> _Tiling:
        lattice = self.around.lattice
        return _Tiling(lattice.tiles.grid, np.array(lattice.grid.periods) * lattice.grid.spacing)

    def owners_near(self, tiles: Array, ownership: Ownership, further: float = 0) -> dict[int, Array]:
        """Return `near[tile, band]` for each rank whose nodes the particles in some of these tiles may touch."""
        grid, counts = self.around.particles.extent.tile_grid, bands_in_a_tile(self.around.particles.extent)
        bands = []
        for axis, first in enumerate(unpack(tiles).T):
            edges = grid.origin[axis] + (first[:, None] + np.linspace(0, 1, counts[axis] + 1)) * grid.cell[axis]
            bands.append((edges[:, :-1], edges[:, 1:]))
        near = defaultdict[int, Array](lambda: np.zeros((len(tiles), counts.prod()), bool))
        for rank, groups, is_near in self.node_tiles.near(bands, ownership, self.to_a_tile + further):
            near[rank][groups] = is_near.reshape(len(groups), -1)
        return {rank: flags for rank, flags in near.items() if flags.any()}

    def nodes_to_lend(self, ownership: Ownership, cutoff: float, spreading: Sequence["Reach"]) -> dict[int, Array]:
        """Return the keys of this rank's nodes that each other rank gathers from.

        With the reaches of their `spreading`, ranks gather for their ghosts too. A ghost matters only while it may yet
        come within `cutoff` of the rank's own particles, or spread to its nodes, before the next sort. Once its window
        leaves these nodes it cannot, so it does no harm that the ghost then finds less fluid than its owner does.
        """
        extent, lattice = self.around.particles.extent, self.around.lattice
        corners = unpack(lattice.tiles.coo2cell) * WIDTH
        places = lattice.grid.origin + (corners[:, None] + np.arange(WIDTH)[:, None]) * lattice.grid.spacing
        nodes = [(places[..., axis], places[..., axis]) for axis in range(3)]
        particle_tiles = _Tiling(extent.tile_grid, extent.lengths * extent.periodic)
        drifts, radius = (2, cutoff) if spreading else (1, 0)
        found = chain(
            particle_tiles.near(nodes, ownership, drifts * self.leeway + self.of_a_window, radius),
            *(each.node_tiles.near(nodes, ownership, each.to_a_tile + self.of_a_window) for each in spreading),
        )
        lent = defaultdict[int, list[Array]](list)
        for rank, tiles, is_near in (each for each in found if each[0] != lattice.ranks.rank):
            tile, *within = np.nonzero(is_near & (lattice.ijkmap[tiles] >= 0))
            lent[rank].append(lattice.grid.keys(corners[tiles[tile]] + np.column_stack(within[::-1])))
        return {rank: keys for rank, parts in lent.items() if len(keys := distinct(np.concatenate(parts)))}
