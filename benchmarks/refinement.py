"""What an update costs on a refined lattice, against one on a uniform lattice of the same vessel."""

from benchmarks.options import Options
from benchmarks.programs import run_muphys
from benchmarks.race import Entrant, race

ALONG = [6 / 7, 3 / 7, 2 / 7]
MIDDLE = f'{{shape="cylinder", from={[10 * x for x in ALONG]}, to={[14 * x for x in ALONG]}, radius=3, levels=2}}'
# For each case: the changes that refine it, and the spacing of a uniform lattice with about as many nodes.
CASES: dict[str, tuple[dict[str, object], float]] = {
    "cases/pipe-oblique.toml": ({"lbm.refinement.middle": MIDDLE, "run.steps": 1600}, 0.09),
    "faults/lattice/stenosis.toml": ({"lbm.nodes_across": 12, "run.steps": 4000}, 0.085),
    "cases/coronary-tree.toml": ({"lbm.nodes_across": 14, "domain.spacing": 0.32, "run.steps": 800}, 0.105),
}


def report(options: Options) -> None:
    if not options.shared.is_dir():
        print(f"There is no folder {options.shared}, so refinement is not timed. --shared names it.")
        return
    for name, (refined, spacing) in CASES.items():

        def rate(changes: dict[str, object], name: str = name) -> Entrant:
            return lambda threads: run_muphys(options.shared / name, threads, changes)["updates_per_second"]["lbm"]

        uniform = {"domain.spacing": spacing, "run.steps": refined["run.steps"]}
        print(f"\n{name}, refined\n{race(rate(refined), {'muphys, uniform': rate(uniform)}, options)}", flush=True)
