"""Nested lattices: flow across their borders, where they are placed, and their frames."""

import numpy as np
import pytest
from harness import FORESEEN
from tanks import box

import muphys

DENSITY, VISCOSITY, RADIUS, FLOW = 1060, 3.5e-3, 1e-3, 5e-8
AXIS = np.array([6, 3, 2]) / 7
STRESS = 4 * VISCOSITY * FLOW / (np.pi * RADIUS**3)
WAISTED = {"shape": "revolved", "profile": [[0, 1.5], [4, 1.5], [6, 0.5], [6.5, 0.5], [8, 1.5], [26, 1.5]]}


def across(start, end, levels=1):
    return {"shape": "cylinder", "from": start * AXIS, "to": end * AXIS, "radius": 2, "levels": levels}


def pipe(**lbm):
    tube = {"shape": "cylinder", "from": [0, 0, 0], "to": 14 * AXIS, "radius": 1}
    openings = {"in": {"near": [0, 0, 0], "flow": FLOW}}
    return {
        "run": {"until": "steady", "tolerance": 1e-5},
        "domain": {"unit": "mm", "spacing": 0.25, "geometry": tube},
        "output": {"report": False},
        "lbm": {"density": DENSITY, "viscosity": VISCOSITY, "openings": openings, **lbm},
    }


def channel(**lbm):
    """Between walls at z = 0 and 4 mm."""
    domain = {"unit": "mm", "spacing": 0.25, "geometry": box([0, 0, 0], [3, 0.5, 4]), "periodic": ["x", "y"]}
    return pipe(openings={}, force=[10, 0, 0], **lbm) | {"domain": domain, "run": {"steps": 0}}


@pytest.fixture(scope="module")
def crossing(tmp_path_factory):
    case = pipe(refinement={"middle": across(6.6, 7.4, 2)}, sections={"a": {"at": 2 * AXIS}, "b": {"at": 12 * AXIS}})
    case["lbm"]["sections"]["fine"] = {"at": 7 * AXIS}
    case["probes"] = {f"p{n}": {"at": s * AXIS, "field": "pressure"} for n, s in enumerate(np.arange(4, 10, 0.21))}
    return muphys.run(case, tmp_path_factory.mktemp("crossing"), changes={"output.report": True}, threads=1)


def test_an_oblique_pipe_keeps_its_mass_and_its_drop_through_three_levels(crossing):
    last = {name: values[-1] for name, values in crossing.series.items()}
    assert last["opening.2.flow"] == pytest.approx(-FLOW, rel=1e-5)
    assert last["fine.flow"] == pytest.approx(FLOW, rel=0.01)
    assert last["a.pressure"] - last["b.pressure"] == pytest.approx(2 * STRESS / RADIUS * 10e-3, rel=0.02)
    assert crossing.summary["verdict"] == "good"


def test_probes_read_a_straight_fall_of_pressure_across_the_borders(crossing):
    pressures = [values[-1] for name, values in crossing.series.items() if name.startswith("p")]
    assert np.diff(pressures) == pytest.approx(-2 * STRESS / RADIUS * 0.21e-3, rel=0.35)


