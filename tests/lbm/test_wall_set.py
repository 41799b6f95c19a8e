"""The stress on the wall, sections, gradients and means, against theory."""

import tomllib

import numpy as np
import pytest
import trimesh
from crew import on_ranks
from harness import PIPE, thorough
from samples import shuffled
from stops import assert_same, run

import muphys
from muphys.geometry.generate import shapes
from muphys.geometry.mesh.refining import refined
from muphys_lbm.diagnostics.measurements import vorticity_and_q
from muphys_lbm.diagnostics.wall_stress import indices

END, RADIUS, FLOW, VISCOSITY = np.array([6, 3, 2]) * 1e-3, 1e-3, 2e-8, 3.5e-3
AXIS, STRESS = END / 7e-3, 4 * VISCOSITY * FLOW / (np.pi * RADIUS**3)


@pytest.fixture(scope="module")
def poiseuille(tmp_path_factory):
    sections = {
        "a": {"at": 0.3 * END + [0, -2e-4, 3e-4]},
        "b": {"at": 0.7 * END, "upstream": "a"},
        "slanting": {"at": 0.5 * END, "normal": [-1, 0, 0]},
    }
    openings = {"1": {"flow": FLOW}, "2": {"pressure": 1.0}}
    case = {
        "run": {"until": "1 s"},
        "domain": {
            "spacing": 1.4e-4,
            "geometry": {"shape": "cylinder", "from": [0, 0, 0], "to": END, "radius": RADIUS},
        },
        "lbm": {"density": 1060, "viscosity": VISCOSITY, "openings": openings, "sections": sections, "vorticity": True},
        "probes": {"off": {"at": END / 2 + np.array([-2, 4, 0]) / 20**0.5 * 5e-4, "field": "vorticity"}},
    }
    return muphys.run(case, tmp_path_factory.mktemp("poiseuille"), threads=1)


def middle(frame):
    return {name: values[np.abs(frame["position"] @ AXIS / 7e-3 - 0.5) < 0.25] for name, values in frame.items()}


def test_the_wall_is_the_pipes_own_surface_and_vtk_reads_it(poiseuille):
    from vtkmodules.vtkIOHDF import vtkHDFReader

    wall = poiseuille.frame("wall")
    outward = np.cross(np.cross(AXIS, wall["position"]), AXIS)
    assert np.abs(outward / RADIUS - wall["normal"]).max() < np.pi / shapes.SEGMENTS
    assert wall["area"].sum() == pytest.approx(2 * np.pi * RADIUS * 7e-3, rel=1e-3)
    reader = vtkHDFReader(file_name=str(poiseuille.folder / "wall.vtkhdf"))
    reader.Update()
    assert reader.output.GetNumberOfCells() == pytest.approx(2 * len(outward), rel=0.05)
    assert (poiseuille.folder / "wall.png").exists()


def test_the_wall_has_poiseuilles_stress_and_pressure(poiseuille):
    wall = middle(poiseuille.frame("wall"))
    assert np.average(wall["wss"], 0, wall["area"]) == pytest.approx(STRESS * AXIS, rel=0.03)
    assert np.sqrt(np.mean(np.sum((wall["wss"] - STRESS * AXIS) ** 2, axis=1))) < 0.05 * STRESS
    assert np.polyfit(wall["position"] @ AXIS, wall["pressure"], 1)[0] == pytest.approx(-2 * STRESS / RADIUS, rel=0.03)
    assert wall["tawss"] == pytest.approx(np.linalg.norm(wall["wss"], axis=1)) and not wall["osi"].any()


def test_sections_carry_the_flow_and_show_the_drop(poiseuille):
    last = {name: values[-1] for name, values in poiseuille.series.items()}
    assert [last[f"{name}.flow"] for name in ("a", "b", "slanting")] == pytest.approx([FLOW, FLOW, -FLOW], rel=0.01)
    drop = 2 * STRESS / RADIUS * 7e-3
    assert last["a.pressure"] - last["b.pressure"] == pytest.approx(0.4 * drop, rel=0.03)
    assert last["b.pressure_ratio"] == pytest.approx((1 + 0.3 * drop) / (1 + 0.7 * drop), rel=0.01)


