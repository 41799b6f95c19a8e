"""Heights on a grid: Esri's and GRASS's text, and GeoTIFF."""

import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.case.text import read_text
from muphys.geometry.images.reading import damage_in_words
from muphys.geometry.images.tiff import open_tiff, values_of
from muphys.geometry.refusals import MAX_COORDINATE, BadSurfaceError

NO_DATA = (-9999, -99999, -32767, -32768)  # what mapping programs write where they have no height
ESRI_KEY = re.compile(r"\s*(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata_value)\s+(\S+)", re.I)
GRASS_KEY = re.compile(r"\s*(north|south|east|west|rows|cols|null|type|multiplier|proj|zone)[ \t]*:[ \t]*(\S+)", re.I)
PROJECT = "Project it on to a map in metres, such as UTM."

# GeoTIFF's tags, its keys, and the EPSG codes of units.
PIXEL_SCALE, TIE_POINT, TRANSFORMATION, KEY_DIRECTORY, GDAL_METADATA, GDAL_NO_DATA = (
    33550,
    33922,
    34264,
    34735,
    42112,
    42113,
)
MODEL_TYPE, RASTER_TYPE, LINEAR_UNIT, VERTICAL_UNIT = 1024, 1025, 3076, 4099
GEOGRAPHIC, PIXEL_IS_POINT = 2, 2
UNITS = {9001: "m", 9002: "ft", 9003: "survey_foot"}


class Raster(NamedTuple):
    first: Array  # x and y of heights[0, 0]
    step: Array
    heights: Array  # by x and then y; NaN where there is none
    margin: float = 0.5  # cells by which the terrain reaches beyond the outermost centres
    units: tuple[str, str, str] = ("", "", "")  # of x, y and z, where the file states them


def known(heights: Array) -> Array:
    return np.where((np.abs(heights) < MAX_COORDINATE) & ~np.isin(heights, NO_DATA), heights, np.nan)


def _numbers(words: str) -> Array:
    """Spaces part the numbers of a grid, so a comma can only mark decimals."""
    try:
        with warnings.catch_warnings(action="error"):
            return np.fromstring(words.replace(",", ".").strip(), sep=" ")
    except (ValueError, DeprecationWarning):
        stray = re.search(r"(?<!\S)(?![-+]?(\d++[.,]?\d*+|[.,]\d++)(e[-+]?\d+)?(?!\S)|nan)\S{1,20}", words, re.I)
        raise BadSurfaceError(f'"{stray[0] if stray else words[:20]}" is not a number', "Correct it.") from None


class _Header:
    def __init__(self, key: re.Pattern[str], text: str) -> None:
        self.words = {}
        end = 0
        while found := key.match(text, end):
            self.words[found[1].lower().replace("centre", "center")] = found[2]
            end = found.end()
        self.body = text[end:]

    def number(self, *keys: str) -> float:
        for key in keys:
            if key in self.words and abs(value := float(_numbers(self.words[key])[0])) < MAX_COORDINATE:
                return value
        raise BadSurfaceError(f"its header has no {keys[0]}", "Add it, or export the grid again.")


def _table(body: str, columns: float, rows: float, step: Array, no_data: str | None) -> Array:
    if min(columns, rows) < 2 or columns % 1 or rows % 1 or step.min() < 1 / MAX_COORDINATE:
        raise BadSurfaceError("a grid needs two or more whole columns and rows, and cells of a size above zero")
    heights = _numbers(body)
    if len(heights) != columns * rows:
        raise BadSurfaceError(f"it has {len(heights):,} heights, and its header says {columns:,.0f} by {rows:,.0f}")
    if no_data:
        heights[heights == _numbers(no_data)[0]] = np.nan
    return known(heights).reshape(int(rows), -1)[::-1].T  # the north row is first


def esri(text: str) -> Raster:
    header = _Header(ESRI_KEY, text)
    columns, rows = header.number("ncols"), header.number("nrows")
    step = np.array([header.number("cellsize", "dx"), header.number("cellsize", "dy")])
    first = [
        header.number(f"{a}llcorner", f"{a}llcenter") + step[n] / 2 * (f"{a}llcorner" in header.words)
        for n, a in enumerate("xy")
    ]
    return Raster(np.array(first), step, _table(header.body, columns, rows, step, header.words.get("nodata_value")), 0)


