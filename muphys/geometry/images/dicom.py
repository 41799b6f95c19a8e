"""A DICOM series: a file for each slice, or one file of many frames. Coordinates are the patient's (LPS), in mm."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.geometry.formats.contents import content_of, files_in
from muphys.geometry.images.image import Image, checked_shape, library
from muphys.geometry.refusals import BadSurfaceError

UNEVEN = 0.05  # of the distance between slices: they may lie this far from evenly
AS_NRRD = "Export the volume from 3D Slicer as NRRD."


def is_dicom(path: Path) -> bool:
    """Scanners give their files any name, so the content decides."""
    try:
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM"
    except OSError:
        return False


def _series(path: Path, pydicom: Any) -> tuple[list[Any], tuple[str, ...]]:
    """Return the datasets of a file's series, or of a folder's longest, and what the user should know."""
    found: dict[str, list[tuple[Path, Any]]] = {}
    for file in filter(is_dicom, files_in(path if path.is_dir() else path.parent)):
        header = pydicom.dcmread(io.BytesIO(content_of(file)), stop_before_pixels=True)
        if "Rows" in header:  # a DICOMDIR or a report has no picture
            found.setdefault(str(header.get("SeriesInstanceUID")), []).append((file, header))
    wanted = [each for each in found.values() if path.is_dir() or path in (file for file, _ in each)]
    if not wanted:
        raise BadSurfaceError("it holds no DICOM picture", "Name a slice of the series, or its folder.")
    chosen = max(wanted, key=lambda each: sum(int(header.get("NumberOfFrames") or 1) for _, header in each))
    first, header = chosen[0]
    frames = sum(int(each.get("NumberOfFrames") or 1) for _, each in chosen)
    checked_shape([header.Columns, header.Rows, frames, header.get("SamplesPerPixel", 1)], header.BitsAllocated // 8)
    if len({(each.Rows, each.Columns) for _, each in chosen}) > 1:
        raise BadSurfaceError("the slices of its series are not all of one size", AS_NRRD)
    note = (
        f"it holds {len(found)} series. The longest is read, that of {first.name}; for another, name one of its files."
    )
    return [pydicom.dcmread(io.BytesIO(content_of(file))) for file, _ in chosen], (note,) * (len(wanted) > 1)


def _of_frame(dataset: Any, frame: int, group: str, name: str, default: Any = None) -> Array:
    """A file of many frames keeps each attribute in a group, for each frame or for all."""
    holders = [*dataset.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]]
    holders += dataset.get("SharedFunctionalGroupsSequence", [])
    for holder in [*(each.get(group)[0] for each in holders if group in each), dataset]:
        if holder.get(name) is not None:
            return np.array(holder.get(name), float)
    if default is None:
        raise BadSurfaceError(f"a slice of it has no {name}, so it has no place", AS_NRRD)
    return np.array(default, float)


def _pixels(dataset: Any) -> Array:
    if dataset.file_meta.TransferSyntaxUID.is_compressed:
        try:
            return dataset.pixel_array
        except RuntimeError:
            cause = f"its slices are compressed as {dataset.file_meta.TransferSyntaxUID.name}, and do not unpack"
            raise BadSurfaceError(cause, f"Install pylibjpeg[all], or save them uncompressed. Or: {AS_NRRD}") from None
    return dataset.pixel_array


def read_dicom(path: Path) -> Image:
    with warnings.catch_warnings(action="ignore"):  # of values that break the standard, and do no harm here
        datasets, notes = _series(path, library("pydicom", "DICOM"))
        if datasets[0].get("Modality") == "SEG":
            raise BadSurfaceError("it is a DICOM segmentation object, which leaves out its empty slices", AS_NRRD)
        frames = [(each, n) for each in datasets for n in range(int(each.get("NumberOfFrames") or 1))]
        places = np.array([_of_frame(*each, "PlanePositionSequence", "ImagePositionPatient") for each in frames])
        axes = np.array([_of_frame(*each, "PlaneOrientationSequence", "ImageOrientationPatient") for each in frames])
        between_rows, between_columns = _of_frame(*frames[0], "PixelMeasuresSequence", "PixelSpacing")
        rescaling = [
            np.array([_of_frame(*each, "PixelValueTransformationSequence", name, default) for each in frames])
            for name, default in (("RescaleSlope", 1), ("RescaleIntercept", 0))
        ]
        values = np.concatenate([_pixels(each).reshape(-1, each.Rows, each.Columns) for each in datasets])
    if np.ptp(axes, axis=0).max() > 1e-3:
        raise BadSurfaceError("the slices of its series are not parallel", AS_NRRD)
    along_rows, down_columns = axes[0].reshape(2, 3)
    order = np.argsort(places @ np.cross(along_rows, down_columns), kind="stable")
    step = (places[order[-1]] - places[order[0]]) / (len(order) - 1)
    gaps = np.diff(places[order], axis=0)
    if np.linalg.norm(gaps - step, axis=1).max() > UNEVEN * np.linalg.norm(step):
        lengths = np.linalg.norm(gaps, axis=1)
        cause = f"its slices are {lengths.min():.4g} to {lengths.max():.4g} mm apart, so some are missing or repeated"
        raise BadSurfaceError(cause, f"Copy the whole series, of one phase. Or: {AS_NRRD}")
    slopes, intercepts = (each.astype(np.float32)[:, None, None] for each in rescaling)
    if np.any(slopes != 1) or np.any(intercepts):
        values = values * slopes + intercepts
    steps = np.array([between_columns * along_rows, between_rows * down_columns, step])
    return Image(values[order].T, steps, places[order[0]], "mm", notes=notes)
