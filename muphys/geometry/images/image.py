"""An image: its voxels, where they are, and the segments that it names."""

import math
from collections.abc import Mapping
from importlib import import_module
from types import MappingProxyType
from typing import Any, NamedTuple

from muphys.arrays import Array
from muphys.geometry.refusals import MAX_BYTES, BadSurfaceError

MAX_VOXELS = 2**30


class Segment(NamedTuple):
    layer: Array  # (i, j, k); segments that overlap lie in different layers
    label: int


class Image(NamedTuple):
    values: Array  # (i, j, k)
    steps: Array  # (3, 3): row a leads from a voxel to the next along index a
    origin: Array  # the centre of the first voxel
    unit: str = ""  # of those, if the file states it
    segments: Mapping[str, Segment] = MappingProxyType({})
    notes: tuple[str, ...] = ()


def checked_shape(shape: Any, itemsize: int = 1) -> tuple[int, ...]:
    sizes = tuple(int(size) for size in shape if size != 1)
    if len(sizes) != 3 or min(sizes) < 1:
        raise BadSurfaceError(
            f"its shape is {' x '.join(map(str, shape))}, which is not one volume", "Save one 3-D mask or level set."
        )
    check_size(sizes, itemsize)
    return sizes


def check_size(shape: Any, itemsize: int = 1) -> None:
    if (count := math.prod(map(int, shape))) > MAX_VOXELS:
        raise BadSurfaceError(f"it has {count:,} voxels, and the limit is {MAX_VOXELS:,}", "Crop it.")
    if count * itemsize > MAX_BYTES:
        raise BadSurfaceError(f"it unpacks to more than {MAX_BYTES / 2**30:g} GiB", "Crop it, or save it as 8-bit.")


def library(name: str, what: str) -> Any:
    """Import a library of the extra `formats`."""
    try:
        return import_module(name)
    except ImportError:
        raise BadSurfaceError(
            f"reading {what} needs {name}", 'Install muphys with its extra: "muphys[formats]".'
        ) from None
