"""The command that `make validate` runs."""

import math
from pathlib import Path

import pytest

import muphys
from validation import pipe
from validation.__main__ import CHECKS
from validation.command import main
from validation.measurements import at_least, at_most, equal, noted, within


def status(tmp_path, *measurements):
    return main({"toy": lambda trial: iter(measurements)}, ["--out", str(tmp_path)])


def test_values_are_printed_beside_their_bounds(tmp_path, capsys):
    assert status(tmp_path, within("drop", -0.012, 0.03), noted("steps", 12000)) == 0
    for table in capsys.readouterr().out, (tmp_path / "toy" / "table.txt").read_text():
        assert "drop -1.2 % within 3 % ok steps 12,000" in " ".join(table.split())


@pytest.mark.parametrize(
    "bad",
    [at_most("x", 2, 1), at_least("x", 1, 2), within("x", -2, 1), equal("x", 1, 2)]
    + [bounded("x", math.nan, 1) for bounded in (at_most, at_least, within)],
)
def test_one_failed_bound_fails_the_command(tmp_path, bad):
    assert status(tmp_path, equal("before", 1, 1), bad, equal("after", 1, 1)) == 1


def test_a_check_that_holds_nothing_to_a_bound_fails(tmp_path):
    assert status(tmp_path, noted("x", 1)) == 1


def test_a_run_that_fails_does_not_stop_the_next_check(tmp_path, capsys):
    def unstable(trial):
        raise muphys.RunError("it went unstable")

    assert main({"bad": unstable, "good": lambda trial: iter([equal("x", 1, 1)])}, ["--out", str(tmp_path)]) == 1
    assert "failed: bad\npassed: good" in capsys.readouterr().out


def holding(trial):
    yield equal("the folder is absolute", trial.folder.is_absolute(), True)
    yield equal("threads", trial.threads, 1)


def broken(trial):
    yield equal("x", {}["missing"], 1)


def test_checks_run_side_by_side_and_a_fault_in_one_ends_no_other(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main({"broken": broken, "holding": holding}, ["--jobs", "2"], longest=["holding"]) == 1
    printed = capsys.readouterr().out
    assert "KeyError: 'missing'" in printed and printed.endswith("failed: broken\npassed: holding\n")
    assert (tmp_path / "results/validation/holding/table.txt").read_text().count("ok") == 2


def test_checks_that_are_skipped_without_the_shared_folder_do_not_pass(tmp_path, capsys):
    assert main(CHECKS, ["inspect", "carotid", "--shared", str(tmp_path / "none"), "--out", str(tmp_path)]) == 2
    assert "skipped: inspect, carotid" in capsys.readouterr().out


def test_the_pipe_that_is_checked_is_the_shared_case():
    file = Path(__file__).parents[3] / "shared/cases/pipe-oblique.toml"
    if not file.exists():
        pytest.skip("there is no shared folder")
    shared, own = muphys.load_case(file), muphys.load_case(pipe.CASE, {"domain.spacing": 2 * pipe.RADIUS / pipe.JUDGED})
    assert (own.run, own.domain.geometry, own.physics) == (shared.run, shared.domain.geometry, shared.physics)
    assert own.domain.spacing == pytest.approx(shared.domain.spacing)
