"""Laying a lattice in a domain, and refusing one that cannot work."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.case.units import show, show_point
from muphys.domain.decomposition.routing import routed_nodes
from muphys.domain.decomposition.tile_graph import lattice_graph
from muphys.domain.domain import Domain
from muphys.domain.grid import voxelise
from muphys.domain.grid.keys import SIDE, Grid
from muphys.domain.grid.runs import Runs, union
from muphys.domain.grid.tiles import WIDTH
from muphys.domain.grid.voxelise import Cuts
from muphys.domain.lattice.components import Parts, parts
from muphys.domain.lattice.lattice import Lattice, opposite_pairs
from muphys.domain.lattice.layers import Layers
from muphys.domain.lattice.plates import Edges, plate_edges, reopened
from muphys.domain.lattice.solids import images, together, within
from muphys.errors import InputError
from muphys.geometry.mesh.surface import WALL, Surface
from muphys.geometry.mesh.thickening import thickened

FEWEST_ACROSS, FEW_ACROSS, ENOUGH_ACROSS = 4, 6, 8  # nodes across an opening: refused, warned of, advised
FEWEST_IN_A_START = 3  # in a coarse start
LINKS_PER_AREA, BYTES_PER_LINK, BYTES_PER_NODE = 5, 48, 8  # beside the populations themselves
THINNEST = 2**0.5 - 1  # spacings: the widest wire that can lie between the links, and cut none
ADVISED_PART = 0.65  # of the free memory, so that the walls and the output have room too
MOST_SLOTS = 2**32  # links address the populations with 32 bits
Joined = list[list[int]]  # the openings of each connected part


def round_down(value: float) -> float:
    """Return the value with two significant digits, and no larger."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit + 1e-9) * unit:.2g}")


def _cost(domain: Domain, populations: int, spacing: float) -> tuple[float, float]:
    """Estimate the nodes and the bytes of a lattice."""
    nodes = abs(domain.surface.volume) / spacing**3
    faces = domain.surface.area / spacing**2
    per_node = populations * domain.precision.itemsize + BYTES_PER_NODE
    return nodes, (nodes + faces / 2) * per_node + faces * LINKS_PER_AREA * BYTES_PER_LINK


def _advice(domain: Domain, populations: int, spacing: float, side: str) -> str:
    nodes, size = _cost(domain, populations, spacing)
    return f"Use {show(spacing, 'm')} or {side}: about {float(f'{nodes:.2g}'):,.0f} nodes and {show(size, 'B')}."


def check_resolution(domain: Domain, populations: int, spacings: Array) -> None:
    """`spacings` has that at each opening."""
    if not domain.openings:
        return
    narrowest, spacing = min(zip(domain.openings.values(), spacings, strict=True), key=lambda x: x[0].diameter / x[1])
    across = narrowest.diameter / spacing + 1e-6
    advice = _advice(
        domain, populations, round_down(domain.spacing / spacing * narrowest.diameter / ENOUGH_ACROSS), "less"
    )
    problem = (
        f"{show(domain.spacing, 'm')} leaves {math.floor(across)} nodes across opening {narrowest.number} "
        f"({show(narrowest.diameter, 'm')} wide). {advice}"
    )
    if across < (FEWEST_ACROSS if domain.coarsening == 1 else FEWEST_IN_A_START):
        raise domain.refuse("domain.spacing", f"{problem} {domain.size_in_words}")
    if across < FEW_ACROSS:
        domain.warn(f"A spacing of {problem}")


def _check_size(domain: Domain, populations: int) -> None:
    free = domain.free_bytes
    longest = np.ptp(domain.surface.bounds, axis=0).max()

    def obstacle(spacing: float, part: float) -> str:
        if longest / spacing > SIDE - 4 * WIDTH:
            return f"makes {longest / spacing:.3g} nodes along one side, and the limit is {SIDE:,}"
        nodes, size = _cost(domain, populations, spacing)
        if size > part * free:
            return f"makes about {nodes:.2g} nodes, which need {show(size, 'B')} of memory; {show(free, 'B')} is free"
        if size / domain.precision.itemsize > MOST_SLOTS * domain.ranks.size:
            return f"makes about {nodes:.2g} nodes, which is more than {domain.ranks.size} process(es) can address"
        return ""

    if problem := obstacle(domain.spacing, 0.9):
        spacing = max(domain.spacing, longest / SIDE)
        while obstacle(round_down(spacing), ADVISED_PART):
            spacing *= 1.1
        advice = _advice(domain, populations, round_down(spacing), "more")
        raise domain.refuse("domain.spacing", f"{show(domain.spacing, 'm')} {problem}. {advice} {domain.size_in_words}")


