"""The membranes of a case: their set, and their part of the cells' step."""

from collections.abc import Callable
from typing import Any

import numpy as np

from muphys.kit import (
    DISPLACEMENT,
    Array,
    Clock,
    Domain,
    Elements,
    ElementSum,
    Field,
    Footprint,
    Gather,
    Map,
    PairSum,
    Parameters,
    Particles,
    Spread,
    Stage,
    Stored,
    Turnover,
    Vector,
    dot,
    maximum,
    minimum,
    require,
    sorting,
)
from muphys_pd import fields
from muphys_pd.batch import Added, Batch
from muphys_pd.dynamics import growth
from muphys_pd.dynamics.forces import add_loads
from muphys_pd.ellipsoid import rotation
from muphys_pd.fluid import Fluid
from muphys_pd.membranes import centres, contacts
from muphys_pd.membranes.elasticity import elastic_force, rest_state
from muphys_pd.membranes.fields import (
    AREA,
    AREA_VECTOR,
    ARM,
    CARRYING,
    CELL,
    CORRECTION,
    GROWTH,
    MISSING,
    PULL,
    REST_ANGLES,
    REST_METRICS,
    SCALE,
    SLIP,
    TO_CENTROID,
    VERTICES,
)
from muphys_pd.membranes.mesh import edge_lengths
from muphys_pd.membranes.scales import mesh_for, rest_shapes
from muphys_pd.protocols import Membranes, NearbyNode, Vertex
from muphys_pd.settings import CellSettings
from muphys_pd.species import Mix, by_species
from muphys_pd.walls.depth import Depth

LONGEST = 3  # the most that a cell may reach from its centre, over its greatest semi-axis
STAR = 8  # and a star from its vertex, over the longest edge at rest
PULLED = 0.05  # the part of the vertices that the tweezers hold, at each end
HALF_WET = 0.3  # with less of its weights in the fluid, a vertex goes more and more with its cell


def trilinear(i: Vertex, p: Membranes) -> Callable[[Vector], float]:
    def weight(r: Vector) -> float:
        x, y, z = maximum(1 - abs(r), 0)
        return x * (y * z)

    return weight


def interpolate(i: Vertex, node: NearbyNode, p: Membranes) -> tuple[Vector, float]:
    return node.weight * node.velocity, node.weight


def carried(i: Vertex, velocity: Vector, weight: float, p: Membranes) -> tuple[Vector, float]:
    """Beyond an opening there is no fluid."""
    dry = 1 - minimum(weight * (1 / HALF_WET), 1)
    return velocity / maximum(weight, HALF_WET) + dry * i.carrying, weight


def spread(i: Vertex, node: NearbyNode, p: Membranes) -> Vector:
    return i.force * (node.weight * p.per_length**3)


def move(i: Vertex, p: Membranes) -> tuple[Vector, float]:
    displacement = (i.velocity + i.correction) * p.dt + i.slip
    require(dot(displacement, displacement) < p.spacing**2, p.when_unstable)
    return displacement, minimum(i.scale + i.growth * p.dt, 1)


