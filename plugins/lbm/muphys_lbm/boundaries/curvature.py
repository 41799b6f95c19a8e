"""The correction that makes a wall exact for a parabolic profile of velocity, at any relaxation time.

Let v(s) = c·u at a distance s along a link from its node, in lattice units. The wall is at s = d. A linear rule holds

    v + d v' + g v'' = v_wall,    g = 2/3 (τ - 1/2) / ω,

where ω is the rate of the odd moments (Ginzburg et al. 2008; the 2/3 is that of a flow driven along the wall). A
parabola has d²/2 in place of g. As τ nears 1/2, g vanishes, so the wall acts as if it stood within the fluid: at ten
nodes across, a pipe's resistance is 9 % too high. So the rule is given a wall velocity of v_wall + (g - d²/2) v''. The
curvature v'' is that of the parabola through the wall, the node and the next node behind it. Under a
force F the rule sees the momentum, which is F/2 less than the velocity, so c·F/2 is taken off the wall's too.

A rule's two halves see only one node. So the curvature is sampled between steps, and kept on the link. It changes
as slowly as the flow does, so this is seldom needed.
"""

from typing import Protocol

from muphys.kit import Derived, Domain, Field, Links, LinkSample, Parameters, Stage, Stream, Vector, dot, maximum, where
from muphys_lbm import collision
from muphys_lbm.boundaries.walls import SLIP, WallLink

VELOCITY = Field("velocity", shape=(3,))
STEADY_STEPS = 127, 255  # the range of the steps between two samples, if nothing varies. A sample costs a few steps
SAMPLES, SAMPLES_TO_SETTLE = 100, 2  # at least, in a cycle and in the settling time
RELAXATION = 0.7  # the part of the way to its new value that the correction goes at a sample


class AtNode(Protocol):
    velocity: Vector


class AlongLink(Protocol):
    node: AtNode
    behind: AtNode
    direction: Vector  # c


class CurvatureParameters(Protocol):
    g: float
    force: Vector  # F, the uniform force on the nodes
    sliding: bool  # whether any wall slides


def corrected(link: WallLink, there: AlongLink, p: CurvatureParameters) -> float:
    """Return `slip`, which is -3 w (1 + k) (g - d²/2) v'', with v'' = -2 (v - v_wall + d (v - v_behind)) / (d (1 + d)).

    Where the wall is very near the node, the factor of the bracket is held at -1, so that no error is amplified.
    """
    c, k = there.direction, link.blend
    d = (1 - k) / (1 + k)
    gain = (1 + k) * (-1 / 6) / dot(c, c)  # -3 w (1 + k)
    v, v_behind = dot(c, there.node.velocity), dot(c, there.behind.velocity)
    bracket = gain * (v + d * (v - v_behind)) - (link.sliding_term if p.sliding else 0)
    factor = maximum((d * d - 2 * p.g) / (maximum(d, 1e-3) * (1 + d)), -1)
    slip = factor * bracket - gain * dot(c, p.force) / 2
    return where(k > 0, link.slip + RELAXATION * (slip - link.slip), 0)


def velocity(node: collision.Node, p: collision.Constants) -> Vector:
    return collision.state(node, p).u


def sampling_steps(cycle: float, crossing: float, settling: float) -> int:
    """Return the steps between two samples: an odd number, as `TRIM_STEPS` is.

    The arguments are the steps of a cycle, or zero; those in which sound crosses the domain; and the settling time's.
    """
    interval = min(max(crossing, STEADY_STEPS[0]), STEADY_STEPS[1], settling / SAMPLES_TO_SETTLE)
    return int(min(interval, cycle / SAMPLES) if cycle else interval) | 1


def curvature_stage(links: Links, stream: Stream, every: int, suffix: str, domain: Domain) -> Stage:
    flow = stream.parameters
    g = 2 / 3 * (flow.tau - 0.5) / flow.operator.odd_rate(flow.tau)
    return LinkSample(
        f"correct the walls{suffix} for curvature",
        corrected,
        Derived(velocity, stream, [VELOCITY]),
        links,
        [SLIP],
        domain,
        parameters=Parameters(g=float(g), force=flow.force, sliding=flow.sliding).declare(),
        phase="prepare",
        every=every,
    )
