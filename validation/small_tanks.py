"""Small 2-D tanks, run for seconds: water that must stay at rest, and water that is driven."""

from collections.abc import Iterator

import numpy as np

from muphys.output.result import Result
from validation.measurements import Measurement, at_least, at_most, within
from validation.tanks import Table, box, gauges, tank_case
from validation.trial import Trial

G, DENSITY, SPACING, WIDTH, DEPTH = 9.81, 1000, 0.02, 0.6, 0.3
WEIGHT = DENSITY * G  # of a cubic metre
TANK, POOL = box([0, 0], [WIDTH, 0.5], open=["+z"]), box([0, 0], [WIDTH, DEPTH])
WEDGE = box([0, -0.5], [1.2, 0], rotate=[0, "-30 deg", 0], move=[0.25, 0])
# Solids in the pool, and the area that they take of it.
SHAPES: dict[str, tuple[Table, float]] = {
    "empty": ({}, 0.0),
    "block off the lattice": ({"s": box([0.213, 0.087], [0.378, 0.204])}, 0.165 * 0.117),
    "disc": ({"s": {"shape": "sphere", "centre": [0.3, 0.15], "radius": 0.09}}, np.pi * 0.09**2),
    "wedge": ({"s": WEDGE}, 0.35**2 * np.tan(np.pi / 6) / 2),
    "two that overlap": ({"s": box([0.1, -1], [0.3, 0.1]), "t": box([0.2, 0], [0.4, 0.16])}, 0.01 + 0.032),
}
SUBMERGED = "disc", "block off the lattice"
OFTEN = {"output.series_every": 0.004}


def _run(trial: Trial, name: str, case: Table, changes: Table | None = None) -> Result:
    return trial.run(case | {"output": {"report": False}}, name, changes)


