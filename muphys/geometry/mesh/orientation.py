"""Turning every triangle of a closed mesh to face out of the volume that it bounds."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

from muphys.arrays import Array
from muphys.geometry.mesh.edges import Edges, area_vectors, groups, unit
from muphys.geometry.mesh.enclosing import enclosed

SAMPLES = 64  # points of a shell, which tell whether it lies within another


def outward(vertices: Array, triangles: Array, edges: Edges) -> Array:
    """Marks the triangles to reverse. The shell of a cavity ends up facing into the cavity."""
    reverse = _to_agree(vertices, triangles, edges)
    agreed = reversed_where(reverse, triangles)
    inside_out = sheet_volumes(vertices, agreed, edges.sheets) < 0
    return reverse ^ (inside_out ^ (depths_of(vertices, agreed, edges.sheets) % 2 == 1))[edges.sheets]


def agreeing(vertices: Array, triangles: Array, edges: Edges) -> Array:
    """The triangles, turned so that those of each sheet face one way."""
    return reversed_where(_to_agree(vertices, triangles, edges), triangles)


def reversed_where(reverse: Array, triangles: Array) -> Array:
    return np.where(reverse[:, None], triangles[:, ::-1], triangles)


def sheet_volumes(vertices: Array, triangles: Array, sheets: Array) -> Array:
    """The signed volume of each sheet, taken about its own middle so that map coordinates lose no digits."""
    corner = vertices[triangles[:, 0]]
    middle = np.column_stack([np.bincount(sheets, x) for x in corner.T]) / np.bincount(sheets)[:, None]
    cones = np.einsum("ij,ij->i", corner - middle[sheets], area_vectors(vertices, triangles)) / 3
    return np.bincount(sheets, cones)


def _to_agree(vertices: Array, triangles: Array, edges: Edges) -> Array:
    """Marks the triangles to reverse so that neighbours run along their common edge in opposite ways."""
    pairs = edges.mirrors // 3
    clash = np.equal(*triangles.ravel()[edges.mirrors])
    as_is, reverse = _two_sides(len(triangles), pairs, clash)
    if np.any(as_is == reverse):
        # A tangle has made the mesh one-sided. Trusting the smoothest edges keeps the fault in the tangle.
        normals = unit(area_vectors(vertices, triangles))
        roughness = 1 - np.abs(np.einsum("ij,ij->i", *normals[pairs]))
        # Each pair once, or the graph would add up its weights, which are ranks.
        distinct = np.unique(pairs, axis=1, return_index=True)[1]
        order = distinct[np.argsort(roughness[distinct], kind="stable")]
        graph = coo_array((np.arange(len(order)) + 1.0, tuple(pairs[:, order])), shape=(len(triangles),) * 2)
        trusted = order[minimum_spanning_tree(graph).data.astype(np.int64) - 1]
        as_is, reverse = _two_sides(len(triangles), pairs[:, trusted], clash[trusted])
    return reverse < as_is


def _two_sides(size: int, pairs: Array, clash: Array) -> Array:
    """Labels for each triangle as it is and reversed, equal among those that agree with each other."""
    a, b = pairs
    links = np.hstack([[a, b + size * clash], [a + size, b + size * ~clash]])
    return groups(2 * size, links).reshape(2, size)


def boxes_of(vertices: Array, triangles: Array, sheets: Array) -> tuple[Array, Array]:
    """The low and the high corner of each sheet."""
    corners = vertices[triangles[np.argsort(sheets, kind="stable")]]
    starts = np.cumsum(sizes := np.bincount(sheets)) - sizes
    return np.minimum.reduceat(corners.min(axis=1), starts), np.maximum.reduceat(corners.max(axis=1), starts)


def depths_of(vertices: Array, triangles: Array, sheets: Array) -> Array:
    """Within how many others each sheet lies. One that reaches out of another is not within it."""
    sizes = np.bincount(sheets)
    depths = np.zeros(len(sizes), int)
    if len(sizes) == 1:
        return depths
    corners = vertices[triangles[np.argsort(sheets, kind="stable")]]
    starts = np.cumsum(sizes) - sizes
    low, high = boxes_of(vertices, triangles, sheets)
    for outer, shell in enumerate(np.split(corners, starts[1:])):
        within = np.flatnonzero(np.all((low > low[outer]) & (high < high[outer]), axis=1))
        if len(within):
            samples = corners[starts[within, None] + sizes[within, None] * np.arange(SAMPLES) // SAMPLES]
            near_corners = 0.98 * samples[:, np.arange(SAMPLES), np.arange(SAMPLES) % 3] + 0.02 * samples.mean(axis=2)
            depths[within] += enclosed(near_corners.reshape(-1, 3), shell).reshape(-1, SAMPLES).all(axis=1)
    return depths
