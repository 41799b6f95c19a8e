"""The nodes that a rank copies for its cells, and the messages that carry them."""

import numpy as np
from crew import on_ranks

import muphys

TUBE = {
    "run": {"steps": 1, "partitioner": "slices", "balance": False},
    "domain": {
        "unit": "um",
        "spacing": 2,
        "periodic": ["x"],
        "geometry": {"shape": "cylinder", "from": [0, 0, 0], "to": [320, 0, 0], "radius": 12},
    },
    "lbm": {"density": 1025, "viscosity": "1.2 mPa*s", "force": [3e7, 0, 0]},
    "pd": {"semi_axes": [4, 4, 1.25], "haematocrit": 0.2},
}


def stepped(steps):
    with muphys.Simulation(TUBE, threads=1) as simulation:
        simulation.step(steps)
        around = next(entry.stage.around for entry in simulation._loop.plan.step if hasattr(entry.stage, "around"))
        ghosts = sum(each.stop - each.start for each in around.ghosts.values())
        layers = ghosts / (2 * around.lattice.count / 160)  # on each of its two sides
        state = simulation["pd", "position"], simulation["lbm", "velocity"]
        return state, layers, around.leeway, around.has_ghosts.array.mean()


def test_a_halo_is_as_deep_as_the_cells_drift_and_most_cells_need_none_of_it():
    state, layers, leeway, frontier = on_ranks(2, stepped, 240)
    np.testing.assert_equal(state, stepped(240)[0])
    assert 2 < leeway < 8 and leeway + 1 < layers < leeway + 4
    assert 0 < frontier < 0.5
