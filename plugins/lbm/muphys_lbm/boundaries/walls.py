"""The no-slip boundary condition, by bounce-back or by interpolation along each link.

A link leaves its node along the velocity c, whose weight is w, and meets the wall at a fraction d of its length.
The wall slides at u. Units are the lattice's. Central linear interpolation (Ginzburg et al. 2008) is

    incoming = outgoing + k (approaching - receding) - 6 w (1 + k) c·u,    k = (1 - 2d) / (1 + 2d),

and bounce-back is k = 0. It has a negative weight, and goes unstable as the relaxation time nears 1/2. The rule of
Yu, Mei and Shyy (2003) has none:

    incoming = (1 - k) (outgoing + receding) / 2 + k approaching - 3 w (1 + k) c·u,    k = (1 - d) / (1 + d).

The "quadratic" walls are that rule, with the correction of `curvature.py`. No interpolation conserves mass, so what
leaks is measured, and returned evenly over the wall. A level of a refined lattice may have several pieces, on both
sides of a stenosis for one, and each then gets its own leak back.
"""

from typing import Protocol

import numpy as np

from muphys.kit import Array, Boundary, Domain, Field, Links, Lookup, Parameters, Reduce, where
from muphys_lbm.d3q19 import weight

BLEND = Field("blend", constant=True)
SLIDING_TERM = Field("sliding_term", constant=True)
PIECE = Field("piece", whole=True, constant=True)
SLIP = Field("slip")
REFLECTED = Field("reflected", formerly="kept")
EXCHANGED = Field("exchanged", formerly="turned")
TRIM_STEPS = 25  # between corrections; odd, so that an oscillation from step to step is not always seen in one phase
LONGEST = 0.9999  # of the fractions d. It keeps k above zero, which stands for bounce-back


class WallLink(Protocol):
    """A link that a wall cuts."""

    outgoing: float  # the node's population along c, after its collision
    receding: float  # that along -c, after the same collision
    approaching: float  # the population that has since streamed to the node along c
    blend: float  # k
    sliding_term: float  # the term in c·u; a link has it only if some wall slides
    piece: int  # that of its level, if the level has several
    slip: float  # the correction for the curvature of the profile; only the quadratic walls have it
    reflected: float  # the terms of `incoming` that are known just after the collision
    exchanged: float  # this step's `outgoing` and the last step's `reflected`; only if forces are measured


class WallParameters(Protocol):
    quadratic: bool  # whether the rule is that of Yu, Mei and Shyy
    sliding: bool  # whether any wall slides
    mass_correction: float  # added to each incoming population, to return what the interpolation leaks
    pieces: int  # of the level
    mass_corrections: Lookup  # by piece, if there are several


def _interpolated(link: WallLink) -> float:
    """The terms of Yu, Mei and Shyy's rule that are known just after the collision, with the correction."""
    mean = (1 - link.blend) * (0.5 * (link.outgoing + link.receding))
    return where(link.blend > 0, mean, link.outgoing) + link.slip


def leave(link: WallLink, p: WallParameters) -> float:
    """Return `reflected`: all the terms but that of `approaching`, and the mass correction."""
    known = _interpolated(link) if p.quadratic else link.outgoing - link.blend * link.receding
    correction = p.mass_corrections[link.piece] if p.pieces > 1 else p.mass_correction
    return known + correction + (link.sliding_term if p.sliding else 0)


def leave_with_exchange(link: WallLink, p: WallParameters) -> tuple[float, float]:
    """Return `reflected` and `exchanged`."""
    return leave(link, p), link.outgoing + link.reflected


def enter(link: WallLink, p: WallParameters) -> float:
    """Return the incoming population: reflected + k approaching."""
    return link.reflected + link.blend * link.approaching


def momentum_exchange(link: WallLink) -> float:
    """The momentum along c that a link gives the wall: outgoing + incoming (Ladd 1994).

    The two are taken from successive steps, since bounce-back lets them oscillate from step to step.
    """
    return link.exchanged + link.blend * link.approaching


def leak(link: WallLink, p: WallParameters) -> float:
    """The mass that a link would lose in a step with no correction: outgoing - incoming."""
    sliding = link.sliding_term if p.sliding else 0
    if p.quadratic:
        return link.outgoing - _interpolated(link) - link.blend * link.approaching - sliding
    return link.blend * (link.receding - link.approaching) - sliding


def wall_boundary(
    links: Links, interpolated: Array, quadratic: bool, velocity: Array | None, measures_forces: bool
) -> Boundary:
    """`interpolated` is a flag for each link. `velocity` is that of the wall at each, if any wall slides.

    A link with no fluid behind its node has nothing to interpolate from, and bounces back.
    """
    d, interpolated = links.fraction, links.backed & interpolated
    if quadratic:
        d = np.minimum(d, LONGEST)
        links.declare(SLIP, 0)
    blend = np.where(interpolated, (1 - d) / (1 + d) if quadratic else (1 - 2 * d) / (1 + 2 * d), 0)
    links.declare(BLEND, blend)
    if velocity is not None:
        c = links.direction
        factor = np.where(interpolated & quadratic, -3, -6)
        links.declare(SLIDING_TERM, factor * weight(c) * (1 + blend) * np.sum(c * velocity, axis=1))
    links.declare(REFLECTED, 0)
    if measures_forces:
        links.declare(EXCHANGED, 0)
        return Boundary(links, leave=leave_with_exchange, enter=enter, writes=[REFLECTED, EXCHANGED])
    return Boundary(links, leave=leave, enter=enter, writes=[REFLECTED])


def mass_correction_stage(links: Links, parameters: Parameters, stride: int, suffix: str, domain: Domain) -> Reduce:
    """It follows the sweep at once. Behind a thin wall, sampling the lattice would overwrite a link's `outgoing`."""
    pieces = parameters.pieces
    counts = (
        domain.total(np.ones(links.held), links.buffers[PIECE.name].array[0, : links.held], pieces) if pieces > 1 else 0
    )

    def correct(lost: Array, p: WallParameters) -> None:
        if pieces > 1:
            p.mass_corrections[:] = lost[:, 0] / np.maximum(counts, 1)
        else:
            p.mass_correction = lost[0] / links.count

    return Reduce(
        f"return the walls' leak{suffix}",
        leak,
        links,
        correct,
        by=PIECE if pieces > 1 else None,
        groups=pieces,
        parameters=parameters,
        every=TRIM_STEPS * stride,
        compiled=True,
    )
