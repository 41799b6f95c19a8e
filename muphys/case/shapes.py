"""The shapes that a case can name."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    InstanceOf,
    PlainValidator,
    SerializeAsAny,
    StrictBool,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from muphys.case.settings import (
    Angle,
    Distance,
    File,
    FileOrFolder,
    Formerly,
    KeyProblem,
    Length,
    Number,
    Point,
    Positive,
    Settings,
    suggestion,
)
from muphys.case.units import NUMBER_AND_UNIT, LengthUnit

IMAGES = (".nii", ".nrrd", ".nhdr", ".mha", ".mhd", ".vti", ".tif", ".tiff", ".dcm")


class Placed(Settings):
    scale: Positive = 1.0
    """A factor, about the origin."""
    rotate: tuple[Angle, Angle, Angle] = (0.0, 0.0, 0.0)
    """Angles about x, y and z through the origin, applied in that order, after `scale`."""
    move: Point = (0.0, 0.0, 0.0)
    """A displacement, which comes last."""

    @property
    def flat(self) -> bool:
        """Whether the shape is drawn in x and z alone."""
        return False


class Spanned(Placed):
    start: Point = Field(alias="from")
    """A corner of a box, or an end of a cylinder's axis."""
    end: Point = Field(alias="to")
    """The opposite one."""

    @property
    def flat(self) -> bool:
        return len(self.start) == 2

    @model_validator(mode="after")
    def _distinct_ends(self) -> Self:
        if len(self.start) != len(self.end):
            raise KeyProblem("to", "it must have as many coordinates as `from`")
        if self.start == self.end:
            raise KeyProblem("to", "it must differ from `from`")
        return self


def _check_faces(faces: tuple[str, ...]) -> None:
    if len(set(faces)) < len(faces):
        raise KeyProblem("open", "a face is named twice. Name each once")


class Box(Spanned):
    shape: Literal["box"]
    """Its sides follow the axes."""
    open: tuple[Literal["-x", "+x", "-y", "+y", "-z", "+z"], ...] = ()
    """The faces that are openings."""

    @model_validator(mode="after")
    def _has_volume(self) -> Self:
        if any(a == b for a, b in zip(self.start, self.end, strict=True)):
            raise KeyProblem("to", "the box is flat. Every coordinate must differ from that of `from`")
        _check_faces(self.open)
        return self


class Cylinder(Spanned):
    shape: Literal["cylinder"]
    """Its ends are openings."""
    radius: Distance
    """That of its wall."""

    @model_validator(mode="after")
    def _in_space(self) -> Self:
        if self.flat:
            raise KeyProblem("from", "a cylinder needs three coordinates. In 2-D, a sphere is a disc")
        return self


class Sphere(Placed):
    shape: Literal["sphere"]
    """In 2-D it is a disc."""
    centre: Point
    """Its middle."""
    radius: Distance
    """That of its wall."""
    segments: Annotated[Annotated[int, Field(strict=True, ge=8, le=1024, multiple_of=4)] | None, Formerly(256)] = None
    """The facets round its equator. The default is 256, or fewer in a case of more than four spheres."""

    @property
    def flat(self) -> bool:
        return len(self.centre) == 2


class Revolved(Placed):
    shape: Literal["revolved"]
    """A wall that is turned about z."""
    profile: tuple[tuple[Length, Length], ...]
    """Points [z, r] of the wall, from one end to the other."""

    @model_validator(mode="after")
    def _one_wall(self) -> Self:
        z, r = zip(*self.profile, strict=True) if self.profile else ((), ())
        if len(set(z)) < 2 or list(z) not in (sorted(z), sorted(z, reverse=True)):
            raise KeyProblem("profile", "give two or more points [z, r], with z running one way")
        if min(r) < 0 or max(r) == 0 or 0 in r[1:-1]:
            raise KeyProblem("profile", "each radius must be above zero, though an end's may be zero")
        return self


def _at_both_ends(radius: Any) -> Any:
    if not isinstance(radius, list | tuple):
        return radius, radius
    if len(radius) != 2:
        raise ValueError("give one radius, or two for a taper: [at `from`, at `to`]")
    return radius


class Segment(Settings):
    start: Point = Field(alias="from")
    """One end of its axis."""
    end: Point = Field(alias="to")
    """The other."""
    radius: Annotated[tuple[Distance, Distance], BeforeValidator(_at_both_ends)]
    """One radius, or those at `from` and at `to`."""


class Tubes(Placed):
    shape: Literal["tubes"]
    """A branching vessel."""
    segments: tuple[Segment, ...]
    """Round tubes, joined where their ends meet. Each free end is an opening."""

    @model_validator(mode="after")
    def _distinct_segments(self) -> Self:
        if not self.segments:
            raise KeyProblem("segments", "give one or more, such as { from = [0, 0, 0], to = [9, 0, 0], radius = 1 }")
        seen: dict[frozenset[tuple[float, ...]], int] = {}
        for number, segment in enumerate(self.segments, start=1):
            if len(segment.start) != 3 or len(segment.end) != 3:
                raise KeyProblem("segments", f"segment {number} needs three coordinates at each end")
            if segment.start == segment.end:
                raise KeyProblem("segments", f"in segment {number}, `to` must differ from `from`")
            first = seen.setdefault(frozenset([segment.start, segment.end]), number)
            if first != number:
                raise KeyProblem("segments", f"segments {first} and {number} have the same ends. Remove one")
        return self


def _listed(label: Any) -> Any:
    return label if isinstance(label, list | tuple) else [label]


