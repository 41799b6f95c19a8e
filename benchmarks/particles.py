"""Particles: the speed of whole SPH steps on a block of water, and in a dam break with splashes and dry walls."""

import tempfile
from pathlib import Path

import muphys
from benchmarks.options import Options
from benchmarks.programs import Peer, run_muphys
from benchmarks.race import Entrant, race

STEPS = 100
SMOOTHING = 1.73  # h over the spacing, as in the case and the spike
EDGE = 0.58  # of the case's cube of water, m
ONE_PASS = {"sph.scheme": "classic"}  # as the peers have; schemes.py times the default against it
SPLASHING = 0.8  # s, by when Kleefsman's wave has struck the box and the far wall


def report(options: Options) -> None:
    case = options.shared / "cases" / "water-block.toml"
    if not case.is_file():
        print(f"There is no {case}, so particles are not timed. --shared names its folder.")
        return
    side = max(round(options.particles ** (1 / 3)), 16)
    summaries = []

    def liquid(threads: int) -> float:
        summaries.append(run_muphys(case, threads, ONE_PASS | {"domain.spacing": EDGE / side, "run.steps": STEPS}))
        return side**3 * STEPS / summaries[-1]["seconds"]["steps"]

    others = {**_peers(side, options), "Kleefsman's, liquid alone": _dam_break(case.with_name("kleefsman.toml"))}
    recounts = {"muphys with its walls": lambda _: summaries[-1]["updates_per_second"]["sph"]}
    rates = race(liquid, others, options, recounts=recounts, decimals=2)
    walls = summaries[-1]["counts"]["sph"] - side**3
    print(f"\n{case.stem}: {side**3:,} liquid and {walls:,} wall particles, {STEPS} whole steps of one force pass each")
    print(rates, flush=True)


def _peers(side: int, options: Options) -> dict[str, Entrant]:
    size = ("--side", str(side))
    scheme = ("--h-over-dp", str(SMOOTHING), "--passes", "1")
    spike = Peer(options.shared / "spikes" / "sph_pairs.py", ("numba==0.68.*", "scipy"), size)
    pysph = Peer(options.shared / "peers" / "pysph_dam_break.py", ("pysph",), scheme)
    return {"sph_pairs, liquid alone": spike.rate, "PySPH, liquid and walls": pysph.rate}


def _dam_break(case: Path) -> Entrant:
    """It is run once as far as the splash, and each turn goes on from there."""
    folder = tempfile.TemporaryDirectory()
    quiet = ONE_PASS | {"output.report": False, "output.every": 100}

    def rate(threads: int) -> float:
        if not any(Path(folder.name).iterdir()):
            muphys.run(case, folder.name, changes=quiet | {"run.until": SPLASHING})
        before = muphys.read(folder.name).summary
        changes = quiet | {"run.steps": before["steps"] + 2 * STEPS}
        result = muphys.run(case, folder.name, changes=changes, threads=threads, resume=True)
        seconds = result.summary["seconds"]["steps"] - before["seconds"]["steps"]
        return len(result.frame("sph")["id"]) * 2 * STEPS / seconds

    return rate
