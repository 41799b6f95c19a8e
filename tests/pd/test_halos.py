"""What a rank copies for its cells: the ghosts that it advances and spreads itself, and the nodes around those."""

import numpy as np
import pytest
from crew import on_ranks
from devices import ON_THE_GPU
from samples import blood
from stops import assert_same, run

import muphys


def footprint(simulation):
    return next(entry.stage.around for entry in simulation._loop.plan.step if hasattr(entry.stage, "around"))


def stepped(steps):
    with muphys.Simulation(blood(), threads=1) as simulation:
        simulation.step(steps)
        around, decomposition = footprint(simulation), simulation._loop.decomposition
        state = simulation["pd", "position"], simulation["lbm", "velocity"]
        if not decomposition:
            return state
        ghosts = sum(map(len, around.ghosts.values()))
        layers = ghosts / (2 * around.lattice.count / 160)  # on each of its two sides
        (gather,) = (trace for trace in simulation._loop.plan.rounds()[0] if trace.gathers)
        (leeway,) = decomposition.exchange.neighbour_ranks.limits(gather).values()
        keys, entries = around.tiles.array.T
        return state, layers, leeway / 2e-6, np.mean(entries[keys >= 0] % 2)


def test_a_halo_is_as_deep_as_the_cells_drift_and_most_cells_need_none_of_it():
    """A ghost matters within the cutoff, 4.2 spacings, and two leeways. Its window reaches two or three more."""
    state, layers, leeway, frontier = on_ranks(2, stepped, 240)
    np.testing.assert_equal(state, stepped(240))
    assert 2 < leeway < 8 and layers == pytest.approx(4.2 + 2 * leeway + 2.5, abs=1.5)
    assert 0 < frontier < 0.5


@ON_THE_GPU
def test_gpus_on_two_ranks_give_the_bits_of_one(device, tmp_path):
    case = blood(substeps=1) | {"output": {"report": False}}
    case["domain"]["geometry"] |= {"to": [96, 0, 0], "radius": 8}
    assert_same(run(case, tmp_path / "one", 15), on_ranks(2, run, case, tmp_path / "two", 15))
