"""`muphys bench`. What it counts is checked, and no time is."""

import re
from contextlib import closing

import pytest
from scipy.spatial import KDTree

from muphys import load_case
from muphys.cli import bench, roofs
from muphys.kernels.stages.pair_sum import PairSum
from muphys.parallel.devices import device_for
from muphys.schedule.loop import TimeLoop
from muphys.schedule.plan import make_plan


def test_each_physics_ships_a_case():
    assert sorted(table for file in bench.shipped() for table in load_case(file).physics) == ["lbm", "pd", "sph"]


def test_a_lattice_stands_beside_memory_and_pairs_beside_arithmetic(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(bench, "SECONDS", 0)
    outcome = cli("bench", "pipe", "dam-break-2d", "--threads", "1")
    assert outcome.status == 0
    assert re.search(r"collide and stream\n.*% of the .*B/s of memory", outcome.out)
    assert re.search(r"sum the forces\n.*% of the lanes\n.*% of the peak", outcome.out)
    assert not (tmp_path / "results").exists()


def test_the_pairs_that_are_counted_are_those_of_a_tree():
    case = load_case("dam-break-2d", {"domain.spacing": 0.02, "sph.smoothing": 1.3, "sph.scheme": "classic"})
    with closing(device_for(case, 2)) as device:
        plan = TimeLoop(make_plan(case, device)).plan
        (stage,) = [e.stage for e in plan.step if isinstance(e.stage, PairSum) and e.stage.name == "sum the forces"]
        work = roofs.pair_work(stage, device)
    own = KDTree(stage.on.positions(slice(None)))
    assert work.pairs == sum(own.count_neighbors(KDTree(j.positions(slice(None))), r) for j, r in stage.over.items())
    assert work.pairs < work.lanes < 5 * work.pairs
    assert work.operations / work.pairs == pytest.approx(30, abs=12)
