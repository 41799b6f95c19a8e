"""What the headings and headers of a survey say of its unit, its sense and its place."""

import numpy as np
import pytest
import tifffile
from geometry.volume_writers import save_geotiff
from tanks import tank_case

import muphys
from muphys.domain.domain import Domain

FOOT = 0.3048
ROWS = "0,0,1\n30,0,1\n0,30,1\n30,30,7\n"
SLOPE = np.add.outer(np.arange(4.0)[::-1], 0.5 * np.arange(5.0)).astype(np.float32)  # rows from the north


def domain_of(path, text=None, **keys):
    if text:
        path.write_text(text)
    return Domain(
        muphys.load_case(tank_case(tank={"shape": "terrain", "file": str(path), "top": 99, **keys}, spacing=0.5))
    )


def ground(domain):
    points = domain.surface.vertices
    return np.array([points[points[:, 2] < 99].min(axis=0), points[points[:, 2] < 99].max(axis=0)])


def height_at(domain, x, y):
    return domain.surface.vertices[np.all(domain.surface.vertices[:, :2] == [x, y], axis=1), 2].min()


@pytest.mark.parametrize(
    ("heading", "factors"),
    [
        ("x (ft),y (ft),z (ft)", [FOOT] * 3),
        ("x \uff08ft\uff09,y \uff08ft\uff09,z \uff08ft\uff09", [FOOT] * 3),
        ("x/ft,y/ft,z/ft", [FOOT] * 3),
        ("easting_m,northing_m,elevation_ft", [1, 1, FOOT]),
        ("x,y,z\nm,m,cm", [1, 1, 0.01]),
        ("x,y,depth", [1, 1, -1]),
        ("X [m],Y [m],Water depth [ft]", [1, 1, -FOOT]),
        ("x,y,z (m) positive down", [1, 1, -1]),
    ],
)
def test_a_heading_gives_the_unit_and_the_sense(tmp_path, heading, factors):
    expected = np.sort(np.array([[0, 0, 1], [30, 30, 7]]) * factors, axis=0)
    assert ground(domain_of(tmp_path / "a.csv", f"{heading}\n{ROWS}")) == pytest.approx(expected, abs=1e-4)


def test_the_case_can_say_that_depths_are_heights(tmp_path):
    text = "x,y,depth\n" + ROWS.replace(",1\n", ",-9\n")
    assert ground(domain_of(tmp_path / "a.csv", text, depths=False))[:, 2] == pytest.approx([-9, 7], abs=1e-4)
    with pytest.raises(muphys.InputError, match=r"mostly negative.*depths = false"):
        domain_of(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ROWS + "nan,5,1\n", "point 5 has no number for x"),
        (ROWS + "#DIV/0!,5,1\n", "line 5.*not a row of numbers"),
        ("#N/A,5,1\n" + ROWS, "line 1.*not a row of numbers"),
        ("lon,lat,z\n" + ROWS, "longitude and latitude"),
        ("x,y,z (kg)\n" + ROWS, "names no unit of m"),
    ],
)
def test_no_row_is_dropped_and_no_heading_ignored(tmp_path, text, words):
    with pytest.raises(muphys.InputError, match=words):
        domain_of(tmp_path / "a.csv", text)


def grass(title="", more=""):
    rows = "\n".join(" ".join(f"{x:g}" for x in row) for row in SLOPE)
    return f"{title}north: 108\nsouth: 100\neast: 20\nwest: 10\nrows: 4\ncols: 5\n{more}{rows}\n"


def test_grass_and_geotiff_span_their_cells(tmp_path):
    tifffile.imwrite(tmp_path / "world.tif", SLOPE)
    (tmp_path / "world.tfw").write_text("2\n0\n0\n-2\n11\n107\n")
    stored = (42112, "s", 0, '<GDALMetadata><Item name="SCALE" role="scale">0.5</Item></GDALMetadata>')
    domains = [
        domain_of(tmp_path / "a.txt", grass()),
        domain_of(tmp_path / "b.txt", grass("Survey of 2024\n\n").replace(".", ",").replace("\n", "\r\n")),
        domain_of(save_geotiff(tmp_path / "area.tif", SLOPE, (10, 108), compression="lzw", predictor=3)),
        domain_of(save_geotiff(tmp_path / "point.tif", SLOPE, (11, 107), keys=[(1025, 2)])),
        domain_of(save_geotiff(tmp_path / "whole.tif", (2 * SLOPE).astype(np.int16), (10, 108), tags=[stored])),
        domain_of(tmp_path / "world.tif"),
    ]
    for domain in domains:
        assert ground(domain)[:, :2].tolist() == [[10, 100], [20, 108]]
        assert height_at(domain, 14, 105) == pytest.approx(2 + 0.75)
        assert domain.surface.vertices.tobytes() == domains[0].surface.vertices.tobytes()


def test_no_data_and_units_of_grids(tmp_path):
    holed = np.where(SLOPE == 5, -500, SLOPE).astype(np.float32)
    feet = domain_of(save_geotiff(tmp_path / "a.tif", holed, keys=[(3076, 9002)], tags=[(42113, "s", 0, "-500")]))
    assert np.ptp(ground(feet), axis=0) == pytest.approx(FOOT * np.array([10, 8, 4.5]), rel=0.03)
    starred = domain_of(tmp_path / "a.txt", grass(more="multiplier: 2\n").replace(" 5\n2", " *\n2"))
    assert ground(starred)[:, 2] == pytest.approx([0, 9])
    with pytest.raises(muphys.InputError, match="degrees"):
        domain_of(save_geotiff(tmp_path / "a.tif", SLOPE, (8, 50), 0.001, keys=[(1024, 2)]))
