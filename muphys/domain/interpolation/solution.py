"""The fields of another run's lattice, at any points. Its spacing may differ, and may vary from place to place.

A point takes the second-order Taylor series about the nearest node. The derivatives are finite differences, from one
side where a wall is on the other. So a parabolic profile is kept, and with it the flow through a vessel.
"""

import itertools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from muphys.arrays import Array
from muphys.domain.grid.keys import SIDE, pack
from muphys.domain.storage.fields import is_sampled

AROUND = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
REACH = 5  # spacings around a point, within which it may read nodes
LANDMARKS = 100_000  # nodes from all over the lattice, for the points that have no node near


class Interpolated(NamedTuple):
    values: dict[str, Array]  # by field: a value for each point
    gradients: dict[str, Array]  # by field: [point, axis, component]
    is_near: Array  # whether a node was near. If not, the point has the values of a distant one, and no gradient


def differences(here: Array, beside: Array, present: Array) -> tuple[Array, Array]:
    """Return the first and second derivatives along an axis, in spacings.

    `beside` has the values at -2, -1, 1 and 2 steps from `here`, and `present` tells which of those exist.
    """
    has_aa, has_a, has_b, has_bb = present
    aa, a, b, bb = beside - here
    cases = [has_a & has_b, has_b & has_bb, has_a & has_aa, has_b, has_a]
    first = np.select(cases, [(b - a) / 2, 2 * b - bb / 2, aa / 2 - 2 * a, b, -a])
    return first, np.select(cases[:3], [a + b, bb - 2 * b, aa - 2 * a])


class _Nodes:
    """Those of one spacing."""

    def __init__(self, positions: Array, values: Array, spacing: float, origin: Array) -> None:
        self.spacing = spacing
        self._origin = origin
        keys = self._keys_of(np.rint((positions - origin) / spacing))
        order = np.argsort(keys)
        self._keys = keys[order]
        self._values = values[order]

    @staticmethod
    def _keys_of(coordinates: Array) -> Array:
        return pack(np.clip(coordinates + SIDE // 2, REACH, SIDE - REACH))

    def _find(self, keys: Array) -> Array:
        numbers = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[numbers] == keys, numbers, -1)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """Return the nearest node of the 27 around each point, or -1, and the offset from it in spacings."""
        coordinates = (points - self._origin) / self.spacing
        whole = np.rint(coordinates)
        keys = self._keys_of(whole)
        numbers = self._find(keys)
        offsets = coordinates - whole
        dry = np.flatnonzero(numbers < 0)
        others = self._find(keys[dry, None] + pack(AROUND))
        squares = np.where(others < 0, np.inf, np.sum((offsets[dry, None] - AROUND) ** 2, axis=2))
        best = squares.argmin(axis=1)
        numbers[dry] = others[np.arange(len(dry)), best]
        offsets[dry] -= AROUND[best]
        return numbers, offsets

    def series(self, numbers: Array, offsets: Array) -> tuple[Array, Array]:
        """Return the values at these offsets from these nodes, and the gradients."""
        used, which = np.unique(numbers, return_inverse=True)
        here = self._values[used]
        values = here[which]
        gradients = []
        for axis, step in enumerate(pack(np.eye(3, dtype=int))):
            beside = self._find(self._keys[used] + step * np.array([[-2], [-1], [1], [2]]))
            first, second = (each[which] for each in differences(here, self._values[beside], beside[..., None] >= 0))
            offset = offsets[:, axis, None]
            values += offset * (first + offset / 2 * second)
            gradients.append((first + offset * second) / self.spacing)
        return values, np.stack(gradients, axis=1)


class Solution:
    """Each rank keeps only the nodes near its own box. No result depends on that box."""

    def __init__(self, slabs: Iterable[Mapping[str, Array]], count: int, spacing: float, box: Array) -> None:
        """The slabs are those of a frame of `count` nodes. If they have no field `spacing`, all have this one."""
        self._shapes: dict[str, tuple[int, ...]] = {}
        origins: dict[float, Array] = {}
        near, landmarks = [], []
        done = 0
        for slab in slabs:
            fields = {name: values for name, values in slab.items() if name not in ("position", "spacing")}
            self._shapes = {name: values.shape[1:] for name, values in fields.items()}
            positions = slab["position"]
            halvings = np.rint(np.log2(spacing / slab.get("spacing", np.full(len(positions), spacing))))
            rows = np.column_stack([positions, halvings, *(x.reshape(len(positions), -1) for x in fields.values())])
            for level, first in zip(*np.unique(halvings, return_index=True), strict=True):
                origins.setdefault(level, positions[first])
            margin = REACH * spacing
            near.append(rows[np.all((positions > box[0] - margin) & (positions < box[1] + margin), axis=1)])
            landmarks.append(rows[is_sampled(done + np.arange(len(rows)), LANDMARKS / count)])
            done += len(rows)
        rows = np.concatenate(near)
        self._levels = [
            _Nodes(some[:, :3], some[:, 4:], spacing / 2**level, origin)
            for level, origin in sorted(origins.items())
            if len(some := rows[rows[:, 3] == level])
        ]
        self._landmarks = np.concatenate(landmarks)
        self._tree: KDTree | None = None

    def _distant(self, points: Array) -> Array:
        self._tree = self._tree or KDTree(self._landmarks[:, :3])
        return self._landmarks[self._tree.query(points)[1], 4:]

    def at(self, points: Array) -> Interpolated:
        """The (n, 3) points must lie within this rank's box."""
        values = np.zeros((len(points), self._landmarks.shape[1] - 4))
        gradients = np.zeros((len(points), 3, values.shape[1]))
        least = np.full(len(points), np.inf)
        for nodes in self._levels:
            numbers, offsets = nodes.nearest(points)
            distances = np.where(numbers < 0, np.inf, np.abs(offsets).max(axis=1))
            is_nearer = distances < least
            values[is_nearer], gradients[is_nearer] = nodes.series(numbers[is_nearer], offsets[is_nearer])
            least[is_nearer] = distances[is_nearer]
        is_near = np.isfinite(least)
        if not is_near.all():
            values[~is_near] = self._distant(points[~is_near])
        edges = np.cumsum([int(np.prod(shape)) for shape in self._shapes.values()])[:-1]

        def by_field(array: Array) -> dict[str, Array]:
            parts = zip(self._shapes.items(), np.split(array, edges, axis=-1), strict=True)
            return {name: part.reshape(*part.shape[:-1], *shape) for (name, shape), part in parts}

        return Interpolated(by_field(values), by_field(gradients), is_near)
