"""Which triangles meet along which edges.

Side 3t + k is the side of triangle t from its corner k to the next. Sides with the same ends are one edge.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from muphys.arrays import Array, stable_order


@dataclass(frozen=True, eq=False)
class Edges:
    keys: Array  # (e,) sorted; both ends in one integer
    of_side: Array  # (3m,) each side's edge
    sides: Array  # (3m,) the sides, sorted by edge
    first: Array  # (e,) where each edge's run starts in `sides`
    uses: Array  # (e,) how many sides it has: two on a sound surface

    def ends(self, edges: Array) -> Array:
        """The (n, 2) vertices of some edges."""
        return np.column_stack(np.divmod(self.keys[edges], 2**32))

    def sides_of(self, edges: Array) -> Array:
        """All the sides that lie along some edges."""
        uses = self.uses[edges]
        return self.sides[np.repeat(self.first[edges] - np.cumsum(uses) + uses, uses) + np.arange(uses.sum())]

    def around(self, triangles: Array) -> Array:
        """The edges of some triangles, with repeats."""
        return self.of_side.reshape(-1, 3)[triangles].ravel()

    def joins(self, a: int, b: int) -> bool:
        key = min(a, b) * 2**32 + max(a, b)
        at = np.searchsorted(self.keys, key)
        return bool(at < len(self.keys) and self.keys[at] == key)

    @cached_property
    def mirrors(self) -> Array:
        """The (2, n) pairs of sides along the edges that exactly two triangles share."""
        first = self.first[self.uses == 2]
        return np.array([self.sides[first], self.sides[first + 1]])

    @cached_property
    def sheets(self) -> Array:
        """A label for each triangle, shared by all that can be reached across such edges."""
        return groups(len(self.sides) // 3, self.mirrors // 3)


def edges_of(triangles: Array) -> Edges:
    onward = np.roll(triangles, -1, axis=1)
    low, high = np.minimum(triangles, onward).ravel(), np.maximum(triangles, onward).ravel()
    sides = stable_order(low * (high.max(initial=0) + 1) + high)
    keys = (low * 2**32 + high)[sides]
    is_first = np.diff(keys, prepend=-1) != 0
    first = np.flatnonzero(is_first)
    of_side = np.empty_like(sides)
    of_side[sides] = np.cumsum(is_first) - 1
    return Edges(keys[first], of_side, sides, first, np.diff(first, append=len(keys)))


def groups(size: int, links: Array) -> Array:
    """A label for each of `size` items, shared by those that the (2, n) links connect."""
    graph = coo_array((np.ones(links.shape[1], dtype=bool), tuple(links)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def pieces_of(count: int, triangles: Array) -> Array:
    """A label for each of `count` vertices, shared by those that the triangles join."""
    return groups(count, np.hstack([triangles[:, :2].T, triangles[:, 1:].T]))


def area_vectors(vertices: Array, triangles: Array) -> Array:
    """Each triangle's area times its normal."""
    a = vertices.take(triangles[:, 0], axis=0)
    return np.cross(vertices.take(triangles[:, 1], axis=0) - a, vertices.take(triangles[:, 2], axis=0) - a) / 2


def unit(vectors: Array) -> Array:
    """Vectors of length one. A zero stays zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1.0)
