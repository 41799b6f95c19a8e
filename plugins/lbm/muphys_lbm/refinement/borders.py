"""Where two levels of the lattice meet. Units are the lattice's.

The levels overlap. A link that leaves one takes the population that a node of its own level would send from the far
end. That node's state is interpolated from the other level. With r for the ratio of the spacings, and so of the steps,
the density and the velocity are the same on both, and (Dupuis and Chopard 2003)

    τ' - 1/2 = (τ - 1/2) / r,    Π' = r Π τ' / τ,    F' = r F.

Interpolation does not conserve mass. So the flows through the two borders of each overlap are summed, and a
proportional-integral control adds a density to what comes in on both, until all that leaves one level enters the other.
"""

from collections.abc import Sequence
from functools import partial
from typing import Protocol

import numpy as np

from muphys.kit import (
    Array,
    Boundary,
    Derived,
    Domain,
    Field,
    Links,
    Lookup,
    NestedLattice,
    Parameters,
    Reduce,
    Stage,
    Stream,
    Transfer,
)
from muphys_lbm import collision
from muphys_lbm.boundaries.walls import TRIM_STEPS
from muphys_lbm.d3q19 import POPULATIONS, populations, symmetric, weight
from muphys_lbm.setup.levels import Level

INCOMING = Field("incoming")
PLACE = Field("place", whole=True, constant=True)
WEIGHT = Field("weight", constant=True)
TRANSFER_STEPS = 4  # of the coarser level, from one transfer to the next; the flow moves under half a node in them
UNDER_RELAXATION = 0.7  # the part of the way to its new value that a population goes then
GAIN = 0.5  # the part of an excess of flow that one correction takes off
REPAYMENT = 0.1  # the part of the mass gained so far that is then given back before the next


class BorderLink(Protocol):
    outgoing: float
    incoming: float
    weight: float  # w
    place: int  # the number of its overlap, among those of the two levels


class Balance(Protocol):
    """Each has an entry for each overlap."""

    added_density: Lookup
    coarse_inflow: Array  # through the coarser level's border, in the finer level's units
    gained: Array  # the sum of the excess flows that have been seen


def sent(ratio: float, node: collision.Node, p: collision.Constants) -> Array:
    """Return what a node here would send if its spacing were `ratio` times as wide."""
    s = collision.state(node, p)
    tau = 1 / collision.rates(s, p)[0]
    other_tau = 0.5 + (tau - 0.5) * (1 / ratio)
    stress = collision.deviator(s.stress) * (ratio * other_tau / tau)
    force = ratio * s.force
    skew = ratio**2 * s.skew
    f = populations(s.density, s.u - force / 2, np.outer(s.u, s.u) + stress - symmetric(s.u, force), skew, stress)
    other = collision.State(s.density, s.u, stress, force, skew)
    return p.operator.relax(f, other, 1 / other_tau, p.operator.odd_rate(other_tau))


def receive(link: BorderLink, population: float, p: Balance) -> float:
    return link.incoming + UNDER_RELAXATION * (population + link.weight * p.added_density[link.place] - link.incoming)


def enter(link: BorderLink, p: Parameters) -> float:
    return link.incoming


def leave(link: BorderLink, p: Parameters) -> tuple[()]:
    return ()


def inflow(link: BorderLink, p: Balance) -> float:
    return link.incoming - link.outgoing


def _border(name: str, level: Level, patches: list[int]) -> Boundary:
    links = Links(name + level.suffix, level.lattice, patches)
    links.declare(INCOMING, 0)
    links.declare(WEIGHT, weight(links.direction))
    links.declare(PLACE, np.searchsorted(patches, links.patch))
    return Boundary(links, leave=leave, enter=enter, writes=[])


def add_borders(nested: NestedLattice, levels: Sequence[Level]) -> None:
    """A level's border with the coarser one comes first, and that with the finer one last."""
    for n in range(len(levels) - 1):
        own = [border for border in nested.borders if border.coarse == n]
        if own:
            levels[n].borders.append(_border("inner borders", levels[n], [each.inner for each in own]))
            levels[n + 1].borders.append(_border("outer borders", levels[n + 1], [each.outer for each in own]))


def _between(coarse: Level, fine: Level, streams: Sequence[Stream], domain: Domain) -> list[Stage]:
    inner, outer = coarse.borders[-1].links, fine.borders[0].links
    places = len(inner.patches)
    p = Parameters(added_density=Lookup(np.zeros(places)), coarse_inflow=np.zeros(places), gained=np.zeros(places))
    weights = [
        domain.total(weight(each.direction), np.searchsorted(each.patches, each.patch), places)
        for each in (inner, outer)
    ]
    # A density that is added on both sides raises the excess flow by about this much.
    response = np.where(np.all(weights, axis=0), 4 * weights[0] + weights[1], np.inf)

    def note(totals: Array, p: Balance) -> None:
        p.coarse_inflow = 4 * totals[:, 0]

    def correct(totals: Array, p: Balance) -> None:
        excess = p.coarse_inflow + totals[:, 0]
        p.gained = p.gained + excess
        p.added_density[:] -= GAIN * (excess + REPAYMENT * p.gained) / response

    stages: list[Stage] = []
    for links, source, ratio, then in (inner, streams[1], 2.0, note), (outer, streams[0], 0.5, correct):
        populations_sent = Derived(partial(sent, ratio), source, [POPULATIONS])
        stages += [
            Transfer(
                f"fill the {links.name}",
                receive,
                populations_sent,
                links,
                [INCOMING],
                domain,
                parameters=p,
                phase="prepare",
                every=TRANSFER_STEPS * coarse.stride,
            ),
            Reduce(
                f"balance the {links.name}",
                inflow,
                links,
                then,
                by=PLACE,
                groups=places,
                parameters=p,
                phase="measure",
                every=TRIM_STEPS * coarse.stride,
            ),
        ]
    return stages


def border_stages(
    nested: NestedLattice, levels: Sequence[Level], streams: Sequence[Stream], domain: Domain
) -> list[Stage]:
    meeting = sorted({border.coarse for border in nested.borders})
    return [stage for n in meeting for stage in _between(levels[n], levels[n + 1], streams[n : n + 2], domain)]
