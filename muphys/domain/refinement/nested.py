"""Nested lattices, as the one set that frames, probes and scripts see."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array, Rows, end_to_end
from muphys.case.units import show
from muphys.domain.decomposition.collectives import key_ranges
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.grid.keys import unpack
from muphys.domain.grid.runs import Runs, children, parent_keys
from muphys.domain.lattice import mesh
from muphys.domain.lattice.components import labels
from muphys.domain.lattice.lattice import CORNERS, Lattice
from muphys.domain.refinement.regions import Regions
from muphys.domain.storage.fields import ItemSet, Mesh, is_sampled
from muphys.domain.storage.tables import Table
from muphys.geometry.mesh.surface import Surface

HEXAHEDRON = [0, 1, 3, 2, 4, 5, 7, 6]  # its corners, among those of a voxel


class Border(NamedTuple):
    """The patches of the links by which one level reads another. Each place where two levels meet has two."""

    coarse: int  # the number of the coarser level
    inner: int  # the patch of its links, which lead into the finer level
    outer: int  # that of the finer level's links
    middle: Array  # points half way across the overlap, which have nodes of both levels around them


class NestedLattice(ItemSet):
    """Neighbouring levels overlap by a few nodes. The items here are the leaves, whose cells fill the domain once.

    A leaf's id is the key that the low corner of its cell has on the finest level.
    """

    noun = "node"
    picture = "lattice"
    follows_tiles = True

    def __init__(
        self,
        name: str,
        levels: Sequence[Lattice],
        regions: Regions,
        leaves: Sequence[Runs],
        laid: Sequence[Runs],
        borders: Sequence[Border],
        joined_openings: list[list[int]],
    ) -> None:
        """`leaves` has those of each level, on all ranks, and `laid` has the overlap too."""
        self._laid = list(laid)
        self.levels = list(levels)  # from the coarsest
        self.borders = list(borders)
        self.joined_openings = joined_openings
        self.strides = [1 << depth for depth in reversed(range(len(levels)))]  # of each level, in the finest's steps
        self.grid = levels[0].grid
        self.level_at = regions.level_at
        self.leaves = list(leaves)
        self._list()
        super().__init__(name, len(self.ids), levels[0].precision, levels[0].ranks)

    def _ids_of(self, by_level: Sequence[Runs]) -> tuple[Array, Array]:
        """Return the ids in order, and their levels."""
        ids = np.concatenate([runs.keys() * stride for runs, stride in zip(by_level, self.strides, strict=True)])
        order = np.argsort(ids, kind="stable")
        return ids[order], np.repeat(np.arange(len(by_level), dtype=np.int8), [each.count for each in by_level])[order]

    def _list(self) -> None:
        own = [level.fluid & leaves for level, leaves in zip(self.levels, self.leaves, strict=True)]
        self.ids, self.level_of = self._ids_of(own)

    def rebuild(self, ownership: Ownership) -> None:
        """The levels have been rebuilt before it."""
        self._list()
        self.size.array[0] = len(self.ids)

    def levels_of(self, ids: Array) -> Array:
        """Return the level of any leaves, whichever ranks hold them."""
        found = np.zeros(len(ids), np.int8)
        for level, (leaves, stride) in enumerate(zip(self.leaves, self.strides, strict=True)):
            found[(leaves.holding(ids // stride) >= 0) & ~np.any(unpack(ids) % stride, axis=1)] = level
        return found

    def pieces(self, level: int, nodes: Array) -> tuple[int, Array]:
        """Return how many connected pieces a level has, and which of them holds each of these nodes of it."""
        grid = self.levels[level].grid
        count, piece = labels(self._laid[level], grid)
        return count, piece[self._laid[level].holding(grid.nearest(nodes))]

    def has_nodes_in(self, solid: Surface, spacing: float) -> bool:
        """Tell whether any leaf that is at least so fine lies within a solid's bounds."""
        for level, leaves in zip(self.levels, self.leaves, strict=True):
            low, high = (level.grid.positions(keys) for keys in (leaves.starts, leaves.stops - 1))
            touches = ((high > solid.bounds[0] - spacing) & (low < solid.bounds[1] + spacing)) | np.array(
                self.grid.periods, bool
            )
            if level.grid.spacing < 1.5 * spacing and touches.all(axis=1).any():
                return True
        return False

    def _positions(self, ids: Array, levels: Array) -> Array:
        finest = self.levels[-1].grid
        return finest.positions(ids) + finest.spacing * (np.array(self.strides)[levels, None] - 1) / 2

    def positions(self, items: Array) -> Array:
        return self._positions(self.ids[items], self.level_of[items])

    def global_ids(self) -> Array:
        return self.ids

    def label(self, item: int) -> str:
        return "a node"

    def sample_ids(self, count: int) -> Array:
        return np.sort(np.concatenate(self.ranks.allgather(self.ids[is_sampled(self.ids, count / self.count)])))

    def tables(self) -> dict[str, Table]:
        """The levels hold all the state."""
        return {}

    def memory_bytes(self) -> int:
        return self.ids.nbytes + self.level_of.nbytes

    def updates_in_a_step(self, counted: int) -> float:
        return sum(level.count / stride for level, stride in zip(self.levels, self.strides, strict=True))

    def in_words(self, counted: int) -> str:
        each = zip(self.levels, self.leaves, strict=True)
        parts = ", ".join(f"{leaves.count:,} at {show(level.grid.spacing, 'm')}" for level, leaves in each)
        return f"{counted:,} nodes in {len(self.levels)} level(s): {parts}"

    def _numbers(self, ids: Array) -> Array:
        """Return the places of some leaves in the order of all the ranks' leaves."""
        each = zip(self.leaves, self.strides, strict=True)
        return sum((leaves.before(-(-ids // stride)) for leaves, stride in each), np.zeros_like(ids))

    def _lows_between(self, level: int) -> Runs:
        """Return the low corners of the cells that join a level to the coarser one."""
        leaves = lows = self.leaves[level]
        for corner in mesh.CORNERS[[1, 2, 4]]:
            lows |= Runs(lows.starts - corner, lows.stops - corner)
        return (lows - mesh.whole_cubes(leaves)) & mesh.whole_cubes(leaves | children(self.leaves[level - 1]))

    def _cells(self, level: int, lows: Runs) -> Rows:
        """A corner that is no leaf of the level lies in one of the coarser level, so some corners coincide."""

        def between(first: int, last: int) -> Array:
            keys = lows.numbered(first, last).keys() + mesh.CORNERS[HEXAHEDRON, None]
            is_coarser = self.leaves[level].holding(keys) < 0
            keys[is_coarser] = 2 * parent_keys(keys[is_coarser])
            return self._numbers(self.strides[level] * keys).T

        return Rows(lows.count, between)

    def mesh(self) -> Mesh:
        """The dual mesh: each cell joins the eight leaves around a corner of theirs."""
        ranks = self.ranks
        own_ids = key_ranges(ranks, self.ids.__getitem__, self.held, self.count)[ranks.rank : ranks.rank + 2]
        each = zip(self.leaves, self.strides, strict=True)
        ids, levels = self._ids_of([leaves.in_range(*-(-own_ids // stride)) for leaves, stride in each])
        points = Rows(len(ids), lambda first, last: self._positions(ids[first:last], levels[first:last]))
        within = [self._cells(level, mesh.whole_cubes(leaves)) for level, leaves in enumerate(self.leaves)]
        between = [self._cells(level, self._lows_between(level)) for level in range(1, len(self.levels))]
        cells = end_to_end([*within, *between])
        return Mesh(points, cells.part(ranks.portion(cells.length)), "hexahedron")

    def interpolation(self, point: Array) -> tuple[Array, Array]:
        """Trilinear. A corner of another level gives way to the leaves there, and the weights are centred again."""
        level = int(self.level_at(point[None])[0])
        grid = self.levels[level].grid
        position = np.clip((point - grid.origin) / grid.spacing, -1e15, 1e15)
        corners = np.floor(position) + CORNERS
        places = (corners[:, None] + CORNERS / 2 - 0.25).reshape(-1, 3)  # eight in each corner's cell
        weights = np.repeat(np.prod(1 - np.abs(position - corners), axis=1), 8) + 1e-12
        ids = np.full(len(places), -1)
        offsets = np.zeros_like(places)
        is_mixed = False
        for other in range(max(level - 1, 0), min(level + 2, len(self.levels))):
            scale = 2.0 ** (other - level)
            whole = np.floor((places + 0.5) * scale).astype(np.int64)
            keys = self.levels[other].grid.nearest(grid.origin + grid.spacing * places)
            here = self.leaves[other].holding(keys) >= 0
            ids[here] = self.strides[other] * keys[here]
            offsets[here] = (whole[here] + 0.5) / scale - 0.5 - position
            is_mixed |= other != level and bool(here.any())
        ids, offsets, weights = (each[ids >= 0] for each in (ids, offsets, weights))
        if is_mixed:
            mean = np.average(offsets, axis=0, weights=weights)
            spread = np.cov(offsets.T, aweights=weights, bias=True) + 1e-3 * np.eye(3)
            weights *= 1 - np.sum((offsets - mean) * np.linalg.solve(spread, mean), axis=1)
        distinct, which = np.unique(ids, return_inverse=True)
        return distinct, np.bincount(which, weights) / weights.sum()
