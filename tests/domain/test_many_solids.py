"""Cases with many solids share their triangles, and still give each solid its size and its load."""

import numpy as np
import pytest

import muphys
from muphys.domain.domain import Domain
from muphys.geometry.generate.shapes import MOST_GAP


def bed(centres, radius, side, **lbm):
    solids = {f"s{n}": {"shape": "sphere", "centre": centre, "radius": radius} for n, centre in enumerate(centres)}
    geometry = {"shape": "box", "from": [0, 0, 0], "to": [side] * 3}
    return {
        "run": {"steps": 1},
        "domain": {"unit": "mm", "spacing": 1, "geometry": geometry},
        "lbm": {"density": 1000, "viscosity": 1e-3, "solids": solids, "wall_stress": False, **lbm},
    }


@pytest.mark.parametrize(
    ("count", "radius", "most"), [(4, 2, 65_536), (100, 2, 2800), (1000, 2, 600), (1000, 20, 5300)]
)
def test_a_sphere_among_many_has_few_triangles_and_stays_round(count, radius, most):
    case = muphys.load_case(bed([[0, 0, 0]] * count, radius, 50))
    surface = Domain(case).region(case.physics["lbm"].solids["s0"]).surface
    distances = 1e3 * np.linalg.norm(np.vstack([surface.vertices, surface.corners.mean(axis=1)]), axis=1)
    assert 0.8 * most < len(surface.triangles) <= most
    assert np.abs(distances - radius).max() < 1.5 * MOST_GAP
    assert surface.volume == pytest.approx(4 / 3 * np.pi * (1e-3 * radius) ** 3, rel=2e-3)


def test_spheres_that_overlap_are_buoyed_by_the_volume_of_their_union():
    """Each of 20 pairs is 3 mm apart, so it shares a lens of π (4 R + d)(2 R − d)² / 12."""
    places = 4 + 8 * np.indices((3, 3, 3)).reshape(3, -1).T[:20]
    centres = [(place + np.array([side, 0, 0])).tolist() for place in places for side in (-1.5, 1.5)]
    with muphys.Simulation(bed(centres, 2, 24, force=[0, 0, -9810]), threads=1) as simulation:
        lift = sum(value for name, value in simulation.series().items() if name.startswith("s") and name.endswith("z"))
    assert lift == pytest.approx(9810 * 20e-9 * (2 * 4 / 3 * np.pi * 8 - np.pi * 11 / 12), rel=0.01)
