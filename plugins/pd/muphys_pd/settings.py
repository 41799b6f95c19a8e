"""The [pd] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from muphys.kit import (
    MEASURES,
    File,
    Formerly,
    KeyProblem,
    NamedFunction,
    Number,
    Physics,
    Point,
    Settings,
    or_function,
    quantity,
)

FULLEST = 0.5  # the greatest haematocrit
LONGEST = 10  # a cell's greatest semi-axis over its least
MAIN = "cells"  # the name of the species that the table itself describes

INTRINSIC_VISCOSITY, LIFT = 2.5, 0.8
BOLTZMANN = 1.380649e-23  # J/K

SemiAxis = Annotated[float, quantity("m", positive=True)]
Speed = Annotated[float, quantity("m/s")]
Energy = Annotated[float, quantity("J", positive=True)]
Density = Annotated[float, quantity("kg/m^3", positive=True)]
Acceleration = Annotated[float, quantity("m/s^2")]
Fraction = Annotated[float, Field(strict=True, ge=0, le=1)]
Haematocrit = Annotated[float, Field(strict=True, ge=0, le=FULLEST)]
Force = Annotated[float, quantity("N")]
AngularVelocity = Annotated[float, quantity("1/s", read_as="rad/s")]


class PlacedCell(Settings):
    at: Point
    """The cell's centre."""
    axis: tuple[Number, ...] = (0.0, 0.0, 1.0)
    """The direction of its axis of symmetry."""
    velocity: tuple[Speed, ...] = (0.0, 0.0, 0.0)
    """At the start."""
    angular_velocity: tuple[AngularVelocity, ...] = (0.0, 0.0, 0.0)
    """At the start."""

    @model_validator(mode="after")
    def _in_space(self) -> Self:
        for key, vector in self:
            if len(vector) != 3:
                raise KeyProblem(key, "it is a vector. Give three components")
        if not 1e-30 < max(map(abs, self.axis)) < 1e30:
            raise KeyProblem("axis", "it has no direction. Give one such as [0, 0, 1]")
        return self


class Membrane(Settings):
    shape: Literal["biconcave", "ellipsoid"] | None = None
    """That at rest, which has the volume of the semi-axes. The default is the first for a red cell."""
    law: Literal["skalak", "neo-hookean"] | None = None
    """The default is the first for a biconcave cell."""
    shear: Annotated[float, quantity("N/m", positive=True)] = 3.65e-6
    """The shear modulus. The default is a red cell's."""
    area: Annotated[float, Field(strict=True, ge=0, le=1e4)] = 20.0
    """Skalak's C. The modulus of area is 1 + 2 C times that of shear. A great one locks on a coarse lattice."""
    bending: Annotated[float, quantity("J")] = 2e-19
    """The bending modulus. The default is a red cell's."""
    stretch: Force = 0.0
    """The force with which optical tweezers pull each end of a cell, along x."""

    @model_validator(mode="after")
    def _is_stable(self) -> Self:
        if self.bending < 0:
            raise KeyProblem("bending", "it cannot be below zero")
        return self


class Species(Settings):
    semi_axes: tuple[SemiAxis, ...]
    """Three, in any order. The greatest is at most 10 times the least."""
    haematocrit: Number | None = None
    """This species' share of the domain's volume, and of what flows in. All species together may have 0.5."""
    cells: tuple[PlacedCell, ...] = ()
    """Cells placed one by one, in place of a haematocrit."""
    density: Density | None = None
    """The default is that of `[pd]`."""
    stiffness: Energy | None = None
    """That of its soft contacts. The default follows from that of `[pd]`, and in a fluid from its size."""
    contacts: Annotated[Literal["soft", "hard"] | None, Formerly("soft")] = None
    """In a fluid. Soft ones stand for deformation, and are the default for a red cell alone."""
    lift: Fraction | None = None
    """From 0 to 1: how fast shear lifts it off a wall. The default is 0.8 for a soft red cell, and else 0."""
    force: tuple[Force, Force, Force] | None = None
    """On each cell, in a fluid. The default is that of `[pd]`."""
    deformable: StrictBool | None = None
    """Whether it is a membrane with plasma inside. The default is that of `[pd]`."""
    membrane: Membrane | None = None
    """The elasticity of a deformable cell. The default is that of `[pd]`."""

    @model_validator(mode="after")
    def _is_an_amount_of_ellipsoids(self) -> Self:
        if len(self.semi_axes) != 3:
            raise KeyProblem("semi_axes", 'an ellipsoid has three. A red cell has ["4 um", "4 um", "1.25 um"]')
        if max(self.semi_axes) > LONGEST * min(self.semi_axes):
            raise KeyProblem("semi_axes", f"the cell is too thin. Keep the greatest within {LONGEST} times the least")
        if self.haematocrit is not None and self.cells:
            raise KeyProblem("cells", "`haematocrit` already fills the domain. Give only one of the two")
        if self.haematocrit is not None and not 0 <= self.haematocrit <= FULLEST:
            raise KeyProblem("haematocrit", f"it must be from 0 to {FULLEST}. Write 45 % as 0.45")
        return self


class Feed(Settings):
    haematocrit: Haematocrit | None = None
    """That of the first species, in what flows in here. The default is the species' own."""
    species: dict[str, Haematocrit] = Field(default_factory=dict)
    """The same for other species, by name."""


