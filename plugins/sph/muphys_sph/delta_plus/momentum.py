"""The momentum equation, and the density diffusion, which shares its pair loop.

The classic pressure gradient Σ Vⱼ (pᵢ + pⱼ) F r is the sum of two parts: Σ Vⱼ (pⱼ − pᵢ) F r, and 2 pᵢ ∇C, with
∇C = Σ Vⱼ F r. At a free surface, the second part is what imposes the ambient pressure p_a. Within the liquid, ∇C is
only the particles' disorder, so that part is an error which grows with the level of the pressure, and jams them. So
there the pressure is measured from its mean p̄ over the neighbours:

    ∇p = B Σ Vⱼ (pⱼ − pᵢ) F r + 2 (pᵢ − β p_a − (1 − β) p̄) ∇C

equations/renormalisation.py has B and β. At the surface this is the classic gradient. Within, it is exact in
still water however the particles lie, and no level of the pressure changes it. The term in pᵢ − p̄ cannot be left out: a
particle beside a hole would then be drawn by its own pressure to where it is compressed more.
"""

from functools import partial

import numpy as np

from muphys.kit import Field, PairSum, Parameters, Vector, cross, dot, expect, maximum, minimum, norm, where
from muphys_sph.delta_plus.volume import acting_correction
from muphys_sph.equations import terms
from muphys_sph.equations.renormalisation import (
    NEAR,
    at_the_surface,
    entries,
    in_plane,
    moments,
    ramp,
    renormalisation,
    stored_matrix,
)
from muphys_sph.fields import ACCELERATION, CONTACT_WEIGHT, DENSITY_RATE, ELASTIC, FLUID, MOVING_WALLS, SURFACE, Sets
from muphys_sph.materials import gas
from muphys_sph.protocols import Constants, Neighbour, Particle, Sums
from muphys_sph.scheme import interactions
from muphys_sph.scheme.forces import FORCES, pair_terms, reach_of, watch
from muphys_sph.scheme.interactions import Interaction, Meeting, PairTerm, Table, chosen, lighter, table_of
from muphys_sph.walls.contact import mean_repulsion
from muphys_sph.walls.plates import wall_pressure
from muphys_sph.walls.wall_law import film_drag


def _wall_pressure(i: Particle, j: Neighbour, m: Meeting, p: Constants) -> float:
    """To a particle of the free surface, a wall is its own mirror image, and cannot pull, since air can get between.

    With the mean of their pressures, two drops on a floor could drive each other along it. The wall's acceleration is
    left out too: a light body would feel its own of the step before, and could only ever be pushed by it.

    A wall is a mirror to a gas too, which the liquid's pressure would blow away. So is the inside of an elastic
    solid, which may be too thin to keep the pressures of its two sides apart.
    """
    own = terms.extrapolated_pressure(i, -m.r, p)
    wall = where(j.area > 0, j.pressure, own) if m.pair.source == ELASTIC else wall_pressure(i, j, m.pair, p)
    wall += terms.is_gas(i, p) * (own - wall)
    return wall + i.surface * (maximum(own, p.ambient - terms.capillary_suction(p)) - wall)


def pressure_difference(i: Particle, j: Neighbour, m: Meeting, p: Constants) -> Sums:
    """Return j's part of Σ Vⱼ (pⱼ − pᵢ) F r, of ∇C and of M.

    Between two liquids it is ∇p / ρ that is smooth, so the difference is scaled by 2 χᵢ / (χᵢ + χⱼ).
    """
    if m.pair.source == FLUID:
        difference = (j.pressure - i.pressure + terms.jump(i, j, p)) * terms.share(i, j, p)
    else:
        difference = _wall_pressure(i, j, m, p) - i.pressure
    return {"difference": difference * m.gradient, "gradient": m.gradient, "moments": moments(m.gradient, m.r, p)}


