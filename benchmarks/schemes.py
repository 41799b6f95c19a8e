"""What a second of flow costs with the default SPH scheme, over what it costs with the classic one."""

import time

import numpy as np

import muphys
from benchmarks.options import Options

TURN = 0.01  # s of flow
PARTS = {"before the impact": 0.4, "from then to 0.8 s": 0.8}


def report(options: Options) -> None:
    case = options.shared / "cases" / "kleefsman.toml"
    if not case.is_file():
        print(f"There is no {case}, so the schemes are not timed. --shared names its folder.")
        return
    print(f"\n{case.stem}, on one thread: the processor's time for the same flow, delta-plus ÷ classic")
    with (
        muphys.Simulation(case, threads=1) as default,
        muphys.Simulation(case, changes={"sph.scheme": "classic"}, threads=1) as classic,
    ):
        for name, end in PARTS.items():
            seconds = np.zeros(2)
            starts = np.array([default.time, classic.time])
            for until in np.arange(starts.max() + TURN, end + TURN / 2, TURN):
                for n, simulation in enumerate((default, classic)):
                    start = time.process_time()
                    while simulation.time < until:
                        simulation.step(4)
                    seconds[n] += time.process_time() - start
            costs = seconds / ([default.time, classic.time] - starts)
            print(f"  {name}: {costs[0] / costs[1]:.2f}", flush=True)
