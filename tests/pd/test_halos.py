"""The nodes that a rank copies for its cells, and the messages that carry them."""

import numpy as np
import pytest
from crew import on_ranks

import muphys
from muphys.schedule.messages import messages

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


def footprint(simulation):
    return next(entry.stage.around for entry in simulation._loop.plan.step if hasattr(entry.stage, "around"))


def stepped(steps):
    with muphys.Simulation(TUBE, threads=1) as simulation:
        simulation.step(steps)
        around = footprint(simulation)
        ghosts = sum(map(len, around.ghosts.values()))
        layers = ghosts / (2 * around.lattice.count / 160)  # on each of its two sides
        state = simulation["pd", "position"], simulation["lbm", "velocity"]
        keys, entries = around.tiles.array.T
        return state, layers, around.leeway, np.mean(entries[keys >= 0] % 2)


def test_a_halo_is_as_deep_as_the_cells_drift_and_most_cells_need_none_of_it():
    state, layers, leeway, frontier = on_ranks(2, stepped, 240)
    np.testing.assert_equal(state, stepped(240)[0])
    assert 2 < leeway < 8 and leeway + 1 < layers < leeway + 4
    assert 0 < frontier < 0.5


def traffic(substeps):
    """Return what this rank does in two of the cells' steps, just after a sort; and what the plan has for them."""
    changes = {"pd.substeps": substeps, "lbm.force": [3e5, 0, 0]}
    with muphys.Simulation(TUBE, changes=changes, threads=1) as simulation, pytest.MonkeyPatch.context() as patch:
        loop, steps = simulation._loop, []
        simulation.step(25 * substeps)
        ranks = loop.plan.ranks
        start, launch = ranks.start, loop._executor._on_the_host

        def noted_start(sends, receives):
            sizes = [data.nbytes for data in sends.values()]
            steps[-1].append(("send", sizes))
            wait = start(sends, receives)
            return lambda: (steps[-1].append(("wait", sizes)), wait())

        def noted_launch(number):
            steps[-1].append(("stage", loop.plan.step[number].stage.name))
            launch(number)

        patch.setattr(ranks, "start", noted_start)
        patch.setattr(loop._executor, "_on_the_host", noted_launch)
        for _ in range(2 * substeps):
            steps.append([])
            loop.step()
        planned = [len(each) for each in messages(loop.plan)[substeps : 3 * substeps]]
        around = footprint(simulation)
        return steps, planned, around.lattice.count // 160, sum(map(len, around.ghosts.values()))


@pytest.mark.parametrize(("substeps", "rounds"), [(1, [3, 3]), (2, [4, 1, 4, 1])])
def test_each_neighbour_gets_one_message_for_all_that_is_ready_as_the_plan_says(substeps, rounds):
    """The forces go ahead of the sweep, and the velocities go with the cells unless a sweep comes between."""
    steps, planned, *_ = on_ranks(3, traffic, substeps)
    sent = [[sizes for kind, sizes in step if kind == "send"] for step in steps]
    assert [len(each) for each in sent] == planned == rounds
    assert all(len(sizes) == 2 for each in sent for sizes in each)


def test_populations_fly_until_the_step_ends_and_forces_go_only_as_deep_as_the_cells_have_come():
    (_, step), _, in_a_layer, ghosts = on_ranks(2, traffic, 1)
    forces, populations, _ = (sizes for kind, sizes in step if kind == "send")
    assert step.index(("send", populations)) < step.index(("stage", "repel from the walls")) < len(step) - 1
    assert step[-1] == ("wait", populations)
    assert 4 * 4 * 2 * in_a_layer < sum(populations) <= 5 * 4 * 2 * in_a_layer
    assert 2 * 3 * in_a_layer <= sum(forces) / 32 <= ghosts - 2 * in_a_layer  # a window of five reaches three layers
