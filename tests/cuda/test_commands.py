import re
import sys
from pathlib import Path

import pytest
import standin

from muphys.case.units import factor
from muphys.kernels.backends.cuda.runtime import Gpu

pytestmark = pytest.mark.cpu_only
SHARED = Path(__file__).parents[3] / "shared" / "cases"


def kernels(text):
    """Return the registers, spills and float64 operations of each kernel that a plan lists, for both GPUs."""
    rows = re.findall(r"^  (.+?) +(\d+)/(\d+) +(\d+)/(\d+) +(\d+)/(\d+)$", text, re.MULTILINE)
    return {name: [int(n) for n in numbers] for name, *numbers in rows}


@pytest.mark.skipif(sys.platform != "linux", reason="ptxas is installed on Linux only")
@pytest.mark.parametrize("example", ["pipe", "dam-break-2d", "cells-in-a-tube"])
def test_a_plan_assembles_every_kernel_with_no_gpu_and_none_spills_or_uses_float64(cli, example):
    outcome = cli("plan", example, "--device", "cuda")
    found = kernels(outcome.out)
    stages = re.findall(r"^  (\d+\. .*) \((?!Host|Control|Sort)", outcome.out, re.MULTILINE)
    assert outcome.status == 0 and stages and set(stages) < set(found)
    assert {name: uses for name, uses in found.items() if any(uses[2:]) or not all(uses[:2])} == {}


@pytest.mark.skipif(sys.platform != "linux", reason="ptxas is installed on Linux only")
def test_float64_is_counted_where_it_is_asked_for(cli):
    found = kernels(cli("plan", "pipe", "--device=cuda", "--set=run.precision=float64").out)
    assert found["frames of lbm"][4] > 19


@pytest.mark.parametrize(
    ("variable", "words"), [("STANDIN_GPUS", "finds no GPU"), ("STANDIN_DRIVER", "has none"), (None, "CUDA extra")]
)
def test_a_run_says_what_is_missing_and_never_falls_back(cli, monkeypatch, tmp_path, variable, words):
    if variable:
        monkeypatch.setenv(variable, "0")
    monkeypatch.setitem(sys.modules, "cupy", variable and standin.cupy)
    outcome = cli("run", "pipe", "--device", "cuda")
    assert (outcome.status, words in outcome.err, list(tmp_path.iterdir())) == (2, True, [])


def test_a_case_that_does_not_fit_on_the_gpu_is_refused(cli, cupy, monkeypatch):
    monkeypatch.setattr(standin.cuda.Device, "mem_info", (1 << 20, 1 << 20))
    outcome = cli("run", "pipe", "--device", "cuda")
    assert (outcome.status, "Use a coarser spacing" in outcome.err) == (2, True)


def test_the_memory_that_is_asked_for_holds_the_whole_run_with_its_frame(cli, cupy, monkeypatch):
    line = (
        "run",
        "pipe",
        "--device",
        "cuda",
        "--set",
        "run.steps=2",
        "--set",
        "run.start=rest",
        "--set",
        "domain.spacing=0.07",
    )
    with monkeypatch.context() as patch:
        patch.setattr(Gpu, "free_memory", lambda _: 0)
        number, unit = re.findall(r"needs about ([\d.]+) (\w+)", cli(*line).err)[0]
    standin.counts.clear()
    assert cli(*line).status == 0
    assert 0.5 < sum(standin.counts.allocations) / (float(number) * factor(unit, "B")) <= 1


def test_an_unknown_device_is_refused(cli):
    assert cli("run", "pipe", "--device", "gpu")[::2] == (
        2,
        "--device gpu: there is no such device. Use cpu or cuda, or python to debug a plugin.\n",
    )
