"""A duct and a tube in the formats of meshers, scanners and maps, written by other libraries than our readers."""

import meshio
import numpy as np
import pydicom
import tifffile
from geometry.writers import filtered, write
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkConvertToPolyhedra
from vtkmodules.vtkFiltersGeneral import vtkDataSetTriangleFilter
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter, vtkXMLUnstructuredGridWriter

DUCT = np.array([1.0, 1.5, 6.0])


def image_data(values, spacing=(1, 1, 1), origin=(0, 0, 0), on_cells=False):
    image = vtkImageData()
    image.SetDimensions(*np.add(values.shape, on_cells))
    image.SetSpacing(*spacing)
    image.SetOrigin(*origin)
    array = numpy_to_vtk(values.ravel(order="F"), deep=True)
    array.SetName("mask")
    (image.GetCellData() if on_cells else image.GetPointData()).SetScalars(array)
    return image


def grids(folder):
    """The duct as cells of each kind, by the file's name."""
    voxels = filtered(vtkAppendFilter(), image_data(np.zeros((3, 3, 4), np.uint8), DUCT / [2, 2, 3]))
    tetrahedra = filtered(vtkDataSetTriangleFilter(), voxels)
    polyhedra = filtered(vtkConvertToPolyhedra(), tetrahedra)
    recipes = {
        "voxels.vtu": (vtkXMLUnstructuredGridWriter, voxels, {}),
        "text-tetrahedra.vtu": (vtkXMLUnstructuredGridWriter, tetrahedra, {"DataMode": 0}),
        "text-polyhedra.vtu": (vtkXMLUnstructuredGridWriter, polyhedra, {"DataMode": 0}),
        "tetrahedra.vtk": (vtkUnstructuredGridWriter, tetrahedra, {"FileType": 2}),
        "text-polyhedra.vtk": (vtkUnstructuredGridWriter, polyhedra, {"FileVersion": 42}),
    }
    return {
        name: write(kind(), folder / name, data, **keys).read_bytes() for name, (kind, data, keys) in recipes.items()
    }


def gmsh(folder):
    """The duct as two hexahedra. Its end at z = 0 is the physical surface "exit", and the other "Zulauf in"."""
    points = np.array([[x, y, z] for z in (0, 0.5, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]) * DUCT
    cells = [("quad", [[0, 1, 2, 3]]), ("quad", [[8, 9, 10, 11]]), ("hexahedron", [range(8), range(4, 12)])]
    tags = {"gmsh:physical": [[7], [8], [9, 9]], "gmsh:geometrical": [[1], [2], [1, 1]]}
    entities = {"gmsh:dim_tags": np.repeat([[2, 1], [3, 1], [2, 2]], 4, axis=0)}
    names = {"exit": np.array([7, 2]), "Zulauf in": np.array([8, 2]), "fluid": np.array([9, 3])}
    found = {}
    for version in "2.2", "4.1":
        for kind in "text", "binary":
            mesh = meshio.Mesh(points, cells, entities if version == "4.1" else {}, tags, names)
            meshio.gmsh.write(path := folder / f"{kind}-{version}.msh", mesh, version, binary=kind == "binary")
            found[path.name] = path.read_bytes()
    return found


def tube_mask(size=(14, 14, 12), radius=4.2):
    """A tube along the third index, which runs out of the image at both ends."""
    i, j, _ = np.indices(size)
    return (np.hypot(i - 6, j - 7) < radius).astype(np.uint8)


def save_dicom(path, plane, position, spacing=(0.5, 0.4), orientation=(1, 0, 0, 0, 1, 0), series="1.2.3", **more):
    """`plane` is by column and then row; `spacing` is between rows, and then between columns."""
    dataset = pydicom.Dataset()
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    dataset.set_pixel_data(np.ascontiguousarray(plane.T, np.uint16), "MONOCHROME2", 16)
    dataset.update({"SOPClassUID": CTImageStorage, "SeriesInstanceUID": series, "PixelSpacing": [*spacing], **more})
    dataset.update({"ImagePositionPatient": [*map(float, position)], "ImageOrientationPatient": [*orientation]})
    dataset.save_as(path, enforce_file_format=True)
    return path


def save_geotiff(path, heights, corner=(500_000, 4_000_000), cell=2.0, keys=(), tags=(), **options):
    """`heights` are rows from the north, and `corner` is the north-west one."""
    directory = [1, 1, 0, len(keys), *(number for key, value in keys for number in (key, 0, 1, value))]
    placing = [
        (33550, "d", 3, (cell, cell, 0)),
        (33922, "d", 6, (0, 0, 0, *corner, 0)),
        (34735, "H", len(directory), directory),
    ]
    tifffile.imwrite(path, heights, extratags=[*placing, *tags], **options)
    return path


def images(folder):
    """Small ones, for damaging."""
    mask = np.pad(np.ones((3, 3, 3), np.uint8), 1)
    write(vtkXMLImageDataWriter(), folder / "text.vti", image_data(mask), DataMode=0)
    write(vtkXMLImageDataWriter(), folder / "zlib.vti", image_data(mask))
    tifffile.imwrite(folder / "stack.tif", mask, imagej=True, metadata={"spacing": 2, "unit": "um", "axes": "ZYX"})
    frames = pydicom.dcmread(save_dicom(folder / "frames.dcm", mask[..., 0], (0, 0, 0)))
    frames.set_pixel_data(mask, "MONOCHROME2", 8)
    frames.PerFrameFunctionalGroupsSequence = [pydicom.Dataset() for _ in mask]
    for z, frame in enumerate(frames.PerFrameFunctionalGroupsSequence):
        frame.PlanePositionSequence = [pydicom.Dataset()]
        frame.PlanePositionSequence[0].ImagePositionPatient = [0, 0, z]
    frames.save_as(folder / "frames.dcm")
    return {name: (folder / name).read_bytes() for name in ("text.vti", "zlib.vti", "stack.tif", "frames.dcm")}
