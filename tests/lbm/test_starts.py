"""Starts from another solution, stopping when the answer has settled, and error bars."""

from types import SimpleNamespace

import numpy as np
import pytest
from stops import assert_same, dam

import muphys
from muphys import kit
from muphys.cli.closing import closing_words
from muphys.output.analysis import error_bars
from muphys.output.means import with_error
from muphys.schedule.stopping.remainder import Watch, remaining
from validation.fast_pipes import Pipe
from validation.stopping import fork

VISCOSITY, FLOW, RADIUS = 3.5e-3, 1e-7, 1e-3
AXIS = np.array([6, 3, 2]) / 7
STRESS = 4 * VISCOSITY * FLOW / (np.pi * RADIUS**3)
DROP = 2 * STRESS / RADIUS * 8e-3


def run(out, spacing=0.2, changes=None, resume=False, **run):
    tube = {"shape": "cylinder", "from": [0, 0, 0], "to": 8 * AXIS, "radius": 1}
    case = {
        "run": {"until": "steady", **run},
        "domain": {"unit": "mm", "spacing": spacing, "geometry": tube},
        "output": {"report": False},
        "lbm": {"density": 1060, "viscosity": VISCOSITY, "openings": {"in": {"near": [0, 0, 0], "flow": FLOW}}},
    }
    return muphys.run(case, out, changes=changes, threads=1, resume=resume)


def drop(result, row=-1):
    return result.series["opening.in.pressure"][row] - result.series["opening.2.pressure"][row]


@pytest.fixture(scope="module")
def from_rest(tmp_path_factory):
    return run(tmp_path_factory.mktemp("rest"), start="rest")


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    return run(tmp_path_factory.mktemp("quick"), changes={"output.report": True})


def test_a_quick_start_gives_the_answer_of_a_start_from_rest_for_less_work(quick, from_rest):
    assert drop(quick) == pytest.approx(drop(from_rest), rel=0.003)
    assert quick.series["wall.mean_wss"][-1] == pytest.approx(from_rest.series["wall.mean_wss"][-1], rel=0.003)
    own = quick.summary["steps"] * quick.summary["counts"]["lbm"]
    assert own < quick.summary["updates"]["lbm"] < 0.7 * from_rest.summary["updates"]["lbm"]
    assert from_rest.summary["updates"]["lbm"] == from_rest.summary["steps"] * from_rest.summary["counts"]["lbm"]
    assert (quick.summary["verdict"], from_rest.summary["errors"]) == ("good", {})


def test_the_error_bars_are_about_the_true_errors_and_are_shown(quick):
    errors = quick.summary["errors"]
    assert 0.5 < errors["opening.in.pressure"] / abs(drop(quick) - DROP) < 8
    assert errors["wall.mean_wss"] > 0.5 * abs(quick.series["wall.mean_wss"][-1] - STRESS)
    words = with_error(quick.series["opening.in.pressure"][-1], errors["opening.in.pressure"]) + " Pa"
    assert "±" in words and words in closing_words(quick) and words in (quick.folder / "report.html").read_text()


def test_an_error_bar_that_is_too_wide_makes_the_verdict_doubtful(tmp_path, monkeypatch):
    monkeypatch.setattr(error_bars, "SAFETY", 1e3)
    result = run(tmp_path)
    (check,) = (each for each in result.summary["checks"] if not each["holds"])
    assert check["name"].startswith("the estimated error of") and result.summary["verdict"] == "doubtful"


def test_a_coarse_lattice_that_is_too_coarse_for_a_fast_flow_does_not_condemn_a_good_answer(tmp_path):
    pipe = Pipe(np.array([3, 1, 2]) / 14**0.5, 300, 10)
    result = muphys.run(pipe.case(), tmp_path, changes={"run.until": "steady"}, threads=1)
    assert pipe.errors(result) == pytest.approx([0, 0], abs=0.06)
    assert result.summary["verdict"] == "good"


@pytest.mark.parametrize("spacing", [0.27, 0.2, 0.15])
def test_a_run_starts_from_a_result_of_any_spacing(spacing, from_rest, tmp_path):
    result = run(tmp_path, spacing, start=str(from_rest.folder), steps=0)
    frame = result.frame("lbm")
    r = np.linalg.norm(np.cross(frame["position"], AXIS), axis=1) / RADIUS
    exact = np.outer(2 * FLOW / (np.pi * RADIUS**2) * (1 - r**2), AXIS)
    assert np.linalg.norm(frame["velocity"] - exact) < 0.04 * np.linalg.norm(exact)
    assert drop(result, 0) == pytest.approx(DROP, rel=0.03)


