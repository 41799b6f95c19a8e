"""Running muphys and its peers, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ENVIRONMENTS = Path(__file__).resolve().parents[1] / ".venv-peers"
MUPHYS = sys.executable, "-m", "muphys"


class ProgramError(Exception):
    """A program gave no figure. The message says why."""


def output(what: str, command: Sequence[object], folder: str | None = None, **variables: str) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=folder, env=os.environ | variables, capture_output=True, text=True)
    if done.returncode:
        last = (done.stderr.strip() or f"exit status {done.returncode}").splitlines()[-1]
        raise ProgramError(f"{what} failed: {last}")
    return done.stdout


def run_muphys(
    case: Path | str, threads: int, changes: Mapping[str, object], ranks: int = 1, device: str = "cpu"
) -> dict[str, Any]:
    """Run a case as a user would, and return its summary. One that is timed over some steps starts from rest."""
    start = {"run.start": "rest"} if "run.steps" in changes else {}
    settings = [f"--set={key}={value}" for key, value in {"output.report": "false", **start, **changes}.items()]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "result")
        command = [*MUPHYS, "run", case, "--out", out, "--threads", threads, "--ranks", ranks]
        output(f"muphys run {case}", [*command, "--device", device, *settings])
        return json.loads((out / "summary.json").read_text())


def probe(case: Path, threads: int, steps: int, changes: Mapping[str, object]) -> dict[str, float]:
    """Step a case with no output, which for a large one would take longer than its steps."""
    command = [sys.executable, "-m", "benchmarks.probe", case, threads, steps, json.dumps(changes)]
    return json.loads(output(f"stepping {case}", command))


@dataclass(frozen=True)
class Peer:
    """A script whose last line is a JSON object with `updates_per_second`."""

    script: Path
    requirements: tuple[str, ...]
    arguments: tuple[str, ...] = ()
    cores_flag: str = "--threads"

    def rate(self, threads: int) -> float:
        if not self.script.is_file():
            raise ProgramError(f"there is no {self.script}")
        # -B and the scratch folder keep it from writing beside its script.
        command = [self.python(), "-B", self.script.resolve(), self.cores_flag, threads, *self.arguments]
        with tempfile.TemporaryDirectory() as folder:
            printed = output("its run", command, folder, NUMBA_CACHE_DIR=folder)
        try:
            return float(json.loads(printed.splitlines()[-1])["updates_per_second"])
        except (IndexError, KeyError, TypeError, ValueError):
            raise ProgramError("it printed no rate") from None

    def python(self) -> Path:
        """The interpreter of the peer's own environment, which is made if it is missing or out of date."""
        home = ENVIRONMENTS / self.script.stem
        python = home / "bin" / "python"
        receipt = home / "installed.txt"
        wanted = "\n".join([sys.version, *self.requirements])
        if not (python.exists() and receipt.exists() and receipt.read_text() == wanted):
            print(f"  installing {' '.join(self.requirements)}", file=sys.stderr)
            output("making its environment", [sys.executable, "-m", "venv", "--clear", home])
            install = [python, "-m", "pip", "install", "--disable-pip-version-check"]
            output("its install", [*install, *self.requirements])
            receipt.write_text(wanted)
        return python
