"""From a path to the points, triangles and parts that the file lists, whatever its format."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.authors import definition, in_words
from muphys.case.shapes import IMAGES
from muphys.geometry.formats import gmsh, legacy_vtk, obj, ply, simvascular, stl, vtk_meshes
from muphys.geometry.formats.cells import Listing
from muphys.geometry.formats.contents import check_is_file, content_of, suffix_of
from muphys.geometry.refusals import BadSurfaceError, check_triangle_count
from muphys.plugins import registry

PARSERS = {
    ".stl": stl.parse,
    ".obj": obj.parse,
    ".ply": ply.parse,
    ".vtp": vtk_meshes.parse,
    ".vtu": vtk_meshes.parse,
    ".vtk": legacy_vtk.parse,
    ".msh": gmsh.parse,
}


def is_mesh(path: Path) -> bool:
    return suffix_of(path) in PARSERS | registry().readers()


def read_listing(path: Path) -> Listing:
    """Nothing is repaired yet."""
    check_is_file(path)
    suffix = suffix_of(path)
    readers = registry().readers()
    if not is_mesh(path):
        raise BadSurfaceError(
            f"the extension {suffix!r} is not that of a surface format",
            f"Save it as one of {', '.join(PARSERS | readers)}, or a mask as {', '.join(IMAGES)}; "
            "any of them may end in .gz.",
        )
    found = Listing(*_by_a_plugin(readers[suffix], path)) if suffix in readers else PARSERS[suffix](content_of(path))
    if len(found.triangles) == 0:
        raise BadSurfaceError("it holds no triangles", "Export the surface itself, not points or lines.")
    check_triangle_count(len(found.triangles))
    if suffix in (".vtp", ".vtu") and (parts := simvascular.named_faces(path, found.parts, vtk_meshes.parse)):
        return found._replace(parts=parts)
    return found


def read_triangles(path: Path) -> tuple[Array, Array]:
    """The (n, 3) points and (m, 3) indices."""
    return read_listing(path)[:2]


def _by_a_plugin(read: Callable[[Path], Any], path: Path) -> tuple[Array, Array]:
    try:
        points, triangles = read(path)
        points, triangles = np.array(points, np.float64).reshape(-1, 3), np.array(triangles, np.int64).reshape(-1, 3)
        if not np.all((triangles >= 0) & (triangles < len(points))):
            raise ValueError("a triangle names a point that is not there")
    except Exception as error:
        cause = f"its plugin cannot read it ({in_words(error, definition(read))})"
        raise BadSurfaceError(cause, "Mend the file, or the plugin.") from None
    return points, triangles