def test_a_start_keeps_the_level_of_the_pressure_that_its_own_case_asks_for(from_rest, tmp_path):
    changes = {"lbm.outlets.pressure": "90 mmHg"}
    result = run(tmp_path, start=str(from_rest.folder), steps=100, changes=changes)
    assert result.series["opening.2.pressure"] == pytest.approx(90 * 133.322387415, abs=0.05 * DROP)
    assert drop(result) == pytest.approx(DROP, rel=0.1)


def test_a_refined_run_and_a_uniform_one_start_from_each_other(from_rest, tmp_path):
    zone = {"lbm.refinement.end": {"shape": "sphere", "centre": 8 * AXIS, "radius": 2}}
    refined = run(tmp_path / "refined", 0.27, zone, start=str(from_rest.folder), steps=400)
    uniform = run(tmp_path / "uniform", start=str(refined.folder), steps=0)
    assert [drop(refined), drop(uniform)] == pytest.approx([DROP, DROP], rel=0.06)
    velocity, settled = uniform.frame("lbm")["velocity"], from_rest.frame("lbm")["velocity"]
    assert np.linalg.norm(velocity - settled) < 0.05 * np.linalg.norm(settled)


def test_a_run_that_is_not_steady_starts_from_rest(tmp_path):
    result = run(tmp_path, until="1 ms")
    assert result.series["opening.in.flow"][-1] < 0.01 * FLOW
    assert "wall.mean_wss" not in result.series


