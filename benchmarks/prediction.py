"""Predicted steps: beside measured ones on two ranks, and for the papers' runs on clusters like theirs."""

import re
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.lattice import STEPS, spacing_for
from benchmarks.options import Options
from benchmarks.programs import MUPHYS, output, run_muphys
from benchmarks.race import table
from muphys import load_case
from muphys.case.units import factor
from muphys.domain.decomposition.census import most_tiles
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.decomposition.tile_graph import graph_of
from muphys.domain.grid.tiles import WIDTH, Tiles, tile_grid
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.storage.fields import TileLoad
from muphys.kernels.backends.cpu.device import Cpu
from muphys.parallel.balance.load import graph_of_loads
from muphys.ranks import ALONE
from muphys.schedule.performance_model import Cluster, Seconds, Shares, predict_step, stage_seconds
from muphys.schedule.plan import make_plan

# Their GPUs were worth about this many cores, and staged each message through the host.
CLUSTERS = {"GPUs": Cluster(14, 20e-6, 2e9), "cores": Cluster(1, 2e-6, 1e9)}
GREAT_RANKS, GREAT_NODES = 1024, 10**6  # and the nodes of each
PAPERS = {
    "cells-in-a-bifurcation": ("domain.geometry.scale=6.95", (14, 32, 128, 1024)),
    "dam-break-3d": ("domain.spacing=0.0075", (2, 6, 128, 1024)),
}


def report(options: Options) -> None:
    vessel, block = (options.shared / "cases" / name for name in ("carotid.toml", "water-block.toml"))
    if vessel.is_file():
        fine = {"domain.spacing": spacing_for(vessel, options.nodes), "run.steps": STEPS, "run.start": "rest"}
        rows = [_checked(vessel, fine, options.rounds), _checked(block, {"run.steps": 48}, options.rounds)]
        print(f"\nA step on two ranks, in ms, the median of {options.rounds} round(s):")
        print(table([["", "predicted", "measured", "error"], *rows]), flush=True)
        print(_great_vessel(vessel), flush=True)
    for case, (size, counts) in PAPERS.items():
        for cluster in CLUSTERS.values():
            printed = _plan(case, f"--set={size}", *_flags(cluster), *(f"--ranks={count}" for count in counts))
            print("\n" + "\n".join(printed.splitlines()[:4]), printed[printed.index("predicted for") :], sep="\n")


def _great_vessel(case: Path) -> str:
    """Predict a vessel that is too large to set up here. Each node of a lattice 8 times as coarse stands for a tile."""
    ranks, in_a_tile = GREAT_RANKS, WIDTH**3
    changes = {"domain.spacing": spacing_for(case, ranks * GREAT_NODES // in_a_tile), "run.start": "rest"}
    loaded = load_case(case, changes)
    with closing(Cpu(1, np.dtype(loaded.run.precision))) as device:
        plan = make_plan(loaded, device)
        seconds = stage_seconds(plan, 3) * [in_a_tile if entry.task.trace else 1 for entry in plan.step]
    lattice = plan.views[0].items
    assert isinstance(lattice, Lattice)
    graph = graph_of(Tiles(tile_grid(lattice.grid), lattice.fluid.keys()), np.full(lattice.count, in_a_tile))
    load = TileLoad(graph.tiles.grid, graph.tiles.coo2cell, graph.weights, "nodes")
    bounded = graph_of_loads([load], most_tiles(ranks), ALONE)
    assert bounded
    ownership = Ownership(bounded.tiles, plan.domain.partition(bounded, ranks))
    shares = Shares(plan, graph, ownership.of_tiles(load.tiles, load.grid), ranks)
    rows = [["cluster", "ms a step", "in messages", "efficiency", "the most that the bandwidth allows"]]
    for name, cluster in CLUSTERS.items():
        found = predict_step(plan, Seconds(seconds, seconds), shares, cluster)
        ideal = found.alone / ranks
        ratios = found.waiting / found.step, ideal / found.step, min(ideal / found.sending, 1)
        rows.append([name, f"{1e3 * found.step:.2f}", *(f"{ratio:.0%}" for ratio in ratios)])
    return f"\n{case.stem} with {graph.weights.sum():,} nodes, predicted on {ranks:,} ranks:\n{table(rows)}"


def _flags(cluster: Cluster) -> list[str]:
    return [
        f"--speed={cluster.speed}",
        f"--latency={1e6 * cluster.latency:g}",
        f"--bandwidth={cluster.bandwidth / 1e9:g}",
    ]


def _plan(case: Path | str, *options: str) -> str:
    return output(f"muphys plan {case}", [*MUPHYS, "plan", case, "--threads=1", *options])


def _checked(case: Path, changes: Mapping[str, object], rounds: int) -> list[str]:
    def predicted() -> float:
        printed = _plan(case, "--ranks=2", *(f"--set={key}={value}" for key, value in changes.items()))
        ((number, unit),) = re.findall(r"([\d.]+) (\w+) a step", printed[printed.index("predicted for") :])
        return float(number) * factor(unit, "s")

    def measured() -> float:
        summary = run_muphys(case, 1, changes, ranks=2)
        return summary["seconds"]["steps"] / summary["steps"]

    ours, true = map(median, zip(*((predicted(), measured()) for _ in range(rounds)), strict=True))
    return [case.stem, f"{1e3 * ours:.1f}", f"{1e3 * true:.1f}", f"{ours / true - 1:+.0%}"]
