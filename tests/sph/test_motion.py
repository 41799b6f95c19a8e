"""Liquid that moves, against theory and the laws of conservation."""

import numpy as np
import pytest
from harness import bits, thorough
from tanks import RHO, SPACING, G, box, run_tank, tank_case

import muphys
from validation import plates

COLUMN, CLOSED = box([0, 0], [0.2, 0.3]), box([0, 0], [0.6, 0.5])
OPTIONS = {
    "defaults": {},
    "classic": {"scheme": "classic"},
    "much diffusion": {"diffusion": 0.4, "artificial_viscosity": 0.3},
    "cubic": {"kernel": "cubic"},
    "gaussian": {"kernel": "gaussian"},
    "predictor-corrector": {"integrator": "predictor-corrector"},
    "dynamic walls": {"walls": "dynamic"},
    "shepard": {"filter": "shepard", "diffusion": 0.0},
    "mls": {"filter": "mls", "diffusion": 0.0, "viscosity": 0.5},
    "the papers'": {"kernel": "cubic", "walls": "dynamic", "diffusion": 0.0, "integrator": "predictor-corrector"},
    "float64": {"changes": {"run.precision": "float64"}},
}
USUAL = "defaults", "classic", "much diffusion", "gaussian", "shepard", "the papers'"


def energy(result):
    return sum(result.series[f"sph.{kind}_energy"] for kind in ("kinetic", "potential", "elastic"))


@pytest.mark.parametrize("name", [*USUAL, *thorough(*(name for name in OPTIONS if name not in USUAL))])
def test_a_dam_break_stays_in_its_tank_and_gains_no_energy(tmp_path, name):
    result = run_tank(tmp_path, COLUMN, {"step": box([0.45, 0], [0.6, 0.06])}, CLOSED, until=1, **OPTIONS[name])
    (x, y, z), total = result.frame("sph")["position"].T, energy(result)
    assert len(x) == 150 and not y.any()
    assert np.all((x > 0) & (x < 0.6) & (z > np.where(x > 0.45, 0.06, 0)) & (z < 0.5))
    assert x.max() > 0.5
    assert total[0] == pytest.approx(RHO * G * 0.06 * 0.15, rel=0.01)
    assert total.max() < 1.02 * total[0] and total[-1] < 0.7 * total[0]
    np.testing.assert_allclose(result.series["sph.volume"], 0.06, rtol=0.01)


@pytest.mark.parametrize(
    ("name", "error"),
    [("defaults", 1e-4), ("classic", 1e-5), ("predictor-corrector", 1e-5)],  # shifting moves the centre a little
)
def test_a_drop_falls_freely(tmp_path, name, error):
    drop = {"shape": "sphere", "centre": [0.3, 0.4], "radius": 0.05}
    result = run_tank(tmp_path, drop, until=0.2, **OPTIONS[name])
    frame, time = result.frame("sph"), result.summary["time"]
    assert np.average(frame["position"][:, 2], weights=frame["mass"]) == pytest.approx(0.4 - G * time**2 / 2, abs=error)
    assert np.average(frame["velocity"][:, 2], weights=frame["mass"]) == pytest.approx(-G * time, rel=1e-4)


@pytest.mark.parametrize(("scheme", "error"), [("classic", 1e-4), ("delta-plus", 0.06)])
@pytest.mark.parametrize("viscosity", [0.0, 5.0])
def test_the_forces_on_bodies_are_the_reaction_to_all_that_the_liquid_receives(tmp_path, viscosity, scheme, error):
    """In the δ⁺ scheme that holds only to the error of the discretisation, and these are 150 particles."""
    solids = {"plate": box([0.35, 0], [0.352, 0.2]), "post": {"shape": "sphere", "centre": [0.5, 0.05], "radius": 0.04}}
    changes = {"output.series_every": 1e-9}  # every step
    result = run_tank(tmp_path, COLUMN, solids, CLOSED, until=0.5, changes=changes, viscosity=viscosity, scheme=scheme)
    frame, time = result.frame("sph"), result.series["time"]
    for axis, weight in ("x", 0), ("z", -G * frame["mass"].sum()):
        force = sum(result.series[f"{body}.force.{axis}"] for body in ("domain", *solids))
        gained = np.sum(frame["mass"] * frame["velocity"][:, "xyz".index(axis)])
        assert gained == pytest.approx(
            np.trapezoid(weight - force, time), abs=error * np.trapezoid(np.abs(force), time)
        )


def test_the_first_mode_of_sloshing_swings_at_the_frequency_of_linear_theory():
    """It starts level, so it comes to rest a quarter of a period on. The check `driven` times a whole period."""
    k = np.pi / 0.6
    frequency = np.sqrt(G * k * np.tanh(k * 0.3))
    with muphys.Simulation(tank_case(), threads=1) as simulation:
        x, _, z = k * simulation["sph", "position"].T
        mode = np.stack([-np.sin(x) * np.cosh(z), 0 * x, np.cos(x) * np.sinh(z)], axis=1)
        simulation["sph", "velocity"] = 0.05 * mode
        while np.sum(simulation["sph", "velocity"] * mode) > 0 and simulation.time < 1:
            simulation.step(4)
        assert simulation.time * frequency == pytest.approx(np.pi / 2, rel=0.02)


