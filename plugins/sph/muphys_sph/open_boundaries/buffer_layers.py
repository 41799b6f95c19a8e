"""Open boundaries by buffer layers (Tafuni and others 2018). Each is a layer of the liquid just inside an open face.

Particles that pass the face are removed, and where liquid comes in, rows of new ones follow. conditions.py has what
is imposed on them.
"""

from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np

from muphys.kit import (
    Array,
    Clock,
    Control,
    Field,
    Map,
    Parameters,
    Reduce,
    Stage,
    Term,
    Turnover,
    Vector,
    dot,
    maximum,
    minimum,
    sqrt,
    where,
)
from muphys_sph import fields
from muphys_sph.bodies.prescribed_motion import Function, function_of
from muphys_sph.equations.state import density_at
from muphys_sph.open_boundaries import conditions
from muphys_sph.open_boundaries.backwater import Backwater
from muphys_sph.open_boundaries.conditions import DEPTH, IMPOSED, INNER, INNER_DEPTH, PASSED, ROW, ZONE, Layers
from muphys_sph.open_boundaries.faces import OpenBoundary
from muphys_sph.protocols import Particle, Real, Timing
from muphys_sph.scene.scene import Scene
from muphys_sph.scene.zones import SPARE
from muphys_sph.scheme.forces import FORCES
from muphys_sph.setup.materials import Mixture


