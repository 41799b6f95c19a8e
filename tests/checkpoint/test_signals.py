"""Signals and kills."""

import random
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
import tomli_w
from harness import command, thorough
from stops import assert_same, checkpoint_step, dam, pipe, run

import muphys
from muphys.schedule.loop import TimeLoop

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


def signal_in_step(patch, number, when):
    step = TimeLoop.step

    def signalled(simulation, _=1):
        if simulation.clock.step == when:
            signal.raise_signal(number)
        step(simulation)

    patch.setattr(TimeLoop, "step", signalled)


@pytest.mark.parametrize("name", ["SIGTERM", *thorough("SIGINT")])
def test_an_interrupt_exits_130_after_a_checkpoint(cli, tmp_path, name):
    (tmp_path / "pipe.toml").write_text(tomli_w.dumps(pipe()))
    line = "run", "pipe.toml", "--threads", 1, "--out"
    with pytest.MonkeyPatch.context() as patch:
        signal_in_step(patch, getattr(signal, name), 32)
        assert cli(*line, "out").status == 130
    assert checkpoint_step(tmp_path / "out") == 33
    resumed = cli(*line, "out", "--resume")
    assert (resumed.status, "Resuming at step 33." in resumed.out) == (0, True)
    assert cli(*line, "whole").status == 0
    assert cli("compare", "out", "whole").status == 0


def test_sigusr1_writes_one_checkpoint_and_the_run_carries_on(tmp_path, monkeypatch):
    signal_in_step(monkeypatch, signal.SIGUSR1, 20)
    step, seen = TimeLoop.step, set()
    monkeypatch.setattr(TimeLoop, "step", lambda simulation, _: (seen.add(checkpoint_step(tmp_path)), step(simulation)))
    assert run(pipe(), tmp_path).summary["status"] == "finished"
    assert (seen, checkpoint_step(tmp_path)) == ({-1, 21}, 60)
    assert signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL


@pytest.mark.parametrize("case", [dam, *thorough(pipe)])
def test_a_run_that_is_killed_again_and_again_ends_with_the_same_bits(tmp_path, case):
    """With a frame at every step and a checkpoint every few, nearly every kill falls in a write."""
    path, out, chance = tmp_path / "case.toml", tmp_path / "out", random.Random(4)
    output = {"every": 1e-9, "series_every": 1e-9, "checkpoint_every": "10 ms", "report": False}
    path.write_text(tomli_w.dumps(case() | {"run": {"steps": 10**6}, "output": output}))
    for n in range(3):
        before, line = checkpoint_step(out), command("run", path, "--out", out, "--threads", 1, *["--resume"][:n])
        with subprocess.Popen(line, stdout=subprocess.DEVNULL) as process:
            try:
                with suppress(subprocess.TimeoutExpired):
                    while process.poll() is None and checkpoint_step(out) <= before:
                        with suppress(subprocess.TimeoutExpired):
                            process.wait(0.01)
                    process.wait(chance.uniform(0, 0.1))
            finally:
                process.kill()
        assert process.returncode == -signal.SIGKILL
        assert muphys.read(out).summary["status"] == "running"
    end = checkpoint_step(out) + 5
    resumed = run(path, out, end, resume=True)
    assert_same(run(path, tmp_path / "whole", end, changes={"output.checkpoint_every": "1 h"}), resumed)
    assert len(list((out / "checkpoint").iterdir())) == 4  # two indices, each with its part
