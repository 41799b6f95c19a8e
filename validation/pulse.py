"""Womersley's flow: a harmonic of the flow has the profile 1 - J0(λr/R) / J0(λ), with λ² = -iωR²/nu."""

from collections.abc import Iterator

import numpy as np
from scipy.special import jv

from muphys.arrays import Array
from muphys.output.result import Result
from validation.measurements import Measurement, at_most, noted
from validation.pipe import END, RADIUS, VISCOSITY
from validation.shear import PER_FLOW, against_womersley, middle_half
from validation.trial import Trial

MEAN, SWING, DIFFUSIVITY = 0.2e-6, 0.4e-6, VISCOSITY / 1060  # of the sine in the case
LENGTH = float(np.linalg.norm(END))


def exact(r: Array, time: float, period: float) -> Array:
    """The speed at r/R."""
    root = np.sqrt(-2j * np.pi / period / DIFFUSIVITY) * RADIUS
    shape = (jv(0, root * r) - jv(0, root)) / jv(2, root)
    return (2 * MEAN * (1 - r**2) + SWING * (shape * np.exp(2j * np.pi * time / period)).imag) / (np.pi * RADIUS**2)


def _indices(period: float) -> tuple[float, float]:
    """TAWSS and OSI. A harmonic's stress is Poiseuille's times λ J1(λ) / 4 J2(λ)."""
    root = np.sqrt(-2j * np.pi / period / DIFFUSIVITY) * RADIUS
    swing = SWING * abs(root * jv(1, root) / (4 * jv(2, root)))
    tawss = np.abs(MEAN + swing * np.sin(np.linspace(0, 2 * np.pi, 10_000, endpoint=False))).mean()
    return PER_FLOW * tawss, (1 - MEAN / tawss) / 2


def judged(
    trial: Trial, result: Result, period: float, length: float = LENGTH, bound: float = 0.02
) -> Iterator[Measurement]:
    times, squares = result.times("lbm"), np.zeros((2, 2))
    with trial.picture(result.folder.name, 2) as (profiles, flows):
        for index in np.flatnonzero(times > times[-1] - 0.99 * period):
            frame = result.frame("lbm", int(index))
            middle = np.abs(frame["position"] @ END / (LENGTH * length) - 0.5) < 0.25
            r = np.linalg.norm(np.cross(frame["position"], END / LENGTH), axis=1) / RADIUS
            expected = np.outer(exact(r, times[index], period), END / LENGTH)
            each = np.sum(np.array([frame["velocity"] - expected, expected]) ** 2, axis=2)
            each *= frame.get("spacing", 1.0) ** 3
            squares += each[:, middle].sum(axis=1), each.sum(axis=1)
            some = np.flatnonzero(middle)[:: 1 + len(r) // 1500]
            profiles.plot(r[some], frame["velocity"][some] @ END / LENGTH, ".", markersize=2)
            profiles.plot(np.linspace(0, 1), exact(np.linspace(0, 1), times[index], period), "k", linewidth=0.6)
        profiles.set(xlabel="r / R", ylabel="speed along the axis, m/s", title="muphys, and Womersley's solution")
        time, inflow, outflow = (result.series[name] for name in ("time", "opening.1.flow", "opening.2.flow"))
        flows.plot(time, 1e6 * inflow, time, -1e6 * outflow, "--")
        flows.set(xlabel="time, s", ylabel="flow in and out, mL/s")
    errors, late = np.sqrt(squares[:, 0] / squares[:, 1]), time > time[-1] - period
    yield at_most("L2 error of velocity, middle half", errors[0], bound, "%")
    yield at_most("L2 error of velocity, whole pipe", errors[1], bound, "%")
    yield noted("RMS of outflow against inflow", np.std((inflow + outflow)[late]) / np.std(inflow[late]), "%")
    yield noted("change in the last cycle", result.summary["cycle_changes"][-1], "%")
    yield noted("steps", result.summary["steps"])
    yield from against_womersley(middle_half(result, length), *_indices(period))


def check(trial: Trial) -> Iterator[Measurement]:
    """A pulsing flow in the oblique pipe follows Womersley's solution."""
    yield from judged(trial, trial.run(trial.shared("cases/womersley.toml"), "alpha-4"), 0.475725)


def check_fast(trial: Trial) -> Iterator[Measurement]:
    """So does one at a Womersley number of 10, in a third of the pipe, on a finer lattice."""
    period = 2 * np.pi * (RADIUS / 10) ** 2 / DIFFUSIVITY
    changes = {"lbm.openings.1.flow.period": period, "output.every": period / 8, "run.cycles": 4}
    changes |= {"domain.spacing": 0.08, "domain.geometry.to": (1e3 * END / 3).tolist()}
    yield from judged(trial, trial.run(trial.shared("cases/womersley.toml"), "alpha-10", changes), period, LENGTH / 3)
