"""From a NIfTI, NRRD or MetaImage file to its voxels, and where they are."""

import bz2
import io
import itertools
import math
import re
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.geometry.formats.contents import content_of
from muphys.geometry.formats.text import plain_name
from muphys.geometry.images.image import Image, Segment, check_size, checked_shape
from muphys.geometry.refusals import MAX_BYTES, BadSurfaceError, cut_short

_MOST_SKIPPED = 2**20  # lines or bytes before the voxels
_GZIP = partial(zlib.decompressobj, wbits=47)
_NRRD_PACKINGS: dict[str, Any] = {"gzip": _GZIP, "gz": _GZIP, "bzip2": bz2.BZ2Decompressor, "bz2": bz2.BZ2Decompressor}
_META_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8", "FLOAT": "f4", "DOUBLE": "f8"}
_META_TYPES |= {f"U{name}": code.replace("i", "u") for name, code in _META_TYPES.items() if "i" in code}


def _detached(header: Path, name: str) -> bytes:
    try:
        return content_of(header.parent / name, unpack=False)
    except BadSurfaceError as error:
        raise BadSurfaceError(f"its voxels are in {name}", f"But {error}") from None


def _unpacked(unpacker: Any, packed: bytes, most: int) -> bytes:
    if len(raw := unpacker.decompress(packed, min(most, MAX_BYTES + 1))) > MAX_BYTES:
        raise BadSurfaceError(f"it unpacks to more than {MAX_BYTES / 2**30:g} GiB", "Crop it, or save it as 8-bit.")
    return raw


def _nifti(data: bytes, path: Path) -> Image:
    from nibabel import imageglobals
    from nibabel.nifti1 import Nifti1Image
    from nibabel.nifti2 import Nifti2Image

    was_quiet = imageglobals.logger.disabled
    imageglobals.logger.disabled = True
    try:
        image = (Nifti2Image if data[4:7] == b"n+2" else Nifti1Image).from_bytes(data)
    finally:
        imageglobals.logger.disabled = was_quiet
    shape = checked_shape(image.shape)
    affine = np.array(image.affine)
    if not (image.header["qform_code"] or image.header["sform_code"]):  # the library would mirror x, as Analyze did
        affine = np.diag([*image.header["pixdim"][1:4], 1]).astype(float)
    unit = {1: "m", 2: "mm", 3: "um"}.get(int(image.header["xyzt_units"]) % 8, "")
    if len(data) < math.prod(shape) * image.get_data_dtype().itemsize:
        raise cut_short("voxels")
    return Image(np.asanyarray(image.dataobj).reshape(shape), affine[:3, :3].T, affine[:3, 3], unit)


def _nrrd_placing(header: dict[str, Any], spatial: Array) -> tuple[Array, Array]:
    """With no `space`, an axis runs from its min to its max: the voxels' edges, unless it centres on nodes."""

    def by_axis(*keys: str) -> Array:
        return np.array(next((header[key] for key in keys if key in header), np.full(len(spatial), np.nan)))[spatial]

    if "space directions" in header:
        return np.array(header["space directions"], float)[spatial], np.array(header.get("space origin", np.zeros(3)))
    low, high = by_axis("axis mins", "axismins"), by_axis("axis maxs", "axismaxs")
    if "centers" in header:  # the library leaves this spelling as text
        header["centerings"] = header["centers"].split()
    on_cells = by_axis("centerings").astype(str) != "node"
    spacings = by_axis("spacings") if "spacings" in header else (high - low) / (by_axis("sizes") - ~on_cells)
    if np.isnan(spacings).all():
        raise BadSurfaceError("it does not give the size of a voxel", "Save it with `space directions`.")
    origin = np.where(np.isnan(low), header.get("space origin", 0.0), low + on_cells * spacings / 2)
    return np.diag(spacings), origin


