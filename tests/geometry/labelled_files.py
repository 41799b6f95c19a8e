"""A tapered tube whose wall and caps are parts of a file. Its narrow end is at z = 0. Also SimVascular's files."""

import numpy as np
from geometry.specimens import circle, fan, rings_of, skin
from geometry.writers import cell_array, write
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

MODEL = """<?xml version="1.0" encoding="UTF-8" ?>
<format version="1.0" />
<model type="PolyData"><timestep id="0"><model_element><faces>
<face id="1" name="aorta" type="wall" /><face id="2" name="root" type="cap" /><face id="3" name="iliac" type="cap" />
</faces></model_element></timestep></model>
"""
JOB = """<?xml version="1.0" encoding="UTF-8" ?>
<format version="1.0" />
<mitk_job model_name="tube"><job>
<basic_props><prop key="Fluid Density" value="{density}" />
<prop key="Fluid Viscosity" value="{viscosity}" /></basic_props>
<cap_props>
<cap name="root"><prop key="BC Type" value="Prescribed Velocities" /><prop key="Analytic Shape" value="plug" />
<prop key="Flip Normal" value="False" /><prop key="Flow Rate" value="{flow}" /></cap>
<cap name="iliac"><prop key="BC Type" value="{kind}" /><prop key="Values" value="{values}" />
<prop key="Pressure" value="{pressure}" /></cap>
</cap_props></job></mitk_job>
"""
CGS = {"density": 1.06, "viscosity": 0.04, "kind": "RCR", "values": "100 1e-4 1500", "pressure": 5000}
CGS |= {"flow": "# time and flow&#x0A;0 -1&#x0A;0.3 -2&#x0A;0.8 -1&#x0A;"}
SOLVER = """<svMultiPhysicsFile><Add_equation type="fluid"><Density> 1.06 </Density>
<Viscosity model="Constant"><Value> 0.04 </Value></Viscosity>
<Add_BC name="lumen_inlet"><Type> Dir </Type><Time_dependence> Unsteady </Time_dependence><Profile> Parabolic </Profile>
<Temporal_values_file_path> in.flow </Temporal_values_file_path><Impose_flux> true </Impose_flux></Add_BC>
<Add_BC name="lumen_outlet"><Type> Neu </Type><Time_dependence> Resistance </Time_dependence>
<Value> 16 </Value></Add_BC>
<Add_BC name="lumen_wall"><Type> Dir </Type><Value> 0 </Value></Add_BC></Add_equation></svMultiPhysicsFile>
"""


def tapered(sides=16, scale=1.0):
    """Return the points, and the triangles of the wall, of the narrow cap and of the wide one."""
    rings = scale * rings_of(circle(sides), [0, 4, 8], [1, 1.1, 1.2])
    index = np.arange(3 * sides).reshape(3, sides)
    return rings.reshape(-1, 3), [skin(index), fan(index[0]), fan(index[-1])]


def stl_text(points, parts, names):
    def facet(corners):
        return (
            "facet normal 0 0 0\nouter loop\n"
            + "".join("vertex {} {} {}\n".format(*x) for x in corners)
            + "endloop\nendfacet\n"
        )

    solids = zip(names, parts, strict=True)
    return "".join(f"solid {name}\n{''.join(map(facet, points[part]))}endsolid {name}\n" for name, part in solids)


def obj_text(points, parts, names, keyword="g"):
    groups = zip(names, parts, strict=True)
    faces = (f"{keyword} {name}\n" + "".join("f {} {} {}\n".format(*row) for row in part + 1) for name, part in groups)
    return "".join("v {} {} {}\n".format(*point) for point in points) + "".join(faces)


def poly_data(points, parts, array=None):
    data, holder = vtkPolyData(), vtkPoints()
    holder.SetData(numpy_to_vtk(points, deep=True))
    data.SetPoints(holder)
    data.SetLines(cell_array([[0, 1]]))  # its label comes before those of the polygons
    data.SetPolys(cell_array(np.vstack(parts).tolist()))
    if array:
        labels = numpy_to_vtk(np.repeat(np.arange(len(parts) + 1), [1, *map(len, parts)]).astype(np.int32), deep=True)
        labels.SetName(array)
        data.GetCellData().AddArray(labels)
    return data


def save_vtp(path, points, parts, array=None, **settings):
    path.parent.mkdir(parents=True, exist_ok=True)
    return write(vtkXMLPolyDataWriter(), path, poly_data(points, parts, array), **settings)


def save_model(project, scale=1.0):
    path = save_vtp(project / "Models" / "tube.vtp", *tapered(scale=scale), "ModelFaceID")
    path.with_suffix(".mdl").write_text(MODEL)
    return path
