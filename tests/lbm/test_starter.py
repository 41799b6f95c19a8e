"""The case that `muphys new` writes for a vessel."""

import numpy as np
import pytest

import muphys


def write_tube(path, inlet, outlet, length):
    """An OBJ file of an open tube with these diameters."""
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    rings = (0, inlet), (length, outlet)
    lines = [f"v {d / 2 * np.cos(a)} {d / 2 * np.sin(a)} {z}" for z, d in rings for a in angles]
    lines += [f"f {n + 1} {(n + 1) % 48 + 1} {(n + 1) % 48 + 49} {n + 49}" for n in range(48)]
    path.write_text("\n".join(lines) + "\n")


@pytest.fixture
def proposed(cli, tmp_path):
    def propose(*sizes):
        write_tube(tmp_path / "vessel.obj", *sizes)
        assert cli("new", "vessel.obj", "--overwrite").status == 0
        return muphys.load_case("vessel.toml")

    return propose


@pytest.mark.parametrize(("unit", "per_mm"), [("mm", 1), ("m", 1e-3), ("cm", 0.1)])
def test_a_carotid_gets_a_carotids_case_in_any_unit(cli, proposed, unit, per_mm):
    case = proposed(6 * per_mm, 5 * per_mm, 12 * per_mm)
    assert case.domain.unit == unit
    assert 6e-3 / case.domain.spacing == pytest.approx(28, rel=0.1)
    assert 4e-6 < case.physics["lbm"].openings["1"].flow < 8e-6
    assert cli("run", "vessel.toml", "--threads", 1, "--set", "run.steps=5", "--set", "output.report=false").status == 0


@pytest.mark.parametrize("diameter", [1.5, 6, 12, 25])
def test_the_flow_is_slow_enough_to_be_steady_and_shears_the_wall_like_an_artery(proposed, diameter):
    lbm, d = proposed(diameter, 0.9 * diameter, 3 * diameter).physics["lbm"], diameter * 1e-3
    speed = lbm.openings["1"].flow / (np.pi * d**2 / 4)
    assert speed * d * lbm.density / lbm.viscosity < 420
    assert 0.04 < 8 * lbm.viscosity * speed / d < 2.1


def test_a_large_vessel_gets_a_coarser_lattice(proposed):
    short, long = (proposed(6, 5.5, length).domain.spacing for length in (12, 300))
    assert 1.2 * short < long <= 6e-3 / 16


def test_a_narrow_outlet_is_resolved_however_large_the_vessel(proposed):
    case = proposed(6, 1, 300)
    assert 6e-3 / case.domain.spacing < 30 and case.physics["lbm"].nodes_across >= 7


def test_a_vessel_of_one_width_is_not_refined(proposed):
    assert proposed(6, 4, 30).physics["lbm"].nodes_across is None


def test_a_stenosis_gets_a_spacing_that_passes_the_checks(cli, tmp_path):
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    rings = (0, 3), (2, 3), (3, 0.9), (4, 2.9), (5, 2.9)
    lines = [f"v {d / 2 * np.cos(a)} {d / 2 * np.sin(a)} {z}" for z, d in rings for a in angles]
    corners = [(32 * ring + n + 1, 32 * ring + (n + 1) % 32 + 1) for ring in range(4) for n in range(32)]
    (tmp_path / "vessel.obj").write_text("\n".join(lines + [f"f {a} {b} {b + 32} {a + 32}" for a, b in corners]))
    assert cli("new", "vessel.obj").status == 0
    case = muphys.load_case("vessel.toml", {"lbm.wall_stress": False, "run.start": "rest"})
    assert 0.9e-3 / case.domain.spacing > 7
    with muphys.Simulation(case, threads=1) as simulation:
        assert simulation.warnings == []
