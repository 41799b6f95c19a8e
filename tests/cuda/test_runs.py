"""Whole runs through the CUDA back end, against the CPU's."""

import os
from unittest import mock

import numpy as np
import pytest
import standin
from crew import on_ranks
from devices import ON_THE_GPU, standing_in
from harness import thorough
from samples import CASES, shuffled
from stops import assert_same, pipe, run

from muphys.parallel.mpi_startup import join

pytestmark = ON_THE_GPU


def on_the_cpu(*arguments, **options):
    with standing_in("cpu"):
        return run(*arguments, **options)


def assert_close(cpu, gpu):
    assert (cpu.summary["device"], gpu.summary["device"]) == ("cpu", "cuda")
    for name in cpu.sets:
        assert len(cpu.times(name)) == len(gpu.times(name))
        for index in range(len(cpu.times(name))):
            for field, values in cpu.frame(name, index).items():
                np.testing.assert_allclose(
                    gpu.frame(name, index)[field], values, 0, 1e-4 * np.ptp(values), err_msg=field
                )
    for column, values in cpu.series.items():
        np.testing.assert_allclose(gpu.series[column], values, 0, 1e-4 * np.abs(values).max(), err_msg=column)


HUNDRED_STEPS = [(name, 100) for name in ("vessel", "splash", "heartbeat", "channel", "slope")]


@pytest.mark.parametrize(("name", "steps"), [("vessel", 31), ("splash", 27), ("nested", 19), *thorough(*HUNDRED_STEPS)])
def test_a_run_agrees_with_the_cpus(name, steps, tmp_path):
    """The short runs take in odd and even steps, a trim of the inlet, and three sorts of the particles."""
    assert_close(on_the_cpu(CASES[name](), tmp_path / "cpu", steps), run(CASES[name](), tmp_path / "gpu", steps))


@pytest.mark.parametrize("name", ["channel", "spill"])
@pytest.mark.thorough
def test_so_does_one_in_float64(name, tmp_path):
    case = CASES[name]() | {"run": {"steps": 30, "precision": "float64"}}
    assert_close(on_the_cpu(case, tmp_path / "cpu"), run(case, tmp_path / "gpu"))


def is_aware():
    return join().is_cuda_aware


def with_buffers(aware, function, *arguments, **options):
    """The stand-in's arrays are in the host's memory, so any MPI can play one that takes a GPU's."""
    with mock.patch.dict(os.environ, MUPHYS_CUDA_AWARE=str(int(aware))):
        return function(*arguments, **options), len(standin.counts.exports)


@pytest.mark.parametrize("name", ["spill", *thorough("vessel", "splash")])
def test_three_ranks_give_the_bits_of_one_with_and_without_cuda_aware_buffers(name, tmp_path, request):
    steps, real = {"vessel": 40, "splash": 27}.get(name), request.config.getoption("device") == "cuda"
    one = run(CASES[name](), tmp_path / "one", steps)
    halves = (False, one.summary["steps"] // 2), (not real or on_ranks(3, is_aware), steps)
    for n, (aware, end) in enumerate(halves):
        three, exports = on_ranks(3, with_buffers, aware, run, CASES[name](), tmp_path / "three", end, resume=n > 0)
        assert (three.summary["device"], bool(exports)) == ("cuda", aware and not real)
    assert_same(one, three)


@pytest.mark.parametrize("name", ["slope", "vessel"])
@pytest.mark.thorough
def test_tiles_move_between_gpus(name, tmp_path):
    assert_same(run(CASES[name](), tmp_path / "one", 30), on_ranks(3, shuffled, CASES[name](), tmp_path / "three", 30))


@pytest.mark.parametrize("case", [pipe, *thorough(CASES["slope"])])
def test_a_checkpoint_moves_between_the_cpu_and_the_gpu(case, tmp_path):
    on_the_cpu(case(), tmp_path / "out", 17)
    run(case(), tmp_path / "out", 31, resume=True)
    on_the_cpu(case(), tmp_path / "out", 44, resume=True)
    assert_close(on_the_cpu(case(), tmp_path / "whole", 60), run(case(), tmp_path / "out", 60, resume=True))
