"""An aneurysm's sac: the part of the domain that a plane through its neck cuts off."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from muphys.kit import WALL, Array, Domain, product
from muphys_lbm.settings import Neck

MOST_PARTS = 64  # into which an edge is cut


def _samples(corners: Array, pitch: float) -> tuple[Array, Array]:
    """Return points over some triangles, about a pitch apart, and the triangle of each."""
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    parts = np.minimum(2 ** np.ceil(np.log2(np.maximum(longest / pitch, 1))), MOST_PARTS).astype(int)
    points, owners = [], []
    for n in np.unique(parts).tolist():
        weights = np.array([(i, j, n - i - j) for i in range(n + 1) for j in range(n + 1 - i)]) / n
        points.append(np.einsum("wc,tck->twk", weights, corners[parts == n]).reshape(-1, 3))
        owners.append(np.repeat(np.flatnonzero(parts == n), len(weights)))
    return np.concatenate(points), np.concatenate(owners)


def _heights(points: Array, neck: Neck) -> Array:
    normal = np.array(neck.normal) / np.linalg.norm(neck.normal)
    return product(points - neck.at, normal[:, None])[:, 0]


def _walls_beyond(neck: Neck, key: list[str], domain: Domain) -> tuple[Array, Array]:
    """Return points on the surface beyond the plane, as far as any can matter; and flag those of the sac."""
    surface = domain.surface
    heights = _heights(surface.vertices, neck)
    is_beyond = np.any(heights[surface.triangles] > 0, axis=1)
    triangles = surface.triangles[is_beyond]
    edges = np.stack([triangles, np.roll(triangles, 1, axis=1)]).reshape(2, -1)
    edges = edges[:, np.all(heights[edges] > 0, axis=0)]
    of_vertex = connected_components(coo_array((np.ones(edges.shape[1]), tuple(edges)), (len(heights),) * 2))[1]
    pieces = of_vertex[triangles[np.arange(len(triangles)), heights[triangles].argmax(axis=1)]]
    points, owners = _samples(surface.vertices[triangles], domain.spacing)
    is_kept = _heights(points, neck) > 0
    points, of_sample = points[is_kept], pieces[owners[is_kept]]
    sac = of_sample[np.linalg.norm(points - neck.at, axis=1).argmin()]
    if opened := np.unique(surface.patches[is_beyond][pieces == sac]).max() - WALL:
        problem = f"what lies beyond this plane is no closed sac, since it leads to opening {opened}."
        raise domain.refuse(key, f"{problem} Point the normal into the sac, or move the plane farther into it.")
    low, high = _box(points[of_sample == sac], domain)
    reach = np.linalg.norm(high - low)
    is_near = np.all((points > low - reach) & (points < high + reach), axis=1)
    return points[is_near], of_sample[is_near] == sac


def _box(points: Array, domain: Domain) -> tuple[Array, Array]:
    return points.min(axis=0) - domain.spacing, points.max(axis=0) + domain.spacing


def sac_beyond(neck: Neck, key: list[str], domain: Domain) -> Callable[[Array], Array]:
    """Return what tells which points of the fluid or the wall lie in the sac.

    The plane may cut other vessels too, so the surface beyond it falls into pieces. A point beyond the plane belongs
    to the piece that is nearest to it.
    """
    points, is_sac = domain.once(lambda: _walls_beyond(neck, key, domain))
    nearest = KDTree(points, balanced_tree=False)
    low, high = _box(points[is_sac], domain)

    def holds(places: Array) -> Array:
        found = np.all((places > low) & (places < high), axis=1) & (_heights(places, neck) > 0)
        found[found] = is_sac[nearest.query(places[found])[1]]
        return found

    return holds
