"""The default stop of a steady run, on forks of many shapes and drives, against long runs from rest."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from validation.fast_pipes import DENSITY
from validation.measurements import Measurement, at_most, noted
from validation.pipe import VISCOSITY
from validation.trial import Trial

FORKS = 16
RADIUS = 1e-3  # of the trunk
NODES_ACROSS = 9  # the narrowest branch


def fork(seed: int) -> tuple[str, dict[str, Any]]:
    """Return a description and a case. The drive and the kind of outlet take turns, and the rest is random."""
    rng = np.random.default_rng(seed)
    reynolds = float(np.exp(rng.uniform(np.log(2), np.log(150))))
    axis = (direction := rng.normal(size=3)) / np.linalg.norm(direction)
    aside = (across := np.cross(axis, rng.normal(size=3))) / np.linalg.norm(across)
    hub = axis * RADIUS * rng.uniform(5, 20)
    radii = RADIUS * rng.uniform(0.55, 0.95, 2)
    ends = [hub + RADIUS * rng.uniform(6, 20) * (axis + sign * rng.uniform(0.4, 1) * aside) for sign in (1, -1)]
    segments = [{"from": [0, 0, 0], "to": hub, "radius": RADIUS}]
    segments += [{"from": hub, "to": end, "radius": radius} for end, radius in zip(ends, radii.tolist(), strict=True)]

    flow = reynolds * VISCOSITY / DENSITY * np.pi * RADIUS / 2
    resistance = 8 * VISCOSITY * 30 * RADIUS / (np.pi * RADIUS**4)  # about the fork's own
    drive = {"flow": flow} if seed % 2 else {"pressure": flow * resistance}
    openings: dict[str, Any] = {"in": {"near": [0, 0, 0], **drive}}
    if has_resistances := seed % 4 > 1:
        for name, end in zip("ab", ends, strict=True):
            openings[name] = {"near": end, "resistance": resistance * rng.uniform(0.3, 3)}
    case = {
        "run": {"until": "steady"},
        "domain": {"spacing": 2 * radii.min() / NODES_ACROSS, "geometry": {"shape": "tubes", "segments": segments}},
        "output": {"report": False},
        "lbm": {"density": DENSITY, "viscosity": VISCOSITY, "openings": openings},
    }
    return f"fork {seed}, a {next(iter(drive))} at Re {reynolds:.0f}" + ", resistances" * has_resistances, case


def check(trial: Trial) -> Iterator[Measurement]:
    """Sixteen random forks stop within 0.5 % of the answer of a long run from rest."""
    savings = []
    for seed in range(FORKS):
        name, case = fork(seed)
        quick = trial.run(case, f"fork-{seed}")
        long = trial.run(case, f"fork-{seed}-from-rest", {"run.start": "rest"})
        columns = ["opening.in.pressure", *(column for column in quick.series if column.endswith(".flow"))]
        worst = max(abs(quick.series[column][-1] / long.series[column][-1] - 1) for column in columns)
        yield at_most(name, worst, 0.005, "%")
        savings.append(quick.summary["updates"]["lbm"] / long.summary["updates"]["lbm"])
    yield noted("updates, over those from rest: the least", min(savings))
    yield noted("  and the most", max(savings))
