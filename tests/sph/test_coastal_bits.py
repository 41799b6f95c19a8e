"""Joints, contacts, lines, seas and rivers, all at once: on several ranks, across a restart, and on the GPU's path."""

import numpy as np
import pytest
from crew import on_ranks
from devices import ON_THE_GPU, standing_in
from samples import harbour
from stops import assert_same, run

STEPS = 50


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    with standing_in("cpu"):
        return run(harbour(), tmp_path_factory.mktemp("alone"), STEPS)


def test_a_restart_on_three_ranks_changes_no_bit(alone, tmp_path):
    run(harbour(), tmp_path, 23)
    assert_same(alone, on_ranks(3, run, harbour(), tmp_path, STEPS, resume=True))
    series = alone.series
    assert series["opening.drain.volume"][-1] < 0 and series["hinge.angle"].max() == pytest.approx(0.02, abs=1e-6)


@pytest.mark.thorough
def test_three_ranks_from_the_start_and_two_threads_change_no_bit(alone, tmp_path):
    assert_same(alone, on_ranks(3, run, harbour(), tmp_path / "ranks", STEPS))
    assert_same(alone, run(harbour(), tmp_path / "threads", STEPS, threads=2))


@ON_THE_GPU
@pytest.mark.thorough
def test_the_gpus_path_gives_the_same_series(alone, tmp_path):
    gpu = run(harbour(), tmp_path, STEPS)
    assert gpu.summary["device"] != alone.summary["device"]
    for column, values in alone.series.items():
        assert gpu.series[column] == pytest.approx(values, abs=2e-3 * np.abs(values).max() + 1e-2), column
