"""Which voxels of an image are the vessel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from muphys.arrays import Array
from muphys.geometry.refusals import BadSurfaceError

MOST_LABELS = 200  # whole numbers of more kinds than this are shades of grey


class Mask(NamedTuple):
    """The box round the vessel, with a voxel to spare wherever the image has one."""

    inside: Array
    corner: Array  # the index of its first voxel in the image
    levels: Array | None  # of a level set, less the level; it changes sign at the wall
    left_out: float  # the fraction of the chosen voxels that were in other pieces


def _border(values: Array) -> Array:
    return np.concatenate([values.take([0, -1], axis).ravel() for axis in range(3)])


def _box(inside: Array) -> tuple[slice, ...]:
    used = [np.flatnonzero(inside.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    return tuple(slice(max(each[0] - 1, 0), each[-1] + 2) for each in used)


def _own_level(values: Array) -> float | None:
    """The level at which an image is plainly meant to be cut, or None for a mask of two values."""
    low, high = float(values.min()), float(values.max())
    between = values[(values != low) & (values != high)]
    if not len(between):
        return None
    if np.any(between != np.round(between)):
        if low < 0 < high:
            return 0.0
        if 0 <= low < 0.5 < high <= 1:
            return 0.5
    elif low == 0 and len(labels := np.unique(between)) < MOST_LABELS:
        names = ", ".join(f"{label:g}" for label in [*labels, high])
        raise BadSurfaceError(f"it has the labels {names}", "Name the vessel's with `label`, or with --label.")
    raise BadSurfaceError(
        f"its values run from {low:g} to {high:g}, so it is neither a mask nor a level set",
        "Give the value at the wall as `level`, or with --level.",
    )


def _chosen(values: Array, labels: Sequence[int], level: float | None) -> tuple[Array, float | None]:
    if not np.isfinite([values.min(), values.max()]).all():
        raise BadSurfaceError("some of its voxels are not finite numbers", "Give them the background's value.")
    if labels:
        for label in labels:
            if not np.any(values == label):
                known = np.unique(values)
                names = ", ".join(f"{value:g}" for value in known[:MOST_LABELS])
                raise BadSurfaceError(f"no voxel has the label {label}", f"Choose among {names}.")
        return np.isin(values, labels), None
    level = _own_level(values) if level is None else level
    above = values > (values.min() if level is None else level)
    if above.all() or not above.any():
        cause = f"every voxel is {values.min():g}" if level is None else f"its values do not cross {level:g}"
        raise BadSurfaceError(f"{cause}, so it shows no wall", "Check that it is the right file, and the right level.")
    # Programs differ on the sign of a level set. The outside is what most of the image's border is.
    is_plain_mask = level is None and values.min() == 0
    return (above if is_plain_mask or _border(above).mean() < 0.5 else ~above), level


def mask_of(values: Array, labels: Sequence[int] = (), level: float | None = None) -> Mask:
    """The largest piece, joined by the faces of its voxels, with its cavities filled."""
    chosen, level = _chosen(values, labels, level)
    box = _box(chosen)
    pieces = ndimage.label(chosen[box])[0]
    sizes = np.bincount(pieces[chosen[box]])
    inside = pieces == sizes.argmax()
    around, count = ndimage.label(~inside, np.ones((3, 3, 3)))
    is_outside = np.bincount(_border(around), minlength=count + 1) > 0
    inside |= ~is_outside[around]
    levels = None if level is None else values[box].astype(np.float32) - np.float32(level)
    return Mask(inside, np.array([each.start for each in box]), levels, float(1 - sizes.max() / sizes.sum()))
