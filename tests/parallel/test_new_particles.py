"""Each rank makes only its share of the new particles, and they get the ids that they would on one."""

from collections import Counter
from unittest import mock

import numpy as np
import pytest
from crew import on_ranks, outcomes
from stops import assert_same, run
from tanks import box, tank_case

from muphys import kit
from muphys.domain.decomposition.collectives import global_places
from muphys.domain.particles.extent import Extent
from muphys.domain.particles.particles import ID, POSITION, Particles
from muphys.parallel.mpi_startup import join
from muphys_pd.openings.injection import Inlet
from muphys_pd.setup.sites import ScaledVessel
from validation import arteriole


def river():
    tank, inlet = box([0, 0], [0.3, 0.7], open=["-x"]), {"in": {"face": "-x", "velocity": 1}}
    case = tank_case(box([0, 0], [0.3, 0.6]), tank=tank, openings=inlet)
    return case | {"run": {"steps": 120, "partitioner": {"name": "slices", "direction": "z"}, "balance": False}}


def cells():
    return arteriole.case(500) | {"output": {"report": False}}


def membranes():
    case = arteriole.case(0, end=(60, 0, 0))
    case["domain"]["spacing"] = 1.2
    case["lbm"]["wall_stress"] = False
    case["pd"] = {"semi_axes": [4, 4, 1.25], "haematocrit": 0.05, "deformable": True, "membrane": {"shear": 1e-4}}
    return case


def counting_additions(case, out):
    """Return the result; and how many particles this rank made for each set, and how many places it tried for them."""
    made = Counter()

    def counting(owner, method, name=None):
        original = getattr(owner, method)

        def counted(self, places, *rest, **options):
            made[name or self.name] += len(places)
            return original(self, places, *rest, **options)

        return mock.patch.object(owner, method, counted)

    with counting(Particles, "add"), counting(Inlet, "_pixels", "injected"), counting(ScaledVessel, "holds", "sites"):
        return run(case, out), made


@pytest.mark.parametrize(
    ("make", "thirds", "others"),
    [(river, ["sph"], []), (cells, ["pd", "sites"], ["pd_exits", "injected"]), (membranes, [], ["pd", "membranes"])],
)
def test_each_new_particle_is_made_by_one_rank_alone(make, thirds, others, tmp_path):
    alone, whole = counting_additions(make(), tmp_path / "one")
    results, made = zip(*outcomes(3, counting_additions, make(), tmp_path / "three"), strict=True)
    for name in *thirds, *others:
        assert sum(each[name] for each in made) == whole[name] > 0
    for name in thirds:
        assert max(each[name] for each in made) < 0.45 * whole[name]
    assert all(each[(thirds or others)[0]] > 0 for each in made)
    assert_same(alone, results[0])


def seen_by_a_plugin(case, out):
    """Return which of some points up the tank this rank owns, and its share if it has as many items as its number."""
    seen = []

    class Onlooker(kit.Physics):
        def model(self, domain):
            def look(clock, p):
                column = np.outer(np.linspace(0, 0.6, 30), [0, 0, 1])
                seen.append((domain.owns(column), domain.share(join().rank)))

            return kit.Model(stages=[kit.Host("look", look)])

    run(case | {"onlooker": {}}, out, 1, plugins=[{"onlooker": Onlooker}])
    return seen[-1]


def test_a_plugin_can_take_its_share_by_place_or_by_count(tmp_path):
    owned, shares = zip(*outcomes(3, seen_by_a_plugin, river(), tmp_path), strict=True)
    assert (np.sum(owned, axis=0) == 1).all() and np.any(owned, axis=1).all()
    assert [(numbers.tolist(), total) for numbers, total in shares] == [([], 3), ([0], 3), ([1, 2], 3)]


def added_before_the_set_is_shared():
    """Every rank has the first five and the last four. The six between are made by one rank each."""
    ranks = join()
    places = np.outer(np.arange(15), [1.0, 0, 0])
    extent = Extent(np.zeros(3), np.full(3, 16.0), 1.0, np.zeros(3, bool), False, np.dtype(np.float64))
    particles = Particles("dots", extent, places[:5])
    own = np.arange(6)[ranks.rank :: ranks.size]
    particles.add(places[5 + own], share=(own, 6))
    particles.add(places[11:])
    particles.share_among(ranks)
    return particles.held, particles.next_id, particles.values(ID).tolist(), particles.values(POSITION)[:, 0].round()


def test_shares_and_whole_lists_may_be_mixed_at_set_up():
    for held, next_id, ids, x in outcomes(3, added_before_the_set_is_shared):
        assert (held, next_id) == (5, 15) and ids == x.tolist() == list(range(15))


def placed(keys_by_rank):
    """Return the places of this rank's keys, and the most numbers that one operation brought it."""
    ranks, most = join(), [0]

    def watched(operation):
        def call(argument):
            arrived = operation(argument)
            most.append(sum(map(np.size, arrived.values() if isinstance(arrived, dict) else arrived)))
            return arrived

        return call

    with mock.patch.multiple(ranks, allgather=watched(ranks.allgather), sparse_alltoall=watched(ranks.sparse_alltoall)):
        return global_places(ranks, keys_by_rank[ranks.rank], sum(map(len, keys_by_rank))), max(most)


@pytest.mark.parametrize("edges", [[1000, 2000], [0, 1500]])
def test_ids_are_put_in_order_with_no_rank_given_them_all(edges):
    keys = np.random.default_rng(0).permutation(np.append(np.arange(2990), 10**9 + np.arange(10)))
    places, most = zip(*outcomes(3, placed, np.split(keys, edges)), strict=True)
    assert np.array_equal(np.concatenate(places), keys.argsort().argsort()) and max(most) <= 1500


def test_particles_that_split_on_several_ranks_get_the_ids_of_one(tmp_path):
    drop, zones = box([0, -0.2], [0.08, 0.2], velocity=[1, 0]), {"z": box([0.2, -0.2], [0.22, 0.2])}
    case = tank_case(drop, tank=box([-0.1, -0.3], [0.7, 0.3]), gravity=[0, 0], refinement=zones, cfl=0.45, until=0.17)
    alone = run(case, tmp_path / "one")
    assert len(alone.frame("sph")["id"]) == 4 * 80
    assert_same(alone, on_ranks(3, run, case, tmp_path / "three"))