def test_a_pipe_has_rings_of_vorticity_and_no_vortex(poiseuille):
    nodes, rate = middle(poiseuille.frame("lbm")), STRESS / VISCOSITY
    exact = rate / RADIUS * np.cross(AXIS, nodes["position"])
    assert np.linalg.norm(nodes["vorticity"] - exact) < 0.03 * np.linalg.norm(exact)
    assert np.abs(nodes["q_criterion"]).mean() < 0.002 * rate**2
    probed = [poiseuille.series[f"off.vorticity.{x}"][-1] for x in "xyz"]
    assert probed == pytest.approx(rate / 2 * np.cross(AXIS, [-2, 4, 0]) / 20**0.5, abs=0.015 * rate)


def test_a_turning_body_has_twice_its_spin_and_its_square():
    spin = np.array([1.0, -2, 3])
    curl, q = vorticity_and_q(np.cross(spin, np.eye(3)))
    assert curl == pytest.approx(2 * spin) and q == pytest.approx(spin @ spin)


def test_a_lid_drags_the_floor_and_a_solid_feels_the_flow_along_its_top(tmp_path):
    slab = {"shape": "box", "from": [-0.25, -0.25, -9], "to": [0.85, 0.65, 0.33]}
    box = {"shape": "box", "from": [0, 0, 0], "to": [0.6, 0.4, 1.3]}
    lbm = {"density": 1e3, "viscosity": 1e-3, "solids": {"slab": slab}}
    lbm |= {"sliding": {"lid": {"face": "+z", "velocity": [1e-3, 0, 0]}}}
    lbm |= {"sections": {"gap": {"at": [0.3, 0.2, 1], "normal": [1, 0, 0]}}}
    domain = {"unit": "mm", "spacing": 0.1, "periodic": ["x", "y"], "geometry": box}
    result = run({"run": {"until": 1.0}, "domain": domain, "output": {"report": False}, "lbm": lbm}, tmp_path)
    wall = result.frame("wall")
    wet = wall["area"] > 0
    assert np.unique(wall["position"][wet, 2].round(9)).tolist() == [0.33e-3, 1.3e-3]
    assert wall["area"].sum() == pytest.approx(2 * 0.6e-3 * 0.4e-3, rel=0.15)
    assert wall["wss"][wet, 0] == pytest.approx(-wall["normal"][wet, 2] * 1e-3 / 0.97, rel=0.01)
    assert result.series["gap.flow"][-1] == pytest.approx(0.4e-3 * 0.97e-3 * 1e-3 / 2, rel=0.01)


def observed():
    case = tomllib.loads(PIPE)
    case["lbm"] |= {"average_over": "0.101 s", "time_step": "1 ms", "mean_fields": True, "vorticity": True}
    case["lbm"] |= {"sections": {"cut": {"at": [2, 0.5, 0.25]}}}
    case["lbm"]["openings"]["1"]["flow"] = "0.02 mL/s"
    return case | {"output": {"report": False, "every": "50 ms"}}


def test_means_are_those_of_the_last_whole_cycle(tmp_path):
    changes = {"output.every": "25 ms", "output.series_every": "25 ms", "lbm.average_over": "0.2 s"}
    changes |= {"lbm.time_step": "0.25 ms", "lbm.viscosity": 1e-3, "lbm.openings.1": {"pressure": 0.1}}
    result = run(observed(), tmp_path, 1900, changes=changes)  # the flow is still rising
    times = result.times("lbm")
    within = np.flatnonzero((times > 0.1999) & (times < 0.4001)).tolist()

    def mean(name, field):
        return np.trapezoid([result.frame(name, n)[field] for n in within], times[within], axis=0) / 0.2

    for name, field, averaged in ("lbm", "velocity", "mean_velocity"), ("lbm", "pressure", "mean_pressure"):
        expected = mean(name, field)
        assert np.linalg.norm(result.frame(name)[averaged] - expected) < 0.005 * np.linalg.norm(expected)
    net = np.linalg.norm(mean("wall", "wss"), axis=1)
    assert np.linalg.norm(1 / result.frame("wall")["rrt"] - net) < 0.005 * np.linalg.norm(net)
    flow = result.series["cut.flow"]
    assert result.series["cut.mean_flow"][-1] == pytest.approx(np.trapezoid(flow[within], dx=0.125), rel=0.005)
    assert flow[-1] > 1.1 * result.series["cut.mean_flow"][-1]