def pressure_laplacian(i: Particle, j: Neighbour, m: Meeting, p: Constants) -> Sums:
    """Return j's part of L = Σ Vⱼ F (pᵢ − pⱼ − χ ρ₀ g·r), which is half the Laplacian of what is not hydrostatic."""
    density = p.rest_density * ((terms.density_ratio(i, p) + terms.density_ratio(j, p)) / 2)
    hydrostatic = sum(density * p.gravity[axis] * m.r[axis] for axis in p.hydrostatic_axes)
    volume = m.volume * terms.are_one_fluid(i, j, p) if p.sharp else m.volume
    return {"laplacian": (volume * m.dw_over_r) * (i.pressure - j.pressure - hydrostatic)}


def away_from_openings(i: Particle, j: Neighbour, m: Meeting, p: Constants) -> Sums:
    """Return j's part of the gradient of the distance from the nearest open boundary."""
    return {"inwards": (j.depth - i.depth) * m.gradient}


def _unevenness(i: Particle, sums: Sums, p: Constants) -> Vector:
    """Return ∇C; but beside a buffer layer, not its part along the rows.

    A row moves with the particle ahead of it. A push between the two would never be relieved, and would drive a flow.
    """
    if not p.has_openings:
        return sums["gradient"]
    beside = ramp(i.depth, p.buffer_thickness + p.cutoff, p.buffer_thickness + p.cutoff / 2)
    inwards = sums["inwards"]
    return sums["gradient"] - inwards * (beside * dot(sums["gradient"], inwards) / (dot(inwards, inwards) + 1e-3))


def riemann_dissipation(i: Particle, j: Neighbour, m: Meeting, p: Constants) -> Sums:
    speed = -m.approach / maximum(m.pair.distance, 1e-6 * p.h)
    near_surface = minimum((i.near_surface + j.near_surface) / 2 / NEAR[0], 1)
    limited = terms.limited_speed(speed, (i.divergence + j.divergence) / 2, near_surface, m.pair.scale, p)
    if p.gases:  # its jets are never resolved
        limited += maximum(terms.is_gas(i, p), terms.is_gas(j, p)) * (speed - limited)
    return {"force": -terms.riemann_pressure(speed, limited, p) * lighter(i, m, p) * m.gradient}


def riemann_at_a_wall(i: Particle, j: Neighbour, m: Meeting, p: Constants) -> Sums:
    """The pair is a particle and its mirror image, which approach along the normal at twice its speed.

    That speed is over the solid's own, were it where i is. So liquid that turns with a body does not damp it.
    """
    turning = cross(in_plane(j.spin, p), m.r) if m.pair.source == MOVING_WALLS else 0
    speed = -2 * dot(m.velocity - turning, j.normal)
    pressure = terms.riemann_pressure(speed, speed, p)
    return {"force": -pressure * lighter(i, m, p) * dot(m.gradient, j.normal) * j.normal}


def viscosity(i: Particle, j: Neighbour, m: Meeting, p: Constants) -> Sums:
    """A wall particle's `velocity` continues the liquid's through the wall, which makes it no-slip."""
    spin = (i.spin + m.liquid.spin) / 2
    slip = 2 * m.velocity if m.pair.source == ELASTIC else i.velocity - j.velocity
    deforming = slip - cross(in_plane(spin, p), m.r) * (2 if m.pair.source == ELASTIC else 1)
    between = terms.viscosity_between(i, m.liquid, p)
    return {"force": terms.objective_viscosity(between, deforming, m.volume * m.dw_over_r)}


def film_friction(i: Particle, j: Neighbour, m: Meeting, p: Constants) -> Sums:
    return {"force": film_drag(i, m.velocity, j, m.volume, m.pair, p)}


def _at_walls(p: Constants) -> dict[PairTerm, bool]:
    return {
        pressure_difference: True,
        riemann_at_a_wall: True,
        viscosity: p.viscous,
        film_friction: bool(p.hydrostatic_axes),
        interactions.wall_drag: p.has_wall_law,
    }


