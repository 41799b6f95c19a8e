"""Elastic solids in a liquid; and all the further materials at once, on ranks and on the GPU's path."""

import numpy as np
import pytest
from crew import on_ranks
from devices import ON_THE_GPU, standing_in
from samples import RUBBER, everything
from stops import assert_same, run
from tanks import G, box, fastest, late_mean, tank_case

import muphys

STEPS = 40


def test_a_wall_that_holds_water_back_bears_its_thrust_and_bends_as_a_beam(tmp_path):
    wall = box([0.3, -0.04], [0.36, 0.4], **RUBBER, clamped=box([0, -1], [1, 0]), gravity=[0, 0], damping=100)
    probes = {"top": {"at": [0.33, 0.4], "field": "displacement"}, "floor": {"at": [0.1, 0], "field": "pressure"}}
    case = tank_case(box([0, 0], [0.3, 0.3]), until=1.0, probes=probes) | {"elastic": {"dam": wall}}
    result = muphys.run(case, tmp_path, threads=1)
    foot, stiffness = 1000 * G * 0.3, 3e7 / 0.91 * 0.06**3 / 12
    bending = foot * 0.3**3 / stiffness * (0.3 / 30 + 0.1 / 24)
    shear = foot * 0.3**2 / 6 / (5 / 6 * 3e7 / 2.6 * 0.06)
    assert late_mean(result, "dam.force.x") == pytest.approx(foot * 0.3 / 2, rel=0.05)
    assert late_mean(result, "top.displacement.x") == pytest.approx(bending + shear, rel=0.08)
    assert late_mean(result, "floor.pressure") == pytest.approx(foot, rel=0.03)
    assert result.frame("sph")["position"][:, 0].max() < 0.3
    assert result.summary["verdict"] == "good"


@pytest.mark.parametrize("density", [300, pytest.param(800, marks=pytest.mark.thorough)])
def test_a_block_floats_at_archimedes_draught(density, tmp_path):
    block = box([0.1, 0.3 - 1.2e-4 * density], [0.5, 0.42 - 1.2e-4 * density], **RUBBER | {"density": density})
    result = muphys.run(tank_case(until=1.0) | {"elastic": {"block": block}}, tmp_path, threads=1)
    assert abs(late_mean(result, "block.mean_displacement.z")) < 0.003
    assert late_mean(result, "block.force.z") == pytest.approx(density * G * 0.048, rel=0.02)
    assert fastest(result) < 0.03 * np.sqrt(G * 0.3)


def test_a_solid_that_falls_into_a_rigid_one_is_doubtful(tmp_path):
    case = tank_case(box([0, 0], [0.1, 0.1]), {"table": box([0.2, 0], [0.5, 0.2])}, until=0.12)
    result = muphys.run(case | {"elastic": {"block": box([0.3, 0.21], [0.4, 0.3], **RUBBER)}}, tmp_path, threads=1)
    assert any("met a rigid one" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(
    ("name", "sph", "words"),
    [("block", {"scheme": "classic"}, "cannot be used with an elastic"), ("domain", {}, "Rename the solid")],
)
def test_what_cannot_be_coupled_is_refused(name, sph, words):
    with pytest.raises(muphys.InputError, match=words):
        muphys.Simulation(tank_case(**sph) | {"elastic": {name: box([0.2, 0.3], [0.4, 0.4], **RUBBER)}}, threads=1)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    with standing_in("cpu"):
        return run(everything(), tmp_path_factory.mktemp("alone"), STEPS)


def test_a_restart_on_three_ranks_changes_no_bit(alone, tmp_path):
    run(everything(), tmp_path, 17)
    assert_same(alone, on_ranks(3, run, everything(), tmp_path, STEPS, resume=True))
    assert alone.series["tip.displacement.x"][-1] < -1e-4 and alone.series["flap.overlap"].max() > 0


@pytest.mark.thorough
def test_three_ranks_from_the_start_and_two_threads_change_no_bit(alone, tmp_path):
    assert_same(alone, on_ranks(3, run, everything(), tmp_path / "ranks", STEPS))
    assert_same(alone, run(everything(), tmp_path / "threads", STEPS, threads=2))


@ON_THE_GPU
@pytest.mark.thorough
def test_the_gpus_path_gives_the_same_series(alone, tmp_path):
    gpu = run(everything(), tmp_path, STEPS)
    assert gpu.summary["device"] != alone.summary["device"]
    for column, values in alone.series.items():
        assert gpu.series[column] == pytest.approx(values, abs=5e-3 * np.abs(values).max() + 1e-2), column
