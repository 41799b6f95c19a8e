"""Heights at scattered points, in columns of text."""

import io
import re
import unicodedata
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.case.columns import columns_in
from muphys.case.headings import unit_in, words_of
from muphys.case.text import LARGEST
from muphys.geometry.refusals import MAX_COORDINATE, BadSurfaceError
from muphys.geometry.surveys.grids import PROJECT, known

HEADINGS = (
    r"x|e|east(ing)?s?",
    r"y|n|north(ing)?s?",
    r"z|h|height|elev(ation)?|level|depths?|soundings?|alt(itude)?",
)
DOWNWARD = {"depth", "depths", "sounding", "soundings", "down", "downward", "downwards", "below", "tiefe", "profondeur"}
DEGREES = {"lon", "long", "longitude", "lat", "latitude"}


class Points(NamedTuple):
    places: Array  # (n, 3)
    units: tuple[str, ...] = ("", "", "")  # of x, y and z, where the headings give them
    downward: str = ""  # the heading of z, if it says that z is measured downward
    notes: tuple[str, ...] = ()


def _named(headings: list[str]) -> list[int] | None:
    """Return the columns of x, y and z, if the headings tell. The first word counts most."""
    names = [[word for word in words_of(heading[:80]) if word != "point"] for heading in headings]
    found = [
        [n for n, words in enumerate(names) if words and re.fullmatch(pattern, words[0])]
        or [n for n, words in enumerate(names) if any(len(word) > 1 and re.fullmatch(pattern, word) for word in words)]
        for pattern in HEADINGS
    ]
    return (
        [each[0] for each in found]
        if all(len(each) == 1 for each in found) and len({*map(tuple, found)}) == 3
        else None
    )


def _plain(text: str) -> tuple[Array, list[str]] | None:
    """Read three bare columns, or three that the first line names, many times faster than columns in general."""
    first, _, rest = text.partition("\n")
    for separator in ";", ",", "\t", None:
        headings = [
            heading.strip(' "') for heading in unicodedata.normalize("NFKC", first).lstrip("#/ ").split(separator)
        ]
        named = _named(headings)
        if named and len(headings) != len(rest[: rest.find("\n")].split(separator)):
            continue
        options: dict[str, Any] = {"usecols": named, "skiprows": int(bool(named)), "comments": None, "quotechar": '"'}
        with suppress(ValueError, UserWarning), warnings.catch_warnings(action="error"):
            points = np.loadtxt(io.StringIO(text), delimiter=separator, ndmin=2, **options)
            return (points, [headings[n] for n in named] if named else [""] * 3) if points.shape[1] == 3 else None
    return None


def _general(text: str) -> tuple[Array, list[str], tuple[str, ...]]:
    if len(text) > LARGEST:
        raise BadSurfaceError(f"it is over {LARGEST >> 20} MiB, and not plain", "Save x, y and z alone on each line.")
    table = columns_in(text, "x, y and z, with no separator of thousands,")
    named = _named(table.headings)
    if not named and len(table.headings) != 3:
        remedy = "Save x, y and z alone, or head those three columns x, y and z."
        raise BadSurfaceError(f"it has {len(table.headings)} columns of numbers", remedy)
    points = table.numbers[:, named or [0, 1, 2]]
    if len(incomplete := table.lines[np.isnan(points).any(axis=1)]):
        raise BadSurfaceError(f"line {incomplete[0]} lacks a number for x, y or z", "Correct it, or remove it.")
    return points, [table.headings[n] for n in named or range(3)], table.notes


def read_points(text: str) -> Points:
    try:
        plain = _plain(text)
        points, headings, notes = (*plain, ()) if plain else _general(text)
        if DEGREES & {word for heading in headings[:2] for word in words_of(heading)}:
            raise BadSurfaceError("its x and y are longitude and latitude", PROJECT)
        units = tuple(unit_in(heading, "m") for heading in headings)
    except ValueError as error:
        raise BadSurfaceError(*f"{error}.".rsplit(". ", 1)) from None
    if len(lost := np.flatnonzero(~np.all(np.abs(points[:, :2]) < MAX_COORDINATE, axis=1))):
        raise BadSurfaceError(f"point {lost[0] + 1:,} has no number for x or y", "Correct it, or remove it.")
    has_height = np.isfinite(known(points[:, 2]))
    if missing := np.count_nonzero(~has_height):
        notes += (f"{missing:,} of its {len(points):,} points have no height, and are left out.",)
    return Points(points[has_height], units, headings[2] if DOWNWARD & {*words_of(headings[2])} else "", notes)
