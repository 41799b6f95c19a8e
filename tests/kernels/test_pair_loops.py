"""A pair sum has one loop, or two, or one for each part of its totals. No bit depends on which."""

import numpy as np
import pytest

import muphys
from muphys import kit
from muphys.kernels.backends.cpu import neighbours

TOTALS = kit.Field("totals", shape=(8, 3))


def terms(i, j, pair, p):
    """A sum with `pair.r` would be fused with the product that made it, if the loop had not rounded that."""
    return np.array([(pair.r + 0.01 * n) * pair.distance + j.offset for n in range(8)])


class Summing(kit.Physics):
    def model(self, domain):
        beads = kit.Particles("beads", domain.extent(), np.random.default_rng(0).random((500, 3)))
        beads.declare(TOTALS)
        return kit.Model(time_step=1.0, stages=[kit.PairSum("sum", terms, beads, {beads: 0.25}, [TOTALS])])


def summed():
    cube = {"shape": "box", "from": [0, 0, 0], "to": [1, 1, 1]}
    case = {"run": {"steps": 1}, "domain": {"geometry": cube, "spacing": 0.11}, "summing": {}}
    with muphys.Simulation(case, plugins=[{"summing": Summing}], threads=1) as simulation:
        simulation.step()
        return simulation["beads", "totals"]


@pytest.mark.parametrize("most_totals", [5, 24])
def test_the_loops_change_no_bit(most_totals, monkeypatch):
    monkeypatch.setattr(neighbours, "SHORT", 10**6)
    in_one_loop = summed()
    monkeypatch.setattr(neighbours, "SHORT", 0)
    monkeypatch.setattr(neighbours, "MOST_TOTALS", most_totals)
    assert np.all(in_one_loop != 0)
    np.testing.assert_array_equal(summed(), in_one_loop)
