"""Particle sets: their ids, positions and tiles."""

import tracemalloc

import numpy as np
import pytest
from swarms import PRECISIONS, SPACING, box, built, scattered, separation, swarm

import muphys
from muphys import kit
from muphys.domain.particles.particles import ID, POSITION
from muphys.domain.storage.memory_space import MemorySpace

LABEL, SPIN = kit.Field("label", whole=True), kit.Field("spin", shape=(3,))


@pytest.mark.parametrize(("precision", "error"), [("float32", 1e-7), ("float64", 1e-9)])
@pytest.mark.parametrize("offset", [0, 1e4])
def test_positions_are_as_precise_far_from_the_origin(precision, error, offset):
    extent = box([100, 7, 30], periodic="y", precision=precision, offset=offset)
    places = np.concatenate([scattered(extent, 200, np.random.default_rng(1)), [extent.low, extent.high]])
    places[::2, 1] += 3 * 7 * SPACING
    particles = swarm(extent, places)
    particles.sort()
    assert np.abs(separation(particles.values(POSITION), places, extent)).max() < error * SPACING
    assert len(particles.outside()) == 0


@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_particle_placed_outside_is_outside_however_far(precision):
    extent, far = box([10, 10, 10], precision=precision), np.concatenate([np.arange(11, 400), -np.arange(1, 400)])
    particles = swarm(extent, SPACING * np.stack([far, 0 * far + 5, 0 * far + 5], axis=1))
    assert len(particles.outside()) == len(far)


def test_ids_and_values_stay_with_their_particles_and_no_id_is_used_again():
    extent, rng = box([30, 30, 30]), np.random.default_rng(2)
    particles, known, issued = swarm(extent, np.zeros((0, 3)), LABEL, SPIN), {}, 0
    for more, share in (3, 0), (1100, 0.3), (0, 0.5), (5000, 0), (0, 1), (7, 0.2):
        places, labels = scattered(extent, more, rng), rng.integers(1, 2**31, size=more)
        ids = particles.add(places, {LABEL: labels})
        assert ids.tolist() == list(range(issued, issued := issued + more))
        known |= dict(zip(ids.tolist(), np.column_stack([places, labels]), strict=True))
        assert not particles.values(SPIN)[particles.count - more :].any()
        particles.rows(SPIN)[:] = 1
        particles.sort()
        gone = np.flatnonzero(rng.random(particles.count) < share)
        for number in particles.values(ID, gone):
            del known[number]
        particles.remove(gone)
        assert particles.values(ID).tolist() == list(known)
        found = np.column_stack([particles.values(POSITION), particles.values(LABEL)])
        np.testing.assert_allclose(found, np.reshape(list(known.values()), (-1, 4)), rtol=0, atol=1e-6 * SPACING)


@pytest.mark.parametrize("values", [{SPIN: np.ones((5, 2))}, {LABEL: 1}])
def test_a_refused_addition_changes_nothing(values):
    particles = swarm(box([5, 5, 5]), np.zeros((2, 3)), SPIN)
    with pytest.raises(ValueError, match=r"broadcast|no field label"):
        particles.add(np.zeros((5, 3)), values)
    assert particles.count == 2
    assert particles.add(np.zeros((1, 3))).tolist() == [2]


@pytest.mark.parametrize("numbers", [[0], [0, 5], [-1, 0]])
def test_a_share_must_number_each_of_its_particles_among_the_new_ones(numbers):
    particles = swarm(box([5, 5, 5]), np.zeros((0, 3)))
    with pytest.raises(ValueError, match="each of 2 new particles a number below 5"):
        particles.add(np.zeros((2, 3)), share=(np.array(numbers), 5))


@pytest.mark.parametrize("count", [0, 1, 3000])
@pytest.mark.parametrize(
    ("flat", "periodic", "precision"),
    [(False, "", "float32"), (False, "xz", "float64"), (False, "y", "float32"), (True, "x", "float32")],
)
def test_gridmat_and_ngrid_hold_each_cells_particles(flat, periodic, precision, count):
    size = np.array([43, 21, 70])
    extent = box(size, periodic=periodic, flat=flat, precision=precision, offset=1e4)
    places = scattered(extent, count, np.random.default_rng(3))
    particles, expected = swarm(extent, places), {}
    width = SPACING * np.where(extent.periodic, size / (size // 8), 8) / extent.cells_in_a_tile
    for number, cell in enumerate(((places - extent.corner) // width * [1, not flat, 1]).astype(int).tolist()):
        expected.setdefault(tuple(cell), []).append(number)
    particles.sort()
    ids, gridmat, found = particles.rows(ID)[0], particles.gridmat.array, {}
    ngrid = np.diff(gridmat)
    for column, lowest, height, first_cell in particles.segments.array.tolist():
        y, x = divmod(column, int(extent.cells[0]))
        for z, cell in enumerate(range(first_cell, first_cell + height), lowest):
            if ngrid[cell]:
                found[x, y, z] = sorted(ids[gridmat[cell] + np.arange(ngrid[cell])].tolist())
    assert found == expected


@pytest.mark.parametrize("part", [1, 7, 64])
def test_the_order_and_tables_do_not_depend_on_how_many_are_sorted_at_once(monkeypatch, part):
    extent, rng = box([6, 6, 200]), np.random.default_rng(5)
    places, ids, results = scattered(extent, 150, rng)[rng.geometric(0.02, 600) % 150], rng.permutation(600), []
    for size in MemorySpace.slab, part:
        monkeypatch.setattr(MemorySpace, "slab", size)
        particles = swarm(extent, places)
        particles.rows(ID)[0] = ids
        particles.sort()
        results.append(
            [rows.tolist() for rows in (particles.rows(ID), particles.segments.array, particles.gridmat.array)]
        )
    assert results[0] == results[1]


def test_a_sort_takes_no_more_memory_than_the_set_says():
    extent = box([70, 70, 70])
    particles = swarm(extent, scattered(extent, 70**3, np.random.default_rng(6)))
    tracemalloc.start()
    try:
        particles.sort()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < particles.memory_bytes() - sum(buffer.array.nbytes for buffer in particles.buffers.values())


def peak_bytes(size, centres):
    """The most memory that it takes to sort and search a puff of particles at each centre."""
    extent, total = box(size), kit.Field("total")
    places = SPACING * (np.repeat(centres, 30, axis=0) + np.random.default_rng(4).uniform(0, 3, (30 * len(centres), 3)))
    tracemalloc.start()
    try:
        particles = swarm(extent, places, total)
        particles.sort()
        built(kit.PairSum("count", lambda *_: 1, particles, {particles: 2 * SPACING}, [total]))()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("direction", [(1, 1, 0), (0, 0, 1), (1, 1, 1)], ids=["flume", "splash", "both"])
def test_empty_space_takes_no_memory(direction):
    line = np.linspace(0, 1, 200)[:, None] * direction
    near, far = (min(peak_bytes(np.full(3, n + 3), n * line) for _ in range(2)) for n in (2e3, 1e5))
    assert far < 1.1 * near < 2e6


@pytest.mark.parametrize("size", [(2e5, 2e5, 10), (10, 10, 2e7)])
def test_a_box_too_large_for_the_keys_is_refused(size):
    with pytest.raises(muphys.InputError, match="too large for particles"):
        box(size)
