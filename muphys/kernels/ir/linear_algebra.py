"""Linear algebra on small matrices, with no branch."""

from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np

from muphys.kernels.ir.control import iterate
from muphys.kernels.ir.elementary import cross, dot
from muphys.kernels.ir.functions import is_plain, maximum, sqrt, where
from muphys.kernels.ir.value import FunctionError, Value

SWEEPS = 3  # of Jacobi's method, beside one for each row; it converges quadratically


def _square(matrix: Any) -> Any:
    matrix = np.array(matrix)
    if matrix.ndim != 2 or len(matrix) != len(matrix.T):
        raise FunctionError(f"this needs a square matrix, and is given the shape {matrix.shape}")
    return matrix if matrix.dtype == object else matrix.astype(float)


def _eliminated(matrix: Any, sides: Any) -> tuple[list[Any], Any]:
    """Gaussian elimination with partial pivoting. Return the rows, with the sides joined on, and the swaps' sign."""
    rows = list(np.column_stack([matrix, sides]))
    sign: Any = 1.0
    for k in range(len(rows)):
        for n in range(k + 1, len(rows)):
            is_larger = abs(rows[n][k]) > abs(rows[k][k])
            rows[k], rows[n] = where(is_larger, rows[n], rows[k]), where(is_larger, rows[k], rows[n])
            sign = where(is_larger, -sign, sign)
        pivot = where(rows[k][k] == 0, 1.0, rows[k][k])
        for n in range(k + 1, len(rows)):
            rows[n] = rows[n] - rows[k] * (rows[n][k] / pivot)
    return rows, sign


def solve(matrix: Any, sides: Any) -> Any:
    """The x for which matrix @ x is a vector, or another matrix."""
    matrix = _square(matrix)
    if is_plain(matrix) and is_plain(sides):
        with suppress(np.linalg.LinAlgError):  # a singular one gives infinities below, as it does in a kernel
            return np.linalg.solve(matrix, sides)
    rows, _ = _eliminated(matrix, sides)
    count = len(rows)
    x: list[Any] = [0] * count
    for k in reversed(range(count)):
        x[k] = (rows[k][count:] - sum(rows[k][n] * x[n] for n in range(k + 1, count))) / rows[k][k]
    return np.array(x).reshape(np.shape(sides))


def det(matrix: Any) -> Any:
    """The determinant."""
    matrix = _square(matrix)
    if len(matrix) == 3:
        return dot(matrix[0], cross(matrix[1], matrix[2]))
    rows, product = _eliminated(matrix, np.zeros((len(matrix), 0)))
    for k, row in enumerate(rows):
        product = product * row[k]
    return product


def inverse(matrix: Any) -> Any:
    """The inverse of a square matrix."""
    if len(matrix) != 3:
        return solve(matrix, np.eye(len(matrix)))
    columns = np.array([cross(matrix[n - 2], matrix[n - 1]) for n in range(3)]).T
    return columns * (1 / dot(matrix[0], columns[:, 0]))


def _sweep(matrix: Any, vectors: Any) -> tuple[Any, Any]:
    """Turn each entry off the diagonal to zero in its turn, by the smaller of the two rotations that do so."""
    is_traced = any(isinstance(x, Value) for x in matrix.flat)
    a, v = (np.array(each, object if is_traced else float) for each in (matrix, vectors))
    for m, n in combinations(range(len(a)), 2):
        half = (a[n, n] - a[m, m]) / 2
        length = maximum(abs(half) + sqrt(half * half + a[m, n] * a[m, n]), 1e-18)
        tangent = where(half < 0, -a[m, n], a[m, n]) / length
        cosine = 1 / sqrt(1 + tangent * tangent)
        sine = tangent * cosine
        diagonal = a[m, m] - tangent * a[m, n], a[n, n] + tangent * a[m, n]
        for each in a, v:
            each[:, m], each[:, n] = cosine * each[:, m] - sine * each[:, n], sine * each[:, m] + cosine * each[:, n]
        a[m, m], a[n, n] = diagonal
        a[m, n] = a[n, m] = 0.0
        a[m], a[n] = a[:, m].copy(), a[:, n].copy()
    return a, v


def eigh(matrix: Any) -> tuple[Any, Any]:
    """The eigenvalues of a symmetric matrix in rising order, and its eigenvectors as columns, by Jacobi's method."""
    matrix = _square(matrix)
    count = len(matrix)
    size: Any = 0.0
    for x in matrix.flat:
        size = maximum(size, abs(x))
    size = where(size > 0, size, 1.0)
    scaled = (matrix / size + matrix.T / size) / 2
    a, v = iterate(_sweep, (scaled, np.eye(count)), most=1 if count < 3 else SWEEPS + count)
    pairs = list(np.column_stack([np.diagonal(a) * size, v.T]))
    for m, n in combinations(range(count), 2):
        is_less = pairs[n][0] < pairs[m][0]
        pairs[m], pairs[n] = where(is_less, pairs[n], pairs[m]), where(is_less, pairs[m], pairs[n])
    return np.array(pairs)[:, 0], np.array(pairs)[:, 1:].T
