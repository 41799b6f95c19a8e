"""A run that is read while it writes, and one that is killed again and again."""

import shutil
import subprocess
import sys
import time
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

import muphys
from muphys.output.analysis.comparison import differences
from validation.measurements import Measurement, at_least, equal, noted
from validation.trial import Trial

READS, KILLS = 10_000, 30
SMALL = {"domain.spacing": 0.4, "output.report": "false"}


def _command(out: Path, changes: dict[str, object], *flags: str) -> list[str]:
    settings = [f"--set={key}={value}" for key, value in (SMALL | changes).items()]
    return [sys.executable, "-m", "muphys", "run", "pipe", f"--out={out}", "--threads=1", *settings, *flags]


def check_live_reads(trial: Trial) -> Iterator[Measurement]:
    """Each read of the newest frame, while a run adds one after another, is that of the finished file."""
    shutil.rmtree(out := trial.folder / "live", ignore_errors=True)
    seen = Counter[tuple[int, int]]()
    errors = 0
    changes: dict[str, object] = {"run.steps": 10**9, "output.every": "50 ms", "lbm.wall_stress": "false"}
    with subprocess.Popen(_command(out, changes), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (out / "summary.json").exists():
            time.sleep(0.01)
        while process.poll() is None and seen.total() + errors < READS:
            try:
                result = muphys.read(out)
                if count := len(result.times("lbm")):
                    seen[count - 1, zlib.crc32(result.frame("lbm", count - 1)["pressure"].tobytes())] += 1
            except Exception:
                errors += 1
        process.terminate()
    result = muphys.read(out)
    right = sum(
        n for (index, crc), n in seen.items() if zlib.crc32(result.frame("lbm", index)["pressure"].tobytes()) == crc
    )
    yield equal("reads that are right", right, READS)
    yield at_least("frames that were the newest at some read", len(seen), 100)
    shutil.rmtree(out)


def check_kills(trial: Trial) -> Iterator[Measurement]:
    """A run is killed at random moments, and each time given --continue. It ends with the bits of an unbroken one."""
    whole, broken = trial.folder / "whole", trial.folder / "broken"
    shutil.rmtree(broken, ignore_errors=True)
    changes: dict[str, object] = {"run.steps": 40_000, "output.every": "0.1 s", "output.checkpoint_every": "0.1 s"}
    start = time.perf_counter()
    subprocess.run(_command(whole, changes | {"run.steps": 1}, "--overwrite"), capture_output=True, check=True)
    start_up = time.perf_counter() - start
    random = np.random.default_rng(0)
    found = Counter[str]()
    for n in range(KILLS):
        launched = time.time()
        with subprocess.Popen(
            _command(broken, changes, "--continue"), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process:
            # Two in three wait for the run to have taken the folder, so that most kills fall among its writes.
            while n % 3 and process.poll() is None and not _has_started(broken, launched):
                time.sleep(0.002)
            with suppress(subprocess.TimeoutExpired):
                process.wait(random.uniform(0, 0.01 * n if n % 3 else start_up * (n + 1) / KILLS))
            process.kill()
        found["killed" if process.returncode < 0 else "ended"] += 1
        found["with no checkpoint"] += not (broken / "checkpoint" / "index.json").exists()
    yield equal("kills", found["killed"], KILLS)
    yield noted("of them before the first checkpoint", found["with no checkpoint"])
    for out, flag in (whole, "--overwrite"), (broken, "--continue"):
        subprocess.run(_command(out, changes, flag), capture_output=True, check=True)
    compared = differences(muphys.read(whole), muphys.read(broken))
    yield equal("fields and columns that differ", sum(not each.same_bits for each in compared.values()), 0)
    yield at_least("fields and columns compared", len(compared), 10)


def _has_started(out: Path, since: float) -> bool:
    with suppress(OSError):
        return (out / "summary.json").stat().st_mtime > since
    return False
