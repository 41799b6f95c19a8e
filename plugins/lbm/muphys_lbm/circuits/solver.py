"""A step of a circuit's equations, which `equations.py` states. numba compiles it, so only a circuit imports this."""

import math

import numpy as np

from muphys.kit import Array, njit
from muphys_lbm.circuits.elements import COMPLIANCES, OUTSIDE, SOURCES, UNSTRESSED

TOLERANCE = 1e-7  # of Newton's method, over the greatest pressure or flow
ITERATIONS, UNDAMPED = 60, 8  # at most, and before its moves are shortened

UNKNOWN = np.dtype(
    [
        ("is_flow", np.int64),  # or a pressure
        ("scale", float),  # its typical size
        ("stenosis", float),
        ("is_valve", np.int64),  # the rest is for a valve
        ("start", np.int64),
        ("end", np.int64),
        ("open", float),
        ("closed", float),
        ("steepness", float),
    ],
    align=True,
)


@njit
def discretised(linear: Array, inertia: Array, signals: Array, state: Array, time_step: float) -> tuple[Array, Array]:
    """Return the matrix and the known vector of a step of BDF2, in which matrix y + known + n(y) = 0."""
    size = len(linear)
    matrix, known = np.empty((size, size)), np.empty(size)
    for n in range(size):
        for m in range(size):
            matrix[n, m] = linear[n, m] + 1.5 / time_step * inertia[n, m]
        matrix[n, n] += 1.5 / time_step * signals[COMPLIANCES, n]
        history = 1.5 * signals[UNSTRESSED, n] - 2 * state[1, n] + 0.5 * state[2, n]
        known[n] = signals[SOURCES, n] + history / time_step
    return matrix, known


@njit
def _product(row: Array, y: Array) -> float:
    total = 0.0
    for n in range(len(y)):
        total += row[n] * y[n]
    return total


@njit
def store(inertia: Array, signals: Array, state: Array) -> None:
    """Find s from the new y, and keep the s before."""
    y = state[0]
    for n in range(len(y)):
        state[2, n] = state[1, n]
        state[1, n] = _product(inertia[n], y) + signals[COMPLIANCES, n] * y[n] + signals[UNSTRESSED, n]


@njit
def _valve(unknowns: Array, n: int, y: Array, slopes: Array) -> float:
    """Return its residual as Q - Δp/R, which Newton's method finds easier than R Q - Δp, and add its slopes."""
    valve = unknowns[n]
    drop = (0.0 if valve.start == OUTSIDE else y[valve.start]) - (0.0 if valve.end == OUTSIDE else y[valve.end])
    opened = np.sign(drop) if math.isinf(valve.steepness) else math.tanh(valve.steepness * drop)
    span = valve.open - valve.closed
    resistance = valve.closed + span * (1 + opened) / 2
    change = 0.0 if abs(opened) == 1 or drop == 0 else span * valve.steepness * (1 - opened**2) / 2
    conductance = max(1 - drop * change / resistance, 0.1) / resistance
    if valve.start != OUTSIDE:
        slopes[valve.start] -= conductance
    if valve.end != OUTSIDE:
        slopes[valve.end] += conductance
    slopes[n] = 1.0
    return float(y[n] - drop / resistance)


@njit
def _eliminate(matrix: Array, right: Array) -> None:
    """Solve in place by Gaussian elimination, with partial pivoting. Most entries are zero, and cost nothing."""
    size = len(right)
    for k in range(size):
        best = k
        for n in range(k + 1, size):
            if abs(matrix[n, k]) > abs(matrix[best, k]):
                best = n
        if matrix[best, k] == 0:
            raise np.linalg.LinAlgError("the circuit's equations are singular")
        right[k], right[best] = right[best], right[k]
        for m in range(k, size):
            matrix[k, m], matrix[best, m] = matrix[best, m], matrix[k, m]
        pivots = matrix[k, k + 1 :]
        for n in range(k + 1, size):
            if matrix[n, k] != 0:
                factor, row = matrix[n, k] / matrix[k, k], matrix[n, k + 1 :]
                right[n] -= factor * right[k]
                for m in range(len(row)):
                    row[m] -= factor * pivots[m]
    for k in range(size - 1, -1, -1):
        for m in range(k + 1, size):
            right[k] -= matrix[k, m] * right[m]
        right[k] /= matrix[k, k]


@njit
def relative(unknowns: Array, change: Array, y: Array) -> float:
    """The greatest change of a pressure over the greatest pressure, or that of a flow if it is more."""
    greatest = np.zeros(2)
    for n in range(len(y)):
        if not math.isfinite(change[n]):
            return math.inf
        kind = unknowns[n].is_flow
        greatest[kind] = max(greatest[kind], abs(y[n]) + 1e-9 * unknowns[n].scale)
    worst = 0.0
    for n in range(len(y)):
        worst = max(worst, abs(change[n]) / greatest[unknowns[n].is_flow])
    return worst


@njit
def iterate(
    unknowns: Array, matrix: Array, known: Array, ports: Array, falls: Array, slopes: Array, y: Array, number: int
) -> bool:
    """Move y by one iteration of Newton's method, and tell whether it has converged.

    `ports` has the places in y of the flows out of the domain. `falls` and `slopes` are those of a `Fall` at this y.
    """
    size = len(y)
    jacobian, move = np.zeros((size, size)), np.zeros(size)
    for n in range(size):
        if unknowns[n].is_valve:
            move[n] = _valve(unknowns, n, y, jacobian[n])
            continue
        move[n] = _product(matrix[n], y) + known[n] + unknowns[n].stenosis * abs(y[n]) * y[n]
        for m in range(size):
            jacobian[n, m] = matrix[n, m]
        jacobian[n, n] += 2 * unknowns[n].stenosis * abs(y[n])
    for n in range(len(ports)):
        move[ports[n]] += falls[n]
        for m in range(len(ports)):
            jacobian[ports[n], ports[m]] += slopes[n, m]
    for n in range(size):
        greatest = 1e-300
        for m in range(size):
            jacobian[n, m] *= unknowns[m].scale
            greatest = max(greatest, abs(jacobian[n, m]))
        move[n] /= greatest
        for m in range(size):
            jacobian[n, m] /= greatest
    _eliminate(jacobian, move)
    for n in range(size):
        move[n] *= unknowns[n].scale
        y[n] -= move[n] * (1.0 if number < UNDAMPED else 0.5)
    return relative(unknowns, move, y) < TOLERANCE


@njit
def step_behind_resistances(
    unknowns: Array,
    linear: Array,
    inertia: Array,
    ports: Array,
    signals: Array,
    offsets: Array,
    resistances: Array,
    state: Array,
    time_step: float,
    has_failed: Array,
) -> None:
    """Take a step in which the fall at each port is offset + resistance × flow."""
    matrix, known = discretised(linear, inertia, signals, state, time_step)
    falls, slopes = np.zeros(len(ports)), np.zeros((len(ports), len(ports)))
    has_failed[0] = 1.0
    for number in range(ITERATIONS):
        for n in range(len(ports)):
            falls[n] = offsets[n] + resistances[n] * state[0, ports[n]]
            slopes[n, n] = resistances[n]
        if iterate(unknowns, matrix, known, ports, falls, slopes, state[0], number):
            has_failed[0] = 0.0
            break
    store(inertia, signals, state)
