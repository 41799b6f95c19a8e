"""Flow through a small pipe that follows no axis of the lattice."""

import numpy as np
import pytest
from harness import bits, remarks

import muphys

AXIS, LENGTH, RADIUS = np.array([6, 3, 2]) / 7, 7e-3, 1e-3
FLOW, VISCOSITY, MMHG = 5e-8, 3.5e-3, 133.322387415
GRADIENT = 8 * VISCOSITY * FLOW / (np.pi * RADIUS**4)
FROM_REST = {"run.start": "rest"}


def pipe(out, openings, changes=None):
    case = {
        "run": {"until": "steady"},
        "domain": {
            "unit": "mm",
            "spacing": 0.14,
            "geometry": {"shape": "cylinder", "from": [0, 0, 0], "to": [6, 3, 2], "radius": 1},
        },
        "output": {"report": False},
        "lbm": {"density": 1060, "viscosity": VISCOSITY, "openings": openings, "wall_stress": False},
    }
    return muphys.run(case, out, changes=changes, threads=1)


def last(result, column):
    return result.series[f"opening.{column}"][-1]


def against_poiseuille(result, flow):
    """Return the L2 error of the velocity, and the fall of pressure for each metre, over the middle half."""
    frame = result.frame("lbm")
    along = frame["position"] @ AXIS
    middle = np.abs(along / LENGTH - 0.5) < 0.25
    r = np.linalg.norm(np.cross(frame["position"][middle], AXIS), axis=1)
    exact = np.outer(2 * flow / (np.pi * RADIUS**2) * (1 - (r / RADIUS) ** 2), AXIS)
    error = np.linalg.norm(frame["velocity"][middle] - exact) / np.linalg.norm(exact)
    return error, -np.polyfit(along[middle], frame["pressure"][middle], 1)[0]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return pipe(tmp_path_factory.mktemp("plain"), {"1": {"flow": FLOW}}, FROM_REST)


def test_the_flow_that_is_asked_for_goes_in_and_comes_out(plain):
    assert (plain.summary["status"], remarks(plain)) == ("finished", [])
    assert last(plain, "1.flow") == pytest.approx(FLOW, rel=1e-5)
    assert last(plain, "2.flow") == pytest.approx(-FLOW, rel=1e-3)


def test_the_profile_and_the_pressure_drop_are_poiseuilles(plain):
    error, gradient = against_poiseuille(plain, FLOW)
    assert error < 0.02
    assert gradient == pytest.approx(GRADIENT, rel=0.03)
    assert last(plain, "1.pressure") == pytest.approx(GRADIENT * LENGTH, rel=0.05)
    assert last(plain, "2.pressure") == pytest.approx(0, abs=1e-3 * GRADIENT * LENGTH)


def test_the_flow_rises_from_rest_without_overshoot(plain):
    flow = plain.series["opening.1.flow"]
    assert flow[0] == 0
    assert flow[1] < 0.1 * FLOW
    assert flow.max() < 1.001 * FLOW


def test_a_difference_of_pressure_drives_poiseuilles_flow(tmp_path):
    result = pipe(tmp_path, {"1": {"pressure": GRADIENT * LENGTH}}, FROM_REST)
    assert last(result, "1.pressure") == pytest.approx(GRADIENT * LENGTH, rel=1e-3)
    assert last(result, "1.flow") == pytest.approx(FLOW, rel=0.05)
    assert against_poiseuille(result, last(result, "1.flow"))[0] < 0.02


def test_100_mmhg_at_the_outlet_changes_only_the_pressure(tmp_path, plain):
    raised = pipe(tmp_path, {"1": {"flow": FLOW}, "2": {"pressure": "100 mmHg"}}, FROM_REST)
    before, after = plain.frame("lbm"), raised.frame("lbm")
    assert np.array_equal(after["velocity"], before["velocity"])
    assert after["pressure"].astype(float) - before["pressure"] == pytest.approx(100 * MMHG, abs=2e-3)
    assert last(raised, "1.pressure") - last(plain, "1.pressure") == pytest.approx(100 * MMHG, abs=1e-6)


