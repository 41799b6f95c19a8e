"""Solids, the tank, openings and sensors need no host, and their kernels give what the same code gives in Python."""

from unittest import mock

import numpy as np
import pytest
import standin
from crew import on_ranks
from devices import counting_host_calls, standing_in
from scipy.interpolate import CubicSpline
from stops import assert_same, run
from tanks import box, tank_case

import muphys
from muphys import kit
from muphys.domain.storage.buffer import Buffer, integers
from muphys.kernels.ir.entry import ScalarKernel
from muphys.kernels.stages import reduce
from muphys.kernels.stages.sort import SORT_STEPS
from muphys.schedule import loop
from muphys_sph.equations.tracing import SumOfSines

KNOTS = np.array([0, 0.1, 0.35, 0.4, 0.8, 1.0, 1.7])
SPLINE = CubicSpline(KNOTS, np.cos(3 * KNOTS))
SINES = np.array([[1.0, 2.5, 7.0], [0.3, -0.2, 0.1], [0.0, 1.0, 4.0]])
FORMULA = kit.Formula.model_validate({"formula": "min(t, 0.5) + max(0.2, t^2)"}, context={"si": "1"})
FUNCTIONS = {
    "spline": (kit.Piecewise(SPLINE.x, SPLINE.c), lambda t: SPLINE(np.clip(t, 0, 1.7))),
    "table": (kit.Piecewise.linear(KNOTS, KNOTS**2), lambda t: np.interp(t, KNOTS, KNOTS**2)),
    "sines": (SumOfSines(*SINES), lambda t: sum(a * np.sin(w * t + phase) for w, a, phase in SINES.T)),
    "formula": (FORMULA.at, lambda t: np.minimum(t, 0.5) + np.maximum(0.2, t**2)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_of_time_is_the_same_in_a_kernel(name):
    function, expected = FUNCTIONS[name]
    times = np.append(KNOTS, np.linspace(-0.3, 2, 40))
    held = Buffer(times.copy())

    def write(code):
        with code.loop(0, len(times)) as n:
            code.memory(held)[n] = function(code.memory(held)[n])

    ScalarKernel(write, integers(0))()
    assert held.array == pytest.approx(expected(times), rel=1e-12, abs=1e-14)
    assert function(times) == pytest.approx(expected(times), rel=1e-12, abs=1e-14)


def cases(tmp_path):
    (tmp_path / "path.txt").write_text("".join(f"{t} {0.02 * np.sin(9 * t)}\n" for t in np.linspace(0, 1, 12)))
    swaying = {"x": {"file": tmp_path / "path.txt"}, "ry": {"formula": "0.2 * min(t, 0.01)"}}
    paddle = box([0.1, 0], [0.16, 0.45], waves={"height": 0.03, "period": 0.9, "ramp": 0.05, "absorb": True})
    ends = {"in": {"face": "-x", "flow": {"formula": "0.02 + t"}}, "out": {"face": "+x", "level": 0.1}}
    floating = box([0.25, 0.25], [0.37, 0.33], density=600, angular_velocity=[0, 1, 0])
    crowd = {
        f"b{n}": box([0.05 + 0.15 * n, 0.08], [0.13 + 0.15 * n, 0.14], density=400 + 50 * n, angular_velocity=[0, n, 0])
        for n in range(10)
    }
    crowd["b3"] = box([0.5, 0.08], [0.58, 0.14], motion={"z": {"formula": "0.1 * t"}})
    crowd["b5"] |= {"locked": ["x"]}
    chain = {"model": "lumped-mass", "length": 0.36, "axial_stiffness": 1e3, "mass_per_length": 0.1, "diameter": 0.004}
    moored = floating | {"moorings": [{"at": [0.36, 0.25], "anchor": [0.55, 0], **chain}]}
    hinge = {"hinge": {"kind": "hinge", "body": "b", "at": [0.26, 0.29]}}
    sensors = {
        "wall": {"at": [0, 0.04], "field": "pressure", "area": 1e-3, "bandwidth": 100},
        "stream": {"at": [0.2, 0.04], "field": "velocity", "bandwidth": 50},
        "gauge": {"at": [0.1, 0], "field": "elevation", "bandwidth": 50},
        "shore": {"at": [0.4, 0], "field": "runup", "bandwidth": 50},
    }
    beach = {"beach": box([0, -1], [3, 0], rotate=[0, -0.4, 0], move=[0.25, 0])}
    rubber = {"block": box([0.2, 0.25], [0.4, 0.35], density=800, modulus=3e7, poisson=0.3)}
    return {
        "a driven body": tank_case(solids={"b": box([0.25, 0.2], [0.35, 0.4], motion=swaying)}),
        "a floating body in a moving tank": tank_case(solids={"b": floating}, motion=swaying),
        "an absorbing paddle": tank_case(box([0.16, 0], [1.5, 0.3]), {"b": paddle}, box([0, 0], [1.5, 0.5])),
        "openings": tank_case(box([0, 0], [1, 0.1]), tank=box([0, 0], [1, 0.3], open=["-x", "+x"]), openings=ends),
        "ten bodies": tank_case(box([0, 0], [1.6, 0.1]), crowd, box([0, 0], [1.6, 0.3])),
        "a hinge and a line": tank_case(solids={"b": moored}, joints=hinge),
        "sensors": tank_case(box([0, 0], [0.6, 0.08]), beach, probes=sensors),
        "an elastic solid": tank_case() | {"elastic": rubber},
    }


ON_ANY_DEVICE = ["ten bodies", "sensors", "an elastic solid"]
NAMES = ["a driven body", "a floating body in a moving tank", "an absorbing paddle", "openings", "a hinge and a line"]


def stepped(case):
    """Return the series and the velocities after some steps, and how often the stages that need the host are due."""
    with muphys.Simulation(case, changes={"run.precision": "float64"}, threads=1) as simulation:
        simulation.step(30)
        hosts = {entry.stage.every for entry in simulation._loop.plan.step if entry.needs_host}
        return simulation.series(), simulation["sph", "velocity"], hosts


@pytest.mark.parametrize("name", NAMES + ON_ANY_DEVICE)
def test_only_a_sort_needs_the_host_and_python_gives_the_same(name, tmp_path):
    series, velocity, hosts = stepped(cases(tmp_path)[name])
    assert hosts == {SORT_STEPS} and np.abs(velocity).max() > 1e-3
    with (
        mock.patch.object(kit.Control, "task", kit.Host.task),
        mock.patch.object(reduce, "assigning_kernel", lambda *_: None),
    ):
        expected_series, expected, hosts = stepped(cases(tmp_path)[name])
    assert 1 in hosts
    assert velocity == pytest.approx(expected, abs=1e-7)
    assert series == pytest.approx(expected_series, rel=1e-5, abs=1e-6, nan_ok=True)


def between_two_sorts(case, device):
    """Return the series after six such steps, and the stages that the host ran in them."""
    with mock.patch.object(loop, "LONGEST_RUN", 1e9), muphys.Simulation(case, device=device, threads=1) as simulation:
        simulation.step(SORT_STEPS + 2)
        standin.counts.clear()
        with counting_host_calls() as calls:
            simulation.step(6)
        names = [simulation._loop.plan.step[call.args[1]].stage.name for call in calls.call_args_list]
        return names[1:], standin.counts.waits, simulation.series()  # the first bounds the first step


@pytest.mark.parametrize("name", [*ON_ANY_DEVICE, "a hinge and a line"])
def test_steps_between_two_sorts_call_no_host_but_on_a_gpu_for_the_solvers_of_joints_and_lines(name, tmp_path):
    case = cases(tmp_path)[name]
    on_a_cpu, _, expected = between_two_sorts(case, "cpu")
    with standing_in("standin"):
        on_a_gpu, waits, series = between_two_sorts(case, "cuda")
    assert not on_a_cpu
    if name in ON_ANY_DEVICE:
        assert (on_a_gpu, waits) == ([], 1)
    else:
        assert set(on_a_gpu) == {"take the time step", "move the lines", "pull on the lines", "hold the joints"}
    assert series == pytest.approx(expected, rel=1e-3, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize("name", ["sensors", pytest.param("ten bodies", marks=pytest.mark.thorough)])
def test_ranks_threads_and_a_restart_change_no_bit(name, tmp_path):
    case = cases(tmp_path)[name]
    case["output"] |= {"series_every": 0.002}
    on_ranks(3, run, case, tmp_path / "resumed", 14)
    resumed = run(case, tmp_path / "resumed", 30, threads=2, resume=True)
    assert_same(run(case, tmp_path / "whole", 30), resumed)
