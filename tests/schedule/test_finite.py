"""A NaN or an infinity anywhere in the state ends the run, and the last good checkpoint stays."""

import numpy as np
import pytest
from crew import on_ranks
from dots import Y, dots, run
from harness import POPULATIONS, toy_lattice, toy_model
from stops import checkpoint_step
from tanks import box, tank_case

import muphys
from muphys import kit
from muphys.schedule import finite


def late(i, p, bad):
    """Zero, but for the second particle in the step that starts at 4 s."""
    return kit.where((p.time == 4) & (i.id == 1), bad, 0.0)


def spoiling(where, bad):
    def model(domain):
        particles, p = dots(domain), kit.Parameters(load=np.zeros(2), limit=np.inf)

        def spoil(clock, p):
            p.load[1] += bad if clock.time == 4 else 0

        stages = {
            "field": kit.Map("spoil", lambda i, p: late(i, p, bad), particles, [Y]),
            "sum": kit.PairSum("spoil", lambda i, j, pair, p: late(i, p, bad), particles, {particles: 0.1}, [Y]),
            "move": kit.Map("spoil", lambda i, p: late(i, p, bad) * np.ones(3), particles, [kit.DISPLACEMENT]),
            "parameter": kit.Host("spoil", spoil, parameters=p),
        }
        tell = kit.Host("tell", lambda clock, p: {"none": None, "v": [0, bad if clock.time == 8 else 0, 0]})
        chosen = [stages[where]] if where in stages else []
        return kit.Model(1.0, stages=chosen, output=kit.Stored(particles, [Y]), series=[tell] * (where == "series"))

    return {"toy": model}


def failing(out, where, bad):
    run(out, spoiling(where, bad), 3)
    with pytest.raises(muphys.RunError) as error:
        run(out, spoiling(where, bad), 8, resume=True)
    return str(error.value)


WORDS = {
    "field": "At t = 5 s (step 5), at (600 mm, 600 mm, 600 mm), dots.y of particle 1 is not a finite number",
    "sum": "At t = 5 s (step 5), at (600 mm, 600 mm, 600 mm), dots.y of particle 1 is not a finite number",
    "move": "dots.displacement of particle 1 is not a finite number",
    "parameter": "At t = 8 s (step 8), the parameter load[1] of [toy] is not a finite number",
    "series": "At t = 8 s (step 8), the column v.y of the series is not a finite number",
}


@pytest.mark.parametrize("bad", [np.nan, -np.inf])
@pytest.mark.parametrize("where", WORDS)
def test_the_run_fails_and_names_the_field_the_item_and_the_time(tmp_path, where, bad):
    assert WORDS[where] in failing(tmp_path, where, bad)
    assert checkpoint_step(tmp_path) == 3
    assert [muphys.read(tmp_path).summary[key] for key in ("status", "verdict")] == ["failed", "doubtful"]


@pytest.mark.parametrize("where", ["field", "parameter"])
def test_ranks_tell_the_same(tmp_path, where):
    assert WORDS[where] in on_ranks(2, failing, tmp_path, where, np.nan)


def test_a_lattice_is_scanned_as_the_run_goes(tmp_path, monkeypatch):
    def model(domain):
        lattice = toy_lattice(domain, bad=1.0 * (np.arange(1000) == 555))

        def collide(node, p):
            return node.populations + kit.where((p.time >= 4) & (node.bad > 0), np.nan, 0.0) * (np.arange(19) == 9)

        stream = kit.Stream(
            "collide", lambda node, p: np.where(np.arange(19) == 9, collide(node, p), 0), lattice, POPULATIONS
        )
        return toy_model(lattice, [stream], stream=stream)

    monkeypatch.setattr(finite, "SCAN_STEPS", 3)
    words = r"At t = 6 s \(step 6\), toy.populations of a node at \(550 mm, 550 mm, 550 mm\) .* after t = 3 s"
    with pytest.raises(muphys.RunError, match=words):
        run(tmp_path, {"toy": model}, 100)


@pytest.mark.parametrize(
    ("solid", "words"),
    [
        (
            {"motion": {"x": {"formula": "0.1 * (0.005 - t)^1.5"}}},
            r"At t = 4.\d+ ms \(step 7\), the solid b has a position",
        ),
        ({"density": 500, "velocity": [300, 0]}, r"At t = .* [mu]s \(step 1\), the solid b went unstable"),
    ],
)
def test_a_body_is_named_with_the_time(solid, words):
    case = tank_case(
        box([0, 0], [0.2, 0.1]), {"b": box([0.27, 0.2], [0.33, 0.3], **solid)}, scheme="classic", sound_speed=20
    )
    with muphys.Simulation(case, threads=1) as tank, pytest.raises(muphys.RunError, match=words):
        tank.step(60)
