"""What `muphys inspect` and `muphys new` find in a file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.case.units import factor
from muphys.console import warn
from muphys.errors import InputError
from muphys.geometry import kinds
from muphys.geometry.files import Label, geometry_in, read_surface, reshaped
from muphys.geometry.generate import heights, terrain
from muphys.geometry.images.reading import is_image
from muphys.geometry.mesh.surface import Surface
from muphys.geometry.refusals import BadSurfaceError, naming
from muphys.geometry.vessels.tips import proposed_ends

KINDS = "vessel", "solid", "terrain"
TERRAIN_NODES = 100  # along each side, which is enough to propose a case
Ends = list[tuple[Array, float]]


class Found(NamedTuple):
    kind: str
    file: Path  # of a project, its model
    bounds: Array
    surface: Surface
    ends: Ends  # the closed ones that it seems to have
    opened: Surface  # with those cut
    labels: Sequence[Label] = ()


def _terrain(file: Path, unit: str) -> Found:
    survey = terrain.survey_of(file)
    unit = survey.units[0] or unit
    scale = terrain.metres_in(survey, unit or "m", None) / factor(unit or "m", "m")
    window, counts = survey.bounds[:, :2], np.full(2, TERRAIN_NODES)
    if np.isnan(sampled := survey.sample(window, counts)).all():
        raise BadSurfaceError("its heights are too sparse to cover an area", "Export a part that has more data.")
    bounds = np.sort(scale * survey.bounds, axis=0)
    ground = scale * np.dstack([heights.nodes_of(window, counts), heights.completed(sampled)])
    surface = terrain.prism(ground, bounds[1, 2] + np.ptp(bounds, axis=0).max() / TERRAIN_NODES, ["+z"])
    surface = replace(surface, unit=survey.units[0], notes=tuple(f"{file.name}: {note}" for note in survey.notes))
    return Found("terrain", file, bounds, surface, [], surface)


def _with_ends(file: Path, surface: Surface) -> tuple[Ends, Surface]:
    ends = proposed_ends(surface)
    try:
        return ends, reshaped(surface, [point for point, _ in ends])
    except BadSurfaceError as error:
        warn(f"{file}: no closed ends are proposed, because {error}")
        return [], surface


def _body(file: Path, labels: Sequence[Label], level: float | None, kind: str | None) -> Found:
    surface = read_surface(file, labels=labels, level=level)
    kind = kind or ("vessel" if is_image(file) or kinds.is_vessel(surface) else "solid")
    # Whoever cut two ends of a surface has cut all that they wanted.
    is_uncut = kind == "vessel" and (len(surface.openings) < 2 or is_image(file))
    return Found(
        kind, file, surface.bounds, surface, *(_with_ends(file, surface) if is_uncut else ([], surface)), labels
    )


def surveyed(path: Path, labels: Sequence[str], level: float | None, kind: str | None = None, unit: str = "") -> Found:
    if labels and level is not None:
        raise InputError("--level: an image is cut by a label or at a level, not both. Remove one.")
    if kind not in (None, *KINDS):
        raise InputError(f"--kind {kind}: it must be {', '.join(KINDS[:-1])} or {KINDS[-1]}.")
    chosen = [int(label) if label.removeprefix("-").isdecimal() else label for label in labels]
    with naming(path):
        file = geometry_in(path)
        is_terrain = kind == "terrain" if kind or labels or level is not None else kinds.is_terrain(file)
        found = _terrain(file, unit) if is_terrain else _body(file, chosen, level, kind)
    for note in found.surface.notes:
        warn(note)
    return found
