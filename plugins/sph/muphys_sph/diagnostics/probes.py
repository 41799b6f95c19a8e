"""Probes and elevation gauges. Each is a few fixed points at which the liquid is interpolated."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from itertools import accumulate
from typing import NamedTuple, Protocol

import numpy as np

from muphys.kit import (
    Array,
    Clock,
    Control,
    Field,
    Host,
    Pair,
    PairSum,
    Parameters,
    Particles,
    Reduce,
    Stage,
    Vector,
    exp,
    maximum,
    minimum,
    suggestion,
    where,
)
from muphys_sph.diagnostics import shoreline
from muphys_sph.equations.kernels import weight
from muphys_sph.equations.terms import extrapolated_pressure, is_gas
from muphys_sph.equations.tracing import last_before, on_each
from muphys_sph.fields import ELASTIC, FLUID, Sets
from muphys_sph.protocols import Constants, Located, Neighbour
from muphys_sph.scene.scene import Scene
from muphys_sph.scheme.refinement import attach
from muphys_sph.walls.semi_analytical import NEAREST, solid_fraction

FIELDS = ("pressure", "velocity", "density", "elevation", "runup")
SUMS = Field("sums", shape=(7,))
LIQUID, SOLID = 0, 1  # places in it
PLACES: dict[str, int | slice] = {"pressure": 2, "density": 3, "velocity": slice(4, 7)}
DRY = 0.02  # a point with less liquid around it than this reads zero
FACE_POINTS = 4, 200  # the fewest and the most pairs of points on a sensor
STEP = 0.5  # spacings between the points of a gauge


class Probe(NamedTuple):
    """One of the case's, or a gauge that the analysis of waves needs."""

    at: tuple[float, ...]
    field: str = "elevation"
    area: float | None = None
    bandwidth: float | None = None


class Point(Located, Protocol):
    is_gauge: float  # with a gas, 1 if it looks for the liquid's surface, and so leaves the gas out


def surroundings(i: Point, j: Neighbour, pair: Pair, p: Constants) -> Array:
    """Shepard interpolation: return j's part of Σ Vⱼ W (1, 0, pⱼ + ρ₀ g·r, ρⱼ, vⱼ), or of a wall, of the second sum."""
    if pair.source != FLUID and p.segments:  # from on a surface, it would have no solid angle
        lift = maximum(NEAREST * p.spacing * pair.scale - abs(pair.r @ j.normal), 0)
        return solid_fraction(j, pair.r + lift * j.normal, pair.scale, p) * np.eye(7, dtype=int)[SOLID]
    weighted = j.volume * weight(pair, p)
    if pair.source != FLUID:
        return weighted * (j.layer <= 0 if p.plates and pair.source != ELASTIC else 1) * np.eye(7, dtype=int)[SOLID]
    if p.gases:
        weighted *= 1 - i.is_gauge * is_gas(j, p)
    return weighted * np.array([1, 0, extrapolated_pressure(j, pair.r, p), j.density, *j.velocity])


def reading(field: str, sums: Array, ambient: float) -> float | Vector:
    """A pressure is found as a wall particle's is, so a probe on a wall reads the wall's own."""
    is_wet = sums[LIQUID] > DRY
    mean = where(is_wet, sums[PLACES[field]] / maximum(sums[LIQUID], DRY), 0.0)
    if field == "pressure":
        return where(is_wet & (sums[LIQUID] + sums[SOLID] > 0.8), mean, maximum(mean, ambient))
    return mean


def elevation(heights: Array, is_open: Array, sums: Array, step: float, film: int) -> float:
    """Return the top of the liquid that stands on the floor, so that spray is ignored.

    heights[0] is the floor. Liquid on a solid counts if the liquid beneath reaches that solid.
    A thin sheet on the floor is felt by the first `film` points.
    """
    full = sums[:, LIQUID] / maximum(1 - sums[:, SOLID], 0.05)  # the liquid's fraction of the space that is open
    is_air = on_each(lambda x: x < 0.5, full) * is_open
    last = last_before(is_air)
    tip = last[:-1] * is_open[:-1]  # the stretch between two points on which the liquid meets the air
    has_tip = tip.sum()
    wet, dry = tip @ full[:-1], tip @ full[1:]
    surface = tip @ heights[1:] - step * (0.5 - dry) / where(has_tip, wet - dry, 1)
    ceiling = last @ np.maximum.accumulate(np.where(is_open, heights, heights[0]))  # a solid, or the gauge's top
    sheet = np.array([*accumulate(full[:film], minimum)])  # too thin to be half full: its volume is its depth
    return where(is_air[0], heights[0] + step * (sheet.sum() - sheet[0] / 2), where(has_tip, surface, ceiling))


