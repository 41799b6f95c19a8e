"""Nested lattices, as the one set that frames, probes and scripts see."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array, Rows
from muphys.case.units import show
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.grid.keys import unpack
from muphys.domain.grid.runs import Runs, parent_keys
from muphys.domain.lattice import mesh
from muphys.domain.lattice.components import labels
from muphys.domain.lattice.lattice import CORNERS, SLAB, Lattice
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


def _end_to_end(parts: Sequence[Rows]) -> Rows:
    edges = np.cumsum([0, *(part.length for part in parts)]).tolist()

    def between(first: int, last: int) -> Array:
        spans = [
            (max(first - start, 0), min(last - start, part.length)) for start, part in zip(edges, parts, strict=False)
        ]
        return np.concatenate(
            [part.between(*span) for part, span in zip(parts, spans, strict=True) if span[0] < span[1]]
        )

    return Rows(edges[-1], between)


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

    def _cells_between(self, level: int) -> Array:
        """Return the ids of the corners of the cells that join a level to the coarser one. Some corners coincide."""
        leaves = lows = self.leaves[level]
        for corner in mesh.CORNERS[[1, 2, 4]]:
            lows |= Runs(lows.starts - corner, lows.stops - corner)
        found = [np.zeros((0, 8), np.int64)]
        for slab in (lows - mesh.whole_cubes(leaves)).slabs(SLAB // 8):
            keys = slab.keys()[:, None] + mesh.CORNERS
            coarser = parent_keys(keys)
            is_own, is_coarser = leaves.holding(keys) >= 0, self.leaves[level - 1].holding(coarser) >= 0
            found.append(self.strides[level] * np.where(is_own, keys, 2 * coarser)[np.all(is_own | is_coarser, axis=1)])
        return np.concatenate(found)

    def mesh(self) -> Mesh:
        """The dual mesh: each cell joins the eight leaves around a corner of theirs."""
        ids, levels = self._ids_of(self.leaves if self.ranks.is_root else [each[:0] for each in self.leaves])

        def within(cubes: Runs, stride: int, first: int, last: int) -> Array:
            return np.searchsorted(
                ids, stride * (cubes.numbered(first, last).keys()[:, None] + mesh.CORNERS[HEXAHEDRON])
            )

        cubes = [mesh.whole_cubes(leaves) for leaves in self.leaves]
        parts = [
            Rows(each.count, partial(within, each, stride)) for each, stride in zip(cubes, self.strides, strict=True)
        ]
        for level in range(1, len(self.levels) * self.ranks.is_root):
            parts.append(Rows.of(np.searchsorted(ids, self._cells_between(level)[:, HEXAHEDRON])))
        points = Rows(len(ids), lambda first, last: self._positions(ids[first:last], levels[first:last]))
        return Mesh(points, _end_to_end(parts), "hexahedron")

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
