"""The timeline, the table of stages, and the prediction."""

import json
import re

import numpy as np
import pytest
from crew import on_ranks
from harness import pipe_file
from stops import pipe, run

from muphys import load_case
from muphys.parallel.devices import device_for
from muphys.schedule.performance_model import (
    EXCHANGE,
    LAUNCH,
    PACKING,
    POSTING,
    STEP,
    Cluster,
    Seconds,
    Shares,
    predict_step,
    stage_seconds,
)
from muphys.schedule.plan import make_plan


def test_the_timeline_shows_each_message_flying_behind_the_internal_tiles(tmp_path):
    changes = {"run.balance": False, "run.partitioner": "slices", "domain.spacing": 0.125}
    result = on_ranks(2, run, pipe(), tmp_path, 10, changes=changes, timeline=True)
    events = json.loads((tmp_path / "timeline.json").read_text())["traceEvents"]
    for rank in 0, 1:
        own = [event for event in events if event["pid"] == rank]
        assert sum(event["name"] == "collide and stream" for event in own) == 10
        asked, taken = ([event["ts"] for event in own if event["ph"] == kind] for kind in "be")
        internal = [(event["ts"], event["ts"] + event["dur"]) for event in own if event["name"] == "internal tiles"]
        assert len(internal) == 10
        assert all(
            any(a <= start and stop <= b + 0.2 for a, b in zip(asked, taken, strict=True)) for start, stop in internal
        )
    assert result.summary["stages"]["waiting for other ranks"] > 0
    run(pipe(), tmp_path, 1, overwrite=True)
    assert not (tmp_path / "timeline.json").exists()


def test_the_stages_add_up_to_the_steps_across_a_restart(cli, tmp_path):
    case = pipe_file(tmp_path)
    assert "Where the time went" in cli("run", case, "--out", "out", "--set", "run.steps=20").out
    summary = run(case, tmp_path / "out", 40, resume=True).summary
    assert sum(summary["stages"].values()) == pytest.approx(summary["seconds"]["steps"])


@pytest.mark.parametrize(
    ("sides", "speed", "work", "hidden"),
    [([16, 16, 128], 1, 32, 28), ([512, 16, 16], 1, 128, 0), ([512, 16, 16], 8, 128 + 2 * 25, 128 - 2 * 12)],
)
def test_the_prediction_for_a_bar_in_slices_is_that_of_its_cross_section(sides, speed, work, hidden):
    """Four equal slices of a periodic bar: each sends five populations through two faces of 16 x 16 nodes.

    `work` and `hidden` count layers of nodes. All but two at each face are internal. That hides nothing if the bar lies
    along x, since every run then ends at a face, unless the rank is fast enough to cut off the ends, at a cost.
    """
    bar = {"spacing": 1, "geometry": {"shape": "box", "from": [0] * 3, "to": sides}, "periodic": [*"xyz"]}
    flow = {"density": 1, "viscosity": 1, "force": [1e-6, 0, 0]}
    case = load_case({"run": {"steps": 1, "partitioner": "slices"}, "domain": bar, "lbm": flow})
    plan = make_plan(case, device_for(case, 1))
    graph = plan.tile_graph()
    shares = Shares(plan, graph, plan.owners(graph, 4), 4)
    seconds = np.array([speed * (entry.stage.name == "collide and stream") for entry in plan.step], float)

    def predicted(bandwidth, scale=1, crowding=1):
        timed = Seconds(scale * seconds, crowding * scale * seconds)
        return predict_step(plan, timed, shares, Cluster(speed, 0, bandwidth))

    size = 2 * 16 * 16 * 5 * 4
    work, hidden = work / max(sides), hidden / max(sides)
    assert predicted(size / 0.1).step == pytest.approx(work + max(0.1 - hidden, 0), rel=1e-3)
    assert predicted(size / 1.125).step == pytest.approx(work + 1.125 - hidden, rel=1e-3)
    assert predicted(size / 1.125).sending == pytest.approx(1.125)
    python = STEP + LAUNCH + EXCHANGE + 2 * POSTING + PACKING * size / speed
    assert predicted(np.inf, scale=0).step == pytest.approx(python, rel=0.06)
    crowded = predicted(np.inf, crowding=1.5)
    assert (crowded.alone, crowded.step) == pytest.approx((1, 1.5 * work), rel=1e-3)


def test_ranks_that_share_this_machine_are_timed_on_as_many_of_its_cores(cli, monkeypatch):
    """Here two cores get through no more work than one."""

    def seconds(plan):
        timed.append(plan.device.threads)
        return np.array([1.0 * bool(entry.task.trace) for entry in plan.step])

    timed = []
    monkeypatch.setattr("muphys.schedule.performance_model.stage_seconds", seconds)
    monkeypatch.setattr("muphys.parallel.mpi_startup.own_threads", lambda ranks: 2)
    here, apart = (cli("plan", "pipe", "--ranks", 2, "--threads", 1, *more).out for more in ([], ["--speed", 1]))
    efficiencies = [int(re.findall(r"efficiency of (\d+)%", words)[0]) for words in (here, apart)]
    assert timed == [1, 2, 1] and "2 rank(s) here" in here and "rank(s) here" not in apart
    assert efficiencies == pytest.approx([50, 100], abs=4)


def test_a_stage_that_is_too_rare_to_come_round_is_still_timed():
    case = load_case("pipe")
    plan = make_plan(case, device_for(case, 1))
    assert max(entry.every for entry in plan.step) > 12
    assert stage_seconds(plan, least=0).min() > 0


def test_a_plan_labels_its_prediction_and_writes_nothing(cli, tmp_path):
    words = cli("plan", "dam-break-2d", "--ranks", 1, "--ranks", 4, "--threads", 1).out
    assert "predicted for" in words and "efficiency of 100%" in words and "4 rank(s)  " in words
    assert not list(tmp_path.iterdir())
