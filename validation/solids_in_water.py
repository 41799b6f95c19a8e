"""Solids in the SPH liquid, in 2-D: heavy, light, thin and fast ones."""

from collections.abc import Iterator

import numpy as np

from muphys.output.result import Result
from validation.measurements import Measurement, at_least, at_most, noted, within
from validation.tanks import Table, box, disc, tank_case
from validation.trial import Trial

G = 9.81
OPEN = {"open": ["+z"]}
STILL = {"ry": {"formula": "0 * t"}}


def sinking_disc(depth: float, until: float) -> Table:
    """A disc that is 2 % denser than the water. With its added mass, it falls at g / 101."""
    solids = {"disc": disc([0.5, 0.8], 0.125, density=1020)}
    return tank_case(box([0, 0], [1, depth + 0.2], **OPEN), {"level": depth}, 0.025, until, {}, solids=solids)


def foam(density: float, until: float) -> Table:
    """A light block, on its own waterline."""
    bottom = 0.3 - 0.1 * density / 1000
    solids = {"foam": box([0.3, bottom], [0.7, bottom + 0.1], density=density)}
    return tank_case(box([0, 0], [1, 0.6], **OPEN), {"level": 0.3}, 0.02, until, {}, solids=solids)


def moored_slab(until: float) -> Table:
    """A thin buoyant slab, held upright by a stiff line."""
    line = {"at": [0.5, 0.1], "anchor": [0.5, 0.1], "stiffness": 1e6, "damping": 1000}
    solids = {"slab": box([0.46, 0.09], [0.54, 0.5], density=300, moorings=[line])}
    return tank_case(box([0, 0], [1, 0.8], **OPEN), {"level": 0.4}, 0.02, until, {}, solids=solids)


def beach(spacing: float, until: float) -> tuple[Table, float, float]:
    """Return still water over a 1:20 slope that rests on the floor, and the weights over the slope and the floor."""
    slope = box([0, -1], [2, 0], rotate=[0, -np.arctan(0.05), 0], move=[0.2, 0])
    case = tank_case(box([0, 0], [1.2, 0.3], **OPEN), {"level": 0.2}, spacing, until, {}, solids={"beach": slope})
    return case, 1000 * G * (0.2 - 0.025), 1000 * G * 0.2 * 0.2


def water_wheel(until: float) -> Table:
    """Blades half a spacing thick, which could turn, in still water."""
    blades = {
        f"blade{n}": box([-0.2, -0.005], [0.2, 0.005], rotate=[0, angle, 0], move=[0.4, 0.3], motion=STILL)
        for n, angle in enumerate((0.3, 1.35, 2.4))
    }
    return tank_case(box([0, 0], [0.8, 0.6], **OPEN), {"level": 0.36}, 0.02, until, {}, solids=blades)


def stirring(result: Result, depth: float) -> float:
    """The greatest speed in the last frame, over √(g H)."""
    return float(np.linalg.norm(result.frame("sph")["velocity"], axis=1).max() / np.sqrt(G * depth))


def check_at_rest(trial: Trial) -> Iterator[Measurement]:
    """Light, moored and thin solids stay at rest in still water, and a beach and a floor each bear their own load."""
    for density in 10, 30, 100:
        heights = trial.run(foam(density, 1.5), f"foam {density}").series["foam.position.z"]
        yield at_most(f"foam of {density} kg/m³: range of its height", np.ptp(heights), 0.005, "m")
    force = trial.run(moored_slab(1.5), "slab", {"output.series_every": 1e-4}).series["slab.force.x"]
    yield at_most("moored slab: RMS force across it", np.sqrt(np.mean(force**2)), 5, "N/m")
    for spacing in 0.01, 0.016:
        case, *weights = beach(spacing, 1)
        result = trial.run(case, f"beach {spacing}")
        yield at_most(f"beach at {spacing} m: greatest speed, of sqrt(gH)", stirring(result, 0.2), 0.02, "%")
        for body, weight in zip(("beach", "domain"), weights, strict=True):
            yield within(f"  load on the {body}", -result.series[f"{body}.force.z"][-100:].mean() / weight - 1, 0.03)
    yield at_most("thin blades: greatest speed", stirring(trial.run(water_wheel(3), "wheel"), 0.36), 0.02, "%")


def check_moving(trial: Trial) -> Iterator[Measurement]:
    """A disc sinks, a wedge enters and a cylinder heaves as theory says."""
    for depth in 4, 1.2:
        heights = trial.run(sinking_disc(depth, 1.5), f"disc {depth}").series["disc.position.z"]
        yield at_least(f"disc in {depth} m of water: its fall in 1.5 s", heights[0] - heights[-1], 0.06, "m")
        yield at_most("  the same", heights[0] - heights[-1], 0.12, "m")

    # F / (ρ V³ t) at a deadrise of 30°, from the similarity solution of Zhao and Faltinsen (1993)
    corners = [(x, y, abs(x) * np.tan(np.pi / 6)) for y in (-1, 1) for x in (0, 0.4, -0.4)]
    faces = (1, 2, 3), (4, 6, 5), (1, 4, 5), (1, 5, 2), (2, 5, 6), (2, 6, 3), (3, 6, 4), (3, 4, 1)
    lines = [f"{kind} {a} {b} {c}\n" for kind, rows in (("v", corners), ("f", faces)) for a, b, c in rows]
    (path := trial.folder.resolve() / "wedge.obj").write_text("".join(lines), encoding="utf-8")
    solids = {"wedge": {"file": str(path), "unit": "m", "motion": {"z": {"formula": "-2 * t"}}}}
    tank = box([-0.8, -0.6], [0.8, 0.3], **OPEN)
    case = tank_case(tank, {"level": 0}, 0.005, 0.045, {}, solids=solids, gravity=[0, 0])
    series = trial.run(case, "wedge", {"output.series_every": 0.0002}).series
    late = series["time"] > 0.02
    slamming = np.mean(series["wedge.force.z"][late] / (1000 * 2**3 * series["time"][late]))
    yield within("wedge: force", slamming / 14.14 - 1, 0.1)

    # Linear theory for a half-immersed cylinder in unbounded water
    solids = {"cylinder": disc([0, 0.0254], 0.0762, density=500, locked=["x", "ry"])}
    beaches = {name: {"from": [0.9 * side, 0], "to": [1.6 * side, 0]} for name, side in (("left", -1), ("right", 1))}
    tank = box([-1.6, -0.5], [1.6, 0.2], **OPEN)
    series = trial.run(tank_case(tank, {"level": 0}, 0.01, 1.7, {}, solids=solids, absorbers=beaches), "heave").series
    time, heave = series["time"], series["cylinder.position.z"] / 0.0254
    for n, exact in enumerate((-0.61, 0.35, -0.20, 0.12)):
        swing = heave[np.abs(time - 0.33 * (n + 1)) < 0.2]
        yield within(f"heave: extreme {n + 1}, less {exact}", (swing.max() if n % 2 else swing.min()) - exact, 0.06, "")
    yield noted("  the rise of the tank's level that the cylinder's fall causes", 2 * 0.0762 / 3.2)
    with trial.picture("heave") as plot:
        plot.plot(time, heave)
        plot.set(xlabel="t (s)", title="heave, over the first offset")
