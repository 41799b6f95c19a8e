"""PairSum against scipy's k-d tree, and the order of its sums."""

from contextlib import closing
from functools import cache

import numpy as np
import pytest
from devices import ON_EACH, new_device
from harness import thorough
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.spatial import cKDTree
from swarms import PRECISIONS, SPACING, STEP, assign, box, built, moving, scattered, separation, swarm

from muphys import kit
from muphys.domain.particles.particles import ID, POSITION
from muphys.kernels.backends.cpu import neighbours
from muphys.kernels.backends.cpu.device import Cpu
from muphys.kernels.backends.cpu.verlet_list import VerletLists
from muphys.kernels.ir.target import Target, host
from muphys.kernels.ir.value import FunctionError

pytestmark = ON_EACH

COUNT, PARTNERS = kit.Field("count", whole=True), kit.Field("partners", whole=True)
VALUE, TOTAL, PULL = kit.Field("value"), kit.Field("total"), kit.Field("pull", shape=(3,))
AVX2 = Target(host().triple, "haswell", "+avx2,+fma")
HAS_AVX2 = {"+avx2", "+fma"} <= set(host().features.split(","))


def census(on, source, reach):
    return kit.PairSum("census", lambda i, j, pair, p: (1, j.id), on, {source: reach}, [COUNT, PARTNERS])


def tree_pairs(here, there, reach, extent):
    """Return the rows of each pair, and its distance."""
    periods = (extent.high - extent.low) * extent.periodic
    wrapped = [np.where(extent.periodic, x % (periods + ~extent.periodic), x) for x in (here, there)]
    trees = [cKDTree(np.where(extent.periodic & (x >= periods), 0, x), boxsize=periods) for x in wrapped]
    found = trees[0].sparse_distance_matrix(trees[1], reach, output_type="ndarray")
    return found["i"], found["j"], found["v"]


def assert_census(on, source, here, there, reach):
    """`here` and `there` are where the particles should be, by id. Only rounding may decide a pair at the reach."""
    extent = on.extent
    doubt = 2e-5 * reach + 8 * extent.quantum.max() if extent.precision == "float32" else 1e-8 * reach
    i, j, distance = tree_pairs(here - extent.low, there - extent.low, reach + doubt, extent)
    sure = distance < reach - doubt
    for field, weights in (COUNT, np.ones(len(j))), (PARTNERS, source.values(ID)[j]):
        least, most = (np.bincount(i[some], weights[some], on.count) for some in (sure, slice(None)))
        found = on.values(field)
        np.testing.assert_array_equal(found, np.clip(found, least, most))


def on_faces(extent, count, rng):
    """Points on the faces of tiles, columns and layers, and a hair to each side."""
    cell = extent.lengths / extent.cells * extent.cells_in_a_tile ** rng.integers(0, 2, (count, 3))
    points = extent.corner + np.rint((scattered(extent, count, rng) - extent.corner) / cell) * cell
    return np.clip(points + rng.integers(-1, 2, (count, 3)) * extent.quantum, extent.low, extent.high)


def clustered(extent, count, rng):
    centres = scattered(extent, 4, rng)[rng.integers(4, size=count)]
    return np.clip(rng.normal(centres, SPACING * rng.choice([0.05, 1, 3])), extent.low, extent.high)


def upright(extent, count, rng):
    points = scattered(extent, count, rng)
    points[:, :2] = points[:1, :2]
    return points


LAYOUTS = {
    "scattered": scattered,
    "clustered": clustered,
    "on faces": on_faces,
    "upright": upright,
    "coincident": lambda extent, count, rng: scattered(extent, 9, rng)[rng.integers(9, size=count)],
    "in corners": lambda extent, count, rng: np.where(rng.random((count, 3)) < 0.5, extent.low, extent.high),
}
CLOUDS = st.tuples(st.sampled_from(list(LAYOUTS)), st.sampled_from([400, 400, 150, 33, 17, 16, 2, 1, 0]))
SPACES = [
    *((False, periodic, "float32") for periodic in ["", "y", "xyz"]),
    (True, "x", "float32"),
    (True, "xz", "float64"),
    *thorough(*((False, periodic, "float32") for periodic in ["x", "z"])),
    *thorough(*((True, periodic, "float32") for periodic in ["", "z"])),
    *thorough(*((False, periodic, "float64") for periodic in ["", "xyz"])),
]


