"""The neighbour search alone, on NumPy arrays."""

from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.domain.particles.extent import Extent
from muphys.domain.particles.particles import ID, Particles
from muphys.domain.storage.buffer import integers
from muphys.domain.storage.fields import Field
from muphys.errors import InputError
from muphys.kernels.backends.neighbour_search import Pair
from muphys.kernels.backends.simt.host import HostSimt
from muphys.kernels.ir.functions import maximum
from muphys.kernels.ir.value import Value
from muphys.kernels.tracing.particle_box import ParticleBox
from muphys.parallel.mpi_startup import own_threads
from muphys.ranks import ALONE

RADIUS = Field("radius")
PRECISION = np.dtype(np.float64)
MOST_SPACINGS = 1e5  # along a side, which an Extent can hold
CLASSES = 8  # of radii, each half the one before, that are searched apart


class Neighbours(NamedTuple):
    """The sources near destination n are indices[starts[n] : starts[n + 1]], in rising order."""

    starts: Array
    indices: Array


def _points(given: Any, name: str) -> Array:
    points = np.asarray(given, np.float64)
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise InputError(f"neighbours: {name} must be finite numbers, in a row of two or three for each point.")
    return points


def _numbers(given: Any, count: int, name: str) -> Array:
    values = np.asarray(given, np.float64)
    if values.shape not in ((), (count,)) or not np.all((values >= 0) & np.isfinite(values)):
        raise InputError(f"neighbours: {name} must be one number or {count}, and none may be below zero.")
    return np.broadcast_to(values, count)


def _in_space(values: Array) -> Array:
    return values if values.shape[-1] == 3 else np.insert(values, 1, 0, axis=-1)


def _classes(radii: Array, largest: float) -> Iterator[Array]:
    halvings = np.log2(largest / np.maximum(radii, largest / 2 ** (CLASSES - 1))).astype(int)
    return (np.flatnonzero(halvings == n) for n in np.unique(halvings))


def _search(here: Particles, there: Particles, cutoff: float, device: HostSimt) -> Callable[[Array, Array], None]:
    """Return `run(cursors, found)`. It advances each destination's cursor, and fills `found` unless that is empty."""
    code = device.code()
    cursors = integers(0)
    found = integers(0)
    keeping = integers(0)
    search = device.neighbour_search(ParticleBox(code, here.extent), here, {there: cutoff})
    with search.particles():
        own, radius = (search.read(code.rows_of(here.buffers[field.name])[0]) for field in (ID, RADIUS))
        at = code.variable(code.memory(cursors)[own])

        def visit(j: Value, pair: Pair, *_: object) -> int:
            other, other_radius = (code.memory(there.buffers[field.name])[j] for field in (ID, RADIUS))
            with code.when(pair.square < maximum(radius, other_radius) ** 2):
                with code.when(code.scalar(keeping) > 0):
                    code.memory(found)[at.value] = other
                at.value += 1
            return 0

        search.neighbours(there, visit)
        code.memory(cursors)[own] = at.value
    launch = device.kernel(code)

    def run(at: Array, into: Array) -> None:
        cursors.replace(at)
        found.replace(into)
        keeping.array[0] = len(into)
        launch()

    return run


def _sorted_set(extent: Extent, points: Array, radii: Array, chosen: Array) -> Particles:
    particles = Particles("points", extent, points[chosen], chosen)
    particles.declare(RADIUS, radii[chosen])
    particles.sort()
    return particles


def neighbours(
    sources: Any, radius: Any, destinations: Any = None, destination_radius: Any = 0.0, *, period: Any = 0.0
) -> Neighbours:
    """Find the sources that are closer to each destination than the larger of the two points' radii.

    Points are (n, 2) or (n, 3), and a radius is one number or one for each point. With no `destinations` the sources
    are searched among themselves, and each finds itself too. `period` is the length after which space repeats along
    each axis, or 0 where it does not.
    """
    there = _points(sources, "sources")
    radii = [_numbers(radius, len(there), "radius")] * 2
    here = there if destinations is None else _points(destinations, "destinations")
    if destinations is not None:
        radii[0] = _numbers(destination_radius, len(here), "destination_radius")
    if here.shape[1] != there.shape[1]:
        raise InputError("neighbours: sources and destinations must have as many coordinates as each other.")
    periods = _in_space(_numbers(period, here.shape[1], "period"))
    flat = here.shape[1] == 2
    largest = max(each.max(initial=0) for each in radii)
    counts = np.zeros(len(here), np.int64)
    if not (largest and len(here) and len(there)):
        return Neighbours(np.zeros(len(here) + 1, np.int64), np.zeros(0, np.int64))
    if np.any((periods > 0) & (periods < 2 * largest)):
        raise InputError(f"neighbours: a radius of {largest:g} is over half a period, so a point would be met twice.")
    here = _in_space(here)
    there = _in_space(there)
    periodic = periods > 0
    both = np.concatenate([here, there])
    low, high = np.where(periodic, 0, both.min(axis=0)), np.where(periodic, periods, both.max(axis=0))
    with closing(HostSimt(own_threads(ALONE), PRECISION)) as device:
        searches = []
        for mine, theirs in product(*(_classes(each, largest) for each in radii)):
            if cutoff := max(radii[0][mine].max(), radii[1][theirs].max()):
                extent = Extent(
                    low, high, max(cutoff / 3, (high - low).max() / MOST_SPACINGS), periodic, flat, PRECISION
                )
                sets = _sorted_set(extent, here, radii[0], mine), _sorted_set(extent, there, radii[1], theirs)
                searches.append(_search(*sets, cutoff, device))
                searches[-1](counts, np.zeros(0, np.int64))
        starts = np.concatenate([[0], np.cumsum(counts)])
        cursors = starts[:-1].copy()
        found = np.empty(starts[-1], np.int64)
        for search in searches:
            search(cursors, found)
    rows = np.repeat(np.arange(len(here)) * len(there), counts)
    return Neighbours(starts, np.sort(rows + found) - rows)
