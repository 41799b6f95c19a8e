"""What `muphys new` takes a file for, and the case that it writes."""

import json
import os
import sys

import numpy as np
import pytest
from geometry.labelled_files import CGS, JOB, SOLVER, obj_text, save_model, save_vtp, stl_text, tapered
from geometry.specimens import ball, circle, cuboid, joined, pipe, rings_of, tube
from geometry.volume_writers import save_dicom, save_geotiff, tube_mask

import muphys
from muphys.domain.domain import Domain


def new(cli, *arguments):
    outcome = cli("new", *arguments, "--out", "case.toml", "--overwrite")
    assert outcome.status == 0, outcome.err
    return muphys.load_case("case.toml"), outcome


def saved(folder, mesh, name="body.obj"):
    (folder / name).write_text(obj_text(mesh[0], [mesh[1]], ["part"]))
    return name


def project(folder, scale=0.2, **keys):
    save_model(folder / "project", scale)
    (folder / "project" / "Simulations").mkdir(exist_ok=True)
    (folder / "project" / "Simulations" / "job.sjb").write_text(JOB.format(**CGS | keys))
    return "project"


def test_the_flow_enters_at_the_opening_that_the_file_calls_the_inlet(cli, tmp_path):
    (tmp_path / "a.stl").write_text(stl_text(*tapered(), ["wall", "Inlet A", "outlet"]))
    case, _ = new(cli, "a.stl")
    assert [o["name"] for o in json.loads(cli("inspect", "a.stl", "--json").out)["openings"]] == ["outlet", "Inlet A"]
    small = {"domain.spacing": 0.25, "lbm.wall_stress": False}
    with muphys.Simulation(case, changes=small, threads=1) as simulation:
        simulation.step(200)
        assert simulation["lbm", "velocity"][:, 2].mean() > 0 < simulation.series()["opening.Inlet A.flow"]
    with muphys.Simulation(case, changes=small | {"lbm.openings": {"1": {"flow": 1e-8}}}, threads=1) as simulation:
        assert any('calls opening 2 "Inlet A"' in warning for warning in simulation.warnings)
    with pytest.raises(muphys.InputError, match=r'no opening of that name\. Did you mean "outlet"'):
        muphys.Simulation(case, changes={"lbm.openings": {"outled": {"flow": 1e-8}}}, threads=1)


def test_two_plausible_units_are_both_offered_and_one_can_be_given(cli, tmp_path):
    name = saved(tmp_path, tube(rings_of(circle(24), [0, 34], [1.2, 0.6])))
    assert "or --unit cm, which makes it 340 mm" in new(cli, name)[1].out
    case, outcome = new(cli, name, "--unit", "cm")
    assert (case.domain.unit, "guess" in outcome.out) == ("cm", False)
    assert 1e-4 < case.domain.spacing < 2e-3


@pytest.mark.parametrize("millimetres", [False, True])
def test_a_simvascular_project_gives_its_conditions_in_si(cli, tmp_path, millimetres):
    in_mm = {"density": 0.00106, "viscosity": 0.004, "values": "0.01 1 0.15", "pressure": 500}
    in_mm |= {"flow": "0 -1000 0.3 -2000 0.8 -1000"}
    case, _ = new(cli, project(tmp_path, 2, **in_mm) if millimetres else project(tmp_path))
    lbm = case.physics["lbm"]
    root, windkessel = lbm.openings["root"], lbm.openings["iliac"].windkessel
    assert (case.domain.unit, case.run.cycles, root.profile) == ("mm" if millimetres else "cm", 2, "plug")
    assert case.run.start == "quick"
    assert (lbm.density, lbm.viscosity, root.flow.history.at(0.3), root.flow.history.period) == pytest.approx(
        (1060, 0.004, 2e-6, 0.8)
    )
    elements = windkessel.proximal, 1e9 * windkessel.compliance, windkessel.distal, windkessel.venous
    assert elements == pytest.approx((1e7, 1, 1.5e8, 500))


def test_a_steady_job_runs_and_what_muphys_lacks_is_told(cli, tmp_path):
    case, _ = new(cli, project(tmp_path, flow="0 -0.1 1 -0.1", kind="Resistance", values="2000"))
    with muphys.Simulation(case, changes={"domain.spacing": 0.05, "lbm.wall_stress": False}, threads=1) as simulation:
        simulation.step(1500)
        row = simulation.series()
    assert (row["opening.root.flow"], row["opening.iliac.pressure"]) == pytest.approx((1e-7, 500 + 20), rel=0.02)
    case, outcome = new(cli, project(tmp_path, kind="Coronary", values="1 9 2 9 3"))
    assert (case.physics["lbm"].openings["iliac"].resistance, "coronary circuit" in outcome.err) == (6e5, True)
    refusal = cli("new", project(tmp_path, values="100 1500"), "--overwrite")
    assert (refusal.status, "values of iliac should be 3" in refusal.err) == (2, True)


