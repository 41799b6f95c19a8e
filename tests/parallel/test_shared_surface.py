"""The root rank reads the surface, and each rank holds only the triangles that it needs, while it needs them."""

import weakref
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import trimesh
from crew import outcomes
from manifold3d import Manifold
from samples import heartbeat, nested, vessel
from stops import assert_same, run

import muphys
from muphys import kit
from muphys.domain import shared_surface
from muphys.domain.grid import voxelise
from muphys.domain.grid.keys import Grid
from muphys.domain.lattice.layers import Layers
from muphys.geometry import placing
from muphys.geometry.generate import shapes
from muphys.parallel.mpi_startup import join
from validation import arteriole


def in_a_ball(folder):
    trimesh.creation.icosphere(2, 1e-3).export(folder / "ball.stl")
    return {
        "run": {"steps": 4},
        "domain": {"unit": "m", "spacing": 1e-4, "geometry": {"file": str(folder / "ball.stl")}},
        "output": {"report": False},
        "lbm": {"density": 1000, "viscosity": 1e-3, "force": [1, 0, 0]},
        "onlooker": {},
    }


def watched(case, out, asks, change=False, whole=True):
    """Return how often this rank read the file, whether it kept the triangles of set-up, and what each step saw."""
    triangles, seen = [], []

    class Onlooker(kit.Physics):
        needs_whole_surface = whole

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


def test_the_root_rank_alone_reads_the_surface_and_none_keeps_its_triangles(tmp_path):
    found = outcomes(3, watched, in_a_ball(tmp_path), tmp_path / "out", "bounds")
    assert found == [(1, False, True), (0, False, True), (0, False, True)]


def test_a_plugin_that_asks_for_the_triangles_during_a_run_is_given_them(tmp_path):
    found = outcomes(3, watched, in_a_ball(tmp_path), tmp_path / "out", "corners")
    assert found == [(1, False, True)] * 3


def test_so_is_one_that_asks_at_set_up_though_it_said_that_it_would_not(tmp_path):
    found = outcomes(3, watched, in_a_ball(tmp_path), tmp_path / "out", "bounds", whole=False)
    assert found == [(1, False, True)] * 3


def without_temporary_files(*arguments):
    with mock.patch("tempfile.TemporaryFile", side_effect=OSError("disk full")):
        return watched(*arguments)


def test_the_root_rank_keeps_the_triangles_if_it_cannot_set_them_aside(tmp_path):
    assert outcomes(3, without_temporary_files, in_a_ball(tmp_path), tmp_path / "out", "corners")[0] == (1, True, True)


def test_it_is_not_given_those_of_a_file_that_has_changed(tmp_path):
    for error in outcomes(3, watched, in_a_ball(tmp_path), tmp_path / "out", "corners", change=True):
        assert isinstance(error, muphys.RunError) and "its file has changed since the run began" in str(error)


def test_the_pictures_do_not_need_the_file_again(tmp_path):
    case = in_a_ball(tmp_path) | {"output": {"report": True}}
    assert outcomes(3, watched, case, tmp_path / "out", "bounds", change=True)[0] == (1, False, True)
    assert (tmp_path / "out" / "wall.png").is_file()


def test_every_rank_refuses_a_file_as_one_does(tmp_path):
    case = in_a_ball(tmp_path)
    del case["onlooker"]
    Path(case["domain"]["geometry"]["file"]).write_text("solid nothing\nendsolid\n")
    with pytest.raises(muphys.InputError, match=r"ball\.stl") as alone:
        run(case, tmp_path / "out")
    assert [str(error) for error in outcomes(3, run, case, tmp_path / "out")] == [str(alone.value)] * 3


def upright():
    """A tube with many triangles along z, and all that measures it."""
    case = vessel()
    case["domain"] |= {
        "spacing": 0.2,
        "geometry": {"shape": "revolved", "profile": [[z, 1 + 0.1 * np.sin(z)] for z in np.linspace(0, 18, 30)]},
    }
    clot = {"shape": "sphere", "centre": [0, 0.5, 4], "radius": 0.6, "segments": 16}
    case["lbm"] |= {
        "porous": {"clot": clot | {"permeability": 1e-8}},
        "screens": {"mesh": clot | {"viscous": 1e4, "move": [0, 0, 2]}},
        "regions": {"clot": {"within": clot}},
        "sections": {"cut": {"at": [0, 0, 2]}},
        "centrelines": True,
    }
    return case | {"probes": {}}


