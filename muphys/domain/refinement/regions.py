"""Which cells of each level are split into those of the next. A cell is the cube around a node."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from muphys.arrays import Array
from muphys.domain.grid import voxelise
from muphys.domain.grid.keys import Grid
from muphys.domain.grid.runs import Runs, children, dilated, of_keys, parents, union
from muphys.domain.lattice.lattice import SLAB
from muphys.domain.lattice.solids import images, within
from muphys.geometry.mesh.refining import refined
from muphys.geometry.mesh.surface import Opening, Surface

NESTING = 6  # cells of a level, at least, between the next finer one and the next coarser
AROUND_OPENINGS = 5  # cells on each side of an opening, which all have one level
Wanted = Callable[[Array], Array]  # from (n, 3) points to the level that each should have
Zone = tuple[Surface, int]  # a solid, and the level within it


@dataclass(frozen=True)
class Regions:
    grids: list[Grid]  # from the coarsest
    split: list[Runs]  # the cells of each level that the next replaces; the last level has none

    def level_at(self, points: Array) -> Array:
        each = zip(self.grids, self.split, strict=True)
        return np.sum([cells.holding(grid.nearest(points)) >= 0 for grid, cells in each], axis=0)


def _cells_of(surface: Surface, grid: Grid) -> Runs:
    """Return those that the surface passes through."""
    return of_keys(grid.nearest(refined(surface, grid.spacing).vertices))


def _cells_at(surface: Surface, opening: Opening, grid: Grid) -> Runs:
    cap = surface.part(surface.patches == opening.number)
    return dilated(_cells_of(cap, grid), grid, AROUND_OPENINGS)


def _with_whole_openings(cells: Runs, surface: Surface, openings: Sequence[Opening], grid: Grid) -> Runs:
    """Add the surroundings of every opening that the cells come near."""
    ends = grid.positions(np.concatenate([cells.starts, cells.stops - 1]))
    margin = 4 * AROUND_OPENINGS * grid.spacing
    low, high = ends.min(axis=0, initial=np.inf) - margin, ends.max(axis=0, initial=-np.inf) + margin
    near = (each for each in openings if np.all((each.rim.max(axis=0) > low) & (each.rim.min(axis=0) < high)))
    waiting = [_cells_at(surface, opening, grid) for opening in near]
    while any(touched := [bool(len(cells & each)) for each in waiting]):
        cells |= union([each for each, touches in zip(waiting, touched, strict=True) if touches])
        waiting = [each for each, touches in zip(waiting, touched, strict=True) if not touches]
    return cells


def _asked_for(cells: Runs, level: int, grid: Grid, zones: Sequence[Zone], wanted: Wanted | None) -> Runs:
    """Return those of these cells that a zone or the function wants finer."""
    if not len(cells):
        return cells
    ends = grid.positions(np.concatenate([cells.starts, cells.stops - 1]))
    solids = images([zone for zone, depth in zones if depth > level], grid, np.array([ends.min(0), ends.max(0)]))
    found = [within(solid, grid) & cells for solid in solids]
    for keys in (slab.keys() for slab in cells.slabs(SLAB)) if wanted else ():
        assert wanted
        found.append(of_keys(keys[wanted(grid.positions(keys)) > level]))
    return union(found)


def _seeds(zones: Sequence[Zone], level: int, grid: Grid) -> Runs:
    """A zone that is smaller than a cell must not be missed."""
    centres = [
        zone.bounds.mean(axis=0)
        for zone, depth in zones
        if depth > level and min(np.ptp(zone.bounds, axis=0)) < 2 * grid.spacing
    ]
    return of_keys(grid.nearest(np.reshape(centres, (-1, 3))))


def regions_of(
    surface: Surface,
    openings: Sequence[Opening],
    grid: Grid,
    zones: Sequence[Zone],
    wanted: Wanted | None,
    check_size: Callable[[int, float], None],
) -> Regions:
    """`check_size` is given the count and the spacing of each level's cells, before they are listed."""
    grids = [grid]
    split: list[Runs] = []
    cells = dilated(voxelise.inside(surface, grid) | _cells_of(surface, grid), grid, 1)
    while len(
        asked := _asked_for(cells, len(split), grids[-1], zones, wanted)
        | (_seeds(zones, len(split), grids[-1]) & cells)
    ):
        split.append(asked)
        grids.append(grids[-1].halved())
        check_size(8 * asked.count, grids[-1].spacing)
        cells = children(asked)
    split.append(cells[:0])
    for level in reversed(range(len(split) - 1)):
        around = parents(dilated(split[level + 1], grids[level + 1], NESTING))
        split[level] = _with_whole_openings(split[level] | around, surface, openings, grids[level])
    return Regions(grids, split)