def test_a_folder_of_svmultiphysics(cli, tmp_path):
    points, parts = tapered(scale=0.2)
    for name, part in zip(["lumen_wall", "lumen_inlet", "lumen_outlet"], parts, strict=True):
        save_vtp(tmp_path / "pipe" / "mesh" / "mesh-surfaces" / f"{name}.vtp", points, [part])
    save_vtp(tmp_path / "pipe" / "mesh" / "mesh-complete.exterior.vtp", points, parts)
    (tmp_path / "pipe" / "solver.xml").write_text(SOLVER)
    (tmp_path / "pipe" / "in.flow").write_text("3 16\n0 -1\n0.5 -3\n1 -1\n")
    case, outcome = new(cli, "./pipe")
    openings = case.physics["lbm"].openings
    assert (openings["lumen_inlet"].flow.history.at(0.5), openings["lumen_outlet"].resistance) == pytest.approx(
        (3e-6, 1.6e6)
    )
    assert outcome.err == ""


def test_a_folder_of_dicom_slices(cli, tmp_path):
    (tmp_path / "scan").mkdir()
    for n, plane in enumerate(tube_mask().transpose(2, 0, 1)):
        save_dicom(tmp_path / "scan" / f"{n}", plane, (0, 0, n), (0.5, 0.5))
    case, _ = new(cli, "scan")
    assert [o.diameter for o in Domain(case).openings.values()] == pytest.approx([4.2e-3] * 2, rel=0.05)


def hull():
    half = np.linspace(np.pi, 2 * np.pi, 13)
    rings = rings_of(np.column_stack([np.cos(half), 0.8 * np.sin(half)]), [0, 0.2, 1, 1.2], [0.1, 0.15, 0.15, 0.06])
    points, triangles = tube(rings, caps=(0, -1))
    return points[:, [2, 0, 1]], triangles


def hill():
    x, y = np.indices((9, 9)).reshape(2, -1)
    corner = np.flatnonzero((x < 8) & (y < 8))[:, None]
    points = np.column_stack([5e5 + 10 * x, 4e6 + 10 * y, 100 + 5 * np.sin(x / 2) * np.cos(y / 3)])
    return points, np.vstack([corner + np.array([0, 9, 10]), corner + np.array([0, 10, 1])])


KINDS = {
    "hull": (hull, "solid"),
    "ball": (ball, "solid"),
    "pontoon": (lambda: cuboid((1.2, 0.3, 0.15)), "solid"),
    "blocks": (lambda: joined(*(cuboid((1, 1, 3), (2 * n, 0, 0)) for n in range(4))), "solid"),
    "duct": (lambda: cuboid((1, 1, 12)), "vessel"),
    "open duct": (lambda: tube(rings_of(circle(4), [0, 2])), "vessel"),
    "capped pipe": (lambda: pipe(caps=(0, -1)), "vessel"),
    "hill": (hill, "terrain"),
}


@pytest.mark.parametrize("name", KINDS)
def test_the_kind_is_judged_by_the_shape(cli, tmp_path, name):
    make, kind = KINDS[name]
    case, outcome = new(cli, saved(tmp_path, make()))
    assert f"for a {kind}" in outcome.out
    assert (list(case.physics), getattr(case.domain.geometry, "shape", "")) == {
        "solid": (["sph"], "box"),
        "vessel": (["lbm"], ""),
        "terrain": (["sph"], "terrain"),
    }[kind]


def test_the_kind_can_be_given(cli, tmp_path):
    assert list(new(cli, saved(tmp_path, pipe(caps=(0, -1))), "--kind", "solid")[0].physics) == ["sph"]


def test_a_solid_starts_at_its_waterline(cli, tmp_path):
    wedge = tube(rings_of([(0, 0), (1, 1), (-1, 1)], [0, 3]), caps=(0, -1))
    case, _ = new(cli, saved(tmp_path, (wedge[0][:, [2, 0, 1]], wedge[1])))
    assert case.physics["sph"].fluid["water"].form.level == pytest.approx(0.5**0.5, abs=1e-3)
    assert case.physics["sph"].solids["body"].density == 500


def test_a_terrain_is_inspected_and_gets_a_lake(cli, tmp_path):
    save_geotiff(
        tmp_path / "map.tif", np.add.outer(np.arange(20.0), np.zeros(30)).astype(np.float32), keys=[(3076, 9002)]
    )
    facts = json.loads(cli("inspect", "map.tif", "--json").out)
    assert (facts["bounds"], facts["unit"]) == ([[500_000, 3_999_960, 0], [500_060, 4_000_000, 19]], "ft")
    case, _ = new(cli, "map.tif")
    assert case.physics["sph"].fluid["lake"].form.level / case.domain.spacing == pytest.approx(12, rel=0.02)
    assert (np.ptp((domain := Domain(case)).surface.bounds[:, 0]), domain.warnings) == (pytest.approx(60 * 0.3048), [])


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such names")
def test_names_in_latin_1(cli, tmp_path):
    name = saved(tmp_path, pipe(), os.fsdecode(b"r\xf6hre.obj"))
    assert cli("new", name).status == 0
    small = "--set=domain.spacing=0.3", "--set=run.steps=2", "--set=output.report=false", "--threads=1"
    assert cli("run", name.replace("obj", "toml"), *small).status == 0
    assert muphys.load_case("results/röhre/case.toml").domain.geometry.file.name == name