def _segments(header: dict[str, Any], layers: Array) -> dict[str, Segment]:
    """Before version 4.11, 3D Slicer gave each segment a layer of its own, and did not say so."""
    found = {}
    for n in itertools.takewhile(lambda n: f"Segment{n}_Name" in header, itertools.count()):
        layer = int(header.get(f"Segment{n}_Layer", n if len(layers) > 1 else 0))
        name = plain_name(header[f"Segment{n}_Name"])
        name = f"{name} {n + 1}" if name in found else name
        found[name] = Segment(layers[layer], int(header.get(f"Segment{n}_LabelValue", 1)))
    return found


def _nrrd(data: bytes, path: Path) -> Image:
    import nrrd

    stream = io.BytesIO(data)
    header = nrrd.read_header(stream)
    kinds = header.get("kinds", [""])
    is_layered = len(header["sizes"]) == 4 and kinds[0] == "list" and "Segment0_Name" in header
    spatial = np.asarray(header["sizes"]) != 1
    spatial[0] &= not is_layered
    shape = checked_shape(header["sizes"][is_layered:])
    check_size(header["sizes"])
    steps, origin = _nrrd_placing(header, spatial)
    detached = header.pop("data file", header.pop("datafile", None))
    stream = io.BytesIO(_detached(path, detached)) if detached else stream
    for _ in range(min(header.pop("line skip", header.pop("lineskip", 0)), _MOST_SKIPPED)):
        stream.readline()
    if packing := _NRRD_PACKINGS.get(header["encoding"]):  # the library would unpack with no limit
        header["encoding"] = "raw"
        most = 8 * math.prod(map(int, header["sizes"])) + _MOST_SKIPPED
        stream = io.BytesIO(_unpacked(packing(), stream.read(), most))
    layers = nrrd.read_data(header, stream).reshape(-1, *shape)
    segments = _segments(header, layers)
    unit = (header.get("space units") or ["mm" if segments else ""])[-1]
    return Image(layers[0], steps, origin, unit if unit in ("m", "cm", "mm", "um") else "", segments)


def _metaimage(data: bytes, path: Path) -> Image:
    last = re.search(rb"(?m)^[ \t]*ElementDataFile[ \t]*=(.*)\n?", data)
    if last is None:
        raise cut_short("header")
    lines = re.findall(r"\b(\w++)[ \t]*+=(.*)", data[: last.end()].decode("utf-8", "replace"))
    header = {key: value.strip() for key, value in lines}

    def numbers(keys: str, default: Any) -> Array:
        return np.array(next((header[key].split() for key in keys.split() if key in header), default), float)

    def flag(keys: str, default: str = "false") -> bool:
        return next((header[key] for key in keys.split() if key in header), default).lower() in ("true", "1")

    shape = checked_shape([*map(int, header["DimSize"].split()), int(header.get("ElementNumberOfChannels", 1))])
    order = ">" if flag("BinaryDataByteOrderMSB ElementByteOrderMSB") else "<"
    dtype = np.dtype(order + _META_TYPES[header["ElementType"].removeprefix("MET_")])
    size = math.prod(shape) * dtype.itemsize
    source = header["ElementDataFile"]
    if source.split()[0] == "LIST" or "%" in source or not flag("BinaryData", "true"):
        raise BadSurfaceError("its voxels are text, or in a file for each slice", "Save it as one binary .mha file.")
    raw = data[last.end() :] if source.upper() == "LOCAL" else _detached(path, source)
    if flag("CompressedData"):
        raw = _unpacked(_GZIP(), raw, size)
    if len(raw) < size:
        raise cut_short("voxels")
    skipped = int(header.get("HeaderSize", 0))
    values = np.frombuffer(raw, dtype, math.prod(shape), len(raw) - size if skipped < 0 else skipped)
    axes = numbers("TransformMatrix Rotation Orientation", np.eye(3))
    axes = axes.reshape(math.isqrt(axes.size), -1)[:3, :3]
    steps = numbers("ElementSpacing ElementSize", np.ones(3))[:3, None] * axes
    return Image(values.reshape(shape, order="F"), steps, numbers("Offset Origin Position", np.zeros(3))[:3])


READERS = {".nii": _nifti, ".nrrd": _nrrd, ".nhdr": _nrrd, ".mha": _metaimage, ".mhd": _metaimage}
