"""A set of lattice nodes, run-length encoded along x. Its size follows the surface and not the volume."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from muphys.arrays import Array, count_below, distinct, spread
from muphys.domain.grid.keys import BITS, SIDE, Grid, pack, unpack

ENDS = ("starts", "stops")


@dataclass(frozen=True, eq=False)
class Runs:
    """Sorted, disjoint ranges [start, stop) of keys. Nodes are numbered in that order."""

    starts: Array
    stops: Array

    @property
    def lengths(self) -> Array:
        return self.stops - self.starts

    @cached_property
    def firsts(self) -> Array:
        """The number of each run's first node, and then the number of nodes."""
        return np.concatenate([[0], np.cumsum(self.lengths)])

    @property
    def count(self) -> int:
        return int(self.firsts[-1])

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: Array | slice) -> "Runs":
        return Runs(self.starts[which], self.stops[which])

    def keys(self, numbers: Array | None = None) -> Array:
        """Return the keys of the numbered nodes, or of all."""
        if numbers is None:
            return spread(self.starts, self.lengths)
        run = count_below(self.firsts, numbers, or_equal=True) - 1
        return self.starts[run] + (numbers - self.firsts[run])

    def numbered(self, first: int, last: int) -> "Runs":
        """Return the nodes from one number up to a greater one."""
        firsts = self.firsts
        low, high = np.searchsorted(firsts, [first, last - 1], "right") - 1
        edges = np.clip(firsts[low : high + 2], first, last)
        starts = self.starts[low : high + 1] + (edges[:-1] - firsts[low : high + 1])
        return Runs(starts, starts + np.diff(edges))

    def in_range(self, low: int, high: int) -> "Runs":
        """Return the nodes whose keys are in [low, high)."""
        some = self[np.searchsorted(self.stops, low, "right") : np.searchsorted(self.starts, high)]
        return Runs(np.maximum(some.starts, low), np.minimum(some.stops, high)) if low < high else self[:0]

    def holding(self, keys: Array) -> Array:
        """Return the run that holds each key, or -1."""
        run = count_below(self.starts, keys, or_equal=True) - 1
        return np.where(keys < self.stops[run], run, -1) if len(self) else run

    def numbers(self, keys: Array) -> Array:
        """Return the number of each key's node, or -1."""
        run = self.holding(keys)
        return np.where(run < 0, -1, self.firsts[run] + (keys - self.starts[run])) if len(self) else run

    def before(self, keys: Array) -> Array:
        """Return how many nodes have a smaller key than each of these."""
        run = count_below(self.stops, keys)
        return self.firsts[run] + np.maximum(keys - np.append(self.starts, np.iinfo(np.int64).max)[run], 0)

    def cut(self, keys: Array) -> "Runs":
        """Return the same nodes, with a run starting at each of these keys that is among them."""
        inner = distinct(keys[(self.holding(keys) >= 0) & (self.holding(keys - 1) == self.holding(keys))])
        return Runs(np.sort(np.append(self.starts, inner)), np.sort(np.append(self.stops, inner)))

    def cut_at_x(self, x: int) -> "Runs":
        return self.cut((self.starts & -SIDE) + x)

    def cut_every(self, width: int) -> "Runs":
        """Return the same nodes, with a run starting at each multiple of a power of two in x."""
        counts = (self.stops - 1) // width - self.starts // width + 1
        edges = spread(self.starts // width, counts) * width
        starts = np.maximum(edges, np.repeat(self.starts, counts))
        return Runs(starts, np.minimum(edges + width, np.repeat(self.stops, counts)))

    def profile(self, axis: int) -> Array:
        """Return the number of nodes at each coordinate along an axis."""
        first = self.starts >> BITS * axis & SIDE - 1
        if axis:
            return np.bincount(first, self.lengths)
        stops = np.bincount(first + self.lengths)
        return np.cumsum(np.bincount(first, minlength=len(stops)) - stops)[:-1]

    def between(self, axis: int, low: int, high: int) -> "Runs":
        """Return the nodes whose coordinate along an axis is in [low, high)."""
        if axis:
            along = self.starts >> BITS * axis & SIDE - 1
            return self[(along >= low) & (along < high)]
        rows = self.starts & -SIDE
        clipped = Runs(np.maximum(self.starts, rows + low), np.minimum(self.stops, rows + high))
        return clipped[clipped.lengths > 0]

    def shifted(self, grid: Grid, offset: Array) -> "Runs":
        """Return the nodes that lie one link away from these."""
        runs = self
        if grid.periods[0] and offset[0]:
            runs = self.cut_at_x(grid.periods[0] - 1 if offset[0] > 0 else 1)
        starts = grid.shifted(runs.starts, offset)
        order = np.argsort(starts, kind="stable")
        return Runs(starts[order], (starts + runs.lengths)[order])

    def slabs(self, nodes: int) -> Iterator["Runs"]:
        """Yield consecutive parts of about this many nodes each."""
        edges = np.unique(np.append(np.searchsorted(self.firsts, np.arange(0, self.count, nodes)), len(self)))
        for first, last in pairwise(edges):
            yield self[first:last]

    def _combined(self, other: "Runs", keep: Callable[[Array], Array]) -> "Runs":
        """Keep the keys by their code: 1 if only here, 2 if only in the other, 3 if in both."""
        edges = np.concatenate([self.starts, self.stops, other.starts, other.stops])
        order = np.argsort(edges, kind="stable")
        steps = np.repeat(np.array([1, -1, 2, -2], np.int8), [len(self), len(self), len(other), len(other)])
        edges = edges[order]
        codes = np.cumsum(steps[order])
        last = np.diff(edges, append=-1) != 0
        changes = edges[last][np.diff(keep(codes[last]), prepend=False)]
        return Runs(changes[::2], changes[1::2])

    def __or__(self, other: "Runs") -> "Runs":
        return self._combined(other, lambda code: code > 0)

    def __and__(self, other: "Runs") -> "Runs":
        return self._combined(other, lambda code: code == 3)

    def __sub__(self, other: "Runs") -> "Runs":
        return self._combined(other, lambda code: code == 1)


def united(parts: Sequence[Runs]) -> Runs:
    """Return the nodes of parts that share none, in the fewest runs."""
    starts, stops = (
        np.sort(np.concatenate([np.zeros(0, np.int64), *(getattr(p, end) for p in parts)])) for end in ENDS
    )
    apart = starts[1:] != stops[:-1]
    return Runs(starts[np.append(True, apart)[: len(starts)]], stops[np.append(apart, True)[: len(stops)]])


def union(parts: Sequence[Runs]) -> Runs:
    """Return the nodes of parts that may overlap. Pairs are joined first, so the time is nearly linear."""
    if len(parts) < 2:
        return united(parts)
    return union(parts[: len(parts) // 2]) | union(parts[len(parts) // 2 :])


def of_keys(keys: Array) -> Runs:
    keys = distinct(keys)
    return united([Runs(keys, keys + 1)])


def dilated(runs: Runs, grid: Grid, steps: int) -> Runs:
    """Return the nodes that are within so many steps of these, along each axis."""
    for axis in np.repeat(np.eye(3, dtype=int), steps, axis=0):
        runs = runs | runs.shifted(grid, axis) | runs.shifted(grid, -axis)
    return runs


def children(runs: Runs) -> Runs:
    """Return the cells of half the size into which these split."""
    rows = (y * SIDE + z * SIDE**2 for y in (0, 1) for z in (0, 1))
    return united([Runs(2 * runs.starts + row, 2 * runs.stops + row) for row in rows])


def parent_keys(keys: Array) -> Array:
    return pack(unpack(keys) // 2)


def parents(runs: Runs) -> Runs:
    """Return the cells of twice the size that hold any of these."""
    return Runs(parent_keys(runs.starts), parent_keys(runs.stops - 1) + 1) | runs[:0]
