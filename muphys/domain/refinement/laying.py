"""Laying the levels of a refined lattice.

Each level reaches a little way into its neighbours. Its links that end beyond its last nodes are cut by a *border*,
where they read the other level. Every rank knows the runs of all the levels, whose size follows the surface.
The root rank finds those, and each rank then finds the cut links of some layers from the triangles near them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from muphys.arrays import Array
from muphys.case.units import show, show_point
from muphys.domain.decomposition.routing import routed_nodes
from muphys.domain.decomposition.tile_graph import lattice_graph
from muphys.domain.domain import Domain
from muphys.domain.grid import voxelise
from muphys.domain.grid.keys import SIDE, Grid, unpack
from muphys.domain.grid.runs import Runs, children, dilated, parent_keys, parents, union
from muphys.domain.grid.tiles import WIDTH
from muphys.domain.grid.voxelise import Cuts
from muphys.domain.lattice import build
from muphys.domain.lattice.components import labels
from muphys.domain.lattice.lattice import Lattice, opposite_pairs
from muphys.domain.lattice.layers import Layers
from muphys.domain.lattice.plates import Edges, reopened
from muphys.domain.lattice.solids import together, within
from muphys.domain.refinement.nested import Border, NestedLattice
from muphys.domain.refinement.regions import Regions, Wanted, Zone, regions_of
from muphys.geometry.mesh.edges import groups
from muphys.geometry.mesh.surface import WALL, Surface

INWARD, OUTWARD = 2, 1  # cells of the coarser level by which it reaches into the finer, and the finer into it
FIRST_BORDER = 1 << 30  # the patch of the first; those of openings are below it
SPARE_TILES = 3  # before the domain, so that no region's margin has a negative coordinate


@dataclass
class _Level:
    """The nodes are those of all ranks, and the cuts those of this rank's layers."""

    grid: Grid
    edges: Edges
    fluid: Runs  # at this spacing, in the layers that the level comes near
    leaves: Runs
    laid: Runs  # the leaves and the overlap


def _voxelised(domain: Domain, regions: Regions, n: int, solids: Sequence[Surface], edges: Edges) -> _Level:
    grid = regions.grids[n]
    layers = voxelise.EVERY
    if n:
        reach = children(dilated(regions.split[n - 1], regions.grids[n - 1], OUTWARD))
        layers = np.zeros(grid.periods[2] or int(unpack(reach.stops[-1])[2]) + 3, bool)
        layers[unpack(reach.starts)[:, 2]] = True
        layers |= np.roll(layers, 1) | np.roll(layers, -1)
    fluid = voxelise.inside(domain.surface, grid, layers) - union([within(solid, grid) for solid in solids])
    leaves = (fluid & children(regions.split[n - 1]) if n else fluid) - regions.split[n]
    laid = leaves | (dilated(leaves, grid, INWARD) & regions.split[n] & fluid)
    if n:
        laid |= (reach - children(regions.split[n - 1])) & fluid & dilated(leaves, grid, 2 * OUTWARD + 1)
    return _Level(grid, edges, fluid, leaves, laid)


def _near(surface: Surface, nodes: Runs, grid: Grid) -> Surface:
    """Return the triangles that may cut a link of these nodes."""
    tiles = nodes
    for _ in range(3):
        tiles = parents(tiles)
    centres = grid.origin + grid.spacing * (WIDTH * unpack(tiles.keys()) + (WIDTH - 1) / 2)
    middles = surface.corners.mean(axis=1)
    sizes = np.linalg.norm(surface.corners - middles[:, None], axis=2).max(axis=1)
    is_near = KDTree(centres).query(middles)[0] < sizes + 1.25 * WIDTH * grid.spacing
    is_near |= any(grid.periods)
    return Surface(surface.vertices, surface.triangles[is_near], surface.patches[is_near])


def _beyond(level: _Level, own: Runs, cuts: Cuts, directions: Array) -> Iterator[tuple[int, Array]]:
    """Yield each direction, with the nodes whose link that way leads to fluid that the level does not hold."""
    missing = (level.fluid - level.laid) & dilated(own, level.grid, 1)
    for number, c in enumerate(directions):
        keys = (own & missing.shifted(level.grid, -c)).keys()
        yield number, keys[~np.isin(keys, cuts.keys[cuts.direction == number])]


