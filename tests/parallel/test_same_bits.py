"""Runs on several real ranks give the bits of one."""

import re
from itertools import product
from pathlib import Path

import pytest
from crew import on_ranks
from harness import thorough
from samples import CASES, scattered, shuffled
from stops import assert_same, dam, run

import muphys

LAYOUTS = [*product(CASES, [3]), ("channel", 2), ("slope", 2)]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    done = {}

    def result(name):
        if name not in done:
            done[name] = run(CASES[name](), tmp_path_factory.mktemp(name))
        return done[name]

    return result


@pytest.mark.parametrize(("name", "ranks"), [*LAYOUTS, *thorough(*sorted({*product(CASES, [2, 3, 5])} - {*LAYOUTS}))])
def test_the_number_of_ranks_changes_no_bit(name, ranks, alone, tmp_path):
    result = on_ranks(ranks, run, CASES[name](), tmp_path)
    assert result.summary["ranks"] == ranks
    assert_same(alone(name), result)


def test_those_cases_lose_particles_and_carry_them_round_a_period(alone):
    assert alone("spill").summary["lost"]["sph"] > 5
    assert alone("slope").frame("sph")["velocity"][:, 0].mean() * 0.066 / 2 > 0.7


@pytest.mark.parametrize("name", ["vessel", "splash"])
@pytest.mark.parametrize("partitioner", ["function", *thorough("scotch", "slices", "blocks")])
def test_the_partitioner_changes_no_bit(name, partitioner, alone, tmp_path):
    if partitioner == "scotch":
        pytest.importorskip("pyscotch")
    elif partitioner == "function":
        partitioner = scattered(tmp_path)
    changes = {"run.partitioner": partitioner, "run.balance": False}
    result = on_ranks(3, run, CASES[name](), tmp_path / "out", changes=changes)
    assert min(result.summary["by_rank"]["items"]) > 0 == result.summary["balancing"]["moves"]
    assert_same(alone(name), result)


@pytest.mark.parametrize("name", ["vessel", "slope"])
def test_ranks_with_nothing_to_do_and_threads_change_no_bit(name, alone, tmp_path):
    (tmp_path / "parts.py").write_text("def part(x, y, z, parts):\n    return 0 * x + 1\n")
    changes = {"run.partitioner": {"name": "function", "file": str(tmp_path / "parts.py")}, "run.balance": False}
    result = on_ranks(3, run, CASES[name](), tmp_path / "out", threads=2, changes=changes)
    assert result.summary["by_rank"]["items"][::2] == [0, 0]
    assert_same(alone(name), result)


@pytest.mark.parametrize("name", ["vessel", "channel", "spill", "nested", *thorough("heartbeat", "splash")])
def test_moving_tiles_at_any_step_changes_no_bit(name, alone, tmp_path):
    result = on_ranks(3, shuffled, CASES[name](), tmp_path)
    assert result.summary["balancing"]["moves"] == result.summary["steps"] // 7
    assert_same(alone(name), result)


@pytest.mark.parametrize("name", ["heartbeat", "splash", "nested", "quick", *thorough("vessel")])
@pytest.mark.parametrize("counts", [[3, 2], *thorough([1, 5], [2, 3, 1])], ids=str)
def test_a_run_resumes_on_any_number_of_ranks(name, counts, alone, tmp_path):
    for n, (ranks, steps) in enumerate(zip(counts, [*(17, 38)[: len(counts) - 1], None], strict=True)):
        result = on_ranks(ranks, run, CASES[name](), tmp_path, steps, resume=n > 0)
        assert len(list((tmp_path / "checkpoint").glob("*.h5"))) == sum(counts[max(n - 1, 0) : n + 1])
    assert_same(alone(name), result)


@pytest.mark.parametrize("options", [{"integrator": "predictor-corrector", "walls": "dynamic"}, {"viscosity": 0.5}])
@pytest.mark.thorough
def test_other_schemes_give_the_same_bits_too(options, tmp_path):
    case = dam(**options)
    assert_same(run(case, tmp_path / "one", 80), on_ranks(3, run, case, tmp_path / "three", 80))


def test_no_plugin_knows_of_ranks():
    folders = [path for name in ("plugins", "partitioners") for path in Path(muphys.__file__).parents[1].glob(name)]
    sources = [path for folder in folders for path in folder.rglob("*.py")]
    assert len(sources) > 20
    assert [path.name for path in sources if re.search(r"mpi4py|\.ranks?\b|\bRanks\b", path.read_text())] == []
