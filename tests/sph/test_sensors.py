"""Probes with an area or a bandwidth."""

import numpy as np
import pytest
from tanks import RHO, G, box, run_tank, tank_case

import muphys


def test_a_sensor_that_is_half_under_water_reads_the_mean_over_its_disc(tmp_path):
    """That is ρ g R × 2 / (3 π)."""
    probes = {"wide": {"at": [0, 0.3], "field": "pressure", "area": np.pi * 0.15**2}}
    result = run_tank(tmp_path, probes=probes, changes={"run.steps": 0})
    assert result.series["wide.pressure"][0] == pytest.approx(RHO * G * 0.15 * 2 / (3 * np.pi), rel=0.03)


def falling(until, **more):
    probes = {
        "slow": {"at": [0.3, 0.3], "field": "velocity", "bandwidth": "4 Hz"},
        "fast": {"at": [0.3, 0.3], "field": "velocity"},
    }
    return tank_case(box([0.24, 0.24], [0.36, 0.46]), until=until, probes=probes, **more)


def test_a_sensor_with_a_bandwidth_lags_as_a_filter_of_first_order(tmp_path):
    series = muphys.run(falling(0.12), tmp_path, changes={"output.series_every": 0.02}, threads=1).series
    time, lag = series["time"], 1 / (2 * np.pi * 4)
    assert list(series).index("slow.velocity.z") < list(series).index("fast.velocity.z")
    assert series["slow.velocity.z"] == pytest.approx(-G * (time - lag * (1 - np.exp(-time / lag))), abs=0.012)


def test_a_sensor_goes_on_from_a_checkpoint_with_the_same_bits(tmp_path):
    whole = muphys.run(falling(0.06), tmp_path / "whole", threads=1)
    muphys.run(falling(0.03), tmp_path / "parts", threads=1)
    parts = muphys.run(falling(0.06), tmp_path / "parts", threads=1, resume=True)
    assert parts.series["slow.velocity.z"][-1] == whole.series["slow.velocity.z"][-1] < -0.2


@pytest.mark.parametrize(
    ("probe", "words"),
    [
        ({"at": [0.3, 0.15], "field": "pressure", "area": "1 cm^2"}, "lies on a wall"),
        ({"at": [0.3, 0], "field": "elevation", "area": "1 cm^2"}, "is a line"),
        ({"at": [0.3, 0], "field": "pressure", "bandwidth": 0}, "bandwidth"),
    ],
)
def test_a_sensor_that_cannot_work_is_refused(probe, words):
    with pytest.raises(muphys.InputError, match=words):
        muphys.Simulation(tank_case(probes={"it": probe}))