def with_a_sac(folder):
    mesh = (
        Manifold.cylinder(10, 1, 1, 24).translate([0, 0, -3]) + Manifold.sphere(1.5).translate([0, 1.9, 0])
    ).to_mesh()
    trimesh.Trimesh(mesh.vert_properties, mesh.tri_verts).export(folder / "sac.stl")
    case = vessel() | {"probes": {}}
    case["domain"] |= {"spacing": 0.25, "geometry": str(folder / "sac.stl")}
    case["lbm"]["regions"] = {"sac": {"neck": {"at": [0, 1.4, 0], "normal": [0, 1, 0]}}}
    return case


def with_cells():
    """They fill a vessel with a solid in it, round one that is placed."""
    case = arteriole.case(2, end=(60, 0, 0))
    case["lbm"]["solids"] = {"bead": {"shape": "sphere", "centre": [40, 8, 0], "radius": 7}}
    case["pd"] |= {"species": {"white": {"semi_axes": [4, 4, 4], "cells": [{"at": [20, 0, 0]}]}}, "profile": True}
    return case


def voxelising(case, out):
    """Return the result, whether this rank was ever given a whole surface, and the most triangles that it voxelised."""
    release, held = shared_surface.Releasable.release, []

    def noted(surface):
        held.append(vars(surface).get("triangles") is not None)
        release(surface)

    with (
        mock.patch.object(shared_surface.Releasable, "release", noted),
        mock.patch.object(voxelise, "cuts", wraps=voxelise.cuts) as cuts,
    ):
        result = run(case, out, 2)
    return result, any(held), max(len(call.args[0].triangles) for call in cuts.call_args_list)


@pytest.mark.parametrize("make", [upright, heartbeat, nested, with_a_sac, with_cells])
def test_no_rank_but_the_root_has_the_whole_surface_of_a_lattice(make, tmp_path):
    case = make(tmp_path) if make is with_a_sac else make()
    alone, _, whole = voxelising(case, tmp_path / "one")
    results, held, triangles = zip(*outcomes(3, voxelising, case, tmp_path / "three"), strict=True)
    assert held == (True, False, False)
    assert_same(alone, results[0])
    if make is upright:
        assert 0 < max(triangles[1:]) < 0.5 * whole


def inside_own_layers(surface, grid):
    """Only the root rank is given the surface."""
    ranks = join()
    layers = Layers(surface if ranks.is_root else None, grid, ranks)
    keys = layers.inside(ranks.scatter(lambda: layers.triangles_by_rank(surface))).keys()
    return keys[layers.owners(keys) == ranks.rank]


def test_rows_through_a_hole_are_decided_as_on_one_rank():
    sphere, grid = shapes.sphere(np.full(3, 12.0), 8), Grid(np.zeros(3), 1.0, (0, 0, 0))
    holed = sphere.part(np.linalg.norm(sphere.corners.mean(axis=1) - [20, 12, 12], axis=1) > 5)
    scanned, _ = voxelise.scanned(holed, grid, voxelise.EVERY)
    parts = outcomes(3, inside_own_layers, holed, grid)
    assert np.array_equal(np.concatenate(parts), voxelise.inside(holed, grid).keys())
    assert all((scanned.holding(keys) < 0).any() for keys in parts)


def refused_once(case, out):
    """Return what this rank caught."""
    caught = []

    class Onlooker(kit.Physics):
        def model(self, domain):
            def refuse():
                raise domain.refuse("onlooker", f"rank {join().rank} looked.")

            try:
                domain.once(refuse)
            except muphys.InputError as error:
                caught.append(str(error))
            return kit.Model(stages=[kit.Host("look", lambda clock, p: None)])

    run(case, out, plugins=[{"onlooker": Onlooker}])
    return caught[0]


def test_every_rank_gets_the_refusal_of_what_is_done_once(tmp_path):
    for message in outcomes(3, refused_once, in_a_ball(tmp_path), tmp_path / "out"):
        assert message.endswith("rank 0 looked.")
