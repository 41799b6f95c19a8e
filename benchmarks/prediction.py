"""Predicted steps: beside measured ones on two ranks, and for the papers' runs on clusters like theirs."""

import re
from collections.abc import Mapping
from pathlib import Path
from statistics import median

from benchmarks.lattice import STEPS, spacing_for
from benchmarks.options import Options
from benchmarks.programs import MUPHYS, output, run_muphys
from benchmarks.race import table
from muphys.case.units import factor

# Their GPUs were worth about this many cores, and staged each message through the host.
GPUS = ["--speed=14", "--latency=20", "--bandwidth=2"]
CORES = ["--speed=1", "--latency=2", "--bandwidth=1"]
PAPERS = {
    "cells-in-a-bifurcation": ("domain.geometry.scale=6.95", (14, 32, 128, 1024)),
    "dam-break-3d": ("domain.spacing=0.0075", (2, 6, 128, 1024)),
}


def report(options: Options) -> None:
    vessel, block = (options.shared / "cases" / name for name in ("carotid.toml", "water-block.toml"))
    if vessel.is_file():
        fine = {"domain.spacing": spacing_for(vessel, options.nodes), "run.steps": STEPS, "run.start": "rest"}
        rows = [_checked(vessel, fine, options.rounds), _checked(block, {"run.steps": 48}, options.rounds)]
        print(f"\nA step on two ranks, in ms, the median of {options.rounds} round(s):")
        print(table([["", "predicted", "measured", "error"], *rows]), flush=True)
    for case, (size, counts) in PAPERS.items():
        for cluster in GPUS, CORES:
            printed = _plan(case, f"--set={size}", *cluster, *(f"--ranks={count}" for count in counts))
            print("\n" + "\n".join(printed.splitlines()[:4]), printed[printed.index("predicted for") :], sep="\n")


def _plan(case: Path | str, *options: str) -> str:
    return output(f"muphys plan {case}", [*MUPHYS, "plan", case, "--threads=1", *options])


def _checked(case: Path, changes: Mapping[str, object], rounds: int) -> list[str]:
    def predicted() -> float:
        printed = _plan(case, "--ranks=2", *(f"--set={key}={value}" for key, value in changes.items()))
        ((number, unit),) = re.findall(r"([\d.]+) (\w+) a step", printed[printed.index("predicted for") :])
        return float(number) * factor(unit, "s")

    def measured() -> float:
        summary = run_muphys(case, 1, changes, ranks=2)
        return summary["seconds"]["steps"] / summary["steps"]

    ours, true = map(median, zip(*((predicted(), measured()) for _ in range(rounds)), strict=True))
    return [case.stem, f"{1e3 * ours:.1f}", f"{1e3 * true:.1f}", f"{ours / true - 1:+.0%}"]
