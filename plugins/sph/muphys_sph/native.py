"""What the solvers of joints and lines share. numba compiles them, so only a case that needs one imports this.

A vector is a tuple, which takes no memory from the heap and compiles quickly. A body's pose is its row of the state.
"""

import math

from muphys.kit import Array, njit

Triple = tuple[float, float, float]
CENTRE, ROTATION, VELOCITY, SPIN = 0, 3, 12, 15  # where each part of a flattened pose begins


@njit
def triple(numbers: Array) -> Triple:
    return numbers[0], numbers[1], numbers[2]


@njit
def plus(a: Triple, factor: float, b: Triple) -> Triple:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@njit
def minus(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@njit
def times(factor: float, a: Triple) -> Triple:
    return factor * a[0], factor * a[1], factor * a[2]


@njit
def inner(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@njit
def outer(a: Triple, b: Triple) -> Triple:
    """The cross product."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@njit
def size(a: Triple) -> float:
    return math.sqrt(inner(a, a))


@njit
def turned(pose: Array, drawn: Triple) -> Triple:
    """Return a vector that is fixed in a body, as it lies now."""
    return (
        pose[ROTATION] * drawn[0] + pose[ROTATION + 1] * drawn[1] + pose[ROTATION + 2] * drawn[2],
        pose[ROTATION + 3] * drawn[0] + pose[ROTATION + 4] * drawn[1] + pose[ROTATION + 5] * drawn[2],
        pose[ROTATION + 6] * drawn[0] + pose[ROTATION + 7] * drawn[1] + pose[ROTATION + 8] * drawn[2],
    )


@njit
def centre_of(pose: Array) -> Triple:
    return pose[CENTRE], pose[CENTRE + 1], pose[CENTRE + 2]


@njit
def spin_of(pose: Array) -> Triple:
    return pose[SPIN], pose[SPIN + 1], pose[SPIN + 2]


@njit
def velocity_at(pose: Array, lever: Triple) -> Triple:
    return plus((pose[VELOCITY], pose[VELOCITY + 1], pose[VELOCITY + 2]), 1.0, outer(spin_of(pose), lever))
