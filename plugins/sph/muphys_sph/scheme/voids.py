"""A volume correction, which closes the voids that splashes leave. It is this plugin's own addition.

The continuity equation keeps no count of the room that a particle takes. Liquid that has met the tension cut-off, or
has flown as spray, settles with its particles too far apart, and so the volume grows with every splash. Now and then,
each particle finds how much of its kernel is empty. While it is under pressure, its density then falls, and that
draws its neighbours in.
"""

from muphys.kit import Pair, PairSum, Parameters, Stage, Vector, dot, maximum, sqrt
from muphys_sph.equations.terms import scale
from muphys_sph.fields import FLUID, VOID, Sets
from muphys_sph.protocols import Constants, Neighbour, Particle
from muphys_sph.scheme.interactions import as_seen, in_solid

STEPS = 48  # between two surveys
DISORDER = 0.05  # by which the fullness of a sound liquid may fall short


def surroundings(i: Particle, j: Neighbour, pair: Pair, p: Constants) -> tuple[Vector, float]:
    """Return j's part of the concentration gradient ∇C = Σ Vⱼ F r, and of the fullness φ = −Σ Vⱼ F r² / d.

    φ is the divergence of position over d, and is 1 within the liquid.
    """
    volume, r, dw_over_r = as_seen(i, j, pair, p)
    gradient = volume * dw_over_r * r
    behind = in_solid(i, j, pair, p) if p.segments and pair.source != FLUID else 0
    return gradient, behind - dot(gradient, pair.r) / p.dimensions


def void_fraction(i: Particle, gradient: Vector, fullness: float, p: Constants) -> float:
    """The void fraction e = max(0.95 − φ − h |∇C|, 0). At a free surface h |∇C| outweighs 1 − φ, so e is zero."""
    return maximum(1 - DISORDER - fullness - p.h * scale(i, p) * sqrt(gradient @ gradient), 0)


def survey(sets: Sets, p: Parameters) -> Stage:
    sets.fluid.declare(VOID, 0)
    over = dict.fromkeys([sets.fluid, *sets.solid], p.cutoff)
    return PairSum("find the voids", surroundings, sets.fluid, over, [VOID], void_fraction, parameters=p, every=STEPS)
