"""Fully developed flow, steady or oscillating, in a long duct that has an opening's section.

Its speed solves (iω/nu - ∇²) u = 1, and vanishes on the rim: for a circle that is Womersley's solution. It is found
by finite differences at a few frequencies. Those solutions span a few modes, which serve for every frequency.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, diags_array, eye_array
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay, KDTree
from threadpoolctl import threadpool_limits

from muphys.kit import Array, Opening

ACROSS = 64  # the least number of points across the opening
FREQUENCIES = 3  # the most to solve at
FITTED = 40  # points of the grid, to which a quadratic is fitted around a node


class LocalShape(NamedTuple):
    """A multiple of the steady speed at some nodes, and its derivatives in space."""

    value: Array
    gradient: Array
    hessian: Array


@dataclass(frozen=True)
class Profile:
    """At the points that were asked for."""

    steady: Array  # a multiple of the speed
    modes: Array | None = None  # (points, modes)
    amplitudes: Array = field(default_factory=lambda: np.zeros((0, 0)))  # (frequencies, modes): what a unit flow adds
    shape: LocalShape | None = None  # at the nodes, with lengths in spacings; only a developed flow has one


def _gaps(rim: Array, walled: Array, along: Array, lines: Array) -> tuple[Array, Array, Array]:
    """For each line and each place along it: whether it is inside, and the gap to the rim behind it and ahead.

    A gap is infinite where that part of the rim is no wall.
    """
    a, b = rim, np.roll(rim, -1, axis=0)  # the ends of each edge
    y = lines[:, None]
    crosses = (a[:, 1] <= y) != (b[:, 1] <= y)
    x = np.where(crosses, a[:, 0] + (y - a[:, 1]) * (b - a)[:, 0] / np.where(crosses, (b - a)[:, 1], 1), np.inf)
    order = np.argsort(x, axis=1)
    x = np.take_along_axis(x, order, axis=1)
    free = np.where(walled[order], 0, np.inf)
    passed = np.array([np.searchsorted(row, along) for row in x])
    behind, ahead = (
        np.abs(np.take_along_axis(x, n, axis=1) - along) + np.take_along_axis(free, n, axis=1)
        for n in (np.maximum(passed - 1, 0), np.minimum(passed, len(rim) - 1))
    )
    return passed % 2 == 1, behind, ahead


def _laplacian(rim: Array, walled: Array) -> tuple[coo_array, Array, Array]:
    """Return -∇² on a grid of unit spacing, its points, and for each point just beyond them, the point that it copies.

    A wall lies at its true distance (Gibou et al. 2002), and copies none: -1.
    """
    low, size = rim.min(axis=0), np.ptp(rim, axis=0)
    x, y = (low[a] + size[a] / 2 + np.arange(n := math.ceil(size[a]) + 2) - (n - 1) / 2 + 1e-6 for a in range(2))
    inside, left, right = _gaps(rim, walled, x, y)
    _, below, above = _gaps(rim[:, ::-1], walled, y, x)
    count = int(inside.sum())
    number = np.full(inside.shape, -1)
    number[inside] = own = np.arange(count)
    points = [np.stack(np.meshgrid(x, y), axis=-1)[inside]]
    diagonal = np.zeros(count)
    pairs, copied = [], []
    for step, gaps in ((-1, 0), left), ((1, 0), right), ((0, -1), below.T), ((0, 1), above.T):
        other = np.roll(number, (-step[1], -step[0]), (0, 1))[inside]
        joined = other >= 0
        gap = gaps[inside]
        reach = np.clip(gap, 1e-3, 1)
        diagonal += np.where(joined, 1, np.isfinite(gap) / reach)
        pairs.append([own[joined], other[joined]])
        points.append((points[0] + np.outer(reach, step))[~joined])
        copied.append(np.where(np.isfinite(gap), -1, own)[~joined])
    rows, columns = np.hstack(pairs)
    matrix = diags_array(diagonal) - coo_array((np.ones(len(rows)), (rows, columns)), (count, count))
    return matrix.tocsc(), np.concatenate(points), np.concatenate([own, *copied])


def parabolas(rim: Array, walled: Array, points: Array) -> Array:
    """Return a multiple of the product of the distances to the walls. In a rectangle, that is a parabola each way."""
    sides = np.roll(rim, -1, axis=0) - rim
    inward = np.cross(np.cross(sides[0], sides[1]), sides)
    distances = np.sum((points[:, None] - rim) * inward, axis=2) / np.sum((rim.mean(axis=0) - rim) * inward, axis=1)
    return np.prod(np.maximum(distances[:, walled], 0), axis=1)


def _interpolated(grid: Array, values: Array, points: Array) -> Array:
    """Linear, and zero outside. SciPy's own class for this takes longer to import than a small case to set up."""
    mesh = Delaunay(grid)
    found = mesh.find_simplex(points)
    weights = np.sum(mesh.transform[found, :2] * (points - mesh.transform[found, 2])[:, None], axis=2)
    weights = np.where(found[:, None] < 0, 0, np.column_stack([weights, 1 - weights.sum(axis=1)]))
    return np.sum(weights[..., None] * values[mesh.simplices[found]], axis=1)