def test_a_negative_flow_draws_fluid_in_through_the_outlet(tmp_path):
    result = pipe(tmp_path, {"1": {"flow": -FLOW}})
    error, gradient = against_poiseuille(result, -FLOW)
    assert last(result, "1.flow") == pytest.approx(-FLOW, rel=1e-4)
    assert last(result, "2.flow") == pytest.approx(FLOW, rel=1e-3)
    assert error < 0.02
    assert gradient == pytest.approx(-GRADIENT, rel=0.03)


def test_an_opening_can_be_named_by_a_point_near_it(tmp_path):
    short = {"run.steps": 200}
    named = pipe(tmp_path / "named", {"far": {"near": [6.5, 3, 1.5], "flow": FLOW}}, short)
    numbered = pipe(tmp_path / "numbered", {"2": {"flow": FLOW}}, short)
    assert last(named, "far.flow") > 0
    assert {key.replace("far", "2"): value for key, value in bits(named).items()} == bits(numbered)


@pytest.mark.parametrize(
    ("openings", "words"),
    [
        ({"far": {"near": [60, 30, 20], "flow": FLOW}}, "no opening is there. The nearest is opening 2"),
        ({"far": {"flow": FLOW}}, "near: it is missing"),
        ({"1": {"flow": FLOW}, "same": {"near": [0, 0, 0]}}, "this is opening 1"),
        ({"1": {"flow": FLOW}, "2": {"flow": FLOW}}, "nowhere to go"),
    ],
)
def test_openings_that_cannot_work_are_refused(tmp_path, openings, words):
    with pytest.raises(muphys.InputError, match=words):
        pipe(tmp_path, openings)


def test_float64_agrees_with_float32(tmp_path, plain):
    changes = {"run.precision": "float64", "run.steps": plain.summary["steps"]}
    double, single = pipe(tmp_path, {"1": {"flow": FLOW}}, changes).frame("lbm"), plain.frame("lbm")
    for field in "velocity", "pressure":
        assert (double[field].dtype, single[field].dtype) == (np.float64, np.float32)
        assert np.abs(double[field] - single[field]).max() < 1e-4 * np.abs(double[field]).max()


def test_the_limiter_changes_no_bit_of_a_resolved_flow(tmp_path, plain):
    assert bits(pipe(tmp_path, {"1": {"flow": FLOW}}, FROM_REST | {"lbm.limiter": False})) == bits(plain)


@pytest.mark.parametrize("collision", ["regularised", "cumulant"])
def test_the_limiter_keeps_an_unresolved_jet_alive_and_says_so(tmp_path, collision):
    waisted = {"shape": "revolved", "profile": [[0, 1], [2, 1], [3, 0.5], [4, 1], [8, 1]], "rotate": [0.3, 0.4, 0]}
    jet, changes = (
        {"1": {"flow": "6 mL/s"}},
        {"run.steps": 12000, "domain.geometry": waisted, "lbm.collision": collision},
    )
    with pytest.raises(muphys.RunError, match="went unstable"):
        pipe(tmp_path / "free", jet, changes | {"lbm.limiter": False})
    result = pipe(tmp_path / "limited", jet, changes)
    assert sum("the limiter more than doubled the viscosity" in words for words in remarks(result)) == 1
    assert result.series["opening.2.flow"][-30:].mean() == pytest.approx(-6e-6, rel=0.02)


@pytest.mark.parametrize(("axis", "length"), [([1, 0, 0], 2.06e-3), (AXIS, 2e-3)])
def test_a_pipe_as_short_as_it_is_wide_has_poiseuilles_flow_and_stress_up_to_its_rims(tmp_path, axis, length):
    changes = {"domain.geometry.to": 1e3 * length * np.array(axis), "lbm.wall_stress": True}
    result = pipe(tmp_path, {"1": {"pressure": GRADIENT * length}}, changes)
    assert last(result, "1.flow") == pytest.approx(FLOW, rel=0.015)
    assert np.linalg.norm(result.frame("wall")["wss"], axis=1) == pytest.approx(GRADIENT * RADIUS / 2, rel=0.08)
