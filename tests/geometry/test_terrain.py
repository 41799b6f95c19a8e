"""Terrain from each kind of file, at map coordinates, against the function that it was sampled from."""

import gzip

import numpy as np
import pytest
import trimesh
from geometry.specimens import assert_sound

import muphys
from muphys.domain.domain import Domain
from muphys.geometry.generate import heights

EAST, NORTH, LENGTH, WIDTH = 440_000.0, 5_148_000.0, 24.0, 16.0
X, Y = np.meshgrid(np.arange(0, LENGTH + 0.1, 0.5), np.arange(0, WIDTH + 0.1, 0.5))


def bed(x, y):
    """A bowl, off centre, whose bottom is at z = -3. At z = 1 its shore is an ellipse of 9 by 6."""
    return 4 * (((x - 11) / 9) ** 2 + ((y - 7.5) / 6) ** 2) - 3


def rows(x=X, y=Y):
    return np.column_stack([EAST + x.ravel(), NORTH + y.ravel(), bed(x, y).ravel()]).round(4)


def text_of(table, separator=" "):
    return "".join(separator.join(map(repr, row)) + "\n" for row in np.asarray(table).tolist())


def grid_text(values=None, corner=True):
    origin = f"xllcorner {EAST - 0.25}\nyllcorner {NORTH - 0.25}" if corner else f"XLLCENTER {EAST}\nYLLCENTER {NORTH}"
    values = bed(X, Y).round(4) if values is None else values
    return f"ncols {X.shape[1]}\nnrows {len(X)}\n{origin}\ncellsize 0.5\nNODATA_value -77\n{text_of(values[::-1])}"


def sheet():
    corner = np.arange(X.size).reshape(X.shape)[:-1, :-1].ravel()[:, None]
    faces = (corner + np.array([0, 1, X.shape[1], 1, X.shape[1] + 1, X.shape[1]])).reshape(-1, 3)
    return trimesh.Trimesh(rows(), faces, process=False).export(file_type="obj")