def _local_shape(grid: Array, values: Array, places: Array, plane: Array) -> LocalShape:
    """Fit a quadratic around each place. `plane` takes a move in space to one on the grid."""
    # The links of a node have one place. As complex numbers, places sort several times as fast as they do as rows.
    _, firsts, which = np.unique(places[:, 0] + 1j * places[:, 1], return_index=True, return_inverse=True)
    places = places[firsts]
    nearest = KDTree(grid).query(places, min(FITTED, len(grid)))[1]
    x, y = np.moveaxis(grid[nearest] - places[:, None], 2, 0)
    terms = np.stack([np.ones_like(x), x, y, x * x / 2, x * y, y * y / 2], axis=1)
    fit = np.linalg.solve(terms @ terms.swapaxes(1, 2) + 1e-9 * np.eye(6), terms @ values[nearest, None])[which, :, 0]
    return LocalShape(fit[:, 0], fit[:, 1:3] @ plane, plane.T @ fit[:, [[3, 4], [4, 5]]] @ plane)


def developed_profile(
    opening: Opening, walled: Array, points: Array, nodes: Array, spacing: float, rates: Array
) -> Profile:
    """`walled` tells which edges of the rim are walls, and `rates` are the ω/nu of the harmonics, in 1/m²."""
    step = min(opening.diameter / ACROSS, spacing)
    across = np.cross(opening.normal, np.eye(3)[np.argmin(np.abs(opening.normal))])
    plane = np.array([across, np.cross(opening.normal, across)]) / np.linalg.norm(across) / step
    rim, asked, places = (np.sum((x - opening.centre)[:, None] * plane, axis=2) for x in (opening.rim, points, nodes))
    matrix, grid, copied = _laplacian(rim, walled)
    ones = np.ones(matrix.shape[0])
    chosen = shifts = 1j * step**2 * rates
    if len(rates):
        chosen = shifts[np.unique(np.geomspace(1, len(rates), FREQUENCIES).round().astype(int)) - 1]

    with threadpool_limits(1):  # or the last digits would depend on the number of threads
        solved = [spsolve(matrix + shift * eye_array(len(ones)), ones) for shift in [0, *chosen]]
        basis = np.linalg.qr(np.transpose([solved[0], *(part for u in solved[1:] for part in (u.real, u.imag))]))[0]
        decays, turn = np.linalg.eigh(basis.T @ (matrix @ basis))
        modes = basis @ turn
        # This calls LAPACK for each triangle. On a busy machine, its threads would wait for each other every time.
        there = _interpolated(grid, np.vstack([modes, 0 * modes[:1]])[copied], asked)
        shape = _local_shape(grid, np.append(solved[0].real, 0)[copied], places, plane * spacing)
    flows = modes.sum(axis=0)
    amplitudes = flows / (np.append(0, shifts)[:, None] + decays)
    amplitudes /= step**2 * np.sum(amplitudes * flows, axis=1, keepdims=True)
    steady = np.maximum(np.sum(there * amplitudes[0].real, axis=1), 0) * opening.area
    return Profile(steady, there, amplitudes[1:] - amplitudes[0], shape) if len(rates) else Profile(steady, shape=shape)
