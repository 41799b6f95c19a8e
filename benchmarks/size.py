"""How time and memory grow at ten times the size. With the default sizes, this needs 8 GB."""

from collections.abc import Mapping
from pathlib import Path

from benchmarks.lattice import spacing_for
from benchmarks.options import Options
from benchmarks.particles import EDGE
from benchmarks.programs import probe
from benchmarks.race import table

GROWTH = 10


def report(options: Options) -> None:
    vessel, block = (options.shared / "cases" / name for name in ("carotid.toml", "water-block.toml"))
    if not vessel.is_file():
        print(f"There is no file {vessel}. --shared names its folder.")
        return
    threads = max(options.threads)
    nodes = options.nodes
    particles = GROWTH * options.particles
    _compare(
        vessel,
        [{"domain.spacing": spacing_for(vessel, n), "run.start": "rest"} for n in (10_000, nodes, GROWTH * nodes)],
        50,
        threads,
    )
    sides = (round(n ** (1 / 3)) for n in (500, particles, GROWTH * particles))
    _compare(block, [{"domain.spacing": EDGE / side} for side in sides], 12, threads)


def _compare(case: Path, sizes: list[Mapping[str, object]], steps: int, threads: int) -> None:
    """The first size is tiny, and stands for an empty process."""
    probe(case, threads, steps, sizes[0])  # which fills the cache, since compiling takes memory too
    tiny, usual, large = (probe(case, threads, steps, changes) for changes in sizes)
    figures = {
        "ns a step": [1e9 * run["step"] / run["items"] for run in (usual, large)],
        "ns of set-up": [1e9 * run["setup"] / run["items"] for run in (usual, large)],
        "bytes while stepping": [(run["held"] - tiny["held"]) / run["items"] for run in (usual, large)],
        "bytes at the peak": [(run["peak"] - tiny["held"]) / run["items"] for run in (usual, large)],
    }
    rows = [[name, f"{a:,.1f}", f"{b:,.1f}", f"{b / a - 1:+.0%}"] for name, (a, b) in figures.items()]
    print(f"\n{case.stem} on {threads} thread(s), for each node or liquid particle:")
    print(table([["", f"of {usual['items']:,}", f"of {large['items']:,}", "growth"], *rows]), flush=True)
