"""Points that stand for a volume: one for each cell, at the centroid of the part that counts."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from muphys.arrays import Array, even_edges
from muphys.domain.grid.keys import SIDE, unpack
from muphys.domain.grid.runs import Runs, united
from muphys.domain.particles.regions import SLAB, Grading, Region, runs_of

SAMPLED = 1 << 11  # cut cells at once
MARGIN = 6  # cells from which `mend` may be influenced


class Filling(NamedTuple):
    """This rank's part of the points."""

    centres: Array
    volumes: Array
    ids: Array  # their numbers among all the points
    total: int  # how many there are in all
    sizes: Any = 1.0  # the side of each point's cell over that of a whole one; one number if all are alike


def joined(parts: Sequence[Filling]) -> Filling:
    """Return the points of several fillings, numbered one filling after another."""
    firsts = np.cumsum([0, *(part.total for part in parts)])
    columns = ((part.centres, part.volumes, first + part.ids) for part, first in zip(parts, firsts, strict=False))
    centres, volumes, ids = map(np.concatenate, zip(*columns, strict=True))
    whole = Filling(centres, volumes, ids, int(firsts[-1]))
    if all(np.ndim(part.sizes) == 0 and part.sizes == 1 for part in parts):
        return whole
    return whole._replace(sizes=np.concatenate([np.broadcast_to(part.sizes, len(part.ids)) for part in parts]))


def _measured(
    region: Region, cells: Runs, counts: Callable[[Array], Array], borders: KDTree, near: float
) -> list[Array]:
    """Return the key, the centroid and the volume of each cell that has a part that counts."""
    offsets = region.sample_offsets()
    corners = region.corner_offsets()

    def sampled(centres: Array, places: Array) -> Array:
        return counts((centres[:, None] + places).reshape(-1, 3)).reshape(-1, len(places))

    parts = [(np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0))]
    for keys in (slab.keys() for slab in cells.slabs(SLAB)):
        centres = region.centres(keys)
        fraction = counts(centres).astype(float)
        close = np.flatnonzero(borders.query(centres, distance_upper_bound=near)[0] < near)
        cut = close[np.any(sampled(centres[close], corners) != fraction[close, None], axis=1)]
        for some in np.array_split(cut, 1 + len(cut) // SAMPLED):
            inside = sampled(centres[some], offsets)
            fraction[some] = inside.mean(axis=1)
            centres[some] += np.sum(inside[..., None] * offsets, axis=1) / np.maximum(inside.sum(axis=1), 1)[:, None]
        parts.append((keys[fraction > 0], centres[fraction > 0], region.cell_volume * fraction[fraction > 0]))
    return list(map(np.concatenate, zip(*parts, strict=True)))


def _near_boxes(points: Array, region: Region, boxes: Sequence[tuple[Array, Array]], distance: float) -> list[Array]:
    """For each box, from its first cell to its last, return the points that may be within a distance of a centre."""
    to_cells = np.linalg.pinv(region.cell_vectors)
    places = (points - region.centres(np.zeros(1, np.int64))) @ to_cells
    reach = distance * np.linalg.norm(to_cells, axis=0) + 1
    return [points[np.all((places > first - reach) & (places < last + reach), axis=1)] for first, last in boxes]


def fill(
    region: Region,
    cells: Runs,
    counts: Callable[[Array], Array],
    borders: KDTree | Callable[[], KDTree],
    mend: Callable[[Array, Array, float], tuple[Array, Array]] | None = None,
    grading: Grading | None = None,
) -> Filling:
    """Measure the part of each cell in which `counts(points)` holds.

    `borders` holds points about a cell apart on every surface at which that answer changes. If it is a function that
    returns them, the root rank alone calls it, and sends each rank those near its own cells.
    `mend(centres, volumes, size)` returns the two changed, with a volume of zero for a point to drop. It is called for
    each size of cell. What it does to a point must depend only on the points within MARGIN cells, and on their order.
    `grading` takes the place of the region's own, and may not be finer. The root rank alone asks it.
    """
    ranks = region.ranks
    near = 1.5 * float(np.linalg.norm(region.cell_vectors, axis=1).max())

    def borders_of(region: Region, cells: Runs) -> KDTree:
        if isinstance(borders, KDTree):
            return borders
        if ranks.size == 1:
            return borders()
        ends = unpack(np.concatenate([cells.starts, cells.stops - 1]))
        boxes = ranks.allgather((ends.min(axis=0, initial=SIDE), ends.max(axis=0, initial=-SIDE)))
        return KDTree(ranks.scatter(lambda: _near_boxes(borders().data, region, boxes, near)))

    def filled(region: Region, cells: Runs, size: float) -> Filling:
        profiles = [cells.profile(axis) for axis in range(3)]
        axis = int(np.argmax([np.count_nonzero(profile) for profile in profiles]))
        low, high = even_edges(profiles[axis], ranks.size)[ranks.rank : ranks.rank + 2]
        margin = MARGIN if mend and low < high else 0
        some = cells.between(axis, low - margin, high + margin)
        keys, centres, volumes = _measured(region, some, counts, borders_of(region, some), near)
        if mend:
            centres, volumes = mend(centres, volumes, size)
        kept = (volumes > 0) & (cells.between(axis, low, high).holding(keys) >= 0)
        keys = keys[kept]
        whole = united(ranks.allgather(runs_of(keys)))
        return Filling(centres[kept], volumes[kept], whole.numbers(keys), whole.count, size)

    parts = [filled(*leaves, 0.5**n) for n, leaves in enumerate(region.leaves(cells, grading or region.grading))]
    return joined(parts) if len(parts) > 1 else parts[0]
