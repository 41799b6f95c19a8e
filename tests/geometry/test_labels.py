"""The names and labels of a file's parts."""

import numpy as np
import pytest
from geometry.labelled_files import obj_text, poly_data, save_model, save_vtp, stl_text, tapered
from geometry.specimens import assert_sound, circle, cuboid, fan, rings_of, skin
from geometry.writers import write
from vtkmodules.vtkIOLegacy import vtkPolyDataWriter

import muphys
from muphys.geometry.files import read_surface


def read(folder, name, text, encoding="utf-8", **options):
    (folder / name).write_text(text, encoding=encoding)
    assert_sound(surface := read_surface(folder / name, **options))
    return surface


def names(surface):
    return [opening.name for opening in surface.openings]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_solids_and_groups_name_the_openings(tmp_path, encoding):
    given = ["Gefäß", "Inlet", "Abfluß 2"]
    texts = {
        "a.stl": stl_text(*tapered(), given),
        "g.obj": obj_text(*tapered(), given),
        "o.obj": obj_text(*tapered(), given, "o"),
    }
    for name, text in texts.items():
        assert names(read(tmp_path, name, text, encoding)) == ["Abfluß 2", "Inlet"]


def test_names_outlast_placing_extending_and_cutting(tmp_path):
    text = stl_text(*tapered(), ["wall", "inlet", "outlet"])
    assert names(read(tmp_path, "a.stl", text, extension=1).placed(2)) == ["outlet", "inlet"]
    assert names(read(tmp_path, "a.stl", text, ends=[np.array([0, 0, 3.0])])) == ["outlet", "inlet"]


def test_a_flat_end_that_is_named_wall_is_wall(tmp_path):
    assert names(read(tmp_path, "a.stl", stl_text(*tapered(), ["wall", "inlet", "end_wall"]))) == ["inlet"]


def test_a_cap_that_no_part_marks_is_still_found(tmp_path):
    points, (wall, narrow, wide) = tapered()
    text = obj_text(points, [np.vstack([wall, wide]), narrow], ["body", "inlet"])
    assert names(read(tmp_path, "a.obj", text)) == ["", "inlet"]


def test_any_face_of_a_cube_can_be_named_and_the_others_are_wall(tmp_path):
    points, triangles = cuboid()
    side = np.rint(2 * points[triangles].mean(axis=1)).astype(int) @ [1, 2, 3]
    parts = [triangles[side == n] for n in (-1, 3, 1, -2, 2, -3)]
    surface = read(tmp_path, "a.stl", stl_text(points, parts, ["inlet", "outlet", "right", "front", "back", "bottom"]))
    assert {o.name: o.normal.tolist() for o in surface.openings} == {"inlet": [-1, 0, 0], "outlet": [0, 0, 1]}


def test_a_domed_cap_with_a_name_is_an_opening_and_two_of_one_name_are_numbered(tmp_path):
    rings = rings_of(circle(16), [-0.5, 0, 8], [0.6, 1, 1.2])
    index = np.arange(48).reshape(3, 16)
    parts = [skin(index[1:]), np.vstack([skin(index[:2]), fan(index[0]), fan(index[2])])]
    surface = read(tmp_path, "a.obj", obj_text(rings.reshape(-1, 3), parts, ["vessel", "outlets"]))
    assert [(o.name, o.centre[2]) for o in surface.openings] == [("outlets_1", 8), ("outlets_2", pytest.approx(0))]


def test_a_part_that_is_named_inlet_and_is_no_cap_is_told_of(tmp_path):
    points, (wall, *_) = tapered()
    surface = read(tmp_path, "a.obj", obj_text(points, [wall[:32], wall[32:]], ["inlet_pipe", "rest"]))
    assert (names(surface), ['"inlet_pipe" is not a cap' in note for note in surface.notes]) == (["", ""], [True])


@pytest.mark.parametrize("array", ["CellEntityIds", "ModelFaceID"])
def test_numbers_of_faces_mark_the_caps(tmp_path, array):
    paths = [save_vtp(tmp_path / "a.vtp", *tapered(), array)]
    for kind in 1, 2:
        paths.append(write(vtkPolyDataWriter(), tmp_path / f"{kind}.vtk", poly_data(*tapered(), array), FileType=kind))
    assert [names(read_surface(path)) for path in paths] == [["face_3", "face_2"]] * 3


def test_a_simvascular_model_has_its_names_from_its_mdl_also_through_its_project(tmp_path):
    path = save_model(tmp_path)
    assert names(read_surface(path)) == names(read_surface(tmp_path)) == ["iliac", "root"]
    path.with_suffix(".mdl").write_text("<model><faces>")
    with pytest.raises(muphys.InputError, match=r"named in tube\.mdl.* not XML"):
        read_surface(path)


def test_a_simvascular_mesh_has_its_names_from_the_files_of_its_faces(tmp_path):
    points, parts = tapered()
    for name, part in zip(["lumen_wall", "lumen_inlet", "lumen_outlet"], parts, strict=True):
        save_vtp(tmp_path / "mesh" / "mesh-surfaces" / f"{name}.vtp", points, [part])
    save_vtp(tmp_path / "mesh" / "mesh-complete.exterior.vtp", points, parts)
    assert names(read_surface(tmp_path)) == ["lumen_outlet", "lumen_inlet"]
