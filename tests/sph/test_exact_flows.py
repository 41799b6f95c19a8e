"""The default scheme, against flows and loads that theory gives exactly. `make validate` has finer ones."""

import numpy as np
import pytest
from tanks import RHO, G, box, late_mean, run_tank, step_until, tank_case

import muphys
from validation import exact_flows, solids_in_water


def last_row(case, **changes):
    with muphys.Simulation(case, changes=changes, threads=1) as simulation:
        step_until(simulation, case["run"]["until"])
        return simulation.series(), np.linalg.norm(simulation["sph", "velocity"], axis=1).max()


@pytest.mark.parametrize("level", [0, 1e4])
def test_a_rotor_and_its_drum_bear_couettes_torque_at_any_level_of_the_pressure(level):
    case, torque = exact_flows.couette(0.00625, 0.4, background_pressure=level)
    row, _ = last_row(case)
    assert [-row["rotor.moment.y"], row["domain.moment.y"]] == pytest.approx([torque, torque], rel=0.05)


def test_a_viscous_drop_keeps_its_spin():
    assert exact_flows.spin_kept(0.0125, 0.5) == pytest.approx(1, abs=0.01)


def test_a_standing_wave_loses_the_energy_that_lambs_theory_says():
    assert exact_flows.wave_decay(40, 2, swings=4) == pytest.approx(0.2975, rel=0.15)


def test_a_drop_that_is_strained_becomes_monaghans_ellipse():
    """Monaghan (1994)."""
    disc = {"shape": "sphere", "centre": [0, 0], "radius": 0.3}
    case = tank_case(disc, tank=box([-1, -1], [1, 1]), gravity=[0, 0], sound_speed=5)
    with muphys.Simulation(case, threads=1) as simulation:
        simulation["sph", "velocity"] = simulation["sph", "position"] * [-1, 0, 1]
        step_until(simulation, 0.76)
        assert 2 * simulation["sph", "position"][:, ::2].std(axis=0) / 0.3 == pytest.approx([1 / 1.95, 1.95], rel=0.03)


def test_a_disc_that_is_barely_heavier_than_water_starts_to_sink_with_its_added_mass():
    row, _ = last_row(solids_in_water.sinking_disc(1.6, 0.6))
    assert 0.8 - row["disc.position.z"] == pytest.approx(G / 101 * 0.6**2 / 2, rel=0.2)


@pytest.mark.parametrize("density", [10, 100])
def test_foam_stays_on_its_waterline(density):
    case = solids_in_water.foam(density, 0.6)
    row, fastest = last_row(case)
    assert row["foam.position.z"] == pytest.approx(0.35 - density / 1e4, abs=0.003) and fastest < 0.05 * np.sqrt(
        G * 0.3
    )


def test_a_thin_sheet_of_foam_that_is_dropped_on_water_comes_to_rest_on_it(tmp_path):
    result = run_tank(tmp_path, solids={"foam": box([0.2, 0.4], [0.4, 0.45], density=10)}, until=0.8)
    assert result.series["foam.position.z"][result.series["time"] > 0.3] == pytest.approx(0.325, abs=0.01)


def test_a_light_ball_rises_in_syrup_and_stops_spinning():
    ball = {"shape": "sphere", "centre": [0.3, 0.12], "radius": 0.07, "density": 10, "angular_velocity": [0, 1, 0]}
    row, _ = last_row(tank_case(solids={"ball": ball}, viscosity=50, until=0.1))
    assert 0 < row["ball.velocity.z"] < G * 0.1 and abs(row["ball.angular_velocity.y"]) < 0.05


def test_a_moored_slab_feels_no_force_across_it(tmp_path):
    changes = {"output": {"series_every": 1e-4, "report": False}}
    series = muphys.run(solids_in_water.moored_slab(0.2) | changes, tmp_path, threads=1).series
    assert np.sqrt(np.mean(series["slab.force.x"] ** 2)) < 5


def test_a_beach_and_the_floor_each_bear_the_water_over_them():
    case, on_the_beach, on_the_floor = solids_in_water.beach(0.0125, 0.5)
    row, fastest = last_row(case)
    assert [-row["beach.force.z"], -row["domain.force.z"]] == pytest.approx([on_the_beach, on_the_floor], rel=0.03)
    assert fastest < 0.02 * np.sqrt(G * 0.2)


def test_the_floor_under_a_solid_that_moves_bears_no_water(tmp_path):
    ram = box([-0.1, 0], [0.215, 0.5], motion={"x": {"formula": "0 * t"}})
    result = run_tank(tmp_path, solids={"ram": ram}, until=0.3, changes={"output.series_every": 0.004})
    assert late_mean(result, "domain.force.z") == pytest.approx(-RHO * G * 0.3 * 0.385, rel=0.015)
    assert late_mean(result, "ram.force.x") == pytest.approx(-RHO * G * 0.3**2 / 2, rel=0.02)
    assert abs(late_mean(result, "ram.force.z")) < 0.005 * RHO * G * 0.3 * 0.385


def test_thin_blades_leave_still_water_still():
    assert last_row(solids_in_water.water_wheel(0.6))[1] < 0.015 * np.sqrt(G * 0.36)
