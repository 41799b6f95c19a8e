"""One step: several passes of the velocity Verlet scheme, in which the loads from outside stay as they are.

Those loads lag, and would pump the vibrations that are as quick as the step Δt. So the material is slightly
viscoelastic, as Zener's solid is: the cells see u + a w, where dw/dt = v − w / Δt. A slow mode then has the damping
ratio a ω Δt / 2, and a state of rest is not changed.
"""

from typing import Any

import numpy as np

from muphys.kit import (
    DISPLACEMENT,
    Array,
    Clock,
    Control,
    Elements,
    ElementSum,
    Field,
    Map,
    Parameters,
    Repeat,
    Stage,
    Vector,
    expect,
    require,
)
from muphys_elastic import cells, fields
from muphys_elastic.fields import Constants, Node

STIFFENING = 0.3  # a
MOST_PASSES = 400
WHEN_CRUSHED = "a cell of an elastic solid was crushed. Check its modulus and its loads, or lower its cfl."
WHEN_OUTSIDE = "an elastic solid left the domain. Make the domain larger."


def rotation(i: Node, p: Constants) -> Array:
    """Return R. In 2-D, its last row is along y."""
    return np.reshape(i.axes, (3, 3))


def gravity(i: Node, p: Constants) -> Vector:
    own = np.array([p.gravities[3 * i.solid + axis] for axis in range(3)])
    return own + p.weighed[i.solid] * p.liquid_gravity


def kicked(i: Node, elastic_force: Vector, p: Constants) -> Vector:
    """Return the velocity after half a pass."""
    acceleration = (elastic_force + i.load + i.contact_force) * (1 / i.mass) + gravity(i, p)
    half = p.pass_length / 2
    return (i.velocity + half * acceleration) * (i.free / (1 + half * p.dampings[i.solid]))


def drift(i: Node, p: Constants) -> dict[Field, Vector]:
    """A pass is short, so the displacement is summed with Kahan's compensation."""
    velocity = kicked(i, i.elastic_force, p)
    move = p.pass_length * velocity + i.rounding
    deformation = i.deformation + move
    recent = (i.recent + p.pass_length * velocity) * (1 / (1 + p.pass_length / p.time_step))
    return {
        fields.VELOCITY: velocity,
        fields.DEFORMATION: deformation,
        fields.ROUNDING: move - (deformation - i.deformation),
        fields.STRAINED: rotation(i, p) @ (deformation + STIFFENING * recent),
        fields.RECENT: recent,
    }


def cell_forces(*given: Any) -> tuple[Vector, ...]:
    *corners, cell, _ = given
    state = cells.state_of(corners, cell)
    require(1 + state.swelling > cells.LEAST_JACOBIAN, WHEN_CRUSHED)
    return tuple(cells.forces(state, cell))


def second_kick(i: Node, summed: Vector, p: Constants) -> dict[Field, Vector]:
    force = summed @ rotation(i, p)
    return {fields.FORCE: force, fields.VELOCITY: kicked(i, force, p)}


def moved(i: Node, p: Constants) -> dict[Field, Vector]:
    """Take each node to where the passes have left it."""
    for axis in p.axes:
        expect((i.offset[axis] > p.low[axis]) & (i.offset[axis] < p.high[axis]) | (i.free == 0), WHEN_OUTSIDE)
    move = i.deformation - i.displacement
    return {DISPLACEMENT: move, fields.MOTION: move * (1 / p.time_step)}


def divide_the_step(clock: Clock, p: Constants) -> None:
    p.passes_left = -np.floor(-clock.time_step / p.longest_pass * (1 - 1e-9))  # rounded up
    p.pass_length = clock.time_step / p.passes_left


def is_done(p: Constants) -> bool:
    p.passes_left -= 1
    return p.passes_left < 0


def stages(elements: Elements, p: Parameters) -> list[Stage]:
    """They come ahead of a liquid's continuity equation, which then sees the solid's mean velocity in this step."""
    nodes = elements.particles
    drifted = [fields.VELOCITY, fields.DEFORMATION, fields.ROUNDING, fields.RECENT, fields.STRAINED]
    one_pass = [
        Map("move the nodes", drift, nodes, drifted, parameters=p),
        ElementSum(
            "sum the cells' forces", cell_forces, elements, [fields.FORCE, fields.VELOCITY], second_kick, parameters=p
        ),
    ]
    return [
        Control("divide the step", divide_the_step, parameters=p, phase="predict"),
        Repeat(
            "pass through the step",
            is_done,
            one_pass,
            most=MOST_PASSES + 1,
            compiled=True,
            parameters=p,
            phase="predict",
        ),
        Map("place the nodes", moved, nodes, [DISPLACEMENT, fields.MOTION], parameters=p, phase="predict"),
    ]
