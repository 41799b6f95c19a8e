"""The defaults that follow from the case, and the limits of its size."""

import math
from typing import NamedTuple

import numpy as np

from muphys.kit import Array, Domain, InputError, Vector, round_down, show
from muphys_pd.batch import Batch
from muphys_pd.coupling.friction import contact_masses, response
from muphys_pd.ellipsoid import mass, specific_inertia, volume
from muphys_pd.fluid import Fluid, Vessel
from muphys_pd.gay_berne import CURVATURE
from muphys_pd.hard_contacts import DEEPEST, expected_overlap, is_lubricated
from muphys_pd.membranes.scales import stability_number
from muphys_pd.settings import BOLTZMANN, LIFT, CellSettings
from muphys_pd.species import Mix, key_of
from muphys_pd.walls.facets import wall_area

USUAL_SPEED = 1e-3  # m/s, as in a capillary; it sets the stiffness of cells that start at rest
RADIANS_PER_STEP = 0.15  # the angle through which the stiffest contact vibrates in a step
MOST_SUBSTEPS = 5  # by default
MAX_DISPLACEMENT = 0.51  # spacings, in a default step of cells in a fluid
USUAL_STABILITY_NUMBER = 1.5  # the most that a default step may have
MAX_STABILITY_NUMBER = 2.5  # the most that any may
STIFFNESS_FACTOR = 0.08  # the stiffness in a fluid, over a cell's volume times the stress at the wall
IDLE_STEPS = 200  # the relaxation time of a contact, in a fluid that nothing drives
RIGID_SIZES, MEMBRANE_SIZES = (0.25, 10), (1.25, 40)  # the least and the most of the greatest semi-axis, in spacings
IN_FLUID: tuple[str, ...] = "model_", "substeps", "friction", "intrinsic_viscosity", "lift", "force"
IN_FLUID += "contacts", "contact_friction", "deformable", "membrane", "openings"
ALSO_DRY: dict[str, tuple[object, ...]] = {"lift": (LIFT,), "contacts": ("soft",), "deformable": (False,)}
BYTES_PER_CELL, BYTES_PER_FACET, MOST_CELLS = 350, 600, 2**31
LEAST_SIZE, GREATEST_SIZE = 1e-8, 1e2  # m; within these, every product stays in the range of float32


class Resolved(NamedTuple):
    """The settings that are worked out unless the case gives them."""

    stiffness: float  # ε, J
    strength: str
    time_step: float  # s: that of the cells
    substeps: int  # the fluid's steps in it, or 1 with no fluid


def _check_dry(settings: CellSettings, domain: Domain) -> None:
    for name, kind in settings.kinds.items():
        for key in (key for key in IN_FLUID if key in type(kind).model_fields):
            usual = type(kind).model_fields[key].get_default(call_default_factory=True)
            if getattr(kind, key) not in (usual, *ALSO_DRY.get(key, ())):
                raise domain.refuse(
                    key_of(name, key.rstrip("_")), "it is for cells in a fluid. Remove it, or add [lbm]."
                )


def _check_fluid(settings: CellSettings, mix: Mix, domain: Domain, fluid: Fluid) -> None:
    for key in "damping_time", "pressure":
        if getattr(settings, key):
            raise domain.refuse(["pd", key], "it is for cells with no fluid. Remove it.")
    for key in ("attraction", "adhesion", "potential", "temperature") if mix.is_deformable.any() else ():
        if getattr(settings, key):
            raise domain.refuse(["pd", key], "it acts on ellipsoids, and not on membranes. Remove it, or `deformable`.")
    if not fluid.newtonian:
        advice = 'Give that of plasma alone, such as "1.2 mPa*s".'
        raise domain.refuse("lbm.viscosity", f"a model of whole blood would count the cells twice. {advice}")
    if settings.time_step:
        raise domain.refuse("pd.time_step", "in a fluid it is a multiple of the fluid's. Give `substeps` instead.")
    for group, (least, most), usual in (~mix.is_deformable, RIGID_SIZES, 2), (mix.is_deformable, MEMBRANE_SIZES, 5):
        if group.any() and not least <= (longest := mix.semi_axes[group].max()) / domain.spacing <= most:
            problem = f"a cell would be {2 * longest / domain.spacing:.3g} spacings long, and must be {2 * least:g} to"
            raise domain.refuse("domain.spacing", f"{problem} {2 * most}. Use about {show(longest / usual, 'm')}.")


