"""Verlet lists: the neighbours of each cluster, kept from one sort to the next while the particles move slowly.

A list has every particle j that is within the cutoff and a skin of some particle i of the cluster, in stored order. It
is used for as long as the drift since the sort shows that no other can have come within the cutoff. After that the
cell list is searched again. So a list changes no bit of a sum, and need not be in a checkpoint.

Only short cutoffs have lists. With a long one the search is a small part of a sum, and the lists would be large.
"""

import mmap
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from muphys.arrays import Array
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.buffer import PADDING, Buffer
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.functions import sqrt, where
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import Value

LONGEST_CUTOFF = 2.5  # in spacings
ROOM = 12  # entries for each particle i. A segment that needs more has no list
AHEAD = 256  # entries, to prefetch
SPARE = 1.25  # the skin, over the drift between the last two sorts
THINNEST, THICKEST = 0.01, 0.15  # skins, in cutoffs. With a thicker one, the search is quicker than a list


def in_small_pages(rows: int, length: int) -> Array:
    """NumPy asks for huge pages, and each row of whole numbers would then take 2 MB as soon as its start is used."""
    return np.frombuffer(mmap.mmap(-1, 4 * rows * length, access=mmap.ACCESS_COPY), np.int32).reshape(rows, length)


def suits(on: Particles, source: Particles, cutoff: float) -> bool:
    """A particle's scale may change between two sorts, and its cutoff with it."""
    return cutoff <= LONGEST_CUTOFF * on.extent.spacing and not (on.scale or source.scale)


def most_bytes(on: Particles) -> int:
    """Return what the lists of one source may take."""
    return 4 * ROOM * on.held


class VerletLists:
    """Those of one source. A segment's lists lie one after another, and each starts with its length."""

    def __init__(self, code: KernelBuilder, on: Particles, source: Particles, cutoff: float) -> None:
        self._code, self._sets, self._cutoff = code, (on, source), cutoff
        self._entries = Buffer(np.zeros((1, 0), np.int32))
        self._slacks = Buffer(np.zeros(0))  # for each segment, the drift up to which its lists hold
        self._skin = Buffer(np.zeros(1))
        self._tabulations = [-1, -1]
        with code.once():
            self._drift = sum(sqrt(sum(code.scalar(each.drift, a) ** 2 for a in range(3))) for each in self._sets)
            skin = code.scalar(self._skin)
            self.skin = where(skin > 2 * self._drift, skin, 0)  # of the lists that this launch makes
        self._next, self._end = code.variable(0), code.variable(0)

    def follow_the_sorts(self) -> None:
        """Drop the lists if either set is in a new order, and choose the skin of the next ones."""
        if self._tabulations == (now := [each.tabulations for each in self._sets]):
            return
        self._tabulations = now
        on, _ = self._sets
        skin = SPARE * sum(float(np.linalg.norm(each.last_drift)) for each in self._sets)
        self._skin.array[0] = max(skin, THINNEST * self._cutoff) if skin < THICKEST * self._cutoff else 0
        self._slacks.point_at(np.zeros(on.segments.shape[0]))
        if self._entries.shape[1] < ROOM * on.held + PADDING:
            self._entries.point_at(in_small_pages(1, ROOM * (on.held + on.held // 4) + PADDING))

    @contextmanager
    def of_segment(self, number: Value, start: Value, stop: Value) -> Iterator[Value]:
        """Go through the clusters of the particles from `start` to `stop` within. Yields whether they have lists."""
        slacks = self._code.memory(self._slacks)
        self._next.value, self._end.value = ROOM * start, ROOM * stop
        are_kept = self._drift < slacks[number]
        yield are_kept
        with self._code.when(~are_kept & (self.skin > 0) & (self._next.value <= self._end.value)):
            slacks[number] = self.skin - self._drift

    def keep(self, found: Memory, count: Value, is_near: Callable[[Value], Value]) -> Value:
        """Make the next cluster's list, and return its length. It has those that are near, which stay in `found`."""
        code = self._code
        entries, head = code.memory(self._entries), self._next.value
        length = code.variable(0)
        with code.loop(0, count) as n:
            found[length.value] = j = found[n]
            length.value += is_near(j)
        self._next.value = head + 1 + length.value
        with code.when(self._next.value <= self._end.value):
            entries[head] = length.value
            with code.loop(0, length.value) as n:
                entries[head + 1 + n] = found[n]
        return length.value

    def recall(self, found: Memory) -> Value:
        """Copy the next cluster's list, and return its length."""
        code = self._code
        entries = code.memory(self._entries).after(self._next.value)
        length = entries[0]
        with code.loop(0, length, code.width) as n:
            entries.prefetch(n + AHEAD)
            found.store(n, entries.load(1 + n))
        self._next.value += 1 + length
        return length
