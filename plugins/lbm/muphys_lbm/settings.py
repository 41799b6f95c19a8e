"""The [lbm] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, StrictBool, model_validator

from muphys.kit import (
    MEASURES,
    File,
    Formerly,
    KeyProblem,
    NamedFunction,
    Number,
    OverTime,
    Physics,
    Point,
    Settings,
    Shape,
    Shaped,
    or_function,
    over_time,
    quantity,
    quantity_or_table,
)
from muphys_lbm.collision import OPERATORS, Operator
from muphys_lbm.provided_collision import provided_operator
from muphys_rheology import Rheology, rheology

MOST_LEVELS = 5  # of refinement
RESISTANCES, COMPLIANCES = {"proximal", "distal", "venous_resistance"}, {"compliance", "muscle_compliance"}
TYPICAL_SHEAR_RATE = 200.0  # 1/s, at which a network takes a viscosity that varies

Force = Annotated[float, quantity("N/m^3")]
Pressure = Annotated[float, quantity("Pa")]
Resistance = Annotated[float, quantity("Pa*s/m^3")]
Compliance = Annotated[float, quantity("m^3/Pa")]
Exponent = Annotated[float, Field(strict=True, gt=0, le=10)]
Speed = Annotated[float, quantity("m/s")]
AngularVelocity = Annotated[float, quantity("rad/s")]


class WindkesselTable(Settings):
    """The three elements, or the pressures to derive them from."""

    proximal: Resistance | None = None
    """The resistance before the compliance."""
    compliance: Compliance | None = None
    """The volume that it stores for each unit of pressure."""
    distal: Resistance | None = None
    """The resistance after the compliance."""
    systolic: Pressure | None = None
    """The greatest pressure to aim for."""
    diastolic: Pressure | None = None
    """The least pressure to aim for."""
    mean: Pressure | None = None
    """The mean pressure to aim for, in place of those two. It gives a resistance alone, which is tuned."""
    tuned: StrictBool = False
    """Whether the aims are for the inlet, and allow for the domain's own resistance and inertia."""
    venous: Pressure = 0.0
    """The pressure that it drains to."""

    @property
    def aims(self) -> dict[str, float]:
        given = {"systolic": self.systolic, "diastolic": self.diastolic, "mean": self.mean}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def is_tuned(self) -> bool:
        return self.tuned or self.mean is not None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        elements = {"proximal": self.proximal, "compliance": self.compliance, "distal": self.distal}
        aims = {"systolic": self.systolic, "diastolic": self.diastolic}
        if self.mean is not None:
            if others := [key for key, value in (elements | aims).items() if value is not None]:
                raise KeyProblem(others[0], "a mean pressure stands alone. Remove one of the two")
            if self.mean <= max(self.venous, 0):
                raise KeyProblem("mean", "it must be above zero, and above the venous pressure")
            return self
        wanted = aims if self.aims or self.tuned else elements
        if self.tuned and not self.aims:
            raise KeyProblem("tuned", "there is nothing to aim for. Give systolic and diastolic, or remove it")
        for key, value in (elements | aims).items():
            if (value is None) == (key in wanted):
                raise KeyProblem(key, "give proximal, compliance and distal, or else systolic and diastolic")
            if value is not None and value < 0:
                raise KeyProblem(key, "it cannot be below zero")
        if self.distal == 0:
            raise KeyProblem("distal", "it must be above zero. For one element, give the opening a resistance")
        if wanted is aims and not (self.systolic or 0) > (self.diastolic or 0) > self.venous:
            raise KeyProblem("diastolic", "it must lie between the venous pressure and the systolic one")
        return self


class CoronaryTable(Settings):
    """The small vessels of the heart, which its muscle squeezes."""

    proximal: Annotated[Resistance, Field(ge=0)]
    """Ra1, the resistance of the small arteries."""
    compliance: Annotated[Compliance, Field(ge=0)]
    """Ca, their compliance."""
    distal: Annotated[float, quantity("Pa*s/m^3", positive=True)]
    """Ra2, the resistance of the microcirculation."""
    muscle_compliance: Annotated[Compliance, Field(ge=0)]
    """Cc, the compliance of the vessels within the muscle."""
    venous_resistance: Annotated[float, quantity("Pa*s/m^3", positive=True)]
    """Rv1, the resistance of the veins."""
    muscle_pressure: Annotated[float | OverTime, over_time("Pa", cyclic=True)] = 0.0
    """Pim, the pressure in the muscle."""
    venous: Pressure = 0.0
    """P_v, the pressure that it drains to."""


