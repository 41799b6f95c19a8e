"""Plots of the series, with a user's own measurements laid over them."""

import io
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from muphys.arrays import Array
from muphys.case.columns import Columns, read_columns, time_column
from muphys.case.headings import name_and_unit
from muphys.case.settings import suggestion
from muphys.case.units import in_si
from muphys.errors import InputError

MOST_PLOTS, MOST_LINES = 24, 8
Measured = dict[str, tuple[Array, Array]]  # for a column of the series: times and values


def _named(request: str, series: Mapping[str, Array]) -> tuple[str, Path]:
    """Split COLUMN=FILE. A name of either may hold a = of its own."""
    for column in series:
        if request.startswith(f"{column}="):
            return column, Path(request.removeprefix(f"{column}="))
    if "=" in request and not Path(request).exists():
        column = request.partition("=")[0]
        raise InputError(f'--measured: the series has no column "{column}". {suggestion(column, series)}')
    return "", Path(request)


def _of_table(table: Columns, column: str, series: Mapping[str, Array]) -> Measured:
    """`column` is the one that the user named, if any."""
    names, units = zip(*map(name_and_unit, table.headings), strict=True)
    if column and len(names) > 2:
        raise ValueError("it has more than two columns. Head each with its name in the series, and drop COLUMN=")
    time = time_column(table)
    known = {name.casefold(): name for name in series} | {name: name for name in series}
    headed = {known.get(name) or known.get(name.casefold(), ""): n for n, name in enumerate(names) if n != time}
    if not (chosen := {column: 1 - time} if column else {name: n for name, n in headed.items() if name}):
        raise ValueError("no heading names a column of the series. Write --measured COLUMN=FILE")
    times = table.numbers[:, time] * in_si(units[time] or "s")
    return {name: (times, table.numbers[:, n] * in_si(units[n] or "s")) for name, n in chosen.items()}


def read_measured(requests: Sequence[str], series: Mapping[str, Array]) -> Measured:
    found: Measured = {}
    for column, path in (_named(request, series) for request in requests):
        try:
            found |= _of_table(read_columns(path), column, series)
        except ValueError as error:
            raise InputError(f"{path}: {error}.") from None
    return found


def _groups(series: Mapping[str, Array], measured: Measured) -> list[tuple[str, list[str]]]:
    """A vector's components share a plot, and so do the like quantities of several things. A measured one is alone."""
    groups = defaultdict[str, list[str]](list)
    for column in (column for column, values in series.items() if column != "time" and np.any(values != 0)):
        start, _, end = column.rpartition(".")
        groups[start if end in ("x", "y", "z") else end].append(column)
    parts = [
        (title, each[n : n + MOST_LINES]) for title, each in groups.items() for n in range(0, len(each), MOST_LINES)
    ]
    return [(column, [column]) for column in measured] + parts[:MOST_PLOTS]


def plots(series: Mapping[str, Array], measured: Measured) -> Iterator[tuple[str, bytes]]:
    """Yield a title and a PNG for each."""
    from matplotlib.figure import Figure

    for n, (title, columns) in enumerate(_groups(series, measured)):
        figure = Figure((5.6, 3.2), dpi=100)
        labels = list(columns)
        axes = figure.add_axes((0.14, 0.14, 0.84, 0.79), xlabel="time (s)")
        lines = [axes.plot(series["time"], series[column], linewidth=1.2)[0] for column in columns]
        if n < len(measured):
            lines += axes.plot(*measured[title], "k.", markersize=3, zorder=1)
            labels.append("measured")
        for text in axes.legend(lines, labels, fontsize=8).get_texts():
            text.set_parse_math(False)
        axes.grid(alpha=0.3)
        figure.savefig(image := io.BytesIO(), format="png")
        yield title, image.getvalue()