def test_the_indices_of_a_stress_that_turns_back():
    tawss, osi, rrt = indices(np.array([0.6, 0, 0.8]), 4.0)  # 5 Pa one way for half the time, and then 3 Pa back
    assert (tawss, osi, rrt) == pytest.approx((4, 3 / 8, 1))


@pytest.mark.parametrize("device", ["cpu", *thorough("standin")], indirect=True)
def test_threads_ranks_moving_tiles_and_a_stop_in_mid_cycle_change_no_bit(device, tmp_path):
    case, steps = observed(), 120
    whole = run(case, tmp_path / "whole", steps)
    on_ranks(3, shuffled, case, tmp_path / "cut", 47)
    run(case, tmp_path / "cut", 73, threads=2, resume=True)
    assert_same(whole, on_ranks(3, run, case, tmp_path / "cut", steps, resume=True))


def test_looking_changes_no_bit_of_the_flow(tmp_path):
    plain = observed()
    plain["lbm"] = {key: plain["lbm"][key] for key in ("density", "viscosity", "openings", "time_step")}
    unseen = run(plain, tmp_path / "plain", 60, changes={"lbm.wall_stress": False})
    assert unseen.sets == ["lbm"]
    assert np.array_equal(
        run(observed(), tmp_path / "seen", 60).frame("lbm")["velocity"], unseen.frame("lbm")["velocity"]
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"lbm.sections.cut.at": [9, 9, 9]}, r"sections.cut\] at: it is outside the fluid"),
        ({"lbm.sections.cut.normal": [0, 0, 0]}, "no direction"),
        ({"lbm.sections.cut.upstream": "cot"}, 'Did you mean "cut"'),
        ({"lbm.average_over": "1 ms"}, "under 100 steps"),
        ({"lbm.average_over": None}, "no cycle to average over"),
    ],
)
def test_what_cannot_be_measured_is_refused(changes, words, tmp_path):
    with pytest.raises(muphys.InputError, match=words):
        run(observed(), tmp_path, changes=changes)


@pytest.mark.parametrize("shape", [shapes.box([0, 0, 0], [7, 3, 0.2]), shapes.cylinder([0, 0, 0], [9, 2, 1], 1)])
def test_refining_keeps_the_shape_and_leaves_no_long_edge(shape):
    finer = refined(shape, 0.4)
    mesh = trimesh.Trimesh(finer.vertices, finer.triangles, process=False)
    assert mesh.is_volume and mesh.edges_unique_length.max() <= 0.6 and mesh.area_faces.min() > 1e-9
    assert (mesh.volume, mesh.area) == pytest.approx((shape.volume, shape.areas.sum()))


def test_sampling_the_walls_stress_changes_no_bit_of_a_flow_on_both_sides_of_a_thin_plate():
    def velocity(wall_stress):
        duct = {"shape": "box", "from": [0, 0, 0], "to": [4, 2, 2], "open": ["-x", "+x"]}
        plate = {"shape": "box", "from": [1, -1, 0.93], "to": [3, 3, 0.98]}
        fluid = {"density": 1000, "viscosity": 0.004, "openings": {"1": {"flow": 5e-8}}, "solids": {"plate": plate}}
        case = {
            "run": {"until": "steady", "start": "rest"},
            "domain": {"geometry": duct, "unit": "mm", "spacing": 0.125},
            "lbm": fluid | {"wall_stress": wall_stress},
        }
        with muphys.Simulation(case) as simulation:
            simulation.step(3200)
            return simulation["lbm", "velocity"]

    assert np.array_equal(velocity(True), velocity(False))
