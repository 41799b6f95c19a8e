"""Water at rest must stay so, against walls of any shape, with the forces of hydrostatics.

These runs end once the start has rung out. The check `rest` of the validation goes on for longer.
"""

import numpy as np
import pytest
import trimesh
from tanks import POOL, RHO, SPACING, G, box, fastest, late_mean, run_tank, tank_case

import muphys
from validation.small_tanks import SHAPES, SUBMERGED

SLOW = 0.02 * np.sqrt(G * 0.3)


def test_a_hydrostatic_start_has_next_to_no_acceleration_below_the_surface():
    with muphys.Simulation(tank_case(), threads=1) as simulation:
        deep = simulation["sph", "position"][:, 2] < 0.3 - 3 * SPACING
        assert np.abs(simulation["sph", "acceleration"][deep]).max() < 0.01 * G


@pytest.mark.parametrize("name", SHAPES)
def test_still_water_keeps_its_volume_level_pressure_and_weight(tmp_path, name):
    solids, taken = SHAPES[name]
    probes = {"level": {"at": [0.05, 0], "field": "elevation"}, "floor": {"at": [0.04, 0], "field": "pressure"}}
    result = run_tank(tmp_path, POOL, solids, until=2 if name in SUBMERGED else 0.3, probes=probes)
    frame, volume = result.frame("sph"), 0.6 * 0.3 - taken
    assert result.series["sph.volume"][0] == pytest.approx(volume, rel=2e-3)
    assert fastest(result) < SLOW
    assert np.sqrt(np.mean((frame["pressure"] / (RHO * G) - (0.3 - frame["position"][:, 2])) ** 2)) < 0.02 * 0.3
    assert result.series["level.elevation"][-1] == pytest.approx(0.3, abs=SPACING / 4)
    assert late_mean(result, "floor.pressure") == pytest.approx(RHO * G * 0.3, rel=0.02)
    weight = sum(late_mean(result, f"{body}.force.z") for body in ("domain", *solids))
    assert weight == pytest.approx(-RHO * G * volume, rel=0.01)
    if name in SUBMERGED:
        assert late_mean(result, "s.force.z") == pytest.approx(RHO * G * taken, rel=0.05)


@pytest.mark.parametrize("smoothing", [1.5, 2.0, 3.0])
def test_neither_volume_nor_buoyancy_depends_on_the_number_of_wall_layers(tmp_path, smoothing):
    result = run_tank(
        tmp_path, POOL, {"s": box([0.2, 0.08], [0.4, 0.18])}, spacing=0.01, until=0.1, smoothing=smoothing
    )
    assert result.series["sph.volume"][0] == pytest.approx(0.18 - 0.02, rel=1e-5)
    assert late_mean(result, "s.force.z") == pytest.approx(RHO * G * 0.02, rel=0.03)


def test_water_on_a_gentle_beach_stays_still(tmp_path):
    beach, tank = box([0, -1], [3, 0], rotate=[0, "-4 deg", 0], move=[0.3, 0]), box([0, 0], [2.7, 0.3], open=["+z"])
    result = run_tank(tmp_path, box([0, 0], [2.7, 0.12]), {"beach": beach}, tank, until=2)
    assert fastest(result) < 0.02 * np.sqrt(G * 0.12)


def test_a_round_tank_is_closed_and_holds_its_water(tmp_path):
    drum = {"shape": "cylinder", "from": [0, 0, 0], "to": [0, 0, 0.2], "radius": 0.1}
    result = run_tank(tmp_path, box([-1, -1, 0], [1, 1, 0.12]), tank=drum, until=0.3)
    assert result.summary["lost"] == {"sph": 0}
    assert late_mean(result, "domain.force.z") == pytest.approx(-RHO * G * np.pi * 0.01 * 0.12, rel=0.02)


