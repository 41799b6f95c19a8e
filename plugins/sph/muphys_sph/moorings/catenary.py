"""The elastic catenary, with a level seabed that has no friction.

A line of length L, weight w for each length and axial stiffness EA has one horizontal tension H. Its vertical tension V
rises by w along it. Between the two values V₁ and V₂, with T = √(H² + V²), it spans

    x = H / w (asinh(V₂ / H) − asinh(V₁ / H)) + H (V₂ − V₁) / (w EA)
    z = (T₂ − T₁) / w + (V₂² − V₁²) / (2 w EA)

On the seabed V is zero.
"""

import math

from muphys.kit import njit

HALVINGS = 48  # of the range of log H
SLACK = 1e-12  # the least H, over w L


@njit
def _hanging(horizontal: float, height: float, weight: float, axial: float) -> float:
    """Return V at a height over the place where the line leaves the seabed."""
    linear = 1 + horizontal / axial
    excess = 2 * weight * height / (linear + math.sqrt(linear**2 + 2 * weight * height / axial))  # T − H
    return math.sqrt(excess * (excess + 2 * horizontal))


@njit
def _clear(horizontal: float, rise: float, length: float, weight: float, axial: float) -> float:
    """Return V at the middle of a line that is clear of the seabed. z is concave in it, so Newton's method is safe."""
    half = weight * length / 2
    middle = 0.0
    for _ in range(100):
        upper, lower = math.hypot(horizontal, middle + half), math.hypot(horizontal, middle - half)
        z = middle * length * (2 / (upper + lower) + 1 / axial)
        if abs(rise) - z <= 1e-14 * length:
            break
        turning = ((middle + half) / upper + (middle - half) / lower) / (upper + lower)
        slope = max(2 * (1 - middle * turning) / (upper + lower), 0.0) + 1 / axial
        middle += (abs(rise) - z) / (length * slope)
    return math.copysign(middle, rise)


@njit
def tensions(
    span: float, fairlead: float, anchor: float, length: float, weight: float, axial: float
) -> tuple[float, float, float]:
    """Return H, and V at the fairlead and at the anchor. Those two are given by their heights over the seabed."""
    low = SLACK * weight * length
    high = max(axial * span / length, low)
    horizontal = top = bottom = 0.0
    for _ in range(HALVINGS):
        horizontal = math.sqrt(low * high)
        top = _hanging(horizontal, max(fairlead, 0.0), weight, axial)
        bottom = -_hanging(horizontal, anchor, weight, axial)
        grounded = length - (top - bottom) / weight
        if grounded < 0:
            grounded = 0.0
            top = _clear(horizontal, max(fairlead, 0.0) - anchor, length, weight, axial) + weight * length / 2
            bottom = top - weight * length
        hung = horizontal / weight * (math.asinh(top / horizontal) - math.asinh(bottom / horizontal))
        if grounded + hung + horizontal * length / axial < span:
            low = horizontal
        else:
            high = horizontal
    return horizontal, top, bottom
