"""Checked points and triangles from the polygons and strips that files hold."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.geometry.mesh.parts import UNLABELLED, Parts
from muphys.geometry.mesh.polygons import clip_ears
from muphys.geometry.refusals import MAX_COORDINATE, BadSurfaceError, check_triangle_count

LABEL_ARRAYS = "ModelFaceID", "CellEntityIds"  # SimVascular's and vmtk's, with a number for each cell


class Listing(NamedTuple):
    """What a file lists."""

    points: Array
    triangles: Array
    parts: Parts | None = None


class Labelled(NamedTuple):
    points: Array
    triangles: Array
    labels: Array | None  # of the triangles


def listing_of(found: Labelled, names: Mapping[int, str] | None = None, *, is_complete: bool = False) -> Listing:
    """One label for the whole surface tells nothing."""
    points, triangles, labels = found
    if labels is None or not len(labels) or labels.min() == labels.max():
        return Listing(points, triangles)
    kept = labels != UNLABELLED
    centres = sum(points[corner] for corner in triangles[kept].T) / 3
    return Listing(points, triangles, Parts(np.asarray(centres), labels[kept], names or {}, is_complete=is_complete))


def as_labels(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.where((values >= 0) & (values < 2**31), values, np.array(UNLABELLED)).astype(np.int64)


def polygons_and_strips(
    points: Array, polygons: tuple[Array, Array], strips: tuple[Array, Array], labels: Array | None
) -> Labelled:
    """Each is its corners and its sizes. `labels` has one for each polygon, and then for each strip."""
    triangles = np.concatenate([polygon_triangles(points, *polygons), strip_triangles(points, *strips)])
    counts = np.maximum(np.concatenate([polygons[1], strips[1]]) - 2, 0)
    return Labelled(points, triangles, None if labels is None else np.repeat(labels, counts))


def as_points(values: Array) -> Array:
    """An (n, 3) float64 array of usable coordinates."""
    with np.errstate(invalid="ignore"):  # a signalling NaN warns when it is widened
        points = values.astype(float).reshape(-1, 3)
    unusable = ~np.all(np.abs(points) <= MAX_COORDINATE, axis=1)
    if unusable.any():
        x, y, z = points[unusable.argmax()]
        raise BadSurfaceError(
            f"point {unusable.argmax() + 1:,} is at ({x:g}, {y:g}, {z:g}), which is no place in space",
            "Remove such points in the program that made the file, and export it again.",
        )
    return points


def as_indices(values: Array, below: int, what: str) -> Array:
    """Whole numbers from 0 up to, but not including, `below`."""
    with np.errstate(invalid="ignore"):
        valid = (values >= 0) & (values < below) & (values == np.floor(values))
    if not valid.all():
        raise BadSurfaceError(f"{what} is {values[valid.argmin()]:.12g}, out of the range 0 to {below - 1}")
    return values.astype(np.int64)


def sizes_from_offsets(offsets: Array, total: int) -> Array:
    """The number of corners of each cell, from where each cell ends in a list of `total` corners."""
    sizes = np.diff(as_indices(offsets, total + 1, "the offset of a cell"), prepend=0)
    if np.any(sizes < 0) or sizes.sum() != total:
        raise BadSurfaceError("the offsets of its cells do not match their list of corners")
    return sizes


def strip_triangles(points: Array, corners: Array, sizes: Array) -> Array:
    corners = as_indices(corners, len(points), "the point index of a strip")
    first, step = _triangle_places(sizes)
    odd = step % 2
    return corners[(first + step)[:, None] + np.column_stack([odd, 1 - odd, np.full_like(odd, 2)])]


def polygon_triangles(points: Array, corners: Array, sizes: Array) -> Array:
    """A fan for each polygon, or clipped ears where a fan would overlap itself."""
    corners = as_indices(corners, len(points), "the point index of a face")
    first, step = _triangle_places(sizes)
    triangles = corners[np.column_stack([first, first + step + 1, first + step + 2])]
    if not step.any():
        return triangles
    starts = np.flatnonzero(step == 0)
    sizes = sizes[sizes > 2]
    folded = _folded_fans(points[triangles], starts, sizes - 2)
    for start, size in zip(starts[folded], sizes[folded], strict=True):
        polygon = corners[first[start] : first[start] + size]
        ears = clip_ears(points[polygon])
        if ears is not None:
            triangles[start : start + size - 2] = polygon[ears]
    return triangles


def _triangle_places(sizes: Array) -> tuple[Array, Array]:
    """For each triangle, where its cell starts in the list of corners, and its rank within the cell."""
    counts = np.maximum(sizes - 2, 0)
    check_triangle_count(int(counts.sum()))
    step = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(np.cumsum(sizes) - sizes, counts), step


def _folded_fans(corners: Array, starts: Array, counts: Array) -> Array:
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    overall = np.repeat(np.add.reduceat(normals, starts), counts, axis=0)
    return np.minimum.reduceat(np.sum(normals * overall, axis=1), starts) < 0
