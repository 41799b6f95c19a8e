"""The messages that real ranks send in each step, against those of the plan."""

import re
from unittest import mock

import numpy as np
import pytest
from crew import on_ranks, outcomes
from samples import blood, nested, scattered, splash, vessel
from stops import assert_same, run
from tanks import box

import muphys
from muphys.kernels.backends import device
from muphys.parallel.devices import device_for
from muphys.schedule.messages import messages
from muphys.schedule.performance_model import Shares
from muphys.schedule.plan import make_plan

SLOW = {"lbm.force": [3e5, 0, 0]}  # so that no halo has to be widened


def traffic(case, changes, steps):
    """Return for each step the bytes for each rank in each round of messages, and the plan's messages.

    Those of a sort are left out. Some settle its ghosts, and those are sent with the first that follows it.
    """
    with muphys.Simulation(case, changes={"run.balance": False} | changes, threads=1) as simulation:
        loop, sent = simulation._loop, []
        start = loop.plan.ranks.start

        def noted(sends, receives):
            sent[-1].append({rank: data.nbytes for rank, data in sends.items()})
            return start(sends, receives)

        with mock.patch.object(loop.plan.ranks, "start", noted):
            for _ in range(steps.stop):
                sent.append([])
                loop.step(most=99)
        loop.synchronise()
        planned = [
            [(each.when, [layer.what for layer in each.layers]) for each in x] for x in messages(loop.plan, steps)
        ]
        pairs = zip(sent[steps.start :], planned, strict=True)
        return [(real, plan) for real, plan in pairs if all(when != "sorting" for when, _ in plan)]


@pytest.mark.parametrize(("substeps", "steps", "rounds"), [(1, range(13, 24), [1]), (3, range(51, 72), [2, 1, 0])])
def test_plasma_with_cells_sends_each_neighbour_one_message_for_each_sweep(substeps, steps, rounds):
    """That of a sweep which the cells' step follows is sent as that step starts. No rare stage falls in these steps."""
    for rank, found in enumerate(outcomes(3, traffic, blood(substeps=substeps), SLOW, steps)):
        assert [len(real) for real, _ in found] == [len(plan) for _, plan in found] == rounds * (len(steps) // substeps)
        assert all(each.keys() == {0, 1, 2} - {rank} for real, _ in found for each in real)


@pytest.mark.parametrize(
    ("case", "changes", "steps", "carried"),
    [
        (vessel, {"lbm.scalars.age.kind": "age"}, range(2, 40), "within 1 spacing"),
        (splash, {}, range(2, 24), "position, .*velocity"),
        (
            nested,
            {"lbm.refinement.spot": box([4.8, 0.6, 0], [6.4, 2, 1.4], levels=2)},
            range(2, 40),
            "that cross.*samples",
        ),
    ],
    ids=["stencils", "water", "levels"],
)
def test_a_run_sends_the_messages_of_its_plan(case, changes, steps, carried, tmp_path):
    """The tiles are scattered, so that every transfer between levels reads some node of another rank."""
    for found in outcomes(2, traffic, case(), changes | {"run.partitioner": scattered(tmp_path)}, steps):
        assert [len(real) for real, _ in found] == [len(plan) for _, plan in found]
        assert any(re.search(carried, "; ".join(layers)) for _, plan in found for _, layers in plan)


def test_the_model_has_the_bytes_of_plasma_with_cells():
    steps = range(14, 15)
    case = muphys.load_case(blood(substeps=1), SLOW)
    plan = make_plan(case, device_for(case, 1))
    graph = plan.tile_graph()
    (message,) = messages(plan, steps)[0]
    predicted = Shares(plan, graph, plan.owners(graph, 3), 3).bytes_of(message)
    real = [sum(found[0][0][0].values()) for found in outcomes(3, traffic, blood(substeps=1), SLOW, steps)]
    assert sum(real) == pytest.approx(predicted.sum(), rel=0.15)


def long_vessel():
    """The border between two slices cuts every run."""
    case = vessel()
    case["domain"]["geometry"] |= {"from": [0, 0, 0], "to": [20, 0, 0], "radius": 0.6}
    return case | {"run": {"steps": 20, "partitioner": "slices", "balance": False}, "probes": {}}


def internal_nodes(fast_rank, out):
    with mock.patch.object(device, "FAST_RANK", fast_rank), muphys.Simulation(long_vessel(), threads=1) as simulation:
        lattice = simulation._loop.plan.views[0].items
        internal = np.diff(lattice.block_nodes)[lattice.block_order.read()[lattice.frontier_blocks :]]
        return internal.sum() / lattice.held, run(long_vessel(), out)


def test_a_fast_rank_has_internal_blocks_at_a_border_across_its_runs(tmp_path):
    whole, _ = on_ranks(2, internal_nodes, 8, tmp_path / "whole")
    cut, result = on_ranks(2, internal_nodes, 1, tmp_path / "cut")
    assert whole < 0.1 and cut > 0.75
    assert_same(run(long_vessel(), tmp_path / "one"), result)
