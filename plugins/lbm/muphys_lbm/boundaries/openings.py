"""The velocity and pressure boundary conditions of the openings. They act link by link, so at any angle.

A link leaves its node along the velocity c, whose weight is w. The node has the velocity u, and the opening has the
outward normal n. K:uu is the quadratic term of the equilibrium over w (see `d3q19.quadratic`). Units are the lattice's.

Both conditions would reflect the shear stress that an outflow carries to them, and it would pile up as
stripes one node wide. So where fluid leaves, each lets stress out in proportion to the speed. What
such damping does to the opening's flow or mean pressure is summed every few steps, and trimmed off.

The shear of a developed flow should pass an opening unchanged. `open_shear.py` gives each link the terms for that.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from muphys.kit import (
    Array,
    Boundary,
    Clock,
    Control,
    Domain,
    Field,
    Host,
    Lattice,
    Links,
    Lookup,
    Parameters,
    Reduce,
    Stage,
    Vector,
    dot,
    maximum,
    minimum,
    where,
)
from muphys_lbm.boundaries.open_shear import ShearTerms, shear_terms
from muphys_lbm.boundaries.outlet_control import ControlState, OutletControl
from muphys_lbm.boundaries.profiles import LocalShape, Profile, developed_profile, parabolas
from muphys_lbm.conditions.openings import OpeningConditions
from muphys_lbm.d3q19 import contract, quadratic, weight
from muphys_lbm.settings import FlowSettings
from muphys_lbm.setup.levels import Level
from muphys_lbm.units import Units

OPENING = Field("opening", whole=True, constant=True)
NORMAL = Field("normal", shape=(3,), constant=True)
QUADRATIC = Field("quadratic", shape=(3, 3), constant=True)
WEIGHT = Field("weight", constant=True)
AREA_FRACTION = Field("area_fraction", constant=True)
FLOW_FRACTION = Field("flow_fraction", constant=True)
UNIT_SPEED = Field("unit_speed", constant=True)
BRIEF_BACKFLOW = Field("brief_backflow", constant=True)
SHEAR_TERMS = [Field(f"shear_{name}", constant=True) for name in ShearTerms._fields]
WRITTEN = [Field("incoming"), Field("flux"), Field("density"), Field("excess")]

UNDER_RELAXATION = 0.2  # the part of the way to anti-bounce-back that an outlet's population goes in one step


class BoundaryNode(Protocol):
    """What a link sees of its node: `collision.BOUNDARY_INPUTS`."""

    density: float
    velocity: Vector  # u


class OpeningLink(Protocol):
    """A link that an opening cuts. The last four fields are those of `LinkUpdate`, from the step before."""

    node: BoundaryNode
    outgoing: float  # the node's population along c, after its collision
    receding: float  # that along -c
    opening: int  # its number
    normal: Vector  # n
    quadratic: Array  # K
    weight: float  # w
    area_fraction: float  # the link's part of its opening's area
    flow_fraction: float  # its part of a steady developed flow
    unit_speed: float  # the speed here, in a developed flow of 1
    brief_backflow: float  # 1 if a pulse drives a mean flow out through its opening, and else 0
    shear_viscous: float  # these three are `ShearTerms`
    shear_convected: float
    shear_stress: float
    modes: Array  # its flux in each unsteady mode of the profile, if there are any
    incoming: float
    flux: float
    density: float
    excess: float


class LinkUpdate(NamedTuple):
    """The fields in WRITTEN."""

    incoming: float  # the population that enters the node
    flux: float  # into the domain: incoming - outgoing
    density: float  # half way along the link
    excess: float  # the link's part of what the opening has over the flow or density that it was to hold


class OpeningParameters(ControlState, Protocol):
    trim: Lookup  # by opening: the sum of `excess`, smoothed in time
    inflow: Lookup  # by opening: the flow into the domain, or 0 if it leaves; smoothed in time
    modes: int  # the number of unsteady modes in each inlet's profile
    brief_backflow: bool  # whether any link has that flag
    crossing_steps: float  # in which sound crosses the domain


def _quadratic_term(link: OpeningLink, u: Vector) -> float:
    """K:uu."""
    return contract(link.quadratic, np.outer(u, u))


def _leaving_stress(link: OpeningLink) -> float:
    """The stress that an outflow carries along the link: max(u·n, 0) (outgoing + receding - 2 w (density + K:uu)).

    That of a smooth shear flow is left out.
    """
    u = link.node.velocity
    equilibrium = link.weight * (link.node.density + _quadratic_term(link, u))
    speed = dot(u, link.normal)
    return maximum(speed, 0) * (link.outgoing + link.receding - 2 * equilibrium - link.shear_stress * speed)


def _convected_flux(link: OpeningLink) -> float:
    """K:uu, half way along the link."""
    u = link.node.velocity
    return _quadratic_term(link, u) + link.shear_convected * dot(u, link.normal) ** 2


def _viscous_flux(link: OpeningLink) -> float:
    return link.shear_viscous * dot(link.node.velocity, link.normal)


def _midpoint_density(link: OpeningLink, incoming: float) -> float:
    """The density at the opening: (incoming + outgoing) / 2w, less the convected and the viscous flux of momentum."""
    return (incoming + link.outgoing) / (2 * link.weight) - _convected_flux(link) - _viscous_flux(link)


def velocity_condition(link: OpeningLink, p: OpeningParameters) -> LinkUpdate:
    """Bounce-back from a moving wall (Ladd 1994): incoming = outgoing - 6 w c·u_wall.

    The last term is taken as the link's part of the flow, so that the fluxes sum to the flow exactly.
    """
    flow = p.target[link.opening] - p.trim[link.opening]
    excess = -2 * _leaving_stress(link)
    unsteady = sum(link.modes[m] * p.amplitudes[link.opening * p.modes + m] for m in range(p.modes))
    incoming = link.outgoing + link.flow_fraction * flow + unsteady + excess
    density = _midpoint_density(link, incoming)
    return LinkUpdate(incoming, incoming - link.outgoing, density, excess)


def pressure_condition(link: OpeningLink, p: OpeningParameters) -> LinkUpdate:
    """Anti-bounce-back (Ginzburg et al. 2008): incoming = 2 w (density + K:uu) - outgoing, here under-relaxed.

    In a steady flow the lag changes nothing. In a pulse it is the inertia of two more spacings of fluid,
    which the trim takes off. Short sound waves find the incoming population all but fixed, and so leave
    without echo.

    Backflow is stabilised: fluid that comes in is given the momentum flux of a developed flow, not its own, so
    that a jet cannot feed itself. The backflow of a beat has no time to develop, and keeps its own flux where that
    is less.
    """
    u = link.node.velocity
    developed_speed = link.unit_speed * p.inflow[link.opening]
    outward_speed = dot(u, link.normal)
    quadratic_term = _convected_flux(link)
    stress = _leaving_stress(link)
    if p.brief_backflow:
        developed_speed = where(link.brief_backflow > 0, minimum(developed_speed, -outward_speed), developed_speed)
    entering = link.normal * developed_speed
    damping = where(outward_speed > 0, stress / (2 * link.weight), _quadratic_term(link, entering) - quadratic_term)
    target = p.target[link.opening] - p.trim[link.opening]
    anti_bounce_back = 2 * link.weight * (target + damping + quadratic_term + _viscous_flux(link)) - link.outgoing
    incoming = link.incoming + UNDER_RELAXATION * (anti_bounce_back - link.incoming)
    density = _midpoint_density(link, incoming)
    return LinkUpdate(incoming, incoming - link.outgoing, density, link.area_fraction * (density - target))


def enter(link: OpeningLink, p: OpeningParameters) -> float:
    return link.incoming


def _profile(n: int, links: Links, conditions: OpeningConditions, domain: Domain, diffusivity: float) -> Profile:
    opening = domain.openings[n]
    spacing = links.lattice.grid.spacing
    nodes = links.positions()[links.patch == n]
    middles = nodes + spacing / 2 * links.direction[links.patch == n]
    kind = conditions.profiles.get(n)
    walled = ~domain.on_periodic_face(np.stack([opening.rim, np.roll(opening.rim, -1, axis=0)], axis=1))
    if kind == "plug" or not walled.any():
        return Profile(np.ones(len(middles)))
    if kind == "parabolic" and len(opening.rim) == 4:
        return Profile(parabolas(opening.rim, walled, middles))
    rates = (
        conditions.frequencies[1:] / diffusivity
        if kind == "womersley" and conditions.flows[n][1:].any()
        else np.zeros(0)
    )
    return developed_profile(opening, walled, middles, nodes, spacing, rates)


def _links(name: str, numbers: list[int], lattice: Lattice, domain: Domain) -> tuple[Links, Array]:
    """Return the links, and the area of each in square spacings."""
    links = Links(name, lattice, numbers)
    c, opening = links.direction, links.patch
    normals = np.zeros((max(numbers) + 1, 3))
    normals[numbers] = [domain.openings[n].normal for n in numbers]
    area = 6 * weight(c) * np.maximum(np.sum(c * normals[opening], axis=1), 1e-9)
    fixed = {OPENING: opening, NORMAL: normals[opening], QUADRATIC: quadratic(c), WEIGHT: weight(c)}
    fixed[AREA_FRACTION] = area / domain.total(area, opening, len(normals))[opening]
    for field, values in (fixed | dict.fromkeys(WRITTEN, 0)).items():
        links.declare(field, values)
    return links, area


def _declare_profiles(links: Links, area: Array, found: dict[int, Profile], count: int, domain: Domain) -> None:
    """Give the links their profiles, with so many unsteady modes."""
    opening = links.patch
    size = max(links.patches) + 1
    speed = np.zeros(len(area))
    modes = np.zeros((count, len(area)))
    for n, profile in found.items():
        speed[opening == n] = profile.steady + 1e-12
        if profile.modes is not None:
            modes[:, opening == n] = profile.modes.T
    speed /= domain.total(area * speed, opening, size)[opening]
    links.declare(UNIT_SPEED, speed)
    links.declare(FLOW_FRACTION, area * speed)
    if count:  # a mode only moves flow about, so that the sum stays exact
        parts = [area * (mode - speed * domain.total(area * mode, opening, size)[opening]) for mode in modes]
        links.declare(Field("modes", shape=(count,), constant=True), np.transpose(parts))


def _declare_shear(links: Links, found: dict[int, Profile], domain: Domain, tau: float, magic: float) -> None:
    count = len(links.patch)
    normals = np.zeros((count, 3))
    shape = LocalShape(np.ones(count), np.zeros((count, 3)), np.zeros((count, 3, 3)))
    for n, profile in found.items():
        normals[links.patch == n] = domain.openings[n].normal
        if profile.shape:
            for whole, part in zip(shape, profile.shape, strict=True):
                whole[links.patch == n] = part
    for field, values in zip(SHEAR_TERMS, shear_terms(links, normals, shape, tau, magic), strict=True):
        links.declare(field, values)


def add_openings(
    settings: FlowSettings, conditions: OpeningConditions, levels: Sequence[Level], domain: Domain
) -> Array:
    """Give each level its inlets and its outlets. Return the harmonics of each mode's amplitude, by opening."""
    parts = []
    for level in levels:
        patches = level.lattice.patches
        for name, numbers, condition in (
            ("inlets", [n for n in conditions.flows if n in patches], velocity_condition),
            ("outlets", [n for n in conditions.outlets if n in patches], pressure_condition),
        ):
            if numbers:
                links, area = _links(name + level.suffix, numbers, level.lattice, domain)
                found = {n: _profile(n, links, conditions, domain, level.scales.diffusivity) for n in numbers}
                parts.append((level, links, area, found, condition))

    profiles = {n: profile for *_, found, _ in parts for n, profile in found.items()}
    count = max((profile.amplitudes.shape[1] for profile in profiles.values()), default=0)
    harmonics = np.zeros((max(conditions.flows, default=0) + 1, count, len(conditions.frequencies)), complex)
    for n, profile in profiles.items():
        if profile.modes is not None:
            harmonics[n, :, 1:] = profile.amplitudes.T * conditions.flows[n][1:] / levels[0].scales.speed

    for level, links, area, found, condition in parts:
        links.declare(BRIEF_BACKFLOW, np.isin(links.patch, conditions.briefly_reversed))
        _declare_profiles(links, area, found, count * (condition is velocity_condition), domain)
        tau = level.scales.tau
        _declare_shear(links, found if settings.walls == "quadratic" else {}, domain, tau, settings.operator.magic(tau))
        level.openings.append(Boundary(links, leave=condition, enter=enter, writes=WRITTEN))
    return harmonics


