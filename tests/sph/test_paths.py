"""Paths as laboratories log them, and the sound speed that a motion calls for."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from tanks import G, box, run_tank, tank_case

import muphys
from muphys import kit
from muphys_sph.bodies.logged_paths import smoothed


def sway(times, derivative=0):
    """It starts gently, as a rig does."""
    fine = np.linspace(-0.5, 3.5, 4001)
    return CubicSpline(fine, 0.01 * np.sin(5 * fine) * (1 - np.exp(-(fine**2))))(times, derivative)


def fit_of(times, values, period=None):
    return smoothed(kit.History(times, values, period), CubicSpline(times, values))


@pytest.mark.parametrize("rate", [100, 500, 2000])
@pytest.mark.parametrize(("digit", "noise"), [(1e-4, 0), (1e-5, 0), (0, 3e-5), (1e-5, 3e-5)])
@pytest.mark.parametrize("uneven", [0, 0.3])
def test_a_logged_path_gives_the_acceleration_of_the_true_one(rate, digit, noise, uneven):
    random = np.random.default_rng(rate)
    times = (np.arange(3 * rate) + uneven * random.random(3 * rate)) / rate
    values = sway(times) + noise * random.normal(size=len(times))
    fit = fit_of(times, np.rint(values / digit) * digit if digit else values)
    inner = times[(times > 0.2) & (times < 2.8)]
    assert fit.function(inner, 2) == pytest.approx(sway(inner, 2), abs=0.08 * 0.25)
    assert fit.change == pytest.approx(np.hypot(noise, digit / 12**0.5), rel=0.25)


def test_a_periodic_path_joins_up():
    times = np.linspace(0, 1, 401)
    fit = fit_of(times, np.round(0.01 * np.cos(2 * np.pi * times), 4), period=1.0)
    assert fit.function(np.array([0.0, 1.0]), 2) == pytest.approx(-0.01 * (2 * np.pi) ** 2, rel=0.05)


@pytest.mark.parametrize(
    "path",
    [sway, lambda t: np.sin(40 * t), lambda t: np.round(np.clip(t - 1, 0, 0.5), 2), lambda t: 0 * t],
    ids=["exact", "coarse", "ramp", "still"],
)
def test_a_path_that_is_exact_is_left_as_it_is(path):
    times = np.arange(150) / 50
    assert fit_of(times, path(times)) is None


def test_a_tank_on_a_rounded_path_bears_the_load_of_the_true_one_and_the_run_says_so(tmp_path):
    times = np.arange(400) / 500
    results = []
    for name, digits in ("rounded", 4), ("exact", 14):
        np.savetxt(tmp_path / f"{name}.txt", np.c_[times, sway(times)], fmt=f"%.{digits}f")
        motion = {"x": {"file": str(tmp_path / f"{name}.txt")}}
        results.append(run_tank(tmp_path / name, until=0.7, motion=motion, changes={"output.series_every": 0.01}))
    rounded, exact = (result.series["domain.force.x"] for result in results)
    assert np.abs(rounded).max() == pytest.approx(np.abs(exact).max(), rel=0.15)
    assert [sum("was smoothed" in each for each in result.summary["warnings"]) for result in results] == [1, 0]


def sound_speed(tmp_path, case):
    result = muphys.run(case, tmp_path, changes={"run.steps": 0}, threads=1, overwrite=True)
    return float((result.folder / "case.toml").read_text().split("sound_speed = ")[1].split()[0].strip('"'))


def test_the_sound_speed_follows_the_time_that_is_run(tmp_path):
    rotor = {"rotor": box([0.2, 0.13], [0.4, 0.17], motion={"ry": {"formula": "5 * t^2"}})}
    radius = np.hypot(0.1, 0.02)
    assert sound_speed(tmp_path, tank_case(solids=rotor, until=0.3)) == pytest.approx(
        10 * np.sqrt(2 * G * 0.3), rel=0.01
    )
    assert sound_speed(tmp_path, tank_case(solids=rotor, until=10)) == pytest.approx(10 * 100 * radius, rel=0.02)


def test_the_sound_speed_follows_wagners_pressure_in_a_slam(tmp_path):
    """A square that enters corner first is a wedge with a deadrise of 45°."""
    wedge = box(
        [-0.05, -0.05], [0.05, 0.05], rotate=[0, "45 deg", 0], move=[0.3, 0.38], motion={"z": {"formula": "-2*t"}}
    )
    case = tank_case(solids={"wedge": wedge}, until=0.05, gravity=[0, 0])
    assert sound_speed(tmp_path, case) == pytest.approx(10 * np.pi / 2 * 2, rel=0.02)