def saved(folder, content, name="ground.xyz"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return {"shape": "terrain", "file": folder / name}


def lake(geometry, level=1, spacing=0.5, **sph):
    return {
        "run": {"steps": 0},
        "domain": {"spacing": spacing, "geometry": geometry},
        "output": {"report": False},
        "sph": {"density": 1000, "fluid": {"lake": {"level": level}}, **sph},
    }


def domain_of(geometry, **options):
    return Domain(muphys.load_case(lake(geometry, **options)))


def errors_of(domain):
    """How far each node of the ground is from the bowl."""
    x, y, z = (domain.surface.vertices - [EAST, NORTH, 0]).T
    return (z - bed(x, y))[z < z.max()]


FILES = {
    "points.xyz": lambda: text_of(rows()),
    "shuffled-twice.txt": lambda: text_of(np.random.default_rng(0).permutation(np.vstack([rows(), rows()[::3]]))),
    "packed.xyz.gz": lambda: gzip.compress(text_of(rows()).encode()),
    "headed.csv": lambda: "X,Y,Z\r\n" + text_of(rows(), ",").replace("\n", "\r\n"),
    "european.csv": lambda: ("Lake survey\n\nx;y;z\n" + text_of(rows(), ";").replace(".", ",")).encode("utf-16"),
    "surveyor.csv": lambda: "Point,Northing (m),Easting (m),Elevation (m)\n" + text_of(rows()[:, [2, 1, 0, 2]], ","),
    "remarks.csv": lambda: "x,y,z,remark\n" + text_of(rows(), ",").replace("\n", ',"mud, soft"\n'),
    "voids.xyz": lambda: text_of(rows()) + f"{EAST + 3.2} {NORTH + 3.1} -9999\n{EAST + 5.2} {NORTH + 3.1} nan\n",
    "corner.asc": grid_text,
    "centre.txt": lambda: "\ufeff" + grid_text(corner=False).replace(".", ",").replace("\n", "\r\n"),
    "sheet.obj": sheet,
}


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file_gives_the_ground(tmp_path, name):
    domain = domain_of(saved(tmp_path, FILES[name](), name))
    assert_sound(domain.surface)
    assert domain.surface.bounds[:, :2].tolist() == [[EAST, NORTH], [EAST + LENGTH, NORTH + WIDTH]]
    assert len(errors_of(domain)) == X.size
    assert np.abs(errors_of(domain)).max() < 1e-4
    assert ["2 of its 1,619 points have no height" in each for each in domain.warnings] == [True] * (
        name == "voids.xyz"
    )


@pytest.mark.parametrize("many", [heights.MANY, 1000])
def test_scattered_points_leave_no_false_bank_along_their_edge(tmp_path, monkeypatch, many):
    monkeypatch.setattr(heights, "MANY", many)
    x, y = np.random.default_rng(1).random((2, 20_000)) * [[LENGTH], [WIDTH]]
    errors = np.abs(errors_of(domain_of(saved(tmp_path, text_of(rows(x, y))))))
    assert np.median(errors) < 0.005
    assert errors.max() < 0.7  # the steepest slope, 2.3, times twice the distance between points


def test_a_stray_point_far_from_the_part_costs_nothing(tmp_path):
    ground = saved(tmp_path, "0 0 1\n9 0 1\n9 9 1\n0 9 1\n4e10 3 1\n") | {"from": [2, 2], "to": [12, 6], "top": 3}
    assert domain_of(ground).surface.volume == pytest.approx(10 * 4 * 2)


def test_a_gap_in_a_grid_is_bridged_and_told(tmp_path):
    gap = np.hypot(X - 11, Y - 7.5) < 3.5
    domain = domain_of(saved(tmp_path, grid_text(np.where(gap, -77, bed(X, Y)))))
    filled = errors_of(domain).reshape(X.T.shape).T + bed(X, Y)
    assert filled[~gap] == pytest.approx(bed(X, Y)[~gap], abs=1e-6)
    assert bed(14.5, 7.5) <= filled[gap].min() < filled[gap].max() <= bed(11, 11.5)
    assert f"{gap.mean():.0%} of the terrain has no data" in domain.warnings[0]


def test_a_part_of_soundings_in_feet_has_the_volume_and_openings_of_a_wedge(tmp_path):
    slope = saved(tmp_path, text_of(np.array([[0, 0, 1], [40, 0, 9], [40, 30, 9], [0, 30, 1]]) / 0.3048))
    more = {"unit": "ft", "depths": True, "from": [30, 5], "to": [10, 15], "top": 2, "open": ["-x", "+x", "+z"]}
    domain = domain_of(slope | more)
    assert_sound(domain.surface)
    assert domain.surface.volume == pytest.approx(20 * 10 * 7)
    assert [o.area for o in domain.open_faces] == pytest.approx([200, 90, 50])
    assert np.array([o.centre for o in domain.open_faces]) == pytest.approx(
        np.array([[20, 10, 2], [30, 10, -2.5], [10, 10, -0.5]]), abs=1e-5
    )
    assert [o.normal.tolist() for o in domain.open_faces] == [[0, 0, 1], [1, 0, 0], [-1, 0, 0]]


@pytest.mark.parametrize("as_a_solid", [False, True])
def test_a_lake_in_a_bowl_has_its_volume_and_keeps_its_level(tmp_path, as_a_solid):
    ground = saved(tmp_path, grid_text()) | {"from": [EAST + 1, NORTH + 1], "to": [EAST + 21, NORTH + 14]}
    tank = {"shape": "box", "from": [1, 1, -9], "to": [21, 14, 2], "open": ["+z"]}  # deep: no water may lie under
    case = lake(tank, solids={"bed": ground | {"move": [-EAST, -NORTH, 0]}}) if as_a_solid else lake(ground)
    origin = np.array([EAST, NORTH, 0]) * (not as_a_solid)
    case["probes"] = {"gauge": {"at": origin[:2] + np.array([11, 7.5]), "field": "elevation"}}
    result = muphys.run(case, tmp_path / "out", changes={"run.steps": 150}, threads=1)
    frame = result.frame("sph")
    x, y, z = (frame["position"] - origin).T
    assert result.series["sph.volume"][0] == pytest.approx(np.pi * 9 * 6 * 4 / 2, rel=0.015)
    assert result.series["gauge.elevation"] == pytest.approx(1, abs=0.1)
    assert result.summary["lost"]["sph"] == 0
    assert np.all(z > bed(x, y))
    assert np.sqrt(np.mean(frame["velocity"] ** 2) * 3) < 0.02 * np.sqrt(9.81 * 4)


def test_a_level_fills_a_turned_tank_exactly():
    tank = {"shape": "box", "from": [0, 0, 0], "to": [3, 2, 2], "rotate": [0, 0, 0.5], "move": [7, 8, 9]}
    domain = Domain(case := muphys.load_case(lake(tank, level=10.5)))
    assert domain.region(case.physics["sph"].fluid["lake"].form).surface.volume == pytest.approx(3 * 2 * 1.5)


SQUARE = "0 0 0\n9 0 0\n9 9 2\n0 9 1\n"


@pytest.mark.parametrize(
    ("content", "changes", "words"),
    [
        ("0 0 0\n1 1 1\n2 2 0\n", {}, "lie along one line"),
        ("8.51 47.1 400\n8.52 47.1 410\n8.52 47.2 450\n", {}, "seem to be degrees"),
        ("1 2\n3 4\n5 7\n", {}, "2 columns"),
        ("0 0 0\n9 0 O\n9 9 2\n", {}, "line 2 lacks a number"),
        ("n/a 0.5 0.5\n" + SQUARE, {}, 'line 1, "n/a 0.5 0.5"'),
        ("II*\0\x08\0\0\0", {}, "not a text file"),
        (grid_text()[:-400], {}, "its header says 49 by 33"),
        (grid_text().replace("cellsize 0.5", ""), {}, "no cellsize"),
        (grid_text() + " end", {}, '"end" is not a number'),
        (grid_text(np.full(X.shape, -77)), {}, "no heights"),
        (SQUARE, {"domain.geometry.top": 1}, "the ground rises to z = 2 m"),
        (SQUARE, {"domain.geometry.from": [1, 1]}, "Give both"),
        (SQUARE, {"domain.geometry.from": [20, 20], "domain.geometry.to": [30, 30]}, "spans x = 0 to 9 m"),
        (SQUARE, {"domain.geometry.unit": "km"}, "coarser `resolution`"),
        (SQUARE, {"sph.fluid.lake.level": 30}, "raise the top"),
        (SQUARE, {"sph.fluid.lake.level": -1}, "the domain spans z = "),
        (SQUARE, {"sph.fluid.lake.move": [0, 0, 1]}, "cannot be placed"),
        (SQUARE, {"domain.geometry": {"level": 1}}, "a level is a part of a domain"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_terrain_is_refused_with_its_cause(tmp_path, content, changes, words):
    with pytest.raises(muphys.InputError) as refusal:
        muphys.run(lake(saved(tmp_path, content)), tmp_path / "out", changes=changes)
    assert words in str(refusal.value)
