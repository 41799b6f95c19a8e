"""A domain of many tiles is shared by a graph of few. Here the limit is lowered, so that small cases exceed it."""

from collections import Counter
from unittest import mock

import numpy as np
import pytest
from crew import on_ranks, outcomes
from harness import thorough
from samples import CASES, shuffled
from stops import assert_same, pipe, run
from tanks import box, tank_case

import muphys
from muphys.domain.decomposition import census
from muphys.domain.grid.keys import unpack
from muphys.kernels.backends.cpu.device import Cpu
from muphys.parallel.mpi_startup import join
from muphys.ranks import ALONE
from muphys.schedule.decomposition import Decomposition
from muphys.schedule.plan import make_plan
from validation import arteriole

FINE_PIPE = pipe() | {"domain": pipe()["domain"] | {"spacing": 0.06}}
FINE_PIPE["lbm"] |= {"wall_stress": False}
POOL = tank_case(box([0, 0], [0.6, 0.3]), spacing=0.004)
RING = {  # 5 × 3 × 3 tiles, so no period halves evenly
    "run": {"steps": 1},
    "domain": {"spacing": 1e-4, "periodic": ["x", "z"], "geometry": box([0, 0, 0], [35e-4, 20e-4, 19e-4])},
    "lbm": {"density": 1000, "viscosity": 1e-3, "wall_stress": False},
}


def limited(most, function, *arguments, **options):
    with mock.patch.multiple(census, MOST_TILES=most, MOST_FOR_A_PART=1):
        return function(*arguments, **options)


def plan_of(case, ranks=ALONE):
    return make_plan(muphys.load_case(case), Cpu(1, np.dtype(np.float32)), ranks)


def tiles_held(most, case):
    """Return the most rows of a census that came to this rank at once, and the lengths of the tables that it keeps."""
    sent, sizes = census._sent, []

    def watched(*arguments):
        arrived = sent(*arguments)
        sizes.append(len(arrived.tiles))
        return arrived

    with mock.patch.object(census, "_sent", watched):
        plan = limited(most, plan_of, case, join())
        ownership = limited(most, Decomposition, plan).ownership
    items = plan.views[0].items
    graph = getattr(items, "graph", None)
    kept = len(ownership.owners), len(getattr(items, "graph_tiles", ())), len(graph.weights) if graph else 0
    return max(sizes), max(kept), items.tile_load(()).tiles


@pytest.mark.parametrize("case", [FINE_PIPE, POOL], ids=["lattice", "particles"])
def test_no_rank_is_given_every_tile_and_each_owns_those_that_the_plan_says(case):
    plan = plan_of(case)
    graph = plan.tile_graph()
    count = len(graph.weights)
    arrived, kept, own = zip(*outcomes(3, tiles_held, 100, case), strict=True)
    assert count > 200 and max(kept) <= 100 and max(arrived) < 0.6 * count
    if case is FINE_PIPE:  # particles go to their owners at the first sort
        owners = limited(100, plan.owners, graph, 3)
        assert [each.tolist() for each in own] == [graph.tiles.coo2cell[owners == r].tolist() for r in range(3)]


@pytest.mark.parametrize(("most", "side"), [(44, 2), (11, 4)])
def test_a_coarsened_graph_counts_the_nodes_and_the_links_of_its_larger_tiles(most, side):
    lattice = limited(most, plan_of, RING).views[0].items
    graph = lattice.graph
    nodes = unpack(lattice.fluid.keys())
    tiles = [tuple(tile) for tile in graph.coordinates.tolist()]

    def tiles_of(nodes):
        return map(tuple, (nodes // (8 * side)).tolist())

    assert dict(zip(tiles, graph.weights, strict=True)) == Counter(tiles_of(nodes))
    links = Counter()
    for step in np.eye(3, dtype=int):
        ends = lattice.grid.keys(nodes + step)
        is_wet = lattice.fluid.holding(ends) >= 0
        pairs = zip(tiles_of(nodes[is_wet]), tiles_of(unpack(ends[is_wet])), strict=True)
        links.update((a, b) for a, b in pairs if a != b)
    edges = zip(graph.edges.tolist(), graph.contacts, strict=True)
    assert {(tiles[a], tiles[b]): count for (a, b), count in edges if a != b} == links


def test_a_coarsened_graph_gives_about_the_same_estimate_of_the_speed():
    fine, coarse = (limited(most, plan_of, FINE_PIPE).case.physics["lbm"].max_speed for most in (10_000, 100))
    assert coarse != fine and coarse == pytest.approx(fine, rel=0.15)


def cells():
    return arteriole.case(60) | {"output": {"report": False}}


@pytest.mark.parametrize("name", ["vessel", "splash", "nested", "cells", *thorough("channel", "slope")])
def test_moving_the_larger_tiles_changes_no_bit(name, tmp_path):
    case = (CASES | {"cells": cells})[name]()
    result = on_ranks(3, limited, 10, shuffled, case, tmp_path / "three")
    assert result.summary["balancing"]["moves"] > 0
    assert_same(limited(10, run, case, tmp_path / "one"), result)
