"""The root rank reads the surface, and the others hold its triangles only while they need them."""

import weakref
from pathlib import Path
from unittest import mock

import pytest
import trimesh
from crew import outcomes
from stops import run

import muphys
from muphys import kit
from muphys.geometry import placing
from muphys.parallel.mpi_startup import join


def in_a_ball(folder):
    trimesh.creation.icosphere(2, 1e-3).export(folder / "ball.stl")
    return {
        "run": {"steps": 4},
        "domain": {"unit": "m", "spacing": 1e-4, "geometry": {"file": str(folder / "ball.stl")}},
        "output": {"report": False},
        "lbm": {"density": 1000, "viscosity": 1e-3, "force": [1, 0, 0]},
        "onlooker": {},
    }


def watched(case, out, asks, change=False):
    """Return how often this rank read the file, whether it kept the triangles of set-up, and what each step saw."""
    triangles, seen = [], []

    class Onlooker(kit.Physics):
        def model(self, domain):
            surface = domain.surface
            triangles.append(weakref.ref(surface.triangles))
            before = getattr(surface, asks).copy()

            def look(clock, p):
                seen.append((triangles[0]() is not None, (getattr(surface, asks) == before).all()))

            if change and join().is_root:
                trimesh.creation.icosphere(2, 2e-3).export(case["domain"]["geometry"]["file"])
            return kit.Model(stages=[kit.Host("look", look)])

    with mock.patch.object(placing, "read_surface", wraps=placing.read_surface) as reading:
        run(case, out, plugins=[{"onlooker": Onlooker}])
    return reading.call_count, *seen[-1]


def test_the_root_rank_alone_reads_the_surface_and_keeps_its_triangles(tmp_path):
    found = outcomes(3, watched, in_a_ball(tmp_path), tmp_path / "out", "bounds")
    assert found == [(1, True, True), (0, False, True), (0, False, True)]


def test_a_plugin_that_asks_for_the_triangles_during_a_run_is_given_them(tmp_path):
    found = outcomes(3, watched, in_a_ball(tmp_path), tmp_path / "out", "corners")
    assert found == [(1, True, True), (1, False, True), (1, False, True)]


def test_it_is_not_given_those_of_a_file_that_has_changed(tmp_path):
    for error in outcomes(3, watched, in_a_ball(tmp_path), tmp_path / "out", "corners", change=True):
        assert isinstance(error, muphys.RunError) and "its file has changed since the run began" in str(error)


def test_every_rank_refuses_a_file_as_one_does(tmp_path):
    case = in_a_ball(tmp_path)
    del case["onlooker"]
    Path(case["domain"]["geometry"]["file"]).write_text("solid nothing\nendsolid\n")
    with pytest.raises(muphys.InputError, match=r"ball\.stl") as alone:
        run(case, tmp_path / "out")
    assert [str(error) for error in outcomes(3, run, case, tmp_path / "out")] == [str(alone.value)] * 3
