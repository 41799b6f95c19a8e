"""Real solids and a real survey, each run from the case that `muphys new` writes for it, with no edit."""

import tomllib
from collections.abc import Iterator

from validation.measurements import Measurement, at_most, equal, noted
from validation.trial import Trial

# For each file, what its case must have: the domain's shape, and whether the solid floats.
EXPECTED = {
    "armour-blocks.stl": ("box", False),
    "bathymetry.xyz": ("terrain", False),
    "duck.stl": ("box", True),
    "ship-hull.stl.gz": ("box", True),
}
MOST_HEAVE = 0.5  # spacings


def check(trial: Trial) -> Iterator[Measurement]:
    """Each real solid gets a tank, and the survey a lake. They run, and what floats starts at its waterline."""
    for file, (shape, floats) in EXPECTED.items():
        name = file.partition(".")[0]
        case = trial.folder / f"{name}.toml"
        trial.command("new", trial.shared("data/solids") / file, "--out", case, "--overwrite")
        domain = tomllib.loads(case.read_text(encoding="utf-8"))["domain"]
        yield equal(f"{name}: shape and unit", f"{domain['geometry']['shape']}, {domain['unit']}", f"{shape}, m")
        result = trial.run(case, name)
        yield equal(f"{name}: status", result.summary["status"], "finished")
        yield noted(f"{name}: verdict", result.summary["verdict"])
        yield noted(f"{name}: particles", result.summary["counts"]["sph"])
        if floats:
            heights = result.series[f"{name}.position.z"]
            heave = abs(heights - heights[0]).max() / domain["spacing"]
            yield at_most(f"{name}: heave, in spacings", float(heave), MOST_HEAVE)