def _gauge(name: str, at: tuple[float, ...], scene: Scene, top: float, step: float) -> tuple[Array, Array]:
    """Return points up from the floor, and which of them are open."""
    domain = scene.domain
    if len(at) == 3 and not domain.flat:
        raise domain.refuse(["probes", name, "at"], "an elevation gauge stands upright. Give [x, y] alone.")

    def points(heights: Array) -> Array:
        return np.stack(np.broadcast_arrays(at[0], 0.0 if domain.flat else at[1], heights), axis=1)

    low, high = domain.surface.bounds[:, 2]
    heights = np.arange(low - domain.spacing / 16, high, domain.spacing / 8)
    open_ones = np.flatnonzero(scene.is_open(points(heights)))
    if len(open_ones) == 0:
        raise domain.refuse(
            ["probes", name, "at"], "no liquid can stand there. Move it inside the domain, off any solid."
        )
    floor = heights[open_ones[0]] + domain.spacing * np.linspace(-1 / 8, 0, 4097)
    above = points(np.arange(floor[np.argmax(scene.is_open(points(floor)))], top, step))
    above[0, 2] = max(above[0, 2], low)
    lifted = above + np.array([0, 0, domain.spacing / 64])
    return above, ~scene.is_solid(lifted)


def _point(name: str, scene: Scene) -> Array:
    domain = scene.domain
    point = domain.probe_point(name)[None]
    around = point + domain.spacing * (np.indices((3, 3, 3)).reshape(3, -1).T - 1) * [1, not domain.flat, 1]
    if not scene.is_open(around).any():
        box = domain.bounds_in_words
        raise domain.refuse(
            ["probes", name, "at"], f"it is deep in a solid, or outside the domain, which spans {box}. Move it."
        )
    return point


def _face(name: str, area: float, scene: Scene) -> Array:
    """Return points that share a sensor's disc evenly. It lies along the nearest wall."""
    domain = scene.domain
    centre = _point(name, scene)[0]
    distances = np.linalg.norm(scene.skin.centres - centre, axis=1)
    if distances.min(initial=np.inf) > scene.cutoff:
        raise domain.refuse(["probes", name, "area"], "a sensor with an area lies on a wall. Move it to one.")
    normal = scene.skin.normals[distances.argmin()]
    along = np.cross(normal, np.eye(3)[1 if domain.flat else np.abs(normal).argmin()])
    along /= np.linalg.norm(along)
    radius = np.sqrt(area / np.pi)
    count = int(np.clip(area / (STEP * scene.zones.spacings(centre[None])[0]) ** 2, *FACE_POINTS))
    # Vogel's spiral, and each point's opposite. In 2-D, the disc is seen from its edge.
    radii, angles = radius * np.sqrt((np.arange(count) + 0.5) / count), np.pi * (3 - 5**0.5) * np.arange(count)
    offsets = np.outer(radii * np.cos(angles), along) + np.outer(radii * np.sin(angles), np.cross(normal, along))
    return centre + np.concatenate([offsets, -offsets]) * [1, not domain.flat, 1]


