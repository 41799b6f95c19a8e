"""Stencil, ElementSum, state for a pair and Repeat, against NumPy, on each device, on ranks and across a restart."""

import dots
import numpy as np
import pytest
from crew import on_ranks
from devices import ON_EACH
from harness import D3Q19, bits

import muphys
from muphys import kit

U, V, SEEN = kit.Field("u"), kit.Field("v", shape=(2,)), kit.Field("seen", shape=(3,))
OFFSETS = [(1, 0, 0), (-1, 0, 0), (0, -1, 1), (3, 0, -2), (-2, 1, 0), (0, 0, -1)]
WEIGHTS = np.array([0.1, 0.2, 0.05, 0.15, 0.12, 0.08])
BALL = {"spacing": 0.05, "geometry": {"shape": "sphere", "centre": [0.5, 0.5, 0.5], "radius": 0.5}}
RING = {**dots.CUBE, "spacing": 0.05, "periodic": ["x", "z"]}


def blur(node, p):
    beside = [node.at(*offset) for offset in OFFSETS]
    u = node.u + sum(w * (each.u - node.u) for w, each in zip(WEIGHTS, beside, strict=True))
    return u, node.v + np.array([sum(each.is_fluid for each in beside), beside[3].v[0]])


def blurring(domain):
    lattice = kit.lay_lattice(domain, "toy", D3Q19)
    lattice.declare(U, lambda x: np.sin(9 * x[:, 0] + 5 * x[:, 1] ** 2 + 7 * x[:, 2]))
    lattice.declare(V, 0)
    stages = [
        kit.Stencil("blur", blur, lattice, [U, V]),
        kit.Map(
            "stir",
            lambda node, p: node.u + p.noise * kit.normal(node),
            lattice,
            [U],
            parameters=kit.Parameters(noise=1e-7),
        ),
    ]
    return kit.Model(1.0, stages=stages, output=kit.Stored(lattice, [U, V]))


@ON_EACH
@pytest.mark.parametrize("domain", [BALL, RING])
def test_a_stencil_reads_its_neighbours_as_they_were_and_itself_beyond_the_surface(domain):
    simulation = dots.simulation({"toy": blurring}, domain=domain)
    nodes = np.rint(simulation["toy", "position"] / 0.05 - 0.5).astype(int)
    numbers = np.full((30, 30, 30), -1)
    numbers[*nodes.T] = range(len(nodes))
    periods = [20, 30, 20] if domain is RING else 30
    beside = np.array([numbers[*((nodes + offset) % periods).T] for offset in OFFSETS])
    counts = (beside >= 0).sum(axis=0)
    beside = np.where(beside >= 0, beside, range(len(nodes)))
    u = simulation["toy", "u"]
    for _ in range(2):
        u = u + WEIGHTS @ (u[beside] - u)
    simulation.step(2)
    assert simulation["toy", "u"] == pytest.approx(u, abs=2e-6)
    assert (simulation["toy", "v"] == np.transpose([2 * counts, counts[beside[3]]])).all()


def test_a_stencil_sees_where_a_link_is_cut_and_does_not_read_through_a_thin_plate():
    def look(node, p):
        ahead = node.at(1, 0, 0)
        return np.array([ahead.u, ahead.fraction, ahead.patch])

    def model(domain):
        plate = domain.region(muphys.load_case("pipe", {"domain": {"spacing": 1, "geometry": shape}}).domain.geometry)
        lattice = kit.lay_lattice(domain, "toy", D3Q19, [plate.surface])
        lattice.declare(U, lambda x: x[:, 0])
        lattice.declare(SEEN)
        return kit.Model(1.0, stages=[kit.Stencil("look", look, lattice, [SEEN])], output=kit.Stored(lattice, [SEEN]))

    shape = {"shape": "box", "from": [0.47, -1, -1], "to": [0.49, 2, 2]}
    simulation = dots.simulation({"toy": model})
    simulation.step()
    expected = [[x + 0.1, 1, 0] for x in np.arange(0.05, 1, 0.1)]
    expected[4], expected[9] = [0.45, 0.2, -1], [0.95, 0.5, 0]
    assert simulation["toy", "seen"][:10] == pytest.approx(np.array(expected), abs=1e-4)


