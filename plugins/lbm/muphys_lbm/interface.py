"""The flow, offered under the name "fluid" to a plugin that takes it. A case with no such plugin pays nothing."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from muphys.kit import Array, Field, Lattice, Links, Lookup, Model, Parameters, Reduce, Stream, Surface, Vector
from muphys_lbm import collision
from muphys_lbm.boundaries.openings import OPENING, OpeningLink
from muphys_lbm.boundaries.walls import TRIM_STEPS
from muphys_lbm.setup.scales import Scales
from muphys_lbm.units import VELOCITY, Units

FLUID = "fluid"
FORCE = Field("force", "N/m^3", (3,))
# A lattice never damps the momentum that flips from node to node and from step to step. A drag on what it saw one step
# before would feed that, so `velocity` is a mean over two steps.
LAST_VELOCITY = Field("last_velocity", "m/s", (3,))


@dataclass(frozen=True)
class Fluid:
    """All is in SI. The lattice has the `velocity` of its last collisions, and a `force` for the taker to set."""

    lattice: Lattice
    time_step: float
    density: float
    viscosity: float
    newtonian: bool  # if not, that viscosity is a typical one
    slip: float  # a force f on a node speeds it by this times f dx² / viscosity more than it would a continuum
    peak_speed: float  # estimated
    wall_stress: float  # estimated
    driving_force: Array  # the case's own, for each volume
    solids: list[Surface]
    opening_names: dict[int, str]
    flows: Lookup  # into the domain, by the opening's number; a few steps old


class CoupledNode(collision.Node, Protocol):
    last_velocity: Vector  # m/s, in the collision before


class Meters(Protocol):
    flows: Lookup  # m³/s into the domain, by opening


def _flow_meter(links: Links, meters: Parameters, flow_unit: float) -> Reduce:
    def flux(link: OpeningLink, p: Meters) -> float:
        return link.flux

    def store(totals: Array, p: Meters) -> None:
        p.flows[links.patches] = totals[links.patches, 0] * flow_unit

    return Reduce(
        f"meter the {links.name}",
        flux,
        links,
        store,
        by=OPENING,
        groups=max(links.patches) + 1,
        parameters=meters,
        phase="measure",
        every=TRIM_STEPS,
        compiled=True,
    )


def _collide_and_store(node: CoupledNode, p: Units) -> tuple[Array, float, Vector, Vector, Vector]:
    """Return what `collide` does, and then `velocity` and `last_velocity`."""
    populations, density, u = collision.collide(node, p)
    now = u * p.speed_unit
    return populations, density, u, (now + node.last_velocity) * 0.5, now


def with_interface(model: Model, stream: Stream, scales: Scales, radius: float, names: dict[int, str]) -> Model:
    """Return the model with the fields and stages that another plugin needs, and with the offer."""
    for field in VELOCITY, LAST_VELOCITY, FORCE:
        stream.on.declare(field, 0)
    storing = replace(stream, function=_collide_and_store, writes=[VELOCITY, LAST_VELOCITY])
    meters = Parameters(flows=Lookup(np.zeros(max(names, default=0) + 1)))
    stages = [storing if stage is stream else stage for stage in model.stages]
    for boundary in stream.boundaries:
        if OPENING.name in boundary.links.fields:
            stages.append(_flow_meter(boundary.links, meters, scales.flow))

    p: collision.Constants = stream.parameters
    viscosity = scales.density * scales.diffusivity
    fluid = Fluid(
        lattice=stream.on,
        time_step=scales.time_step,
        density=scales.density,
        viscosity=viscosity,
        newtonian=not p.rheology,
        slip=2 / 3 * p.operator.magic(scales.tau) - 1 / 6,
        peak_speed=scales.peak_speed,
        wall_stress=2 * viscosity * scales.peak_speed / radius,
        driving_force=p.force * scales.force,
        solids=list(model.scenery),
        opening_names=names,
        flows=meters.flows,
    )
    return replace(model, stages=stages, offers={FLUID: fluid})
