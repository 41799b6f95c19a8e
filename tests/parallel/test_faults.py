"""What goes wrong on one rank ends them all, with one message."""

import os
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from unittest import mock

import psutil
import pytest
import tomli_w
from crew import on_ranks, outcomes
from harness import command, thorough
from stops import assert_same, checkpoint_step, dam, pipe, run

import muphys
from muphys.output.hdf5 import preallocation
from muphys.parallel.launching import SETTINGS, launcher
from muphys.parallel.mpi_startup import join, own_threads
from muphys.schedule import loop, plan
from muphys.schedule.loop import TimeLoop


def failing(place, error, *arguments):
    """Run with an error on the last rank alone."""
    target, name = {
        "set-up": (plan, "ordered"),
        "step": (TimeLoop, "step"),
        "frame": (preallocation.Allocation, "write"),
    }[place]
    real, ranks, calls = getattr(target, name), join(), iter(range(10**9))

    def broken(*given):
        if ranks.rank == (0 if place == "frame" else ranks.size - 1) and (place == "set-up" or next(calls) == 9):
            raise error
        return real(*given)

    with mock.patch.object(target, name, broken):
        return run(*arguments)


@pytest.mark.parametrize(
    ("place", "error", "kind", "words"),
    [
        ("set-up", muphys.InputError("too coarse"), muphys.InputError, "too coarse"),
        ("step", ZeroDivisionError("a defect"), muphys.RunError, "rank 2 failed"),
        ("step", muphys.RunError("no memory."), muphys.RunError, "no memory. What was written"),
        ("frame", OSError("disk full"), muphys.RunError, "cannot write: disk full"),
    ],
)
def test_an_error_on_one_rank_is_raised_on_all_and_they_can_run_again(place, error, kind, words, tmp_path):
    found = outcomes(3, failing, place, error, dam(), tmp_path / "out", 40)
    assert {(type(each), str(each)) for each in found} == {(kind, str(found[0]))}
    assert words in str(found[0])
    if place == "set-up":
        assert not (tmp_path / "out").exists()
    else:
        assert muphys.read(tmp_path / "out").summary["status"] == "failed"
    assert on_ranks(3, run, dam(), tmp_path / "again", 2).summary["status"] == "finished"


def test_an_unstable_run_fails_with_the_same_words_on_any_number_of_ranks(tmp_path):
    changes = {"lbm.openings.1.flow": "9 mL/s", "lbm.max_speed": 0.1, "run.steps": 2000}
    told = []
    for ranks in 1, 3:
        with pytest.raises(muphys.RunError, match="went unstable") as error:
            on_ranks(ranks, run, pipe(), tmp_path, changes=changes, overwrite=True)
        told.append((str(error.value), muphys.read(tmp_path).summary["warnings"]))
    assert told[0] == told[1]


def signalled(number, *arguments):
    step = TimeLoop.step

    def and_signal(simulation, _):
        if simulation.clock.step == 7 and join().rank == 1:
            signal.raise_signal(number)
        step(simulation)

    with mock.patch.object(TimeLoop, "step", and_signal):
        return run(*arguments)


def test_a_signal_to_any_rank_stops_all_after_a_checkpoint(tmp_path):
    found = outcomes(3, signalled, signal.SIGTERM, pipe(), tmp_path / "out")
    assert {type(each) for each in found} == {KeyboardInterrupt}
    assert 7 < checkpoint_step(tmp_path / "out") <= 8 + loop.QUIET_STEPS
    assert_same(run(pipe(), tmp_path / "whole"), on_ranks(2, run, pipe(), tmp_path / "out", resume=True))


def threads_of_a_rank():
    return own_threads(join())


def test_ranks_share_the_cores():
    assert outcomes(2, threads_of_a_rank) == 2 * [max(len(os.sched_getaffinity(0)) // 2, 1)]


@pytest.mark.thorough
def test_mpiexec_works_and_one_rank_speaks(tmp_path):
    def mpiexec(*flags):
        line = [*launcher(2), *command("run", "pipe", "--out", tmp_path / "out", *flags)]
        return subprocess.run(line, env=SETTINGS | dict(os.environ), capture_output=True, text=True, timeout=240)

    done = mpiexec("--set=run.steps=3", "--set=output.report=false")
    assert (done.returncode, done.stderr, done.stdout.count("2 ranks of")) == (0, "", 1)
    refused = mpiexec("--set=lbm.densty=1")
    assert (refused.returncode, refused.stderr.count("Did you mean"), "Traceback" in refused.stderr) == (2, 1, False)


@pytest.mark.parametrize("blow", ["a killed rank", *thorough("Ctrl-C", "a killed caller")])
def test_the_ranks_of_a_command_all_end_and_the_run_resumes(blow, tmp_path):
    path, out = Path(tmp_path, "case.toml"), tmp_path / "out"
    output = {"series_every": 1e-9, "checkpoint_every": "10 ms", "report": False}
    path.write_text(tomli_w.dumps(pipe() | {"run": {"steps": 10**6}, "output": output}))
    line = command("run", path, "--out", out, "--ranks", 2, "--threads", 1)
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and checkpoint_step(out) < 1:
                time.sleep(0.02)
            family = psutil.Process(process.pid).children(recursive=True)
            victim = family[-1].pid if blow == "a killed rank" else process.pid
            os.kill(victim, signal.SIGINT if blow == "Ctrl-C" else signal.SIGKILL)
            said = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    for member in psutil.wait_procs(family, timeout=0)[1]:
        with suppress(psutil.NoSuchProcess):
            assert member.status() == psutil.STATUS_ZOMBIE or member.wait(10) is None
    status, words = {"Ctrl-C": (130, "Add --resume"), "a killed rank": (3, "A rank ended")}.get(blow, (-9, ""))
    assert (process.returncode, words in said, "Traceback" in said) == (status, True, False)
    end = checkpoint_step(out) + 5
    assert_same(run(path, tmp_path / "whole", end), run(path, out, end, resume=True))