def table(p: Constants) -> Table:
    within: dict[PairTerm, bool] = {
        pressure_difference: True,
        pressure_laplacian: True,
        gas.across_the_surface: bool(p.gases),
        away_from_openings: p.has_openings,
        riemann_dissipation: True,
        viscosity: p.viscous,
        interactions.artificial_viscosity: p.has_artificial_viscosity,
        interactions.tensile_correction: p.tensile,
    }
    return table_of(chosen(within), chosen(_at_walls(p)))


def classic_pressure(i: Particle, j: Neighbour, m: Meeting, p: Constants) -> Sums:
    """A wall's part of the classic gradient, in so far as that is the one that i has.

    Of the part in p_w − pᵢ, only that along the normal counts. The rest is weight that the pressure below bears too.
    """
    share = at_the_surface(i.surface, i.near_surface)
    own = i.pressure - p.background
    difference = _wall_pressure(i, j, m, p) - i.pressure
    return {"force": -share * (2 * own * m.gradient + difference * dot(m.gradient, j.normal) * j.normal)}


def load_table(p: Constants) -> Table:
    """What the walls react to. The pressure of the deeper liquid is in bodies/surface_pressure.py."""
    return table_of(Interaction([]), chosen(_at_walls(p) | {pressure_difference: False, classic_pressure: True}))


def rates(i: Particle, sums: Sums, p: Constants) -> dict[Field | str, float | Vector]:
    """Return the acceleration, and dρ/dt from the correction of volume and δ-SPH's diffusion, 2 δ h ρ / (ρ₀ c) L."""
    watch(i, p)
    h = p.h * terms.scale(i, p)
    matrix, surface, blend = renormalisation(sums["moments"], h * norm(sums["gradient"]), i.near_surface, p)
    if p.enclosed and p.gases:  # a hole is no cavity, since the gas expands into it
        blend = surface
    elif p.enclosed:
        is_whole = (surface < 1) & (i.density > 1.001 * terms.least_density(i, 0, p) * terms.density_ratio(i, p))
        expect(is_whole | (i.zone > 0) if p.has_openings else is_whole, p.when_cavity)
    over_the_mean = sums["laplacian"] * h**2 * (1 / p.even_laplacian)
    over_the_reference = blend * (i.pressure - terms.at_a_free_surface(i, p)) + (1 - blend) * over_the_mean
    if p.gases:
        over_the_reference = gas.over_the_gas(i, sums, over_the_reference, p)
    as_a_wall, excess, drag = gas.corrections(i, sums, h, p) if p.gases else (0, 0, 0)
    pressure_gradient = matrix @ (sums["difference"] + as_a_wall) + 2 * over_the_reference * _unevenness(i, sums, p)
    diffusion = (2 * p.delta * h / (p.rest_density * p.sound_speed)) * (sums["laplacian"] + excess)
    if p.soft:  # each fluid diffuses at the rate of its own sound
        diffusion *= p.rest_density * p.sound_speed / (i.density * terms.own_sound_speed(i, p))
    if p.laws:
        diffusion *= i.yielded
    repulsion = mean_repulsion(sums["repulsion"], sums["contact_weight"])
    return {
        ACCELERATION: (sums["force"] - pressure_gradient) * (1 / i.density) + repulsion + p.gravity + drag,
        DENSITY_RATE: i.density * (diffusion + acting_correction(i, surface, p)),
        CONTACT_WEIGHT: sums["contact_weight"],
        SURFACE: surface,
        "renormalisation": np.array([matrix[row, column] for row, column in entries(p)]),
    }


def force_stage(sets: Sets, p: Parameters) -> PairSum:
    identity = np.array([float(row == column) for row, column in entries(p)])
    matrix = stored_matrix(p)
    sets.fluid.declare(matrix, identity)
    sets.fluid.declare(SURFACE, 0)
    writes = [ACCELERATION, DENSITY_RATE, CONTACT_WEIGHT, SURFACE, matrix]
    function = partial(pair_terms, table(p))
    return PairSum(FORCES, function, sets.fluid, reach_of(sets, p), writes, rates, parameters=p, phase="forces")
