"""The forces of joints, by Lagrange multipliers in maximal coordinates.

Each joint has up to six scalar conditions g: three on the separation of its two points, and three on the bodies'
relative turn. Each has ġ = J v and g̈ = J a + γ, where v and a are the bodies' rates and accelerations, and acts on them
with the load Jᵀ λ. With W the inverse of a body's matrix of inertia, and a₀ its acceleration with no joint,

    (J W Jᵀ + 1 / R) λ = b − J a₀

A rigid condition has 1 / R = 0, and its b makes g zero at the end of the next leapfrog step, as in SHAKE.
So it cannot drift. A spring and a damper are implicit, with R = k Δt² / 2 + c Δt.
"""

import math
from typing import Any

import numpy as np

from muphys.kit import Array, njit
from muphys_sph.native import (
    VELOCITY,
    Triple,
    centre_of,
    inner,
    minus,
    outer,
    plus,
    size,
    spin_of,
    times,
    triple,
    turned,
    velocity_at,
)

RIGID, SPRUNG, STOP = range(3)  # how a condition is held
SHIFT, DISTANCE, TWIST, SWING, TURN = range(5)  # what it measures
REDUNDANT = 1e-10  # a condition with a smaller pivot, over its scale, follows from those before it

CONDITION = np.dtype(
    [
        ("joint", np.int64),
        ("bodies", np.int64, 2),  # the joint's own, and the other
        ("measure", np.int64),
        ("hold", np.int64),
        ("arms", float, (2, 3)),  # from the centre of each body to its end of the joint, as they are drawn
        ("axes", float, (3, 3)),  # the joint's axis, and two across it
        ("along", np.int64),  # which of those the condition is along or about
        ("length", float),  # between the two ends at the start
        ("stiffness", float),
        ("damping", float),
        ("neutral", float),
        ("stops", float, 2),
    ],
    align=True,
)
FORCE, MOMENT, POWER, COORDINATE, WIDTH = 0, 3, 6, 7, 8  # the columns of what is found for each joint


@njit
def _of_points(condition: Any, own: Array, other: Array, u: Triple) -> tuple[float, float, Triple, Triple, Triple]:
    """Return g, γ, the direction, and the levers from the two centres to the body's end of the joint."""
    lever = turned(own, triple(condition.arms[0]))
    far = minus(plus(centre_of(own), 1.0, lever), centre_of(other))
    apart = minus(far, turned(other, triple(condition.arms[1])))
    relative = minus(velocity_at(own, lever), velocity_at(other, far))
    g = inner(u, apart)
    gamma = 0.0
    if condition.measure == DISTANCE:
        distance = max(size(apart), 1e-9 * condition.length)
        u = times(1 / distance, apart)
        g = distance - condition.length
        gamma = (inner(relative, relative) - inner(relative, u) ** 2) / distance
    spin, others = spin_of(own), spin_of(other)
    inwards = minus(outer(spin, outer(spin, lever)), outer(others, outer(others, far)))
    return g, gamma + inner(u, plus(inwards, -2.0, outer(others, relative))), u, lever, far


@njit
def _angle(condition: Any, own: Array, other: Array, u: Triple, before: float) -> float:
    """Return g of a condition on the turn. A twist counts whole turns, so it is the one nearest to that `before`."""
    axis, across = triple(condition.axes[0]), triple(condition.axes[1])
    if condition.measure == SWING:
        return inner(u, outer(turned(other, axis), turned(own, axis)))
    if condition.measure == TWIST:
        first, second = turned(other, across), turned(own, across)
        angle = math.atan2(inner(u, outer(first, second)), inner(first, second))
        return angle + 2 * math.pi * math.floor((before - angle) / (2 * math.pi) + 0.5)
    sine = (0.0, 0.0, 0.0)  # times the axis of the rotation
    cosine = -0.5
    for n in range(3):
        first, second = turned(other, triple(condition.axes[n])), turned(own, triple(condition.axes[n]))
        sine = plus(sine, 0.5, outer(first, second))
        cosine += inner(first, second) / 2
    return inner(u, sine) * math.atan2(size(sine), cosine) / max(size(sine), 1e-300)


