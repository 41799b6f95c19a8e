"""From a file to the heights in it, whatever its format."""

from pathlib import Path

from muphys.case.text import decoded
from muphys.geometry.formats.contents import content_of, suffix_of
from muphys.geometry.images.tiff import TIFFS
from muphys.geometry.refusals import BadSurfaceError
from muphys.geometry.surveys import grids
from muphys.geometry.surveys.points import Points, read_points

SUFFIXES = ".xyz", ".asc", ".csv", ".tsv", ".txt", ".dat", ".dem", ".grd", ".pts"  # that `muphys new` takes for one


def read_survey(path: Path) -> grids.Raster | Points:
    """Of text, the content decides, since every kind is saved as .asc and .txt."""
    if suffix_of(path) in TIFFS:
        return grids.geotiff(path)
    text = decoded(content_of(path))
    if text is None or "\0" in text:
        raise BadSurfaceError(
            "it is not a text file", "Export the terrain as XYZ points, a GeoTIFF, an ASCII grid or STL."
        )
    for key, read in (grids.ESRI_KEY, grids.esri), (grids.GRASS_KEY, grids.grass):
        lines = text[:4096].split("\n")
        for n in range(min(len(lines) - 1, 20)):  # after any title
            if key.match(lines[n]) and sum(bool(key.match(line)) for line in lines[n : n + 12]) > (3 if n else 0):
                return read(text.split("\n", n)[n])
    return read_points(text)
