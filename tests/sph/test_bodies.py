"""Solids that are driven, and solids that float."""

import h5py
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from tanks import RHO, SPACING, G, box, late_mean, run_tank, tank_case

import muphys
from muphys import kit
from muphys_sph.bodies.floating import FloatingBody
from muphys_sph.bodies.prescribed_motion import Pose

OFTEN = {"output.series_every": 0.004}
PUDDLE = box([0, 0], [0.06, 0.04])  # a case must have some liquid
DRY = {"fluid": PUDDLE, "tank": box([0, 0], [2, 1]), "sound_speed": 30, "changes": OFTEN}


def test_a_piston_that_starts_at_once_meets_joukowskys_pressure(tmp_path):
    """That is the density, times the speeds of sound and of the piston. The check `driven` raises a level with one."""
    duct, piston = box([0, 0], [1.6, 0.2]), box([-0.1, 0], [0.1, 0.2], motion={"x": {"formula": "0.2 * t"}})
    changes = {"output.series_every": 0.001, "domain.periodic": ["z"]}
    options = {"gravity": [0, 0], "sound_speed": 20, "changes": changes}
    result = run_tank(tmp_path, duct, {"piston": piston}, duct, until=0.1, **options)
    stroke = 0.2 * result.summary["time"]
    assert result.series["piston.position.x"][-1] == pytest.approx(stroke)
    assert result.frame("sph")["position"][:, 0].min() == pytest.approx(0.1 + stroke + SPACING / 2, abs=SPACING / 4)
    assert late_mean(result, "piston.force.x") == pytest.approx(-RHO * 20 * 0.2 * 0.2, rel=0.04)


def test_a_gate_that_follows_a_table_leaves_the_tank_and_lets_the_water_go(tmp_path):
    (tmp_path / "gate.csv").write_text("t (ms);lift (cm)\n0;0\n50;0\n250;200,0\n")
    gate = box([0.2, 0], [0.28, 0.4], motion={"z": {"file": str(tmp_path / "gate.csv")}})
    changes = OFTEN | {"output.every": 0.048}
    result = run_tank(
        tmp_path / "out", box([0, 0], [0.2, 0.2]), {"gate": gate}, box([0, 0], [1, 0.5]), 0.35, changes=changes
    )
    assert result.frame("sph", 1)["position"][:, 0].max() < 0.2 < 0.4 < result.frame("sph")["position"][:, 0].max()
    assert (result.series["gate.position.z"][-1], result.summary["lost"]["sph"]) == (pytest.approx(2.2), 0)
    with h5py.File(tmp_path / "out" / "sph-solids.vtkhdf") as file:
        heights = file["VTKHDF/Points"][:, 2].reshape(len(result.times("sph")), -1)
    assert heights.min(axis=1) == pytest.approx(np.clip(10 * (result.times("sph") - 0.05), 0, 2), abs=1e-6)


@pytest.mark.thorough
def test_a_box_floats_at_archimedes_draught_and_rights_itself(tmp_path):
    raft = box([-0.12, -0.05], [0.12, 0.05], density=600, rotate=[0, 0.15, 0], move=[0.3, 0.19])
    options = {"until": 2.5, "changes": OFTEN, "integrator": "predictor-corrector", "artificial_viscosity": 0.3}
    result = run_tank(tmp_path, box([0, 0], [0.6, 0.2]), {"raft": raft}, **options)
    level = (result.series["sph.volume"][-1] + 0.24 * 0.06) / 0.6
    assert level - (late_mean(result, "raft.position.z") - 0.05) == pytest.approx(0.06, abs=SPACING / 2)
    assert late_mean(result, "raft.force.z") == pytest.approx(600 * 0.024 * G, rel=0.02)
    assert late_mean(result, "raft.rotation.y") == pytest.approx(-0.15, abs=0.04)


def test_a_free_body_tumbles_as_eulers_equations_say():
    inertia, spin = np.array([1.0, 2, 3]), np.array([0.1, 2, 0.1])
    start = Pose(np.zeros(3), np.eye(3), np.zeros(3), spin, *np.zeros((2, 3)))
    floater = FloatingBody(1.0, np.diag(inertia), np.ones(6, bool), [], start)
    pose, kept = start, floater.first_momenta()
    for _ in range(2000):
        pose, kept = floater.advanced(pose, kept, np.zeros(6), kit.Clock(0.002, last_time_step=0.002), 1)
    exact = solve_ivp(lambda _, w: np.cross(inertia * w, w) / inertia, [0, 4], spin, rtol=1e-10, atol=1e-12).y[:, -1]
    assert pose.angular_velocity @ pose.rotation == pytest.approx(exact, abs=1e-3) and exact[1] < 0.5


def test_a_moored_body_bobs_at_its_springs_period_and_a_lock_holds(tmp_path):
    line = {"at": [1.05, 0.5], "anchor": [1.05, 0.9], "stiffness": 4000}
    weight = box([0.9, 0.4], [1.1, 0.5], mass=10, moorings=[line], locked=["x", "ry"])
    series = run_tank(tmp_path, solids={"weight": weight}, until=0.2, **DRY).series
    expected = 10 * G / 4000 * (1 - np.cos(20 * series["time"]))
    assert 0.45 - series["weight.position.z"] == pytest.approx(expected, abs=1e-5)
    assert series["weight.tension.1"] == pytest.approx(4000 * expected, abs=0.1)
    assert not series["weight.rotation.y"].any()


