"""Frames, as VTK's own reader sees them."""

import threading
from unittest import mock

import h5py
import numpy as np
import pytest
from harness import bits, node_positions, run_pipe, run_toys, toy_lattice, toy_model
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import VTK_VOXEL
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkIOHDF import vtkHDFReader

import muphys
from muphys import kit
from muphys.output import frame_writer
from muphys.output.frames.file import FrameFile
from muphys.output.hdf5.compression import Rows, extend_packed, packed
from muphys.output.hdf5.datasets import create, layout
from muphys.schedule.loop import TimeLoop

VOXEL = np.array([(x, y, z) for z in (0, 1) for y in (0, 1) for x in (0, 1)])


def in_vtk(path):
    """Yield the time and the mesh of each frame."""
    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    for time in reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) or [0]:  # VTK gives a lone frame no time
        reader.UpdateTimeStep(time)
        yield time, reader.GetOutput()


def values(mesh, name):
    return vtk_to_numpy(mesh.GetPointData().GetArray(name))


def run_growing(out, size, changes):
    """A plugin whose fields are the time, and the position times the time."""

    def tick(clock, p):
        p.time = clock.time + clock.time_step

    def model(domain):
        p = kit.Parameters(time=0.0)
        return toy_model(
            toy_lattice(domain, place=node_positions(size)),
            [kit.Host("tick", tick, parameters=p)],
            show=lambda node, p: (p.time, node.place * p.time),
            fields=[kit.Field("age", "s"), kit.Field("spread", "m*s", (3,))],
            p=p,
        )

    return run_toys(out, {"toy": model}, size, changes)


@pytest.mark.parametrize(
    ("size", "precision"), [((19, 4, 3), "float32"), ((5, 3, 1), "float64"), ((60, 50, 45), "float32")]
)
def test_vtk_reads_the_times_points_cells_and_values(tmp_path, size, precision):
    run_growing(tmp_path, size, {"run.steps": 5, "output.every": 2, "run.precision": precision})
    times = []
    for time, mesh in in_vtk(tmp_path / "toy.vtkhdf"):
        times.append(time)
        np.testing.assert_array_equal(vtk_to_numpy(mesh.GetPoints().GetData()), node_positions(size))
        np.testing.assert_array_equal(values(mesh, "spread"), node_positions(size) * time)
        assert (values(mesh, "age").dtype, set(values(mesh, "age"))) == (precision, {time})
        assert mesh.GetNumberOfCells() == np.prod(np.subtract(size, 1))
    assert times == [0, 2, 4, 5]


def test_each_cube_of_fluid_nodes_is_one_voxel(tmp_path):
    frame = run_pipe(tmp_path).frame("lbm")
    ((_, mesh),) = in_vtk(tmp_path / "out" / "lbm.vtkhdf")
    nodes = np.rint((frame["position"] - frame["position"][0]) / 0.3e-3).astype(int)
    number = {tuple(node): n for n, node in enumerate(nodes)}
    cubes = [[number.get(tuple(corner)) for corner in node + VOXEL] for node in nodes]
    cells = vtk_to_numpy(mesh.GetCells().GetConnectivityArray()).reshape(-1, 8)
    assert cells.tolist() == [cube for cube in cubes if None not in cube]
    assert {mesh.GetCellType(n) for n in range(len(cells))} == {VTK_VOXEL}
    for name in "velocity", "pressure":
        np.testing.assert_array_equal(values(mesh, name), frame[name])


@pytest.mark.parametrize(
    ("every", "times"),
    [(None, [6]), (3, [0, 3, 6]), (2.5, [0, 3, 5, 6]), (0.3, range(7)), (1e-25, range(7)), (99, [0, 6])],
)
def test_frames_and_rows_fall_on_the_first_step_that_reaches_their_time(tmp_path, every, times):
    changes = {"run.steps": 6, "output.every": every, "output.series_every": every}
    result = run_growing(tmp_path, (2, 2, 2), changes)
    assert result.times("toy").tolist() == list(times)
    assert [result.frame("toy", n)["age"][0] for n in range(len(times))] == list(times)
    assert result.series["time"].tolist() == sorted({0, *times})


def test_output_changes_no_bit_of_the_state(tmp_path):
    often = {"output.every": "1 ms", "output.series_every": "1 us", "output.report": True}
    watched = run_pipe(tmp_path, "watched", often, threads=2)
    assert len(watched.times("lbm")) > 10
    assert len(watched.series["time"]) == 61
    assert bits(watched) == bits(run_pipe(tmp_path, "plain"))
    assert (watched.folder / "lbm.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.cpu_only
def test_steps_go_on_while_a_frame_is_written_and_do_not_change_it(tmp_path):
    append, step, stepped = FrameFile.append, TimeLoop.step, threading.Event()

    def late(file, frame):
        assert stepped.wait(30)
        append(file, frame)

    def noted(simulation, _):
        step(simulation)
        if simulation.clock.step == 3:
            stepped.set()

    with mock.patch.object(FrameFile, "append", late), mock.patch.object(TimeLoop, "step", noted):
        result = run_growing(tmp_path, (4, 3, 2), {"run.steps": 8, "output.every": 4})
    assert [set(result.frame("toy", n)["age"]) for n in range(3)] == [{0}, {4}, {8}]


def test_a_frame_too_large_to_copy_gives_the_same_file(tmp_path):
    run_pipe(tmp_path, "behind", {"output.every": "4 ms"})
    with mock.patch.object(frame_writer, "LARGEST_COPY", 0):
        run_pipe(tmp_path, "between", {"output.every": "4 ms"})
    assert (tmp_path / "behind" / "lbm.vtkhdf").read_bytes() == (tmp_path / "between" / "lbm.vtkhdf").read_bytes()


@pytest.mark.cpu_only
def test_a_callback_finds_every_frame_so_far(tmp_path):
    counts = []

    def look(_):
        counts.append(len(muphys.read(tmp_path / "out").times("lbm")))

    run_pipe(tmp_path, changes={"run.steps": 5, "output.every": "1 us"}, callback=look)
    assert counts == [1, 2, 3, 4, 5]


def test_a_frame_that_cannot_be_written_ends_the_run_in_words(tmp_path):
    with (
        mock.patch.object(FrameFile, "append", side_effect=OSError("disk full")),
        pytest.raises(muphys.RunError, match="cannot write: disk full"),
    ):
        run_pipe(tmp_path, changes={"run.steps": 10**9, "output.every": "1 h"})
    assert muphys.read(tmp_path / "out").summary["status"] == "failed"


@pytest.mark.parametrize("threads", [1, 3])
def test_hdf5_reads_the_chunks_that_threads_packed(tmp_path, monkeypatch, threads):
    monkeypatch.setattr("muphys.output.hdf5.compression.BATCH", 600)
    rows = np.random.default_rng(0).normal(size=(500, 3))
    with h5py.File(tmp_path / "rows.h5", "w") as file:
        packed(properties := layout((8, 3)))
        dataset = create(file, "rows", (0, 3), float, properties, grows=True)
        for part in np.split(rows, [0, 3, 5, 8, 24, 43, 43, 499]):
            extend_packed(dataset, Rows.of(part), threads)
    with h5py.File(tmp_path / "rows.h5") as file:
        np.testing.assert_array_equal(file["rows"], rows)