@njit
def linearise(conditions: Array, state: Array, found: Array) -> tuple[Array, Array, Array]:
    """Return each condition's g and γ, and its J for each of its two bodies."""
    count = len(conditions)
    values = np.zeros(count)
    gammas = np.zeros(count)
    jacobians = np.zeros((count, 2, 6))
    for n in range(count):
        condition = conditions[n]
        own, other = state[condition.bodies[0]], state[condition.bodies[1]]
        u = turned(other, triple(condition.axes[condition.along]))
        if condition.measure <= DISTANCE:
            values[n], gammas[n], force, lever, far = _of_points(condition, own, other, u)
            moment, others_moment = outer(lever, force), outer(far, force)
        else:
            values[n] = _angle(condition, own, other, u, found[condition.joint, COORDINATE])
            gammas[n] = inner(outer(spin_of(other), u), spin_of(own))
            force, moment, others_moment = (0.0, 0.0, 0.0), u, u
        for k in range(3):
            jacobians[n, 0, k] = force[k]
            jacobians[n, 1, k] = -force[k]
            jacobians[n, 0, 3 + k] = moment[k]
            jacobians[n, 1, 3 + k] = -others_moment[k]
    return values, gammas, jacobians


@njit
def _coupling(conditions: Array, jacobians: Array, inverses: Array) -> tuple[Array, Array, Array]:
    """Return W Jᵀ, J W Jᵀ, and the size that each diagonal entry would have if nothing in it cancelled."""
    count = len(conditions)
    responses = np.zeros((count, 2, 6))
    matrix = np.zeros((count, count))
    scales = np.zeros(count)
    for n in range(count):
        for side in range(2):
            body = conditions[n].bodies[side]
            for row in range(6):
                for column in range(6):
                    responses[n, side, row] += inverses[body, row, column] * jacobians[n, side, column]
                    if row // 3 == column // 3:
                        scales[n] += inverses[body, row, row] * jacobians[n, side, column] ** 2
            for m in range(count):
                for other_side in range(2):
                    if conditions[m].bodies[other_side] == body:
                        for row in range(6):
                            matrix[m, n] += jacobians[m, other_side, row] * responses[n, side, row]
    return responses, matrix, scales


@njit
def _multipliers(matrix: Array, compliances: Array, right: Array, is_active: Array, scales: Array) -> Array:
    """Solve by Cholesky's method. A condition that is inactive or redundant gets no force."""
    count = len(right)
    lower = np.zeros((count, count))
    found = np.zeros(count)
    for n in range(count):
        pivot = matrix[n, n] + compliances[n]
        rest = right[n]
        for k in range(n):
            pivot -= lower[n, k] ** 2
            rest -= lower[n, k] * found[k]
        if is_active[n] and pivot > REDUNDANT * scales[n]:
            lower[n, n] = math.sqrt(pivot)
            found[n] = rest / lower[n, n]
            for m in range(n + 1, count):
                entry = matrix[m, n]
                for k in range(n):
                    entry -= lower[m, k] * lower[n, k]
                lower[m, n] = entry / lower[n, n]
    for n in range(count - 1, -1, -1):
        if lower[n, n] > 0:
            for m in range(n + 1, count):
                found[n] -= lower[m, n] * found[m]
            found[n] /= lower[n, n]
    return found