@pytest.mark.parametrize("thickness", [0.1, 1.0, 1.9, 2.5, 3.0])
def test_a_thin_wall_between_two_levels_has_no_leak_or_gap_and_bears_their_difference(tmp_path, thickness):
    far = 0.3 + thickness * SPACING
    pools = {"deep": box([0, 0], [0.3, 0.3]), "shallow": box([far, 0], [0.6, 0.14])}
    result = run_tank(tmp_path, pools, {"wall": box([0.3, 0], [far, 0.5])}, until=1)
    before, x = 15 * 15, result.frame("sph")["position"][:, 0]  # ids follow the order of the shapes
    assert 0.3 - x[:before].max() == pytest.approx(SPACING / 2, abs=SPACING / 4)
    assert x[before:].min() - far == pytest.approx(SPACING / 2, abs=SPACING / 4)
    assert fastest(result) < SLOW
    assert late_mean(result, "wall.force.x") == pytest.approx(RHO * G * (0.3**2 - 0.14**2) / 2, rel=0.05)


def test_the_moment_on_a_dam_acts_a_third_of_the_way_up(tmp_path):
    result = run_tank(tmp_path, box([0, 0], [0.3, 0.3]), {"dam": box([0.3, 0], [0.4, 0.4])}, spacing=0.005, until=0.3)
    force = RHO * G * 0.3**2 / 2
    assert late_mean(result, "dam.force.x") == pytest.approx(force, rel=0.02)
    assert late_mean(result, "dam.moment.y") == pytest.approx(force * (0.1 - 0.2), rel=0.03)  # about its centre


CUBE = box([0, 0, 0], [0.24, 0.24, 0.3], open=["+z"])


def test_a_surface_with_holes_and_flipped_triangles_displaces_its_volume(tmp_path):
    mesh = trimesh.creation.box([0.12] * 3).subdivide().subdivide().apply_translation([0.12, 0.12, 0.12])
    faces = np.delete(mesh.faces, [3, 50, 90, 140], axis=0)
    faces[::3] = faces[::3, ::-1]
    trimesh.Trimesh(mesh.vertices, faces, process=False).export(tmp_path / "block.stl")
    solids = {"s": {"file": str(tmp_path / "block.stl"), "unit": "m"}}
    result = run_tank(tmp_path / "out", box([0, 0, 0], [0.24, 0.24, 0.24]), solids, CUBE, until=0.2)
    assert late_mean(result, "s.force.z") == pytest.approx(RHO * G * 0.12**3, rel=0.05)


def test_a_sheet_of_no_thickness_holds_water(tmp_path):
    corners = [[120, y, z] for y, z in [(-50, -50), (300, -50), (300, 400), (-50, 400)]]
    trimesh.Trimesh(corners, [[0, 1, 2], [0, 2, 3]]).export(tmp_path / "sheet.stl")
    solids = {"s": {"file": str(tmp_path / "sheet.stl"), "unit": "mm"}}
    often = {"output.series_every": 0.001}  # the force rings by a fifth
    result = run_tank(tmp_path / "out", box([0, 0, 0], [0.12, 0.24, 0.24]), solids, CUBE, until=0.3, changes=often)
    beside = np.sort(result.frame("sph")["position"][:, 0])[-12 * 12 :]
    assert np.median(beside) == pytest.approx(0.11, abs=SPACING / 10)
    assert beside[-1] < 0.12 - SPACING / 5  # in a top corner, one comes to rest against the walls' repulsion
    assert late_mean(result, "s.force.x") == pytest.approx(RHO * G * 0.24**3 / 2, rel=0.02)


def test_a_shape_that_lies_on_another_presses_on_it_and_one_in_the_air_does_not(tmp_path):
    shapes = {
        "low": box([0, 0], [0.6, 0.1]),
        "high": box([0, 0.1], [0.6, 0.2]),
        "drop": {"shape": "sphere", "centre": [0.3, 0.4], "radius": 0.05},
    }
    frame = run_tank(tmp_path, shapes, changes={"run.steps": 0}).frame("sph")
    np.testing.assert_allclose(
        frame["pressure"], RHO * G * np.maximum(0.2 - frame["position"][:, 2], 0), rtol=0.01, atol=1
    )


def test_ten_kilometres_away_the_flow_is_the_same(tmp_path):
    near, far = (
        run_tank(tmp_path / str(x), box([x, 0], [x + 0.2, 0.3]), tank=box([x, 0], [x + 0.6, 0.5]), until=0.1).frame(
            "sph"
        )
        for x in (0, 10_000)
    )
    np.testing.assert_allclose(far["position"] - [10_000, 0, 0], near["position"], atol=1e-6)
