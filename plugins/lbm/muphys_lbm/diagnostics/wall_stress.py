"""The set `wall`: the wall shear stress (WSS), and its indices over a cycle."""

from typing import Literal, NamedTuple, Protocol

import numpy as np

from muphys.kit import (
    Array,
    Clock,
    Derived,
    Field,
    Host,
    OnLevels,
    Parameters,
    Points,
    Reduce,
    Sample,
    Sampled,
    Stage,
    Vector,
    dot,
    maximum,
    sqrt,
    where,
)
from muphys_lbm import collision
from muphys_lbm.diagnostics.averaging import Averaging
from muphys_lbm.diagnostics.wall_units import WALL_UNITS, WallUnits
from muphys_lbm.units import PRESSURE, Node, Units, derived, in_si

STRESS = Field("stress", "Pa", (6,))
WSS = Field("wss", "Pa", (3,))
MAGNITUDE = Field("size", "Pa")
TAWSS = Field("tawss", "Pa")
OSI = Field("osi")
RRT = Field("rrt", "1/Pa")
UNIT_STRESS = Field("unit_stress", "Pa", constant=True)
SPACING = Field("spacing", "m", constant=True)
UPPER = np.triu_indices(3)  # from a symmetric tensor to its six components
SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # and back
MEAN_STRESS = "wall.mean_wss"  # a column of the series
LEAST = 1e-15  # Pa. Less than this is no stress


class WallPoint(Protocol):
    area: float  # m²
    normal: Vector  # n, out of the fluid
    mean_wss: Vector  # Pa: the mean of τ over the last cycle, if there is one
    mean_size: float  # Pa: that of |τ|
    greatest_size: float  # Pa: the greatest |τ| so far, if there is a cycle
    size: float  # Pa: |τ| when it was last sampled, if there is no cycle and the series has its mean
    spacing: float  # m: that of the level here, on a refined lattice
    unit_stress: float  # Pa: the |τ| at which the spacing is one wall unit


class FluidAtWall(Protocol):
    """What is extrapolated from the nodes to a point of the wall."""

    stress: Array  # Pa: the six components of the viscous stress T
    pressure: float  # Pa


class Indices(NamedTuple):
    tawss: float  # the time-averaged wall shear stress, Pa
    osi: float  # the oscillatory shear index
    rrt: float  # the relative residence time, 1/Pa


def stress(node: collision.Node, p: Units) -> Array:
    """The six components of a node's viscous stress, in Pa."""
    return collision.viscous_stress(collision.state(node, p), p)[UPPER] * (3 * p.pressure_unit)


def shear(point: WallPoint, there: FluidAtWall) -> tuple[Vector, float]:
    """The wall shear stress τ = t - (t·n) n, where t = -T n is the traction on the wall; and |τ|."""
    traction = -(there.stress[SYMMETRIC] @ point.normal)
    along = traction - dot(traction, point.normal) * point.normal
    return along, sqrt(dot(along, along))


def indices(mean: Vector, tawss: float) -> Indices:
    """TAWSS = mean |τ|, OSI = (1 - |mean τ| / TAWSS) / 2, and RRT = 1 / ((1 - 2 OSI) TAWSS) = 1 / |mean τ|."""
    net = sqrt(dot(mean, mean))
    osi = maximum(tawss - net, 0) / (2 * maximum(tawss, LEAST))
    return Indices(tawss, osi, where(net > LEAST, 1 / net, 0))


def wall_frames(points: Points, flow: Derived | OnLevels, averaging: Averaging | None, units: WallUnits) -> Sampled:
    def on_nodes(node: Node, p: Units) -> tuple[Array, float]:
        return stress(node, p), in_si(node, p)[1]

    def shown(point: WallPoint, there: FluidAtWall, p: Parameters) -> tuple[float | Vector, ...]:
        now = shear(point, there)
        means = (point.mean_wss, point.mean_size) if averaging else now
        greatest = maximum(point.greatest_size, now[1]) if averaging else now[1]
        values = point.area, point.normal, now[0], there.pressure, *indices(*means), sqrt(greatest / point.unit_stress)
        return (*values, point.spacing) if is_refined else values

    points.declare(UNIT_STRESS, units.unit_stress(points.spacings))
    if averaging:
        averaging.add(points, derived(stress, flow, [STRESS]), shear, [WSS, MAGNITUDE], peaks=[MAGNITUDE])
    fields = [points.fields["area"], points.fields["normal"], WSS, PRESSURE, TAWSS, OSI, RRT, WALL_UNITS]
    if is_refined := isinstance(flow, OnLevels):
        points.declare(SPACING, points.spacings)
        fields.append(SPACING)
    drawn: dict[Field, Literal["from zero", "range", "log"]] = {WSS: "from zero", PRESSURE: "range"}
    if averaging:
        drawn = {TAWSS: "from zero", OSI: "from zero", RRT: "log"}
    return Sampled(shown, derived(on_nodes, flow, [STRESS, PRESSURE]), points, fields, drawn, checks=units.checks)


class MeanStress(Protocol):
    mean: float  # Pa


def mean_stress_stages(
    points: Points, flow: Derived | OnLevels, is_averaged: bool, every: int
) -> tuple[list[Stage], Stage]:
    """Return the stages that find the wall's mean |τ|, or its mean TAWSS, and the one that puts it in the series.

    A sample of the whole wall costs a few steps. So it is taken seldom, and the rows in between repeat it.
    """
    p = Parameters(mean=0.0)

    def size(point: WallPoint, there: FluidAtWall, p: MeanStress) -> float:
        return shear(point, there)[1]

    def terms(point: WallPoint, p: MeanStress) -> tuple[float, float]:
        return point.area * (point.mean_size if is_averaged else point.size), point.area

    def keep(totals: Array, p: MeanStress) -> None:
        p.mean = totals[0] / where(totals[1] > 0, totals[1], 1)

    def column(clock: Clock, p: MeanStress) -> dict[str, float]:
        return {MEAN_STRESS: p.mean}

    stages: list[Stage] = [
        Reduce(
            "average the wall's stress", terms, points, keep, parameters=p, phase="forces", every=every, compiled=True
        )
    ]
    if not is_averaged:
        points.declare(MAGNITUDE, 0)
        stresses = derived(stress, flow, [STRESS])
        stages.insert(
            0, Sample("sample the wall's stress", size, stresses, points, [MAGNITUDE], phase="forces", every=every)
        )
    return stages, Host("give the wall's mean stress", column, parameters=p)
