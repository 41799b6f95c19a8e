"""`muphys inspect`: what is in a surface, a mask or a terrain."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from muphys.cli.surveying import Found, surveyed
from muphys.errors import InputError
from muphys.geometry.mesh.surface import Opening
from muphys.geometry.vessels.drawing import draw_openings


def _facts_of(opening: Opening) -> dict[str, Any]:
    place = {"centre": opening.centre.tolist(), "normal": opening.normal.tolist(), "diameter": opening.diameter}
    return {"number": opening.number} | ({"name": opening.name} if opening.name else {}) | place


def _as_json(found: Found) -> str:
    facts: dict[str, Any] = {"kind": found.kind, "bounds": found.bounds.tolist()}
    facts |= {"unit": found.surface.unit} if found.surface.unit else {}
    if found.kind != "terrain":
        facts |= {"volume": found.surface.volume}
    facts["openings"] = [] if found.kind == "terrain" else [*map(_facts_of, found.surface.openings)]
    return json.dumps(facts | {"ends": [{"at": at.tolist(), "diameter": width} for at, width in found.ends]}, indent=2)


def _point(values: Iterable[float], form: str = ".4g") -> str:
    return f"({', '.join(format(value, form) for value in values)})"


def _as_text(found: Found) -> str:
    surface = found.surface
    unit = f"in {surface.unit}" if surface.unit else "in the file's own unit"
    if found.kind == "terrain":
        return f"a terrain, {unit}\nbounds  {_point(found.bounds[0], '.10g')} to {_point(found.bounds[1], '.10g')}"
    lines = [
        f"{len(surface.triangles):,} triangles, {unit}; it looks like a {found.kind}",
        f"bounds  {_point(found.bounds[0])} to {_point(found.bounds[1])}",
        f"volume  {surface.volume:.5g}",
        f"{len(surface.openings)} opening(s)" + ", if it is used as a vessel" * (found.kind == "solid"),
    ]
    for o in surface.openings:
        place = f"diameter {o.diameter:.4g}, centre {_point(o.centre)}, outward {_point(o.normal, '.2f')}"
        lines.append(f"  {o.number}: {o.name and f'{o.name}, '}{place}")
    if found.ends:
        lines.append(f"{len(found.ends)} closed end(s), which `muphys new` would cut open")
        lines += [f"  diameter {diameter:.4g}, at {_point(at, '.10g')}" for at, diameter in found.ends]
    return "\n".join(lines)


def inspect_file(
    file: Path, as_json: bool, picture: Path | None, labels: Sequence[str], level: float | None, kind: str | None
) -> str:
    found = surveyed(file, labels, level, kind)
    if picture:
        if picture.suffix.lower() != ".png":
            raise InputError(f"--picture {picture}: the picture is a PNG. End its name with .png.")
        draw_openings(found.opened, picture)
    return _as_json(found) if as_json else _as_text(found)
