"""A heading's unit and sense are used or refused, and no row is changed or dropped without a word."""

import math
import tomllib

import pytest
from harness import PIPE
from tanks import box, tank_case

import muphys
from muphys.case.headings import name_and_unit
from muphys.domain.domain import Domain

MM_HG = 133.322387415
ROWS = "0,80\n200,120\n400,100\n800,80\n"


def loaded(folder, text, key="2.pressure", **keys):
    (folder / "a.csv").write_text(text, encoding="utf-8")
    return muphys.load_case(tomllib.loads(PIPE), {f"lbm.openings.{key}": {"file": str(folder / "a.csv"), **keys}})


def history(case, key="2.pressure"):
    number, name = key.split(".")
    return getattr(case.physics["lbm"].openings[number], name).history


@pytest.mark.parametrize(
    ("heading", "key", "size"),
    [
        ("t/ms,p/mmHg", "2.pressure", MM_HG),
        ("time in ms,pressure (mmHg) aortic", "2.pressure", MM_HG),
        ("Time [ms],P (aortic root) [mm Hg]", "2.pressure", MM_HG),
        ("t_ms,p_kpa_mean", "2.pressure", 1000),
        ('t (ms),"pressure, cmH2O"', "2.pressure", 98.0665),
        ("t ms,pressure at the inlet", "2.pressure", 1),
        ("t/ms,p/mmHg\n---,---", "2.pressure", MM_HG),
        ("t/ms,pressure\n-,mmHg", "2.pressure", MM_HG),
        ("t/ms,Q/(mL/s)", "1.flow", 1e-6),
        ("t/ms,Q/mL/min", "1.flow", 1e-6 / 60),
        ("time_ms,flow_ml_s", "1.flow", 1e-6),
        ("time_ms,flow_L_per_min", "1.flow", 1e-3 / 60),
        ("t (ms),flow (cm3 s-1)", "1.flow", 1e-6),
    ],
)
def test_a_unit_is_used_wherever_the_heading_has_it(tmp_path, heading, key, size):
    found = history(loaded(tmp_path, f"{heading}\n{ROWS}", key), key)
    assert (found.period, found.at(0.2)) == pytest.approx((0.8, 120 * size))


@pytest.mark.parametrize(
    ("heading", "key", "words"),
    [
        ("t/ms,velocity cm/s", "1.flow", "names no unit"),
        ("t/ms,Q/mmHg", "1.flow", "names no unit"),
        ("t/ms,p x10^3 Pa", "2.pressure", "has a factor"),
        ("t/ms,outflow (mL/s)", "1.flow", "the other way.*scale = -1"),
    ],
)
def test_a_heading_that_cannot_be_used_is_refused(tmp_path, heading, key, words):
    with pytest.raises(muphys.InputError, match=words):
        loaded(tmp_path, f"{heading}\n{ROWS}", key)


def test_the_heading_of_a_measurement_splits_into_a_column_and_a_unit():
    headings = ["t/ms", "opening.1.flow/(mL/s)", "p.pressure mmHg", "p (kPa) raw", "wall_a.force.x"]
    expected = [("t", "ms"), ("opening.1.flow", "mL/s"), ("p.pressure", "mmHg"), ("p", "kPa"), ("wall_a.force.x", "")]
    assert [*map(name_and_unit, headings)] == expected


@pytest.mark.parametrize("line", [1, 3, 5])
@pytest.mark.parametrize("cell", ["#REF!", "#DIV/0!", "#N/A", "#WERT!", "NaN", "#####"])
def test_a_spoilt_cell_is_no_comment(tmp_path, cell, line):
    rows = ROWS.splitlines()
    rows.insert(line - 1, f"{cell},90")
    with pytest.raises(muphys.InputError, match=f"line {line}.*not a row of numbers"):
        loaded(tmp_path, "\n".join(rows), time_unit="ms")


def test_a_last_value_that_is_not_the_first_is_kept_and_told_of_and_so_is_a_footer(tmp_path):
    case = loaded(tmp_path, "0 0.5\n0.3 0.5\n0.35 1.5\n1 1.5\nmean 1.2\n", period="1 s")
    assert history(case).at(0.95) == 1.5
    footer, jump = Domain(case).warnings
    assert ("line 5" in footer, "jumps" in jump) == (True, True)


def test_a_first_row_that_fits_is_not_taken_for_a_count(tmp_path):
    assert history(loaded(tmp_path, "3 5\n4 6\n5 7\n6 5\n")).values.tolist() == [5, 6, 7, 5]


@pytest.mark.parametrize(
    ("given", "turning", "bandwidth"), [("1 Hz", math.tau, 1), ("60 rpm", math.tau, 1), ("2 1/s", 2, 2)]
)
def test_a_hertz_is_a_whole_turn(given, turning, bandwidth):
    body = box([0.1, 0.1], [0.2, 0.2], density=500, angular_velocity=[0, given, 0])
    probes = {"p": {"at": [0.1, 0], "field": "pressure", "bandwidth": given}}
    case = muphys.load_case(muphys.load_case(tank_case(solids={"b": body}, probes=probes)), {"run.until": 2})
    lattice = muphys.load_case(tomllib.loads(PIPE), {"lbm.sliding.domain.angular_velocity": [given, 0, 0]})
    assert case.physics["sph"].solids["b"].angular_velocity[1] == pytest.approx(turning)
    assert lattice.physics["lbm"].sliding["domain"].angular_velocity[0] == pytest.approx(turning)
    assert case.probes["p"].bandwidth == pytest.approx(bandwidth)


def test_ends_are_in_the_unit_of_their_file(tmp_path):
    (tmp_path / "a.stl").touch()
    geometry = {"file": str(tmp_path / "a.stl"), "unit": "cm", "ends": [[1, "2", "3 mm"]]}
    case = muphys.load_case(muphys.load_case(tomllib.loads(PIPE), {"domain.geometry": geometry}), {"run.steps": 1})
    assert case.domain.geometry.ends[0] == pytest.approx((0.01, 0.02, 0.003))
