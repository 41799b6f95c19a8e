"""The means and fluctuations of a run that ended statistically steady."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.case.units import show
from muphys.schedule.stopping.criteria import Fluctuating
from muphys.schedule.stopping.stationarity import FEWEST_SAMPLES, statistics

Record = Mapping[str, Any]  # the summary's `statistics`


def recorded(found: Fluctuating, series: Mapping[str, Array]) -> dict[str, Any]:
    """Add the statistics of each column that has enough rows in the window."""
    columns = {}
    for name, values in series.items():
        late = values[(series["time"] > found.start) & np.isfinite(values)]
        if name != "time" and len(late) >= FEWEST_SAMPLES:
            each = statistics(late)
            columns[name] = {
                "mean": each.mean.item(),
                "fluctuation": each.fluctuation,
                "standard_error": each.standard_error,
            }
    return {**asdict(found), "columns": columns}


def ending_in_means(series: Mapping[str, Array], record: Record | None) -> dict[str, Array]:
    """Return the series with the means in place of its last row, which is only a snapshot. With no record, it stays."""
    columns = record["columns"] if record else {}
    return {**series, **{name: np.append(series[name][:-1], each["mean"]) for name, each in columns.items()}}


def in_words(record: Record) -> str:
    words = (
        f"The {record['field']} never settled, but was statistically steady from t = {show(record['start'], 's')} to "
        f"{show(record['end'], 's')}. It fluctuates by {100 * record['fluctuation']:.2g} % RMS, and its mean has a "
        f"standard error of {100 * record['standard_error']:.2g} %. The last frame is a snapshot."
    )
    if not record["columns"]:
        words += f" A column of the series needs {FEWEST_SAMPLES} rows in that time to be averaged, and none has them."
    return words


def table(record: Record) -> list[list[str]]:
    """Return the headings and a row for each column, or nothing if there is none."""
    rows = [
        [name, f"{each['mean']:.5g}", f"{each['fluctuation']:.3g}", f"{each['standard_error']:.2g}"]
        for name, each in record["columns"].items()
    ]
    return [["in SI", "mean", "RMS fluctuation", "standard error"], *rows] if rows else []


def with_error(value: float, error: float | None) -> str:
    """Return a value as "25.0 ± 0.4", with no more digits than its error allows."""
    if not error or not error > 1e-5 * abs(value):
        return f"{value:.5g}"
    place = math.floor(math.log10(error) - math.log10(2))  # an error that begins with 1 keeps two digits
    power = math.floor(math.log10(max(abs(value), error)))
    if -3 <= power < 6:
        return f"{round(value, -place) + 0.0:.{max(-place, 0)}f} ± {round(error, -place):.{max(-place, 0)}f}"
    digits = power - place
    return f"({value / 10.0**power:.{digits}f} ± {error / 10.0**power:.{digits}f})e{power:+03d}"


def last_values(summary: Record, series: Mapping[str, Array]) -> dict[str, str]:
    """Return each column's last value or its mean, with its error and its unit where those are known."""
    errors, units = summary.get("errors", {}), summary.get("units", {})
    columns = ending_in_means(series, summary.get("statistics"))
    each = ((name, with_error(values[-1], errors.get(name))) for name, values in list(columns.items())[1:])
    return {name: f"{words} {units.get(name, '')}".rstrip() for name, words in each}
