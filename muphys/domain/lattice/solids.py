"""Solids that stand in a lattice. They may overlap, reach out of the domain, and wrap along a periodic axis."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from muphys.arrays import Array
from muphys.domain.grid import voxelise
from muphys.domain.grid.keys import SIDE, Grid, pack
from muphys.domain.grid.runs import Runs
from muphys.geometry.mesh.edges import pieces_of
from muphys.geometry.mesh.surface import Surface


def _near_pieces(solid: Surface, shifts: Array, box: Array) -> Iterator[Surface]:
    """Yield each image without its pieces that lie beyond the box. A packed bed needs only their edges."""
    piece = pieces_of(len(solid.vertices), solid.triangles)
    order = np.argsort(piece, kind="stable")
    firsts = np.flatnonzero(np.diff(piece[order], prepend=-1))
    low, high = (extreme.reduceat(solid.vertices[order], firsts) for extreme in (np.minimum, np.maximum))
    for shift in shifts:
        is_near = np.all((low + shift <= box[1]) & (high + shift >= box[0]), axis=1)[piece]
        kept = is_near[solid.triangles[:, 0]]
        if kept.any():
            triangles = (np.cumsum(is_near) - 1)[solid.triangles[kept]]
            yield Surface(solid.vertices[is_near], triangles, solid.patches[kept]).placed(move=shift)


def images(solids: Sequence[Surface], grid: Grid, bounds: Array) -> list[Surface]:
    """Return the copies of the solids that come within a link of the bounds. Solid n has the patch -1 - n."""
    found: list[Surface] = []
    period = grid.spacing * np.array(grid.periods)
    for n, solid in enumerate(solids):
        least, most = bounds[0] - grid.spacing - solid.bounds[1], bounds[1] + grid.spacing - solid.bounds[0]
        moves = [
            length * np.arange(np.ceil(low / length), high / length) if length else np.zeros(int(low < 0 < high))
            for low, high, length in zip(least, most, period, strict=True)
        ]
        marked = replace(solid, patches=np.full_like(solid.patches, -1 - n))
        shifts = np.array(list(itertools.product(*moves)))
        if len(shifts) > 1:
            found += _near_pieces(marked, shifts, bounds + grid.spacing * np.array([[-1], [1]]))
        else:
            found += [marked.placed(move=shift) for shift in shifts]
    return found


def within(solid: Surface, grid: Grid) -> Runs:
    """Return the nodes of the grid that lie in a solid, which may begin before the grid does."""
    spare = np.maximum(np.ceil((grid.origin - solid.bounds[0]) / grid.spacing).astype(int) + 1, 0)
    nodes = voxelise.inside(solid, replace(grid, origin=grid.origin - grid.spacing * spare))
    for axis in range(3):
        nodes = nodes.between(axis, spare[axis], SIDE)
    return Runs(nodes.starts - pack(spare), nodes.stops - pack(spare))


def together(surfaces: Sequence[Surface]) -> Surface:
    firsts = np.cumsum([0, *(len(surface.vertices) for surface in surfaces[:-1])])
    return Surface(
        np.concatenate([surface.vertices for surface in surfaces]),
        np.concatenate([surface.triangles + first for surface, first in zip(surfaces, firsts, strict=True)]),
        np.concatenate([surface.patches for surface in surfaces]),
    )
