import numpy as np
import pytest
import trimesh
from geometry.specimens import ball, cuboid, fan, joined, pipe, polygon_area, read_back, scrambled

from muphys.errors import InputError
from muphys.geometry.files import read_surface

BALL = trimesh.Trimesh(*ball()).volume


def test_flipped_doubled_and_degenerate_triangles_leave_no_trace(tmp_path):
    points, triangles = ball()
    dirty = np.vstack([triangles, triangles[:50], triangles[40:60, ::-1], [[0, 0, 5], [7, 7, 7]]])
    surface = read_back(tmp_path, *scrambled(points, dirty))
    assert len(surface.triangles) == len(triangles)
    assert surface.volume == pytest.approx(BALL)


def test_nearly_equal_vertices_are_welded(tmp_path):
    points, triangles = pipe(sides=64, caps=(0, -1))
    apart = points[triangles].reshape(-1, 3) + np.random.default_rng(0).normal(0, 1e-5, (triangles.size, 3))
    surface = read_back(tmp_path, apart, np.arange(len(apart)).reshape(-1, 3), find_openings=False)
    assert (len(surface.vertices), len(surface.triangles)) == (len(points), len(triangles))


@pytest.mark.parametrize("seed", range(5))
def test_pinholes_become_wall_even_where_they_touch(tmp_path, seed):
    points, triangles = ball()
    surface = read_back(tmp_path, points, np.random.default_rng(seed).permutation(triangles)[60:])
    assert not surface.openings
    assert surface.volume == pytest.approx(BALL, rel=2e-3)


def test_open_ends_of_a_solid_become_wall(tmp_path):
    surface = read_back(tmp_path, *pipe(), find_openings=False)
    assert not surface.openings
    assert surface.volume == pytest.approx(8 * polygon_area(32))


def test_fins_and_scraps_are_dropped(tmp_path):
    points, triangles = ball()
    a, b, _ = triangles[0]
    fin = np.array([points[a], points[b], 1.2 * points[a]]), np.array([[0, 1, 2]])
    scrap = np.array([[5, 0, 0], [6, 0, 0], [6, 1, 0.01], [5, 1, 0]]), fan(range(4))
    surface = read_back(tmp_path, *joined((points, triangles), fin, scrap))
    assert len(surface.triangles) == len(triangles)


def test_wall_across_a_pipe_is_dropped(tmp_path):
    points, triangles = pipe(caps=(0, -1))
    surface = read_back(tmp_path, points, np.vstack([triangles, fan(np.arange(320, 352))]))
    assert surface.areas.sum() == pytest.approx(2 * polygon_area(32) + 8 * 64 * np.sin(np.pi / 32))


def test_vertex_in_the_middle_of_an_edge_is_joined_up(tmp_path):
    points, triangles = cuboid()
    a, b, c = triangles[0]
    points = np.vstack([points, (points[a] + points[b]) / 2])
    surface = read_back(tmp_path, points, np.vstack([triangles[1:], [[a, 8, c], [8, b, c]]]))
    assert (surface.volume, surface.areas.sum()) == pytest.approx((1, 6))


def test_bodies_add_and_cavities_subtract(tmp_path):
    bodies = joined(ball(), cuboid(), cuboid([0.5] * 3), cuboid([0.1] * 3, [0.9] * 3), cuboid(centre=[5, 0, 0]))
    surface = read_back(tmp_path, *scrambled(*bodies), find_openings=False)
    assert surface.volume == pytest.approx(BALL - 1 + 0.125 + 0.001 + 1)


def test_bodies_may_share_an_edge(tmp_path):
    surface = read_back(tmp_path, *scrambled(*joined(cuboid(), cuboid(centre=[1, 1, 0]))), find_openings=False)
    assert surface.volume == pytest.approx(2)


def test_map_coordinates_lose_nothing(tmp_path):
    points, triangles = pipe(caps=(0,))
    surface = read_back(tmp_path, points + np.array([440_000, 5_148_000, 0]), triangles)
    assert [o.area for o in surface.openings] == pytest.approx([polygon_area(32)] * 2)


def test_heap_of_loose_triangles_is_refused(tmp_path):
    points = np.random.default_rng(0).random((120_000, 3))
    with pytest.raises(InputError, match="open edges, and the limit is 100,000"):
        read_back(tmp_path, points, np.arange(len(points)).reshape(-1, 3))


def test_any_tangle_is_refused_or_closed(tmp_path):
    random, path, closed = np.random.default_rng(0), tmp_path / "tangle.stl", 0
    for _ in range(75):
        points, triangles = (
            random.integers(0, 4, (10, 3)),
            random.integers(0, 10, (random.integers(1, 40), 3)),
        )
        trimesh.Trimesh(points, triangles, process=False).export(path)
        try:
            surface = read_surface(path)
        except InputError:
            continue
        edges = trimesh.Trimesh(surface.vertices, surface.triangles, process=False).edges_sorted
        assert not np.any(np.unique(edges, axis=0, return_counts=True)[1] % 2)
        closed += 1
    assert closed > 25


def test_a_surface_whose_areas_underflow_is_refused(tmp_path):
    corners = "v 0 0 0\nv 1e28 0 0\nv 0 1e-200 0\nv 0 0 1e-200\n"
    (tmp_path / "needle.obj").write_text(corners + "f 1 3 2\nf 1 2 4\nf 2 3 4\nf 1 4 3\n")
    with pytest.raises(InputError, match="no volume"):
        read_surface(tmp_path / "needle.obj", find_openings=False)


@pytest.mark.parametrize("find_openings", [True, False])
@pytest.mark.parametrize("place", [0, 5e6], ids=["near", "on a map"])
def test_shells_that_overlap_are_their_union(tmp_path, find_openings, place):
    boxes = cuboid((2, 2, 2), [place] * 3), cuboid((2, 2, 2), np.add(place, [1, 0.5, 0.25]))
    surface = read_back(tmp_path, *scrambled(*joined(*boxes)), find_openings=find_openings)
    assert surface.volume == pytest.approx(16 - 1 * 1.5 * 1.75)


def test_cavities_that_overlap_are_one_and_a_shell_that_reaches_out_is_no_cavity(tmp_path):
    cavities = cuboid((2, 2, 2)), cuboid((2, 2, 2), (1, 0.5, 0.25))
    assert read_back(tmp_path, *joined(cuboid((8, 8, 8)), *cavities)).volume == pytest.approx(512 - 16 + 2.625)
    points, triangles = ball(2, 4)
    alone = read_back(tmp_path, points, triangles).volume
    assert (
        alone < read_back(tmp_path, *joined((points, triangles), cuboid((2, 2, 2), (2.1, 2.1, 2.1)))).volume < alone + 4
    )


def test_open_tubes_that_cross_keep_their_ends(tmp_path):
    points, triangles = pipe()
    across = (0.5 * points - [0, 0, 2])[:, ::-1] + [0, 0, 4]
    assert len(read_back(tmp_path, *joined((points, triangles), (across, triangles))).openings) == 4
