"""A line of lumped masses, as in MoorDyn, in still liquid over a level seabed.

Its nodes are joined by springs and dampers that only pull. Each has its weight, its buoyancy, and across the line the
added mass and the drag of Morison's equation. The nodes take several semi-implicit Euler steps in each of the liquid's.
"""

import math
from typing import Any

from muphys.kit import Array, njit
from muphys_sph.native import Triple, inner, minus, plus, size, times, triple

SAFETY = 0.85  # of the longest stable step


@njit
def substeps(line: Any, duration: float) -> int:
    """The shortest wave on the line has ω² = 4 k / m and the damping b = 4 c / m, and needs ω² Δt² + 2 b Δt < 4."""
    mass = line.mass * line.length / line.segments
    square = 4 * line.stiffness * line.segments / mass
    damping = 4 * line.segment_damping / mass
    return int(duration * (damping + math.sqrt(damping**2 + 4 * square)) / (4 * SAFETY)) + 1


@njit
def _segment(line: Any, positions: Array, velocities: Array, n: int) -> tuple[Triple, Triple]:
    """Return the direction from node n to the next, and the pull of that segment on node n."""
    apart = minus(triple(positions[n + 1]), triple(positions[n]))
    distance = size(apart)
    direction = times(1 / max(distance, 1e-12 * line.length), apart)
    stretch = distance * line.segments - line.length
    rate = inner(direction, minus(triple(velocities[n + 1]), triple(velocities[n])))
    tension = max(line.stiffness * stretch + line.segment_damping * rate, 0.0) if stretch > 0 else 0.0
    return direction, times(tension, direction)


@njit
def _wetness(line: Any, height: float) -> float:
    return min(max((line.level - height) * line.segments / line.length + 0.5, 0.0), 1.0)


@njit
def advance(line: Any, positions: Array, velocities: Array, fairlead: Triple, duration: float, calming: float) -> None:
    """Take the last node to the fairlead, and the others with it. `calming` is a further rate of damping."""
    count = substeps(line, duration)
    step = duration / count
    last = line.first + line.segments
    per_length = line.segments / line.length
    for k in range(3):
        velocities[last, k] = (fairlead[k] - positions[last, k]) / duration
    for _ in range(count):
        behind, pulled_back = _segment(line, positions, velocities, line.first)
        for n in range(line.first + 1, last):
            ahead, pulled = _segment(line, positions, velocities, n)
            tangent = times(0.5, plus(behind, 1.0, ahead))
            wet = _wetness(line, positions[n, 2])
            inertia = line.mass + wet * line.displaced  # across the line, for each length
            force = times(per_length, minus(pulled, pulled_back))
            force = plus(force, line.gravity * (wet * line.displaced - line.mass), (0.0, 0.0, 1.0))
            velocity = plus(triple(velocities[n]), step / inertia, force)
            along = inner(velocity, tangent)
            across = plus(velocity, -along, tangent)
            along += step * (1 / line.mass - 1 / inertia) * inner(force, tangent)
            slowed = inertia / (inertia + step * wet * line.drag * size(across))
            velocity = times(1 - step * calming, plus(times(slowed, across), along, tangent))
            for k in range(3):
                velocities[n, k] = velocity[k]
            velocities[n, 2] = max(velocity[2], (line.seabed - positions[n, 2]) / step)
            behind, pulled_back = ahead, pulled
        for n in range(line.first + 1, last + 1):
            for k in range(3):
                positions[n, k] += step * velocities[n, k]


@njit
def end_forces(line: Any, positions: Array, velocities: Array) -> tuple[Triple, Triple]:
    """Return the forces on the fairlead and on the anchor. Each bears half a segment, unless the seabed does."""
    last = line.first + line.segments
    half = line.gravity * line.length / line.segments / 2
    down = (0.0, 0.0, -half)
    on_fairlead = times(-1.0, _segment(line, positions, velocities, last - 1)[1])
    on_anchor = _segment(line, positions, velocities, line.first)[1]
    if positions[last - 1, 2] > line.seabed + 1e-9 * line.length or positions[last, 2] > line.seabed:
        on_fairlead = plus(on_fairlead, line.mass - _wetness(line, positions[last, 2]) * line.displaced, down)
    if positions[line.first + 1, 2] > line.seabed + 1e-9 * line.length:
        on_anchor = plus(on_anchor, line.mass - _wetness(line, positions[line.first, 2]) * line.displaced, down)
    return on_fairlead, on_anchor
