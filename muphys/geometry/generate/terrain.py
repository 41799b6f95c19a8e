"""Terrain as a closed surface: the space above the ground, or the ground itself."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.case.shapes import Terrain
from muphys.case.units import factor, show
from muphys.errors import InputError
from muphys.geometry.formats.reading import is_mesh, read_triangles
from muphys.geometry.generate import heights
from muphys.geometry.generate.shapes import FACES
from muphys.geometry.mesh.edges import area_vectors
from muphys.geometry.mesh.surface import WALL, Opening, Surface
from muphys.geometry.refusals import MAX_TRIANGLES, BadSurfaceError, naming
from muphys.geometry.surveys.grids import PROJECT
from muphys.geometry.surveys.points import Points
from muphys.geometry.surveys.reading import read_survey

MARGIN = 8  # spacings by which the ground as a solid reaches beyond the domain
FREEBOARD = 4  # spacings from the highest ground to the default top
NOTED_FRACTION = 0.05  # of the nodes: if more have no data, the user is told
STEEPEST = 10  # a relief of this many times the map's width means that x and y are degrees


class Survey(NamedTuple):
    """A file's heights, as it gives them."""

    bounds: Array  # (2, 3)
    sample: Callable[[Array, Array], Array]  # from a window and its counts of nodes, to the heights there
    units: tuple[str, ...] = ("", "", "")  # of x, y and z, where the file states them
    downward: str = ""  # the heading that says that z is measured downward
    notes: tuple[str, ...] = ()


def _bounds(marks: Array) -> Array:
    if len(marks) == 0:
        raise BadSurfaceError("it holds no heights", "Export an area that has data.")
    bounds = np.array([marks.min(axis=0), marks.max(axis=0)])
    size = bounds[1] - bounds[0]
    if size[:2].min() == 0:
        raise BadSurfaceError("it covers no area in x and y", "Export the terrain with z upward.")
    if np.all(np.abs(bounds[:, :2]) <= [360, 90]) and size[2] > STEEPEST * size[:2].max():
        raise BadSurfaceError("its x and y seem to be degrees", PROJECT)
    return bounds


def survey_of(path: Path) -> Survey:
    if is_mesh(path):
        points, triangles = read_triangles(path)
        return Survey(_bounds(points[triangles.ravel()]), partial(heights.on_triangles, points, triangles))
    found = read_survey(path)
    if isinstance(found, Points):
        return Survey(_bounds(found.places), partial(heights.on_points, found.places), *found[1:])
    known = found.heights[~np.isnan(found.heights)]
    low = found.first - found.margin * found.step
    high = found.first + found.step * (np.array(found.heights.shape) - 1 + found.margin)
    marks = np.array([[*low, known.min()], [*high, known.max()]]) if len(known) else known
    return Survey(_bounds(marks), partial(heights.on_raster, found), found.units)


def metres_in(survey: Survey, unit: str, depths: bool | None) -> Array:
    """Return the factors that take the file's x, y and z to metres, with z upward."""
    if depths is None and survey.downward and survey.bounds[:, 2].sum() < 0:
        raise BadSurfaceError(
            f'its heading is "{survey.downward}", but its values are mostly negative, as heights would be',
            "Head them z; or set depths = false if they are heights, and depths = true if they are measured downward.",
        )
    is_downward = bool(survey.downward) if depths is None else depths
    return np.array([factor(own or unit, "m") for own in survey.units]) * [1, 1, -1 if is_downward else 1]


def _span(window: Array) -> str:
    return "x = {:.10g} to {:.10g} m and y = {:.10g} to {:.10g} m".format(*window.T.ravel())


