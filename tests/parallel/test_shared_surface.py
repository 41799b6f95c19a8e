"""The root rank reads the surface, and each rank holds only the triangles that it needs, while it needs them."""

import weakref
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import trimesh
from crew import outcomes
from manifold3d import Manifold
from samples import everything, harbour, heartbeat, nested, slope, splash, vessel
from stops import assert_same, run
from tanks import box, tank_case

import muphys
from muphys import kit
from muphys.domain import geometry, shared_surface
from muphys.domain.decomposition.collectives import ask_root
from muphys.domain.grid import voxelise
from muphys.domain.grid.keys import Grid
from muphys.domain.lattice.layers import Layers
from muphys.domain.particles import filling
from muphys.geometry import placing
from muphys.geometry.generate import shapes
from muphys.parallel.mpi_startup import join
from muphys_sph.fields import SKIN
from muphys_sph.setup import sets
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


@contextmanager
def releases():
    """Yield a list that tells, for each surface that this rank releases, whether it had the triangles."""
    release, held = shared_surface.Releasable.release, []

    def noted(surface):
        held.append(vars(surface).get("triangles") is not None)
        release(surface)

    with mock.patch.object(shared_surface.Releasable, "release", noted):
        yield held


def voxelising(case, out):
    """Return the result, whether this rank was ever given a whole surface, and the most triangles that it voxelised."""
    with releases() as held, mock.patch.object(voxelise, "cuts", wraps=voxelise.cuts) as cuts:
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


def valley(folder):
    """A river runs into a lake on a terrain, with all that asks for the ground."""
    x, y = np.meshgrid(np.arange(48.1), np.arange(12.1))
    ground = np.column_stack([x.ravel(), y.ravel(), (0.1 * (y - 6) ** 2 + 0.02 * x).ravel()])
    np.savetxt(folder / "valley.xyz", ground)
    terrain = {"shape": "terrain", "file": str(folder / "valley.xyz"), "open": ["-x", "+z"]}
    return tank_case(
        {"lake": {"level": 3}},
        {"pier": box([20, 5, -1], [23, 7, 5])},
        terrain,
        probes={"shore": {"at": [30, 10], "field": "runup"}},
        spacing=0.8,
        openings={"river": {"face": "-x", "flow": 5}},
        sections={"cut": {"at": [10, 6, 1], "normal": [1, 0, 0]}},
        manning=0.03,
    )


def with_a_plate(**sph):
    solids = {"plate": box([0.3, 0], [0.31, 0.4]), "raft": box([0.1, 0.25], [0.2, 0.35], density=500)}
    return tank_case(solids=solids, probes={"sensor": {"at": [0, 0.1], "field": "pressure", "area": 1e-3}}, **sph)


def turned():
    """Each rank's layers are oblique."""
    case = splash() | {"probes": {}}
    case["domain"]["geometry"] |= {"rotate": [0, 0, 40]}
    case["sph"] |= {"fluid": {"water": {"level": 0.17}}, "solids": {}}
    return case


LIQUIDS = {
    "valley": valley,
    "harbour": lambda _: harbour(),
    "elastic": lambda _: everything(),
    "slope": lambda _: slope(),
    "turned": lambda _: turned(),
    "segments": lambda _: with_a_plate(walls="semi-analytical"),
    "refined": lambda _: with_a_plate(refinement={"zone": box([0.25, 0.1], [0.4, 0.3])}),
}


def lining(case, out):
    """Return the result, and what this rank had of the surfaces.

    That is whether it had any triangles, how many skins it made, the most points on them by which it filled a shape,
    and the particles of the skin that it made.
    """
    with (
        releases() as held,
        mock.patch.object(geometry, "surface_of", wraps=geometry.surface_of) as reading,
        mock.patch.object(kit.Region, "_joined", autospec=True, side_effect=kit.Region._joined) as skins,
        mock.patch.object(filling, "_measured", wraps=filling._measured) as measuring,
        mock.patch.object(sets, "Particles", wraps=kit.Particles) as making,
    ):
        result = run(case, out, 2)
    borders = max(call.args[3].n for call in measuring.call_args_list)
    (discs,) = (len(call.args[2]) for call in making.call_args_list if call.args[0] == SKIN)
    triangles = any(held) or reading.called
    return result, SimpleNamespace(triangles=triangles, skins=skins.call_count, borders=borders, discs=discs)


@pytest.mark.parametrize("name", LIQUIDS)
def test_no_rank_but_the_root_has_a_whole_surface_or_skin_of_a_liquid(name, tmp_path):
    case = LIQUIDS[name](tmp_path)
    alone, whole = lining(case, tmp_path / "one")
    results, (root, *others) = zip(*outcomes(3, lining, case, tmp_path / "three"), strict=True)
    assert_same(alone, results[0])
    assert root.triangles and root.skins == whole.skins
    for seen in others:
        assert not seen.triangles and seen.skins == 0
        assert 0 < seen.borders < (0.5 if name == "valley" else 0.9) * whole.borders
        assert abs(seen.discs - whole.discs / 3) < 1


def asking():
    """Return this rank's answer, and the questions that it answered."""
    ranks, asked = join(), []

    def answer(number, word):
        asked.append(number)
        return word * number

    return ask_root(ranks, answer, (ranks.rank + 1, "ab")), asked


def test_the_root_rank_answers_each_ranks_own_question():
    assert outcomes(3, asking) == [("ab", [1, 2, 3]), ("abab", []), ("ababab", [])]


def test_a_plugin_beside_a_liquid_may_ask_for_the_triangles_though_it_said_that_it_would_not(tmp_path):
    case = in_a_ball(tmp_path)
    del case["lbm"]
    case["domain"]["spacing"] = 2e-4
    case["sph"] = {"density": 1000, "fluid": {"water": {"level": 0}}}
    root, *others = outcomes(3, watched, case, tmp_path / "out", "corners", whole=False)
    assert root == (1, False, True) and others == [(2, False, True)] * 2


def warnings_of(case):
    with muphys.Simulation(case, threads=1) as simulation:
        return simulation.warnings


def test_every_rank_has_the_warnings_that_the_root_gave_at_set_up():
    case = tank_case(solids={"blade": box([0.3, 0.1], [0.31, 0.4], density=500)})
    alone = warnings_of(case)
    assert any("is thinner than" in warning for warning in alone)
    assert outcomes(3, warnings_of, case) == [alone] * 3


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