class CircuitTable(Settings):
    file: File
    """An input file of svZeroDSolver, in JSON."""
    units: Literal["cgs", "si", "mmHg-mL"]
    """Those of the file, which does not state them. SimVascular writes "cgs"."""


def _share(value: object) -> float | str:
    if value == "murray":
        return "murray"
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 < value <= 1:
        return float(value)
    raise ValueError('it must be "murray", or a part of the inflow such as 0.65')


class Outlet(Settings):
    """What lies beyond an opening that has no flow of its own."""

    pressure: Annotated[float | OverTime, over_time("Pa", cyclic=True)] | None = None
    """The mean over the opening."""
    resistance: Annotated[float, quantity("Pa*s/m^3", positive=True)] | None = None
    """The pressure over the outflow."""
    windkessel: WindkesselTable | None = None
    """Two resistances, with a compliance between them."""
    coronary: CoronaryTable | None = None
    """A coronary bed, with the pressure of the heart muscle."""
    share: Annotated[Number | str, PlainValidator(_share)] | None = None
    """The part of the inflow that leaves here, such as 0.65, or "murray"."""
    law: Annotated[NamedFunction | None, or_function("outlet")] = None
    """A plugin's function, which gives the pressure at an outflow."""

    @property
    def has_elements(self) -> bool:
        return bool(self.resistance or self.coronary or (self.windkessel and not self.windkessel.aims))

    def part(self, share: float) -> "Outlet":
        """Return the outlet that takes this share of the flow, among several in parallel that together are this one."""

        def scaled(table: Settings | None) -> Settings | None:
            if table is None:
                return None
            values = {name: value for name, value in vars(table).items() if isinstance(value, float)}
            resistances = {name: values[name] / share for name in values.keys() & RESISTANCES}
            return table.model_copy(
                update=resistances | {name: values[name] * share for name in values.keys() & COMPLIANCES}
            )

        parts = {"windkessel": scaled(self.windkessel), "coronary": scaled(self.coronary), "share": None}
        return self.model_copy(update=parts | {"resistance": self.resistance and self.resistance / share})

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = ["flow", "pressure", "resistance", "windkessel", "coronary", "law", "circuit"]
        is_fitted = self.windkessel and self.windkessel.aims
        if not (is_fitted or (self.has_elements and not isinstance(self, Condition))):  # those are divided by shares
            kinds.append("share")
        given = [kind for kind in kinds if getattr(self, kind, None) is not None]
        if len(given) > 1:
            raise KeyProblem(given[1], f"an opening takes a {given[0]} or a {given[1]}, not both. Remove one")
        return self


class Condition(Outlet):
    """What happens at one opening."""

    near: Point | None = None
    """A point within two diameters of its centre, unless the table has its number, or its file's name for it."""
    flow: Annotated[float | OverTime, over_time("m^3/s", cyclic=True)] | None = None
    """Positive into the domain."""
    profile: Literal["womersley", "parabolic", "plug"] | None = None
    """That of the flow. The default is the first, which is fully developed."""
    circuit: str | None = None
    """The block of the case's circuit that it is joined to: at its inlet, or as "NAME:outlet"."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.profile and self.flow is None:
            raise KeyProblem("profile", "only an opening with a flow has one. Remove it, or give a flow")
        if self.near is not None and len(self.near) != 3:
            raise KeyProblem("near", "it needs three coordinates")
        return self


class Slide(Settings):
    """A wall that stays in its place, while its surface moves."""

    face: Literal["-x", "+x", "-y", "+y", "-z", "+z"] | None = None
    """A flat wall in that face of the domain's bounds, for a table that does not name a solid or "domain"."""
    velocity: tuple[Speed, Speed, Speed] = (0.0, 0.0, 0.0)
    """That of the wall."""
    angular_velocity: tuple[AngularVelocity, AngularVelocity, AngularVelocity] = (0.0, 0.0, 0.0)
    """That of the wall, about its centre."""
    centre: Point = (0.0, 0.0, 0.0)
    """A point on the axis of the turning."""

    @model_validator(mode="after")
    def _along_the_face(self) -> Self:
        if len(self.centre) != 3:
            raise KeyProblem("centre", "it needs three coordinates")
        if self.face:
            axis = "xyz".index(self.face[1])
            if self.velocity[axis]:
                raise KeyProblem("velocity", f"a face slides within its own plane. Make the {self.face[1]} part zero")
            if any(self.angular_velocity[:axis] + self.angular_velocity[axis + 1 :]):
                raise KeyProblem("angular_velocity", f"this face can turn about {self.face[1]} only. Zero the rest")
        return self


