"""Pressure on a wall that water strikes: in a dam break, and in a tank that rolls."""

from collections.abc import Iterator

import numpy as np

from validation.measurements import Measurement, noted, within
from validation.records import Record
from validation.tanks import box, from_file, record, tank_case
from validation.trial import Trial

DEPTH, PLATEAU = 0.3, (3.5, 5.0)  # the times of the plateau are in sqrt(H / g)
SMOOTH = {"viscosity": 1e-3, "roughness": 0}  # water, on walls that drag
IMPACTS, BEFORE, AFTER = (2.37, 4.07, 5.67, 7.30), 0.2, 0.6  # s; the window of an impact holds its whole run-up


def check_dam_break(trial: Trial) -> Iterator[Measurement]:
    """After a dam break's impact, the pressure on the far wall settles at Lobovský's plateau."""
    table = np.loadtxt(trial.shared("data/experiments/lobovsky-pressure.csv"), delimiter=",", skiprows=1)
    heights, unit = (3, 30, 80), np.sqrt(DEPTH / 9.81)
    probes = {f"P{mm}": {"at": [1.61, mm / 1000], "field": "pressure"} for mm in heights}
    case = tank_case(
        box([0, 0], [1.61, 0.9], open=["+z"]), box([0, 0], [0.6, DEPTH]), 0.0015, 5 * unit, probes, **SMOOTH
    )
    result, times = trial.run(case, "dam", {"output.series_every": 0.001}), np.linspace(*PLATEAU, 200) * unit
    with trial.picture("pressures", len(heights)) as plots:
        for mm, plot in zip(heights, plots, strict=True):
            rows = table[table[:, 0] == mm]
            ours = record(result, f"P{mm}.pressure", 1 / (9810 * DEPTH))
            theirs = Record(*(rows[np.argsort(rows[:, 1]), 1:] * [unit, 1]).T)
            ours.draw_over(theirs, plot, f"p / (rho g H), {mm} mm up")
            mine, measured = (np.interp(times, each.time, each.value).mean() for each in (ours, theirs))
            yield within(f"plateau, {mm} mm up", mine / measured - 1, 0.15)


def check_sloshing(trial: Trial) -> Iterator[Measurement]:
    """Water in a rolling tank strikes its wall when, and as hard as, it does in SPHERIC's test 10."""
    folder = trial.shared("data/experiments/sloshing")
    roll = {"ry": from_file(folder / "CaseSloshingMotionData.dat", unit="deg", scale=-1), "pivot": [0, 0]}
    probes = {"P": {"at": [-0.45, 0.093], "field": "pressure"}}
    tank, water = box([-0.45, 0], [0.45, 0.508]), box([-0.45, 0], [0.45, 0.093])
    case = tank_case(tank, water, 0.004, 8, probes, motion=roll, **SMOOTH)
    ours = record(trial.run(case, "tank", {"output.series_every": 0.001}), "P.pressure")
    table = np.loadtxt(folder / "EXP_Pressure_SPHERIC_Benchmark#10.txt", skiprows=2)
    theirs = Record(*table[np.argsort(table[:, 0])].T)
    with trial.picture("pressure") as plot:
        ours.running_mean(0.02).draw_over(theirs, plot, "pressure at the still level, over 20 ms (Pa)")
    for time in IMPACTS:
        mine, measured = (each.between(time - BEFORE, time + AFTER) for each in (ours, theirs))
        yield within(f"impact at {time} s: its time", mine.first_above(500) - measured.first_above(500), 0.05, "s")
        drift = measured.between(time + AFTER - 0.03, np.inf).value.mean()  # the sensor is dry again by then
        yield noted("  the sensor's reading when dry again", drift, "Pa")
        impulse = measured.impulse(np.inf) - drift * AFTER
        yield within("  its impulse, with that taken off", mine.impulse(np.inf) / impulse - 1, 0.25)
