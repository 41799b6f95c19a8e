"""3D Slicer's segments: which of them are the vessel, and where those that name an opening lie."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.case.settings import suggestion
from muphys.geometry.images.image import Image
from muphys.geometry.mesh.parts import role_of
from muphys.geometry.refusals import BadSurfaceError

LUMEN = re.compile(r"lumen|blood", re.IGNORECASE)
CHOOSE = "Name the vessel's with `label`, or with --label."


class Chosen(NamedTuple):
    inside: Array
    marks: dict[str, Array]  # the centre of each segment that names an opening
    notes: tuple[str, ...]


def _name_for(label: int | str, image: Image) -> str:
    matches = [
        name
        for name, segment in image.segments.items()
        if (segment.label == label if isinstance(label, int) else name.casefold() == label.casefold())
    ]
    if len(matches) > 1:
        raise BadSurfaceError(f"{' and '.join(matches)} have the label {label}, in different layers", "Give a name.")
    if not matches:
        raise BadSurfaceError(f'it has no segment "{label}"', suggestion(str(label), image.segments))
    return matches[0]


def chosen_segments(image: Image, labels: Sequence[int | str]) -> Chosen:
    """A segment that names an opening is a part of the vessel too."""
    ends = [name for name in image.segments if role_of(name) == "opening"]
    others = [name for name in image.segments if name not in ends] or [*ends]
    lumens = [name for name in others if LUMEN.search(name) and role_of(name) != "wall"]
    names = [_name_for(label, image) for label in labels] or (others if len(others) == 1 else lumens)
    listed = ", ".join(image.segments)
    if not labels and len(names) != 1:
        raise BadSurfaceError(f"it has the segments {listed}", CHOOSE)
    notes = () if labels or len(others) == 1 else (f'of its segments {listed}, "{names[0]}" is taken. {CHOOSE}',)

    def voxels(name: str) -> Array:
        return image.segments[name].layer == image.segments[name].label

    inside = np.zeros(image.values.shape, bool)
    marks = {}
    for name in dict.fromkeys([*names, *ends]):
        inside |= (own := voxels(name))
        if name not in names and own.any():
            marks[name] = image.origin + np.argwhere(own).mean(axis=0) @ image.steps
    if not inside.any():
        raise BadSurfaceError(f"its segment {names[0]} is empty", f"Choose among {listed}.")
    return Chosen(inside, marks, notes)