def grass(text: str) -> Raster:
    header = _Header(GRASS_KEY, text)
    if re.search(r"\d[:NS]", header.words.get("north", "")):
        raise BadSurfaceError("its bounds are degrees", PROJECT)
    west, south, east, north, columns, rows = map(header.number, ("west", "south", "east", "north", "cols", "rows"))
    step = np.array([east - west, north - south]) / np.maximum([columns, rows], 1)
    null = re.escape(header.words.get("null", "*"))
    heights = _table(re.sub(rf"(?<!\S)(\*|{null})(?!\S)", "nan", header.body), columns, rows, step, None)
    multiplier = header.number("multiplier") if "multiplier" in header.words else 1
    return Raster([west, south] + step / 2, step, known(multiplier * heights))


def _placing(tags: dict[int, Any], keys: dict[int, int], path: Path) -> tuple[Array, Array]:
    """Return the centre of the first pixel, and the (2, 2) steps to the next column and to the next row."""
    to_centre = 0.0 if keys.get(RASTER_TYPE) == PIXEL_IS_POINT else 0.5
    if TRANSFORMATION in tags:
        matrix = np.reshape(tags[TRANSFORMATION], (4, 4))
        return matrix[:2, 3] + to_centre * matrix[:2, :2].sum(axis=1), matrix[:2, :2].T
    if PIXEL_SCALE in tags and TIE_POINT in tags:
        step = np.array(tags[PIXEL_SCALE][:2]) * [1, -1]
        return tags[TIE_POINT][3:5] + (to_centre - np.array(tags[TIE_POINT][:2])) * step, np.diag(step)
    for world in filter(Path.is_file, map(path.with_suffix, (".tfw", ".tifw", ".TFW"))):
        rows = _numbers(read_text(world)).reshape(3, 2)
        return rows[2], rows[:2]
    raise BadSurfaceError("it is a picture with no place on a map", "Export it as a GeoTIFF, or add its .tfw file.")


def _gdal(tags: dict[int, Any], role: str, default: str) -> str:
    found = re.search(rf'role="{role}"[^>]*>([^<]+)<', str(tags.get(GDAL_METADATA, "")))
    return found[1] if found else default


def geotiff(path: Path) -> Raster:
    with damage_in_words("a GeoTIFF"), open_tiff(path) as file:
        page = file.pages.first
        tags = {tag.code: tag.value for tag in page.tags}
        keys = {
            key: value for key, place, _, value in np.reshape(tags.get(KEY_DIRECTORY, ()), (-1, 4))[1:] if not place
        }
        if keys.get(MODEL_TYPE) == GEOGRAPHIC:
            raise BadSurfaceError("its x and y are degrees", PROJECT)
        if len(page.shape) != 2 or min(page.shape) < 2:
            cause = f"its shape is {' x '.join(map(str, page.shape))}, which is not one grid of heights"
            raise BadSurfaceError(cause, "Export the band of heights alone.")
        first, steps = _placing(tags, keys, path)
        if (
            steps[0, 1]
            or steps[1, 0]
            or not np.all((np.abs(steps.diagonal()) > 1 / MAX_COORDINATE) & (np.abs([first, *steps]) < MAX_COORDINATE))
        ):
            raise BadSurfaceError("its grid is turned, or has no size", "Resample it with north up, as gdalwarp does.")
        stored = values_of(file, page).T
        is_missing = stored == stored.dtype.type(page.nodata) if GDAL_NO_DATA in tags else False
        heights = np.where(is_missing, np.nan, known(stored.astype(float)))
        heights = known(heights * float(_gdal(tags, "scale", "1")) + float(_gdal(tags, "offset", "0")))
        if unknown := {keys[key] for key in (LINEAR_UNIT, VERTICAL_UNIT) if key in keys} - UNITS.keys():
            raise BadSurfaceError(f"its unit is that of EPSG code {unknown.pop()}, which is not read", PROJECT)
    across, up = (UNITS.get(keys.get(key, 0), "") for key in (LINEAR_UNIT, VERTICAL_UNIT))
    step = steps.diagonal()
    first = first + np.minimum(step, 0) * (np.array(heights.shape) - 1)
    heights = np.flip(heights, tuple(np.flatnonzero(step < 0).tolist()))
    return Raster(first, np.abs(step), heights, units=(across, across, up or across))
