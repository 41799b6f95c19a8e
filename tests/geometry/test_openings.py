import numpy as np
import pytest
import trimesh
from geometry.specimens import (
    ball,
    circle,
    cuboid,
    fan,
    joined,
    pipe,
    polygon_area,
    read_back,
    rings_of,
    scrambled,
    skin,
    tube,
)
from scipy.spatial.transform import Rotation

either_way = pytest.mark.parametrize("caps", [(), (0,), (0, -1)], ids=["open", "mixed", "capped"])


def areas(surface):
    return [opening.area for opening in surface.openings]


@either_way
@pytest.mark.parametrize(("sides", "rows"), [(3, 1), (4, 1), (6, 1), (6, 9), (12, 3), (256, 1), (200, 60)])
def test_pipe_has_two_ends(tmp_path, sides, rows, caps):
    surface = read_back(tmp_path, *scrambled(*pipe(sides, rows, caps)))
    assert areas(surface) == pytest.approx([polygon_area(sides)] * 2)
    assert surface.volume == pytest.approx(8 * polygon_area(sides))
    places = np.array([[*o.centre, *o.normal] for o in surface.openings])
    assert places == pytest.approx(np.array([[0, 0, 0, 0, 0, -1], [0, 0, 8, 0, 0, 1]]), abs=1e-9)


@either_way
@pytest.mark.parametrize("sides", [8, 64])
@pytest.mark.parametrize("degrees", [30, 50, 70])
def test_oblique_end_is_an_ellipse(tmp_path, degrees, sides, caps):
    angle, rings = np.radians(degrees), rings_of(circle(sides), np.linspace(0, 8, 9))
    rings[..., 2] += rings[..., 0] * np.tan(angle) * (1 - rings[..., 2] / 8)
    surface = read_back(tmp_path, *tube(rings, caps))
    assert areas(surface) == pytest.approx(polygon_area(sides) / np.array([np.cos(angle), 1]))
    assert surface.openings[0].normal == pytest.approx([np.sin(angle), 0, -np.cos(angle)])


@either_way
def test_pinholes_in_wall_and_cap_are_no_openings(tmp_path, caps):
    points, triangles = pipe(caps=caps)
    triangles = np.delete(triangles, [200, 500, 501, len(triangles) - 15 if caps else 900], axis=0)
    surface = read_back(tmp_path, points, triangles[~np.any(triangles == 400, axis=1)])
    assert areas(surface) == pytest.approx([polygon_area(32)] * 2)


@pytest.mark.parametrize("capped", [False, True])
def test_side_branch_a_tenth_as_wide_is_an_opening(tmp_path, capped):
    points, triangles = pipe(sides=64, rows=80, caps=(0, -1) if capped else ())
    centre = 40 * 64
    triangles = triangles[~np.any(triangles == centre, axis=1)]
    root = np.array([centre + 1, centre + 65, centre + 64, centre + 63, centre - 1, centre - 64])
    tip = np.column_stack([np.full(6, 1.5), 0.1 * circle(6) + [0, 4]])
    branch = np.array([root, len(points) + np.arange(6)])
    triangles = np.vstack([triangles, skin(branch), *([fan(branch[1])] if capped else [])])
    surface = read_back(tmp_path, np.vstack([points, tip]), triangles)
    assert areas(surface) == pytest.approx([polygon_area(64)] * 2 + [0.01 * polygon_area(6)])
    assert surface.openings[2].normal == pytest.approx([1, 0, 0])


@either_way
@pytest.mark.parametrize("throat", [0.05, 0.33, 0.9])
def test_step_of_a_nozzle_is_no_opening(tmp_path, throat, caps):
    rings = rings_of(circle(48), [0, 3, 5, 8, 8, 14], [0.95, 0.95, throat, throat, 1, 1])
    surface = read_back(tmp_path, *tube(rings, caps))
    assert [o.centre[2] for o in surface.openings] == pytest.approx([14, 0])


@either_way
def test_rim_need_not_be_convex(tmp_path, caps):
    horseshoe = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]
    surface = read_back(tmp_path, *scrambled(*tube(rings_of(horseshoe, [0, 10, 20]), caps)))
    assert areas(surface) == pytest.approx([7, 7])
    assert surface.areas[surface.patches > 0].sum() == pytest.approx(14)
    assert surface.openings[0].centre == pytest.approx([1.5, 9.5 / 7, 0])


def test_ragged_rim_is_found_open_and_again_capped(tmp_path):
    rings = rings_of(circle(64), np.linspace(0, 8, 41))
    rings[[0, -1], :, 2] += np.random.default_rng(0).uniform(-0.02, 0.02, (2, 64))
    first = read_back(tmp_path, *tube(rings))
    second = read_back(tmp_path, first.vertices, first.triangles)
    assert areas(first) + areas(second) == pytest.approx([polygon_area(64)] * 4, rel=1e-3)


def test_cap_given_twice_counts_once(tmp_path):
    points, triangles = pipe(caps=(0, -1))
    surface = read_back(tmp_path, points, np.vstack([triangles, fan(np.roll(np.arange(32), 7))]))
    assert surface.areas[surface.patches > 0].sum() == pytest.approx(2 * polygon_area(32))


