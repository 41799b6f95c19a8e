import tomllib

import numpy as np
import pytest
from harness import PIPE, node_positions, run_pipe, run_toys, toy_lattice, toy_model

import muphys

SIZE = (20, 11, 9)


def trilinear(x, y, z):
    return 1 + 2 * x - 3 * y + 5 * z + x * y * z


def probed(out, at, **changes):
    def model(domain):
        places = node_positions(SIZE)
        lattice = toy_lattice(domain, level=trilinear(*places.T), place=places)
        fields = [lattice.fields["level"], lattice.fields["place"]]
        return toy_model(lattice, show=lambda node, p: (node.level, node.place), fields=fields)

    probes = {"P": {"at": at, "field": "level"}, "Q": {"at": at, "field": "place"}}
    changes |= {"probes": probes, "run.precision": "float64"}
    series = run_toys(out, {"toy": model}, SIZE, changes).series
    return series["P.level"][-1], [series[f"Q.place.{axis}"][-1] for axis in "xyz"]


@pytest.mark.parametrize("at", [(3.3, 4.1, 2.9), (8, 8, 8), (0.5, 0.5, 0.5), (19.5, 10.5, 8.5)])
def test_a_probe_reproduces_a_trilinear_field(tmp_path, at):
    level, place = probed(tmp_path, at)
    assert [level, *place] == pytest.approx([trilinear(*at), *at], rel=1e-8)


def test_a_probe_on_a_wall_reads_the_nodes_beside_it(tmp_path):
    assert probed(tmp_path, (0, 4.2, 9))[1] == pytest.approx([0.5, 4.2, 8.5])


def test_a_probe_reads_across_a_periodic_face(tmp_path):
    place = probed(tmp_path, (0.25, 4, 4), **{"domain.periodic": ["x"]})[1]
    assert place == pytest.approx([0.75 * 0.5 + 0.25 * 19.5, 4, 4])


@pytest.mark.parametrize("at", [(-2, 4, 4), (4, 4, 1e29), (4, 4 + 2**21, 4)])
def test_a_probe_outside_the_fluid_is_refused(tmp_path, at):
    with pytest.raises(muphys.InputError, match=r"\[probes.P\] at: it is outside the fluid"):
        probed(tmp_path, at)


def test_a_probe_at_a_node_agrees_with_the_frame(tmp_path):
    frame = run_pipe(tmp_path).frame("lbm")
    at = [f"{x!r} m" for x in frame["position"][200].tolist()]
    series = run_pipe(tmp_path, "probed", {"probes.middle.at": at}).series
    found = [series[f"middle.velocity.{axis}"][-1] for axis in "xyz"]
    np.testing.assert_allclose(found, frame["velocity"][200], rtol=1e-6)


def test_probes_that_are_sampled_together_read_what_each_reads_alone():
    places = {"a": ([2, 0.5, 0.25], "velocity"), "b": ([1, 1.1, 0.2], "pressure"), "c": ([3, 1.6, 0.5], "velocity")}
    probes = {name: {"at": at, "field": field} for name, (at, field) in places.items()}

    def row(*names):
        with muphys.Simulation(
            tomllib.loads(PIPE) | {"probes": {n: probes[n] for n in names}}, threads=1
        ) as simulation:
            simulation.step(30)
            return [
                (column, value) for column, value in simulation.series().items() if column[:2] in ("a.", "b.", "c.")
            ]

    assert row("a", "b", "c") == row("a") + row("b") + row("c")
