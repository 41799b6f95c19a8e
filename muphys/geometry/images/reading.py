"""From a file or a folder to an image, whatever its format."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from muphys.case.shapes import IMAGES
from muphys.case.text import read_text
from muphys.geometry.formats.contents import content_of, files_in, suffix_of
from muphys.geometry.formats.text import numbers, quoted
from muphys.geometry.formats.vtk_xml import open_xml
from muphys.geometry.images import dicom, headers, tiff
from muphys.geometry.images.image import Image, checked_shape
from muphys.geometry.refusals import MAX_BYTES, BadSurfaceError


def _vti(data: bytes, path: Path) -> Image:
    root, arrays = open_xml(data, MAX_BYTES)
    pieces = root.findall("ImageData/Piece")
    if len(pieces) != 1:
        raise BadSurfaceError(f"it holds {quoted(root.get('type', root.tag))}, not ImageData in one piece")
    stated = root.findall("ImageData")[0].attrib
    defaults = {"Origin": "0 0 0", "Spacing": "1 1 1", "Direction": "1 0 0 0 1 0 0 0 1"}
    origin, spacing, direction = (numbers(stated.get(key, text).encode()) for key, text in defaults.items())
    first, last = numbers(pieces[0].attrib["Extent"].encode()).reshape(3, 2).T
    group = next((each for each in pieces[0] if each.tag in ("PointData", "CellData") and len(each)), None)
    if group is None:
        raise BadSurfaceError("it has no array of values", "Save it with its mask or level set.")
    every = group.findall("DataArray")
    chosen = [each for each in every if each.get("Name") == group.get("Scalars")] or every
    if len(chosen) > 1:
        names = ", ".join(each.get("Name", "") for each in chosen[:9])
        raise BadSurfaceError(f"it has the arrays {names}, and marks none as its scalars", "Save only the vessel's.")
    on_cells = group.tag == "CellData"
    shape = checked_shape([*map(int, last - first + (not on_cells)), int(chosen[0].get("NumberOfComponents", 1))])
    values = arrays.read(chosen[0], "voxels", math.prod(shape)).reshape(shape, order="F")
    steps = spacing[:, None] * direction.reshape(3, 3).T
    return Image(values, steps, origin + (first + on_cells / 2) @ steps)


_READERS = {**headers.READERS, ".vti": _vti}


def _is_dicom(path: Path) -> bool:
    return any(map(dicom.is_dicom, files_in(path))) if path.is_dir() else dicom.is_dicom(path)


def is_image(path: Path) -> bool:
    if path.is_dir():
        return _is_dicom(path) or any(suffix_of(file) in tiff.TIFFS for file in files_in(path))
    return suffix_of(path) in IMAGES or (path.is_file() and _is_dicom(path))


@contextmanager
def damage_in_words(what: str) -> Iterator[None]:
    """The libraries let every kind of error through from a damaged header."""
    try:
        with np.errstate(all="ignore"):
            yield
    except BadSurfaceError:
        raise
    except Exception as error:
        reason = f"it lacks or misstates {error}" if isinstance(error, KeyError) else " ".join(str(error).split())
        raise BadSurfaceError(f"it cannot be read as {what} ({reason[:200] or type(error).__name__})") from None


def _read(path: Path) -> Image:
    if suffix_of(path) in _READERS and not path.is_dir():
        data = content_of(path, MAX_BYTES)  # a mask is mostly zeros, and packs as tightly as anything can
        if path.suffix.lower() in (".mhd", ".nhdr") and not re.search(rb"=\s*LOCAL", data[:4096], re.IGNORECASE):
            data = read_text(path).encode()  # a header alone, which an editor may have saved
        return _READERS[suffix_of(path)](data, path)
    return dicom.read_dicom(path) if _is_dicom(path) or suffix_of(path) == ".dcm" else tiff.read_tiff(path)


def read_image(path: Path) -> Image:
    with damage_in_words("an image"):
        image = _read(path)
    if image.values.dtype.kind not in "biuf":
        raise BadSurfaceError("its voxels are colours or complex numbers", "Save one number for each voxel.")
    placed = image.steps.shape == (3, 3) and image.origin.shape == (3,)
    placed = placed and bool(np.all(np.abs([*image.steps, image.origin]) < 1e30))
    if not (placed and np.linalg.norm(image.steps, axis=1).min() > 1e-30 and abs(np.linalg.det(image.steps)) > 0):
        raise BadSurfaceError("its header gives the voxels no size or no place", "Mend its spacing and orientation.")
    return image
