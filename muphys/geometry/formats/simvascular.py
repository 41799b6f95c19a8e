"""The geometry of a SimVascular project, and the files beside it that name its faces."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from muphys.geometry.formats.cells import Listing
from muphys.geometry.formats.contents import content_of
from muphys.geometry.formats.text import count, plain_name
from muphys.geometry.formats.xml import read_xml, xml_of
from muphys.geometry.mesh.parts import Parts, Role
from muphys.geometry.refusals import BadSurfaceError

FACE_FILES = "mesh-surfaces"
ROLES: dict[str, Role] = {"cap": "opening", "inlet": "opening", "outlet": "opening", "wall": "wall"}


def model_in(folder: Path) -> Path | None:
    """Return the surface of a project, or of a solver's folder: a model that a job uses, any model, or a mesh."""
    jobs = (read_xml(path).find(".//mitk_job") for path in sorted(folder.glob("Simulations/*.sjb")))
    used = [folder / "Models" / f"{job.get('model_name')}.vtp" for job in jobs if job is not None]
    models = [
        path.with_suffix(".vtp") for pattern in ("Models/*.mdl", "*.mdl") for path in sorted(folder.glob(pattern))
    ]
    beside_faces = [each.parent for depth in range(4) for each in sorted(folder.glob("*/" * depth + FACE_FILES))]
    meshes = [path for each in beside_faces for end in ("*exterior.vtp", "*.vtu") for path in sorted(each.glob(end))]
    return next((path for path in [*used, *models, *meshes] if path.is_file()), None)


def _from_the_model(parts: Parts, path: Path) -> Parts:
    faces = {count(face.get("id", ""), "id of a face"): face for face in xml_of(content_of(path)).iter("face")}
    names = {label: plain_name(face.get("name", "")) for label, face in faces.items()}
    roles = {label: ROLES[kind] for label, face in faces.items() if (kind := face.get("type", "")) in ROLES}
    return replace(parts, names=names, roles=roles)


def _from_the_faces(files: list[Path], parse: Callable[[bytes], Listing]) -> Parts:
    centres = [points[triangles].mean(axis=1) for points, triangles, _ in map(parse, map(content_of, files))]
    labels = np.repeat(np.arange(len(files)), [len(each) for each in centres])
    return Parts(np.concatenate(centres), labels, dict(enumerate(plain_name(f.stem) for f in files)), is_complete=True)


def named_faces(path: Path, parts: Parts | None, parse: Callable[[bytes], Listing]) -> Parts | None:
    """A model has its names in NAME.mdl, and a mesh has a file for each face. Return None if there is neither."""
    models = [
        each
        for each in (path.with_suffix(".mdl"), path.parent.parent / "Models" / f"{path.stem}.mdl")
        if each.is_file()
    ]
    files = sorted((path.parent / FACE_FILES).glob("*.vtp"))
    source = models[0] if parts and models else path.parent / FACE_FILES
    try:
        if parts and models:
            return _from_the_model(parts, models[0])
        found = _from_the_faces(files, parse) if files else None
    except BadSurfaceError as error:
        raise BadSurfaceError(f"its faces are named in {source.name}", f"But {error}") from None
    return found if found and len(found.labels) else None
