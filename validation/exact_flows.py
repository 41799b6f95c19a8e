"""Flows of the SPH liquid that theory gives exactly. Each function takes the sizes, so the tests can use small ones."""

from collections.abc import Iterator

import numpy as np

import muphys
from validation.measurements import Measurement, at_least, at_most, noted, within
from validation.tanks import Table, box, disc, gauges, tank_case
from validation.trial import Trial

G = 9.81
WEIGHTLESS = {"gravity": [0, 0]}


def couette(spacing: float, until: float, **more: float) -> tuple[Table, float]:
    """Return a rotor in a fixed drum, and the torque on each: 4 π μ ω R₁² R₂² / (R₂² − R₁²)."""
    rotor = {"rotor": disc([0, 0], 0.05, motion={"ry": {"formula": "2 * t"}})}
    case = tank_case(disc([0, 0], 0.1), {"level": 0.1}, spacing, until, {}, solids=rotor, viscosity=5, **WEIGHTLESS)
    case["sph"] |= {"sound_speed": 2, **more}
    return case, 4 * np.pi * 5 * 2 * 0.05**2 * 0.1**2 / (0.1**2 - 0.05**2)


def duct(level: float, across: int, until: float) -> tuple[Table, float]:
    """Return a duct between two pressures, and Poiseuille's speed at its centre: Δp H² / (8 μ L)."""
    ends = {"a": {"face": "-x", "pressure": level + 4}, "b": {"face": "+x", "pressure": level}}
    inside, probes = box([0, 0], [0.08, 0.02]), {"centre": {"at": [0.04, 0.01], "field": "velocity"}}
    tank = inside | {"open": ["-x", "+x"]}
    case = tank_case(tank, inside, 0.02 / across, until, probes, viscosity=0.1, openings=ends, **WEIGHTLESS)
    return case, 4 * 0.02**2 / (8 * 0.1 * 0.08)


def spin_kept(spacing: float, until: float) -> float:
    """The part of its angular momentum that a viscous drop in rigid rotation keeps."""
    options = {"viscosity": 2, "sound_speed": 3, **WEIGHTLESS}
    case = tank_case(box([-0.3, -0.3], [0.3, 0.3]), disc([0, 0], 0.1), spacing, until, {}, **options)
    with muphys.Simulation(case, threads=1) as run:

        def momentum() -> float:
            return float(run["sph", "mass"] @ np.cross(run["sph", "position"], run["sph", "velocity"])[:, 1])

        run["sph", "velocity"] = np.cross([0, 0.5, 0], run["sph", "position"])
        start = momentum()
        while run.time < until:
            run.step(10)
        return momentum() / start


def wave_decay(particles: int, viscosity: float, swings: int = 7) -> float:
    """The rate, 1/s, at which a standing wave 1 m long and 40 mm high loses energy, in water half as deep."""
    depth, k = 0.5, 2 * np.pi
    frequency = np.sqrt(G * k * np.tanh(k * depth))
    half_period = np.pi / frequency
    case = tank_case(box([0, 0], [1, 0.7], open=["+z"]), {"level": depth}, 1 / particles, 10, {}, viscosity=viscosity)
    case["domain"]["periodic"] = ["x"]
    rows = []
    with muphys.Simulation(case, threads=1) as run:
        x, _, z = k * run["sph", "position"].T
        mode = np.stack([np.cosh(z) * np.sin(x), 0 * x, -np.sinh(z) * np.cos(x)], axis=1)
        run["sph", "velocity"] = 0.02 * frequency / np.sinh(k * depth) * mode
        while run.time < (swings + 0.5) * half_period:
            rows.append((run.time, run.series()["sph.kinetic_energy"]))
            run.step(5)
    time, energy = np.array(rows).T
    middles = np.arange(1, swings + 1) * half_period
    peaks = [energy[abs(time - middle) < 0.4 * half_period].max() for middle in middles]
    return float(-np.polyfit(middles, np.log(peaks), 1)[0])