def _late_mean(result: Result, column: str) -> float:
    """The mean over the second half of the run, which averages out the ringing of sound."""
    return float(result.series[column][len(result.series["time"]) // 2 :].mean())


def _stillness(name: str, result: Result, depth: float = DEPTH) -> Measurement:
    speed = np.linalg.norm(result.frame("sph")["velocity"], axis=1).max()
    return at_most(f"{name}: greatest speed, of sqrt(gH)", speed / np.sqrt(G * depth), 0.02, "%")


def _around(trial: Trial, shape: str, walls: str) -> Iterator[Measurement]:
    name = f"{shape}, {walls}"
    solids, taken = SHAPES[shape]
    probes = gauges(level=0.05) | {"floor": {"at": [0.04, 0], "field": "pressure"}}
    result = _run(trial, name, tank_case(TANK, POOL, SPACING, 2, probes, solids=solids, walls=walls))
    frame = result.frame("sph")
    error = np.sqrt(np.mean((frame["pressure"] / WEIGHT - (DEPTH - frame["position"][:, 2])) ** 2))
    load = -sum(_late_mean(result, f"{body}.force.z") for body in ("domain", *solids))
    yield _stillness(name, result)
    yield at_most(f"{name}: RMS error of pressure", error / DEPTH, 0.02, "%")
    yield within(f"{name}: level", (result.series["level.elevation"][-1] - DEPTH) / SPACING, 0.25, "spacings")
    yield within(f"{name}: weight", load / (WEIGHT * (WIDTH * DEPTH - taken)) - 1, 0.01)
    if walls == "extrapolated":
        yield within(f"{name}: probe on the floor", _late_mean(result, "floor.pressure") / (WEIGHT * DEPTH) - 1, 0.02)
        if shape in SUBMERGED:
            yield within(f"{name}: buoyancy", _late_mean(result, "s.force.z") / (WEIGHT * taken) - 1, 0.05)


def _beside_a_thin_wall(trial: Trial, thickness: float, walls: str) -> Iterator[Measurement]:
    """`thickness` is in spacings."""
    name = f"wall of {thickness}, {walls}"
    far = 0.3 + thickness * SPACING
    pools = {"deep": box([0, 0], [0.3, DEPTH]), "shallow": box([far, 0], [WIDTH, 0.14])}
    solids = {"wall": box([0.3, 0], [far, 0.5])}
    result = _run(trial, name, tank_case(TANK, POOL, SPACING, 1.5, {}, fluid=pools, solids=solids, walls=walls))
    yield _stillness(name, result)
    yield within(f"{name}: force", _late_mean(result, "wall.force.x") / (WEIGHT * (DEPTH**2 - 0.14**2) / 2) - 1, 0.05)
    if walls == "extrapolated":
        deep, shallow = np.split(result.frame("sph")["position"][:, 0], [15 * 15])  # ids follow the order of the shapes
        gaps = np.array([0.3 - deep.max(), shallow.min() - far]) / SPACING
        yield at_most(f"{name}: error of the gaps", np.abs(gaps - 0.5).max(), 0.25, "spacings")


def check_rest(trial: Trial) -> Iterator[Measurement]:
    """Water stays at rest for seconds around solids of several shapes, beside thin walls and on a beach."""
    for shape in SHAPES:
        yield from _around(trial, shape, "extrapolated")
    for shape in "wedge", "disc":
        yield from _around(trial, shape, "semi-analytical")
    for thickness in 0.1, 1.0, 1.9, 2.5, 3.0, 3.7:
        yield from _beside_a_thin_wall(trial, thickness, "extrapolated")
    yield from _beside_a_thin_wall(trial, 0.5, "semi-analytical")

    beach = {"beach": box([0, -1], [3, 0], rotate=[0, "-4 deg", 0], move=[0.3, 0])}
    case = tank_case(box([0, 0], [2.7, 0.3], open=["+z"]), box([0, 0], [2.7, 0.12]), SPACING, 6, {}, solids=beach)
    yield _stillness("beach", _run(trial, "beach", case), 0.12)

    raft = {"raft": box([0.2, 0.25], [0.4, 0.35], density=500)}
    case = tank_case(TANK, POOL, SPACING, 1.5, {}, solids=raft, walls="semi-analytical")
    heights = _run(trial, "raft", case).series["raft.position.z"]
    yield at_most("raft: worst error of its draught", np.abs(heights - DEPTH).max() / SPACING, 0.25, "spacings")


def check_driven(trial: Trial) -> Iterator[Measurement]:
    """Water settles before a piston and in a tank that speeds up, and sloshes with the period of linear theory."""
    shallow = box([0, 0], [WIDTH, 0.2])
    stroke = {"x": {"formula": "0.1 * min(t, 1) - 0.05 / pi * sin(2 * pi * min(t, 1))"}}
    piston = {"piston": box([-0.1, 0], [0.1, 0.5], motion=stroke)}
    result = _run(trial, "piston", tank_case(TANK, shallow, SPACING, 2, {}, solids=piston), OFTEN)
    yield at_least(
        "piston: nearest water, which it has pushed to 0.2 m", result.frame("sph")["position"][:, 0].min(), 0.2, "m"
    )
    yield within(
        "piston: force of the raised level", -_late_mean(result, "piston.force.x") / (WEIGHT * 0.25**2 / 2) - 1, 0.04
    )

    probes = {name: {"at": [x, 0], "field": "pressure"} for name, x in (("back", 0.1), ("front", 0.5))}
    case = tank_case(TANK, shallow, SPACING, 3, probes, motion={"x": {"formula": "t^2"}}, artificial_viscosity=0.5)
    result = _run(trial, "accelerating", case, OFTEN)
    drop = _late_mean(result, "back.pressure") - _late_mean(result, "front.pressure")
    yield within("at 2 m/s²: fall of pressure along the floor", drop / (DENSITY * 2 * 0.4) - 1, 0.04)

    case = tank_case(TANK, POOL, 0.01, 1.1, gauges(left=0.05), gravity=[0.6, -G])
    series = _run(trial, "tilted", case, {"output.series_every": 0.005}).series
    late, k = series["time"] > 0.5, np.pi / WIDTH
    back = series["time"][late][series["left.elevation"][late].argmax()]  # where it began
    yield within("tilted: period of sloshing", back * np.sqrt(G * k * np.tanh(k * DEPTH)) / (2 * np.pi) - 1, 0.02)
