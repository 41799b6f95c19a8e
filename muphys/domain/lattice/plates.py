"""The free edges of plates that are thinner than the spacing.

A plate cuts every link that crosses it, so its faces are right wherever it lies. Its edge is not: which diagonal links
graze it depends on where it lies between the nodes, and the drag of an orifice changes by a third with that. So the
nodes nearest to the edge are made solid, each by a box that is one spacing thick and reaches out to the true edge. Only
that box decides on the diagonal links that pass over it. Lengths here are in spacings.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.domain.grid import voxelise
from muphys.domain.grid.keys import Grid, unpack
from muphys.domain.grid.runs import Runs, union
from muphys.domain.grid.voxelise import NUDGE, Cuts
from muphys.domain.lattice.lattice import CORNERS
from muphys.domain.lattice.solids import within
from muphys.geometry.mesh.edges import unit
from muphys.geometry.mesh.surface import WALL, Surface
from muphys.geometry.queries.crossings import crossings

AXES = np.eye(3, dtype=int)
PARALLEL, FACING = -0.999, 0.7  # n·n' of a plate's two faces; and n·e along the axis e that it faces most
FINER = 32  # lines in a spacing, by which an edge is found
# The reach of a box below which the diagonal over it is open, on its one side and on its other. An edge that lies half
# way between two nodes then has one diagonal of each kind.
OPEN_BELOW = 0.45, 0.58
FACES = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])


class Edges(NamedTuple):
    boxes: list[Surface]  # with the patches of their plates
    open_links: Array  # rows of a node's coordinates and a velocity: the diagonals that pass over a box


def _nodes_at(solid: Surface, grid: Grid, axis: int, scale: Array, bounds: Array) -> Array:
    """Return where lines along an axis pass through a plate, to the nearest node. `scale` is the lines in a spacing."""
    vertices = ((solid.vertices - grid.origin) / grid.spacing + NUDGE) * scale
    low, high = ((bounds - grid.origin) / grid.spacing + [[-2], [2]]) * scale
    nodes, fraction, triangle = crossings(
        vertices, solid.triangles, AXES[axis], lambda nodes: np.all((nodes >= low) & (nodes <= high), axis=1)
    )
    depths = nodes[:, axis] + fraction
    lines = np.delete(nodes, axis, axis=1)
    order = np.lexsort((depths, *lines.T))
    normals = unit(solid.area_vectors[triangle[order]])
    is_thin = np.all(np.diff(lines[order], axis=0) == 0, axis=1) & (np.diff(depths[order]) < 1)
    is_thin &= (normals[:-1, axis] < -FACING) & (np.sum(normals[:-1] * normals[1:], axis=1) < PARALLEL)
    found = nodes[order[:-1][is_thin]]
    found[:, axis] = np.rint((depths[order[:-1]] + depths[order[1:]])[is_thin] / 2)
    return found


def _has(plate: Array, nodes: Array, axis: int, grid: Grid) -> Array:
    """Whether the plate, given by its keys, is at these nodes or one layer from them."""
    return np.any([np.isin(grid.keys(nodes + layer * AXES[axis]), plate) for layer in (-1, 0, 1)], axis=0)


def _reach(copies: Sequence[Surface], nodes: Array, step: Array, axis: int, grid: Grid) -> Array:
    """Return how far the plate reaches from each of its last nodes, along a step."""
    scale = np.where(step, FINER, 1)
    fine = Grid(grid.origin, grid.spacing, tuple((scale * grid.periods).tolist()))
    bounds = grid.origin + grid.spacing * np.array([nodes.min(axis=0), nodes.max(axis=0)])
    plate = fine.keys(np.concatenate([_nodes_at(copy, grid, axis, scale, bounds) for copy in copies]))
    covered = [_has(plate, nodes * scale + n * step, axis, fine) for n in range(1, FINER)]
    return (np.cumprod(covered, axis=0).sum(axis=0) + 0.5) / FINER


def _boxes(nodes: Array, extents: Array, patch: int, grid: Grid) -> Surface:
    """`extents` has the (n, 2, 3) offsets of the low and the high corners."""
    vertices = nodes[:, None] + extents[:, CORNERS, np.arange(3)]
    triangles = np.concatenate([FACES[:, [0, 1, 2]], FACES[:, [0, 2, 3]]]) + 8 * np.arange(len(nodes))[:, None, None]
    places = grid.origin + grid.spacing * vertices.reshape(-1, 3)
    return Surface(places, triangles.reshape(-1, 3), np.full(12 * len(nodes), patch))


def _facing(axis: int, copies: Sequence[Surface], surface: Surface, fluid: Callable[[], Runs], grid: Grid) -> Edges:
    """`fluid` is called only if there is a plate."""
    found = np.concatenate([_nodes_at(copy, grid, axis, np.ones(3, int), surface.bounds) for copy in copies])
    plate = np.unique(grid.keys(found[np.all((found > 0) | (np.array(grid.periods) > 0), axis=1)]))
    nodes = unpack(plate)
    normal = AXES[axis]
    extents = np.tile(np.where(normal, 1 - OPEN_BELOW[0], 0.499) * [[-1], [1]], (len(nodes), 1, 1))
    is_edge = np.zeros(len(nodes), bool)
    open_links = [np.zeros((0, 6), int)]
    for across, sign in itertools.product(set(range(3)) - {axis}, (-1, 1)):
        step = sign * AXES[across]
        sideways = np.cross(normal, step)
        behind = [_has(plate, nodes - step + n * sideways, axis, grid) for n in (-1, 0, 1)]
        is_broad = behind[1] & (behind[0] | behind[2])  # or else it is a wire
        last = np.flatnonzero(is_broad & ~_has(plate, nodes + step, axis, grid))
        if len(last):
            last = last[fluid().holding(grid.keys(nodes[last] + step)) >= 0]
        if not len(last):
            continue
        reach = _reach(copies, nodes[last], step, axis, grid)
        is_edge[last] = True
        extents[last, int(sign > 0), across] = sign * reach
        for side, open_below in zip((-normal, normal), OPEN_BELOW, strict=True):
            low = nodes[last[reach < open_below]]
            open_links.append(np.hstack([low + side, np.broadcast_to(step - side, low.shape)]))
            open_links.append(np.hstack([low + step, np.broadcast_to(side - step, low.shape)]))
    boxes = [_boxes(nodes[is_edge], extents[is_edge], copies[0].patches[0], grid)] if is_edge.any() else []
    return Edges(boxes, np.concatenate(open_links))


def _may_have_a_plate(solid: Surface, spacing: float) -> bool:
    """It is thin on the whole, or has a facet as large as a flat face would be given."""
    areas = solid.areas
    return bool(2 * abs(solid.volume) < spacing * areas.sum() or areas.max() > spacing**2 / 2)


def plate_edges(surface: Surface, solids: Sequence[Surface], grid: Grid) -> Edges:
    """`solids` have their patches, and include their periodic images."""
    by_patch = [list(copies) for _, copies in itertools.groupby(solids, lambda solid: solid.patches[0])]
    likely = [copies for copies in by_patch if any(_may_have_a_plate(copy, grid.spacing) for copy in copies)]
    fluid = cache(lambda: voxelise.inside(surface, grid) - union([within(solid, grid) for solid in solids]))
    found = [_facing(axis, copies, surface, fluid, grid) for copies in likely for axis in range(3)]
    boxes = [box for each in found for box in each.boxes]
    return Edges(boxes, np.concatenate([np.zeros((0, 6), int), *(each.open_links for each in found)]))


def reopened(cuts: Cuts, edges: Edges, pairs: Array, fluid: Runs, grid: Grid) -> Cuts:
    """Drop the cuts that a plate made on links which pass over its boxes, from one fluid node to another."""
    if not len(edges.open_links):
        return cuts
    directions = np.concatenate([pairs, -pairs])
    is_open = np.zeros(len(cuts.keys), bool)
    for number, velocity in enumerate(directions):
        starts = edges.open_links[np.all(edges.open_links[:, 3:] == velocity, axis=1), :3]
        starts = starts[fluid.holding(grid.keys(starts + velocity)) >= 0]
        is_open |= (cuts.direction == number) & np.isin(cuts.keys, grid.keys(starts))
    return cuts.select(~is_open | (cuts.patch >= WALL))