class _Overlap:
    """The places where two levels meet, each with its number. They are found among the coarser level's cells."""

    def __init__(self, coarse: _Level, fine: _Level, first: int) -> None:
        self._coarse, self._fine = coarse, fine
        self._first = first
        shared = dilated(coarse.laid & parents(fine.laid), coarse.grid, 1)
        self._cells = shared & (coarse.laid | parents(fine.laid))
        self.count, self._place = labels(self._cells, coarse.grid)
        self._readable = {id(coarse): dilated(fine.laid, fine.grid, 1), id(fine): dilated(coarse.laid, coarse.grid, 1)}

    def borders(self, level: int) -> list[Border]:
        coarse, fine = self._coarse, self._fine
        keys = (dilated(coarse.leaves, coarse.grid, 1) & coarse.laid & parents(fine.leaves)).keys()
        place = self._place[self._cells.holding(keys)]
        middles = [coarse.grid.positions(keys[place == n]) for n in range(self.count)]
        return [Border(level, self._first + 2 * n, self._first + 2 * n + 1, each) for n, each in enumerate(middles)]

    def patches(self, level: _Level, keys: Array, c: Array) -> Array:
        """Return the patch of these links, or the wall's for one that finds no node of the other level."""
        is_fine = level is self._fine
        other = self._coarse if is_fine else self._fine
        run = self._cells.holding(parent_keys(keys) if is_fine else keys)
        ends = other.grid.nearest(level.grid.positions(keys) + level.grid.spacing * (c + 0.01))
        finds = (run >= 0) & (self._readable[id(level)].holding(ends) >= 0)
        return np.where(finds, self._first + 2 * np.append(self._place, 0)[run] + is_fine, WALL)


def _cuts(
    domain: Domain, level: _Level, solids: Callable[[], list[Surface]], overlaps: Sequence[_Overlap], pairs: Array
) -> tuple[Runs, Cuts]:
    """Return this rank's layers of a level, and their cut links. The root rank alone calls `solids`."""
    grid, ranks = level.grid, domain.ranks
    layers = Layers(domain.surface, grid, ranks)
    own = level.laid[layers.owners(level.laid.starts) == ranks.rank]
    surface = ranks.scatter(
        lambda: layers.triangles_by_rank(_near(together([domain.surface, *solids()]), level.laid, grid))
    )
    around = level.fluid & dilated(own, grid, 1)
    parts = [reopened(voxelise.cuts(surface, grid, own, pairs, around), level.edges, pairs, around, grid)]
    directions = np.concatenate([pairs, -pairs])
    for number, keys in _beyond(level, own, parts[0], directions):
        found = [np.full(len(keys), WALL), *(each.patches(level, keys, directions[number]) for each in overlaps)]
        halves = np.full(len(keys), 0.5, np.float32)
        parts.append(Cuts(keys, np.full(len(keys), number, np.int8), halves, np.max(found, axis=0).astype(np.int32)))
    return own, voxelise.in_order(parts)


def _parts(levels: Sequence[_Level]) -> list[Array]:
    """Return, for each level, the connected part of the whole that each of its runs is in."""
    found = [labels(level.laid, level.grid) for level in levels]
    firsts = np.cumsum([0, *(count for count, _ in found)])
    pieces = [first + piece for first, (_, piece) in zip(firsts, found, strict=False)]
    joins = [np.zeros((2, 0), int)]
    for n in range(1, len(levels)):
        keys = (levels[n].laid & children(levels[n - 1].laid)).starts
        coarser = pieces[n - 1][levels[n - 1].laid.holding(parent_keys(keys))]
        joins.append(np.array([coarser, pieces[n][levels[n].laid.holding(keys)]]))
    part = groups(firsts[-1], np.hstack(joins))
    return [part[piece] for piece in pieces]


def _without_pockets(domain: Domain, levels: list[_Level], held: list[tuple[Runs, Cuts]]) -> build.Joined:
    """Drop the parts that no opening reaches, and return the openings of each other part."""
    parts = _parts(levels)
    count = max(int(part.max(initial=0)) for part in parts) + 1
    links = np.zeros((max(domain.openings) + 1, count), np.int64)
    for level, part, (_, cuts) in zip(levels, parts, held, strict=True):
        ends = cuts.select((cuts.patch > WALL) & (cuts.patch < FIRST_BORDER))
        np.add.at(links, (ends.patch, part[level.laid.holding(ends.keys)]), 1)
    joined, main = build.joined_by_part(domain, dict(enumerate(domain.ranks.allreduce(links))))
    lost = []
    for n, (level, part, (own, cuts)) in enumerate(zip(levels, parts, held, strict=True)):
        pockets = level.laid[~np.isin(part, main)]
        held[n] = own - pockets, cuts.select(pockets.holding(cuts.keys) < 0)
        lost.append(pockets & level.leaves)
        levels[n] = replace(level, laid=level.laid - pockets, leaves=level.leaves - pockets)
    if nodes := sum(each.count for each in lost):
        level, most = max(zip(levels, lost, strict=True), key=lambda pair: pair[1].count)
        domain.warn(
            f"No opening reaches {nodes:,} nodes, as at {show_point(level.grid.positions(most.starts[0]))}, which are "
            "left out. If they should carry flow, use a finer spacing or mend the surface."
        )
    return joined