def test_a_line_far_too_stiff_for_the_step_swings_its_body_as_a_pendulum(tmp_path):
    """The bob hangs 0.3 m below its anchor, and its centre swings with the amplitude v / √(g / l)."""
    line = {"at": [1, 0.5], "anchor": [1, 0.8], "stiffness": 1e10}
    bob = box([0.95, 0.45], [1.05, 0.55], mass=1, moorings=[line], velocity=[0.1, 0])
    series = run_tank(tmp_path, solids={"bob": bob}, until=0.3, **DRY).series
    frequency = np.sqrt(G / 0.3)
    assert series["bob.position.x"] - 1 == pytest.approx(0.1 / frequency * np.sin(frequency * series["time"]), abs=4e-4)


def test_a_body_keeps_its_speed_along_an_axis_that_is_locked(tmp_path):
    block = box([0.9, 0.6], [1.1, 0.7], density=800, velocity=[0, -0.5], locked=["z"])
    series = run_tank(tmp_path, solids={"block": block}, until=0.05, **DRY).series
    assert series["block.position.z"] == pytest.approx(0.65 - 0.5 * series["time"])


def test_a_block_slides_to_rest_over_coulombs_distance(tmp_path):
    block = box([0.9, 0], [1.1, 0.08], density=500, velocity=[1, 0], friction=0.4)
    series = run_tank(tmp_path, solids={"block": block}, until=0.3, **DRY).series
    assert series["block.position.x"][-1] - 1 == pytest.approx(1 / (2 * 0.4 * G), rel=0.03)
    assert series["block.position.z"] == pytest.approx(0.04, abs=SPACING / 20)


def test_a_tilted_block_falls_on_its_corner_and_comes_to_lie_flat(tmp_path):
    block = box([-0.1, -0.05], [0.1, 0.05], density=2000, rotate=[0, 0.5, 0], move=[1, 0.12])
    series = run_tank(tmp_path, solids={"block": block}, until=0.5, **DRY).series
    assert series["block.position.z"][-1] == pytest.approx(0.05, abs=SPACING / 10)
    assert series["block.rotation.y"][-1] == pytest.approx(-0.5, abs=0.01)


def test_bodies_that_collide_keep_their_momentum_and_lose_energy(tmp_path):
    solids = {
        "light": box([0.6, 0.43], [0.7, 0.53], mass=2, velocity=[2, 0]),
        "heavy": {"shape": "sphere", "centre": [0.9, 0.5], "radius": 0.08, "mass": 6},
    }
    series = run_tank(tmp_path, solids=solids, until=0.15, gravity=[0, 0], **DRY).series
    light, heavy = (np.array([series[f"{name}.velocity.{axis}"][-1] for axis in "xz"]) for name in solids)
    assert 2 * light + 6 * heavy == pytest.approx([4, 0], abs=1e-4)
    assert 0.45 < heavy[0] < 1 and 2 * light @ light + 6 * heavy @ heavy < 8


def test_in_a_tank_that_speeds_up_a_drop_falls_backwards():
    """The check `driven` waits for a surface to settle at this slope."""
    case = tank_case(box([0.26, 0.26], [0.34, 0.34]), motion={"x": {"formula": "t^2"}})  # 2 m/s²
    with muphys.Simulation(case, threads=1) as simulation:
        simulation.step(100)
        velocity = simulation["sph", "velocity"].mean(axis=0)
        assert velocity / simulation.time == pytest.approx([-2, 0, -G], rel=0.01)


def test_what_is_at_rest_outside_a_turning_tank_goes_round_backwards_within_it(tmp_path):
    still = box([0.58, 0.46], [0.66, 0.54], mass=1)
    motion = {"ry": {"formula": "48 * t^2"}, "pivot": [0.4, 0.5]}
    options = DRY | {"fluid": box([0.16, 0.46], [0.24, 0.54]), "gravity": [0, 0], "motion": motion, "cfl": 0.45}
    result = run_tank(tmp_path, solids={"still": still}, until=0.125, **options)
    angle = 48 * result.summary["time"] ** 2
    around = np.array([np.cos(angle), np.sin(angle)])
    assert result.frame("sph")["position"].mean(axis=0)[::2] == pytest.approx([0.4, 0.5] - 0.2 * around, abs=2e-3)
    assert [result.series[f"still.position.{a}"][-1] for a in "xz"] == pytest.approx(
        [0.4, 0.5] + 0.22 * around, abs=2e-3
    )
    assert result.series["still.rotation.y"][-1] == pytest.approx(-angle, abs=5e-3)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"densty": 1}, r'solids.it\] densty = 1: there is no such key. Did you mean "density"'),
        ({"density": 1, "mass": 1}, "already says how this solid moves"),
        ({"density": 1, "locked": ["ry"], "angular_velocity": [0, 1, 0]}, "an axis that `locked` holds"),
        ({"locked": ["x"]}, "Give the solid a density or a mass"),
        ({"motion": {"x": 0.1}}, "a fixed number moves nothing"),
        ({"motion": {"y": {"formula": "t"}}}, "nothing leaves the plane"),
        ({"motion": {"x": {"formula": "sinn(t)"}}}, r'motion.x\] formula = .*Did you mean "sin"'),
        ({"motion": {"x": {"formula": "__import__('os').getcwd()"}}}, "a formula has only numbers"),
        ({"motion": {"x": {"formula": "2 t"}}}, "cannot be read"),
        ({"motion": {"x": {"formula": "1 / t"}}}, "no value at t = 0"),
        ({"motion": {"x": {"formula": "t", "unit": "kg"}}}, "wrong kind of unit"),
        ({"waves": {"height": 0.4, "period": 1}}, "breaks at"),
        ({"to": [0.01, 0.01], "density": 500}, "more than one particle's volume"),
    ],
)
def test_a_solid_that_cannot_move_so_is_refused(more, words):
    with pytest.raises(muphys.InputError, match=words):
        muphys.Simulation(tank_case(solids={"it": box([0, 0], [0.1, 0.4]) | more}))
