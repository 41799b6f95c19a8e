"""Where the liquid's open boundaries are: its inlets and outlets."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import (
    Array,
    Domain,
    Formula,
    Opening,
    OverTime,
    Piecewise,
    Region,
    Vector,
    dot,
    maximum,
    minimum,
    suggestion,
)
from muphys_sph.bodies.prescribed_motion import function_of, survey
from muphys_sph.scene.scene import Scene
from muphys_sph.scene.zones import SPARE
from muphys_sph.settings.liquid import LiquidSettings
from muphys_sph.settings.tables import Flow
from muphys_sph.walls.contact import RANGE

LONGEST = 100.0  # s: the time over which an opening's formula is searched, if the run has no end in time


@dataclass(frozen=True, eq=False)
class OpenBoundary:
    name: str
    settings: Flow
    centre: Array
    inward: Array
    points: Array  # on the face, from which rows of particles come in
    area: float  # of each row
    foot: float  # the z of the lowest open part of the face
    level: float  # of the liquid, unless the case gives one
    is_wet: bool  # whether any liquid starts at the face
    corner: Array  # of the face
    steps: Array  # the two sides of a cell of the face; each cell has one row, unless a solid covers it
    counts: tuple[int, ...]  # of cells along each of those
    cells: Array  # the number of each row's cell
    fluids: tuple[int, ...]  # the numbers of the shapes whose liquids come in, from the lowest up
    ratios: tuple[float, ...]  # their density ratios
    interfaces: tuple[float, ...]  # the heights between them, over the foot

    @property
    def drives(self) -> bool:
        """Whether it sets the velocity, and not the pressure."""
        return self.settings.drives

    @property
    def may_follow(self) -> bool:
        """Whether it is a side of given discharge, with room over the liquid, whose level the case leaves open."""
        has_room = self.level < self.points[:, 2].max()
        return self.settings.flow is not None and self.settings.level is None and has_room and not self.inward[2]

    @cached_property
    def heights(self) -> tuple[Array, Array, Array]:
        """Return the distinct heights of the rows over the foot; which of them each row has; and their counts."""
        return np.unique(self.points[:, 2] - self.foot, return_inverse=True, return_counts=True)

    @cached_property
    def _critical_flows(self) -> tuple[Array, Array]:
        """Return the critical discharge over √g, √(A³ / B), at the level of each row's top; and those levels."""
        height = np.abs(self.steps[:, 2]).sum()
        areas = self.area * np.bincount(((self.points[:, 2] - self.foot) // height).astype(int))
        flows = np.sqrt(np.cumsum(areas) ** 3 * height / np.maximum(areas, self.area))
        return np.maximum.accumulate(flows), self.foot + height * np.arange(1, len(areas) + 1)

    @cached_property
    def _critical_level(self) -> Callable[[float], float]:
        return Piecewise.linear(*self._critical_flows)

    def critical_level(self, flow: float, gravity: float) -> float:
        return self._critical_level(abs(flow) / math.sqrt(gravity))

    def least_level(self, flow: float, gravity: float) -> float:
        """The level follows down to the critical depth, since nothing travels upstream in a faster flow.

        A flow that starts shallower keeps its depth.
        """
        critical = self.critical_level(flow, gravity)
        return minimum(critical, self.level) if self.is_wet and self.level > self._critical_flows[1][0] else critical

    @property
    def cell_count(self) -> int:
        return math.prod(self.counts)

    def cell_of(self, offset: Vector, origin: Vector) -> float:
        """The number of the cell of the face that a place lies behind."""
        number: float = 0
        for step, count in zip(self.steps, self.counts, strict=True):
            if count > 1:
                along = dot(offset - (self.corner - origin), step / (step @ step))
                number = number * count + minimum(maximum(along // 1, 0), count - 1)
        return number

    def fluid_at(self, heights: Array) -> Array:
        return np.array(self.fluids)[np.searchsorted(self.interfaces, heights)]

    def first_pressure(self) -> float:
        return float(function_of(self.settings.pressure or 0.0)(np.zeros(1))[0])

    def greatest_speed(self, density: float, gravity: float, datum: float, duration: float) -> float:
        """That which it gives, or that which its pressure over `datum` and its level can drive.

        A level that follows may rise by the head with which the discharge passes a crest, which is 1.5 critical depths.
        """
        times = survey(duration if duration < math.inf else LONGEST)

        def most(setting: float | Formula | OverTime | None, less: float = 0.0) -> float:
            return float(np.nanmax(np.abs(function_of(setting or 0.0)(times) - less)))

        given = self.settings
        falling = 0.0
        level = most(given.level) if given.level is not None else self.level
        if self.may_follow and gravity and (flow := most(given.flow)):
            pool = max(level - self.foot, 0) * self.is_wet + 1.5 * (self.critical_level(flow, gravity) - self.foot)
            falling = math.sqrt(2 * gravity * pool)
            level = level if self.is_wet else self.least_level(flow, gravity)
        wet = self.area * max(int(np.count_nonzero(self.points[:, 2] < level)), 1)
        driven = (most(given.velocity) + most(given.flow) / wet) * (1 if given.profile == "uniform" else 1.5)
        pressure = 0.0 if self.drives else most(given.pressure, datum)
        return max(math.sqrt(driven**2 + 2 * pressure / density + 2 * gravity * max(level - self.level, 0)), falling)


def _layers(flow: Flow, shapes: dict[str, Region], points: Array) -> tuple[list[int], list[float]]:
    """Return the liquids that come in, from the lowest up, and the z between each two. `points` are just inside."""
    if flow.fluid or flow.drives:
        return [list(shapes).index(flow.fluid) if flow.fluid else 0], []
    regions = list(shapes.values())
    points = points[np.argsort(points[:, 2], kind="stable")]
    inside = np.array([region.contains(points) for region in regions])
    numbers, heights = inside.argmax(axis=0)[inside.any(axis=0)], points[inside.any(axis=0), 2]
    if not len(numbers):
        return [0], []
    heights, firsts = np.unique(heights, return_index=True)
    numbers = numbers[firsts]
    changes = np.flatnonzero(np.diff(numbers))
    interfaces = []
    for k in changes:  # the earlier shape cuts the later one
        lower, upper = numbers[k : k + 2]
        drawn = regions[lower].surface.bounds[1, 2] if lower < upper else regions[upper].surface.bounds[0, 2]
        interfaces.append(float(np.clip(drawn, *heights[k : k + 2])))
    return [*numbers[changes].tolist(), int(numbers[-1])], interfaces


def open_face(name: str, settings: LiquidSettings, domain: Domain) -> Opening:
    """Return the face of the domain that an opening names."""
    flow = settings.openings[name]
    faces = [face for face in domain.open_faces if face.normal @ flow.outward > 0.7]
    first = next(other for other, each in settings.openings.items() if each.face == flow.face)
    if not faces or first != name:
        problem = f'the domain must be a box with open = ["{flow.face}"], and each face takes one table. Correct it.'
        raise domain.refuse(["sph", "openings", name, "face"], problem)
    return faces[0]


def _rectangle_around(face: Opening) -> tuple[Array, Array]:
    """Return a corner and two sides. A box's face is a rectangle itself, and the ground cuts that of a terrain."""
    corner, *others = face.rim
    sides = np.array([others[0] - corner, others[-1] - corner])
    if (
        len(others) == 3
        and np.allclose(others[1] - corner, sides.sum(axis=0))
        and abs(sides[0] @ sides[1]) < 1e-9 * np.sum(sides**2)
    ):
        return corner, sides
    edges = np.diff(face.rim, axis=0)
    along = (
        edges[np.linalg.norm(edges, axis=1).argmax()] if abs(face.normal[2]) > 0.7 else np.cross(face.normal, [0, 0, 1])
    )
    axes = np.array([along, np.cross(along, face.normal)]) / np.linalg.norm(along)
    places = (face.rim - corner) @ axes.T
    return corner + places.min(axis=0) @ axes, np.ptp(places, axis=0)[:, None] * axes


def _clear_of_the_walls(ends: Array, inward: Array, scene: Scene) -> Array:
    """Return the move across its row that takes each of these ends out of a wall's repulsion.

    A row that grazed a bank would leave its layer behind the bank's skin, which would then hold it under.
    """
    skin = scene.fixed_skin()
    spacing = scene.domain.spacing
    moves = np.zeros_like(ends)
    gaps, nearest = KDTree(skin.centres).query(ends, distance_upper_bound=spacing)
    close = np.isfinite(gaps)
    normals = skin.normals[nearest[close]]
    heights = np.sum((ends[close] - skin.centres[nearest[close]]) * normals, axis=1, keepdims=True)
    moves[close] = np.clip(RANGE * spacing - heights, 0, 0.45 * spacing) * normals
    return moves - np.outer(moves @ inward, inward)


def open_boundaries_of(
    settings: LiquidSettings, scene: Scene, shapes: dict[str, Region], density_ratio: Array, level: float
) -> list[OpenBoundary]:
    domain = scene.domain
    boundaries: list[OpenBoundary] = []
    for name, flow in settings.buffered.items():
        key = ["sph", "openings", name]
        face = open_face(name, settings, domain)
        if flow.fluid is not None and flow.fluid not in settings.fluid:
            raise domain.refuse([*key, "fluid"], f"there is no such liquid. {suggestion(flow.fluid, settings.fluid)}")
        keep = np.array([1, not domain.flat, 1])
        corner, sides = _rectangle_around(face)
        sides = sides * keep
        lengths = np.linalg.norm(sides, axis=1)
        inward = -face.normal
        counts = np.maximum(np.rint(lengths / domain.spacing), 1).astype(int)
        points = corner * keep + (np.argwhere(np.ones(counts)) + 0.5) / counts @ sides
        through = inward * (scene.cutoff + SPARE * domain.spacing)  # the buffer layer
        cells = np.flatnonzero(scene.is_open(points + inward * domain.spacing / 2) & scene.is_open(points + through))
        points = points[cells]
        if not len(points):
            raise domain.refuse([*key, "face"], "solids cover that face. Move them, or choose another.")
        area = np.prod((lengths / counts)[lengths > 0])
        half = np.abs(sides[:, 2] / counts).sum() / 2
        foot = points[:, 2].min() - half
        fluids, interfaces = _layers(flow, shapes, points + inward * domain.spacing / 2)
        own = max(level, points[:, 2].max() + domain.spacing / 2) if half == 0 else level  # a level face is all wet
        boundaries.append(
            OpenBoundary(
                name=name,
                settings=flow,
                centre=face.centre * keep,
                inward=inward,
                points=points + domain.once(partial(_clear_of_the_walls, points + through, inward, scene)),
                area=area,
                foot=foot,
                level=own,
                is_wet=any(x.contains(points + inward * domain.spacing / 2).any() for x in shapes.values()),
                corner=corner * keep,
                steps=sides / counts[:, None],
                counts=tuple(counts.tolist()),
                cells=cells,
                fluids=tuple(fluids),
                ratios=tuple(density_ratio[fluids].tolist()),
                interfaces=tuple(z - foot for z in interfaces),
            )
        )
    return boundaries