def driving_stages(control: OutletControl, parameters: Parameters, *, is_a_start: bool) -> list[Stage]:
    """A coarse start seeks only the periodic state, so it need not wait for its Windkessels to drain."""

    def settle(clock: Clock, p: OpeningParameters) -> None:
        if control.begins_a_cycle(clock):
            control.settle_chambers(p)

    common: dict[str, Any] = {"parameters": parameters, "phase": "prepare"}
    driving = Control("drive the openings", control.set_targets, **common)
    if is_a_start and control.is_periodic:
        return [Host("settle the Windkessels", settle, idle_steps=control.steps_within_the_cycle, **common), driving]
    return [driving]


def trimming_stages(boundaries: Sequence[Boundary], control: OutletControl, parameters: Parameters) -> list[Reduce]:
    """The outlets' control acts once the flows through all of them are known."""
    last_outlets = [each for each in boundaries if each.leave is pressure_condition][-1:]

    def terms(link: OpeningLink, p: OpeningParameters) -> tuple[float, float]:
        return link.excess, link.flux

    def update(boundary: Boundary, totals: Array, p: OpeningParameters) -> None:
        numbers = boundary.links.patches
        excess, flow = totals[numbers].T
        # Both follow more slowly than sound crosses the domain, or they would make it ring.
        rate = min(control.every / (2 * p.crossing_steps), 0.5)
        p.trim[numbers] += (excess - p.trim[numbers]) * rate
        p.inflow[numbers] += (maximum(flow, 0) - p.inflow[numbers]) * rate
        p.outflows[numbers] = -flow
        if boundary in last_outlets:
            control.update_outlets(p)

    return [
        Reduce(
            f"trim the {boundary.links.name}",
            terms,
            boundary.links,
            partial(update, boundary),
            by=OPENING,
            groups=max(boundary.links.patches) + 1,
            parameters=parameters,
            phase="measure",
            every=control.every,
            compiled=control.can_be_compiled or boundary not in last_outlets,
        )
        for boundary in boundaries
    ]


def opening_gauge(links: Links, conditions: OpeningConditions, parameters: Parameters) -> Reduce:
    """The flow and the mean pressure of each opening, for the series."""
    numbers = sorted(links.patches)

    def terms(link: OpeningLink, p: Units) -> tuple[float, float]:
        return link.flux, link.area_fraction * link.density

    def columns(totals: Array, p: Units) -> dict[str, float]:
        row = {}
        for n in numbers:
            level = p.reference_pressure + conditions.heads[n]
            row[f"opening.{conditions.names[n]}.flow"] = totals[n, 0] * p.flow_unit
            row[f"opening.{conditions.names[n]}.pressure"] = totals[n, 1] * p.pressure_unit + level
        return row

    return Reduce(
        f"gauge the {links.name}",
        terms,
        links,
        columns,
        by=OPENING,
        groups=max(numbers) + 1,
        parameters=parameters,
    )
