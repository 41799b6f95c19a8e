"""The stages that tie the cells to a fluid, and the series of the two together."""

import math

import numpy as np

from muphys.kit import Array, Domain, Field, Footprint, Gather, Parameters, Particles, Reduce, Spread, Stage
from muphys_pd import fields
from muphys_pd.coupling import drag
from muphys_pd.coupling.friction import half_widths
from muphys_pd.ellipsoid import volume
from muphys_pd.fluid import Fluid
from muphys_pd.protocols import Cell, Node
from muphys_pd.species import Mix
from muphys_pd.walls.facets import wall_area

HAEMATOCRIT = Field("haematocrit")  # of the lattice
LOADS = [fields.DRAG, fields.DRAG_TORQUE, fields.STRESSLET, fields.REACTION, fields.REACTION_GRADIENT]
ROUND = 0.01  # a duct is a tube if its wall is no more than this much larger than a tube's


def coupling_stages(
    cells: Particles, mix: Mix, haematocrit: float, fluid: Fluid, domain: Domain, p: Parameters
) -> list[Stage]:
    """They come before the fluid's step, which then bears the cells' reaction until they come again."""
    lattice = fluid.lattice
    widths = half_widths(mix.semi_axes / domain.spacing, mix, p.paper)
    support = (np.linalg.norm(widths, axis=1) if p.paper else widths).max()  # the paper's weights rotate
    around = Footprint(domain, cells, lattice, support, drag.weights)
    lattice.declare(HAEMATOCRIT, haematocrit)
    for field in LOADS:
        cells.declare(field, 0)
    if p.has_hard:
        cells.declare(fields.WALL_RESISTANCE, 0)
    reads = [lattice.fields["velocity"]]
    writes = [fields.VELOCITY, fields.SPIN, *LOADS, fields.FLUID_FRACTION]  # as in `drag.Exchange`
    bounds = {lattice.fields["force"]: p.force_density, HAEMATOCRIT: 64}
    return [
        Gather(
            "drag and kick the cells", drag.moments, around, reads, writes, drag.exchange, parameters=p, phase="prepare"
        ),
        Spread("push the fluid back", drag.reaction, around, bounds, parameters=p, phase="prepare"),
    ]


def _tube_radius(domain: Domain, fluid: Fluid, length: float) -> float:
    """Return the radius of the domain if it is a round tube with nothing in it, or 0."""
    radius = math.sqrt(abs(domain.surface.volume) / length / math.pi)
    area = wall_area(domain)
    return radius if abs(area / (2 * math.pi * radius * length) - 1) < ROUND and not fluid.solids else 0.0


def duct_series(cells: Particles, fluid: Fluid, domain: Domain) -> list[Stage]:
    """What passes along a duct that repeats along one axis and is driven by a force. A ratio is 0 until it flows.

    In a period of length L, the flow is Q = Σ u Δx³ / L, and the discharge haematocrit is Σ V v / (L Q). In a tube of
    radius R under the force density f, Poiseuille's law gives the apparent viscosity π R⁴ f / (8 Q).
    """
    axis = int(domain.periodic.argmax())
    if domain.periodic.sum() != 1 or not fluid.driving_force[axis]:
        return []
    length = np.ptp(domain.surface.bounds[:, axis])
    poiseuille = math.pi * _tube_radius(domain, fluid, length) ** 4 * fluid.driving_force[axis] / 8
    flow = 0.0  # of the row that is being made

    def axial_velocity(node: Node, p: Parameters) -> float:
        return node.velocity[axis]

    def fluid_columns(total: Array, p: Parameters) -> dict[str, float]:
        nonlocal flow
        flow = total[0] * domain.spacing**3 / length
        row = {"pd.flow": flow}
        if poiseuille:
            viscosity = poiseuille / flow if flow else 0.0
            row["pd.apparent_viscosity"] = viscosity
            row["pd.relative_viscosity"] = viscosity / fluid.viscosity
        return row

    def volume_flux(i: Cell, p: Parameters) -> float:
        return volume(i.semi_axes) * i.velocity[axis]

    def cell_columns(total: Array, p: Parameters) -> dict[str, float]:
        return {"pd.discharge_haematocrit": total[0] / length / flow if flow else 0.0}

    return [
        Reduce("sum the flow", axial_velocity, fluid.lattice, fluid_columns),
        Reduce("sum the cells' flow", volume_flux, cells, cell_columns),
    ]
