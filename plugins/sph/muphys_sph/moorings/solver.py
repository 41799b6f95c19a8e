"""The loads of all the mooring lines on their bodies, in one compiled loop."""

from typing import Any

import numpy as np

from muphys.kit import Array, njit
from muphys_sph.moorings import catenary, lumped_masses
from muphys_sph.native import (
    Triple,
    centre_of,
    inner,
    minus,
    outer,
    plus,
    size,
    times,
    triple,
    turned,
    velocity_at,
)

SPRING, CATENARY, LUMPED = range(3)
LINE = np.dtype(
    [
        ("body", np.int64),
        ("model", np.int64),
        ("first", np.int64),  # the number of its node at the anchor
        ("segments", np.int64),
        ("arm", float, 3),  # from the body's centre of mass, as that is drawn
        ("anchor", float, 3),
        ("length", float),
        ("stiffness", float),  # of the whole line, N/m
        ("damping", float),  # N s/m
        ("segment_damping", float),
        ("mass", float),  # kg/m
        ("displaced", float),  # kg/m of liquid
        ("weight", float),  # N/m, of a catenary
        ("drag", float),  # ½ ρ C d
        ("gravity", float),
        ("level", float),  # the z of the still surface
        ("seabed", float),
    ],
    align=True,
)


@njit
def hanging(line: Any, fairlead: Triple) -> tuple[Triple, Triple]:
    """Return the forces of a line at rest on the fairlead and on the anchor."""
    away = (fairlead[0] - line.anchor[0], fairlead[1] - line.anchor[1], 0.0)
    span = size(away)
    heights = fairlead[2] - line.seabed, line.anchor[2] - line.seabed
    axial = line.stiffness * line.length
    horizontal, top, bottom = catenary.tensions(span, heights[0], heights[1], line.length, line.weight, axial)
    pull = times(horizontal / max(span, 1e-12 * line.length), away)
    return (-pull[0], -pull[1], -top), (pull[0], pull[1], bottom)


@njit
def _resist(matrix: Array, lever: Triple, direction: Triple, amount: float) -> None:
    """Add an inertia that acts along one direction, at the end of a lever."""
    freedoms = direction + outer(lever, direction)
    for row in range(6):
        for column in range(6):
            matrix[row, column] += amount * freedoms[row] * freedoms[column]


@njit
def pull(
    lines: Array,
    state: Array,
    positions: Array,
    velocities: Array,
    tensions: Array,
    step: float,
    loads: Array,
    matrices: Array,
) -> None:
    """Sum the lines' loads on each body, and their Δt² K / 2 + Δt C as its matrix. Note the tensions at their ends.

    A spring's tension is max(k (l − l₀) + b dl/dt, 0) while it is taut. K counts if it may become so within a step. For
    a line with weight, K is that of its catenary over that distance.
    """
    loads.fill(0.0)
    matrices.fill(0.0)
    for n in range(len(lines)):
        line = lines[n]
        pose, matrix = state[line.body], matrices[line.body]
        lever = turned(pose, triple(line.arm))
        fairlead = plus(centre_of(pose), 1.0, lever)
        velocity = velocity_at(pose, lever)
        apart = minus(fairlead, triple(line.anchor))
        distance = size(apart)
        outwards = times(1 / max(distance, 1e-300), apart)
        travel = step * size(velocity)
        if line.model == SPRING:
            tension = line.stiffness * (distance - line.length) + line.damping * inner(velocity, outwards)
            force = on_anchor = times(-max(tension, 0.0) if distance > line.length else 0.0, outwards)
            if distance + travel >= line.length:
                whole = step**2 / 2 * line.stiffness + step * line.damping
                across = whole
                if line.length > 0:  # the tension alone resists a move to the side
                    across = step**2 / 2 * line.stiffness * max(1 - line.length / distance, 0.0)
                _resist(matrix, lever, outwards, whole - across)
                for axis in (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0):
                    _resist(matrix, lever, axis, across)
        else:
            force, on_anchor = hanging(line, fairlead)
            travel += 1e-6 * line.length
            farther = hanging(line, plus(fairlead, travel, outwards))[0]
            _resist(matrix, lever, outwards, step**2 / 2 * size(minus(farther, force)) / travel + step * line.damping)
            if line.model == LUMPED:
                force, on_anchor = lumped_masses.end_forces(line, positions, velocities)
        load = force + outer(lever, force)
        for k in range(6):
            loads[line.body, k] += load[k]
        tensions[n, 0] = size(force)
        tensions[n, 1] = size(on_anchor)


@njit
def follow(lines: Array, state: Array, positions: Array, velocities: Array, duration: float, calming: float) -> None:
    """Take the lumped masses through a step, to the bodies' poses at its end."""
    for n in range(len(lines)):
        line = lines[n]
        if line.model == LUMPED:
            fairlead = plus(centre_of(state[line.body]), 1.0, turned(state[line.body], triple(line.arm)))
            lumped_masses.advance(line, positions, velocities, fairlead, duration, calming)
