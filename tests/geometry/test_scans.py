"""Images as scanners, microscopes and 3D Slicer save them."""

import sys

import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
from geometry.volume_writers import image_data, save_dicom, tube_mask
from geometry.writers import write
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

import muphys
from muphys.geometry.files import read_surface
from muphys.geometry.images.reading import read_image

MASK = tube_mask()


def assert_placed(path, steps, origin=(0, 0, 0), values=MASK):
    image = read_image(path)
    assert np.array_equal(image.values, values)
    assert np.vstack([image.steps, image.origin]) == pytest.approx(np.vstack([steps, origin]))
    return image


@pytest.mark.parametrize("on_cells", [False, True])
def test_vti(tmp_path, on_cells):
    data = image_data(MASK, (0.5, 0.4, 2), (1, 2, 3), on_cells)
    data.SetDirectionMatrix(0, -1, 0, 1, 0, 0, 0, 0, 1)
    steps = np.array([[0, 0.5, 0], [-0.4, 0, 0], [0, 0, 2]])
    assert_placed(
        write(vtkXMLImageDataWriter(), tmp_path / "a.vti", data), steps, [1, 2, 3] + on_cells * steps.sum(axis=0) / 2
    )


def test_a_tiff_stack_has_the_voxel_that_imagej_or_ome_gives_it(tmp_path):
    stated = {"spacing": 2, "unit": "micron", "axes": "ZYX"}
    tifffile.imwrite(tmp_path / "a.tif", MASK.T, imagej=True, resolution=(2, 2.5), metadata=stated, compression="lzw")
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.4, "PhysicalSizeZ": 2, "axes": "ZYX"}
    tifffile.imwrite(tmp_path / "b.ome.tif", MASK.T, metadata=sizes)
    for name in "a.tif", "b.ome.tif":
        assert assert_placed(tmp_path / name, np.diag([0.5, 0.4, 2]))[3:] == ("um", {}, ())


def test_slices_go_by_their_numbers_and_a_gap_or_a_cut_is_refused(tmp_path):
    ramp = (MASK * np.arange(1, 13)).astype(np.uint8)
    stack = tmp_path.with_suffix(".tiff")
    for n, plane in enumerate(ramp.T):
        tifffile.imwrite(tmp_path / f"slice{n + 1}.tif", plane)
        tifffile.imwrite(stack, plane, append=True)
    for path in tmp_path, tmp_path / "slice7.tif", stack:
        assert "cube of side 1" in assert_placed(path, np.eye(3), values=ramp).notes[0]
    (tmp_path / "slice5.tif").unlink()
    stack.write_bytes(stack.read_bytes()[:3000])
    for path, words in (tmp_path, "missing between slice4.tif and slice6.tif"), (stack, "cut short|failed to read"):
        with pytest.raises(muphys.InputError, match=words):
            read_surface(path)


def series(folder, values=MASK, **more):
    """Sagittal slices with a tilt, in files whose names are in no order."""
    order = np.random.default_rng(0).permutation(values.shape[2])
    turned = {"orientation": (0, 1, 0, 0, 0, 1)}
    return [
        save_dicom(folder / f"IM{order[n]}", plane, (1 + 2 * n, 2, 3 + n / 4), **turned, **more)
        for n, plane in enumerate(values.transpose(2, 0, 1))
    ]


def test_a_dicom_series_is_placed_by_its_slices_and_rescaled(tmp_path):
    files = series(tmp_path, RescaleSlope=300, RescaleIntercept=-100)
    steps = [[0, 0.4, 0], [0, 0, 0.5], [2, 0, 0.25]]
    assert assert_placed(files[3], steps, [1, 2, 3], 300.0 * MASK - 100).unit == "mm"
    save_dicom(tmp_path / "AA", MASK[..., 0], (0, 0, 0), series="1.2.4")
    assert "2 series" in assert_placed(tmp_path, steps, [1, 2, 3], 300.0 * MASK - 100).notes[0]
    files[5].unlink()
    with pytest.raises(muphys.InputError, match="missing or repeated"):
        read_surface(tmp_path)


def test_a_missing_library_is_named_with_its_extra(tmp_path, monkeypatch):
    series(tmp_path)
    tifffile.imwrite(tmp_path / "a.tif", MASK.T, compression="lzw")
    for library, path in ("pydicom", tmp_path), ("imagecodecs", tmp_path / "a.tif"):
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(muphys.InputError, match=rf"needs {library}.*muphys\[formats\]"):
            read_surface(path)


def test_a_nifti_with_no_placing_is_not_mirrored(tmp_path):
    image = nibabel.Nifti1Image(MASK, None)
    image.header.set_zooms((0.5, 0.4, 2))
    nibabel.save(image, tmp_path / "a.nii")
    assert_placed(tmp_path / "a.nii", np.diag([0.5, 0.4, 2]))


@pytest.mark.parametrize(
    ("fields", "origin"),
    [
        ("spacings: 1 2 3\naxis mins: 10 20 30", [10.5, 21, 31.5]),
        ("spacings: 1 2 3\naxis mins: 10 20 30\ncenterings: node node cell", [10, 20, 31.5]),
        ("axis mins: 10 20 30\naxis maxs: 23 48 63\ncenters: node cell node", [10, 21, 30]),
    ],
)
def test_nrrd_axis_mins(tmp_path, fields, origin):
    head = f"NRRD0004\ntype: uint8\ndimension: 3\nsizes: 14 14 12\n{fields}\nencoding: raw\n\n"
    (tmp_path / "a.nrrd").write_bytes(head.encode() + MASK.tobytes(order="F"))
    assert_placed(tmp_path / "a.nrrd", np.diag([1, 2, 3]), origin)


def segmentation(folder, layers, segments):
    header = {
        "kinds": ["list", *["domain"] * 3],
        "space": "LPS",
        "space directions": np.vstack([[np.nan] * 3, np.eye(3)]),
    }
    for n, (name, layer, label) in enumerate(segments):
        header |= {f"Segment{n}_Name": name, f"Segment{n}_Layer": layer, f"Segment{n}_LabelValue": label}
    nrrd.write(str(path := folder / "a.seg.nrrd"), np.array(layers), header)
    return path


def test_segments_in_layers_go_by_name(tmp_path):
    path = segmentation(tmp_path, [tube_mask(radius=5.6), MASK], [("aorta", 0, 1), ("stent", 1, 1)])
    widths = [read_surface(path, labels=[name]).openings[0].diameter for name in ("aorta", "Stent")]
    assert widths == pytest.approx([11.2, 8.4], rel=0.03)
    for labels, words in ([], "segments aorta, stent"), ([1], "different layers"), (["aorte"], 'mean "aorta"'):
        with pytest.raises(muphys.InputError, match=words):
            read_surface(path, labels=labels)


def test_segments_name_an_open_end_and_open_a_closed_one(tmp_path):
    i, j, k = np.indices((14, 14, 40))
    lumen = np.hypot(np.hypot(i - 6, j - 7), np.maximum(k - 32, 0)) < 4.2
    values = (lumen * np.select([k < 2, k > 30], [2, 3], 1)).astype(np.uint8)
    segments = [("outlet", 0, 2), ("Lumen", 0, 1), ("inlet", 0, 3), ("plaque", 1, 1)]
    surface = read_surface(segmentation(tmp_path, [values, 0 * values], segments))
    assert {o.name: round(o.normal[2]) for o in surface.openings} == {"outlet": -1, "inlet": 1}
    assert '"Lumen" is taken' in surface.notes[0]
