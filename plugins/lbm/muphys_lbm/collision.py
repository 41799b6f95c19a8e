"""What happens at a node in one step. Units are the lattice's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from muphys.kit import Array, Field, expect, maximum, minimum, require, seldom, sqrt
from muphys_lbm.d3q19 import IDENTITY, OPPOSITE, SOUND, contract, moments, populations, symmetric

MAGIC = 3 / 16  # TRT's product of the two rates' excesses: bounce-back then puts a flat wall exactly half way
# The limiter keeps the viscosity above these multiples of |S| and of u². A flow that the lattice resolves
# is far from both, and keeps its bits. The first holds thin shear layers. The second outweighs a wave about
# five nodes long, which linear analysis of the regularised operator shows to grow at about u²/10 a step.
LIMITER_STRAIN, LIMITER_SPEED = 0.15**2, 0.1
WARNED_MACH, FATAL_MACH = 0.35, 0.9

SHARED = [Field("density"), Field("velocity", shape=(3,))]  # with the boundaries


class State(NamedTuple):
    density: Any
    u: Array
    stress: Array  # the second moment's departure from equilibrium
    force: Array
    skew: Array


def state(node: Any, p: Any) -> State:
    """The moments of a node, with half of the step's force counted in (Guo, Zheng and Shi 2002)."""
    force = p.force if p.forced else np.zeros(3, int)
    if p.pushed:  # by another plugin
        force = force + node.force * p.per_force
    density, momentum, flux, skew = moments(node.populations)
    u = momentum + force / 2
    return State(density, u, flux - np.outer(u, u) + symmetric(u, force), force, skew)


def rates(s: State, p: Any) -> Array:
    """Those of the even and the odd moments. Away from the limiter they are constants, unless the fluid's own vary.

    The relaxation time is the fluid's at this shear rate, raised by an eddy viscosity or by the limiter.
    """

    def of(tau: Any) -> Array:
        return np.array([1 / tau, p.operator.odd_rate(tau)])

    square = 2 * contract(s.stress, s.stress)
    tau = p.rheology(square) if p.rheology else p.tau
    if p.eddies:  # Smagorinsky's C² |S|, solved for together with the strain rate |S| = 3 stress / (2 tau)
        tau = (tau + sqrt(tau**2 + 18 * p.smagorinsky**2 * sqrt(square))) / 2
    if not p.limited:
        return of(tau)
    by_speed, nearly = LIMITER_SPEED * (s.u @ s.u), 0.99 * (tau - 0.5) / 3
    coarse = (by_speed > nearly) | (square > (nearly / (3 * LIMITER_STRAIN)) ** 2)
    limited = seldom(
        coarse, lambda: of(maximum(tau, 0.5 + 3 * maximum(3 * LIMITER_STRAIN * sqrt(square), by_speed))), of(tau)
    )
    expect(limited[0] * (2 * tau - 0.5) > 1, p.when_limited)  # less than twice the viscosity
    return limited


def viscous_stress(s: State, p: Any) -> Array:
    """The shear stress, with the node's own viscosity. Times 3 p.pressure_unit, it is in Pa."""
    return (0.5 * rates(s, p)[0] - 1) * (s.stress - np.trace(s.stress) / 3 * IDENTITY)


def _towards_equilibrium(f: Array, s: State) -> tuple[Array, Array]:
    """Return Guo's source, and the change that a relaxation time of 1 would make beside it."""
    source = populations(0, s.force, 2 * symmetric(s.u, s.force))
    return source, populations(s.density, s.u, np.outer(s.u, s.u)) - f - source / 2


def bgk(f: Array, s: State, rate: Any, _: Any) -> Array:
    """One rate for every moment."""
    source, change = _towards_equilibrium(f, s)
    return f + source + change * rate


def _odd_rate(tau: Any, magic: float) -> Any:
    return (tau - 0.5) / (0.5 * tau + (magic - 0.25))


def _third_rate(tau: Any) -> Any:
    """That of the regularised collision's third moments: the one that gives a channel its exact flow, within bounds."""
    return minimum(maximum(_odd_rate(tau, 1 / 8), 0.5), 1)


def trt(f: Array, s: State, even_rate: Any, odd_rate: Any) -> Array:
    """One rate for the even moments, which sets the viscosity, and another for the odd (Ginzburg et al. 2008)."""
    source, change = _towards_equilibrium(f, s)
    even, odd = (change + change[OPPOSITE]) / 2, (change - change[OPPOSITE]) / 2
    return f + source + even * even_rate + odd * odd_rate


def regularised(f: Array, s: State, even_rate: Any, odd_rate: Any) -> Array:
    """Relax the shear stress, and rebuild the populations from it and the velocity (Malaspinas 2015).

    The third moments are those of that stress carried along by the flow, and a part of what they had beyond that.
    With none, a wall drags more as the step gets shorter. The stress's trace goes straight to equilibrium, which
    gives a bulk viscosity that damps sound.
    """
    kept, lingering = 1 - even_rate, 1 - odd_rate
    shear, forcing = s.stress - np.trace(s.stress) / 3 * IDENTITY, symmetric(s.u, s.force)
    carried, relaxed = (kept - lingering) * shear, kept * shear
    squares = (1 - lingering) * (s.u * s.u) + np.diagonal(carried + forcing)
    skew = np.outer(squares, s.u) + (2 * (kept - lingering) * s.u)[:, None] * shear + lingering * s.skew
    return populations(s.density, s.u + s.force / 2, np.outer(s.u, s.u) + forcing + relaxed, skew, relaxed)


class Operator(NamedTuple):
    relax: Callable[[Array, State, Any, Any], Array]
    odd_rate: Callable[[Any], Any]  # at a relaxation time


OPERATORS = {
    "bgk": Operator(bgk, lambda tau: 1 / tau),
    "trt": Operator(trt, lambda tau: _odd_rate(tau, MAGIC)),
    "regularised": Operator(regularised, _third_rate),
}


def collide(node: Any, p: Any) -> tuple[Array, Any, Array]:
    s = state(node, p)
    expect(s.u @ s.u < (WARNED_MACH * SOUND) ** 2, p.when_fast)
    require(s.u @ s.u < (FATAL_MACH * SOUND) ** 2, p.when_unstable)
    return p.operator.relax(node.populations, s, *rates(s, p)), s.density, s.u
