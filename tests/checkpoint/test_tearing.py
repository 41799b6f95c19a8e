"""Writes that are cut short at each moment in turn."""

import io
import shutil
import subprocess
import sys

import pytest
from harness import unforeseen
from stops import assert_same, contents, dam, datasets, pipe, run

from muphys.output.checkpoint import files
from muphys.output.hdf5 import journal


def test_a_frame_file_is_put_back_from_any_moment_of_a_change(tmp_path, monkeypatch):
    out, write, moments = run(dam(cfl=0.45), tmp_path / "out", 20).folder, journal._Journalled.write, []

    def watched(file, data):
        size = write(file, data)
        moments.append([(out / name).read_bytes() for name in ("sph.vtkhdf", ".sph.vtkhdf.undo")])
        return size

    before = (out / "sph.vtkhdf").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(journal._Journalled, "write", watched)
        run(dam(cfl=0.45), out, 20, resume=True)  # drops the last frame, and writes it again
    commits = [
        sum(note.offset == journal.COMMIT for note in journal.read_notes(io.BytesIO(notes))) for _, notes in moments
    ]
    starts = [n for n in range(1, len(moments)) if commits[n] > commits[n - 1]]
    assert len(starts) == 1
    restored, held = [], []
    for torn, notes in moments:
        (tmp_path / "torn").write_bytes(torn)
        (tmp_path / ".torn.undo").write_bytes(notes + journal.RECORD.pack(0, 9) + b"cut")
        journal.undo(tmp_path / "torn")
        restored.append((tmp_path / "torn").read_bytes())
        held.append(tuple(values.tobytes() for values in datasets(tmp_path / "torn").values()))
    assert set(restored[: starts[0]]) == {before}
    assert len(set(held[starts[0] :])) == 1  # a new frame's rows have no journal: they go where no row was
    assert len({torn for torn, _ in moments}) > 20


def test_a_torn_frame_and_a_torn_row_are_dropped(tmp_path):
    out = run(pipe(), tmp_path / "out", 33).folder
    with journal.changing(out / "lbm.vtkhdf") as file:
        file.write(bytes(4000))
        shutil.copytree(out, tmp_path / "killed")
    with (tmp_path / "killed" / "series.csv").open("a") as series:
        series.write("0.25,1.")
    assert_same(run(pipe(), tmp_path / "whole"), run(pipe(), tmp_path / "killed", resume=True))


def test_each_moment_of_replacing_a_checkpoint_can_be_resumed_from(tmp_path, monkeypatch):
    out, sync, copies = run(pipe(), tmp_path / "out", 21).folder, files.sync, []
    with monkeypatch.context() as patch:
        patch.setattr(
            files, "sync", lambda path: (copies.append(shutil.copytree(out, tmp_path / str(len(copies)))), sync(path))
        )
        run(pipe(), out, 40, resume=True)
    assert [len(list((copy / "checkpoint").iterdir())) for copy in copies] == [2, 2, 3, 4, 4]
    whole = run(pipe(), tmp_path / "whole")
    for copy in copies:
        assert_same(whole, run(pipe(), copy, resume=True))


@pytest.mark.parametrize(
    ("limit", "changes"), [(200_000, {}), (400_000, {"every": 1e-9})], ids=["checkpoint", "frames"]
)
def test_a_full_disk_fails_the_run_in_words_and_keeps_the_earlier_checkpoint(tmp_path, limit, changes):
    pytest.importorskip("resource")
    case, out = pipe() | {"output": {"report": False, **changes}}, tmp_path / "out"
    before = contents(run(case, out, 3).folder / "checkpoint")
    limited = f"import resource as r, muphys.cli.main as m; r.setrlimit(r.RLIMIT_FSIZE, ({limit}, {limit})); m.main()"
    flags = ["run", out / "case.toml", "--out", out, "--resume", "--threads=1", "--set=run.steps=60"]
    child = subprocess.run([sys.executable, "-c", limited, *flags], capture_output=True, text=True, timeout=120)
    assert (child.returncode, len(unforeseen(child.stderr)), "cannot write" in child.stderr) == (3, 1, True)
    assert contents(out / "checkpoint") == before
    assert_same(run(case, tmp_path / "whole"), run(case, out, resume=True))
