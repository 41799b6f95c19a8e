"""Quick starts: the work that they save, and the error bars that they give."""

import json
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from muphys.output.result import Result
from validation.drag import SIDE, SPHERES
from validation.fast_pipes import DENSITY, LENGTH, Pipe
from validation.measurements import Measurement, at_least, at_most, equal, noted
from validation.pipe import RADIUS, VISCOSITY
from validation.trial import Trial

# The spacing in mm and the inflow in mL/s of each case, and the updates that it took in the release, from rest. The
# aorta did not settle there, so its count is that of the present walls.
VESSELS = {
    "carotid.stl": (0.2, 4, 13_980 * 102_905),
    "aorta-capped.stl": (0.73, 19, 17_910 * 77_668),
    "cerebral-artery.vtp": (0.11, 1.5, 11_732 * 115_465),
}
CORONARY_TREE = "coronary-tree.stl", (0.11, 1.7, 112_000 * 1_149_523)
INLET = "opening.1.pressure"


def _vessel(trial: Trial, file: str, spacing: float, flow: float) -> dict[str, Any]:
    folder = trial.shared("data/vessels")
    unit = json.loads((folder / "facts.json").read_text(encoding="utf-8"))[file]["unit"]
    return {
        "run": {"until": "steady"},
        "domain": {"geometry": folder / file, "unit": unit, "spacing": f"{spacing} mm"},
        "lbm": {"density": DENSITY, "viscosity": VISCOSITY, "openings": {"1": {"flow": 1e-6 * flow}}},
    }


def _against_rest(trial: Trial, file: str, sizes: tuple[float, float, int], most: float) -> Iterator[Measurement]:
    name = Path(file).stem
    case = _vessel(trial, file, *sizes[:2])
    quick = trial.run(case, name)
    yield noted(f"{name}: steps", quick.summary["steps"])
    yield at_most(f"{name}: updates, over the release's", quick.summary["updates"]["lbm"] / sizes[2], most)
    long = trial.run(case, f"{name}-from-rest", {"run.start": "rest"})
    columns = [INLET, *(column for column in quick.series if column.endswith(".flow"))]
    worst = max(abs(quick.series[column][-1] / long.series[column][-1] - 1) for column in columns)
    yield at_most(f"{name}: worst pressure or flow, against a run from rest", worst, 0.005, "%")


def check_steady(trial: Trial) -> Iterator[Measurement]:
    """Three steady vessels take a third of the updates, and give the answer of a long run from rest."""
    for file, sizes in VESSELS.items():
        yield from _against_rest(trial, file, sizes, 1 / 3)


def check_coronary_tree(trial: Trial) -> Iterator[Measurement]:
    """The coronary tree takes a tenth."""
    yield from _against_rest(trial, *CORONARY_TREE, 1 / 10)


def check_pulse(trial: Trial) -> Iterator[Measurement]:
    """A carotid with Windkessels repeats from its first fine cycle."""
    case = trial.shared("cases/carotid-pulsatile.toml")
    result = trial.run(case, "carotid", {"run.start": "quick", "run.cycles": 2})
    summary, series = result.summary, result.series
    own = summary["steps"] * summary["counts"]["lbm"]
    yield noted("updates, in fine cycles", 2 * summary["updates"]["lbm"] / own)
    yield at_most("change of the velocity from the first cycle to the second", summary["cycle_changes"][0], 0.01, "%")
    times = np.linspace(0, summary["period"], 400)
    for n in tomllib.loads(case.read_text(encoding="utf-8"))["lbm"]["openings"]:
        for column in f"opening.{n}.flow", f"opening.{n}.pressure":
            first, second = (np.interp(times + k * summary["period"], series["time"], series[column]) for k in (0, 1))
            yield at_most(
                f"  and of {column}", float(np.linalg.norm(first - second) / np.linalg.norm(second)), 0.01, "%"
            )


def _bar_over_error(result: Result, column: str, exact: float) -> float:
    return float(result.summary["errors"][column] / abs(result.series[column][-1] - exact))


def _against_finer(coarse: Result, fine: Result, column: str) -> float:
    """The converged value is extrapolated from the run and one at half of its spacing, to second order."""
    own, finer = (each.series[column][-1] for each in (coarse, fine))
    return _bar_over_error(coarse, column, finer + (finer - own) / 3)


def _ratios(trial: Trial) -> Iterator[tuple[str, float]]:
    """Yield each case's error bar over its true error. Names that are indented are of further columns."""
    for axis, reynolds, across in ((6, 3, 2), 20, 9), ((1, 0, 0), 50, 12), ((1, 1, 0), 100, 16), ((3, 1, 2), 400, 14):
        pipe = Pipe(np.array(axis) / np.linalg.norm(axis), reynolds, across)
        result = trial.run(pipe.case(), f"pipe-{reynolds}", {"run.until": "steady"})
        drop = 8 * VISCOSITY * pipe.speed * LENGTH / RADIUS**2
        yield f"pipe at Re {reynolds}, {across} across: drop", _bar_over_error(result, "opening.in.pressure", drop)

    # Stokes's flow through a square duct, driven by a pressure: Q = 0.035144 G a⁴ / μ.
    duct = {"shape": "box", "from": [0, 0, 0], "to": [8e-3, 2e-3, 2e-3], "open": ["-x", "+x"]}
    fluid = {"density": DENSITY, "viscosity": VISCOSITY, "openings": {"1": {"pressure": 1}}}
    case = {"run": {"until": "steady"}, "domain": {"geometry": duct, "spacing": 2e-4}, "lbm": fluid}
    flow = 0.035144 * 2e-3**4 / (8e-3 * VISCOSITY)
    yield "square duct: flow", _bar_over_error(trial.run(case, "duct"), "opening.1.flow", flow)

    # The force on a ball in a periodic array is that on the fluid, whatever the lattice. So its speed is what counts.
    ball: dict[str, Any] = {"lbm.solids.ball": {"shape": "sphere", "centre": [10.3, 15.1, 1.4], "radius": 5}}
    ball |= {"probes.far": {"at": [26.3, 31.1, 17.4], "field": "velocity"}}
    coarse, fine = (trial.run(SPHERES, f"ball-{n}", ball | {"domain.spacing": SIDE / n}) for n in (24, 48))
    yield "ball: speed far from it", _against_finer(coarse, fine, "far.velocity.x")

    for file, (spacing, flow, _) in (VESSELS | {"aneurysm-capped.stl": (0.3, 1.5, 0)}).items():
        name = Path(file).stem
        coarse, fine = (trial.run(_vessel(trial, file, spacing / n, flow), f"{name}-{n}") for n in (1, 2))
        yield f"{name}: inlet pressure", _against_finer(coarse, fine, INLET)
        for column in "opening.3.flow", "wall.mean_wss":
            yield f"  {name}: {column}", _against_finer(coarse, fine, column)


def check_error_bars(trial: Trial) -> Iterator[Measurement]:
    """In nine of ten cases with a known or converged answer, the error bar is 0.5 to 4 times the true error."""
    ratios = []
    for name, ratio in _ratios(trial):
        yield noted(f"{name}, bar over error", ratio)
        if not name.startswith(" "):
            ratios.append(ratio)
    yield equal("cases", len(ratios), 10)
    yield at_least("cases in which it is 0.5 to 4", sum(0.5 <= ratio <= 4 for ratio in ratios), 9)
