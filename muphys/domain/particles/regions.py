"""A closed shape, with a lattice of cells fitted to it.

The cells follow the shape's own axes, and stretch a little so that a whole number of them spans it.
A box is then filled exactly, at any size and angle. Each cell has SAMPLES points along each side.
With a grading, cells are halved along each side where it asks, so that fine and coarse ones leave no gap.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array, product
from muphys.domain.grid import voxelise
from muphys.domain.grid.keys import SIDE, Grid, pack, unpack
from muphys.domain.grid.runs import Runs, united
from muphys.geometry.mesh.enclosing import enclosed
from muphys.geometry.mesh.surface import Surface
from muphys.geometry.queries.crossings import crossings
from muphys.geometry.queries.moments import Moments, moments_of
from muphys.geometry.queries.trimming import pieces
from muphys.ranks import ALONE, Ranks

SAMPLES = 4
STRETCH = 1.1  # the most by which a cell that may be halved is wider than the spacing
SLAB = 1 << 15  # cells at once
SPARE = 32  # cells before the shape begins, which keep every coordinate positive
SHARED = "size", "moments", "_fine"  # the cached properties of a region that are sent to every rank
UNIT_GRID = Grid(np.zeros(3), 1.0, (0, 0, 0))


def runs_of(keys: Array) -> Runs:
    return united([Runs(keys, keys + 1)])


class Skin(NamedTuple):
    """The true surface, as flat elements about a spacing wide. In 2-D, areas are for each metre of depth."""

    centres: Array
    normals: Array
    areas: Array
    patches: Array

    def select(self, which: Array) -> "Skin":
        return Skin(*(column[which] for column in self))


class Grading(NamedTuple):
    """A cell is halved if its centre asks for more halvings than it has had."""

    most: int
    halvings: Callable[[Array], Array]  # for (n, 3) points


class Region:
    def __init__(
        self,
        surface: Surface,
        axes: Array,
        spacing: float,
        flat: bool,
        ranks: Ranks = ALONE,
        grading: Grading | None = None,
    ) -> None:
        """`axes` holds the shape's own axes as columns. A flat region is the section at y = 0."""
        self.surface, self.flat, self._axes, self.ranks = surface, flat, axes, ranks
        self.grading = grading
        self._parts = np.array([2, 1 if flat else 2, 2])
        self._anchor, least, most = self._span()
        size = most - least
        counts = np.maximum(np.round(size / spacing), 1)
        if grading:  # a small shape would keep its stretch in the finest cells
            counts = np.maximum(counts, np.ceil(size / (STRETCH * spacing)))
        self.cell = np.where(size > 1e-3 * spacing, size / counts, spacing)
        self._low = least - SPARE * self.cell
        self._low -= (counts * self.cell - size) / 2
        self._samples = np.array([SAMPLES, 1 if flat else SAMPLES, SAMPLES])
        if flat:  # one cell, so deep that its middle is the only row within the shape
            self.cell[1] = 4 * max(-least[1], most[1]) + spacing
            self._low[1] = -self.cell[1] / 2

    def _span(self) -> tuple[Array, Array, Array]:
        """Return a point of the shape, and its least and greatest distances from there along its own axes."""
        anchor = self.surface.vertices[0] * [1, not self.flat, 1]
        local = (self.surface.vertices - anchor) @ self._axes
        return anchor, local.min(axis=0), local.max(axis=0)

    def share(self) -> None:
        """Send every rank what `contains`, `size` and `moments` need, so that none but the root needs triangles.

        Every rank must call this. It voxelises the shape, so refuse one that is too large first.
        """
        if self.ranks.size > 1:
            vars(self).update(self.ranks.bcast(lambda: {name: getattr(self, name) for name in SHARED}))

    @property
    def cell_volume(self) -> float:
        return float(np.prod(self.cell[[0, 2]] if self.flat else self.cell))

    def _halved(self, times: int) -> "Region":
        """Return the same shape with finer cells, all alike."""
        finer = copy(self)
        finer.grading = None
        finer.cell = self.cell / self._parts**times
        return finer

    @property
    def _finest(self) -> "Region":
        return self._halved(self.grading.most) if self.grading else self

    def leaves(self, cells: Runs, grading: Grading | None) -> Iterator[tuple["Region", Runs]]:
        """Cut these cells up. Yields the shape with cells of each size, from the coarsest, and which of them remain.

        Every rank must call this, but the root alone asks the grading.
        """
        for level in range(grading.most if grading else 0):
            assert grading
            region = self._halved(level)
            remaining, cells = self.ranks.bcast(partial(region._cut, cells, grading, level))
            yield region, remaining
        yield self._finest, cells

    def _cut(self, cells: Runs, grading: Grading, level: int) -> tuple[Runs, Runs]:
        """Return those of these cells that remain, and the parts of the others."""
        corners = pack(np.argwhere(np.ones(self._parts)))
        slabs = (slab.keys() for slab in cells.slabs(SLAB))
        cut = np.concatenate([corners[:0], *(keys[grading.halvings(self.centres(keys)) > level] for keys in slabs)])
        return cells - runs_of(cut), runs_of(np.sort((pack(unpack(cut) * self._parts)[:, None] + corners).ravel()))

    def _leaf_keys(self, finest: Array) -> Array:
        """Name the cell that remains at each of some places, which are given in the finest cells."""
        whole = finest.astype(np.int64)
        most = self.grading.most if self.grading else 0
        keys = pack(whole)
        for level in reversed(range(most)):
            assert self.grading
            span = self._parts ** (most - level)
            remains = self.grading.halvings(self._halved(level)._in_metres(whole // span + 0.5)) <= level
            keys[remains] = pack(whole[remains] // span * span)
        return keys

    @property
    def cell_vectors(self) -> Array:
        """The edges of a cell, as rows."""
        return (self._axes * self.cell * [1, not self.flat, 1]).T

    @cached_property
    def size(self) -> tuple[float, float]:
        """The volume and the area. In 2-D they are for each metre of depth, and only rough."""
        depth = np.ptp(self.surface.vertices[:, 1]) if self.flat else 1.0
        area = np.linalg.norm(self.surface.area_vectors * [1, not self.flat, 1], axis=1).sum()
        return abs(self.surface.volume) / (depth or 1), area / (depth or 1)

    @cached_property
    def moments(self) -> Moments:
        return moments_of(self.surface, self.flat)

    @property
    def centre(self) -> Array:
        """The centre of the volume, or of the bounds if there is none."""
        return self.moments.centre

    def _in_cells(self, points: Array) -> Array:
        return (product(points - self._anchor, self._axes) - self._low) / self.cell

    def _in_metres(self, cells: Array) -> Array:
        return product(cells * self.cell + self._low, self._axes.T) + self._anchor

    def _as_nodes(self, per_cell: Array | int) -> Surface:
        """Return the surface in coordinates whose whole points are that many to a cell, evenly placed."""
        return replace(self.surface, vertices=self._in_cells(self.surface.vertices) * per_cell - 0.5)

    @cached_property
    def _fine(self) -> Runs:
        return voxelise.inside(self._finest._as_nodes(self._samples), UNIT_GRID)

    def contains(self, points: Array) -> Array:
        nodes = np.clip(self._finest._in_cells(points) * self._samples, 0, SIDE - 1)
        return self._fine.holding(pack(nodes)) >= 0

    def without_triangles(self) -> "Region":
        """Return a copy that is small enough to send to every rank. It has only its cells, and `contains`."""
        light = copy(self)
        vars(light)["_fine"] = self._fine
        light.surface = self.surface.part(np.zeros(0, int))
        return light

    def centres(self, cells: Array) -> Array:
        return self._in_metres(unpack(cells) + 0.5)

    def sample_offsets(self) -> Array:
        """Return points spread over a cell, from its centre. No two are level, so a flat wall cuts them finely."""
        nodes = np.indices(self._samples.tolist()).reshape(3, -1)
        ranks = [
            np.ravel_multi_index(tuple(np.roll(nodes, -a, axis=0)), tuple(np.roll(self._samples, -a))) for a in range(3)
        ]
        return ((np.transpose(ranks) + 0.5) / nodes.shape[1] - 0.5) @ self.cell_vectors

    def corner_offsets(self) -> Array:
        """Return the points just inside a cell's corners, from its centre."""
        corners = np.indices(np.minimum(self._samples, 2).tolist()).reshape(3, -1).T
        return 0.98 * (corners - 0.5) @ self.cell_vectors

    def cells_near(self, points: Array, distance: float) -> Runs:
        """Return every cell within a distance, along each axis, of the cell of one of the points."""
        keys = np.unique(pack(self._in_cells(points)))
        cells = Runs(keys, keys + 1)
        for axis, step in enumerate(pack(np.eye(3))):
            layers = min(int(np.ceil(distance / self.cell[axis] - 0.02)), SPARE - 2)
            for _ in range(0 if self.flat and axis == 1 else layers):
                cells |= Runs(cells.starts - step, cells.stops - step) | Runs(cells.starts + step, cells.stops + step)
        return cells

    def cells_within(self) -> Runs:
        """Return every cell that holds some of the shape, and a few beside them."""
        return voxelise.inside(self._as_nodes(1), UNIT_GRID) | self.cells_near(self.skin.centres, 0)

    def _surface_samples(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Cross each triangle with the lines along the axis that it faces most."""
        per_cell = np.minimum(self._samples, 2)
        fine = self._as_nodes(per_cell).vertices + voxelise.NUDGE
        normals = self.surface.area_vectors * [1, not self.flat, 1]
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        local = normals @ self._axes
        facing = np.abs(local).argmax(axis=1)
        for axis in (0, 2) if self.flat else range(3):
            step = np.eye(3, dtype=int)[axis]
            mine = np.flatnonzero((facing == axis) & local.any(axis=1))
            nodes, fraction, triangle = crossings(fine, self.surface.triangles[mine], step)
            triangle = mine[triangle]
            area = self.cell_volume / self.cell[axis] / np.prod(np.delete(per_cell, axis))
            cells = (nodes + np.outer(fraction, step) + 0.5) / per_cell
            yield cells, normals[triangle], area / np.abs(local[triangle, axis]), triangle

    @cached_property
    def skin(self) -> Skin:
        return self._joined(self._finest._surface_samples(), closed=False)

    def encloses(self, points: Array) -> Array:
        """Like `contains`, but exact, and slower."""
        return enclosed(points, self.surface.corners)

    def exact_skin(self, keep: Callable[[Array, Array], Array], *, fine: bool = True) -> Skin:
        """Cover the part where `keep(points, normals)` holds, with no gap. If `fine`, elements are half as wide."""
        finer = self._halved(int(fine))
        length = np.linalg.norm(self.cell_vectors, axis=1).max() / (2 if fine else 1)
        finer.grading = grading = self.grading
        rim = 1 / 32 if fine or self.flat else 1 / 8

        def lengths(at: Array) -> Array:
            return np.full(len(at), length) / 2 ** (grading.halvings(at) if grading else 0)

        found = pieces(self.surface, self.flat, lengths, keep, rim)
        cells = finer._finest._in_cells
        return finer._joined(((cells(at) + voxelise.NUDGE, *rest) for at, *rest in found), closed=True)

    def _joined(self, samples: Iterable[Sequence[Array]], *, closed: bool) -> Skin:
        """Samples join into one element if they share a cell and a patch, and face the same way.

        If `closed`, its area is that of their sum as vectors.
        """
        parts = []
        for cells, normals, areas, triangle in samples:
            patches = self.surface.patches[triangle]
            side = np.round(normals @ self._axes * 1.5).astype(int) + 2
            order = np.lexsort((patches, side @ [1, 5, 25], keys := self._leaf_keys(cells)))
            marks = np.stack([keys, side @ [1, 5, 25], patches])[:, order]
            heads = np.flatnonzero(np.any(np.diff(marks, prepend=-1), axis=0))
            if len(heads):
                total, cells, normals = (
                    np.add.reduceat((areas * x.T).T[order], heads) for x in (np.ones(1), cells, normals)
                )
                sizes = np.linalg.norm(normals, axis=1)
                centres = self._finest._in_metres(cells / total[:, None])
                parts.append(Skin(centres, normals / sizes[:, None], sizes if closed else total, marks[2, heads]))
        empty = Skin(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0), np.zeros(0, int))
        return Skin(*map(np.concatenate, zip(empty, *parts, strict=True)))


class SharedRegion(Region):
    """Every rank makes it at the same time, and the root alone looks at the surface to fit the cells."""

    def _span(self) -> tuple[Array, Array, Array]:
        return self.ranks.bcast(super()._span)