def _ground(shape: Terrain, spacing: float, box: Array | None) -> tuple[Array, list[str]]:
    """Return the (nx, ny, 3) nodes of the ground in metres, and what the user should know of them."""
    survey = survey_of(shape.file)
    metres = metres_in(survey, shape.unit, shape.depths)
    covered = (metres * survey.bounds)[:, :2]
    notes = list(survey.notes)
    if survey.units[0] and metres[0] != factor(shape.unit, "m"):
        notes.append(f'it states its unit, {survey.units[0]}, which is used in place of unit = "{shape.unit}".')
    window = np.sort([shape.start, shape.end], axis=0) if shape.start and shape.end else covered
    if box is not None:
        window = np.clip(window, *box[:, :2])
    size = window[1] - window[0]
    step = shape.resolution or spacing
    away = BadSurfaceError(
        f"it has no data in the {'window' if box is None else 'domain'}",
        f'With unit = "{shape.unit}" it spans {_span(covered)}: correct the unit, `from` and `to`, or `move`.',
    )
    if size.min() <= 0:
        raise away
    counts = np.maximum(np.round(size / step), 1) + 1
    if 2 * counts.prod() > MAX_TRIANGLES:
        cause = (
            f"{show(size[0], 'm')} by {show(size[1], 'm')} of it, at {show(step, 'm')}, is {counts.prod():.2g} nodes"
        )
        raise BadSurfaceError(cause, "Check its unit, take a part with `from` and `to`, or set a coarser `resolution`.")
    counts = counts.astype(np.int64)
    found = survey.sample(window / metres[:2], counts) * metres[2]
    if np.isnan(found).all():
        raise away
    if (guessed := np.isnan(found).mean()) > NOTED_FRACTION:
        notes.append(
            f"{guessed:.0%} of the terrain has no data, and continues the nearest ground. "
            "To leave that out, take a part with `from` and `to`."
        )
    return np.dstack([heights.nodes_of(window, counts), heights.completed(found)]), notes


def _quads(numbers: Array) -> Array:
    """Cut a table of vertex numbers into triangles, which turn from its first axis to its second."""
    a, b, c, d = numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]
    return np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)


def prism(ground: Array, height: float, open: Sequence[str] = ()) -> Surface:
    """What lies between the (nx, ny, 3) nodes of the ground and a height above or below them all."""
    numbers, nodes = np.arange(ground[..., 0].size).reshape(ground.shape[:2]), ground.reshape(-1, 3)
    sides = {"-y": numbers[:, 0], "+x": numbers[-1], "+y": numbers[::-1, -1], "-x": numbers[0, ::-1]}
    ring = np.concatenate([side[:-1] for side in sides.values()])  # anticlockwise from above
    lid = np.vstack([nodes[ring], (nodes[0] + nodes[-1]) / 2])
    lid[:, 2] = height
    over = np.zeros(len(nodes), np.int64)
    over[ring] = len(nodes) + np.arange(len(ring))
    vertices = np.vstack([nodes, lid])
    faces = {"-z": _quads(numbers)[:, ::-1]} | {n: _quads(np.column_stack([s, over[s]])) for n, s in sides.items()}
    faces["+z"] = np.column_stack([over[ring], np.roll(over[ring], -1), np.full(len(ring), len(vertices) - 1)])
    rims = {name: [*side, *over[side[[-1, 0]]]] for name, side in sides.items()}
    rims["+z"] = [over[side[0]] for side in sides.values()]

    areas = {name: np.linalg.norm(area_vectors(vertices, faces[name]), axis=1) for name in open}
    patches = dict.fromkeys(FACES, WALL)
    openings = []
    for number, name in enumerate(sorted(open, key=lambda name: -float(f"{areas[name].sum():.9g}")), start=1):
        centre = np.average(vertices[faces[name]].mean(axis=1), axis=0, weights=areas[name])
        normal = np.eye(3)["xyz".index(name[1])] * (1 if name[0] == "+" else -1)
        patches[name] = number
        openings.append(Opening(number, centre, normal, float(areas[name].sum()), vertices[rims[name]]))
    triangles = np.concatenate(list(faces.values()))[:, :: 1 if height > nodes[0, 2] else -1]
    patch = np.repeat([patches[name] for name in faces], [len(face) for face in faces.values()])
    return Surface(vertices, np.ascontiguousarray(triangles), patch, tuple(openings))


def terrain(shape: Terrain, spacing: float, within: Array | None) -> Surface:
    """The space above the ground; or, `within` the (2, 3) bounds of a domain, the ground down to beneath them."""
    box = None if within is None else within + MARGIN * spacing * np.array([[-1], [1]])
    with naming(shape.file):
        ground, notes = _ground(shape, spacing, box)
    lowest, highest = ground[..., 2].min(), ground[..., 2].max()
    if box is not None:
        surface = prism(ground, min(box[0, 2], lowest - MARGIN * spacing))
    elif shape.top is not None and shape.top <= highest:
        raise InputError(f"the ground rises to z = {highest:.6g} m, and `top` is {shape.top:.6g} m. Raise `top`.")
    else:
        surface = prism(ground, highest + FREEBOARD * spacing if shape.top is None else shape.top, shape.open)
    return replace(surface, notes=tuple(f"{shape.file.name}: {note}" for note in notes))
