"""How fast the flow will be, and how long it will take to settle, known before the first step."""

import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import cg

from muphys.kit import WALL, Array, Domain, Lattice, Links, NestedLattice, Passage, Surface, TileGraph
from muphys_lbm.conditions.harmonics import over_a_cycle, peak
from muphys_lbm.conditions.openings import OpeningConditions
from muphys_lbm.settings import FlowSettings

PEAK_OVER_MEAN = 2  # as in Poiseuille flow
FIRST_BESSEL_ZERO = 2.405
THROAT_FRACTION = 0.05  # of the whole flow, through one tile
STORING = 0.2  # of (ωL/c)², the RMS error of the flow along a pipe whose outlet is controlled
FLOW_DRIVEN = 0.1  # of the settling time, where the flow is given and only its profile has to settle
LINKS_PER_FACE = 5  # that a flat wall cuts, for each node beside it


def duct_radius(domain: Domain, solids: Sequence[Surface]) -> float:
    """The radius of a pipe with the domain's volume for each area of wall, or that of its widest opening.

    With solids and no wall, it is that of the pipe whose peak speed is the one that Stokes's drag on them allows.
    """
    surface = domain.surface
    size = np.ptp(surface.bounds, axis=0)
    wall = surface.areas[(surface.patches == WALL) & ~domain.on_periodic_face(surface.corners)].sum()
    mean = 2 * abs(surface.volume) / wall if wall else size.max() / 2
    if solids and not wall:
        radii = sum(math.sqrt(solid.area / (4 * math.pi)) for solid in solids)
        mean = math.sqrt(4 * abs(surface.volume) / (6 * math.pi * radii))
    return max([mean, *(opening.diameter / 2 for opening in domain.openings.values())])


def _widths(nodes: Array, cuts: Array, edges: Array) -> Array:
    """Return, for each tile, a multiple of the vessel's width there: the nodes for each wall link nearby."""
    a, b = edges.T
    count = len(nodes)

    def nearby(x: Array) -> Array:
        return x + np.bincount(a, x[b], count) + np.bincount(b, x[a], count)

    # A tile with no wall nearby counts as if it had a flat one beside it.
    return nearby(nodes) / np.maximum(nearby(cuts), LINKS_PER_FACE * nodes ** (2 / 3))


def _darcy_speed(flows: Sequence[float], spacing: float, graph: TileGraph, links: list[Array]) -> float:
    """Return the greatest mean speed of a Darcy flow between the openings, solved over the tiles.

    `links` has each tile's count of those to the wall, of those to the drains, and of those to each opening of `flows`.
    With one permeability, that is a potential flow, which over-feeds narrow branches. With one that grows
    as the square of the width, as a pipe's does, it crowds the core of a wide vessel. So the lesser counts.
    """
    a, b = graph.edges.T
    count = len(graph.weights)
    cuts, draining, *feeding = links
    lengths = np.maximum(np.linalg.norm(graph.centres[a] - graph.centres[b], axis=1) / spacing, 1)
    source = np.zeros(count)
    for flow, through in zip(flows, feeding, strict=True):
        source += flow * through / through.sum()
    drain = draining / 20

    def fastest(permeability: Array) -> float:
        conductance = 2 / (1 / permeability[a] + 1 / permeability[b]) * graph.contacts / lengths
        between = coo_array((np.tile(conductance, 2), (np.append(a, b), np.append(b, a))), (count, count)).tocsr()
        diagonal = between.sum(axis=1) + drain * permeability + 1e-9
        head = cg(diags_array(diagonal) - between, source, rtol=1e-6, maxiter=20_000, M=diags_array(1 / diagonal))[0]

        # A tile's velocity along each axis is the flux through its faces over their area.
        flux = conductance * (head[a] - head[b])
        places = (3 * graph.edges.T + graph.axes).ravel()
        through, area = (np.bincount(places, np.tile(x, 2), 3 * count).reshape(-1, 3) for x in (flux, graph.contacts))
        speed = np.linalg.norm(through / np.maximum(area, 1), axis=1)
        # A sliver of a tile along the wall has a noisy speed. One in a throat is small too, but carries much flow.
        carries_much = np.linalg.norm(through, axis=1) / 2 > THROAT_FRACTION
        return float(speed[(graph.weights >= np.median(graph.weights)) | carries_much].max())

    permeabilities = np.ones(count), _widths(graph.weights, cuts, graph.edges) ** 2
    return min(map(fastest, permeabilities))


def _narrowest_passage(conditions: OpeningConditions, lattice: Lattice) -> float:
    links = Links("openings", lattice, conditions.names)
    opening, tile = links.patch, links.tile
    drains = list(conditions.pressures) or conditions.outlets[:1]
    flows = {n: flow / conditions.throughput for n, flow in conditions.at_peak.items() if n not in drains}
    tallies = [Links("walls", lattice, [WALL]).tile, tile[np.isin(opening, drains)]]
    tallies += [tile[opening == n] for n in flows]
    spacing = lattice.grid.spacing
    speed = lattice.over_tiles(tallies, partial(_darcy_speed, list(flows.values()), spacing))
    return speed * conditions.throughput / spacing**2


