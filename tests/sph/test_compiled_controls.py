"""The bodies, the tank and the openings need no host, and their kernels give what the same code gives in Python."""

from unittest import mock

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from tanks import box, tank_case

import muphys
from muphys import kit
from muphys.domain.storage.buffer import Buffer, integers
from muphys.kernels.ir.entry import ScalarKernel
from muphys.kernels.stages import reduce
from muphys.kernels.stages.sort import SORT_STEPS
from muphys_sph.equations.tracing import Piecewise, SumOfSines, interpolation

KNOTS = np.array([0, 0.1, 0.35, 0.4, 0.8, 1.0, 1.7])
SPLINE = CubicSpline(KNOTS, np.cos(3 * KNOTS))
SINES = np.array([[1.0, 2.5, 7.0], [0.3, -0.2, 0.1], [0.0, 1.0, 4.0]])
FORMULA = kit.Formula.model_validate({"formula": "min(t, 0.5) + max(0.2, t^2)"}, context={"si": "1"})
FUNCTIONS = {
    "spline": (Piecewise(SPLINE.x, SPLINE.c), lambda t: SPLINE(np.clip(t, 0, 1.7))),
    "table": (interpolation(KNOTS, KNOTS**2), lambda t: np.interp(t, KNOTS, KNOTS**2)),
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
    return {
        "a driven body": tank_case(solids={"b": box([0.25, 0.2], [0.35, 0.4], motion=swaying)}),
        "a floating body in a moving tank": tank_case(solids={"b": floating}, motion=swaying),
        "an absorbing paddle": tank_case(box([0.16, 0], [1.5, 0.3]), {"b": paddle}, box([0, 0], [1.5, 0.5])),
        "openings": tank_case(box([0, 0], [1, 0.1]), tank=box([0, 0], [1, 0.3], open=["-x", "+x"]), openings=ends),
    }


def stepped(case):
    """Return the series and the velocities after some steps, and how often the stages that need the host are due."""
    with muphys.Simulation(case, changes={"run.precision": "float64"}, threads=1) as simulation:
        simulation.step(30)
        hosts = {entry.stage.every for entry in simulation._loop.plan.step if entry.task.needs_host}
        return simulation.series(), simulation["sph", "velocity"], hosts


@pytest.mark.parametrize(
    "name", ["a driven body", "a floating body in a moving tank", "an absorbing paddle", "openings"]
)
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
