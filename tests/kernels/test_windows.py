"""Gather and Spread, against sums over every pair of a particle and a node."""

import dots
import numpy as np
import pytest
from crew import on_ranks
from devices import ON_EACH
from harness import D3Q19, run_toys, toy_lattice, toy_model
from stops import assert_same

from muphys import kit

pytestmark = ON_EACH
CHARGE, SEEN, MOMENT = kit.Field("charge"), kit.Field("seen"), kit.Field("moment", shape=(3,))
HEIGHT, LOAD, PULL = kit.Field("height"), kit.Field("load"), kit.Field("pull", shape=(3,))
BOX = {"shape": "box", "from": [0, 0, 0], "to": [19, 10, 9]}  # no period is a whole number of tiles
BALL = {"shape": "sphere", "centre": [9.5, 5, 4.5], "radius": 9.2}


def tent(r, reach):
    x, y, z = kit.maximum(reach - abs(r), 0)
    return x * y * z


def height_at(places):
    return np.sin(places @ [0.3, 0.5, 0.7])


def exchange(out, geometry, periodic, reach, threads=1):
    made = {}

    def nodes(domain):
        lattice = made["lattice"] = toy_lattice(domain, "nodes")
        lattice.declare(HEIGHT, height_at(lattice.grid.positions(lattice.fluid.keys())))
        return toy_model(lattice)

    def swarm(domain):
        (low, high), lattice, rng = domain.surface.bounds, made["lattice"], np.random.default_rng(5)
        room = 4 * ~domain.periodic
        extent = kit.Extent(low - room, high + room, 1.0, domain.periodic, False, domain.precision)
        particles = kit.Particles("swarm", extent, rng.uniform(extent.low, extent.high, (101, 3)))
        particles.declare(CHARGE, rng.normal(size=101))
        for items, field in (particles, SEEN), (particles, MOMENT), (lattice, LOAD), (lattice, PULL):
            items.declare(field, 0)
        around = kit.Footprint(domain, particles, lattice, reach, lambda i, p: lambda r: tent(r, reach))

        def see(i, node, p):
            return node.weight * node.height, node.weight * node.r

        def load(i, node, p):
            return node.weight * i.charge, node.weight * node.r

        stages = [
            kit.Gather("see", see, around, [HEIGHT], [SEEN, MOMENT]),
            kit.Spread("load", load, around, {LOAD: 1e3, PULL: 1e2}),
        ]
        output = kit.Stored(particles, [CHARGE, SEEN, MOMENT])
        return kit.Model(1.0, [particles], stages, output, shows={lattice: [LOAD, PULL]})

    changes = {"domain.geometry": geometry, "domain.periodic": periodic, "run.steps": 2, "run.precision": "float64"}
    result = run_toys(out, {"nodes": nodes, "swarm": swarm}, changes=changes, threads=threads)
    return result.frame("nodes"), result.frame("swarm")


@pytest.mark.parametrize(("geometry", "periodic", "reach"), [(BOX, ["x", "y", "z"], 2), (BALL, [], 2.5), (BALL, [], 1)])
def test_both_are_sums_over_the_fluid_within_reach_on_any_threads(geometry, periodic, reach, tmp_path):
    nodes, swarm = exchange(tmp_path / "one", geometry, periodic, reach)
    r = nodes["position"] - swarm["position"][:, None]
    if periodic:
        r -= BOX["to"] * np.rint(r / BOX["to"])
    weights = np.maximum(reach - abs(r), 0).prod(axis=2)
    assert swarm["seen"] == pytest.approx(weights @ height_at(nodes["position"]), abs=1e-10)
    assert swarm["moment"] == pytest.approx(np.einsum("pn,pna->pa", weights, r), abs=1e-10)
    assert nodes["load"] == pytest.approx(swarm["charge"] @ weights, abs=1e-10)
    assert nodes["pull"] == pytest.approx(np.einsum("pn,pna->na", weights, r), abs=1e-10)
    for one, three in zip((nodes, swarm), exchange(tmp_path / "three", geometry, periodic, reach, 3), strict=True):
        assert all(one[name].tobytes() == three[name].tobytes() for name in one)


def test_a_window_wider_than_the_period_meets_every_image_of_a_node(tmp_path):
    """Over a whole lattice, the tent's weights add up to the same for every particle."""
    thin = BOX | {"to": [3, 3, 9]}
    nodes, swarm = exchange(tmp_path, thin, ["x", "y", "z"], 2, threads=3)
    assert nodes["load"].sum() == pytest.approx(4**3 * swarm["charge"].sum(), abs=1e-8)
    assert nodes["load"] @ height_at(nodes["position"]) == pytest.approx(swarm["charge"] @ swarm["seen"], abs=1e-8)


def rolling(domain):
    """Particles that are in no pair sum roll down the heights, and press them in as they go."""
    lattice, rng = kit.lay_lattice(domain, "nodes", D3Q19), np.random.default_rng(5)
    lattice.declare(HEIGHT, height_at)
    particles = kit.Particles("swarm", domain.extent(), rng.uniform(*domain.surface.bounds, (101, 3)))
    particles.declare(MOMENT, 0)
    around = kit.Footprint(domain, particles, lattice, 2, lambda i, p: lambda r: tent(r, 2) / 64)

    def roll(i, p):
        kit.expect(i.id != 7, "a particle is the seventh")
        return 0.2 - 0.2 * i.moment

    stages = [
        kit.Gather("see", lambda i, node, p: node.weight * node.height * node.r, around, [HEIGHT], [MOMENT]),
        kit.Map("roll", roll, particles, [kit.DISPLACEMENT]),
        kit.Spread("press", lambda i, node, p: -0.1 * node.weight, around, {HEIGHT: 1}, adds=True),
    ]
    return kit.Model(1.0, [particles, lattice], stages, kit.Stored(particles, [MOMENT]))


def roll_for(steps, out):
    domain = {"spacing": 1, "geometry": BOX | {"to": [91, 10, 9]}, "periodic": ["x", "y", "z"]}
    return dots.run(out, {"toy": rolling}, steps, {"domain": domain})


def test_ranks_that_advance_their_ghosts_give_the_same_bits_and_warnings(tmp_path):
    alone, shared = roll_for(26, tmp_path / "one"), on_ranks(3, roll_for, 26, tmp_path / "three")
    assert_same(alone, shared)
    assert shared.summary["warnings"] == alone.summary["warnings"] and "seventh" in alone.summary["warnings"][0]
