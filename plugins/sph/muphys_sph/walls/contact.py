"""A repulsive boundary force: a short, stiff, damped penalty from the skin, which is discs on the true surface.

Wall particles push only as hard as the pressure around them, so they cannot stop a lone drop, or
hold a plate thinner than the kernel. This can. It begins closer than a resting particle lies, so it
does nothing in a quiet flow. Discs overlap, so a particle takes the weighted mean of those it touches.
"""

from muphys.kit import Vector, maximum, minimum, sqrt
from muphys_sph.protocols import Constants, Disc

RANGE = 0.3  # spacings
REFINED_RANGE = 0.22  # times the scale; around a zone, particles are smaller than that, and rest closer
DISC = 0.65  # a disc's radius over the side of the square that it stands for
WIDEST = 1.3  # the most that this side is taken to be, in spacings
CUTOFF = DISC * WIDEST + RANGE
LEAST_WEIGHT = 1e-12


def from_disc(r: Vector, disc: Disc, p: Constants) -> tuple[Vector, float]:
    """Return the vector from a disc's nearest point to a particle at r from its centre, and its length."""
    across = r - (r @ disc.normal) * disc.normal
    tiny = (1e-4 * p.contact_range) ** 2
    away = r - across * minimum(disc.radius / sqrt(across @ across + tiny), 1)
    return away, sqrt(away @ away + tiny)


def contact(r: Vector, velocity: Vector, disc: Disc, p: Constants, scale: float = 1) -> tuple[float, Vector]:
    """A nonlinear spring and damper: a = ε ω (1.5 ε ω r_c − 2 min(v·n, 0)) n. Return the weight w = ε⁴, and w a.

    ε = max(1 − distance / r_c, 0) is the penetration, ω is about c / h, and n points from the disc to the particle.
    """
    away, distance = from_disc(r, disc, p)
    within = p.contact_range * scale
    rate = p.contact_speed / (p.h * scale)
    depth = maximum(1 - distance * (1 / within), 0)
    outward = away * (1 / distance)
    push = depth * rate * (1.5 * depth * rate * within - 2 * minimum(velocity @ outward, 0))
    return depth**4, depth**4 * push * outward


def mean_repulsion(weighted: Vector, contact_weight: float) -> Vector:
    """The mean repulsion Σ w a / Σ w, in m/s²."""
    return weighted * (1 / maximum(contact_weight, LEAST_WEIGHT))