@njit
def _with_stops(
    conditions: Array, matrix: Array, compliances: Array, right: Array, scales: Array, gain: float
) -> Array:
    """Find which stops push, by changing the first that is wrong until none is, which is Murty's rule.

    `right` holds a condition at g = 0, and `gain` times a stop is what holds it there instead.
    """
    count = len(conditions)
    is_active = np.zeros(count, np.bool_)
    pushes = np.zeros(count)  # the sign of the force that each stop may give
    shifted = np.zeros(count)
    for n in range(count):
        is_active[n] = conditions[n].hold != STOP
        shifted[n] = right[n]
    found = shifted
    for _ in range(4 * count):
        found = _multipliers(matrix, compliances, shifted, is_active, scales)
        is_right = True
        for n in range(count):
            if conditions[n].hold != STOP or not is_right:
                continue
            if is_active[n]:
                is_active[n] = is_right = pushes[n] * found[n] >= 0
                continue
            reached = -right[n]
            for m in range(count):
                reached += matrix[n, m] * found[m]
            low, high = gain * conditions[n].stops[0], gain * conditions[n].stops[1]
            if not low <= reached <= high:
                is_active[n] = True
                is_right = False
                pushes[n] = 1.0 if reached < low else -1.0
                shifted[n] = right[n] + (low if reached < low else high)
        if is_right:
            break
    return found


@njit
def _project(conditions: Array, jacobians: Array, n: int, rates: Array) -> float:
    """Return J times the bodies' rates or accelerations."""
    total = 0.0
    for side in range(2):
        for k in range(6):
            total += jacobians[n, side, k] * rates[conditions[n].bodies[side], k]
    return total


@njit
def constrain(
    conditions: Array,
    state: Array,
    inverses: Array,
    accelerations: Array,
    before: Array,
    steps: Array,
    found: Array,
    gap: Array,
) -> None:
    """Add the joints' part to the `accelerations`, and fill in what is `found`, and the widest `gap` so far.

    `before` has the accelerations of the last step, and `steps` the length of that step and of the next.
    """
    last, step = steps[0], steps[1]
    between = (last + step) / 2
    count = len(conditions)
    values, gammas, jacobians = linearise(conditions, state, found)
    responses, matrix, scales = _coupling(conditions, jacobians, inverses)
    right = np.zeros(count)
    compliances = np.zeros(count)
    halfway = np.zeros(count)  # J times the rates of half a step ago
    rates = state[:, VELOCITY : VELOCITY + 6]
    for n in range(count):
        condition = conditions[n]
        rate = _project(conditions, jacobians, n, rates)
        earlier = _project(conditions, jacobians, n, before)
        halfway[n] = rate - last / 2 * earlier
        if condition.hold == SPRUNG:
            compliances[n] = 1 / (condition.stiffness * step**2 / 2 + condition.damping * between)
            stretch = values[n] - condition.neutral + step**2 / 2 * gammas[n]
            right[n] = -compliances[n] * (
                condition.stiffness * stretch + condition.damping * (rate - between * earlier)
            )
        else:
            right[n] = -(values[n] / step + halfway[n] + step / 2 * gammas[n]) / between
        right[n] -= _project(conditions, jacobians, n, accelerations)
        if condition.hold == RIGID and condition.measure == SHIFT:
            gap[0] = max(gap[0], abs(values[n]))
        for k in range(COORDINATE):
            found[condition.joint, k] = 0.0
    multipliers = _with_stops(conditions, matrix, compliances, right, scales, 1 / (step * between))
    for n in range(count):
        for side in range(2):
            for k in range(6):
                accelerations[conditions[n].bodies[side], k] += responses[n, side, k] * multipliers[n]
    for n in range(count):
        condition = conditions[n]
        own = found[condition.joint]
        first = FORCE if condition.measure <= DISTANCE else MOMENT
        for k in range(3):
            own[first + k] += multipliers[n] * jacobians[n, 0, first + k]
        if condition.hold != RIGID:
            now = halfway[n] + last / 2 * _project(conditions, jacobians, n, accelerations)
            own[POWER] -= multipliers[n] * now
        if condition.hold == STOP:
            own[COORDINATE] = values[n]
