"""Voxelising a surface by ray casting with the even-odd rule: the nodes inside it, and the links that it cuts."""

from typing import NamedTuple

import numpy as np

from muphys.arrays import Array, spread
from muphys.compiled import compiled
from muphys.domain.grid.keys import BITS, Grid, pack, unpack
from muphys.domain.grid.runs import Runs
from muphys.geometry.mesh.surface import WALL, Surface
from muphys.geometry.queries.crossings import crossings

# Moves the surface, in spacings, so that no node lies exactly on a face that a user would draw.
NUDGE = 1e-7 * np.array([2**0.5, 3**0.5, 5**0.5])
EVERY = np.ones(1, bool)  # flags whose first and last hold for all beyond them


class Cuts(NamedTuple):
    """Links that leave the fluid, sorted by node."""

    keys: Array  # the node
    direction: Array  # index of the velocity
    fraction: Array  # distance to the surface, in links
    patch: Array  # WALL, an opening's number, or below WALL for a solid

    def select(self, which: Array) -> "Cuts":
        return Cuts(*(column[which] for column in self))


def _in_spacings(surface: Surface, grid: Grid) -> Array:
    return (surface.vertices - grid.origin) / grid.spacing + NUDGE


def _is_flagged(flags: Array, coordinates: Array) -> Array:
    return flags[np.clip(coordinates, 0, len(flags) - 1)]


def in_layers(nodes: Runs, layers: Array) -> Runs:
    """`layers` has a flag for each z."""
    return nodes[_is_flagged(layers, nodes.starts >> 2 * BITS)]


def _spans(coordinates: Array) -> tuple[Array, Array]:
    """Given one coordinate of the corners of triangles, return the least and greatest whole ones within a link."""
    return np.floor(coordinates.min(axis=1)).astype(int) - 1, np.floor(coordinates.max(axis=1)).astype(int) + 2


def layers_spanned(surface: Surface, grid: Grid) -> tuple[Array, Array]:
    return _spans(_in_spacings(surface, grid)[surface.triangles, 2])


def reaching(flags: Array, spans: tuple[Array, Array]) -> Array:
    """Tell which triangles span a flagged coordinate."""
    before = np.concatenate([[0], np.cumsum(flags)])
    low, high = (np.clip(end, 0, len(flags) - 1) for end in spans)
    return before[high + 1] > before[low]


def _scan(vertices: Array, triangles: Array, axis: int, across: int, flags: Array) -> tuple[Runs, Array]:
    """Return the inside, with `axis` turned to x, and the rows whose crossings do not pair up.

    Only the lines whose coordinate `across` is flagged are followed.
    """
    near = triangles[reaching(flags, _spans(vertices[triangles, across]))]
    turned = np.roll(vertices, -axis, axis=1)
    column = (across - axis) % 3
    nodes = crossings(turned, near, np.array([1, 0, 0]), lambda nodes: _is_flagged(flags, nodes[:, column])).nodes
    edges = np.sort(pack(nodes) + 1)
    rows, counts = np.unique(edges >> BITS, return_counts=True)
    edges = edges[np.repeat(counts % 2 == 0, counts)]
    runs = Runs(edges[::2], edges[1::2])
    return runs | runs[:0], rows[counts % 2 == 1]  # the union joins touching runs and drops empty ones


def scanned(surface: Surface, grid: Grid, layers: Array) -> tuple[Runs, Array]:
    """Return the nodes inside a surface, but for the doubtful rows, which went through a gap or a flap; and those."""
    return _scan(_in_spacings(surface, grid), surface.triangles, 0, 2, layers)


