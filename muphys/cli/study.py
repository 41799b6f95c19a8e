"""`muphys study`: a grid convergence study of one case at three spacings."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np

import muphys
from muphys.case.loading import Case, load_case
from muphys.case.tables import TOLERANCE
from muphys.case.units import show
from muphys.errors import InputError, RunError
from muphys.output import folder
from muphys.output.analysis.convergence import Estimate, estimates
from muphys.output.verdict import failures
from muphys.parallel.mpi_startup import launched

RATIO = 1.3  # between two spacings. With less, the change drowns in the noise of where the nodes fall
NAMES = ("coarse", "medium", "fine")
TABLE = "study.csv"


def _cases(case: Case, given: list[str]) -> list[Case]:
    if case.run.steps is not None:
        problem = "a number of steps is another time at each spacing. Remove it, and give `until` or `cycles`."
        raise case.refuse(["run", "steps"], problem)
    if case.run.is_steady and case.run.tolerance == TOLERANCE:  # or stopping early would blur the small changes
        case = load_case(case, {"run.tolerance": 0.9 * TOLERANCE})
    spacings = given or [f"{case.domain.spacing * RATIO**n:.4g} m" for n in (1, 0, -1)]
    cases = sorted((load_case(case, {"domain.spacing": each}) for each in spacings), key=lambda c: -c.domain.spacing)
    if len(cases) != 3 or np.diff(np.log([each.domain.spacing for each in cases])).max() > -0.05:
        raise InputError("--spacing: give it three times, with values at least 5 % apart, or leave it out.")
    return cases


def _row(name: str, found: Estimate) -> list[str]:
    *_, medium, fine = found.values
    size = abs(found.values[-1])
    relative = [f"{(fine - medium) / size:+.2%}", f"{found.error / size:.2%}"] if size > found.error else ["", ""]
    order = "" if math.isnan(found.order) else f"{found.order:.1f}"
    return [name, *(f"{value:.5g}" for value in found.values), relative[0], order, f"{found.error:.2g}", relative[1]]


def _as_text(spacings: list[float], found: dict[str, Estimate]) -> list[str]:
    rows = [["in SI", *(show(spacing, "m") for spacing in spacings), "change", "order", "error", ""]]
    rows += [_row(name, each) for name, each in found.items()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([name.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip() for name, *rest in rows]


def _write(path: Path, spacings: list[float], found: dict[str, Estimate]) -> None:
    rows = [("quantity", *NAMES, "order", "error"), ("spacing", *spacings, "", "")]
    try:
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows + [(name, *e.values, e.order, e.error) for name, e in found.items()])
    except OSError as error:
        raise RunError(f"{path}: cannot write: {error.strerror}. Mend that, and add --resume.") from None


def study(case: Case, out: Path | None, given: list[str], overwrite: bool, resume: bool, **options: Any) -> str:
    cases = _cases(case, given)
    out = out or Path("results", f"{Path(case.name).stem}-study")
    is_root = launched()[0] == 0
    if is_root and not (resume or overwrite):
        for name in NAMES:
            folder.check_free(out / name, overwrite=False)
        if (out / TABLE).exists():
            raise InputError(f"{out / TABLE}: it exists already. Choose another --out, or add --overwrite.")
    results = [
        muphys.run(each, out / name, overwrite=overwrite, resume="auto" if resume else False, progress=True, **options)
        for each, name in zip(cases, NAMES, strict=True)
    ]
    if not is_root:
        return ""
    spacings = [each.domain.spacing for each in cases]
    found = estimates(spacings, results)
    _write(out / TABLE, spacings, found)
    unsettled = [name for name, result in zip(NAMES, results, strict=True) if result.summary["status"] != "finished"]
    notes = [f"The {name} run did not settle, so these estimates mean little." for name in unsettled]
    for name, result in zip(NAMES, results, strict=True):
        notes += [f"In the {name} run: {each}" for each in failures(result.summary["checks"])]
    legend = "The error is that of the finest. With no order, the values do not close in from one side."
    return "\n".join([*_as_text(spacings, found), legend, *notes, f"Results: {out}"])
