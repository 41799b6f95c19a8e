"""Reading a result while it is written, and beside h5py."""

import shutil

import h5py
import numpy as np
import pytest
from stops import dam, part_of, pipe, run

import muphys
from muphys.output.frames.file import frame_slabs
from muphys.output.hdf5 import journal, preallocation, snapshot


@pytest.mark.parametrize(("case", "name"), [(pipe, "lbm"), (dam, "sph")])
def test_a_read_at_any_moment_of_a_change_finds_the_frames_that_are_whole(tmp_path, monkeypatch, case, name):
    write, seen = journal._Journalled._write, []

    def watched(file, data):
        write(file, data)
        if name in str(file.name) and len(seen) < 150:
            result = muphys.read(tmp_path)
            count = len(result.times(name))
            seen.append((count, result.frame(name, count - 1)["pressure"] if count else None))

    monkeypatch.setattr(journal._Journalled, "_write", watched)
    result = run(case(), tmp_path, 3, changes={"output.every": 1e-9})
    assert {count for count, _ in seen} >= {0, 1, 2}
    frames = [result.frame(name, n)["pressure"] for n in range(4)]
    assert all(np.array_equal(pressure, frames[count - 1]) for count, pressure in seen if count)


@pytest.mark.parametrize(("longest", "attempts"), [(journal.LONGEST, 1), (0, 2)], ids=["one journal", "a new one"])
def test_a_read_that_changes_overtake_sees_the_file_as_it_was_or_starts_again(tmp_path, monkeypatch, longest, attempts):
    path, calls = tmp_path / "a.h5", []

    def change(value):
        with journal.changing(path) as raw, h5py.File(raw, "r+" if value else "w") as file:
            file.require_dataset("x", (5000,), float)[:] = value
            file.require_dataset("y", (5000,), float)[:] = value

    def read(file):
        first = file["x"][0]
        calls.append(first)
        for value in (1, 2) if len(calls) == 1 else ():
            change(value)
        return first, file["y"][-1]

    path.touch()
    change(0)
    monkeypatch.setattr(journal, "LONGEST", longest)
    assert (snapshot.read_snapshot(path, read), len(calls)) == ((0, 0) if attempts == 1 else (2, 2), attempts)


def test_a_read_in_slabs_goes_on_from_where_a_new_journal_overtook_it(tmp_path):
    result = run(pipe(), tmp_path, 3)
    path, whole = result.folder / "lbm.vtkhdf", result.frame("lbm")
    slabs = []
    for slab in frame_slabs(path, len(result.times("lbm")) - 1, 100):
        slabs.append(slab)
        with journal.changing(path) as raw, h5py.File(raw, "r+") as file:
            file.attrs["count"] = len(slabs)
        journal.discard(path)
    assert len(slabs) > 2
    for name in "position", "pressure":
        assert np.array_equal(np.concatenate([slab[name] for slab in slabs]), whole[name])


def test_a_file_that_a_kill_tore_reads_as_it_was(tmp_path):
    result = run(pipe(), tmp_path / "out", 33)
    with journal.changing(result.folder / "lbm.vtkhdf") as file:
        before = result.frame("lbm")["pressure"]
        file.write(bytes(4000))
        shutil.copytree(result.folder, tmp_path / "killed")
    assert np.array_equal(muphys.read(tmp_path / "killed").frame("lbm")["pressure"], before)


def test_h5py_may_hold_the_frames_and_the_checkpoint(tmp_path):
    result = run(pipe(), tmp_path, 20)
    with h5py.File(tmp_path / "lbm.vtkhdf") as file, h5py.File(part_of(tmp_path)):
        pressure = result.frame("lbm")["pressure"]
        assert np.array_equal(pressure, file["VTKHDF/PointData/pressure"][-len(pressure) :])
        assert run(pipe(), tmp_path, 30, resume=True).summary["steps"] == 30


def test_many_chunks_are_found_where_a_few_would_be(tmp_path, monkeypatch):
    one_by_one = run(dam(), tmp_path / "few", 20)
    monkeypatch.setattr(preallocation, "FEW_CHUNKS", 0)
    assert (run(dam(), tmp_path / "many", 20).folder / "sph.vtkhdf").read_bytes() == (
        one_by_one.folder / "sph.vtkhdf"
    ).read_bytes()