def check_domain(domain: Domain, populations: int) -> None:
    if domain.flat:
        raise domain.refuse("domain.geometry", 'a lattice is 3-D. Give three coordinates, and periodic = ["y"].')
    _check_size(domain, populations)


def check_addresses(lattice: Lattice, domain: Domain) -> None:
    if len(lattice.velocities) * lattice.row_length > MOST_SLOTS:
        problem = f"one process would hold {lattice.held:,} nodes, which is more than it can address."
        raise domain.refuse("domain.spacing", f"{problem} Use more ranks, or a coarser spacing.")


def empty(domain: Domain, populations: int, has_solids: bool) -> InputError:
    """Return the refusal of a lattice that has no node."""
    thickness = 2 * abs(domain.surface.volume) / domain.surface.area
    advice = _advice(domain, populations, round_down(thickness / 4), "less") if thickness else "Close the surface."
    problem = f"{show(domain.spacing, 'm')} leaves no node inside the geometry, so the lattice is empty."
    if has_solids:
        advice = f"Check that the solids do not fill it. {advice}"
    return domain.refuse("domain.spacing", f"{problem} {advice} {domain.size_in_words}")


def grid_of(domain: Domain, spare_tiles: int = 1) -> Grid:
    """Put the first node half a spacing inside the surface's low corner, with some tiles to spare before it."""
    low, high = domain.surface.bounds
    counts = (high - low) / domain.spacing
    periods = np.maximum(np.round(counts), 1).astype(int) * domain.periodic
    misfits = domain.periodic & (np.abs(counts - periods) > 0.02)
    if misfits.any():
        axis = misfits.argmax()
        period = high[axis] - low[axis]
        raise domain.refuse(
            "domain.spacing",
            f"the period along {'xyz'[axis]}, {show(period, 'm')}, is {counts[axis]:.2f} spacings, and must be "
            f'a whole number of them. Use spacing = "{period / periods[axis]:.7g} m", or change the length.',
        )
    origin = low + domain.spacing * (0.5 - spare_tiles * WIDTH * ~domain.periodic)
    return Grid(origin, domain.spacing, tuple(periods.tolist()))


def joined_by_part(domain: Domain, links: Mapping[int, Array]) -> tuple[Joined, list[int]]:
    """Given each opening's count of links in each connected part, return the openings of each open part, and those."""
    for number in sorted(domain.openings):
        if not links[number].any():
            raise domain.refuse("domain.spacing", f"no node lies at opening {number}. Use a finer spacing.")
    # A ragged rim can leave a stray node at an opening. Only the opening's main part counts.
    main = {n: int(links[n].argmax()) for n in domain.openings}
    open_parts = sorted(set(main.values()))
    return [[n for n in main if main[n] == which] for which in open_parts], open_parts


def _without_pockets(domain: Domain, grid: Grid, fluid: Runs, cuts: Cuts, found: Parts) -> tuple[Runs, Cuts, Joined]:
    """Drop the parts that no opening reaches, and return the openings of each other part too."""
    ends = cuts.select(cuts.patch > WALL)
    count = len(found.sizes)
    open_part = found.of_runs[fluid.holding(ends.keys)]
    links = {
        n: domain.ranks.allreduce(np.bincount(open_part[ends.patch == n], minlength=count)) for n in domain.openings
    }
    joined, open_parts = joined_by_part(domain, links)
    sizes = found.sizes * ~np.isin(np.arange(count), open_parts)
    if not sizes.any():
        return fluid, cuts, joined
    place = show_point(grid.positions(found.firsts[sizes.argmax()]))
    reached = sizes[found.of_runs] == 0
    domain.warn(
        f"No opening reaches {np.count_nonzero(sizes)} pocket(s) with {int(sizes.sum()):,} nodes in all, which are "
        f"left out. The largest is at {place}. If it should carry flow, use a finer spacing or mend the surface."
    )
    return fluid[reached], cuts.select(reached[fluid.holding(cuts.keys)]), joined