def decided(surface: Surface, grid: Grid, doubtful: Array) -> Runs:
    """Return the nodes of some doubtful rows that are inside, by the lines along y and z."""
    vertices = _in_spacings(surface, grid)
    runs = Runs(doubtful[:0], doubtful[:0])
    width = int(vertices[:, 0].max()) + 1
    y, z, _ = unpack(doubtful).T
    lines = [(1, 2, np.append(np.bincount(z) > 0, False)), (2, 1, np.append(np.bincount(y) > 0, False))]
    views = [(axis, _scan(vertices, surface.triangles, axis, across, flags)[0]) for axis, across, flags in lines]
    for rows in np.array_split(doubtful, 1 + len(doubtful) * width // 2**20):
        keys = spread(rows << BITS, np.full(len(rows), width))
        votes = [view.holding(pack(np.roll(unpack(keys), -a, axis=1))) >= 0 for a, view in views]
        keys = keys[np.any(votes, axis=0)]
        runs |= Runs(keys, keys + 1)
    return runs


def inside(surface: Surface, grid: Grid, layers: Array = EVERY) -> Runs:
    """Return the nodes inside a surface, however its triangles are turned. `layers` has a flag for each z."""
    runs, doubtful = scanned(surface, grid, layers)
    return runs | decided(surface, grid, doubtful) if len(doubtful) else runs


def _on_periodic_face(vertices: Array, triangles: Array, grid: Grid) -> Array:
    found = np.zeros(len(triangles), bool)
    for axis, period in enumerate(grid.periods):
        for face in (-0.5, period - 0.5) if period else ():
            found |= np.all(np.abs(vertices[triangles, axis] - face) < 0.05, axis=1)
    return found


@compiled
def _nearest(order: Array, keys: Array, distance: Array, patch: Array) -> Array:
    """Keep each node's nearest crossing, or the one with the least patch among equals. `order` sorts the keys."""
    count = 0
    for n in order:
        best = order[count - 1]
        if count == 0 or keys[n] != keys[best]:
            order[count] = n
            count += 1
        elif (distance[n], patch[n]) < (distance[best], patch[best]):
            order[count - 1] = n
    return order[:count]


def cuts(surface: Surface, grid: Grid, fluid: Runs, pairs: Array, beside: Runs | None = None) -> Cuts:
    """Find the cut links. Direction q is pairs[q], and direction len(pairs) + q is its opposite.

    A wall thinner than a link cuts it too, from both sides. If `fluid` is only some layers, `beside`
    holds those and the layers next to them, and the surface need have only the triangles that reach those.
    """
    vertices = _in_spacings(surface, grid)
    around = fluid if beside is None else beside
    heights = fluid.starts >> 2 * BITS
    layers = np.zeros(grid.periods[2] or int(heights.max(initial=0)) + 3, bool)
    layers[heights] = True
    layers |= np.roll(layers, 1) | np.roll(layers, -1)
    solid = (surface.patches < WALL) | ~_on_periodic_face(vertices, surface.triangles, grid)
    solid &= reaching(layers, _spans(vertices[surface.triangles, 2]))
    triangles = surface.triangles[solid]
    patches = surface.patches[solid]
    found = []
    for q, c in enumerate(pairs):
        crossed = crossings(vertices, triangles, c, lambda nodes: _is_flagged(layers, nodes[:, 2]))
        by_node = np.argsort(pack(crossed.nodes))  # in which order they are quicker to look up, and to merge
        nodes, fraction, triangle = (column.take(by_node, axis=0) for column in crossed)
        for direction, step, ends, distance in (
            (q, c, nodes, fraction),
            (q + len(pairs), -c, nodes + c, 1 - fraction),
        ):
            keys = grid.keys(ends)
            wet = fluid.holding(keys) >= 0
            # A link with no fluid at its end is cut even if the surface has a gap there: half way.
            dry = (fluid - around.shifted(grid, -step)).keys()
            keys = np.concatenate([keys[wet], dry])
            distance = np.concatenate([distance[wet], np.full(len(dry), 2.0)])
            patch = np.concatenate([patches[triangle[wet]], np.full(len(dry), WALL)])
            nearest = _nearest(np.argsort(keys, kind="stable"), keys, distance, patch)
            distance = np.where(distance[nearest] > 1, 0.5, distance[nearest]).astype(np.float32)
            directions = np.full(len(nearest), direction, np.int8)
            found.append(Cuts(keys[nearest], directions, distance, patch[nearest].astype(np.int32)))
    return in_order(found)


def in_order(parts: list[Cuts]) -> Cuts:
    """Join the parts, and sort them by node. A node's links keep their order."""
    joined = Cuts(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    return joined.select(np.argsort(joined.keys, kind="stable"))