@dataclass
class BufferLayers:
    boundaries: list[OpenBoundary]
    sets: fields.Sets
    mixture: Mixture
    liquid: Parameters
    background: float  # Pa: the case's own, which is added to each opening's
    scene: Scene

    def __post_init__(self) -> None:
        fluid = self.sets.fluid
        count = len(self.boundaries)
        liquid = self.liquid
        self._edges = np.cumsum([0, *(len(boundary.points) for boundary in self.boundaries)])
        self._first_rows = np.cumsum([1, *(0 if each.drives else each.cell_count for each in self.boundaries)])
        self._given: list[dict[str, Function]] = [
            {
                key: function_of(x)
                for key in ("velocity", "flow", "level", "pressure")
                if (x := getattr(m.settings, key)) is not None
            }
            for m in self.boundaries
        ]
        self._gravity = liquid.gravity.copy()  # as at the start
        following = list(filter(self._follows, self.boundaries))
        self._backwater = Backwater(following, fluid, self.scene, liquid) if following else None
        self.p = Parameters(
            boundaries=self.boundaries,
            liquid=liquid,
            thickness=liquid.buffer_thickness,
            origin=tuple(fluid.extent.origin.tolist()),
            weight=-liquid.gravity[2] * liquid.rest_density,
            gaps=np.full(self._edges[-1], liquid.spacing / 2),
            rows=np.zeros((self._first_rows[-1], 2)),
            **{name: np.zeros(count) for name in ("speeds", "depths", "pressures", "travel", "lasting")},
        ).declare(state=["gaps", "rows", "speeds", "depths", "pressures", "travel", "lasting"])
        self._set(0.0, 0.0, self.p)
        for field in ZONE, DEPTH, PASSED, ROW:
            fluid.declare(field, 0)
        offsets = fluid.positions(slice(None)) - fluid.extent.origin
        fluid.rows(ZONE)[:], fluid.rows(DEPTH)[:] = conditions.locate(offsets, self.p)
        fluid.declare(INNER_DEPTH, self.p.thickness)
        start = [fluid.values(field, slice(None)) for field in (fields.VELOCITY, fields.PRESSURE)]
        fluid.declare(INNER, np.column_stack(start))

    def _follows(self, boundary: OpenBoundary) -> bool:
        """Tell whether its level follows that of the liquid within."""
        return boundary.may_follow and not self.liquid.enclosed and self._gravity[2] < 0

    def _relative_speed(self, n: int, height: Real, p: Layers) -> Real:
        """Return the speed at a height of an opening, over the mean."""
        return (height < p.depths[n]) * conditions.profile(self.boundaries[n], height, p.depths[n])

    def _wet_area(self, n: int, p: Layers) -> float:
        """Return the flow through an opening, over its mean speed."""
        boundary = self.boundaries[n]
        heights, _, counts = boundary.heights
        return boundary.area * sum(
            count * self._relative_speed(n, x, p) for x, count in zip(heights, counts, strict=True)
        )

    def _lets_waves_out(self, boundary: OpenBoundary) -> bool:
        """Tell whether it is a side that opens to water at a fixed level.

        A fixed pressure there would reflect long waves whole, and a basin would ring for ever. So it gains
        ρ √(g H) times the outflow's departure from its running mean, which is Flather's (1976) radiation condition.
        """
        given = boundary.settings
        is_fixed = all(x is None or isinstance(x, float) for x in (given.level, given.pressure))
        return is_fixed and not (boundary.drives or self.liquid.enclosed or boundary.inward[2])

    def _length(self, boundary: OpenBoundary) -> float:
        """The running mean is over the time in which a long wave goes this far."""
        return float(abs(self.sets.fluid.extent.lengths @ boundary.inward))

    def _set(self, time: float, step: float, p: Layers) -> None:
        for n, (boundary, given) in enumerate(zip(self.boundaries, self._given, strict=True)):
            now = {key: function(np.array([time]))[0] for key, function in given.items()}
            if self._backwater and self._follows(boundary):
                now["level"] = self._backwater.level(boundary, now["flow"])
            p.depths[n] = maximum(now.get("level", boundary.level) - boundary.foot, 1e-9)
            p.pressures[n] = self.liquid.background if boundary.drives else now.get("pressure", 0) + self.background
            if self._lets_waves_out(boundary):
                wave_speed = sqrt(maximum(-self.liquid.gravity[2], 0) * p.depths[n])
                p.pressures[n] += self.liquid.rest_density * wave_speed * (p.lasting[n] - p.speeds[n])
                p.lasting[n] += (p.speeds[n] - p.lasting[n]) * minimum(step * wave_speed / self._length(boundary), 1)
            if "flow" in now:
                p.speeds[n] = now["flow"] / maximum(self._wet_area(n, p), 1e-30)
            elif boundary.drives:
                p.speeds[n] = now["velocity"]

    def _drive(self, clock: Clock, p: Layers) -> None:
        p.lasting = where(clock.step == 0, p.speeds, p.lasting)
        p.travel += p.speeds * clock.time_step
        self._set(clock.time + clock.time_step, clock.time_step, p)

    def _measure(self, totals: Array, p: Layers) -> None:
        for n, boundary in enumerate(self.boundaries):
            if not boundary.drives:
                p.speeds[n] = totals[n + 1, :3] @ boundary.inward / maximum(totals[n + 1, 3], 1e-30)

    def _row_speeds(self, n: int, gaps: Array, p: Layers) -> Array:
        """Bring the gaps of an opening's rows up to date, and return the speed of each.

        Where the velocity is given, both follow from it. Where the pressure is, each row has its own, so liquid can
        come in at one place while it leaves at another. Only an empty row then follows the mean.
        """
        boundary = self.boundaries[n]
        heights, of_rows, _ = boundary.heights
        relative = self._relative_speed(n, heights, p)[of_rows]
        gaps[:] = np.maximum(gaps + relative * p.travel[n], 0)
        speeds: Array = p.speeds[n] * relative
        if boundary.drives:
            return speeds
        least_depths, outward = p.rows[self._first_rows[n] + boundary.cells].T
        held = least_depths < p.thickness
        gaps[held] = (least_depths * (outward < 0) * (relative > 0))[held]
        return np.where(held, -outward, speeds)

    def _insert(self, clock: Clock, p: Layers) -> tuple[Array, dict[Field, Array], tuple[Array, int]]:
        """Every rank advances all the rows, and makes its portion of the particles that are due."""
        liquid = self.liquid
        parts = []
        total = 0
        for n, boundary in enumerate(self.boundaries):
            gaps = p.gaps[self._edges[n] : self._edges[n + 1]]
            speeds = self._row_speeds(n, gaps, p)
            while len(rows := np.flatnonzero(gaps >= liquid.spacing)):
                gaps[rows] -= liquid.spacing
                own = self.scene.domain.portion(len(rows))
                numbers = total + np.arange(own.start, own.stop)
                total += len(rows)
                rows = rows[own]
                places = boundary.points[rows] + np.outer(gaps[rows], boundary.inward)
                heights = places[:, 2] - boundary.foot
                velocity = np.outer(speeds[rows], boundary.inward)
                volume = np.full(len(rows), boundary.area * liquid.spacing)
                zone = np.full(len(rows), n + 1)
                pressure = conditions.face_pressure(n, heights, p)
                kind = boundary.fluid_at(heights)
                parts.append((numbers, places, velocity, pressure, kind, volume, zone, gaps[rows]))
        p.travel = np.zeros(len(self.boundaries))
        if not parts:
            return np.zeros((0, 3)), {}, (np.zeros(0, int), 0)
        numbers, places, velocity, pressure, kind, volume, zone, depth = map(np.concatenate, zip(*parts, strict=True))
        density = density_at(pressure, liquid) * self.mixture.density_ratio[kind]
        values = dict(zip(IMPOSED, (velocity, velocity, density, density, pressure, volume), strict=True))
        values |= {fields.MASS: density * volume, ZONE: zone, DEPTH: depth}
        if liquid.mixed:
            mixture = self.mixture
            values |= {
                fields.LIQUID_NUMBER: kind,
                fields.DENSITY_RATIO: mixture.density_ratio[kind],
                fields.VISCOSITY: mixture.viscosity[kind] * ~np.isin(kind, list(liquid.laws)),
            }
        if liquid.gases:
            values[fields.LIQUID_VOLUME] = volume * ~self.mixture.is_gas[kind]
        return places, values, (numbers, total)

    def following(self) -> list[Stage]:
        """Find the mean speed ahead of each layer that holds a pressure."""

        def ahead(i: Particle, p: Layers) -> tuple[Vector, float]:
            volume = i.volume * (i.depth > p.thickness - p.liquid.beside(i.depth).spacing)
            return volume * i.inner[:3], volume

        if all(boundary.drives for boundary in self.boundaries):
            return []
        by_zone = partial(Reduce, by=ZONE, groups=len(self.boundaries) + 1, parameters=self.p, phase="forces")
        return [by_zone("follow the openings", ahead, self.sets.fluid, self._measure, compiled=True)]

    def imposing(self, **when: Unpack[Timing]) -> Stage:
        writes = [ZONE, DEPTH, PASSED, ROW, *IMPOSED]
        return Map("steer the openings", conditions.impose, self.sets.fluid, writes, parameters=self.p, **when)

    def coasting(self, **when: Unpack[Timing]) -> Stage:
        writes = conditions.coasting_fields(self.liquid)
        return Map("let the openings coast", partial(conditions.coast, writes), self.sets.fluid, writes, **when)

    def stages(self) -> list[Stage]:
        """These go ahead of the sort."""

        def last_of_a_row(i: Particle, p: Layers) -> tuple[float, float]:
            speeds = (where(i.zone == n + 1, dot(i.velocity, each.inward), 0) for n, each in enumerate(p.boundaries))
            return i.depth, -sum(speeds)

        def note(least: Array, p: Layers) -> None:
            p.rows = np.where(np.isfinite(least), least, 2 * p.thickness)  # an empty row has none

        fluid = self.sets.fluid
        turnover = Turnover("let liquid in and out", self._insert, fluid, PASSED, parameters=self.p)
        by_row = partial(Reduce, by=ROW, groups=len(self.p.rows), parameters=self.p, every=turnover.every)
        return [
            Control("drive the openings", self._drive, parameters=self.p, phase="prepare"),
            *([by_row("find the ends of the rows", last_of_a_row, fluid, note, "min")] if len(self.p.rows) > 1 else []),
            turnover,
            *([self._backwater.stage()] if self._backwater else []),
            Term(
                "look inwards",
                conditions.from_within,
                FORCES,
                then=conditions.mean_within,
                writes=[INNER, INNER_DEPTH],
                parameters=self.liquid,
            ),
        ]

    def series(self) -> Stage:
        def columns(totals: Array, p: Layers) -> dict[str, float]:
            """The flow through the inner part of each layer, which no birth disturbs.

            A layer whose level follows stores some of its inflow as that rises, so its flow is that of its new rows.
            """
            flows = {}
            for n, (boundary, own) in enumerate(zip(self.boundaries, totals[1:], strict=True)):
                flow = own[:3] @ boundary.inward / self.liquid.cutoff
                if self._follows(boundary) and p.speeds[n] > 0:
                    flow = p.speeds[n] * self._wet_area(n, p)
                flows[f"opening.{boundary.name}.flow"] = flow
            return flows

        def inner(i: Particle, p: Layers) -> Vector:
            return i.volume * i.velocity * (i.depth > SPARE * p.liquid.beside(i.depth).spacing)

        groups = len(self.boundaries) + 1
        return Reduce("gauge the openings", inner, self.sets.fluid, columns, by=ZONE, groups=groups, parameters=self.p)
