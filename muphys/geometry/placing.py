"""From a shape in a case to its surface, in metres."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from muphys.arrays import Array, product
from muphys.case.shapes import Box, Cylinder, Level, Placed, Revolved, Sphere, SurfaceFile, Terrain, Tubes
from muphys.case.units import factor
from muphys.errors import InputError
from muphys.geometry.files import read_sheet, read_surface
from muphys.geometry.generate import shapes
from muphys.geometry.generate.tubes import tubes
from muphys.geometry.mesh.surface import WALL, Surface


def in_space(point: tuple[float, ...], y: float = 0.0) -> Array:
    """Return a point with three coordinates. A point with two is in x and z."""
    return np.array(point if len(point) == 3 else (point[0], y, point[1]))


def rotation(angles: Iterable[float]) -> Array:
    """Return the matrix that turns about x, then y, then z."""
    matrix = np.eye(3)
    for axis, angle in enumerate(angles):
        cosine, sine = np.cos(angle), np.sin(angle)
        about_x = np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]])  # the angles may be a kernel's values
        matrix = np.roll(about_x, axis, (0, 1)) @ matrix
    return matrix


def _bounds_for(shape: Placed, surface: Surface) -> Array:
    """Return the bounds of a surface in the coordinates that a shape is drawn in."""
    points = product(surface.vertices - in_space(shape.move), axes_of(shape)) / shape.scale
    return np.array([points.min(axis=0), points.max(axis=0)])


def _unplaced(shape: Placed, find_openings: bool, spacing: float, domain: Surface | None) -> Surface:
    match shape:
        case Terrain():
            from muphys.geometry.generate.terrain import terrain

            return terrain(shape, spacing / shape.scale, _bounds_for(shape, domain) if domain else None)
        case Level():
            if domain is None:
                raise InputError("a level is a part of a domain, and cannot be one. Use a box, a terrain or a file.")
            low, high = _bounds_for(shape, domain)
            return shapes.box(low, [*high[:2], min(shape.level, high[2])])
        case Box():
            depth = abs(shape.end[0] - shape.start[0])
            return shapes.box(in_space(shape.start, -depth), in_space(shape.end, depth), shape.open)
        case Cylinder():
            return shapes.cylinder(shape.start, shape.end, shape.radius)
        case Sphere():
            return shapes.sphere(in_space(shape.centre), shape.radius, shape.segments or shapes.SEGMENTS)
        case Revolved():
            return shapes.revolved(shape.profile)
        case Tubes():
            return tubes([(s.start, s.end) for s in shape.segments], [s.radius for s in shape.segments])
        case SurfaceFile():
            metres = factor(shape.unit, "m")
            return read_surface(
                shape.file,
                find_openings=find_openings,
                labels=shape.label or (),
                level=shape.level,
                smoothing=shape.smoothing,
                ends=[np.array(end) / metres for end in shape.ends or ()],
                extension=shape.extension or 0.0,
            ).placed(metres)
    raise TypeError(shape)


def surface_of(shape: Placed, *, solid: bool = False, spacing: float = 0.0, domain: Surface | None = None) -> Surface:
    """A solid is closed all over, so it has no openings. Terrain and levels fit the spacing, and any domain."""
    surface = _unplaced(shape, not solid, spacing, domain)
    surface = surface.placed(shape.scale, rotation(shape.rotate), in_space(shape.move))
    return replace(surface, patches=np.full_like(surface.patches, WALL), openings=()) if solid else surface


def sheet_of(shape: Placed) -> Surface | None:
    """Return the triangles of a file with no repair, or None for an image or any other shape."""
    if not isinstance(shape, SurfaceFile) or (surface := read_sheet(shape.file)) is None:
        return None
    return surface.placed(factor(shape.unit, "m") * shape.scale, rotation(shape.rotate), in_space(shape.move))


def axes_of(shape: Placed) -> Array:
    """Return the shape's own axes, as columns."""
    return rotation(shape.rotate)