def _check_plane(at: tuple[float, ...], normal: tuple[float, ...] | None, or_else: str = "") -> None:
    if len(at) != 3:
        raise KeyProblem("at", "it needs three coordinates")
    if normal and not 1e-100 < max(map(abs, normal)) < 1e100:
        raise KeyProblem("normal", f"it has no direction. Give one such as [0, 0, 1]{or_else}")


class Section(Settings):
    at: Point
    """A point in the fluid."""
    normal: tuple[Number, Number, Number] | None = None
    """The direction of a positive flow. The default is along the vessel, away from opening 1."""
    upstream: str | None = None
    """Another section, by whose pressure this one's is divided."""

    @model_validator(mode="after")
    def _in_space(self) -> Self:
        _check_plane(self.at, self.normal, ", or leave it out")
        return self


class Zone(Shaped):
    levels: Annotated[int, Field(strict=True, ge=1, le=MOST_LEVELS)] = 1
    """How often the spacing is halved within the shape, from 1 to 5."""


class Porous(Shaped):
    permeability: Annotated[float, quantity("m^2", positive=True)]
    """K, in the gradient of pressure μ u / K + ρ β u²."""
    forchheimer: Annotated[float, quantity("1/m"), Field(ge=0)] = 0.0
    """β, the coefficient of inertia."""


class Screen(Shaped):
    viscous: Annotated[float, quantity("1/m"), Field(ge=0)] = 0.0
    """A, in the drop of pressure μ A u + ρ B u² / 2 across the shape's wall."""
    inertial: Annotated[Number, Field(ge=0)] = 0.0
    """B, the coefficient of loss."""

    @model_validator(mode="after")
    def _resists(self) -> Self:
        if not self.model_fields_set & {"viscous", "inertial"}:
            raise KeyProblem("viscous", "the screen has no resistance. Give `viscous`, `inertial` or both")
        return self


class Scalar(Settings):
    kind: Literal["age", "washout", "contrast", "haemolysis"]
    """The time in the domain; the part of the first fluid that remains; what the inlets bring; or damage to blood."""
    within: Shape | None = None
    """The shape in which it is made, or for wash-out starts, and over which its mean is taken."""
    inflow: Annotated[float | OverTime, over_time("")] = 1.0
    """The concentration of a contrast agent at the inlets."""
    diffusivity: Annotated[float, quantity("m^2/s"), Field(ge=0)] = 0.0
    """That of the scalar in the fluid."""
    constants: tuple[Exponent, Exponent, Exponent] = (3.62e-5, 2.416, 0.785)
    """A, α and β in the haemolysis A τ^α t^β, in per cent, with τ in Pa and t in s. The default is Giersiepen's."""

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        for key, kind in ("inflow", "contrast"), ("constants", "haemolysis"):
            if self.kind != kind and getattr(self, key) != Scalar.model_fields[key].default:
                raise KeyProblem(key, f'only kind = "{kind}" has this. Remove it')
        if self.constants[1] > 6 * self.constants[2]:
            raise KeyProblem("constants", "α is over six times β. Give them in the order A, α, β")
        return self


class Neck(Settings):
    at: Point
    """A point in the neck of the sac."""
    normal: tuple[Number, Number, Number]
    """That of the neck's plane, pointing into the sac."""

    @model_validator(mode="after")
    def _in_space(self) -> Self:
        _check_plane(self.at, self.normal)
        return self


class RegionTable(Settings):
    within: Shape | None = None
    """Its shape. With no shape and no neck, it is the whole domain."""
    neck: Neck | None = None
    """The plane beyond which lies an aneurysm's sac."""
    low_shear: Annotated[float, quantity("Pa", positive=True)] = 0.4
    """The TAWSS under which a wall counts as having a low shear."""


