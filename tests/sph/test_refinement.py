"""Zones in which particles split, and outside which they merge."""

import numpy as np
import pytest
from tanks import POOL, RHO, SPACING, G, box, fastest, late_mean, run_tank, tank_case

import muphys


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_drop_that_flies_through_a_zone_keeps_its_mass_and_momentum(tmp_path, dimensions):
    def cube(x, to, half, **more):
        return box([x, *[-half] * (dimensions - 1)], [to, *[half] * (dimensions - 1)], **more)

    drop, zones = cube(0, 0.08, 0.04, velocity=[1, 0, 0]), {"z": cube(0.2, 0.22, 0.02)}
    options = {"gravity": [0, 0, 0], "refinement": zones, "cfl": 0.45, "changes": {"output.every": 0.17}}
    result = run_tank(tmp_path, drop, tank=cube(-0.1, 0.7, 0.14), until=0.51, **options)
    first, within, _, last = frames = [result.frame("sph", n) for n in range(4)]
    assert len(within["id"]) == 2**dimensions * len(first["id"]) and len(last["id"]) < len(within["id"]) / 2
    assert within["scale"].min() < 0.55 and last["scale"] == pytest.approx(1)
    for frame, time in zip(frames, result.times("sph"), strict=True):
        mass = frame["mass"].astype(float)
        assert len(set(frame["id"])) == len(mass) and mass.sum() == pytest.approx(RHO * 0.08**dimensions, rel=1e-6)
        assert mass @ frame["velocity"] / mass.sum() == pytest.approx([1, 0, 0], abs=1e-5)
        assert mass @ frame["position"] / mass.sum() == pytest.approx([0.04 + time, 0, 0], abs=1e-5)


def test_water_around_a_zone_bears_on_a_block_as_at_rest(tmp_path):
    zones = {"z": box([0.2, 0.08], [0.4, 0.22])}
    result = run_tank(tmp_path, POOL, {"s": box([0.25, 0.12], [0.35, 0.18])}, until=0.3, refinement=zones)
    assert result.series["sph.volume"][0] == pytest.approx(0.18 - 0.006, rel=1e-3)
    assert np.ptp(np.log2(result.frame("sph")["mass"])) > 1.9 and fastest(result) < 0.04 * np.sqrt(G * 0.3)
    assert late_mean(result, "s.force.z") == pytest.approx(RHO * G * 0.006, rel=0.05)


def test_a_zone_outside_the_domain_is_refused():
    with pytest.raises(muphys.InputError, match=r"sph.refinement. far.*outside the domain"):
        muphys.Simulation(tank_case(refinement={"far": box([2, 0], [2 + SPACING, 0.1])}))