def check_domain(settings: CellSettings, mix: Mix, domain: Domain, fluid: Fluid | None) -> None:
    if domain.flat:
        raise domain.refuse("domain.geometry", "cells are 3-D. Give its points three coordinates.")
    sides = np.sort(np.ptp(domain.surface.bounds, axis=0))
    for (name, kind), is_deformable in zip(settings.kinds.items(), mix.is_deformable, strict=True):
        width = f"a cell is {show(2 * max(kind.semi_axes), 'm')} wide"
        key = key_of(name, "semi_axes")
        if np.any(2 * np.sort(kind.semi_axes) >= sides * (2 if is_deformable else 1)):
            raise domain.refuse(key, f"{width}, and does not fit. Make it smaller. {domain.size_in_words}")
        if not LEAST_SIZE <= min(kind.semi_axes) <= GREATEST_SIZE:
            limits = f"{show(LEAST_SIZE, 'm')} to {show(GREATEST_SIZE, 'm')}"
            raise domain.refuse(key, f"{width}. Keep its least semi-axis within {limits}, and check the unit.")
    if fluid:
        _check_fluid(settings, mix, domain, fluid)
    else:
        _check_dry(settings, domain)


def check_periods(domain: Domain, cutoff: float) -> None:
    sides = np.ptp(domain.surface.bounds, axis=0)
    too_short = domain.periodic & (sides < 2 * cutoff)
    if too_short.any():
        axis = int(too_short.argmax())
        problem = f"the period along {'xyz'[axis]}, {show(sides[axis], 'm')}, lets a cell meet another on both sides"
        raise domain.refuse("domain.geometry", f"{problem}. Make it {show(2.01 * cutoff, 'm')} or more.")


def counts_of(settings: CellSettings, vessel: Vessel, facet_size: float) -> list[int]:
    """Return how many cells of each species fill the domain. Refuse none, or more than there is memory for."""
    domain = vessel.domain
    space = vessel.volume
    counts = []
    for name, kind in settings.kinds.items():
        each = volume(kind.semi_axes)
        counts.append(round((kind.haematocrit or 0) * space / each))
        if kind.haematocrit and counts[-1] == 0 and not vessel.is_open:
            problem = f"that is less than one cell, which takes {each / space:.2g} of the domain. Raise it"
            raise domain.refuse(key_of(name, "haematocrit"), f"{problem}. {domain.size_in_words}")
    need = BYTES_PER_CELL * sum(counts) + BYTES_PER_FACET * 4 * wall_area(domain) / facet_size**2
    if need > 0.9 * domain.free_bytes or sum(counts) >= MOST_CELLS:
        problem = f"{sum(counts):.2g} cells of this size and their walls need about {show(need, 'B')} of memory"
        advice = f"Use larger cells or a smaller domain. {domain.size_in_words}"
        raise domain.refuse("pd.semi_axes", f"{problem}, and {show(domain.free_bytes, 'B')} is free. {advice}")
    return counts


def energy_of_start(settings: CellSettings, mix: Mix, placed: Batch) -> float:
    """Twice the kinetic energy of the liveliest cell, roughly, J."""
    masses = mix.densities * mix.volumes
    rims = mix.semi_axes.max(axis=1)[placed.species] * np.linalg.norm(placed.angular_velocities, axis=1)
    speeds = np.linalg.norm(placed.velocities, axis=1) + rims
    return float((masses[placed.species] * speeds**2).max(initial=masses.max() * settings.initial_speed**2))


def stiffness_factors(settings: CellSettings, mix: Mix, stiffness: float, *, in_fluid: bool) -> Array:
    """Return what multiplies the stiffness of each species, so that two of its cells have the one that it is given."""
    by_size = (mix.semi_axes.min(axis=1) / mix.semi_axes[0].min()) ** 4 if in_fluid else np.ones(len(mix.names))
    given = np.array([kind.stiffness or 0.0 for kind in settings.kinds.values()])
    return np.where(given > 0, given / (stiffness * by_size), 1)


class Contact(NamedTuple):
    """A contact of two like cells as a linear spring, struck where they yield most."""

    spring: float  # k, N/m
    translation: float  # g²: the square of the gap's greatest gradient with position
    rotation: float  # d², m²: the same with rotation


def _contact(semi_axes: Vector, energy: float, oriented: bool) -> Contact:
    short, long = semi_axes.min(), semi_axes.max()
    slant = (long / short + short / long) / 2  # the most that the gap changes with position, and the greatest η
    spring = 2 * CURVATURE * energy / (2 * short) ** 2 * (slant if oriented else 1)
    return Contact(spring, slant**2, (long - short) ** 2)