def test_a_quick_run_that_is_resumed_ends_as_an_unbroken_one(quick, tmp_path):
    run(tmp_path, steps=quick.summary["steps"] // 2 + 1)
    assert_same(quick, run(tmp_path, resume=True))


def test_a_probe_whose_two_solutions_agree_by_chance_has_the_error_of_the_field():
    answer = {"probe": kit.Answer(2.0, samples_field=True), "drop": kit.Answer(2.0)}
    columns = SimpleNamespace(errors={}, excess=0, field_change=0.006)
    watcher = SimpleNamespace(answer=lambda row: answer, columns=columns)
    same = {name: np.array([2.0]) for name in answer}
    bars = error_bars.error_bars(SimpleNamespace(ratio=2, answer=same), same, watcher, has_settled=True)
    assert bars.errors == pytest.approx({"probe": 1.25 * 0.006 * 2.0 / 3, "drop": 0})


def test_a_pulse_with_a_windkessel_starts_periodic(tmp_path):
    """Its time constant is five periods, and the vessel's own resistance is as great as the Windkessel's."""
    time = np.linspace(0, 0.1, 65)
    np.savetxt(tmp_path / "flow.txt", np.transpose([time, FLOW * (1 + 0.5 * np.sin(20 * np.pi * time))]))
    windkessel = {"proximal": 0.1 * DROP / FLOW, "distal": DROP / FLOW, "compliance": 0.5 * FLOW / DROP}
    changes = {"run": {"cycles": 2, "start": "quick"}, "output.series_every": 0.002}
    changes |= {"lbm.openings.in.flow": {"file": tmp_path / "flow.txt"}, "lbm.outlets.windkessel": windkessel}
    result = run(tmp_path / "out", 0.25, changes)
    pressure = result.series["opening.2.pressure"]
    assert pressure[51:].mean() == pytest.approx(1.1 * DROP, rel=0.01)
    assert pressure[26:51].mean() == pytest.approx(pressure[76:].mean(), rel=0.005)  # once the start's sound has gone
    assert result.summary["cycle_changes"][0] < 0.02
    assert 0 < result.summary["errors"]["opening.in.pressure"] < 0.1 * np.ptp(result.series["opening.in.pressure"])


@pytest.mark.parametrize("watch", [{"opening.in.pressure": 0.02}, {"opening": {"in": {"pressure": 0.001}}}])
def test_a_watched_column_ends_the_run_within_its_tolerance(watch, from_rest, tmp_path):
    result = run(tmp_path, start="rest", watch=watch)
    assert result.summary["steps"] < from_rest.summary["steps"]
    assert drop(result) == pytest.approx(drop(from_rest), rel=0.02 if "opening" not in watch else 0.001)


@pytest.mark.parametrize(("decay", "turns"), [(20, 0), (200, 0), (30, 0.3), (60, 0.9)])
def test_the_estimate_bounds_what_remains_of_a_decay_that_may_ring(decay, turns):
    for count in 40, 64, 100, 128:
        steps = np.arange(count)
        error = 0.1 * np.exp(-steps / decay) * np.cos(turns * steps)
        found = remaining(np.column_stack([1 + error, 1 + error]), np.ones(2), 1 / decay)
        assert 0.9 < found[0] / (0.1 * np.exp(-steps[-1] / decay)) < (np.inf if turns else 2.5)


def test_columns_that_wander_within_their_tolerance_do_not_wait_for_a_restless_field():
    random = np.random.default_rng(0)
    settling = kit.Settling(kit.Field("u"), 1.0, fastest=0.1, answer=lambda row: {"p": kit.Answer(1.0)})
    ends = {}
    for swing in 0.001, 0.01:
        watch = Watch({}, settling, 1e-3)
        watch.follow(["p"])
        for step in (n for n in range(3000) if n % watch.every == 0):
            watch.look({"p": 1 + swing * np.sin(step / 40)}, 1 + 0.1 * random.normal(size=500))
            if watch.excess <= 1:
                ends[swing] = round(step / 1000, 1), watch.left_the_field
                break
    assert ends == {0.001: (0.5, True)}


def test_a_column_that_is_blind_to_a_growing_field_does_not_end_the_run():
    settling = kit.Settling(kit.Field("u"), 1.0, fastest=0.1, answer=lambda row: {"load": kit.Answer(1.0)})
    watch = Watch({}, settling, 1e-3)
    watch.follow(["load"])
    for step in (n for n in range(20_000) if n % watch.every == 0):
        left = 0.2 * np.exp(-step / 2000)
        watch.look({"load": 1.0}, np.linspace(0, 1, 500) * (1 - left))
        if watch.excess <= 1:
            break
    assert step < 19_000 and left < 0.02


def test_a_quick_transient_does_not_hide_the_slow_rise_of_a_flow_that_a_pressure_drives(tmp_path):
    changes = {"domain.geometry.to": 2 * AXIS, "lbm.openings.in": {"near": [0, 0, 0], "pressure": DROP / 4}}
    quick, long = (run(tmp_path / start, 0.14, changes, start=start) for start in ("quick", "rest"))
    assert quick.series["opening.in.flow"][-1] == pytest.approx(long.series["opening.in.flow"][-1], rel=0.005)


@pytest.mark.parametrize(
    ("value", "error", "words"),
    [
        (25.03, 0.42, "25.0 ± 0.4"),
        (11999.2, 130, "12000 ± 130"),
        (-2.8421e-6, 1.7e-8, "(-2.842 ± 0.017)e-06"),
        (-0.001, 0.3, "0.0 ± 0.3"),
        (4e-6, 1e-15, "4e-06"),
    ],
)
def test_a_value_has_no_more_digits_than_its_error_allows(value, error, words):
    assert with_error(value, error) == words


def test_starts_and_watches_that_cannot_work_are_refused(from_rest, tmp_path):
    elsewhere = {"domain.geometry.move": [50, 0, 0], "lbm.openings.in.near": [50, 0, 0]}
    for words, options in {
        r"start: there is no result in .*nowhere": {"start": str(tmp_path / "nowhere")},
        "start: .* does not cover this domain": {"start": str(from_rest.folder), "changes": elsewhere},
        'start = 3: it must be "rest", "quick", or': {"start": 3},
        "the series has no such column. Did you mean .opening.in.pressure": {"watch": {"opening.in.presure": 0.1}},
        "watch: it tells when a run is steady": {"until": 1, "watch": {"opening.in.pressure": 0.1}},
    }.items():
        with pytest.raises(muphys.InputError, match=words):
            run(tmp_path / "out", **options)
    with pytest.raises(muphys.InputError, match=r"nothing in .sph. can start from a result"):
        muphys.run(dam(), tmp_path / "out", changes={"run.start": str(from_rest.folder)})
    assert not (tmp_path / "out").exists()


def test_a_slow_flow_into_resistances_does_not_stop_while_the_lattice_is_still_draining(tmp_path):
    series = muphys.run(fork(11)[1], tmp_path).series
    inflow, *outflows = (series[f"opening.{name}.flow"][-1] for name in ("in", "a", "b"))
    assert -sum(outflows) == pytest.approx(inflow, rel=0.002)