def _check_size(domain: Domain, key: Sequence[str], velocities: int, nodes: int, spacing: float) -> None:
    size = nodes * (velocities * domain.precision.itemsize + build.BYTES_PER_NODE)
    along = np.ptp(domain.surface.bounds, axis=0).max() / spacing + 2 * SPARE_TILES * WIDTH * domain.spacing / spacing
    if size > domain.free_bytes or along > SIDE:
        raise domain.refuse(
            list(key),
            f"it asks for about {nodes:.2g} nodes at a spacing of {show(spacing, 'm')}, which need {show(size, 'B')} "
            f"of memory; {show(domain.free_bytes, 'B')} is free. Ask for less refinement.",
        )


def _lattices(
    domain: Domain, name: str, velocities: Array, levels: Sequence[_Level], held: list[tuple[Runs, Cuts]]
) -> list[Lattice]:
    """The levels take turns in a step, so each is shared among all the ranks. Balancing moves the busiest alone."""
    ranks = domain.ranks
    busiest = max(range(len(levels)), key=lambda n: levels[n].laid.count << n)
    lattices = {}
    for n in sorted(range(len(levels)), key=lambda n: n != busiest):
        grid = levels[n].grid
        fluid, cuts = held[n]
        if ranks.size > 1:
            graph = lattice_graph(fluid, cuts, grid, opposite_pairs(velocities), ranks)
            ownership = domain.partitioning.ensure(graph) if n == busiest else domain.partitioning.beside(graph)
            fluid, cuts = routed_nodes(fluid, cuts, grid, ownership, ranks)
        lattices[n] = Lattice(f"{name} level {n}", domain.precision, grid, velocities, fluid, cuts, [], ranks)
        lattices[n].is_weighed = n == busiest
        build.check_addresses(lattices[n], domain)
    return [lattices[n] for n in range(len(levels))]


def lay_levels(
    domain: Domain,
    name: str,
    velocities: Array,
    solids: Sequence[Surface] = (),
    *,
    key: Sequence[str],
    zones: Sequence[Zone] = (),
    wanted: Wanted | None = None,
    mend_thin: bool = False,
) -> NestedLattice:
    """Fill the domain with nested lattices, as `lay_lattice` does with one. Level 0 has the domain's spacing.

    Each of `zones` is a solid and the level within it, and `wanted(points)` gives the least level at (n, 3) points.
    `key` is that of the case which asks for them. Coarse levels that are wholly replaced are left out.
    """
    build.check_domain(domain, len(velocities))
    grid = build.grid_of(domain, SPARE_TILES)
    check_size = partial(_check_size, domain, key, len(velocities))
    openings = list(domain.openings.values())
    regions = domain.once(lambda: regions_of(domain.surface, openings, grid, zones, wanted, check_size))
    grids = regions.grids
    on_level = cache(lambda n: build.solids_on(domain, grids[n], solids, mend_thin))

    def solids_of(n: int) -> list[Surface]:
        return on_level(n)[0]

    levels = domain.once(lambda: [_voxelised(domain, regions, n, *on_level(n)) for n in range(len(grids))])
    wet = [n for n, level in enumerate(levels) if level.leaves.count]
    if not wet:
        raise build.empty(domain, len(velocities), bool(solids))
    levels = levels[wet[0] : wet[-1] + 1]
    regions = Regions(grids[wet[0] : wet[-1] + 1], [*regions.split[wet[0] : wet[-1]], levels[0].laid[:0]])
    centres = np.reshape([opening.centre for opening in openings], (-1, 3))
    build.check_resolution(domain, len(velocities), levels[0].grid.spacing / 2.0 ** regions.level_at(centres))

    overlaps: list[_Overlap] = []
    for coarse, fine in pairwise(levels):
        overlaps.append(_Overlap(coarse, fine, FIRST_BORDER + 2 * sum(each.count for each in overlaps)))
    pairs = opposite_pairs(velocities)
    held = [
        _cuts(domain, level, partial(solids_of, wet[0] + n), overlaps[max(n - 1, 0) : n + 1], pairs)
        for n, level in enumerate(levels)
    ]
    joined = _without_pockets(domain, levels, held) if domain.openings else []
    borders = [border for n, overlap in enumerate(overlaps) for border in overlap.borders(n)]
    lattices = _lattices(domain, name, velocities, levels, held)
    leaves, laid = [level.leaves for level in levels], [level.laid for level in levels]
    return NestedLattice(name, lattices, regions, leaves, laid, borders, joined)
