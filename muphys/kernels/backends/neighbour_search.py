"""What a pair sum asks of a back end: a loop over the particles i, and a loop over the neighbours j of each."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from muphys.domain.particles.cell_list import COLUMN, FIRST_CELL, HEIGHT, LOWEST
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.buffer import Buffer
from muphys.kernels.backends.largest_scale import LargestScales, scales_of
from muphys.kernels.ir.functions import maximum, minimum, sqrt
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import Value
from muphys.kernels.tracing.items import Part
from muphys.kernels.tracing.particle_box import ParticleBox

SLACK = 1e-4  # of the cutoff; covers the rounding in a search


@dataclass(frozen=True)
class Pair:
    r: Any  # the vector from j to i, m
    source: str  # the name of j's set, which may steer an `if`
    scale: Any = 1  # the factor on the cutoff: the mean of the scales that the two particles have
    kept: Any = field(default=None, kw_only=True)  # has the fields that the stage keeps for the pair

    def _once(self, name: str, compute: Callable[[], Any]) -> Any:
        known = vars(self)
        if name not in known:
            known[name] = compute()
            if isinstance(known[name], Value):
                known[name].code.on_leaving_scope(partial(known.pop, name))
        return known[name]

    @property
    def square(self) -> Any:
        return self._once("square", lambda: self.r @ self.r)

    @property
    def distance(self) -> Any:
        return self._once("distance", lambda: sqrt(self.square))


Ranges = Callable[[Any], AbstractContextManager[tuple[Value, Value]]]  # visits what lies within a distance
# Writes the work on a pair, given j, the pair, and whether it is within the cutoff. A back end may try several loops.
# It returns how many running totals could be shared among loops. It is then told which to add to; None stands for all.
Visit = Callable[[Value, Pair, Value, range | None], int]


def mean_scale(*scales: Any) -> Any:
    """None stands for a particle whose set has no scale."""
    given = [scale for scale in scales if scale is not None]
    return sum(given) * (1 / len(given)) if given else 1


class Source:
    """A set of neighbours j, and the cell list of its last sort, as a kernel sees them."""

    def __init__(self, box: ParticleBox, particles: Particles, cutoff: float) -> None:
        code = self.code = box.code
        self.box, self.particles = box, particles
        self.segments, self.gridmat = code.memory(particles.segments), code.memory(particles.gridmat)
        self.cutoff = code.scalar(Buffer(np.array([cutoff], np.float64)))
        self.far = self.cutoff * (1 + SLACK)
        self.drift = [code.scalar(particles.drift, axis) for axis in range(3)]
        self.largest = LargestScales(particles) if particles.scale else None

    def scales(self, at: Value, width: int) -> Any:
        return minimum(scales_of(self.code, self.particles).load(at, width), 1) if self.largest else None

    def farthest(self, own: Any, ranges: Ranges | None = None) -> Any:
        """Return the longest cutoff of a particle i of this scale: with any neighbour, or with those in some ranges."""
        far = self.far * mean_scale(own, 1 if self.largest else None)
        if not (self.largest and ranges):
            return far
        largest = self.code.variable(0, self.code.real)
        with ranges(far) as (start, stop):
            self.largest.include(largest, start, stop)
        return self.far * mean_scale(own, largest.value)

    @contextmanager
    def segments_between(self, first: Value, last: Value) -> Iterator[tuple[Value, Memory]]:
        """Visit the segments from column `first` to column `last`, each with its number."""
        code = self.code
        count = self.code.scalar(self.particles.segment_count)
        with code.loop(code.bisect(count, lambda n: self.segments[4 * n + COLUMN] < first), count) as number:
            segment = self.segments.after(4 * number)
            code.proceed(segment[COLUMN] <= last)
            yield number, segment

    def in_layers(self, segment: Memory, first: Value, last: Value) -> tuple[Value, Value]:
        """Look up GRIDMAT: the range of a segment's particles in the layers from `first` to `last`."""
        start, stop = (minimum(maximum(z - segment[LOWEST], 0), segment[HEIGHT]) for z in (first, last + 1))
        return self.gridmat[segment[FIRST_CELL] + start], self.gridmat[segment[FIRST_CELL] + stop]

    def pair(self, fixed: dict[int, Value], own: Any, j: Value) -> Pair:
        """Return the pair geometry of particles i, with these coordinates and scales, and one neighbour j."""
        box, width = self.box, self.code.width
        offsets = {
            a: fixed[a] - row[j].to(box.whole).widened(width) for a, row in box.coordinates(self.particles).items()
        }
        return Pair(box.metres(offsets), self.particles.name, mean_scale(own, self.scales(j, 1)))

    def is_within(self, pair: Pair) -> Value:
        cutoff = self.cutoff.to(self.code.real) * pair.scale
        return pair.square < cutoff * cutoff


class NeighbourSearch:
    sources: Mapping[Particles, Source]

    def __init__(self, box: ParticleBox, on: Particles, over: Mapping[Particles, float]) -> None:
        self.box, self.code, self.on = box, box.code, on

    def particles(self) -> AbstractContextManager[tuple[Value, Value]]:
        """Write the loop over the particles i. Yields the first of those in the SIMD lanes, and their count."""
        raise NotImplementedError

    def read(self, row: Memory) -> Value:
        """Return a row's values for the present particles i."""
        raise NotImplementedError

    def scales(self) -> Any:
        """Return the scales of the present particles i, if their set has any."""
        return minimum(self.read(scales_of(self.code, self.on)), 1) if self.on.scale else None

    def neighbours(self, source: Particles, visit: Visit) -> None:
        """Write the loop over the candidates j in stored order."""
        raise NotImplementedError

    def select(self, part: Part) -> bool:
        """Choose the particles i of the next launch, and tell if there are any."""
        raise NotImplementedError