class FlowSettings(Physics):
    needs_whole_surface = False

    density: Annotated[float, quantity("kg/m^3", positive=True)]
    """That of the fluid."""
    viscosity: Annotated[float | Rheology, quantity_or_table("Pa*s", rheology, positive=True)]
    """Dynamic viscosity, or a model of how it depends on the shear rate."""
    openings: dict[str, Condition] = Field(default_factory=dict)
    """What happens at each opening, by its number or a name."""
    outlets: Outlet | None = None
    """For each opening that is left out. With a share, its elements are those of all together. The default is 0 Pa."""
    circuit: CircuitTable | None = None
    """A lumped circuit, to which openings may be joined."""
    solids: dict[str, Shape] = Field(default_factory=dict)
    """Bodies inside the flow, by name."""
    porous: dict[str, Porous] = Field(default_factory=dict)
    """Shapes that are filled with a porous medium, such as coils or a clot, by name."""
    screens: dict[str, Screen] = Field(default_factory=dict)
    """Shapes whose wall is a porous screen, such as a flow diverter, by name."""
    scalars: dict[str, Scalar] = Field(default_factory=dict)
    """What the flow carries, by the name of its field."""
    sliding: dict[str, Slide] = Field(default_factory=dict)
    """Walls that move along themselves, by name."""
    nodes_across: Annotated[float, Field(strict=True, ge=4, le=1000)] | None = None
    """Refine until every lumen has so many, and further where the flow is fast. `spacing` is then the coarsest."""
    refinement: dict[str, Zone] = Field(default_factory=dict)
    """Shapes within which the spacing is finer, by name."""
    force: tuple[Force, Force, Force] = (0.0, 0.0, 0.0)
    """A uniform force for each volume."""
    hydrostatic: Annotated[StrictBool, Formerly(False)] = True
    """Whether the force along axes that are not periodic is kept out of the lattice, as a hydrostatic pressure."""
    collision: Annotated[Literal["regularised", "cumulant", "trt", "bgk"] | NamedFunction, or_function("collision")] = (
        "regularised"
    )
    """The collision operator, or a plugin's function."""
    smagorinsky: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.0
    """The constant of the eddy viscosity, usually 0.1 to 0.2. Zero turns it off."""
    limiter: StrictBool = True
    """Whether the regularised and cumulant collisions raise the viscosity where the lattice is too coarse for them."""
    walls: Literal["quadratic", "interpolated", "bounce-back"] = "quadratic"
    """The boundary conditions: exact for a parabolic profile, by central linear interpolation, or a staircase."""
    wall_stress: Annotated[StrictBool, MEASURES] = True
    """Whether to write the set `wall`."""
    sections: Annotated[dict[str, Section], MEASURES] = Field(default_factory=dict)
    """Planes through which the series gives the flow and the mean pressure."""
    centrelines: Annotated[StrictBool, MEASURES] = False
    """Whether to write the set `centrelines`, with the pressure and the flow along them, and a table of stenoses."""
    regions: Annotated[dict[str, RegionTable], MEASURES] = Field(default_factory=dict)
    """Parts of the domain whose statistics go to a table, by name."""
    average_over: Annotated[Annotated[float, quantity("s", positive=True)] | None, MEASURES] = None
    """The time over which means and wall indices are taken. The default is the period."""
    mean_fields: Annotated[StrictBool, MEASURES] = False
    """Whether frames hold the mean velocity and pressure too."""
    vorticity: Annotated[StrictBool, MEASURES] = False
    """Whether frames hold the vorticity and the Q-criterion too."""
    max_speed: Annotated[float, quantity("m/s", positive=True)] | None = None
    """The greatest speed to expect, which sets the time step. The default is estimated."""
    time_step: Annotated[float, quantity("s", positive=True)] | None = None
    """That of the finest level. The default follows from the greatest speed."""
    relaxation_time: Number | None = None
    """In steps, and above 0.5. It is another way to give the time step."""

    @property
    def operator(self) -> Operator:
        if isinstance(self.collision, NamedFunction):
            return provided_operator(self.collision)
        is_partial = self.collision == "regularised" and self.walls != "quadratic"
        return OPERATORS["partly regularised" if is_partial else self.collision]

    @property
    def typical_viscosity(self) -> float:
        law = self.viscosity
        return law if isinstance(law, float) else float(law.at(TYPICAL_SHEAR_RATE))

    @property
    def is_refined(self) -> bool:
        return bool(self.nodes_across or self.refinement)

    @property
    def measures_forces(self) -> bool:
        return bool(self.solids or self.sliding)

    @property
    def limited(self) -> bool:
        return self.limiter and self.collision in ("regularised", "cumulant")

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        if "domain" in self.solids:
            raise KeyProblem("solids", 'the series calls the outer wall "domain". Give the solid another name')
        return self

    @model_validator(mode="after")
    def _one_time_step(self) -> Self:
        if self.time_step is not None and self.relaxation_time is not None:
            raise KeyProblem("relaxation_time", "it and time_step fix each other. Remove one")
        if self.relaxation_time is not None and self.relaxation_time <= 0.5:
            raise KeyProblem("relaxation_time", "it must be above 0.5. Remove it to have one derived")
        return self
