"""The point-in-polyhedron test, against the equations of simple solids."""

import numpy as np
import pytest

from muphys.case.shapes import SHAPES
from muphys.geometry.mesh.enclosing import enclosed
from muphys.geometry.placing import rotation, surface_of

SOLIDS = {  # the shape, and a function that is 1 on its surface
    "box": ({"shape": "box", "from": [-1, -2, -2], "to": [1, 2, 2]}, lambda x: np.abs(x / [1, 2, 2]).max(axis=1)),
    "sphere": ({"shape": "sphere", "centre": [0, 0, 0], "radius": 2}, lambda x: np.linalg.norm(x, axis=1) / 2),
}


@pytest.mark.parametrize(("table", "level"), SOLIDS.values(), ids=list(SOLIDS))
@pytest.mark.parametrize("turn", [(0, 0, 0), (0.3, -0.8, 1.1)])
@pytest.mark.parametrize("count", [0, 5, 20_000])
def test_points_are_enclosed_where_the_equation_says(table, level, turn, count):
    points = np.random.default_rng(0).integers(-20, 21, (count, 3)) / 8  # many lie under an edge or a vertex
    points = points[np.abs(level(points) - 1) > 0.01]
    surface = surface_of(SHAPES[table["shape"]].model_validate(table), solid=True)
    shell = surface.placed(1, rotation(turn), np.array([40.0, -7, 2]))
    found = enclosed(points @ rotation(turn).T + [40, -7, 2], shell.corners)
    assert np.array_equal(found, level(points) < 1)
