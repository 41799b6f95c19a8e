"""A triangle mesh that is shared among the ranks, and refined there into the mesh that one rank would make."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array, distinct, even_edges, spread
from muphys.domain.decomposition.collectives import global_offsets
from muphys.domain.lattice.solids import together
from muphys.geometry.mesh.refining import Where, divided, divisions, rounds
from muphys.geometry.mesh.surface import Surface
from muphys.ranks import Ranks


class MeshPart(NamedTuple):
    """A rank's triangles. They and their vertices are in the order of their ids: their places in the whole."""

    surface: Surface
    vertex_ids: Array
    triangle_ids: Array
    vertex_count: int  # of the whole
    triangle_count: int


def _parts(surface: Surface, length: float, count: int) -> Iterator[MeshPart]:
    counts = len(surface.vertices), len(surface.triangles)
    for first, last in pairwise(even_edges(1 + surface.areas / length**2, count)):
        own = np.arange(first, last)
        yield MeshPart(surface.part(own), distinct(surface.triangles[own]), own, *counts)


def dealt(make: Callable[[], Surface], length: float, ranks: Ranks) -> MeshPart:
    """The root rank calls `make`. The parts will be about equal once they are refined to this length."""
    return ranks.scatter(lambda: list(_parts(make(), length, ranks.size)))


def joined(one: MeshPart, other: MeshPart) -> MeshPart:
    """Return this rank's part of one mesh followed by another."""
    return MeshPart(
        together([one.surface, other.surface]),
        np.append(one.vertex_ids, one.vertex_count + other.vertex_ids),
        np.append(one.triangle_ids, one.triangle_count + other.triangle_ids),
        one.vertex_count + other.vertex_count,
        one.triangle_count + other.triangle_count,
    )


def _with_new_ids(ids: Array, total: int, keys: Array, counts: Array, ranks: Ranks) -> tuple[Array, int]:
    """Each key adds some items after the `total` that there are, in the order of the keys. Ranks may share a key."""
    offsets, added = global_offsets(ranks, keys[counts > 0], counts[counts > 0])
    return np.append(ids, total + spread(offsets, counts[counts > 0])), total + added


def refined_part(part: MeshPart, length: float, ranks: Ranks, where: Where | None = None) -> MeshPart:
    """The same as `refined`. An edge that two ranks have is divided alike on both, and its vertices get one id."""
    for _ in rounds(where):
        plan = divisions(part.surface, length, where)
        if not ranks.allreduce(plan.is_needed):
            break
        finer, parents = divided(part.surface, plan)
        edges = part.vertex_ids[plan.low] * part.vertex_count + part.vertex_ids[plan.high]
        vertex_ids, vertices = _with_new_ids(part.vertex_ids, part.vertex_count, edges, plan.parts - 1, ranks)
        old = part.triangle_ids
        triangle_ids, triangles = _with_new_ids(old, part.triangle_count, old, np.bincount(parents) - 1, ranks)
        part = MeshPart(finer, vertex_ids, triangle_ids, vertices, triangles)
    return part