def _speed_of_flows(conditions: OpeningConditions, lattice: Lattice | NestedLattice) -> float:
    """A refined lattice's throats are found along its centrelines instead."""
    if not conditions.throughput:
        return 0.0
    means = [peak(flow) / conditions.areas[n] for n, flow in conditions.expected.items()]
    return PEAK_OVER_MEAN * max(*means, _narrowest_passage(conditions, lattice) if isinstance(lattice, Lattice) else 0)


def throat_speed(conditions: OpeningConditions, narrows: Sequence[Passage]) -> float:
    """The peak speed in the narrow passages. The Darcy flow does not see one that lies within a tile."""
    return PEAK_OVER_MEAN * max((conditions.flow_to(each.beyond) / each.area for each in narrows), default=0)


def _pressure_gradients(
    settings: FlowSettings, conditions: OpeningConditions, domain: Domain, radius: float
) -> list[tuple[float, float]]:
    """Return, for each difference of pressure and for the force, its gradient and the speed that inertia allows."""
    force = conditions.hydrostatics.driving_force
    gradients = []
    heads = {n: over_a_cycle(p) - force @ domain.openings[n].centre for n, p in conditions.pressures.items()}
    for m, n in itertools.combinations(heads, 2):
        distance = max(float(np.linalg.norm(domain.openings[m].centre - domain.openings[n].centre)), radius)
        fall = np.abs(heads[m] - heads[n]).max()
        gradients.append((fall / distance, PEAK_OVER_MEAN * math.sqrt(2 * fall / settings.density)))
    return [*gradients, (float(np.linalg.norm(force * domain.periodic)), math.inf)]


def _meets_the_surface(lattice: Lattice, domain: Domain) -> bool:
    return any(patch <= WALL or patch in domain.openings for patch in lattice.patches)


def speed_and_viscosity(
    settings: FlowSettings,
    conditions: OpeningConditions,
    lattice: Lattice | NestedLattice,
    domain: Domain,
    radius: float,
    known: float,
) -> tuple[float, float]:
    """Estimate the greatest speed from each thing that drives the flow, and the viscosity at a wall then, in SI.

    It is at least the `known` one.
    """
    given = settings.max_speed or max(_speed_of_flows(conditions, lattice), known)
    resisted = not settings.max_speed and any(_meets_the_surface(level, domain) for level in lattice.levels)
    gradients = _pressure_gradients(settings, conditions, domain, radius) if resisted else []

    def speed(viscosity: float) -> float:
        """A pressure or a force is held back by viscosity (Poiseuille), or else by inertia (Bernoulli)."""
        return max([given, *(min(gradient * radius**2 / (4 * viscosity), most) for gradient, most in gradients)])

    def rounded(value: float) -> float:
        return settings.max_speed or float(f"{value:.4g}")  # a solver's last digits depend on its library's threads

    if isinstance(law := settings.viscosity, float):
        return rounded(speed(law)), law
    rates = np.geomspace(1e-6, 1e9, 3000)
    found = rounded(next((u for u in rates * radius / 2 if speed(law.at(2 * u / radius)) <= u), rates[-1]))
    return found, float(law.at(2 * found / radius))


def settling_time(conditions: OpeningConditions, domain: Domain, radius: float, diffusivity: float) -> float:
    """The decay time of a pipe's slowest viscous mode, or the time to flush the domain twice if that is less."""
    viscous = (radius / FIRST_BESSEL_ZERO) ** 2 / diffusivity
    return min(viscous, 2 * abs(domain.surface.volume) / conditions.throughput) if conditions.throughput else viscous


def distortion(conditions: OpeningConditions, domain: Domain, radius: float, speed: float, diffusivity: float) -> float:
    """The RMS error of a pulsing flow that comes of compression, times the square of the speed of sound.

    A pipe of length L needs a pressure in proportion to L (s + r) to carry a harmonic, where s is iω, and r stands
    for viscosity and convection. Storing that takes a flow in proportion to s L / c².
    """
    if not conditions.period or not conditions.outlets:
        return 0.0
    length = float(np.linalg.norm(np.ptp(domain.surface.bounds, axis=0)))
    filled = abs(domain.surface.volume) / sum(conditions.areas[n] for n in conditions.outlets)
    s = 1j * conditions.frequencies
    drag = s + 8 * diffusivity / radius**2 + speed / (PEAK_OVER_MEAN * length)
    drives = [
        *conditions.expected.values(),
        *((a - b) / drag for a, b in itertools.combinations(conditions.pressures.values(), 2)),
    ]
    errors = [np.linalg.norm(c * s * drag) / np.linalg.norm([c[0], *c]) for c in drives if c.any()]
    return float(f"{STORING * length * max(length, filled) * max(errors, default=0):.4g}")


def storing_distortion(conditions: OpeningConditions, storing: float) -> float:
    """The same for a porous drag. `storing` is the time in which its pressure is stored, times that square."""
    errors = [
        np.linalg.norm(c * conditions.frequencies) / np.linalg.norm([c[0], *c])
        for c in conditions.expected.values()
        if c.any()
    ]
    return float(f"{storing * max(errors, default=0):.4g}")
