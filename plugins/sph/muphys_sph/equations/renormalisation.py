"""Renormalised gradients (Randles and Libersky 1996), which are exact for a linear field however particles lie.

    ∇f = M⁻¹ Σ Vⱼ (fⱼ − fᵢ) F r        M = −Σ Vⱼ F r ⊗ r

M is the identity in an even liquid. A free surface cuts the kernel short, so M also tells where that is. On a lattice,
det M is under 0.4 in the surface's own layer of particles, and about 0.9 in the next. h |∇C| is about 0.6 and 0.1.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from muphys.kit import Array, Field, Vector, cross, dot, inverse, maximum, minimum
from muphys_sph.protocols import Constants

SURFACE_DETERMINANTS = 0.7, 0.5  # det M, between which a particle becomes one of the free surface
ONE_SIDED = 0.15, 0.4  # h |∇C|, between which its neighbours come to lie on one side of it
ALL_AROUND = 0.2  # det M must be this much lower if they do not, as for a large particle by a wall
NEAR = 0.05, 0.4  # the nearness of the surface, between which β goes from 0 to 1
CUT_SHORT = 0.5, 0.8  # and between which B goes from M⁻¹ to I, since the surface cuts the kernel short
LEAST_MOMENT = 0.02  # an eigenvalue of M below which the neighbours tell nothing of a gradient


class Renormalisation(NamedTuple):
    matrix: Array  # B, which is M⁻¹ within the liquid, and I in the two layers at a free surface
    surface: float  # σ: 1 for a particle of the free surface, where M may be singular, and 0 within the liquid
    blend: float  # β: the same, but it fades over a few spacings beneath the surface


def entries(p: Constants) -> list[tuple[int, int]]:
    """The row and column of each stored entry of a symmetric matrix: three in 2-D, and six in 3-D."""
    return list(combinations_with_replacement(p.axes, 2))


def stored_matrix(p: Constants) -> Field:
    """The field that holds those entries of B, from the sum of the forces to that of the divergence."""
    return Field("renormalisation", shape=(len(entries(p)),))


def moments(gradient: Vector, r: Vector, p: Constants) -> Array:
    """Return a neighbour's part of −M, given its Vⱼ F r."""
    return np.array([gradient[row] * r[column] for row, column in entries(p)])


def unpacked(stored: Array, p: Constants) -> Array:
    """Return a symmetric matrix from its stored entries. In 2-D it leaves y as it is."""
    matrix = np.eye(3, dtype=int).astype(object)
    for (row, column), value in zip(entries(p), stored, strict=True):
        matrix[row, column] = matrix[column, row] = value
    return matrix


def to_plane(matrix: Array, p: Constants) -> Array:
    """Return the entries of any matrix that are stored: four in 2-D, and nine in 3-D."""
    return matrix[np.ix_(p.axes, p.axes)].ravel()


def from_plane(stored: Array, p: Constants) -> Array:
    matrix = np.zeros((3, 3), object)
    matrix[np.ix_(p.axes, p.axes)] = np.reshape(stored, (p.dimensions, p.dimensions))
    return matrix


def ramp(value: float, start: float, end: float) -> float:
    """0 at `start` and before, 1 at `end` and beyond, and linear between."""
    return minimum(maximum((value - start) * (1 / (end - start)), 0), 1)


def renormalisation(summed: Array, one_sidedness: float, near_surface: float, p: Constants) -> Renormalisation:
    """`summed` is the sum of `moments`, and `one_sidedness` is h |∇C|."""
    matrix = unpacked(-summed, p)
    cofactors = np.array([cross(matrix[n - 2], matrix[n - 1]) for n in range(3)])
    determinant = dot(matrix[0], cofactors[0])
    surface = ramp(determinant + ALL_AROUND * (1 - ramp(one_sidedness, *ONE_SIDED)), *SURFACE_DETERMINANTS)
    blend = maximum(surface, ramp(near_surface, *NEAR))
    plain = at_the_surface(surface, near_surface)
    factor = (1 - plain) / maximum(determinant, min(SURFACE_DETERMINANTS) - ALL_AROUND)
    return Renormalisation(factor * cofactors + np.diag([plain] * 3), surface, blend)


def pseudo_inverse(summed: Array, p: Constants) -> Array:
    """M⁻¹ by Tikhonov's regularisation. It gives no gradient across a sheet of particles, where M is singular."""
    matrix = unpacked(-summed, p)
    return matrix @ inverse(matrix @ matrix + LEAST_MOMENT**2 * np.eye(3))


def in_plane(spin: Vector, p: Constants) -> Vector:
    """In 2-D, liquid turns about y alone."""
    return spin if p.dimensions == 3 else np.array([0, spin[1], 0])


def fitted_spin(turning: Vector, summed: Array, p: Constants) -> Vector:
    """The angular velocity ω that fits the neighbours best: (tr M I − M) ω = −Σ Vⱼ F r × v.

    `turning` is that sum, and `summed` is the sum of `moments`. A string of particles has no inertia about its axis.
    """
    matrix = unpacked(-summed, p)
    trace = sum(matrix[axis, axis] for axis in p.axes) + 1e-4
    if p.dimensions == 2:
        return np.array([0, turning[1] / trace, 0])
    return inverse(np.diag([trace] * 3) - matrix) @ turning


def at_the_surface(surface: float, near_surface: float) -> float:
    """1 in the layers whose kernel a free surface cuts short, where the pressure gradient is the classic one."""
    return maximum(surface, ramp(near_surface, *CUT_SHORT))