@pytest.mark.parametrize(("flat", "periodic", "precision"), SPACES)
@settings(max_examples=15, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(
    clouds=st.tuples(CLOUDS, CLOUDS),
    reach=st.sampled_from([3.46, 2.6, 0.4, 9.1]),
    reaches=st.tuples(*[st.sampled_from([2.000001, 2.3, 3.1, 5, 9, 40])] * 3),
    offset=st.sampled_from([0, 1e4]),
    stride=st.sampled_from([0.3, 4, 25, 300]),
    seed=st.integers(0, 2**32),
)
def test_the_pairs_are_the_trees_before_and_after_moving(
    flat, periodic, precision, clouds, reach, reaches, offset, stride, seed
):
    rng = np.random.default_rng(seed)
    extent = box(reach * np.array(reaches), periodic=periodic, flat=flat, precision=precision, offset=offset)
    places = [LAYOUTS[layout](extent, count, rng) for layout, count in clouds]
    one, other = sets = [swarm(extent, x, COUNT, PARTNERS, STEP, name=str(n)) for n, x in enumerate(places)]
    sums = [built(census(one, source, reach * SPACING)) for source in sets]
    moves = [built(moving(each)) for each in sets]
    for mover in None, 1, 0, 0:
        if mover is not None:
            aim = places[mover] + rng.uniform(-stride, stride, places[mover].shape) * SPACING
            step = np.where(extent.periodic, aim, np.clip(aim, extent.low, extent.high)) - places[mover]
            assign(sets[mover], STEP, step)
            moves[mover]()
            moved = sets[mover].values(POSITION)
            np.testing.assert_allclose(separation(moved, places[mover] + step, extent), 0, atol=2e-4 * SPACING)
            places[mover] = moved
        orders = [each.rows(ID).copy() for each in sets]
        for run, source, there in zip(sums, sets, places, strict=True):
            run()
            assert_census(one, source, places[0], there, reach * SPACING)
        if mover is not None:
            assert all((each.rows(ID) == order).all() for each, order in zip((one, other), orders, strict=True))


@pytest.mark.cpu_only
@pytest.mark.parametrize(
    ("flat", "periodic", "crowd"), [(False, "", 1), (False, "xyz", 1), (True, "x", 1), (False, "z", 20)]
)
@pytest.mark.parametrize("speed_up", [1, 3])
def test_verlet_lists_serve_slow_particles_and_miss_no_pair(flat, periodic, crowd, speed_up, monkeypatch):
    """Each particle keeps to a diagonal, so pairs close at the full drift. In a crowd, some lists find no room."""
    made = []
    monkeypatch.setattr(neighbours, "VerletLists", lambda *given: made.append(VerletLists(*given)) or made[-1])
    extent, rng, reach = box([24, 9, 20], periodic=periodic, flat=flat), np.random.default_rng(3), 2.3 * SPACING
    places = [scattered(extent, 500, rng) for _ in range(2)]
    places[1] = np.vstack([places[1], rng.normal(extent.high / 2, SPACING * (crowd > 1), (20 * crowd, 3))])
    one, _ = sets = [swarm(extent, x, COUNT, PARTNERS, STEP, name=str(n)) for n, x in enumerate(places)]
    sums = [built(census(one, source, reach)) for source in sets]
    moves = [built(moving(each)) for each in sets]
    steps = [rng.choice([-1, 1], x.shape) * 0.015 * SPACING for x in places]
    for factor in 1, speed_up:
        for each, step in zip(sets, steps, strict=True):
            assign(each, STEP, factor * step)
            each.sort()
        for _ in range(4):
            for run, source in zip(sums, sets, strict=True):
                run()
                assert_census(one, source, one.values(POSITION), source.values(POSITION), reach)
            for move in moves:
                move()
    have_lists = made[1]._slacks.array > 0
    assert have_lists.any()
    assert have_lists.all() == (crowd == 1)


def scales_at(places, kind, rng):
    """Fourfold apart: at random, in two halves, or with a rare large one among the small."""
    large = {"halves": places[:, 0] > np.median(places[:, 0]), "rare": rng.random(len(places)) < 0.01}
    return np.where(large[kind], 1, 0.25) if kind in large else rng.uniform(0.25, 1, len(places))


@pytest.mark.parametrize(
    ("flat", "periodic", "scaled"),
    [(False, "", "both"), (False, "xz", "both"), (True, "z", "both"), (True, "", "receivers"), (True, "", "source")],
)
def test_with_scales_that_differ_fourfold_the_pairs_are_the_trees(flat, periodic, scaled):
    extent, rng = box([60, 9, 40], periodic=periodic, flat=flat, precision="float64"), np.random.default_rng(8)
    one, other = sets = [
        swarm(extent, scattered(extent, 2500, rng), COUNT, PARTNERS, STEP, VALUE, name=n) for n in "ab"
    ]
    one.scale, other.scale = (None if scaled == but else VALUE for but in ("source", "receivers"))
    run = built(census(one, other, 7 * SPACING))
    for kind in "random", "halves", "rare":  # after the first, the particles have moved and grown since their sort
        places = [each.values(POSITION) for each in sets]
        own, others = scales = [scales_at(x, kind, rng) for x in places]
        for each, values in zip(sets, scales, strict=True):
            assign(each, VALUE, values)
        run()
        i, j, distance = tree_pairs(*(x - extent.low for x in places), 7 * SPACING, extent)
        scale = {"both": (own[i] + others[j]) / 2, "receivers": own[i], "source": others[j]}[scaled]
        near = distance < 7 * SPACING * scale
        np.testing.assert_array_equal(one.values(COUNT), np.bincount(i[near], minlength=one.count))
        np.testing.assert_array_equal(one.values(PARTNERS), np.bincount(i[near], j[near], one.count))
        for each in sets:
            assign(each, STEP, rng.uniform(-SPACING, SPACING, (each.count, 3)))
            built(moving(each))()


def test_the_best_partner_is_kept_with_its_whole_id():
    extent, rng, first = box([30, 1, 30], flat=True, precision="float32"), np.random.default_rng(9), 2**30
    particles = swarm(extent, places := scattered(extent, 200, rng), TOTAL, PARTNERS)
    particles.rows(ID)[0] += first

    def nearness(i, j, pair, p):
        return kit.where(i.id != j.id, 1 - pair.distance, 0), j.id

    built(kit.PairSum("nearest", nearness, particles, {particles: 2 * SPACING}, [TOTAL, PARTNERS], how="best"))()
    distance, nearest = (x[:, 1] for x in cKDTree(places).query(places, 2))
    np.testing.assert_array_equal(particles.values(PARTNERS), np.where(distance < 2 * SPACING, first + nearest, 0))


def test_a_cluster_that_has_scattered_over_the_whole_box_still_finds_its_pairs():
    extent, rng = box([900, 4, 4]), np.random.default_rng(1)
    start, end = np.full((300, 3), SPACING), scattered(extent, 300, rng)
    particles = swarm(extent, start, COUNT, PARTNERS, STEP)
    anchors = swarm(extent, there := scattered(extent, 900, rng), name="anchors")
    run = built(census(particles, anchors, 3 * SPACING))
    run()
    assign(particles, STEP, (end - start) / 8)
    for _ in range(8):
        built(moving(particles))()
    run()
    assert_census(particles, anchors, particles.values(POSITION), there, 3 * SPACING)


def test_sets_may_grow_and_shrink_after_the_kernel_is_built():
    extent, rng = box([30, 20, 25], periodic="y"), np.random.default_rng(2)
    particles, places = swarm(extent, np.zeros((0, 3)), COUNT, PARTNERS), np.zeros((0, 3))
    with closing(new_device(2, extent.precision)) as device:
        run = built(census(particles, particles, 2.5 * SPACING), device)
        for more, share in (0, 0), (5, 0), (4000, 0), (0, 0.9), (300, 0.1), (0, 1), (40, 0):
            places = np.concatenate([places, new := scattered(extent, more, rng)])
            particles.add(new)
            particles.remove(np.flatnonzero(rng.random(particles.count) < share))
            run()
            kept = places[particles.values(ID)]
            assert_census(particles, particles, kept, kept, 2.5 * SPACING)


def test_a_long_diagonal_flume_is_searched_exactly():
    extent, rng = box([1e5, 1e5, 10], offset=1e4), np.random.default_rng(3)
    along = np.repeat(np.linspace(0, 99_990, 60), 40)[:, None] * [1, 1, 0]
    places = extent.low + SPACING * (along + rng.uniform(0, 6, along.shape))
    particles = swarm(extent, places, COUNT, PARTNERS)
    built(census(particles, particles, 3 * SPACING))()
    assert_census(particles, particles, places, places, 3 * SPACING)


def attraction(i, j, pair, p):
    weight = (j.value - 0.3 * i.value) / (pair.distance + SPACING)
    return weight, weight * pair.r


@cache
def plainly_attracted(device, precision):
    return attracted(precision)


def attracted(precision, *, threads=1, target=None, shuffled=False):
    """Sum, move and sum again, in a cloud with many ties. Return the sums' bits."""
    extent, rng = box([14, 9, 30], periodic="y", precision=precision), np.random.default_rng(4)
    places = np.concatenate([LAYOUTS[name](extent, 500, rng) for name in ("scattered", "coincident", "on faces")])
    values, steps = rng.lognormal(0, 3, len(places)), rng.normal(0, SPACING, places.shape)
    order = rng.permutation(len(places)) if shuffled else np.arange(len(places))
    particles = swarm(extent, places[order], VALUE, TOTAL, PULL, STEP)
    particles.rows(ID)[0] = order
    assign(particles, VALUE, values)
    assign(particles, STEP, steps)
    with closing(new_device(threads, extent.precision, target)) as device:
        pull = built(kit.PairSum("pull", attraction, particles, {particles: 3 * SPACING}, [TOTAL, PULL]), device)
        bits = []
        for run in pull, built(moving(particles), device), pull:
            run()
            bits += [particles.values(field).tobytes() for field in (TOTAL, PULL, POSITION)]
    assert np.abs(particles.values(TOTAL)).min() > 0
    return bits


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(
    "change",
    [
        {"threads": 2},
        {"threads": 3},
        {"shuffled": True},
        pytest.param({"target": AVX2, "threads": 2}, marks=pytest.mark.skipif(not HAS_AVX2, reason="needs AVX2")),
    ],
    ids=["two threads", "three threads", "shuffled", "avx2"],
)
def test_no_bit_depends_on_how_the_work_is_cut(device, precision, change):
    assert attracted(precision, **change) == plainly_attracted(device, precision)


def test_partners_are_added_by_column_then_height_then_id():
    extent, rng = box([7, 7, 7], periodic="xz"), np.random.default_rng(5)
    places = np.repeat(scattered(extent, 60, rng), 3, axis=0)[rng.permutation(180)]
    values = rng.lognormal(0, 4, 180).astype(np.float32)
    particles = swarm(extent, places, VALUE, TOTAL)
    assign(particles, VALUE, values)
    built(kit.PairSum("add", lambda i, j, pair, p: j.value, particles, {particles: 3 * SPACING}, [TOTAL]))()
    x, y, _ = ((places - extent.corner) // (extent.lengths / extent.cells)).T
    order = np.lexsort([np.arange(180), places[:, 2], x, y])
    near = np.linalg.norm(separation(places[:, None], places[order], extent), axis=2) < 3 * SPACING
    np.testing.assert_array_equal(particles.values(TOTAL), np.cumsum(near * values[order], axis=1)[:, -1])


@pytest.mark.parametrize(("flat", "precision", "error"), [(False, "float32", 1e-5), (True, "float64", 1e-8)])
def test_each_source_has_its_own_reach_and_terms_and_then_gets_the_sums(flat, precision, error):
    extent, rng = box([9, 8, 7], periodic="x", flat=flat, precision=precision, offset=1e4), np.random.default_rng(6)
    here, there = scattered(extent, 70, rng), scattered(extent, 50, rng)
    one, other = swarm(extent, here, PULL), swarm(extent, there, name="other")

    def term(i, j, pair, p):
        return (pair.r, 1) if pair.source == "other" else (0, pair.distance / SPACING)

    over, p = {other: 4 * SPACING, one: 2 * SPACING}, kit.Parameters(gain=3.0)
    built(kit.PairSum("mix", term, one, over, [PULL], lambda i, r, n, p: p.gain * r / (n + 1), parameters=p))()
    r, own = separation(here[:, None], there, extent), np.linalg.norm(separation(here[:, None], here, extent), axis=2)
    near = np.linalg.norm(r, axis=2) < 4 * SPACING
    weights = near.sum(1) + (own * (own < 2 * SPACING)).sum(1) / SPACING + 1
    expected = 3 * (r * near[..., None]).sum(1) / weights[:, None]
    np.testing.assert_allclose(one.values(PULL), expected, rtol=0, atol=error * SPACING)


def test_a_term_that_is_not_finite_out_of_reach_does_no_harm():
    extent = box([12, 12, 12])
    particles = swarm(extent, scattered(extent, 500, np.random.default_rng(7)), TOTAL)

    def dome(i, j, pair, p):
        return kit.sqrt(4.1 * SPACING**2 - pair.square)

    built(kit.PairSum("dome", dome, particles, {particles: 2 * SPACING}, [TOTAL]))()
    assert (particles.values(TOTAL) > 2 * SPACING).all()


def test_a_requirement_in_then_names_the_particles_place():
    extent = box([40, 5, 5])
    places = SPACING * np.array([[1, 1, 1], [2, 1, 1], [30, 2, 3], [39, 1, 1], [38, 1, 1]])

    def lonely(i, count, p):
        kit.require(count > 1, "alone")
        return count

    particles = swarm(extent, places, TOTAL)
    (alarm,) = built(kit.PairSum("count", lambda *_: 1, particles, {particles: 2 * SPACING}, [TOTAL], lonely))()
    assert (alarm.message, alarm.fatal) == ("alone", True)
    np.testing.assert_allclose(alarm.position, places[2], atol=1e-6 * SPACING)


def test_a_pair_sum_follows_whatever_moves_either_set():
    extent = box([5, 5, 5])
    one, other = (swarm(extent, np.zeros((0, 3)), COUNT, PARTNERS, name=name) for name in "ab")
    task = census(one, other, SPACING).task(Cpu(1, extent.precision), print)
    assert task.trace.reads == {("a", "position"), ("b", "position"), ("b", "id")}


def test_a_requirement_on_a_pair_holds_only_within_the_cutoff():
    def demanding(i, j, pair, p):
        kit.require(pair.distance < 1.2 * SPACING, "too far")
        return 1

    extent = box([6, 6, 6])
    dots = swarm(extent, SPACING * np.array([[1, 1, 1], [2, 1, 1], [2, 2.5, 1]]), TOTAL)
    found = [built(kit.PairSum("demand", demanding, dots, {dots: reach * SPACING}, [TOTAL]))() for reach in (1.4, 1.6)]
    assert [[each.message for each in alarms] for alarms in found] == [[], ["too far"]]


@pytest.mark.parametrize(
    ("function", "sources", "writes", "words"),
    [
        (lambda i, j, pair, p: j.total, {"own": 1}, [TOTAL], "reads j.total, which its stage writes"),
        (lambda i, j, pair, p: j.total, {"other": 1}, [TOTAL], "other has no field total"),
        (lambda i, j, pair, p: pair.r, {"own": 1}, [TOTAL], r"shape \(3,\) for total"),
        (lambda i, j, pair, p: (1, 2), {"own": 1}, [TOTAL], "returns 2 values"),
        (lambda i, j, pair, p: (1,) * len(pair.source), {"own": 1, "other": 1}, [TOTAL], "same shapes"),
        (lambda *_: 1, {"foreign": 1}, [TOTAL], "must share an extent"),
        (lambda *_: 1, {"own": 3.01}, [TOTAL], "the most is 0.03 m"),
        (lambda *_: 1, {"own": -1}, [TOTAL], "not a distance"),
        (lambda *_: 1, {"own": np.nan}, [TOTAL], "not a distance"),
        (lambda *_: 1, {}, [TOTAL], "over no set"),
        (lambda *_: 1, {"own": 1}, [VALUE], "own has no such field"),
        (lambda *_: 1, {"own": 1}, [ID], "cannot write id"),
        (lambda i, j, pair, p: pair.r, {"own": 1}, [POSITION], "cannot write position"),
        (lambda i, j, pair, p: pair.r, {"own": 1}, [kit.DISPLACEMENT], "in a Map"),
    ],
)
def test_a_pair_sum_that_makes_no_sense_is_refused(function, sources, writes, words):
    extent, none = box([6, 6, 6], periodic="x"), np.zeros((0, 3))
    sets = {
        "own": swarm(extent, none, TOTAL, name="own"),
        "other": swarm(extent, none, name="other"),
        "foreign": swarm(box([7, 7, 7]), none, name="foreign"),
    }
    over = {sets[name]: reach * SPACING for name, reach in sources.items()}
    with pytest.raises(FunctionError, match=words):
        built(kit.PairSum("wrong", function, sets["own"], over, writes))


def test_a_rare_term_sums_to_the_same_bits_as_one_that_is_always_computed():
    extent = box(np.array([12, 12, 12]))
    on = swarm(extent, scattered(extent, 400, np.random.default_rng(0)), TOTAL, VALUE)

    def close(choose):
        return lambda i, j, pair, p: choose(pair.square < (0.7 * SPACING) ** 2, pair.distance)

    rare, always = close(lambda near, x: kit.seldom(near, lambda: x, 0)), close(lambda near, x: kit.where(near, x, 0))
    for function, field in (rare, TOTAL), (always, VALUE):
        built(kit.PairSum("sum", function, on, {on: 2 * SPACING}, [field]))()
    assert 0 < np.count_nonzero(on.values(TOTAL)) < 400
    np.testing.assert_array_equal(on.values(TOTAL), on.values(VALUE))
