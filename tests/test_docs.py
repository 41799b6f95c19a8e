"""The cases, scripts and commands in the docs run, and the references are complete.

A page's blocks run in order, in one folder that holds a vessel.stl. A block whose first line is a comment
with a file's name is saved as that file. A TOML block that is part of a case is laid over a small pipe.
"""

import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import trimesh
import typer
from crew import launch_on_the_crew
from harness import pipe_file, run_pipe
from sharing import remembering

import muphys
from docs import reference
from muphys import kit, plugins, running
from muphys.cli.main import app
from muphys.geometry import files
from muphys.geometry.generate import tubes
from muphys.geometry.placing import surface_of
from muphys.kit import WALL
from muphys.schedule.performance_model import stage_seconds

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
PIPE = {
    "run": {"until": "steady"},
    "domain": {
        "unit": "mm",
        "spacing": 0.25,
        "geometry": {"shape": "cylinder", "from": [0, 0, 0], "to": [6, 2, 1], "radius": 1},
    },
    "lbm": {"density": 1060, "viscosity": 3.5e-3},
}
STUDIES = "ffr.md", "aneurysm.md", "sweeps.md", "circuits.md", "devices.md", "transport.md"  # they take no coarse start
STEPS, COARSER = 10, 1.7  # of every run; and the factor on the spacing of a vessel


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page):
    """Each block's language, the file that it names or None, and its content."""
    for language, content in re.findall(r"^```(\w*)\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE):
        named = re.match(r"# (\w+\.(?:toml|py))\b", content)
        yield language, named and named[1], content


@pytest.fixture(scope="module", autouse=True)
def coarse_tubes():
    """Most of a short run would go into the triangles of its wall."""
    with mock.patch.object(tubes, "CELLS_IN_RADIUS", 4):
        yield


@pytest.fixture(scope="module", autouse=True)
def shared_vessel():
    """A dozen blocks read the same file."""
    with mock.patch.multiple(files, repair=remembering(files.repair), with_openings=remembering(files.with_openings)):
        yield


@pytest.fixture(scope="module")
def vessel():
    """The wall of the shipped bifurcation, as an STL file in mm with open ends."""
    surface = surface_of(muphys.load_case("bifurcation").domain.geometry)
    corners = 1e3 * surface.corners[surface.patches == WALL]
    return trimesh.Trimesh(**trimesh.triangles.to_kwargs(corners), process=False).export(file_type="stl")


@pytest.mark.parametrize("page", [page for page in PAGES if any(blocks(page))])
def test_the_blocks_of_a_page_run(page, vessel, cli, tmp_path, monkeypatch):
    (tmp_path / "vessel.stl").write_bytes(vessel)
    run, names = muphys.run, {}
    reads_the_wall = page == "README.md" or any(re.search('"wall"|_tawss', content) for *_, content in blocks(page))

    def lighter(case, changes, plugins=()):
        loaded, more = muphys.load_case(case, changes, plugins=plugins), {}
        if list(loaded.physics) == ["lbm"] and not loaded.domain.periodic and loaded.domain.spacing < 0.35e-3:
            more["domain.spacing"] = f"{COARSER * loaded.domain.spacing} m"
        if "lbm" in loaded.physics and not reads_the_wall:
            more["lbm.wall_stress"] = False
        if page in STUDIES:
            more |= {"run.start": loaded.run.start or "rest"} | ({"lbm.nodes_across": 4} if page == "ffr.md" else {})
        return more

    def briefly(case, out=None, changes=None, **options):
        changes = dict(changes or {})
        changes |= {"run.steps": min(STEPS, changes.get("run.steps", STEPS)), "output.report": False}
        changes |= lighter(case, changes, options.get("plugins", ()))
        return run(case, out, changes=changes, **{"threads": 1} | {k: v for k, v in options.items() if v is not None})

    monkeypatch.setattr(muphys, "run", briefly)
    monkeypatch.setattr("muphys.cli.bench.SECONDS", 0)
    monkeypatch.setattr("muphys.sweeps.sweeping.own_threads", lambda _: 1)  # so its runs are made in this process
    monkeypatch.setattr("muphys.sweeps.table.MOST_PLOTS", 1)
    monkeypatch.setattr("muphys.schedule.performance_model.stage_seconds", partial(stage_seconds, least=0))
    monkeypatch.setattr(running, "launch", launch_on_the_crew)
    for n, (language, file, content) in enumerate(blocks(page)):
        if file:
            (tmp_path / file).write_text(content, encoding="utf-8")
        if language == "toml":
            given = tomllib.loads(content)
            case = file or {table: PIPE.get(table, {}) | given.get(table, {}) for table in PIPE | given}
            assert briefly(case, f"block-{n}", threads=1).summary["steps"] == STEPS
        elif language == "python":
            exec(compile(content, f"{page}, block {n + 1}", "exec"), names)
        elif language == "bash" and "--array" in content:
            submit_an_array(content, cli)
        elif language == "bash":
            submit(content, tmp_path)
        else:
            assert language == "sh"
            for program, *words in (shlex.split(line, comments=True) for line in content.splitlines()):
                if program == "make":  # which would install, and take long
                    assert subprocess.run(["make", "--dry-run", *words], cwd=ROOT, capture_output=True).returncode == 0
                else:
                    if words[0] in ("plan", "bench") and words[1:]:  # which set a case up, and do not run it
                        words += [f"--set={key}={json.dumps(x)}" for key, x in lighter(words[1], {}).items()]
                    outcome = cli(*words)
                    assert (program, outcome.status) == ("muphys", 0), outcome.err


def submit_an_array(job, cli):
    """Run the first and the last task of a Slurm array."""
    first, last = re.search(r"--array=(\d+)-(\d+)", job).groups()
    (line,) = (line for line in job.replace("\\\n", "").splitlines() if line.startswith("muphys"))
    for task in first, last:
        outcome = cli(*shlex.split(line.replace("$SLURM_ARRAY_TASK_ID", task).replace("$SLURM_CPUS_PER_TASK", "1"))[1:])
        assert f"Run {task} of {last} is finished" in outcome.out, outcome.err


def submit(job, folder):
    """Run a Slurm job twice, on one process. The second must resume."""
    pipe_file(folder).rename(folder / "aorta.toml")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    line = ["bash", "-c", f'srun() {{ shift; "$@"; }}\n{job}']
    said = [subprocess.run(line, cwd=folder, env=os.environ | path, capture_output=True, text=True) for _ in "12"]
    assert [(each.returncode, "Resuming" in each.stdout) for each in said] == [(0, False), (0, True)]


def test_the_tutorials_dye_fades_as_theory_says(tmp_path):
    for _, file, content in (block for block in blocks("plugins.md") if block[1]):
        (tmp_path / file).write_text(content, encoding="utf-8")
    series = muphys.run(tmp_path / "dye.toml", tmp_path / "out", changes={"output.report": False}, threads=1).series
    assert series["dye.mass"] == pytest.approx(0.3 * 0.1 * np.exp(-2 * series["time"]), rel=0.01)


def test_the_kits_reference_has_every_name():
    prose = re.sub(r"^```.*?^```", "", text("kit.md"), flags=re.DOTALL | re.MULTILINE)
    assert set(kit.__all__) - set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", prose)))) == set()


def test_the_case_reference_is_what_the_settings_say():
    page = text("cases.md")
    assert reference.filled(page) == page, "run `make docs`"
    assert sorted(found[2] for found in reference.BLOCK.finditer(page)) == sorted(reference.TABLES)
    assert [key for kind in reference.TABLES.values() for key, *_, meaning in reference.keys(kind) if not meaning] == []


def test_no_table_is_left_out_of_the_case_reference():
    def family(kind):
        return {kind}.union(*map(family, kind.__subclasses__()))

    ours = {kind for kind in family(kit.Settings) if re.match(r"muphys(_lbm|_sph|_pd)?\.", kind.__module__)}
    told = tuple(reference.TABLES.values())
    untold = [kind for kind in ours if not issubclass(kind, told) and not any(issubclass(each, kind) for each in told)]
    assert {kind.__name__ for kind in untold} == {"PartitionerTable", "Partitioner"}  # which are in ranks.md


def test_every_table_of_a_case_has_a_section_of_the_reference():
    for table in *plugins.CORE_TABLES, *plugins.registry().tables():
        assert f"## `[{table}" in text("cases.md")


def test_every_command_is_listed_with_its_options():
    for name, command in typer.main.get_command(app).commands.items():
        (row, *_) = [line for line in text("commands.md").splitlines() if line.startswith(f"| `muphys {name}")]
        options = {flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")}
        assert set(re.findall(r"`(--[\w-]+)`", row)) == options


def test_every_file_of_a_result_and_every_key_of_its_summary_is_described(tmp_path):
    folder = run_pipe(tmp_path).folder
    summary = json.loads((folder / "summary.json").read_text())
    for name in *summary, *(path.name for path in folder.iterdir()):
        assert f"`{name}`" in text("results.md")
    assert f"**format {summary['format']}**" in text("results.md")


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"]+)', text(page)):
        file, _, anchor = link.partition("#")
        target = PAGES[page].parent / (file or page)
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], link


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if f"(docs/{page})" not in text("README.md")] == ["README.md"]
