"""What a plugin's term costs, when it shares the pair loop of another."""

from pathlib import Path

from benchmarks.options import Options
from benchmarks.paired import costs
from benchmarks.particles import ONE_PASS
from muphys import load_case

HEAT = {
    "run.plugins": [str(Path(__file__).resolve().parents[1] / "examples" / "plugins" / "heat.py")],
    "heat": {"diffusivity": 1e-4, "excess": 40, "warm": {"shape": "sphere", "centre": [0, 0, 0], "radius": 0.4}},
}


def report(options: Options) -> None:
    case = options.shared / "cases" / "water-block.toml"
    if not case.is_file():
        print(f"There is no {case}, so terms are not timed. --shared names its folder.")
        return
    cases = {"water alone": load_case(case, ONE_PASS), "with the heat plugin": load_case(case, HEAT | ONE_PASS)}
    print(f"\n{case.stem}. {costs(cases, options, 6, 4)}", flush=True)
