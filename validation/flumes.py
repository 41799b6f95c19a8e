"""Waves from a paddle: against theory, against a flume's gauges, and on a breakwater."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from muphys.case.shapes import SurfaceFile
from muphys.domain.particles.regions import Region
from muphys.geometry.placing import surface_of
from validation.measurements import Measurement, at_most, equal, noted, within
from validation.records import Record
from validation.tanks import box, from_file, gauges, record, tank_case
from validation.trial import Trial

HEIGHT, PERIOD, DEPTH, FACE = 0.1, 1.3, 0.4, 0.2


def check_regular_waves(trial: Trial) -> Iterator[Measurement]:
    """A regular wave keeps its height for three wavelengths, and an absorber reflects little of it."""
    omega = 2 * np.pi / PERIOD
    k = brentq(lambda k: 9.81 * k * np.tanh(k * DEPTH) - omega**2, 0.1, 100)
    length = 2 * np.pi / k
    near, far = (FACE + length * (middle + np.linspace(-0.25, 0.25, 9)) for middle in (0.75, 3.75))
    end = FACE + 5.25 * length
    sph = {
        "solids": {"paddle": box([0, 0], [FACE, 0.7], waves={"height": HEIGHT, "period": PERIOD})},
        "absorbers": {"beach": {"from": [end - length, 0], "to": [end, 0]}},
    }
    probes = gauges(**{f"G{n}": x for n, x in enumerate([*near, *far])})
    case = tank_case(box([0, 0], [end, 0.7]), box([0, 0], [end, DEPTH]), 0.0125, 12 * PERIOD, probes, **sph)
    series = trial.run(case, "flume", {"output.series_every": PERIOD / 40}).series
    time, surface = series["time"][-120:], np.array([series[f"{name}.elevation"][-120:] for name in probes])
    first = 2 * np.mean((surface - surface.mean(axis=1, keepdims=True)) * np.exp(1j * omega * time), axis=1)
    (made, _), (onward, back) = (
        np.abs(np.linalg.lstsq(np.exp(1j * np.outer(places, [k, -k])), part)[0])
        for places, part in zip((near, far), np.split(first, 2), strict=True)
    )
    yield within("height near the paddle, against that asked for", 2 * made / HEIGHT - 1, 0.1)
    yield within("change of height over three wavelengths", onward / made - 1, 0.03)
    yield within("height there, against that asked for", 2 * onward / HEIGHT - 1, 0.1)
    yield at_most("part that is reflected", back / onward, 0.1, "%")
    with trial.picture("surface") as plot:
        plot.plot(series["time"], series["G13.elevation"])
        plot.set(xlabel="t (s)", title="the surface, three wavelengths on (m)")


def check_flume(trial: Trial) -> Iterator[Measurement]:
    """A piston's waves run up a ramp as they do in the CIEMito flume."""
    folder, probes = trial.shared("data/experiments/wave-flume"), gauges(G1=1.38, G2=2.83, G3=4.12)
    stroke = from_file(folder / "CaseWavemaker2D_Piston_Movement.dat", column=2, unit="m")
    ramp = from_file(folder / "CaseWavemaker2D_Structure.stl", unit="m", move=[4, -0.1, 0])
    solids = {"piston": box([0.9, 0], [1.03, 0.55], motion={"x": stroke}), "ramp": ramp}
    case = tank_case(box([0.9, 0], [6.05, 0.7]), box([1.03, 0], [6.05, 0.31]), 0.01, 10, probes, solids=solids)
    result, table = trial.run(case, "flume"), np.loadtxt(folder / "EXP_CaseWavemaker2D_CIEMito.txt", skiprows=1)
    with trial.picture("gauges", 3) as plots:
        for n, (name, plot) in enumerate(zip(probes, plots, strict=True)):
            ours, theirs = (
                record(result, f"{name}.elevation", from_the_start=True),
                Record(table[:, 0], table[:, 2 + n]),
            )
            ours.draw_over(theirs, plot, f"{name} (m)")
            yield at_most(f"RMS error of {name}, over its range", ours.relative_error(theirs), 0.2, "%")


def check_armour(trial: Trial) -> Iterator[Measurement]:
    """Waves break on 98 armour blocks, and no particle gets into one, or out of the tank."""
    blocks = from_file(trial.shared("data/solids/armour-blocks.stl"), unit="m")
    paddle = box([-0.9, 0.3, 0], [-0.75, 0.5, 0.7], waves={"height": 0.1, "period": 1})
    tank, water = box([-0.9, 0.3, 0], [0.45, 0.5, 0.7]), box([-0.75, 0.3, 0], [0.45, 0.5, 0.25])
    result = trial.run(tank_case(tank, water, 0.0125, 2.5, {}, solids={"paddle": paddle, "blocks": blocks}), "blocks")
    solid = Region(surface_of(SurfaceFile.model_validate(blocks), solid=True), np.eye(3), 0.004, False)
    frames = (result.frame("sph", n)["position"] for n in range(len(result.times("sph"))))
    yield equal(
        "particles in a block or lost",
        sum(int(solid.contains(x).sum()) for x in frames) + result.summary["lost"]["sph"],
        0,
    )
    yield noted("range of the force on the blocks along the flume", np.ptp(result.series["blocks.force.x"]), "N")
