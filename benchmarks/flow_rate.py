"""Print the seconds of flow that a case makes in a second. It is a script, so that a release can run it too."""

import json
import sys
import time

import muphys


def main(case: str, threads: str, start: str, span: str, changes: str) -> None:
    """The flow is timed from one time, in seconds, for a span."""
    with muphys.Simulation(case, changes=json.loads(changes), threads=int(threads)) as simulation:

        def step_to(end: float) -> None:
            while simulation.time < end:
                step = simulation.time / simulation.steps
                simulation.step(max(int((end - simulation.time) / step / 2), 12))

        simulation.step(12)
        step_to(float(start))
        began, first = time.perf_counter(), simulation.time
        step_to(first + float(span))
        print((simulation.time - first) / (time.perf_counter() - began))


if __name__ == "__main__":
    main(*sys.argv[1:])
