"""The openings' waveforms, against a Fourier sum."""

import numpy as np
import pytest

from muphys import kit
from muphys_lbm.boundaries.waveforms import ramp_at, values_at, waveform_parameters


@pytest.mark.parametrize("count", [1, 2, 40])
def test_the_values_are_the_real_parts_of_the_harmonics_in_the_middle_of_the_step(count):
    harmonics = np.random.default_rng(0).normal(size=(3, count, 2)) @ [1, 1j]
    p = kit.Parameters(**waveform_parameters(harmonics, 0.013, 80))
    for step in 0, 17, 123_456:
        expected = (harmonics @ np.exp(1j * np.arange(count) * 0.013 * (step + 0.5))).real
        np.testing.assert_allclose(values_at(step, p), expected, atol=1e-9)
    assert [ramp_at(steps, p) for steps in (0, 20, 40, 80, 99)] == pytest.approx([0, 0.25 - 0.5 / np.pi, 0.5, 1, 1])
