"""The surfaces of volume meshes."""

import meshio
import numpy as np
import pytest
from geometry import volume_writers
from geometry.specimens import assert_sound
from geometry.volume_writers import DUCT, image_data
from geometry.writers import filtered, write
from vtkmodules.vtkFiltersGeneral import vtkClipDataSet
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import muphys
from muphys.geometry.files import read_surface
from muphys.geometry.formats.reading import read_triangles
from muphys.geometry.mesh.edges import area_vectors

AREA = 2 * (DUCT @ np.roll(DUCT, 1))


def listed_area(path):
    return np.linalg.norm(area_vectors(*read_triangles(path)), axis=1).sum()


def test_cells_of_every_kind_give_their_outer_faces_alone(tmp_path):
    for name in volume_writers.grids(tmp_path) | volume_writers.gmsh(tmp_path):
        assert_sound(surface := read_surface(tmp_path / name))
        assert (surface.volume, listed_area(tmp_path / name)) == pytest.approx((DUCT.prod(), AREA)), name
        assert [opening.centre[2] for opening in surface.openings] == pytest.approx([0, 6]), name


def test_physical_surfaces_name_the_openings_however_the_text_was_saved(tmp_path):
    for name, content in volume_writers.gmsh(tmp_path).items():
        clean = read_surface(tmp_path / name)
        assert [opening.name for opening in clean.openings] == ["exit", "Zulauf in"]
        for saved in [content.replace(b"\n", b"\r\n"), content.decode().encode("utf-16")] if "text" in name else []:
            (tmp_path / name).write_bytes(saved)
            again = read_surface(tmp_path / name)
            assert (again.corners.tobytes(), again.openings[0].name) == (clean.corners.tobytes(), "exit")


def test_a_quad_that_meets_two_triangles_is_inside(tmp_path):
    i, j, _ = np.indices((12, 12, 9))
    clip = vtkClipDataSet()
    clip.SetInsideOut(True)
    cells = filtered(clip, image_data((np.hypot(i - 5.5, j - 5.4) - 4).astype(np.float32)))
    path = write(vtkXMLUnstructuredGridWriter(), tmp_path / "tube.vtu", cells)
    assert listed_area(path) == pytest.approx(2 * np.pi * 4 * 8 + 2 * np.pi * 16, rel=0.02)
    assert [opening.diameter for opening in read_surface(path).openings] == pytest.approx([8, 8], rel=0.02)


def test_cells_of_second_order_are_taken_by_their_corners(tmp_path):
    corners = np.vstack([np.zeros(3), 6 * np.eye(3)])
    middles = corners[[[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]].mean(axis=1)
    mesh = meshio.Mesh(np.vstack([corners, middles]), [("tetra10", [range(10)])])
    for name, kind in ("one.vtu", "vtu"), ("one.msh", "gmsh22"):
        mesh.write(tmp_path / name, kind)
        assert read_surface(tmp_path / name).volume == pytest.approx(36)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[: text.index(b"$EndElements") - 9], "cut short"),
        (lambda text: text.replace(b"2.2 0 8", b"3.0 0 8"), "format 4.1 or 2.2"),
        (lambda text: text.replace(b"$Nodes\n12", b"$Nodes\n4000000000"), "too little data for its nodes"),
        (lambda text: text.replace(b"\n12 ", b"\n4000000000 "), "uses node 12"),
        (lambda text: b'(0 "Fluent")\n(2 3)\n', "Fluent"),
    ],
)
def test_a_gmsh_file_that_cannot_be_read_says_why(tmp_path, change, words):
    (tmp_path / "bad.msh").write_bytes(change(volume_writers.gmsh(tmp_path)["text-2.2.msh"]))
    with pytest.raises(muphys.InputError, match=words):
        read_surface(tmp_path / "bad.msh")


def test_ply_strips(tmp_path):
    head = "ply\nformat ascii 1.0\nelement vertex 8\n" + "".join(f"property float {axis}\n" for axis in "xyz")
    head += "element tristrips 1\nproperty list int int vertex_indices\nend_header\n"
    corners = "".join(f"{x} {2 * y} {3 * z}\n" for z in (0, 1) for y in (0, 1) for x in (0, 1))
    strips = [0, 4, 1, 5, 3, 7, 2, 6, 0, 4, -1, 0, 1, 2, 3, -1, 4, 5, 6, 7, -1]
    (tmp_path / "box.ply").write_text(f"{head}{corners}{len(strips)} {' '.join(map(str, strips))}\n")
    assert (read_surface(tmp_path / "box.ply").volume, listed_area(tmp_path / "box.ply")) == pytest.approx((6, 22))