class MembraneSet:
    """`p` is the cells' `Constants`."""

    def __init__(
        self,
        s: CellSettings,
        mix: Mix,
        cells: Particles,
        depth: Depth | None,
        fluid: Fluid,
        domain: Domain,
        p: Parameters,
    ) -> None:
        self._mix, self._cells, self._fluid, self._domain = mix, cells, fluid, domain
        dx = domain.spacing
        self._mesh = mesh_for(mix, dx)
        self._shapes = rest_shapes(mix, self._mesh)
        states = [rest_state(self._mesh, points / dx) for points in self._shapes[mix.is_deformable]]
        self._rest = [np.array(each)[np.cumsum(mix.is_deformable) - 1] for each in zip(*states, strict=True)]
        self._stretch = np.array([each.stretch for each in mix.membranes])
        self._arriving: Added = np.zeros((0, 3)), {}, (np.zeros(0, int), 0)
        self.vertices = Particles(VERTICES, cells.extent, np.zeros((0, 3)))
        self._sort = sorting(self.vertices, keeping=True)
        self.p = self._parameters(s, depth, p)
        for field in CELL, fields.SPECIES, fields.VELOCITY, AREA_VECTOR, SCALE, GROWTH, ARM, CORRECTION, SLIP, CARRYING:
            self.vertices.declare(field, 0)
        for field in fields.FORCE, fields.EXIT, AREA, REST_METRICS, REST_ANGLES, *([PULL] if self.p.is_pulled else []):
            self.vertices.declare(field, 0)
        self.vertices.declare(fields.FLUID_FRACTION, 1)
        for field in SCALE, GROWTH, TO_CENTROID, MISSING, AREA:
            cells.declare(field, 0)

    def _parameters(self, s: CellSettings, depth: Depth | None, p: Parameters) -> Parameters:
        """Return those of `protocols.Membranes`."""
        mix, fluid, dx = self._mix, self._fluid, self._domain.spacing
        count = len(self._mesh.points)
        interval = self._sort.every * p.dt
        forces = mix.forces + np.outer((mix.densities - fluid.density) * mix.volumes, s.gravity)
        stress = fluid.wall_stress or fluid.viscosity / (200 * fluid.time_step)
        bending = np.array([each.bending for each in mix.membranes])
        return Parameters(
            vertices=count,
            spacing=dx,
            per_length=1 / dx,
            length_scale=p.length_scale,
            dt=p.dt,
            interval=interval,
            periodic_axes=p.periodic_axes,
            periods=p.periods,
            depth=depth,
            is_open=bool(self._domain.openings),
            is_deformable=p.is_deformable,
            is_skalak=by_species(np.array([each.law == "skalak" for each in mix.membranes])),
            area_ratio=by_species(np.array([each.area for each in mix.membranes])),
            shear_force=by_species(dx * np.array([each.shear for each in mix.membranes])),
            bends=bool(bending.any()),
            bending_force=by_species(2 / 3**0.5 * bending / dx),
            contact_force=contacts.SPRING * fluid.density * dx**4 / p.dt**2,
            volume=by_species(mix.volumes / dx**3),
            by_time=interval * stress / (growth.GROWTH_TIME * fluid.viscosity),
            by_travel=interval / (growth.GROWTH_LENGTH * 2 * p.length_scale) if self._domain.openings else 0.0,
            is_pulled=bool(self._stretch.any()),
            is_forced=bool(forces.any()),
            external_force=by_species(forces / count),
            when_torn=(
                f"a deformable cell was stretched to over {LONGEST} times its length, or half a period of the domain. "
                "Lower the stress, or lengthen the period."
            ),
            when_through_wall="a membrane passed through the wall. Use a finer spacing, or fewer [pd] substeps.",
            when_unstable="a membrane went unstable. Set [pd] substeps = 1, or shorten the fluid's time step.",
        ).declare()

    def scales_clear_of_the_wall(self, batch: Batch) -> Array:
        """Return the size, over its full size, at which each placed cell can start."""
        scales = np.ones(len(batch.species))
        for n in np.flatnonzero(self._mix.is_deformable[batch.species]) if self.p.depth else ():
            arms = self._shapes[batch.species[n]] @ rotation(batch.orientations[n]).T
            clearance = contacts.WALL_THINNEST * self._domain.spacing
            while scales[n] > 0.2 and self.p.depth.at((batch.positions[n] + scales[n] * arms).T).min() < clearance:
                scales[n] *= 0.95
        return scales

    def of_new_cells(self, batch: Batch, numbers: Array, scales: Array) -> Added:
        """Return the vertices of this rank's cells that are about to be added. Those have `numbers` among the new."""
        new = np.flatnonzero(self._mix.is_deformable[batch.species])
        count = len(self._mesh.points)
        species = batch.species[new]
        axes = np.moveaxis(rotation(batch.orientations[new].T), -1, 0)[:, None]
        metrics, angles, areas = (each[species] for each in self._rest)
        sizes = scales[new, None, None]
        arms = sizes * np.sum(axes * self._shapes[species][:, :, None], axis=3)
        areas = (sizes * self._domain.spacing) ** 2 * np.sum(axes * areas[:, :, None], axis=3)
        ids = self._cells.next_id + numbers[new]
        of_cells = {CELL: ids, fields.SPECIES: species, SCALE: scales[new]}
        of_cells |= dict.fromkeys([fields.VELOCITY, CARRYING], batch.velocities[new])
        values = {field: np.repeat(column, count, axis=0) for field, column in of_cells.items()}
        each = {ARM: arms, AREA_VECTOR: areas, REST_METRICS: metrics, REST_ANGLES: angles}
        each[AREA] = np.linalg.norm(areas, axis=2)
        if self.p.is_pulled:
            held = max(round(PULLED * count), 1)
            order = np.argsort(np.argsort(arms[..., 0], kind="stable"))
            each[PULL] = self._stretch[species, None] / held * (1.0 * (order >= count - held) - (order < held))
        values |= {field: rows.reshape(-1, *field.shape) for field, rows in each.items()}
        return (batch.positions[new, None] + arms).reshape(-1, 3), values, self._domain.share(count * len(new))

    def expect(self, batch: Batch, numbers: Array, scales: Array) -> None:
        """Make the vertices of cells that an opening is letting in. Their own Turnover comes next, and adds them."""
        self._arriving = self.of_new_cells(batch, numbers, scales)

    def _arrive(self, clock: Clock, p: Membranes) -> Added:
        return self._arriving

    @property
    def frames(self) -> Stored:
        return Stored(self.vertices, [CELL, fields.VELOCITY, fields.FORCE, AREA_VECTOR])

    def _within(self, distance: float) -> float:
        return min(distance, self._cells.extent.longest_cutoff)

    def coupling(self) -> list[Stage]:
        fluid, vertices = self._fluid, self.vertices
        around = Footprint(self._domain, vertices, fluid.lattice, 1, trilinear)
        bound = {fluid.lattice.fields["force"]: fluid.density * self._domain.spacing / fluid.time_step**2}
        reads, writes = [fluid.lattice.fields["velocity"]], [fields.VELOCITY, fields.FLUID_FRACTION]
        common: dict[str, Any] = {"parameters": self.p, "phase": "prepare"}
        is_mixed = not self._mix.is_deformable.all()
        return [
            Gather("carry the membranes", interpolate, around, reads, writes, carried, **common),
            Spread("push the fluid by the membranes", spread, around, bound, adds=is_mixed, **common),
        ]

    def motion(self) -> list[Stage]:
        """Among rigid cells, the centres drift as those do."""
        stages: list[Stage] = [Map("move the membranes", move, self.vertices, [DISPLACEMENT, SCALE], parameters=self.p)]
        if self._mix.is_deformable.all():
            stages.append(Map("move the cells", centres.drift, self._cells, self._moved, parameters=self.p))
        return stages

    @property
    def _moved(self) -> list[Field]:
        return [DISPLACEMENT, fields.UNWRAPPED] if self.p.periodic_axes else [DISPLACEMENT]

    def bookkeeping(self, finding: list[Stage], turnover: Turnover | None) -> list[Stage]:
        """Return what goes before the sorts, with the cells' own stages for the openings in their places."""
        cells, vertices = self._cells, self.vertices
        reach = self._within(LONGEST * self._mix.semi_axes[self._mix.is_deformable].max())
        when: dict[str, Any] = {"parameters": self.p, "phase": "forces", "every": self._sort.every}
        of_centres = [fields.SEMI_AXES, fields.ORIENTATION, fields.AXIS, fields.SHAPE, fields.VELOCITY]
        of_centres += [fields.FLUID_FRACTION, TO_CENTROID, SCALE, GROWTH, MISSING, AREA]
        of_vertices = [ARM, SCALE, GROWTH, CORRECTION, CARRYING, fields.EXIT]
        stages: list[Stage] = [
            PairSum(
                "sum the membranes",
                centres.over_vertices,
                cells,
                {vertices: reach},
                of_centres,
                centres.update_centre,
                **when,
            ),
            Map("centre the cells", centres.move_to_centroid, cells, self._moved, **when),
            *finding,
            PairSum(
                "tell the membranes",
                centres.from_centre,
                vertices,
                {cells: reach},
                of_vertices,
                centres.follow_centre,
                **when,
            ),
        ]
        if turnover:
            stages += [turnover, Turnover("let membranes in and out", self._arrive, vertices, fields.EXIT, **when)]
        return [*stages, self._sort]

    def forces(self) -> list[Stage]:
        mix, cells, vertices, dx = self._mix, self._cells, self.vertices, self._domain.spacing
        longest = max(edge_lengths(self._mesh, points).max() for points in self._shapes[mix.is_deformable])
        stars = Elements(
            "membranes", vertices, self._mesh.stars, self._within(STAR * longest), repeats_every=self.p.vertices
        )
        common: dict[str, Any] = {"parameters": self.p, "phase": "forces"}
        over = {vertices: self._within(contacts.REACH * dx)}
        stages: list[Stage] = [
            ElementSum("stretch the membranes", elastic_force, stars, [fields.FORCE, AREA_VECTOR, AREA], **common)
        ]
        if not mix.is_deformable.all():
            over[cells] = reach = self._within(mix.semi_axes[~mix.is_deformable].max() + 3 * contacts.FILM * dx)
            loads = [fields.FORCE, fields.TORQUE]
            stages.append(
                PairSum(
                    "repel from the membranes",
                    contacts.on_ellipsoid,
                    cells,
                    {vertices: reach},
                    loads,
                    add_loads,
                    **common,
                )
            )
        writes = [fields.FORCE, SLIP]
        return [
            *stages,
            PairSum("repel the membranes", contacts.on_vertex, vertices, over, writes, contacts.add_contacts, **common),
        ]