class SurfaceFile(Placed):
    file: FileOrFolder
    """A surface, a volume mesh or an image; or a folder of slices, or of a SimVascular project."""
    unit: LengthUnit
    """That of the file. It may be left out if `domain.unit` is given."""
    label: Annotated[tuple[StrictInt | str, ...], BeforeValidator(_listed)] | None = None
    """The value, or values, of the vessel's voxels in an image that has several; or the names of its segments."""
    level: Number | None = None
    """The value at the wall, in an image of shades."""
    smoothing: Annotated[float, Field(strict=True, ge=0, le=10)] | None = None
    """The width, in voxels, over which an image's wall is smoothed."""
    ends: tuple[Point, ...] | None = None
    """Points by closed ends, which are cut open there. They are in the file's coordinates and unit."""
    extension: Annotated[float, Field(strict=True, ge=0, le=100)] | None = None
    """The length, in its own diameters, of a straight tube that is added to each opening."""

    @field_validator("ends", mode="before")
    @classmethod
    def _in_the_files_unit(cls, ends: Any, info: ValidationInfo) -> Any:
        if isinstance(ends, list | tuple):
            return [cls._in_the_files_unit(each, info) for each in ends]
        is_bare = (found := NUMBER_AND_UNIT.fullmatch(str(ends).strip())) and not found[2]
        return f"{ends} {info.data.get('unit', 'm')}" if is_bare else ends

    @model_validator(mode="after")
    def _one_reading(self) -> Self:
        if self.label and self.level is not None:
            raise KeyProblem("level", "an image is cut by a label or at a level, not both. Remove one")
        if any(len(end) != 3 for end in self.ends or ()):
            raise KeyProblem("ends", "each end needs three coordinates")
        return self


class Terrain(Placed):
    shape: Literal["terrain"]
    """As the domain, the space above the ground. As a solid, the ground."""
    file: File
    """Points with x, y and z, a GeoTIFF, an Esri or GRASS ASCII grid, or a surface."""
    unit: LengthUnit = "m"
    """That of the file, where the file states none. The default is the domain's."""
    start: tuple[Length, Length] | None = Field(None, alias="from")
    """A corner [x, y] of the part to take. The default is all that the data spans."""
    end: tuple[Length, Length] | None = Field(None, alias="to")
    """The opposite corner."""
    depths: StrictBool | None = None
    """Whether the file's z is measured downward, as soundings are. The default is what its heading says, or false."""
    resolution: Distance | None = None
    """The distance between the points at which the ground is sampled. The default is the spacing."""
    top: Length | None = None
    """The z at which the domain ends. The default is a few spacings above the highest ground."""
    open: tuple[Literal["-x", "+x", "-y", "+y", "+z"], ...] = ("+z",)
    """The faces that are openings."""

    @model_validator(mode="after")
    def _has_area(self) -> Self:
        if (self.start is None) != (self.end is None):
            raise KeyProblem("to" if self.start else "from", "it is missing. Give both `from` and `to`, or neither")
        if any(a == b for a, b in zip(self.start or (), self.end or (), strict=True)):
            raise KeyProblem("to", "the part has no area. Both coordinates must differ from those of `from`")
        _check_faces(self.open)
        return self


class Level(Placed):
    shape: Literal["level"] = "level"
    """All of the domain that lies below a height. It cannot be placed."""
    level: Length
    """The z of that height."""

    @model_validator(mode="after")
    def _stays(self) -> Self:
        for key, field in Placed.model_fields.items():
            if getattr(self, key) != field.default:
                raise KeyProblem(key, "a level is the z that it says, and cannot be placed. Remove this, or use a box")
        return self


SHAPES: dict[str, type[Placed]] = {
    "box": Box,
    "cylinder": Cylinder,
    "sphere": Sphere,
    "revolved": Revolved,
    "tubes": Tubes,
    "terrain": Terrain,
    "level": Level,
}


def _shape(table: Any, info: ValidationInfo) -> Placed:
    if not isinstance(table, dict):
        raise ValueError('give a table such as { shape = "box", from = [0, 0, 0], to = [1, 1, 1] }')
    name = str(table.get("shape", "level" if "level" in table else ""))
    if "file" in table:
        unit = (info.context or {}).get("unit")
        kind = Terrain if name == "terrain" else SurfaceFile
        return kind.model_validate(({"unit": unit} if unit else {}) | table, context=info.context)
    if name not in SHAPES:
        raise KeyProblem("shape", f"give a `file`, or name a shape. {suggestion(name, SHAPES)}")
    return SHAPES[name].model_validate(table, context=info.context)


Shape = SerializeAsAny[Annotated[Placed, PlainValidator(_shape)]]


class Shaped(Settings):
    """A table that is a shape, with more keys beside the shape's own."""

    form: Annotated[InstanceOf[Placed], Field(exclude=True)]

    @model_validator(mode="wrap")
    @classmethod
    def _known_keys(cls, table: Any, handler: Any, info: ValidationInfo) -> Any:
        own = cls.model_fields.keys() - {"form"}
        if not isinstance(table, dict):
            return table if isinstance(table, cls) else _shape(table, info)
        kinds: list[type[Placed]] = (
            [SHAPES[table["shape"]]] if str(table.get("shape")) in SHAPES else [SurfaceFile, *SHAPES.values()]
        )
        known = own | {field.alias or name for kind in kinds for name, field in kind.model_fields.items()}
        for key in table:
            if key not in known:
                raise KeyProblem(str(key), f"there is no such key. {suggestion(str(key), known)}")
        form = _shape({key: value for key, value in table.items() if key not in own}, info)
        return handler({key: value for key, value in table.items() if key in own} | {"form": form})

    @model_serializer(mode="wrap")
    def _in_one_table(self, handler: Any) -> Any:
        return self.form.model_dump(mode="json", by_alias=True, exclude_none=True) | handler(self)