class CellSettings(Species, Physics):
    needs_whole_surface = False

    species: dict[str, Species] = Field(default_factory=dict)
    """Further kinds of cell, by name."""
    file: File | None = None
    """A CSV file or a LAMMPS data file of cells to start with."""
    file_unit: Annotated[SemiAxis, Field(validate_default=True)] = 1
    """The unit of its bare lengths."""
    density: Density = 1100.0
    """That of a cell."""
    initial_speed: Speed = 0.0
    """That of each cell of a filling, in a direction of its own."""
    arrangement: Literal["random", "aligned"] | None = None
    """How a filling turns its cells. The default is one in which they need not grow, if there is one."""
    strength: Literal["constant", "oriented"] | None = None
    """Whether the potential's strength depends on how two cells are turned. It does in the paper's model."""
    stiffness: Energy | None = None
    """The energy of two cells that just touch. The default stops them at the speeds or stresses expected."""
    attraction: Energy | None = None
    """The depth of the well between two cells. If it equals the stiffness, the potential is the whole Gay-Berne."""
    potential: Annotated[NamedFunction | None, or_function("pair potential")] = None
    """A plugin's function, in place of the potential between cells."""
    cutoff: SemiAxis | None = None
    """The distance between centres at which those two end. The default is the greatest length plus 1.5 thicknesses."""
    adhesion: Energy | None = None
    """The depth of the well between a cell and the wall."""
    gravity: tuple[Acceleration, Acceleration, Acceleration] = (0.0, 0.0, 0.0)
    """It acts on each cell's mass, less that of the fluid which the cell displaces."""
    temperature: Annotated[float, quantity("K", positive=True)] | None = None
    """That of a thermostat for cells alone, and of Brownian motion in a fluid. `[run] seed` is its seed."""
    damping_time: Annotated[float, quantity("s", positive=True)] | None = None
    """That in which the thermostat forgets a velocity. The default is 200 steps."""
    time_step: Annotated[float, quantity("s", positive=True)] | None = None
    """With no fluid. The default resolves the stiffest contact."""
    pressure: Annotated[StrictBool, MEASURES] = False
    """Whether the series has the pressure tensor of cells with no fluid. It always has with a thermostat."""
    profile: Annotated[StrictBool, MEASURES] = False
    """Whether the series has the haematocrit at each depth below the wall, and the cell-free layer."""

    model_: Literal["strain", "paper"] = Field("strain", alias="model")
    """How cells and a fluid act on each other. This key and those below need a fluid."""
    substeps: Annotated[int, Field(strict=True, ge=1, le=20)] | None = None
    """The fluid's steps in each step of the cells, from 1 to 20. The default is at most 5."""
    friction: Annotated[float, quantity("kg/s", positive=True)] | None = None
    """The drag on a cell for each speed past the fluid within it. The default gives Stokes's drag."""
    contact_friction: Annotated[float, Field(strict=True, ge=0, le=2)] = 0.0
    """Coulomb's coefficient between hard particles. The default is for smooth ones; rough beads have 0.2 to 0.5."""
    intrinsic_viscosity: Annotated[float, Field(strict=True, gt=0, le=10)] = INTRINSIC_VISCOSITY
    """What sparse cells add to the relative viscosity, over their haematocrit."""
    force: tuple[Force, Force, Force] = (0.0, 0.0, 0.0)
    """On each cell."""
    deformable: StrictBool = False
    """Whether the cells are membranes with plasma inside."""
    openings: dict[str, Feed] = Field(default_factory=dict)
    """What flows in at each opening, by its name or number in `[lbm]`."""

    @property
    def paper(self) -> bool:
        return self.model_ == "paper"

    @property
    def kinds(self) -> dict[str, Species]:
        """Every species, in the order of their numbers."""
        return {MAIN: self, **dict(sorted(self.species.items()))}

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if MAIN in self.species:
            raise KeyProblem("species", f'the series calls the first species "{MAIN}". Give this one another name')
        for name, kind in self.kinds.items():
            if kind.haematocrit is None and not (kind.cells or self.file):
                if name != MAIN:
                    raise KeyProblem("species", f'"{name}" has no cells. Give it a `haematocrit`, or `cells`')
                raise KeyProblem("haematocrit", "it is missing. Give the cells' share of the volume, such as 0.4")
        if (total := sum(kind.haematocrit or 0 for kind in self.kinds.values())) > FULLEST + 1e-12:
            raise KeyProblem("species", f"the haematocrits add up to {total:g}. Keep their sum within {FULLEST}")
        if self.initial_speed < 0:
            raise KeyProblem("initial_speed", "it cannot be below zero")
        for key in () if total else ("initial_speed", "arrangement"):
            if getattr(self, key):
                raise KeyProblem(key, "it is for a filling. Give each of `cells` its own `velocity` and `axis`")
        if self.potential and self.attraction:
            raise KeyProblem("attraction", "`potential` takes the place of the whole potential. Remove one of the two")
        if self.cutoff and not (self.potential or self.attraction):
            raise KeyProblem("cutoff", "the repulsion ends by itself. Remove this, or give an `attraction`")
        if self.damping_time and not self.temperature:
            raise KeyProblem("damping_time", "it is the thermostat's. Remove it, or give a `temperature`")
        return self