def test_the_wall_stress_is_right_on_each_level_and_beside_each_border(crossing):
    wall = crossing.frame("wall")
    assert np.unique(wall["spacing"]) == pytest.approx([0.0625e-3, 0.125e-3, 0.25e-3])
    ring = ((wall["position"] @ AXIS) // 0.5e-3).astype(int).clip(0)
    means = np.bincount(ring, wall["area"] * wall["tawss"]) / np.bincount(ring, wall["area"])
    assert means[4:24] == pytest.approx(STRESS, rel=0.05)
    assert wall["wall_units"] == pytest.approx(wall["spacing"] * np.sqrt(wall["tawss"] * DENSITY) / VISCOSITY, rel=1e-4)


def test_the_nodes_of_a_frame_fill_the_pipe_once(crossing):
    frame = crossing.frame("lbm")
    assert np.sum(frame["spacing"].astype(float) ** 3) == pytest.approx(np.pi * RADIUS**2 * 14e-3, rel=0.01)
    along = frame["position"] @ AXIS
    assert np.all(frame["spacing"][np.abs(along - 7e-3) < 0.3e-3] == np.float32(0.0625e-3))
    r = np.linalg.norm(np.cross(frame["position"], AXIS), axis=1) / RADIUS
    peak = 2 * FLOW / (np.pi * RADIUS**2)
    inner = np.abs(along - 7e-3) < 5e-3
    assert (frame["velocity"] @ AXIS)[inner] == pytest.approx(peak * (1 - r[inner] ** 2), abs=0.04 * peak)


def test_vtk_reads_the_levels_as_one_mesh_with_no_gap(crossing):
    from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkPolyData
    from vtkmodules.vtkFiltersCore import vtkProbeFilter
    from vtkmodules.vtkIOHDF import vtkHDFReader

    reader, points, line, probe = vtkHDFReader(), vtkPoints(), vtkPolyData(), vtkProbeFilter()
    reader.SetFileName(str(crossing.folder / "lbm.vtkhdf"))
    points.SetData(numpy_to_vtk(np.outer(np.linspace(2e-3, 12e-3, 300), AXIS) + 1e-5, deep=True))
    line.SetPoints(points)
    probe.SetInputData(line)
    probe.SetSourceConnection(reader.GetOutputPort())
    probe.Update()
    speeds = vtk_to_numpy(probe.GetOutput().GetPointData().GetArray("velocity")) @ AXIS
    assert speeds == pytest.approx(2 * FLOW / (np.pi * RADIUS**2), rel=0.05)


def test_the_updates_are_those_of_each_level_at_its_own_pace(tmp_path):
    """The lower 1 mm is refined: 12 x 2 x 12 coarse nodes and 24 x 4 x 8 fine ones, and two layers of each overlap."""
    case = channel(refinement={"floor": box([-1, -1, -1], [4, 1, 1])}) | {"run": {"steps": 10}}
    summary = muphys.run(case, tmp_path, threads=1).summary
    assert summary["counts"] == {"lbm": 12 * 2 * 12 + 24 * 4 * 8}
    assert summary["updates"] == {"lbm": 5 * 12 * 2 * 14 + 10 * 24 * 4 * 10}


@pytest.mark.parametrize("collision", ["regularised", "cumulant", "trt", "bgk"])
def test_a_channel_that_is_refined_along_one_wall_has_its_parabola(collision):
    case = channel(refinement={"floor": box([-1, -1, -1], [4, 1, 1])}, collision=collision, wall_stress=False)
    with muphys.Simulation(case, threads=1) as simulation:
        simulation.step(9000)
        z, speed = simulation["lbm", "position"][:, 2], simulation["lbm", "velocity"][:, 0]
    exact = 10 / (2 * VISCOSITY) * z * (4e-3 - z)
    assert speed == pytest.approx(exact, abs=0.015 * exact.max())


def test_a_ball_across_a_border_and_the_walls_together_bear_the_force_that_drives_the_flow():
    ball = {"shape": "sphere", "centre": [1.5, 1.5, 1.6], "radius": 0.7}
    forces = []
    for lbm, spacing in ({"refinement": {"floor": box([-1, -1, -1], [4, 4, 1.5])}}, 0.25), ({}, 0.125):
        case = channel(solids={"ball": ball}, wall_stress=False, **lbm)
        case["domain"] |= {"geometry": box([0, 0, 0], [3, 3, 4]), "spacing": spacing}
        with muphys.Simulation(case, threads=1) as simulation:
            simulation.step(2500)
            row = simulation.series()
        assert row["ball.force.x"] + row["domain.force.x"] == pytest.approx(10e-9 * (36 - 4 / 3 * np.pi * 0.343), 0.03)
        forces.append(row["ball.force.x"])
    assert forces[0] == pytest.approx(forces[1], rel=0.04)


def placed(flow="0.02 mL/s", **lbm):
    """Return the spacing along a stenosed tube, and the warnings."""
    case = pipe(**lbm) | {"run": {"steps": 0}}
    case["domain"] |= {"geometry": WAISTED, "spacing": 0.35}
    case["lbm"] |= {"openings": {"in": {"near": [0, 0, 0], "flow": flow}}, "wall_stress": False}
    with muphys.Simulation(case, threads=1) as simulation:
        x, spacing = 1e3 * simulation["lbm", "position"][:, 2], 1e3 * simulation["lbm", "spacing"]
        return (lambda at: spacing[np.abs(x - at) < 0.2].max()), simulation.warnings


def test_nodes_across_refines_a_throat_and_its_jet_and_leaves_the_rest():
    spacing_at, warnings = placed(nodes_across=8)
    assert [spacing_at(x) for x in (1, 6.2, 15, 25.8)] == pytest.approx([0.35, 0.0875, 0.175, 0.35])
    assert warnings == []


def test_a_fast_flow_is_refined_further_than_its_width_asks():
    slow, fast = (placed(flow, nodes_across=5)[0](6.2) for flow in ("0.02 mL/s", "1.5 mL/s"))
    assert slow == pytest.approx(0.175)
    assert np.sqrt(8 * 4 * 1.5e-6 * DENSITY / (np.pi * 1e-3 * VISCOSITY)) * fast < 6.5  # Δ⁺, of a throat 1 mm wide


def test_a_throat_that_a_zone_misses_is_named_with_the_remedy():
    _, warnings = placed(refinement={"early": box([-2, -2, 2], [2, 2, 2.4])})
    (warning,) = (each for each in warnings if "narrowest lumen" in each)
    assert warning.startswith(FORESEEN) and "by a greater `nodes_across` or a zone" in warning


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (channel(nodes_across=10), "this domain is periodic or joins no two"),
        (pipe(refinement={"far": box([40, 0, 0], [41, 1, 1])}), "far: there is no fluid in it"),
        (pipe(refinement={"all": across(0, 14, 6)}), "levels"),
        (pipe(nodes_across=1000), "nodes_across: it asks for"),
        (
            pipe(nodes_across=12) | {"pd": {"haematocrit": 0.1, "semi_axes": [0.1, 0.2, 0.2]}},
            "cannot work across the levels",
        ),
    ],
)
def test_what_cannot_be_refined_is_refused(case, words):
    with pytest.raises(muphys.InputError, match=words):
        muphys.Simulation(case, threads=1)
