"""Making the particle sets, with their fields at the start."""

import numpy as np

from muphys.kit import Array, Domain, Extent, Field, Parameters, Particles
from muphys_pd import fields
from muphys_pd.batch import Batch, joined
from muphys_pd.ellipsoid import axis_and_shape, rotation, specific_inertia
from muphys_pd.walls.facets import Facets

NARROWING = 0.6  # of the distance between cells; columns this much narrower than usual found neighbours a third sooner


def extent_of(domain: Domain, count: int, cutoff: float, exit_depth: float, spacing: float = 0) -> Extent:
    """The search is tuned to the distance between cells, which has nothing to do with a lattice's spacing.

    Cells that leave by an opening need a further `exit_depth` beyond it. Membranes give their own `spacing`.
    """
    spacing = spacing or min(
        max(NARROWING * (abs(domain.surface.volume) / max(count, 1)) ** (1 / 3), cutoff / 8), 4 * cutoff
    )
    low, high = domain.surface.bounds
    margin = (cutoff + exit_depth) * ~domain.periodic
    return Extent(low - margin, high + margin, spacing, domain.periodic, False, domain.precision)


def values_of(batch: Batch, semi_axes: Array, p: Parameters) -> dict[Field, Array]:
    """Return the fields of new cells. `semi_axes` has a row for each species."""
    quaternions = batch.orientations.T
    sizes = semi_axes[batch.species].T
    axis, shape = axis_and_shape(quaternions, sizes, p.length_scale)
    spin = specific_inertia(sizes) * sum(rotation(quaternions) * batch.angular_velocities.T[:, None])
    unwrapped = {fields.UNWRAPPED: batch.positions} if p.periodic_axes else {}
    return unwrapped | {
        fields.SPECIES: batch.species,
        fields.SEMI_AXES: sizes.T,
        fields.VELOCITY: batch.velocities,
        fields.SPIN: spin.T,
        fields.ANGULAR_VELOCITY: batch.angular_velocities,
        fields.ORIENTATION: batch.orientations,
        fields.AXIS: axis.T,
        fields.SHAPE: shape.T,
    }


def cell_set(extent: Extent, semi_axes: Array, p: Parameters) -> Particles:
    """Return it with no cells yet."""
    cells = Particles(fields.CELLS, extent, np.zeros((0, 3)))
    for field in fields.FORCE, fields.TORQUE, fields.ENERGY:
        cells.declare(field)
    for field in values_of(joined([]), semi_axes, p):
        cells.declare(field, (lambda positions: positions) if field == fields.UNWRAPPED else 0)
    if p.in_fluid:
        cells.declare(fields.FLUID_FRACTION, 1)
    return cells


def facet_set(facets: Facets, extent: Extent, domain: Domain) -> Particles:
    """Each rank gives its portion of the facets."""
    walls = Particles(fields.FACETS, extent, np.zeros((0, 3)))
    values = facets.fields
    for field, rows in values.items():
        walls.declare(field, rows[:0])
    walls.add(facets.centres, values, domain.share(len(facets.centres)))
    return walls
