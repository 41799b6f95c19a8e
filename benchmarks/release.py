"""The speed of this source over that of the last release, which is built as one more peer."""

import json
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.lattice import spacing_for
from benchmarks.options import Options
from benchmarks.programs import ENVIRONMENTS, Peer, output
from benchmarks.race import table

RELEASE = "fdabe48"
SCRIPT = Path(__file__).with_name("flow_rate.py")
SMALL = 3000  # nodes
Speed = Callable[[Path, Mapping[str, object], int], float]  # from an interpreter, changes to the case, and threads


def _built() -> Path:
    """Return the interpreter that has the release."""
    source = ENVIRONMENTS / f"muphys-{RELEASE}"
    if not source.is_dir():
        with tempfile.TemporaryDirectory() as folder:
            archive = Path(folder, "release.tar")
            output("exporting the release", ["git", "archive", "--output", archive, RELEASE], str(SCRIPT.parents[1]))
            with tarfile.open(archive) as files:
                files.extractall(source, filter="data")
    return Peer(Path("release"), ("--constraint", str(source / "constraints.txt"), str(source))).python()


def _flow(case: Path, start: float, span: float, python: Path, changes: Mapping[str, object], threads: int) -> float:
    command = [python, "-P", SCRIPT, case.resolve(), threads, start, span, json.dumps(changes)]
    return float(output(f"stepping {case}", command))


def _one_step(case: Path, python: Path, changes: Mapping[str, object], threads: int) -> float:
    """Return one over the time of a whole run of one step, with its frame, checkpoint, pictures and report."""
    settings = [f"--set={key}={value}" for key, value in {**changes, "run.steps": 1}.items()]
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        output(
            f"running {case}", [python, "-m", "muphys", "run", case.resolve(), "--threads", threads, *settings], folder
        )
        return 1 / (time.perf_counter() - began)


def report(options: Options) -> None:
    if not options.shared.is_dir():
        print(f"There is no folder {options.shared}, so the release is not timed. --shared names it.")
        return
    cases = options.shared / "cases"
    carotid = cases / "carotid.toml"
    small, large = ({"domain.spacing": spacing_for(carotid, nodes)} for nodes in (SMALL, options.nodes))
    races: dict[str, tuple[Speed, Mapping[str, object]]] = {
        f"the carotid at {SMALL:,} nodes": (partial(_flow, carotid, 0.3, 4), small),
        "Martin and Moyce's column": (partial(_flow, cases / "martin-moyce.toml", 0.01, 0.19), {}),
        "Kleefsman's dam break, from 0.02 to 0.17 s": (partial(_flow, cases / "kleefsman.toml", 0.02, 0.15), {}),
        "ellipsoids": (partial(_flow, cases / "ellipsoids.toml", 1e-4, 1e-3), {}),
        f"set-up and output at {options.nodes:,} nodes": (partial(_one_step, carotid), large),
    }
    release = _built()
    rows = [["", *(f"{threads} thread(s)" for threads in options.threads)]]
    for name, (speed, changes) in races.items():
        from_rest = {"run.start": "rest"} if changes else {}  # as the release's lattices start
        rows.append([name])
        for threads in options.threads:
            ours = partial(speed, Path(sys.executable), {**changes, **from_rest}, threads)
            ratios = [ours() / speed(release, changes, threads) for _ in range(options.rounds)]
            rows[-1].append(f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
            print(f"  {name}, {threads} thread(s): {rows[-1][-1]}", file=sys.stderr)
    print(f"\nSpeed over that of the release {RELEASE}: the median of {options.rounds} round(s), and their range")
    print(table(rows), flush=True)
