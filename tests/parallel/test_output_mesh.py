"""Each rank makes and compresses its own part of a frame's mesh, and the file holds what it would on one."""

from contextlib import nullcontext
from unittest import mock

import h5py
import numpy as np
import pytest
from crew import on_ranks, outcomes
from samples import CASES
from stops import assert_same, run

import muphys
from muphys.arrays import Rows
from muphys.domain.grid.keys import Grid, pack
from muphys.domain.grid.runs import of_keys
from muphys.domain.interpolation import mesh_part, points
from muphys.domain.lattice import mesh
from muphys.geometry.generate import shapes
from muphys.geometry.mesh.refining import refined
from muphys.output.frames import file as frame_file
from muphys.output.hdf5 import compression
from muphys.output.hdf5.datasets import create, layout
from muphys.parallel.mpi_startup import join

UNIT_GRID = Grid(np.zeros(3), 1.0, (0, 0, 0))


def whole(rows):
    return rows.between(0, rows.length).tolist() if rows.length else []


def slab_of(nodes):
    """The ranks start with stripes across x. Return this one's points and cells, and how many runs it was sent."""
    ranks = join()
    own = of_keys(pack(nodes[nodes[:, 0] // 4 % ranks.size == ranks.rank]))
    with mock.patch.object(mesh, "whole_cubes", wraps=mesh.whole_cubes) as given:
        points, cells, _ = mesh.slab(own, UNIT_GRID, ranks)
    return whole(points), whole(cells), len(given.call_args.args[0])


@pytest.mark.parametrize("shape", [(40, 6, 12), (2, 2, 2), (1, 1, 1)])
def test_the_slabs_of_a_lattice_join_into_its_mesh(shape):
    is_fluid = np.random.default_rng(0).random(shape) < (0.9 if shape[0] > 2 else 1)
    nodes = np.argwhere(is_fluid)[:, ::-1]
    number = {tuple(node): n for n, node in enumerate(nodes)}
    cubes = [[number.get((x + i, y + j, z + k)) for k, j, i in np.ndindex(2, 2, 2)] for x, y, z in nodes]
    points, cells, runs = zip(*outcomes(3, slab_of, nodes), strict=True)
    assert [row for part in points for row in part] == nodes.tolist()
    assert [row for part in cells for row in part] == [cube for cube in cubes if None not in cube]
    if len(nodes) > 8:
        assert max(runs) < 0.45 * len(of_keys(pack(nodes)))


def appended(path, additions):
    """Each addition has rows for every rank."""
    ranks = join()
    with h5py.File(path, "w") if ranks.is_root else nullcontext() as file:
        compression.packed(properties := layout((8, 3)))
        dataset = create(file, "rows", (0, 3), float, properties, grows=True) if ranks.is_root else None
        for parts in additions:
            compression.extend_packed(dataset, Rows.of(parts[ranks.rank]), 2, ranks)


def test_ranks_may_have_any_number_of_a_chunks_rows(tmp_path):
    counts = [[0, 0, 0], [1, 1, 1], [0, 2, 30], [5, 0, 8], [20, 1, 1], [0, 0, 19], [7, 16, 8], [9, 2, 0]]
    rows = np.random.default_rng(0).normal(size=(np.sum(counts), 3))
    parts = np.split(rows, np.cumsum(counts)[:-1])
    on_ranks(3, appended, tmp_path / "rows.h5", [parts[n : n + 3] for n in range(0, len(parts), 3)])
    with h5py.File(tmp_path / "rows.h5") as file:
        np.testing.assert_array_equal(file["rows"], rows)


def compressing(case, out):
    """Return how many bytes this rank compressed for each set. Chunks are made small, so that a small case has many."""
    add_mesh, counts = frame_file.FrameFile._add_mesh, {}

    def counted(self, *arguments):
        with mock.patch.object(compression, "_compressed", wraps=compression._compressed) as compress:
            add_mesh(self, *arguments)
        counts[self._path.name] = sum(call.args[0].nbytes for call in compress.call_args_list)

    with (
        mock.patch.multiple(frame_file, SLAB=64, FEWEST_ROWS=16),
        mock.patch.object(frame_file.FrameFile, "_add_mesh", counted),
    ):
        run(case, out, 1)
    return counts


@pytest.mark.parametrize("name", ["vessel", "nested", "splash"])
def test_each_rank_compresses_a_third_of_each_mesh(name, tmp_path):
    alone = compressing(CASES[name](), tmp_path / "one")
    shared = outcomes(3, compressing, CASES[name](), tmp_path / "three")
    assert alone.keys() == {path.name for path in (tmp_path / "one").glob("*.vtkhdf")}
    for file, count in alone.items():
        assert sum(each[file] for each in shared) == count
        assert max(each[file] for each in shared) < 0.45 * count
    assert_same(muphys.read(tmp_path / "one"), muphys.read(tmp_path / "three"))


def refining(case, out):
    """Return the most triangles that this rank made in a round of refinement, and the points that it listed."""
    with (
        mock.patch.object(mesh_part, "divided", wraps=mesh_part.divided) as divided,
        mock.patch.object(points, "_holders", wraps=points._holders) as holders,
    ):
        run(case, out, 1)
    made = [len(mesh_part.divided(*call.args)[1]) for call in divided.call_args_list]
    return max(made), len(holders.call_args.args[0].where)


def test_each_rank_refines_and_lists_a_third_of_the_wall(tmp_path):
    alone = refining(CASES["vessel"](), tmp_path / "one")
    shared = np.array(outcomes(3, refining, CASES["vessel"](), tmp_path / "three"))
    assert (shared.sum(axis=0) == alone).all() and (shared.max(axis=0) < 0.45 * np.array(alone)).all()


def near_a_corner(places):
    return places.sum(axis=1) < 3


def refined_on_ranks(surface, where):
    ranks = join()
    return mesh_part.refined_part(mesh_part.dealt(lambda: surface, 0.3, ranks), 0.3, ranks, where)


@pytest.mark.parametrize("where", [None, near_a_corner])
@pytest.mark.parametrize("triangles", [12, 2])
def test_the_parts_of_a_mesh_are_refined_into_those_of_the_whole(where, triangles):
    surface = shapes.box(np.zeros(3), np.array([1, 2, 7])).part(np.arange(triangles))
    expected = refined(surface, 0.3, where)
    parts = outcomes(3, refined_on_ranks, surface, where)
    assert sorted(np.concatenate([part.triangle_ids for part in parts])) == list(range(len(expected.triangles)))
    for part in parts:
        assert np.array_equal(part.surface.vertices, expected.vertices[part.vertex_ids])
        assert np.array_equal(part.vertex_ids[part.surface.triangles], expected.triangles[part.triangle_ids])
