"""Adaptive particle refinement. A particle has the smoothing length of its place, and splits or merges to suit it."""

from itertools import product

import numpy as np

from muphys.kit import (
    Array,
    Field,
    Map,
    Pair,
    PairSum,
    Parameters,
    Particles,
    Regroup,
    Stage,
    Vector,
    dot,
    maximum,
    minimum,
    sqrt,
    where,
)
from muphys_sph.fields import MASS, SCALE, Sets
from muphys_sph.protocols import Constants, Disc, Particle, Timing
from muphys_sph.scene.zones import COARSEST, Zones, halvings, scale_of
from muphys_sph.walls.contact import from_disc

CELLS = Field("cells", additive=True)  # how much of a whole cell a particle stands for, were no wall to cut it
AWAY = Field("away", "m", (3,))  # from the nearest surface, or zero if none is near
SPREAD = Field("spread", "m")  # the distance to its children, or zero if it does not split
PARTNER = Field("partner", whole=True)  # the id of the particle to merge with, or -1
SPLIT = 1.5  # the most cells that a particle may have, over those of its level
MERGED = 1.4  # the most that it may get by a merger
CALMER = 1.05  # in place of COARSEST for a merger, so that what has just split stays so
MERGE_DISTANCE = 1.1  # spacings, times the scale, within which two may merge


def attach(particles: Particles, zones: Zones) -> None:
    particles.declare(SCALE, zones.scales)
    particles.scale = SCALE


def _cells_at(scale: float, p: Constants, coarsest: float = COARSEST) -> float:
    return 0.5 ** (p.dimensions * halvings(scale, p.levels, coarsest))


def nearest_surface(i: Particle, j: Disc, pair: Pair, p: Constants) -> tuple[float, Vector]:
    """Return one over the distance from a disc, and the vector from it. The nearest disc's are kept."""
    away, distance = from_disc(pair.r, j, p)
    return 1 / distance, away


def spread(i: Particle, nearness: float, away: Vector, p: Constants) -> tuple[float, Vector]:
    """The splitting criterion: return the distance to the children, or zero, and the vector from the surface.

    Children take the centres of their parent's quarters or eighths, but draw in so that none can pass a surface.
    """
    full = sqrt(p.dimensions) / 4 * p.spacing * i.cells ** (1 / p.dimensions)
    clearance = 1 / maximum(nearness, 1e-20)
    radius = minimum(full, maximum(clearance - p.contact_range * i.scale, 0.3 * clearance))
    return where(i.cells > SPLIT * _cells_at(i.scale, p), radius, 0), away


def merge_candidate(i: Particle, j: Particle, pair: Pair, p: Constants) -> tuple[float, int]:
    """The merging criterion: return j's merit, which is greater the nearer it is, and its id.

    The merit is zero unless the two are small enough, of one liquid, and not on two sides of a solid.
    """
    cells = i.cells + j.cells
    between = (i.cells * i.away + j.cells * j.away) * (1 / cells)
    is_clear = dot(between, between) > (0.8 * p.contact_range * pair.scale) ** 2
    is_clear |= (dot(i.away, i.away) == 0) | (dot(j.away, j.away) == 0)
    fits = (cells < MERGED * _cells_at(pair.scale, p, CALMER)) & is_clear & (i.id != j.id)
    return where(fits & (i.fluid == j.fluid) if p.mixed else fits, 1 - pair.distance * (1 / p.cutoff), 0), j.id


def partner(i: Particle, merit: float, best: int, p: Constants) -> int:
    return where(merit > 0, best, -1)


def refining(sets: Sets, zones: Zones, sizes: Array, p: Parameters) -> list[Stage]:
    """`sizes` are those of the liquid's first cells. These stages go ahead of the openings' and the sort."""
    fluid = sets.fluid
    places = zones.parameters(sets.fluid.extent.origin)
    for particles in fluid, *sets.solid, *sets.skins, *sets.surfaces, sets.faces:
        attach(particles, zones)
    fluid.declare(CELLS, 1)  # as for what comes in by an opening
    fluid.rows(CELLS)[:] = sizes**p.dimensions
    for field in AWAY, SPREAD, PARTNER:
        fluid.declare(field)
    corners = np.array(list(product([-1, 1], [-1, 1] if p.dimensions == 3 else [0], [-1, 1]))) / p.dimensions**0.5
    regroup = Regroup("split and merge", lambda *_: corners, fluid, SPREAD, PARTNER, MASS)
    when = Timing(phase="forces", every=regroup.every)
    skins = dict.fromkeys(sets.skins, p.contact_cutoff)
    near = {fluid: MERGE_DISTANCE * p.spacing}
    return [
        *(
            Map(f"scale the {x.name}", scale_of, x, [SCALE], parameters=places, phase="forces")
            for x in (fluid, *sets.moving)
        ),
        PairSum(
            "find what splits", nearest_surface, fluid, skins, [SPREAD, AWAY], spread, how="best", parameters=p, **when
        ),
        PairSum("find what merges", merge_candidate, fluid, near, [PARTNER], partner, how="best", parameters=p, **when),
        regroup,
    ]
