"""For each tile that a rank's particles have been in: its owner, and the ranks whose halos cover each part of it."""

import itertools
from collections.abc import Sequence

import numpy as np

from muphys.arrays import Array
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.grid.keys import unpack
from muphys.domain.particles.cell_list import Pieces, bands_in_a_tile
from muphys.domain.particles.extent import Extent
from muphys.domain.storage.memory_space import MemorySpace
from muphys.parallel.halos.windows import Reach

SLACK = 1.001  # covers the rounding of a separation


class Borders:
    """Particles interact within `cutoff`. Until the next sort, each drifts by at most `allowance` along each axis.

    A rank also needs the particles that may spread to its nodes, with the reaches in `spreading`.
    """

    def __init__(
        self,
        extent: Extent,
        ownership: Ownership,
        rank: int,
        cutoff: float,
        allowance: float,
        spreading: Sequence[Reach],
        space: MemorySpace,
    ) -> None:
        self._extent, self._ownership, self._rank, self._space = extent, ownership, rank, space
        self._spreading = spreading
        moving = np.isin(range(3), extent.axes)
        cell = extent.tile_grid.cell
        counts = bands_in_a_tile(extent)
        self._band = float(np.max(cell / counts))
        # A rank must know of all that a particle might have to be sent to, from wherever it is at the next sort.
        rings = np.ceil(SLACK * (cutoff + 3 * allowance) / cell + 1 / counts).astype(int) * moving
        self._offsets = np.array(list(itertools.product(*(range(-n, n + 1) for n in rings))))
        low = np.indices(counts[::-1].tolist()).reshape(3, -1).T[:, None, ::-1] / counts
        gaps = np.maximum(self._offsets - low - 1 / counts, low - self._offsets - 1) * cell - 2 * SLACK * allowance
        self._within_cutoff = np.linalg.norm(np.maximum(gaps, 0) * moving, axis=2) <= SLACK * cutoff  # [band, offset]
        self._keys = space.to_device(np.array([np.iinfo(np.int64).max]))  # the last one ends every search
        self.owners = space.to_device(np.array([rank]))
        self.near: dict[int, Array] = {}  # for another rank, near[tile, band] tells if it needs what is there
        self.around: set[int] = set()  # the other ranks that own tiles around these

    def _learn(self, keys: Array) -> None:
        grid = self._extent.tile_grid
        beside = unpack(keys)[:, None] + self._offsets
        beside = grid.keys(np.where(self._extent.periodic, beside, np.clip(beside, 0, self._extent.tiles - 1)))
        distinct, which = np.unique(beside, return_inverse=True)
        owners = self._ownership.of_tiles(distinct, grid)[which.reshape(beside.shape)]
        touched = [each.owners_near(keys, self._ownership) for each in self._spreading]
        later = (each.owners_near(keys, self._ownership, each.leeway + self._band) for each in self._spreading)
        self.around |= set(np.unique(owners).tolist()).union(*later) - {self._rank}
        order = np.argsort(np.concatenate([self._keys, self._space.to_device(keys)]))

        def joined(known: Array, new: Array) -> Array:
            return np.concatenate([known, self._space.to_device(new)])[order]

        for rank in self.around:
            near = (owners == rank).astype(np.float32) @ self._within_cutoff.T > 0
            for of_ranks in touched:
                near |= of_ranks.get(rank, False)
            if rank not in self.near and near.any():
                self.near[rank] = self._space.xp.zeros((len(self._keys), near.shape[1]), bool)
            if rank in self.near:
                self.near[rank] = joined(self.near[rank], near)
        self.owners, self._keys = joined(self.owners, owners[:, len(self._offsets) // 2]), joined(self._keys, keys)

    def tiles(self, pieces: Pieces) -> Array:
        """Return the row of each piece's tile in `owners` and `near`."""
        rows = np.searchsorted(self._keys, pieces.tiles)
        if (unknown := self._keys[rows] != pieces.tiles).any():
            self._learn(self._space.to_host(np.unique(pieces.tiles[unknown])))
            rows = np.searchsorted(self._keys, pieces.tiles)
        return rows