class Probes:
    """Some of a case's probes, which share one set of points."""

    def __init__(self, label: str, probes: Mapping[str, Probe], sets: Sets, scene: Scene, p: Parameters) -> None:
        domain = scene.domain
        self._fields = {name: probe.field for name, probe in probes.items()}
        self._spacing = domain.spacing
        self._points: dict[str, Array] = {}
        self._open_points: dict[str, Array] = {}
        self._step = STEP * domain.spacing / 2**p.levels
        self._film = round(4 / STEP) * 2**p.levels
        self._ambient = p.background if p.delta_plus else 0.0
        for name, field in self._fields.items():
            probe = probes[name]
            if field not in FIELDS:
                problem = f'there is no field "{field}". {suggestion(field, FIELDS)}'
                raise domain.refuse(["probes", name, "field"], problem)
            if field not in ("elevation", "runup"):
                self._points[name] = (
                    domain.once(partial(_face, name, probe.area, scene)) if probe.area else _point(name, scene)
                )
            elif probe.area:
                raise domain.refuse(["probes", name, "area"], "a gauge is a line, and has none. Remove it.")
            elif field == "runup":
                self._points[name] = shoreline.profile(name, probe.at, scene)
            else:
                top = domain.surface.bounds[1, 2] + 2 * p.cutoff * bool(domain.open_faces)
                self._points[name], self._open_points[name] = _gauge(name, probe.at, scene, top, self._step)
        self.samples = Particles(f"sph {label}", sets.fluid.extent, np.concatenate(list(self._points.values())))
        self.samples.declare(SUMS)
        if p.gases:
            is_gauge = [float(field in ("elevation", "runup")) for field in self._fields.values()]
            self.samples.declare(Field("is_gauge"), np.repeat(is_gauge, [len(each) for each in self._points.values()]))
        if p.levels:
            attach(self.samples, scene.zones)
        over = dict.fromkeys([sets.fluid, *sets.bounds], p.cutoff)
        self.interpolation = partial(
            PairSum, f"interpolate at the {label}", surroundings, self.samples, over, [SUMS], parameters=p
        )

    def collecting(self, then: Callable[[Array, Parameters], None]) -> Stage:
        """Give `then` the sums at all the points. Each point is a group of its own, whose greatest value is its own."""
        points = self.samples
        name = f"collect the {points.name.removeprefix('sph ')}"
        by_point = points.fields["id"], points.count
        return Reduce(name, lambda i, p: i.sums, points, then, "max", *by_point, compiled=True, phase="forces")

    def readings(self, at_points: Array) -> dict[str, float | Vector]:
        """Return them by the probes' names, given the sums at all the points."""
        found: dict[str, float | Vector] = {}
        edges = np.cumsum([len(each) for each in self._points.values()])[:-1]
        each = np.split(at_points, edges)
        for (name, field), sums in zip(self._fields.items(), each, strict=True):
            if field == "elevation":
                found[name] = elevation(self._points[name][:, 2], self._open_points[name], sums, self._step, self._film)
            elif field == "runup":
                found[name] = shoreline.runup(self._points[name], sums[:, LIQUID], self._spacing)
            else:
                found[name] = np.array([reading(field, point, self._ambient) for point in sums]).sum(axis=0) / len(sums)
        return found


class Probing(NamedTuple):
    sets: list[Particles]
    stages: list[Stage]  # of every step
    series: list[Stage]


def probing(sets: Sets, scene: Scene, own: Collection[str], gauges: Mapping[str, Array], p: Parameters) -> Probing:
    """A probe with a bandwidth f is read in every step, and filtered: dy/dt = 2π f (x − y)."""
    probes = {name: Probe(x.at, x.field, x.area, x.bandwidth) for name, x in scene.domain.probes.items() if name in own}
    probes |= {name: Probe(tuple(at[:2].tolist())) for name, at in gauges.items()}
    bandwidths = {name: probe.bandwidth for name, probe in probes.items() if probe.bandwidth}
    plain = {name: probe for name, probe in probes.items() if name not in bandwidths}
    found = Probing([], [], [])
    if plain:
        instant = Probes("probes", plain, sets, scene, p)
        found.sets.append(instant.samples)
        found.series.append(instant.interpolation())
    # Each has its filtered reading, and then 1 once it has been read. One that is moved at a resume starts afresh.
    keys = {name: f"{name}, {probes[name].field} at {probes[name].at}" for name in bandwidths}
    filtered = Parameters(**{key: np.zeros(4) for key in keys.values()})

    latest = Parameters(readings=np.zeros((len(keys), 3)))  # found afresh in each step, so no checkpoint holds them

    def note(sums: Array, _: Parameters) -> None:
        for row, value in zip(latest.readings, sensors.readings(sums).values(), strict=True):
            row[:] = value

    def follow(clock: Clock, p: Parameters) -> None:
        for name, value in zip(keys, latest.readings, strict=True):
            state = getattr(p, keys[name])
            share = where(state[3], 1 - exp(-2 * np.pi * bandwidths[name] * clock.time_step), 1)
            setattr(p, keys[name], np.append(state[:3] + share * (value - state[:3]), 1))

    if bandwidths:
        sensors = Probes("sensors", {name: probes[name] for name in bandwidths}, sets, scene, p)
        found.sets.append(sensors.samples)
        found.stages.append(sensors.interpolation(phase="forces"))
        found.stages.append(sensors.collecting(note))
        found.stages.append(Control("filter the sensors", follow, parameters=filtered, phase="forces"))

    def columns(clock: Clock, p: Constants) -> dict[str, float | Vector]:
        readings = instant.readings(instant.samples.values(SUMS).astype(float)) if plain else {}
        for name, key in keys.items():
            state = getattr(filtered, key)
            readings[name] = state[:3].copy() if probes[name].field == "velocity" else state[0]
        return {f"{name}.{probe.field}": readings[name] for name, probe in probes.items()}

    if probes:
        found.series.append(Host("read the probes", columns, parameters=p))
    return found
