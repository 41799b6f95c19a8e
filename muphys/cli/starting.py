"""`muphys new`: a case file to start from."""

import json
import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w

from muphys.case.settings import path_text
from muphys.case.units import factor, show
from muphys.cli.surveying import KINDS, Found, surveyed
from muphys.console import warn
from muphys.errors import InputError
from muphys.plugins import Source, Starter, registry

TEMPLATE = """\
# A case to start from. A bare length is in [domain] unit; any other bare number is SI.
[run]
{end}

[domain]
{geometry}unit = {unit}  # {why}
spacing = {spacing:g}
{geometry_table}
[output]
# every = "0.1 s"  # frames along the way; the last is always written

{tables}"""


class Hints(NamedTuple):
    """What the user says of a file."""

    labels: Sequence[str] = ()
    level: float | None = None
    kind: str | None = None
    unit: str | None = None


def _shape(found: Found, case: Path, level: float | None) -> str:
    """Return the lines that name the file."""
    file = found.file
    path = file if file.is_absolute() else Path(os.path.relpath(file.resolve(), case.resolve().parent))
    given: dict[str, object] = {"shape": "terrain"} if found.kind == "terrain" else {}
    given |= {"file": path_text(path.as_posix() if path.name else f"../{file.resolve().name}")}
    lines = [tomli_w.dumps(given | ({} if level is None else {"level": level})).strip()]
    if found.labels:
        lines.append(f"label = {json.dumps(list(found.labels), ensure_ascii=False)}")
    if found.ends:
        lines.append("ends = [  # closed ends, which are cut open here. Remove any that is a sac, and no branch")
        lines += [*(f"    {at.tolist()},  # {diameter:.3g} wide" for at, diameter in found.ends), "]"]
    return "\n".join(lines)


def _why_the_unit(found: Found, source: Source, starter: Starter) -> str:
    def size(unit: str) -> str:
        return show(float(np.ptp(found.bounds, axis=0).max()) * factor(unit, "m"), "m")

    guess = "" if source.unit else "a guess: "
    others = "".join(f"; or --unit {other}, which makes it {size(other)}" for other in starter.other_units)
    return f"{guess}it makes the {found.kind} {size(starter.unit)} long{others}"


def _case_text(source: Source, starter: Starter, why: str) -> str:
    is_bare = not starter.geometry and "\n" not in source.shape
    table = (
        starter.geometry
        or f"{source.shape}\n# extension = 3  # a straight tube on each opening, this many diameters long"
    )
    until = f'until = "{starter.until}"  # a time, such as "2 s", or "steady"'
    cycles = f'cycles = {starter.cycles}\nstart = "quick"  # from the periodic flow on a coarser lattice; or "rest"'
    return TEMPLATE.format(
        end=cycles if starter.cycles else until,
        geometry=source.shape.replace("file", "geometry", 1) + "\n" if is_bare else "",
        unit=json.dumps(starter.unit, ensure_ascii=False),
        why=why,
        spacing=starter.spacing,
        geometry_table="" if is_bare else f"\n[domain.geometry]\n{table}\n",
        tables=starter.tables,
    )


def _for_geometry(path: Path, case: Path, hints: Hints) -> tuple[dict[Path, str], str]:
    """Return the text of each file to write, and what the geometry was taken for."""
    try:
        factor(hints.unit or "m", "m")
    except ValueError as error:
        raise InputError(f"--unit: {error}.") from None
    found = surveyed(path, hints.labels, hints.level, hints.kind, hints.unit or "")
    stated = found.surface.unit
    unit = (stated if found.kind == "terrain" else "") or hints.unit or stated
    source = Source(found.kind, path, _shape(found, case, hints.level), case, unit, factor(unit, "m") if unit else 0.0)
    others = " or ".join(f"--kind {kind}" for kind in KINDS if kind != found.kind)
    if (starter := registry().starter(found.opened, source, warn)) is None:
        raise InputError(
            f"{path}: it is taken for a {found.kind} with {len(found.opened.openings)} opening(s), and no plugin has a "
            "case for that. A vessel needs two or more ends that are open, cut flat, or named in `ends`. "
            f"`muphys inspect --picture` shows what was found. If it is no {found.kind}, add {others}."
        )
    for warning in starter.warnings:
        warn(warning)
    why = _why_the_unit(found, source, starter)
    files = {case: _case_text(source, starter, why)} | {case.with_name(n): text for n, text in starter.files.items()}
    what = f"Took {found.file.name} for a {found.kind}" + ("." if hints.kind else f"; if it is none, add {others}.")
    return files, f"{what}\nIts unit is {starter.unit} ({why}).\n"


def write_starter(source: str, out: Path | None, overwrite: bool, hints: Hints) -> str:
    """Return what to tell the user."""
    examples = registry().examples()
    path = Path(source)
    name = path.resolve().name if path.is_dir() else Path(path.name.removesuffix(".gz").removesuffix(".GZ")).stem
    out = out or Path(f"{name or 'case'}.toml")
    if out.suffix.lower() != ".toml":
        raise InputError(f"--out {out}: it names the case file to write. End its name with .toml.")
    if source in examples and not path.is_file():
        files, words = {out: examples[source].read_text(encoding="utf-8")}, ""
    elif path.suffix or os.path.exists(path):  # noqa: PTH110, because Path.exists can raise
        files, words = _for_geometry(path, out, hints)
    else:
        raise InputError(f"{source}: there is no such surface file or example. The examples are {', '.join(examples)}.")
    for file in files:
        if os.path.lexists(file) and not overwrite:
            raise InputError(f"{file}: it exists already. Choose another --out, or add --overwrite.")
    for file, text in files.items():
        try:
            file.write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(f"{file}: {error.strerror}. Choose another --out.") from None
    return f"{words}Wrote {', '.join(map(str, files))}. Check it, then run it with: muphys run {shlex.quote(str(out))}"
