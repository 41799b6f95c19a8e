"""Cases of water in a tank, as dicts."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from muphys.output.result import Result
from validation.records import Record

Table = dict[str, Any]


def box(low: Sequence[float], high: Sequence[float], **more: Any) -> Table:
    return {"shape": "box", "from": low, "to": high, **more}


def disc(centre: Sequence[float], radius: float, **more: Any) -> Table:
    return {"shape": "sphere", "centre": centre, "radius": radius, **more}


def gauges(**places: float) -> Table:
    return {name: {"at": [x, 0], "field": "elevation"} for name, x in places.items()}


def from_file(path: Path, **more: Any) -> Table:
    return {"file": str(path.resolve()), **more}


def tank_case(tank: Table, water: Table, spacing: float, until: float, probes: Table, **sph: Any) -> Table:
    return {
        "run": {"until": until},
        "domain": {"spacing": spacing, "geometry": tank},
        "output": {"series_every": 0.005, "every": until / 4},
        "sph": {"density": 1000, "fluid": {"water": water}, **sph},
        "probes": probes,
    }


def record(result: Result, column: str, scale: float = 1.0, *, from_the_start: bool = False) -> Record:
    values = result.series[column]
    return Record(result.series["time"], scale * (values - values[0] * from_the_start))
