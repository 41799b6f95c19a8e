"""Where two levels of the lattice meet. Units are the lattice's.

The levels overlap. A link that leaves one takes the population that a node of its own level would send from the far
end. That node's state is interpolated from the other level. With r for the ratio of the spacings, and so of the steps,
the density and the velocity are the same on both, and (Dupuis and Chopard 2003)

    τ' - 1/2 = (τ - 1/2) / r,    Π' = r Π τ' / τ,    F' = r F.

That alone keeps neither mass nor pressure, since the nodes of the two levels sum one profile to different flows. So
a uniform density is added to what comes in on each side. An integral control moves the two together, until
all that leaves one level enters the other; and apart, until both levels have one mean density in their overlap.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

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
    Sample,
    Stage,
    Stream,
    Transfer,
    maximum,
    points_at,
)
from muphys_lbm import collision
from muphys_lbm.boundaries.walls import TRIM_STEPS
from muphys_lbm.d3q19 import POPULATIONS, populations, symmetric, weight
from muphys_lbm.setup.levels import Level

INCOMING = Field("incoming")
PLACE = Field("place", whole=True, constant=True)
DENSITY = Field("density")
WEIGHT = Field("weight", constant=True)
TRANSFER_STEPS = 4  # of the coarser level, from one transfer to the next; the flow moves under half a node in them
UNDER_RELAXATION = 0.7  # the part of the way to its new value that a population goes then
GAIN = 0.5  # the part of a mismatch that one correction takes off


class BorderLink(Protocol):
    outgoing: float
    incoming: float
    weight: float  # w
    place: int  # the number of its overlap, among those of the two levels


class MiddlePoint(Protocol):
    area: float
    density: float


class Balance(Protocol):
    """Each has an entry for each overlap."""

    added_density: Lookup  # those of the coarser level's border, and then those of the finer's
    inflows: Array  # through each of the two borders, in the finer level's units
    densities: Array  # the mean of each of the two levels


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


def receive(first: int, link: BorderLink, population: float, p: Balance) -> float:
    added = link.weight * p.added_density[first + link.place]
    return link.incoming + UNDER_RELAXATION * (population + added - link.incoming)


def enter(link: BorderLink, p: Parameters) -> float:
    return link.incoming


def leave(link: BorderLink, p: Parameters) -> tuple[()]:
    return ()


def inflow(link: BorderLink, p: Balance) -> float:
    return link.incoming - link.outgoing


def density(node: collision.Node, p: collision.Constants) -> float:
    return collision.state(node, p).density


def sampled(point: MiddlePoint, there: MiddlePoint, p: Parameters) -> float:
    return there.density


def weighted(point: MiddlePoint, p: Balance) -> tuple[float, float]:
    return point.area * point.density, point.area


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


def _between(middles: list[Array], levels: Sequence[Level], streams: Sequence[Stream], domain: Domain) -> list[Stage]:
    """The levels and their streams are the coarser and the finer. `middles` has the points of each overlap."""
    borders = levels[0].borders[-1].links, levels[1].borders[0].links
    places = len(middles)
    node_areas = 4, 1
    p = Parameters(
        added_density=Lookup(np.zeros(2 * places)),
        inflows=np.zeros((2, places)),
        densities=np.zeros((2, places)),
    )
    # A density that is added on a border raises the inflow by about this much.
    weights = np.array([
        area * domain.total(weight(links.direction), np.searchsorted(links.patches, links.patch), places)
        for area, links in zip(node_areas, borders, strict=True)
    ])  # fmt: skip
    # Where a thin level hardly replaces the coarser one, that has few links, which must not be given too much.
    responses = np.where(weights.all(axis=0), np.maximum(weights, weights.sum(axis=0) / 8), np.inf)

    def note_density(side: int, totals: Array, p: Balance) -> None:
        p.densities[side] = totals[:, 0] / maximum(totals[:, 1], 1)

    def note_inflow(side: int, totals: Array, p: Balance) -> None:
        p.inflows[side] = node_areas[side] * totals[:, 0]
        if side == 1:
            together = p.inflows.sum(axis=0) / (2 * responses)
            apart = np.isfinite(responses) * (p.densities - p.densities[::-1])
            p.added_density[:] -= GAIN * (together + apart).ravel()

    filling: dict[str, Any] = {"parameters": p, "phase": "prepare", "every": TRANSFER_STEPS * levels[0].stride}
    trimming: dict[str, Any] = {
        "parameters": p,
        "phase": "measure",
        "every": TRIM_STEPS * levels[0].stride,
        "compiled": True,
    }
    sampling: dict[str, Any] = {"phase": "prepare", "every": trimming["every"]}
    stages: list[Stage] = []
    for side, links in enumerate(borders):
        other = Derived(partial(sent, 0.5 if side else 2.0), streams[1 - side], [POPULATIONS])
        points = points_at(f"middles of the {links.name}", levels[side].lattice, domain, np.concatenate(middles))
        points.declare(PLACE, np.repeat(np.arange(places), [len(each) for each in middles])[points.global_ids()])
        points.declare(DENSITY)
        own = Derived(density, streams[side], [DENSITY])
        stages += [
            Transfer(
                f"fill the {links.name}", partial(receive, side * places), other, links, [INCOMING], domain, **filling
            ),
            Sample(f"sample the {points.name}", sampled, own, points, [DENSITY], **sampling),
            Reduce(
                f"gauge the {points.name}",
                weighted,
                points,
                partial(note_density, side),
                by=PLACE,
                groups=places,
                **trimming,
            ),
            Reduce(
                f"balance the {links.name}",
                inflow,
                links,
                partial(note_inflow, side),
                by=PLACE,
                groups=places,
                **trimming,
            ),
        ]
    return stages


def border_stages(
    nested: NestedLattice, levels: Sequence[Level], streams: Sequence[Stream], domain: Domain
) -> list[Stage]:
    stages = []
    for n in range(len(levels) - 1):
        if middles := [border.middle for border in nested.borders if border.coarse == n]:
            stages += _between(middles, levels[n : n + 2], streams[n : n + 2], domain)
    return stages