def solids_on(domain: Domain, grid: Grid, solids: Sequence[Surface], mend_thin: bool) -> tuple[list[Surface], Edges]:
    """Return the solids as a grid is to see them, with their periodic images; and the edges of their thin plates.

    It needs their triangles and the domain's, so it is for the root rank.
    """
    if mend_thin:  # a wire's drag hardly depends on its diameter, so it is better made thicker than missed
        solids = [thickened(solid, THINNEST * grid.spacing) for solid in solids]
    solids = images(solids, grid, domain.surface.bounds)
    edges = plate_edges(domain.surface, solids if mend_thin else [], grid)
    return solids + edges.boxes, edges


class _NearLayers(NamedTuple):
    """What a rank needs to voxelise its layers."""

    wall: Surface  # its part of the domain's surface
    solids: Surface | None  # its part of them all, if any is in the domain
    covered: Runs  # by those
    edges: Edges


def _by_rank(
    domain: Domain, grid: Grid, layers: Layers, solids: Sequence[Surface], mend_thin: bool
) -> list[_NearLayers]:
    solids, edges = solids_on(domain, grid, solids, mend_thin)
    walls = layers.triangles_by_rank(domain.surface)
    of_solids = layers.triangles_by_rank(together(solids)) if solids else [None] * len(walls)
    covered = layers.nodes_by_rank(union([within(solid, grid) for solid in solids]))
    return [_NearLayers(*each, edges) for each in zip(walls, of_solids, covered, strict=True)]


def _voxelised(
    domain: Domain, grid: Grid, velocities: Array, solids: Sequence[Surface], mend_thin: bool
) -> tuple[Runs, Cuts, Joined]:
    """Return the fluid and the cut links in this rank's layers."""
    ranks = domain.ranks
    pairs = opposite_pairs(velocities)
    layers = Layers(domain.surface, grid, domain.ranks)
    near = ranks.scatter(lambda: _by_rank(domain, grid, layers, solids, mend_thin))
    around = layers.inside(near.wall)
    if near.solids:
        around -= near.covered
    fluid = around[layers.owners(around.starts) == ranks.rank]
    if ranks.allreduce(fluid.count) == 0:
        raise empty(domain, len(velocities), bool(near.solids))
    cuts = voxelise.cuts(together([near.wall, near.solids]) if near.solids else near.wall, grid, fluid, pairs, around)
    cuts = reopened(cuts, near.edges, pairs, around, grid)
    if not domain.openings:
        return fluid, cuts, []
    found = parts(around, layers, grid, np.concatenate([pairs, -pairs]), ranks)
    return _without_pockets(domain, grid, fluid, cuts, found)


def lay_lattice(
    domain: Domain, name: str, velocities: Array, solids: Sequence[Surface] = (), *, mend_thin: bool = False
) -> Lattice:
    """Fill the domain with a lattice whose nodes are joined by these velocities.

    It goes round the solids, whose links have the patches -1, -2 and so on. With `mend_thin`, wires and the edges of
    plates that are thinner than the spacing cut links wherever they lie between the nodes.
    """
    check_domain(domain, len(velocities))
    check_resolution(domain, len(velocities), np.full(len(domain.openings), domain.spacing))
    grid = grid_of(domain)
    ranks = domain.ranks
    fluid, cuts, joined = _voxelised(domain, grid, velocities, solids, mend_thin)
    if ranks.size > 1:
        ownership = domain.partitioning.ensure(lattice_graph(fluid, cuts, grid, opposite_pairs(velocities), ranks))
        fluid, cuts = routed_nodes(fluid, cuts, grid, ownership, ranks)
    lattice = Lattice(name, domain.precision, grid, velocities, fluid, cuts, joined, ranks)
    check_addresses(lattice, domain)
    return lattice
