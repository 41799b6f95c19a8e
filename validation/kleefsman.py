"""A dam break against a box (Kleefsman and others 2005)."""

from collections.abc import Iterator

import numpy as np

from muphys.output.result import Result
from validation.measurements import Measurement, at_most, equal, noted, within
from validation.records import Record
from validation.trial import Trial

TANK = np.array([[0, -0.5, 0], [3.22, 0.5, 1.6]])
BOX = np.array([[0.6635, -0.2015, -1], [0.8245, 0.2015, 0.161]])
COLUMNS = {"P1.pressure": 1, "P3.pressure": 3} | {f"H{n}.elevation": 8 + n for n in (1, 2, 3, 4)}


def _past_a_wall(result: Result) -> int:
    """Count the particles that were lost, or that any frame shows outside the tank or inside the box."""
    found = set()
    for index in range(len(result.times("sph"))):
        frame = result.frame("sph", index)
        in_tank, in_box = (
            np.all((frame["position"] > low) & (frame["position"] < high), axis=1) for low, high in (TANK, BOX)
        )
        found.update(frame["id"][in_box | ~in_tank].tolist())
    return len(found) + result.summary["lost"]["sph"]


def check(trial: Trial) -> Iterator[Measurement]:
    """Heights and impact pressure in a 3-D dam break follow Kleefsman's."""
    result = trial.run(trial.shared("cases/kleefsman.toml"), "dam")
    table = np.loadtxt(trial.shared("data/experiments/kleefsman.dat"), skiprows=1)
    measured = {name: Record(table[:, 0], table[:, column]) for name, column in COLUMNS.items()}
    computed = {name: Record(result.series["time"], result.series[name]) for name in COLUMNS}

    errors = {name: computed[name].rms_error(measured[name]) for name in COLUMNS if name.startswith("H")}
    for name in list(errors)[:-1]:
        yield noted(f"RMS error of {name}", errors[name], "m")
    yield at_most("RMS error of H4.elevation", errors["H4.elevation"], 0.03, "m")
    yield at_most("mean of the four", float(np.mean(list(errors.values()))), 0.06, "m")
    ours, theirs = computed["P1.pressure"], measured["P1.pressure"]
    half = theirs.value.max() / 2
    yield within(
        "P1: time of impact, at half the measured peak", ours.first_above(half) - theirs.first_above(half), 0.05, "s"
    )
    yield within("P1: peak, against the measured one", ours.value.max() / theirs.value.max() - 1, 0.3)
    for name in "P1", "P3":
        ours, theirs = computed[f"{name}.pressure"], measured[f"{name}.pressure"]
        yield within(f"{name}: impulse up to 2 s", ours.impulse(2) / theirs.impulse(2) - 1, 0.15)
    yield equal("particles past a wall", _past_a_wall(result), 0)

    for picture, names, unit in ("pressures", list(COLUMNS)[:2], "Pa"), ("heights", list(errors), "m"):
        with trial.picture(picture, len(names)) as plots:
            for plot, name in zip(plots, names, strict=True):
                computed[name].draw_over(measured[name], plot, f"{name} ({unit})")