def test_flow_between_plates_starts_as_the_series_says(tmp_path):
    changes = {"run.until": 0.1, "domain.spacing": plates.GAP / 20, "output.report": False}
    result = muphys.run(plates.CASE, tmp_path, changes=changes, threads=1)
    frame = result.frame("sph")
    exact = plates.exact(frame["position"][:, 2], result.summary["time"])
    assert np.linalg.norm(frame["velocity"][:, 0] - exact) < 0.03 * np.linalg.norm(exact)


def test_a_fast_drop_does_not_pass_a_thin_plate():
    """It has the speed of a fall of 3 m, and a tenth of that of sound."""
    speed, plate = np.sqrt(2 * G * 3), {"plate": box([0, 0.1], [0.2, 0.1005])}
    drop = box([0.09, 0.3], [0.11, 0.32], velocity=[0, -speed])
    with muphys.Simulation(tank_case(drop, plate, box([0, 0], [0.2, 3.2]), sound_speed=10 * speed), threads=1) as s:
        heights = []
        while s.time < 0.08:
            s.step(5)
            heights.append(s["sph", "position"][0, 2])
    assert 0.1 < min(heights) < 0.15


def test_liquid_that_spills_is_counted_and_the_place_is_told(tmp_path):
    result = run_tank(tmp_path, box([0, 0], [0.25, 0.24]), tank=box([0, 0], [0.5, 0.24], open=["+z"]), spacing=0.01)
    lost = result.summary["lost"]["sph"]
    assert lost > 0 and len(result.frame("sph")["id"]) == 25 * 24 - lost
    assert any("had left the domain" in warning and "at (5" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("name", ["mls", *thorough("defaults", "the papers'")])
def test_threads_and_output_times_change_no_bit(tmp_path, name):
    column, tank = box([0, 0, 0], [0.14, 0.2, 0.2]), box([0, 0, 0], [0.4, 0.2, 0.3])
    options = {"until": 0.1, "probes": {"p": {"at": [0.15, 0.1, 0], "field": "pressure"}}, **OPTIONS[name]}
    solids = {"plate": box([0.17, 0, 0], [0.175, 0.2, 0.16])}
    one = run_tank(tmp_path / "1", column, solids, tank, **options)
    changes = {"output.every": 0.03, "output.series_every": 0.003}
    assert bits(one, "sph") == bits(
        run_tank(tmp_path / "2", column, solids, tank, threads=2, changes=changes, **options), "sph"
    )


def test_the_written_case_runs_to_the_same_bits(tmp_path):
    first = run_tank(tmp_path / "a", COLUMN, until=0.1)
    assert bits(first, "sph") == bits(muphys.run(first.folder / "case.toml", tmp_path / "b", threads=1), "sph")


def test_too_long_a_step_stops_the_run_with_advice(tmp_path):
    with pytest.raises(muphys.RunError, match=r"At t = .* went unstable. Set \[sph\] cfl = 1"):
        run_tank(tmp_path, COLUMN, cfl=2.0, diffusion=1.0)


def test_a_sound_speed_too_low_for_the_depth_is_warned_of(tmp_path):
    assert "density strayed" in run_tank(tmp_path, until=0.01, sound_speed=8).summary["warnings"][0]


def test_gauges_and_probes_ignore_spray_and_read_the_floor_when_dry(tmp_path):
    shapes = {
        "pool": box([0, 0], [0.2, 0.2]),
        "spray": box([0.06, 0.36], [0.14, 0.44]),
        "film": box([0.22, 0], [0.38, SPACING]),
    }
    places = {"pool": [0.1, 0], "film": [0.3, 0], "step": [0.52, 0]}
    probes = {name: {"at": at, "field": "elevation"} for name, at in places.items()}
    probes |= {"dry": {"at": [0.52, 0.07], "field": "pressure"}, "wall": {"at": [0, 0.05], "field": "pressure"}}
    result = run_tank(tmp_path, shapes, {"s": box([0.45, 0], [0.6, 0.07])}, probes=probes, changes={"run.steps": 0})
    row = {column: values[0] for column, values in result.series.items()}
    assert row["pool.elevation"] == pytest.approx(0.2, abs=SPACING / 10)
    assert row["film.elevation"] == pytest.approx(SPACING, abs=SPACING / 3)
    assert row["step.elevation"] == pytest.approx(0.07, abs=1e-5)
    assert row["dry.pressure"] == 0
    assert row["wall.pressure"] == pytest.approx(RHO * G * 0.15, rel=0.01)


def test_a_velocity_probe_reads_the_speed_of_a_falling_drop(tmp_path):
    probes = {"v": {"at": [0.3, 0.35], "field": "velocity"}}
    result = run_tank(tmp_path, box([0.24, 0.34], [0.36, 0.46]), until=0.1, probes=probes)
    assert result.series["v.velocity.z"][-1] == pytest.approx(-G * result.summary["time"], rel=0.02)


@pytest.mark.parametrize("example", ["dam-break-2d", *thorough("platform", "dam-break-3d", "floating-box", "baffles")])
def test_the_examples_run_and_are_drawn(cli, tmp_path, example):
    assert cli("run", example, "--out", "out", "--set", "run.steps=5", "--threads", "1").status == 0
    assert (tmp_path / "out" / "sph.png").stat().st_size > 20_000
    assert set(muphys.read("out").frame("sph")) == {"id", "position", "velocity", "pressure", "density", "mass"}
