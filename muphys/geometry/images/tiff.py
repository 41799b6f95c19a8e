"""TIFF: a stack in one file, or a file for each slice. ImageJ and OME give the size of a voxel."""

import io
import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.geometry.formats.contents import content_of, files_in, suffix_of
from muphys.geometry.formats.xml import xml_of
from muphys.geometry.images.image import Image, check_size, checked_shape, library
from muphys.geometry.refusals import BadSurfaceError, cut_short, unpacking_limit, unpacks_too_far

TIFFS = ".tif", ".tiff"
PACKING = 8  # a mask is mostly zeros, so it may unpack this many times farther than a surface
UNITS = {"micron": "um", "microns": "um", "µm": "um", "μm": "um", "\\u00B5m": "um", "um": "um"}
UNITS |= {"nm": "nm", "mm": "mm", "cm": "cm", "m": "m", "meter": "m"}
CUBES = "it does not give the size of a voxel, so each is taken for a cube of side 1. Give its true size as `scale`."


class _Complaints(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.first = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.first = self.first or record.getMessage()


@contextmanager
def open_tiff(path: Path) -> Iterator[Any]:
    """The library logs damage and reads on, so a stack that is cut short would seem whole."""
    import tifffile

    logger, complaints = logging.getLogger("tifffile"), _Complaints()
    logger.addHandler(complaints)
    try:
        with tifffile.TiffFile(io.BytesIO(content_of(path))) as file:
            yield file
    finally:
        logger.removeHandler(complaints)
    if complaints.first:
        raise BadSurfaceError(f"the file is cut short or damaged ({complaints.first[:200]})")


def values_of(file: Any, source: Any) -> Array:
    """Read a page or a series, unless it claims more than the file can hold."""
    from tifffile import COMPRESSION

    check_size(source.shape, source.dtype.itemsize)
    page, size = source.keyframe, math.prod(source.shape) * source.dtype.itemsize
    if (
        page.compression == COMPRESSION.NONE
        and size * page.bitspersample > 8 * source.dtype.itemsize * file.filehandle.size
    ):
        raise cut_short("pixels")
    if size > (limit := PACKING * unpacking_limit(file.filehandle.size)):
        raise unpacks_too_far(limit)
    if page.compression not in (COMPRESSION.NONE, COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE) or page.predictor > 2:
        library("imagecodecs", "a TIFF that is compressed in this way")
    return source.asarray(maxworkers=1)


def _voxel(file: Any) -> tuple[list[float], str] | None:
    """Return the sides along x, y and z, and their unit."""
    page = file.pages.first
    if file.is_ome:
        pixels = next(each for each in xml_of(page.description.encode()).iter() if each.tag.endswith("Pixels"))
        if all(f"PhysicalSize{axis}" in pixels.attrib for axis in "XYZ"):
            units = {pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"}
            if len(units) > 1:
                raise BadSurfaceError("the sides of its voxels have different units", "Give them in one.")
            return [float(pixels.attrib[f"PhysicalSize{axis}"]) for axis in "XYZ"], units.pop()
    stated = file.imagej_metadata or {}
    if "spacing" in stated or "unit" in stated:
        across = [1 / each for each in page.resolution]
        return [*across, float(stated.get("spacing", 1))], str(stated.get("unit", ""))
    return None


def _number_in(path: Path) -> int:
    return int(re.findall(r"\d+", "0 " + path.stem)[-1])


def _slices(path: Path) -> list[Path]:
    """Return the files whose names differ from this one's only in their last number, or all those of a folder."""

    def pattern(file: Path) -> str:
        return re.sub(r"\d+(?=\D*$)", "0", file.stem)

    found = [file for file in files_in(path if path.is_dir() else path.parent) if suffix_of(file) in TIFFS]
    found = sorted((file for file in found if path.is_dir() or pattern(file) == pattern(path)), key=_number_in)
    if len({pattern(file) for file in found}) > 1:
        raise BadSurfaceError("it holds several stacks", "Name a slice of one.")
    if len(gaps := np.flatnonzero(np.diff([_number_in(file) for file in found]) != 1)):
        between = f"{found[gaps[0]].name} and {found[gaps[0] + 1].name}"
        raise BadSurfaceError(f"a slice is missing between {between}", "Add it, or number the slices in a row.")
    return found


def is_one_picture(path: Path) -> bool:
    """Whether this is a single page, with no slices beside it; or a map, which is never a slice."""
    with open_tiff(path) as file:
        return bool(
            file.is_geotiff
            or 33550 in file.pages.first.tags
            or (len(file.pages) == 1 and len(file.series[0].shape) == 2 and len(_slices(path)) == 1)
        )


def _planes(path: Path) -> Array:
    with open_tiff(path) as file:
        if file.pages.first.samplesperpixel > 1 and "S" in file.series[0].axes:
            raise BadSurfaceError("its voxels are colours", "Save one number for each voxel.")
        if len(file.series) > 1:  # pages that were written one by one
            check_size([len(file.pages), *file.pages.first.shape], file.pages.first.dtype.itemsize)
            return np.stack([values_of(file, page) for page in file.pages])
        return np.squeeze(values_of(file, file.series[0]))


def read_tiff(path: Path) -> Image:
    first = _slices(path)[0] if path.is_dir() else path
    values = _planes(first)
    if values.ndim == 2:
        files = _slices(path)
        check_size([len(files), *values.shape], values.itemsize)
        values = np.stack([_planes(file) for file in files])
    checked_shape(values.shape[::-1])
    with open_tiff(first) as file:
        voxel = _voxel(file)
    sides, unit = voxel or ([1.0] * 3, "")
    return Image(values.T, np.diag(sides), np.zeros(3), UNITS.get(unit, ""), notes=() if voxel else (CUBES,))
