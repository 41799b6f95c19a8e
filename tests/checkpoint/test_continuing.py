"""`--continue`, and the other accidents that must not cost a run."""

import gc
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import tomli_w
from harness import command
from stops import assert_same, contents, pipe, run

import muphys
from muphys import running
from muphys.output import lock, recorder
from muphys.schedule.loop import TimeLoop

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


def test_it_goes_on_from_each_state_that_a_kill_can_leave(tmp_path, monkeypatch):
    """The folder is copied before each removal and renaming of a run, and of one that overwrites it."""
    out, states = tmp_path / "out", {}
    out.mkdir()

    def watching(change):
        def watched(path, *arguments, **options):
            if out in Path(path).parents and (key := str({n: len(x) for n, x in contents(out).items()})) not in states:
                states[key] = shutil.copytree(out, tmp_path / str(len(states)))
            return change(path, *arguments, **options)

        return watched

    case = pipe() | {"run": {"steps": 4}, "lbm": pipe()["lbm"] | {"wall_stress": False}}
    with monkeypatch.context() as patch:
        patch.setattr(os, "unlink", watching(os.unlink))
        patch.setattr(os, "replace", watching(os.replace))
        run(case, out)
        whole = run(case, out, overwrite=True)
    assert len(states) > 12
    for state in states.values():
        assert_same(whole, run(case, state, resume="auto"))
        assert contents(state).keys() - {"checkpoint/previous.json"} - {
            *map("checkpoint/state-{}-0.h5".format, (1, 2))
        } == contents(out).keys() - {"checkpoint/state-1-0.h5"}


def test_each_refusal_names_a_flag_that_works(cli, tmp_path):
    (tmp_path / "a.toml").write_text(tomli_w.dumps(pipe()))
    line = "run", "a.toml", "--threads=1", "--out=out"
    assert cli(*line, "--continue", "--set=run.steps=5").status == 0
    assert "Resuming at step 5" in cli(*line, "--continue").out
    shutil.rmtree(tmp_path / "out" / "checkpoint")
    assert ["--continue" in cli(*line, *flags).err for flags in ([], ["--resume"])] == [True, True]
    before = contents(tmp_path / "out")
    other = cli(*line, "--continue", "--set=lbm.density=1000")
    assert (other.status, "--overwrite" in other.err, contents(tmp_path / "out")) == (2, True, before)
    assert cli(*line, "--continue").status == 0


def test_an_empty_summary_is_no_users_file(tmp_path):
    (tmp_path / "summary.json").touch()
    assert run(pipe(), tmp_path, 2).summary["status"] == "finished"


@posix
def test_a_closed_pipe_does_not_end_a_run(tmp_path):
    (tmp_path / "a.toml").write_text(tomli_w.dumps(pipe()))
    reading, writing = os.pipe()
    os.close(reading)
    line = command("run", "a.toml", "--threads=1", "--out=out")
    assert subprocess.run(line, cwd=tmp_path, stdout=writing, stderr=writing, timeout=120).returncode == 0
    os.close(writing)
    assert muphys.read(tmp_path / "out").summary["status"] == "finished"


@posix
def test_the_lock_is_on_a_regular_file_that_goes_with_it(tmp_path):
    first, second = lock.Lock(tmp_path), lock.Lock(tmp_path)
    first.take()
    assert [path.is_file() for path in tmp_path.iterdir()] == [True]
    with pytest.raises(muphys.InputError, match="another run"):
        second.take()
    first.close()
    second.take()
    second.close()
    assert list(tmp_path.iterdir()) == []


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize("error", [MemoryError(), ImportError("x.so: failed to map segment from shared object")])
def test_running_out_of_memory_is_told_in_words(tmp_path, monkeypatch, error):
    for place, name, kind in (running, "make_plan", muphys.InputError), (TimeLoop, "step", muphys.RunError):
        with monkeypatch.context() as patch, pytest.raises(kind, match=r"memory ran out.*coarser spacing"):
            patch.setattr(place, name, raising(error))
            run(pipe(), tmp_path, overwrite=True)
    monkeypatch.setattr(recorder, "draw", raising(error))
    monkeypatch.setattr(recorder.page, "write", raising(error))
    summary = run(pipe(), tmp_path, 2, changes={"output.report": True}, overwrite=True).summary
    assert (summary["status"], "pictures could not be made" in summary["warnings"][-1]) == ("finished", True)


@pytest.mark.thorough
@pytest.mark.cpu_only
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_the_spacing_that_a_refusal_for_memory_advises_runs(tmp_path):
    (tmp_path / "a.toml").write_text(tomli_w.dumps(pipe() | {"run": {"steps": 2}, "output": {}}))

    def limited(spacing):
        line = [
            "sh",
            "-c",
            'ulimit -v 1200000; exec "$@"',
            "-",
            *command("run", "a.toml", f"--set=domain.spacing={spacing}"),
        ]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=300)

    advised = limited("1 um").stderr.split("Use ")[1].split(" or more")[0]
    assert "Report:" in limited(advised).stdout


@pytest.mark.cpu_only
def test_a_simulation_with_no_with_leaves_no_thread():
    gc.collect()
    before = threading.active_count()
    simulation = muphys.Simulation(pipe(), threads=2)
    assert threading.active_count() == before + 1
    del simulation
    assert threading.active_count() == before