COUNT, MOLECULE = 300, 5
FORCE, CHARGE, REST = kit.Field("force", shape=(3,)), kit.Field("charge"), kit.Field("rest")
STEP, MET = kit.Field("step", shape=(3,)), kit.Field("met")
TRIANGLES = np.array([[0, 1, 2], [2, 1, 3], [4, 1, 0], [1, 3, 4]])


def terms(a, b, c, triangle, p):
    area = kit.cross(triangle.r[1], triangle.r[2])
    return area * b.charge, None, triangle.rest * triangle.r[2] * (a.charge - c.charge)


def molecules(domain, repeats=True, reach=0.3):
    rng = np.random.default_rng(2)
    centres, steps = (np.repeat(rng.uniform(-1, 1, (COUNT // MOLECULE, 3)), MOLECULE, axis=0) for _ in range(2))
    beads = kit.Particles("beads", domain.extent(), 0.5 + 0.4 * centres + rng.uniform(-0.05, 0.05, (COUNT, 3)))
    beads.declare(CHARGE, rng.normal(size=COUNT))
    beads.declare(STEP, steps * [0.01, 0, 0.01])
    beads.declare(FORCE)
    beads.declare(MET, 0)
    whole = (TRIANGLES + np.arange(0, COUNT, MOLECULE)[:, None, None]).reshape(-1, 3)
    triangles = kit.Elements(
        "triangles", beads, TRIANGLES if repeats else whole, reach, repeats_every=MOLECULE if repeats else None
    )
    triangles.declare(REST, np.resize([1.0, 2, 3, 4], triangles.count))

    def meet(i, j, pair, p):
        """The state counts the steps for which the two have been close."""
        return pair.kept.age + 1e-3 * kit.uniform(i, j), (pair.kept.age + 1) * (i.id // MOLECULE != j.id // MOLECULE)

    stages = [
        kit.Map("move", lambda i, p: i.step, beads, [kit.DISPLACEMENT]),
        kit.ElementSum("bend", terms, triangles, [FORCE], phase="forces"),
        kit.PairSum("meet", meet, beads, {beads: 0.055}, [MET], keeps=[kit.Field("age")], phase="forces"),
    ]
    return kit.Model(1.0, stages=stages, output=kit.Stored(beads, [FORCE, MET]))


def nearest(r):
    return r - np.rint(r) * [1, 0, 1]


@ON_EACH
@pytest.mark.parametrize("repeats", [True, False])
def test_elements_and_the_state_of_pairs_follow_their_particles_through_sorts_and_periodic_faces(repeats):
    simulation = dots.simulation({"toy": lambda domain: molecules(domain, repeats)}, domain=RING)
    molecule = np.arange(COUNT) // MOLECULE
    ages = np.zeros((COUNT, COUNT))
    for step in range(28):
        simulation.step(step > 0)
        x = simulation["beads", "position"]
        is_close = np.linalg.norm(nearest(x[:, None] - x), axis=2) < 0.055
        met = (ages * is_close).sum(axis=1)
        ages = (ages + 1) * is_close * (molecule[:, None] != molecule)
    assert met.max() > 20
    assert simulation["beads", "met"] == pytest.approx(met, abs=0.02)
    force, charge = np.zeros((COUNT, 3)), simulation["beads", "charge"]
    for first in range(0, COUNT, MOLECULE):
        for rest, (a, b, c) in enumerate(first + TRIANGLES, start=1):
            force[a] += np.cross(nearest(x[b] - x[a]), nearest(x[c] - x[a])) * charge[b]
            force[c] += rest * nearest(x[c] - x[a]) * (charge[a] - charge[c])
    assert simulation["beads", "force"] == pytest.approx(force, abs=1e-6)


def test_an_element_beyond_its_reach_stops_the_run():
    with pytest.raises(muphys.RunError, match=r'an element of "triangles" .* reach of 0.1 m'):
        dots.simulation({"toy": lambda domain: molecules(domain, reach=0.1)}, domain=RING)


def halving(domain, most=20):
    """Halve y and count the passes, until the greatest is under one. Each step first multiplies it by 100."""
    items = dots.dots(domain, y=np.array([1.0, 3.0]))
    items.declare(U, 0)
    p = kit.Parameters(greatest=0.0)
    measure = kit.Reduce(
        "measure", lambda i, p: i.y, items, lambda x, p: setattr(p, "greatest", x[0]), "max", parameters=p
    )
    noise = kit.Repeat("thrice", None, [kit.Map("add", lambda i, p: i.u + kit.normal(i), items, [U])], most=3)
    halve = [kit.Map("halve", lambda i, p: i.y / 2, items, [dots.Y]), noise, measure]
    stages = [
        kit.Map("grow", lambda i, p: 100 * i.y, items, [dots.Y]),
        measure,
        kit.Repeat("shrink", lambda p: p.greatest < 1, halve, most=most, parameters=p),
    ]
    return kit.Model(1.0, stages=stages, output=kit.Stored(items, [dots.Y, U]))


@ON_EACH
def test_a_repeat_runs_until_a_reduced_value_says_so_and_draws_anew_in_each_pass():
    simulation = dots.simulation({"toy": halving})
    squares = []
    for step in range(1, 31):
        before = simulation["dots", "u"]
        simulation.step()
        passes = np.floor(np.log2(3 * 100.0**step)) + 1
        assert simulation["dots", "y"] == pytest.approx(np.array([1, 3]) * 100.0**step / 2**passes, rel=1e-5)
        squares += list((simulation["dots", "u"] - before) ** 2)
    assert np.mean(squares) == pytest.approx(3 * passes / 30, rel=0.5)  # equal draws would give 3 to 20 times that


def test_a_compiled_repeat_whose_function_gives_no_condition_is_refused():
    def model(domain):
        stage = kit.Map("halve", lambda i, p: i.y / 2, dots.dots(domain), [dots.Y])
        return kit.Model(1.0, stages=[kit.Repeat("shrink", lambda p: None, [stage], compiled=True)])

    with pytest.raises(muphys.InputError, match="must return one condition"):
        dots.simulation({"toy": model})


def test_a_repeat_that_does_not_end_stops_the_run():
    with pytest.raises(muphys.RunError, match=r'"shrink" of \[toy\] .* did not end in 5 passes'):
        dots.simulation({"toy": lambda domain: halving(domain, most=5)}).step()


MODELS = {"toy": (blurring, RING), "beads": (molecules, RING), "dots": (halving, dots.CUBE)}


def run(name, out, steps, **options):
    model, domain = MODELS[name]
    return dots.run(out, {"toy": model}, steps, {"domain": domain}, **options)


@ON_EACH
@pytest.mark.parametrize("name", MODELS)
def test_ranks_and_a_restart_change_no_bit(name, tmp_path):
    on_ranks(3, run, name, tmp_path / "three", 14)
    resumed = on_ranks(3, run, name, tmp_path / "three", 27, resume=True)
    assert bits(resumed, name) == bits(run(name, tmp_path / "one", 27), name)


def _repartitioned(out):
    from muphys.domain.decomposition.ownership import Ownership

    simulation = dots.simulation({"toy": blurring}, domain=BALL)
    simulation.step(2)
    if decomposition := simulation._loop.decomposition:
        tiles = decomposition.ownership.tiles
        decomposition.adopt(Ownership(tiles, np.arange(len(tiles)) * 7 // 2 % 3))
    simulation.step(2)
    return simulation["toy", "u"].tobytes(), simulation["toy", "v"].tobytes()


def test_a_stencil_follows_a_new_partition(tmp_path):
    assert on_ranks(3, _repartitioned, tmp_path) == _repartitioned(tmp_path)
