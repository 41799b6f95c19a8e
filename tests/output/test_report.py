"""report.html, as text and in a browser."""

import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from sketching import drawing_in_full
from stops import pipe, run

import muphys
from muphys.output.report.page import page
from muphys.output.report.plots import read_measured

NASTY = "<script>alert(1)</script> $x^$"
TANK = {"domain.spacing": 0.025, "run.steps": 30, "output.every": 0.01}
BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
# It turns the view, and writes into the title how many pixels are painted, and how many of them changed.
DRAG = """<script>
const painted = () => element("view").getContext("2d").getImageData(0, 0, 1100, 620).data.filter((_, n) => n % 4 == 3);
const before = painted();
element("view").dispatchEvent(new PointerEvent("pointermove", { buttons: 1, movementX: 90 }));
document.title = `${before.filter(Boolean).length} ${painted().filter((x, n) => x != before[n]).length}`;
</script>"""


@pytest.fixture(scope="module")
def tank(tmp_path_factory):
    probe = {f'probes."{NASTY}"': {"at": [0.1, 0.05], "field": "velocity"}}
    with drawing_in_full():
        return muphys.run("dam-break-2d", tmp_path_factory.mktemp("tank"), changes=TANK | probe, threads=1)


def test_a_run_shows_the_points_that_its_lattice_has_in_the_file(tmp_path):
    with drawing_in_full():
        result = run(pipe(), tmp_path, 30, changes={"output.report": True})
        from_the_file = page(result)
    written = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert '"name": "lbm"' in written
    assert from_the_file == written


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)


def test_the_page_needs_nothing_else_and_keeps_names_as_text(tank):
    page = Page((tank.folder / "report.html").read_text(encoding="utf-8"))
    links = [value for _, attributes in page.tags for name, value in attributes.items() if name in ("src", "href")]
    assert len(links) > 4 and all(link.startswith("data:") for link in links)
    assert f"{NASTY}.velocity" in page.texts
    assert [tag for tag, _ in page.tags].count("script") == 2


def test_the_checks_are_those_of_the_last_frame(tank):
    checks, frame = {check["name"]: check["value"] for check in tank.summary["checks"]}, tank.frame("sph")
    stray = np.abs(frame["density"] / 1000 - 1).max()
    assert checks["greatest error of density, in the last frame"] == pytest.approx(stray, rel=1e-3)
    assert checks["particles in the depth at the start"] == pytest.approx(0.3 / 0.025, rel=0.01)
    assert checks["particles of sph that were lost"] == 0


def test_a_coarse_and_short_flow_is_called_doubtful(cli, tmp_path):
    changes = "domain.spacing=0.5", "run.steps=20", "run.start=rest", "lbm.wall_stress=false"
    assert cli("run", "pipe", "--out=out", *(f"--set={each}" for each in changes)).status == 0
    texts = Page((tmp_path / "out" / "report.html").read_text(encoding="utf-8")).texts
    after = {text: texts[n + 1 : n + 4] for n, text in enumerate(texts)}
    assert after["nodes across the narrowest opening"][1:] == ["at least 7", "doubtful"]
    assert after["outflow against inflow, at the end"][2] == "doubtful"
    assert after["lattice Mach number, in the last frame"][2] == "good"


@pytest.mark.skipif(not BROWSER, reason="there is no Chromium")
def test_in_a_browser_it_logs_nothing_and_the_view_turns(tank, tmp_path):
    (tmp_path / "page.html").write_text((tank.folder / "report.html").read_text(encoding="utf-8") + DRAG, "utf-8")
    quiet = "--headless --no-sandbox --disable-gpu --no-first-run --disable-background-networking"
    options = [*quiet.split(), "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    command = [BROWSER, *options, "--enable-logging=stderr", "--dump-dom", (tmp_path / "page.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert [line for line in done.stderr.splitlines() if "CONSOLE" in line and "willReadFrequently" not in line] == []
    painted, changed = map(int, re.search(r"<title[^>]*>(\d+) (\d+)<", done.stdout).groups())
    assert painted > 50_000 and changed > 10_000


def test_measurements_are_matched_by_heading_and_converted(tank, tmp_path):
    (file := tmp_path / "lab.csv").write_text("other;T [ms];Wall.Pressure (kPa)\n7;1;0,5\n7;2;1,5\n")
    ((column, (times, values)),) = read_measured([str(file)], tank.series).items()
    assert (column, list(times), list(values)) == ("wall.pressure", [0.001, 0.002], [500, 1500])


@pytest.mark.parametrize(
    ("request_", "content", "words"),
    [
        ("wall.presure=lab.csv", "0 1\n1 2", '"wall.pressure"'),
        ("lab.csv", "0 1\n1 2", "COLUMN=FILE"),
        ("wall.pressure=lab.csv", "0 1 2\n1 2 3", "more than two columns"),
        ("wall.pressure=lab.csv", "t, p (parrots)\n0, 1\n1, 2", '"parrots" is not a unit'),
        ("wall.pressure=none.csv", "", "none.csv"),
    ],
)
def test_bad_measurements_leave_the_report_as_it_was(tank, cli, tmp_path, request_, content, words):
    (tmp_path / "lab.csv").write_text(content)
    before, outcome = (tank.folder / "report.html").read_bytes(), cli("report", tank.folder, "--measured", request_)
    assert (outcome.status, words in outcome.err) == (2, True)
    assert (tank.folder / "report.html").read_bytes() == before


def test_a_later_report_is_replaced_with_its_result_and_a_strangers_never(cli, tmp_path):
    run = ["run", "dam-break-2d", "--out=out", "--overwrite", *(f"--set={k}={v}" for k, v in TANK.items())]
    run, report = [*run, "--set=output.report=false"], tmp_path / "out" / "report.html"
    assert [cli(*run).status, cli("report", "out").status, report.exists()] == [0, 0, True]
    assert [cli(*run).status, report.exists()] == [0, False]
    report.write_text("mine")
    assert [cli("report", "out").status, cli(*run).status, report.read_text()] == [2, 2, "mine"]


def test_a_notebook_gets_the_page_in_a_frame(tank):
    ((tag, attributes),) = Page(tank._repr_html_()).tags
    scenes = re.search(r'application/json">(.*?)</script>', attributes["srcdoc"])[1]
    assert (tag, len(json.loads(scenes)[0]["times"])) == ("iframe", len(tank.times("sph")))


@pytest.mark.parametrize("flag", ["overwrite", "resume"])
def test_a_second_run_keeps_out_of_a_folder_that_is_in_use(tmp_path, flag):
    changes = TANK | {"output.report": False, "run.steps": 3}

    def intrude(_):
        with pytest.raises(muphys.InputError, match="another run is writing here"):
            muphys.run("dam-break-2d", tmp_path, changes=changes, **{flag: True})

    assert muphys.run("dam-break-2d", tmp_path, changes=changes, callback=intrude).summary["steps"] == 3
    assert muphys.run("dam-break-2d", tmp_path, changes=changes, **{flag: True}).summary["status"] == "finished"
