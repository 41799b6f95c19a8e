"""From a triangle soup to a mesh in which neighbours share their vertices, and nothing is doubled.

Vertices and triangles come out sorted, and which way a triangle faced is forgotten. So nothing that
follows depends on the order or the orientation in the file.
"""

import numpy as np

from muphys.arrays import Array
from muphys.geometry.mesh.edges import Edges, area_vectors, edges_of, groups

# A crack is closed if it is narrower than this fraction of the shortest edge beside it...
CRACK_PER_EDGE = 0.05
# ... kept within these fractions of the surface's size.
CRACK_PER_SIZE = (1e-6, 1e-4)

_ROUNDS = 8


def weld(points: Array, triangles: Array) -> tuple[Array, Array]:
    used = np.flatnonzero(np.bincount(triangles.ravel()))
    vertices, index = distinct_rows(points[used] + 0.0)  # adding zero turns -0.0 into 0.0
    renumbered = np.empty(len(points), np.int64)
    renumbered[used] = index
    triangles = _distinct_triangles(renumbered[triangles])
    edges = edges_of(triangles)

    for _ in range(_ROUNDS):
        merged = _across_cracks(vertices, edges)
        if merged is None:
            break
        triangles = _distinct_triangles(merged[triangles])
        edges = edges_of(triangles)

    for _ in range(_ROUNDS):
        if not np.any((edges.uses > 2) & (edges.uses % 2 == 1)):
            break
        triangles = triangles[~_surplus(vertices, triangles, edges)]
        edges = edges_of(triangles)
    return vertices, triangles


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """As `np.unique` with `axis=0` and `return_inverse`, in a fraction of the time."""
    order = np.lexsort(rows.T[::-1])
    rows = rows[order]
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = np.any(rows[1:] != rows[:-1], axis=1)
    index = np.empty_like(order)
    index[order] = np.cumsum(is_new) - 1
    return rows[is_new], index


def _distinct_triangles(triangles: Array) -> Array:
    triangles = np.sort(triangles, axis=1)
    return distinct_rows(triangles[np.all(np.diff(triangles, axis=1) > 0, axis=1)])[0]


def _across_cracks(vertices: Array, edges: Edges) -> Array | None:
    """The vertex that replaces each, or None if no two on open edges nearly coincide."""
    ends = edges.ends(np.flatnonzero(edges.uses == 1))
    if len(ends) == 0:
        return None
    from scipy.spatial import KDTree  # slow to import, and a closed surface has no need of it

    shortest = np.full(len(vertices), np.inf)
    np.minimum.at(shortest, ends, np.linalg.norm(np.diff(vertices[ends], axis=1), axis=2))
    loose = np.flatnonzero(np.isfinite(shortest))
    least, most = np.linalg.norm(np.ptp(vertices, axis=0)) * np.array(CRACK_PER_SIZE)
    reach = np.clip(CRACK_PER_EDGE * shortest[loose], least, most)

    distance, nearest = KDTree(vertices[loose]).query(vertices[loose], k=8, distance_upper_bound=most)
    row, rank = np.nonzero(distance <= reach[:, None])
    if len(row) == len(loose):
        return None
    group = groups(len(vertices), loose[np.array([row, nearest[row, rank]])])
    return np.unique(group, return_index=True)[1][group]


def _surplus(vertices: Array, triangles: Array, edges: Edges) -> Array:
    """Marks the smallest sheet along each edge where three meet: a fin, an inner wall or a second cap."""
    areas = np.bincount(edges.sheets, np.linalg.norm(area_vectors(vertices, triangles), axis=1))
    by_area = np.argsort(areas, kind="stable")
    rank = np.argsort(by_area)[edges.sheets]
    smallest = np.minimum.reduceat(rank[edges.sides // 3], edges.first)
    smallest = smallest[(edges.uses > 2) & (edges.uses % 2 == 1)]
    # The largest sheet stays, even where it runs into itself.
    return np.isin(rank, smallest[smallest < len(areas) - 1])
