"""What is done every few steps, in one pair loop: shifting, the velocity filter, and the correction of volume.

The same loop finds how near each particle is to a free surface.
"""

from functools import partial

import numpy as np

from muphys.kit import (
    DISPLACEMENT,
    Array,
    Field,
    Map,
    PairSum,
    Parameters,
    Particles,
    Stage,
    Vector,
    dot,
    maximum,
    sqrt,
)
from muphys_sph import fields
from muphys_sph.delta_plus import shifting, velocity_filter, volume
from muphys_sph.equations import terms
from muphys_sph.equations.kernels import weight
from muphys_sph.equations.renormalisation import entries, moments, pseudo_inverse, ramp, stored_matrix
from muphys_sph.fields import Sets
from muphys_sph.protocols import Constants, Neighbour, Particle, Sums, Timing
from muphys_sph.scheme.forces import pair_terms
from muphys_sph.scheme.interactions import Interaction, Meeting, table_of

STEPS = 4  # between two rounds; a particle moves at most 0.4 h in them
FADING = 0.97  # of the nearness in each round; it then falls by a factor of e in about three spacings of depth
UNDER_GAS = 0.05, 0.2  # the gas's part of the concentration, between which liquid comes to be at its surface

SHIFT = Field("shift", "m", (3,))
VELOCITY_CHANGE = Field("velocity_change", "m/s", (3,))
PRESSURE_CHANGE = Field("pressure_change", "Pa")
VOLUME_CORRECTION = Field("volume_correction", "1/s")
NEAR_SURFACE = Field("near_surface")
NEW_NEAR_SURFACE = Field("new_near_surface")
# Neighbours read the old strain rate while the new one is found. That waits in the field of the matrix B, which is not
# needed again before the forces renew it. A field of its own would add a tenth to a run's memory.
NEW_STRAIN_RATE = "renormalisation"


def concentration(i: Particle, j: Neighbour, m: Meeting, p: Constants) -> Sums:
    w = m.volume * weight(m.pair, p)
    return {"concentration": w} | ({"gas": w * terms.is_gas(j, p)} if p.gases and m.pair.source == fields.FLUID else {})


def gradients(i: Particle, j: Neighbour, m: Meeting, p: Constants) -> Sums:
    """Return j's part of M, of M times the gradients of velocity and pressure, and of the mean nearness."""
    w = m.volume * weight(m.pair, p)
    gradient = m.gradient * terms.are_one_fluid(i, j, p) if p.sharp else m.gradient
    return {
        "moments": moments(gradient, m.r, p),
        "velocity": np.outer(-m.velocity, gradient),
        "pressure": (j.pressure - i.pressure) * gradient,
        "liquid": w,
        "near_surface": w * j.near_surface,
    }


def changes(i: Particle, sums: Sums, p: Constants) -> Sums:
    """A particle that is shifted takes the velocity and the pressure of the place that it moves to."""
    h = p.h * terms.scale(i, p)
    interval = STEPS * p.time_step
    agitation = sqrt(maximum(sums["agitation"], 0) * (1 / p.dimensions))  # rounding can make it negative
    travel = interval * agitation
    shift = shifting.shift(i, sums, travel * (i.zone == 0) if p.has_openings else travel, h)
    exposed = maximum(i.surface, (1 - terms.is_gas(i, p)) * ramp(sums["gas"], *UNDER_GAS)) if p.gases else i.surface
    fading = FADING * (1 - terms.is_gas(i, p)) if p.enclosed else FADING
    renormalising = pseudo_inverse(sums["moments"], p)
    velocity_gradient = sums["velocity"] @ renormalising
    return {
        "shift": shift,
        "velocity_change": velocity_gradient @ shift + interval * velocity_filter.damping(sums, h, p),
        "pressure_change": dot(sums["pressure"], renormalising @ shift),
        "volume_correction": volume.correction(i, sums, agitation, h, p),
        NEW_STRAIN_RATE: velocity_filter.strain_rate(velocity_gradient, p),
        "new_near_surface": maximum(exposed, fading * sums["near_surface"] / sums["liquid"]),
    }


def changed(i: Particle, p: Constants) -> dict[Field | str, float | Vector]:
    if p.soft:
        density = i.density * (1 + i.pressure_change / terms.bulk_modulus(i, p))
    else:
        density = i.density + i.pressure_change * terms.density_ratio(i, p) * (1 / p.sound_speed**2)
    return {
        DISPLACEMENT: i.shift,
        fields.VELOCITY: i.velocity + i.velocity_change,
        fields.KEPT_VELOCITY: i.kept_velocity + i.velocity_change,
        fields.DENSITY: density,
        fields.KEPT_DENSITY: density,
        fields.PRESSURE: i.pressure + i.pressure_change,
        fields.VOLUME: i.mass / density,
        NEAR_SURFACE: i.new_near_surface,
        "strain_rate": getattr(i, NEW_STRAIN_RATE),
    }


def declare_nearness(fluid: Particles, distances: Array, p: Parameters) -> None:
    """Start it as it would settle, given each particle's distance from a free surface. A new particle has none."""
    variance = p.kernel.moment(2, p.dimensions) / p.dimensions * p.h**2
    fading_length = np.sqrt(variance / (2 * (1 - FADING)))
    fluid.declare(NEAR_SURFACE, 0)
    fluid.rows(NEAR_SURFACE)[:] = np.exp(-np.maximum(distances - p.spacing / 2, 0) / fading_length)


def stages(sets: Sets, p: Parameters) -> list[Stage]:
    fluid = sets.fluid
    strain = Field("strain_rate", "1/s", (len(entries(p)),))
    for field in VELOCITY_CHANGE, PRESSURE_CHANGE, NEW_NEAR_SURFACE:
        fluid.declare(field)
    for field in SHIFT, VOLUME_CORRECTION, strain:
        fluid.declare(field, 0)
    found = [SHIFT, VELOCITY_CHANGE, PRESSURE_CHANGE, NEW_NEAR_SURFACE, stored_matrix(p), VOLUME_CORRECTION]
    everywhere = [shifting.crowding, concentration]
    table = table_of(Interaction([*everywhere, gradients, velocity_filter.roughness]), Interaction(everywhere))
    over = dict.fromkeys([fluid, *sets.bounds], p.cutoff)
    when = Timing(phase="advance", every=STEPS)
    return [
        PairSum("find the shift", partial(pair_terms, table), fluid, over, found, changes, parameters=p, **when),
        Map("shift", changed, fluid, [*fields.ADVANCED, NEAR_SURFACE, strain], parameters=p, **when),
    ]