def _contact_frequency(semi_axes: Vector, cell_mass: float, energy: float, oriented: bool) -> float:
    """The angular frequency of such a contact: ω = √(k (g² / m + d² / I)), with the least moment of inertia I."""
    spring, translation, rotation = _contact(semi_axes, energy, oriented)
    return math.sqrt(spring * (translation + rotation / specific_inertia(semi_axes).min()) / cell_mass)


def _steepness(settings: CellSettings) -> float:
    """How much stiffer than the usual one the potential is, where two cells touch."""
    if not settings.potential:
        return 1.0
    given = [settings.potential(x) for x in (0.999, 1.001)]
    if not all(np.shape(each) == (2,) and np.isfinite(each).all() for each in given):
        raise InputError(f"{settings.potential.origin}: it must return the energy, and minus its derivative.")
    (low, pushing), (high, pushing_beyond) = given
    if not math.isclose((low - high) / 0.002, (pushing + pushing_beyond) / 2, rel_tol=0.01, abs_tol=1e-3):
        raise InputError(f"{settings.potential.origin}: its second value must be minus the derivative of its first.")
    return max(float(pushing - pushing_beyond) / 0.002 / CURVATURE, 1.0)


def _time_step(settings: CellSettings, mix: Mix, energies: Array, oriented: bool, domain: Domain) -> float:
    each = zip(mix.semi_axes, mix.densities, energies * _steepness(settings), strict=True)
    frequency = max(_contact_frequency(row, mass(row, density), energy, oriented) for row, density, energy in each)
    longest = round_down(RADIANS_PER_STEP / frequency)
    if settings.time_step and settings.time_step > 2 / RADIANS_PER_STEP * longest:
        advice = f"Use {show(longest, 's')}, or lower the stiffness."
        raise domain.refuse("pd.time_step", f"at {show(settings.time_step, 's')} a contact is unstable. {advice}")
    return settings.time_step or longest


def has_soft_contacts(s: CellSettings, mix: Mix) -> bool:
    """Whether the Gay-Berne potential acts between any cells."""
    return bool(mix.is_soft.any() or s.attraction or s.potential)


def _stability_number(
    s: CellSettings, mix: Mix, stiffness: float, oriented: bool, fluid: Fluid, substeps: int
) -> float:
    """(ω Δt)² + 2 λ Δt, for the worst species. One contact is unstable at 4, and a dense crowd at about 2.8.

    ω is the contact's frequency, with the added mass of the fluid within the weights. λ is the rate at which it
    relaxes by slipping past that fluid, and Δt is the cells' step.
    """
    dx = fluid.lattice.grid.spacing
    dt = substeps * fluid.time_step
    node_mass = fluid.density * dx**3
    responses = response(s, mix, fluid)
    factors = stiffness_factors(s, mix, stiffness, in_fluid=True) * _steepness(s)
    numbers = [0.0]
    for n in np.flatnonzero(~mix.is_deformable) if has_soft_contacts(s, mix) else ():
        row = mix.semi_axes[n]
        energy = stiffness * (row.min() / mix.semi_axes[0].min()) ** 4 * factors[n]
        spring, translation, rotation = _contact(row, energy, oriented)
        slipping, turning = responses.drag_compliance[n].mean(), responses.torque_compliance[n].mean()
        rate = spring * (translation * slipping + rotation * turning / dx**2) * fluid.time_step / node_mass
        moving_mass = mass(row, mix.densities[n]) + node_mass / responses.fluid_mobility[n]
        numbers.append((_contact_frequency(row, moving_mass, energy, oriented) * dt) ** 2 + 2 * rate * dt)
    return float(max(numbers))