def harbour(spacing: float, until: float, *, layered: bool = False) -> Table:
    """Still water 0.2 m deep, with one side open to the sea."""
    tank = box([0, 0], [0.6, 0.4], open=["+x", "+z"])
    case = tank_case(tank, {"level": 0.2}, spacing, until, gauges(top=0.1), openings={"sea": {"face": "+x"}})
    if layered:
        case["sph"]["fluid"] = {"water": box([0, 0], [0.6, 0.1]), "oil": box([0, 0.1], [0.6, 0.2], density=800)}
    return case


def check_viscous(trial: Trial) -> Iterator[Measurement]:
    """A rotor, a duct, a spinning drop and a standing wave follow theory, at any level of the pressure."""
    for spacing, level in (0.005, 0), (0.005, 1e4), (0.0025, 100):
        case, torque = couette(spacing, 1, background_pressure=level)
        series = trial.run(case, f"couette {spacing} {level}").series
        for body, sign in ("rotor", -1), ("domain", 1):
            error = sign * series[f"{body}.moment.y"][-20:].mean() / torque - 1
            yield within(f"Couette, {0.05 / spacing:.0f} across, {level:g} Pa: torque on the {body}", error, 0.05)
    for level, across in (0, 20), (20, 20), (1e5, 20), (20, 10):
        case, speed = duct(level, across, 2.5)
        series = trial.run(case, f"duct {level} {across}").series
        yield within(f"duct, {across} across, {level:g} Pa: speed", series["centre.velocity.x"][-1] / speed - 1, 0.05)
    yield at_least("spin that a drop keeps for 1 s", spin_kept(0.01, 1), 0.97, "%")
    yield noted("inviscid wave of 30 particles: decay", wave_decay(30, 0), "1/s")
    for particles in 50, 80:
        yield within(f"inviscid wave of {particles} particles: decay", wave_decay(particles, 0), 0.06, "1/s")
    # Lamb, Hydrodynamics, article 349, with the boundary layer on the bed
    yield within("viscous wave of 50 particles: decay", wave_decay(50, 2) / 0.2975 - 1, 0.15)


def check_openings(trial: Trial) -> Iterator[Measurement]:
    """Still water stays beside an opening, and a cylinder's wake leaves by one."""
    for name, until in ("plain", 10), ("layered", 3):
        levels = trial.run(harbour(0.01, until, layered=name == "layered"), name).series["top.elevation"]
        yield at_most(f"{name} water: worst error of the level", np.abs(levels - 0.2).max() / 0.01, 0.1, "spacings")

    stream = box([-0.8, -1], [2, 1])
    ends = {"in": {"face": "-x", "velocity": 1}, "out": {"face": "+x"}}
    options = {"viscosity": 1, "sound_speed": 15, "solids": {"cylinder": disc([0, 0], 0.1)}, "openings": ends}
    tank, water = stream | {"open": ["-x", "+x"]}, stream | {"velocity": [1, 0.1]}
    case = tank_case(tank, water, 0.02, 10, {}, **options, **WEIGHTLESS)
    result = trial.run(case, "cylinder", {"domain.periodic": ["z"], "output.series_every": 0.01})
    late = result.series["time"] > 5
    time, lift = result.series["time"][late], np.convolve(result.series["cylinder.force.z"], np.ones(15), "same")[late]
    rises = time[1:][(lift[:-1] < lift.mean()) & (lift[1:] >= lift.mean())]
    yield within("cylinder at Re 200: Strouhal number, against 0.2", 1 / np.diff(rises).mean() - 1, 0.1)
    yield noted("  drag coefficient", result.series["cylinder.force.x"][late].mean() / 100)
    yield within("  volume", result.series["sph.volume"][-1] / result.series["sph.volume"][0] - 1, 0.01)
    yield at_most("  warnings of a cavity", sum("cavity" in warning for warning in result.summary["warnings"]), 0)
    with trial.picture("wake") as plot:
        frame = result.frame("sph")
        plot.scatter(*frame["position"][:, ::2].T, c=frame["velocity"][:, 2], s=2, cmap="RdBu")