def test_cap_that_is_meshed_apart_from_the_wall_counts_once(tmp_path):
    lid = rings_of(circle(21), [8])[0], fan(range(21))
    surface = read_back(tmp_path, *joined(pipe(), lid))
    assert areas(surface) == pytest.approx([polygon_area(32)] * 2)
    assert surface.volume == pytest.approx(8 * polygon_area(32))


@pytest.mark.parametrize(("size", "expected"), [((1, 1, 5), [1, 1]), ((1, 9, 3), [3, 3]), ((1, 1, 1), [])])
def test_ends_of_a_duct_are_its_smallest_faces_and_a_cube_has_none(tmp_path, size, expected):
    points, triangles = cuboid(size)
    turned = Rotation.from_rotvec([0.3, 0.5, 0.7]).apply(points)
    assert areas(read_back(tmp_path, turned, triangles)) == pytest.approx(expected)


@pytest.mark.parametrize("subdivisions", [0, 1, 4])
def test_sphere_has_no_openings(tmp_path, subdivisions):
    assert not read_back(tmp_path, *ball(subdivisions)).openings


def test_flat_spot_and_dent_are_no_openings(tmp_path):
    heights, radii = [0.5, 0.5, 0, 0.3, 1, 2, 2.7, 3], [0, 0.4, 0.4, 1, 1.5, 1.5, 1, 0.5]
    assert not read_back(tmp_path, *tube(rings_of(circle(32), heights, radii), caps=(-1,))).openings


def test_wide_round_hole_in_a_sac_is_an_opening(tmp_path):
    polar = np.linspace(0.4, np.pi, 20)
    surface = read_back(tmp_path, *tube(rings_of(circle(32), np.cos(polar), np.sin(polar).round(12))))
    assert areas(surface) == pytest.approx([polygon_area(32) * np.sin(0.4) ** 2])


def test_obstacle_within_a_pipe_has_no_openings(tmp_path):
    rod = trimesh.creation.cylinder(0.3, 2)
    surface = read_back(tmp_path, *joined(pipe(), (rod.vertices + np.array([0, 0, 4]), rod.faces)))
    assert len(surface.openings) == 2
    assert surface.volume == pytest.approx(8 * polygon_area(32) - rod.volume)


def test_equal_openings_go_by_position_whatever_the_order_in_the_file(tmp_path):
    points, triangles = pipe(caps=(0,))
    pair = joined((points + np.array([3, 0, 0]), triangles), (points, triangles))
    first, second = (read_back(tmp_path, *scrambled(*pair, seed)) for seed in (1, 2))
    assert [list(o.centre.round(9)) for o in first.openings] == [[0, 0, 0], [0, 0, 8], [3, 0, 0], [3, 0, 8]]
    assert np.array_equal(first.corners, second.corners)


def test_thin_disc_keeps_its_volume(tmp_path):
    surface = read_back(tmp_path, *tube(rings_of(circle(32), [0, 0.03]), caps=(0, -1)))
    assert surface.volume == pytest.approx(0.03 * polygon_area(32))


def blocks(*boxes):
    """Boxes by their corners, which may overlap."""
    return joined(*(cuboid(np.subtract(high, low), np.add(low, high) / 2) for low, high in boxes))


def test_a_ledge_is_no_opening(tmp_path):
    duct, well = ([0, -1, -1], [6, 1, 1]), ([0.6, -1.6, -3], [5.4, 1.6, -0.9])
    ledges = [([0.6, side * 1.35 - 0.25, -1], [5.4, side * 1.35 + 0.25, 0]) for side in (-1, 1)]
    surface = read_back(tmp_path, *blocks(duct, well, *ledges))
    assert [opening.centre[0] for opening in surface.openings] == pytest.approx([0, 6])


@pytest.mark.parametrize("scale", [1, 0.1], ids=["as large", "a speck"])
def test_the_flat_side_of_a_loose_piece_is_no_opening(tmp_path, scale):
    lens = scale * rings_of(circle(24) * [2, 0.4], [0, 0.25, 0.4], [1, 0.8, 0.3]) + [5, 0, 3]
    surface = read_back(tmp_path, *joined(pipe(), tube(lens, caps=(0, -1))))
    assert areas(surface) == pytest.approx([polygon_area(32)] * 2)


def test_a_loose_speck_has_no_caps(tmp_path):
    points, triangles = pipe(caps=(0, -1))
    assert len(read_back(tmp_path, *joined(pipe(), (0.1 * points + [3, 0, 0], triangles))).openings) == 2


@pytest.mark.parametrize("sides", [8, 24])
def test_a_cap_with_a_crease_is_measured_whole(tmp_path, sides):
    rings = rings_of(circle(sides), [0, 3, 6])
    rings[0, :, 2] = 0.36 * np.abs(rings[0, :, 1])  # a roof, whose halves meet at 40°
    points, wall = tube(rings)
    halves = fan(np.arange(sides // 2 + 1)), fan(np.arange(sides // 2, sides + 1) % sides)
    surface = read_back(tmp_path, points, np.vstack([wall, *halves]))
    assert areas(surface) == pytest.approx([polygon_area(sides)] * 2)
