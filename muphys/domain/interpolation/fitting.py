"""Interpolation among a lattice's nodes by moving least squares.

A point's value is that of a quadratic, fitted to the fluid nodes about an anchor. At the wall the anchor lies within
the fluid, and the fit is carried out to the true surface. The fit is linear in the values, so it is one weight a node.
"""

from typing import NamedTuple

import numpy as np

from muphys.arrays import Array, count_below, distinct
from muphys.domain.domain import Domain
from muphys.domain.grid.keys import SIDE, Grid
from muphys.domain.interpolation.remote_nodes import RemoteNodes
from muphys.domain.lattice.lattice import Lattice

STENCIL = np.array([c for c in np.ndindex(5, 5, 5) if np.sum((np.array(c) - 2) ** 2) <= 4]) - 2
# In spacings: the depth of an anchor under the wall, the width of the fit's Gaussian window, and the distance beyond
# which a point is dry.
DEPTH, WINDOW, DRY = 2.0, 1.5, 2.2
RIDGE = np.array([1e-30] + 3 * [1e-4] + 6 * [0.03])  # a term that the nodes hardly determine goes to zero
LEAST_TRUST = 0.02
SLAB = 2048  # points at once


class Fit(NamedTuple):
    nodes: Array  # the sorted keys of the fluid nodes that are read
    anchor: Array  # of each point: its row in `table`
    table: Array  # for each anchor and each step of the STENCIL, a number among `nodes`, or their count for none
    weights: Array  # for each point and each step


def _weights(nodes: Array, wet: Array, normals: Array | None) -> Array:
    """Return the weights of nodes at these (n, k, 3) offsets from their points, which have `normals` if on a wall.

    A node within a spacing of a wall bears the error of the wall's rule, and so counts for less.
    """
    x, y, z = np.moveaxis(nodes, 2, 0)
    terms = np.stack([np.ones_like(x), x, y, z, x * x, y * y, z * z, 2**0.5 * x * y, 2**0.5 * y * z, 2**0.5 * z * x], 1)
    squares = x * x + y * y + z * z
    trust = wet * np.any(wet & (squares < DRY**2), axis=1, keepdims=True)
    if normals is not None:
        depths = -(x * normals[:, :1] + y * normals[:, 1:2] + z * normals[:, 2:])
        trust = trust * (np.clip(depths, 0, 1) ** 2 + LEAST_TRUST)
        squares += DEPTH * (DEPTH - 2 * depths)  # from the anchor
    weighted = terms * (trust * np.exp(squares / (-2 * WINDOW**2)))[:, None]
    first = np.linalg.solve(weighted @ terms.swapaxes(1, 2) + np.diag(RIDGE), np.eye(10)[0])
    return (first[:, None] @ weighted)[:, 0]


def _stencils(anchors: Array, grid: Grid) -> Array:
    """Return a row of keys for each step of the STENCIL."""
    return grid.shifted(anchors, STENCIL[:, None])


def anchors_of(coordinates: Array, normals: Array | None, grid: Grid) -> Array:
    """Return the whole coordinates of the anchors of some points, which are given in spacings."""
    whole = np.round(coordinates if normals is None else coordinates - DEPTH * normals).astype(np.int64)
    return np.where(grid.periods, whole, np.clip(whole, 2, SIDE - 3))


def fit(lattice: Lattice, domain: Domain, coordinates: Array, normals: Array | None = None) -> Fit:
    """Every rank must call this, with its own points. They are in spacings, and have `normals` if on a wall."""
    grid = lattice.grid
    whole = anchors_of(coordinates, normals, grid)
    anchors, anchor = np.unique(grid.keys(whole), return_inverse=True)
    parts = np.array_split(anchors, 1 + len(anchors) // SLAB)
    near = distinct(np.concatenate([distinct(_stencils(part, grid)) for part in parts]))
    is_fluid = RemoteNodes(lattice, domain, near).find()
    nodes = near[is_fluid]
    number = np.where(is_fluid, np.cumsum(is_fluid) - 1, len(nodes)).astype(np.uint32)
    table = np.concatenate([number[count_below(near, _stencils(part, grid)).T] for part in parts])
    weights = np.zeros((len(coordinates), len(STENCIL)), lattice.precision)
    for some in (slice(first, first + SLAB) for first in range(0, len(coordinates), SLAB)):
        offsets = (whole[some] - coordinates[some])[:, None] + STENCIL
        wet = table[anchor[some]] < len(nodes)
        weights[some] = _weights(offsets, wet, None if normals is None else normals[some])
    return Fit(nodes, anchor.astype(np.uint32), table, weights)
