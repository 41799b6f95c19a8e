"""The [pd] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from muphys.kit import KeyProblem, Number, Physics, Point, Settings, quantity

FULLEST = 0.5  # the greatest haematocrit
LONGEST = 10  # a cell's greatest semi-axis over its least
MAIN = "cells"  # the name of the species that the table itself describes

INTRINSIC_VISCOSITY, LIFT = 2.5, 0.8

SemiAxis = Annotated[float, quantity("m", positive=True)]
Speed = Annotated[float, quantity("m/s")]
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


class Species(Settings):
    semi_axes: tuple[SemiAxis, ...]
    """Three, in any order. The greatest is at most 10 times the least."""
    haematocrit: Number | None = None
    """This species' share of the domain's volume. All species together may have 0.5."""
    cells: tuple[PlacedCell, ...] = ()
    """Cells placed one by one, in place of a haematocrit."""

    @model_validator(mode="after")
    def _is_an_amount_of_ellipsoids(self) -> Self:
        if len(self.semi_axes) != 3:
            raise KeyProblem("semi_axes", 'an ellipsoid has three. A red cell has ["4 um", "4 um", "1.25 um"]')
        if max(self.semi_axes) > LONGEST * min(self.semi_axes):
            raise KeyProblem("semi_axes", f"the cell is too thin. Keep the greatest within {LONGEST} times the least")
        if self.haematocrit is None and not self.cells:
            raise KeyProblem("haematocrit", "it is missing. Give the cells' share of the volume, such as 0.4")
        if self.haematocrit is not None and self.cells:
            raise KeyProblem("cells", "`haematocrit` already fills the domain. Give only one of the two")
        if self.haematocrit is not None and not 0 < self.haematocrit <= FULLEST:
            raise KeyProblem("haematocrit", f"it must be above 0 and at most {FULLEST}. Write 45 % as 0.45")
        return self


class CellSettings(Species, Physics):
    species: dict[str, Species] = Field(default_factory=dict)
    """Further kinds of cell, each with its own `semi_axes`, and `haematocrit` or `cells`."""
    density: Annotated[float, quantity("kg/m^3", positive=True)] = 1100.0
    """That of a cell."""
    initial_speed: Speed = 0.0
    """That of each cell of a filling, in a direction of its own."""
    arrangement: Literal["random", "aligned"] | None = None
    """How a filling turns its cells. The default is one in which they need not grow, if there is one."""
    strength: Literal["constant", "oriented"] | None = None
    """Whether the repulsion's strength depends on how two cells are turned. It does in the paper's model."""
    stiffness: Annotated[float, quantity("J", positive=True)] | None = None
    """The energy of two cells that just touch. The default stops them at the speeds or stresses expected."""
    time_step: Annotated[float, quantity("s", positive=True)] | None = None
    """With no fluid. The default resolves the stiffest contact."""

    model_: Literal["strain", "paper"] = Field("strain", alias="model")
    """How cells and a fluid act on each other. This key and those below need a fluid."""
    substeps: Annotated[int, Field(strict=True, ge=1, le=20)] | None = None
    """The fluid's steps in each step of the cells, from 1 to 20. The default is at most 5."""
    friction: Annotated[float, quantity("kg/s", positive=True)] | None = None
    """The drag on a cell for each speed past the fluid within it. The default gives Stokes's drag."""
    intrinsic_viscosity: Annotated[float, Field(strict=True, gt=0, le=10)] = INTRINSIC_VISCOSITY
    """What sparse cells add to the relative viscosity, over their haematocrit."""
    lift: Annotated[float, Field(strict=True, ge=0, le=1)] = LIFT
    """From 0 to 1: how fast shear lifts cells of the first species off a wall, as it does those that can deform."""
    force: tuple[Force, Force, Force] = (0.0, 0.0, 0.0)
    """On each cell."""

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
        if len({bool(kind.cells) for kind in self.kinds.values()}) > 1:
            raise KeyProblem("species", "some have a `haematocrit` and some have `cells`. Give all the same key")
        if (total := sum(kind.haematocrit or 0 for kind in self.kinds.values())) > FULLEST + 1e-12:
            raise KeyProblem("species", f"the haematocrits add up to {total:g}. Keep their sum within {FULLEST}")
        if self.initial_speed < 0:
            raise KeyProblem("initial_speed", "it cannot be below zero")
        for key in ("initial_speed", "arrangement") if self.cells else ():
            if getattr(self, key):
                raise KeyProblem(key, "it is for a filling. Give each of `cells` its own `velocity` and `axis`")
        return self