def _substeps(s: CellSettings, mix: Mix, stiffness: float, oriented: bool, fluid: Fluid, domain: Domain) -> int:
    def number(substeps: int) -> float:
        of_contacts = _stability_number(s, mix, stiffness, oriented, fluid, substeps)
        return max(of_contacts, stability_number(mix, fluid, substeps))

    if (of_membranes := stability_number(mix, fluid, 1)) > MAX_STABILITY_NUMBER:
        shorter = show(round_down(fluid.time_step * (USUAL_STABILITY_NUMBER / of_membranes) ** 0.5), "s")
        raise domain.refuse("pd.membrane", f'it is too stiff for the step. Set [lbm] time_step = "{shorter}".')
    courant = fluid.peak_speed * fluid.time_step / domain.spacing
    safe = [
        n for n in range(1, MOST_SUBSTEPS + 1) if number(n) < USUAL_STABILITY_NUMBER and n * courant <= MAX_DISPLACEMENT
    ]
    if is_lubricated(s, mix):
        overlaps = {
            n: expected_overlap(mix, contact_masses(s, mix, n, fluid), fluid.wall_stress, n * fluid.time_step)
            for n in safe
        }
        safe = [n for n in safe if overlaps[n] < DEEPEST / 2]
    if number(1) > MAX_STABILITY_NUMBER:
        advice = f'Use "{round_down(stiffness / number(1)):g} J" or less, or a shorter step of the fluid.'
        raise domain.refuse("pd.stiffness", f"at {stiffness:.3g} J a contact is unstable. {advice}")
    if s.substeps and number(s.substeps) > MAX_STABILITY_NUMBER:
        advice = f"Use {max(safe, default=1)}, or lower the stiffness."
        raise domain.refuse("pd.substeps", f"with {s.substeps} a contact is unstable. {advice}")
    return s.substeps or max(safe, default=1)


def contact_relaxation_time(settings: CellSettings, stiffness: float, fluid: Fluid) -> float:
    """0.08 V μ / ε: about the time in which cells that touch push each other apart, s.

    V is a cell's volume and μ the fluid's viscosity. By default this is one over the rate of shear at the wall.
    """
    return STIFFNESS_FACTOR * volume(settings.semi_axes) * fluid.viscosity / stiffness


def _idle_stiffness(mix: Mix, fluid: Fluid | None) -> float:
    if fluid:
        return float(STIFFNESS_FACTOR * mix.volumes[0] * fluid.viscosity / (IDLE_STEPS * fluid.time_step))
    return float(max(mix.densities * mix.volumes) * USUAL_SPEED**2)


def _work(s: CellSettings, mix: Mix, domain: Domain, fluid: Fluid | None) -> float:
    """Return the energy, in J, that a contact must stop: that of stresses and forces, of a fall, a well or heat."""
    weights = np.outer((mix.densities - (fluid.density if fluid else 0)) * mix.volumes, s.gravity)
    force = np.linalg.norm(mix.forces + weights, axis=1).max()
    if fluid:
        work = STIFFNESS_FACTOR * (fluid.wall_stress * mix.volumes[0] + force * mix.semi_axes.min())
    else:
        work = np.abs(weights).max(axis=0) @ np.ptp(domain.surface.bounds, axis=0)
    return float(max(work, s.attraction or 0, s.adhesion or 0, BOLTZMANN * (s.temperature or 0)))


def resolve(settings: CellSettings, mix: Mix, placed: Batch, domain: Domain, fluid: Fluid | None) -> Resolved:
    strength = settings.strength or ("oriented" if settings.paper else "constant")
    oriented = strength == "oriented"
    start = energy_of_start(settings, mix, placed)
    work = _work(settings, mix, domain, fluid)
    usual = max(start, work) or _idle_stiffness(mix, fluid)
    stiffness = settings.stiffness or (usual if usual == settings.attraction else float(f"{usual:.3g}"))
    if not 1e-30 <= stiffness <= 1e20:
        key = "pd.stiffness" if settings.stiffness else "pd.force" if any(settings.force) else "pd.initial_speed"
        raise domain.refuse(key, f"a stiffness of {stiffness:.2g} J is out of range. Check the exponent and the unit.")
    if fluid:
        if not settings.stiffness and (number := _stability_number(settings, mix, stiffness, oriented, fluid, 1)):
            stiffness = min(stiffness, round_down(stiffness * USUAL_STABILITY_NUMBER / number))
        substeps = _substeps(settings, mix, stiffness, oriented, fluid, domain)
        return Resolved(stiffness, strength, substeps * fluid.time_step, substeps)
    start = max(start, work)
    if start > 30 * stiffness:
        advice = f'Use "{start:.3g} J" or so, or leave it out.'
        raise domain.refuse("pd.stiffness", f"cells this soft would pass through each other at their speed. {advice}")
    energies = np.maximum(stiffness * stiffness_factors(settings, mix, stiffness, in_fluid=False), start)
    return Resolved(stiffness, strength, _time_step(settings, mix, energies, oriented, domain), 1)
