"""The height of the ground at the nodes of a regular grid, from points, a raster or triangles."""

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, Delaunay, KDTree, QhullError

from muphys.arrays import Array
from muphys.geometry.queries.crossings import crossings
from muphys.geometry.refusals import BadSurfaceError
from muphys.geometry.surveys.grids import Raster

MANY, NEAREST = 200_000, 6  # of so many points, only those nearest to each node are triangulated
SLIVER = 4  # a triangle at the edge of a survey is dropped if its circle is this many times the usual one
INSET = 1e-7  # of the window: its edge is sampled this far in, so that it meets a surface that ends there
SWEEPS = 60


def nodes_of(window: Array, counts: Array) -> Array:
    """Return the (nx, ny, 2) nodes that span a (2, 2) window."""
    return np.stack(np.meshgrid(*map(np.linspace, window[0], window[1], counts), indexing="ij"), axis=-1)


def _without_slivers(places: Array, triangles: Array) -> Array:
    """Along the hull, flat triangles join points that are far apart, and would stand there as a false bank."""
    a = places[triangles[:, 0]] @ [1, 1j]
    b, c = (places[triangles[:, n]] @ [1, 1j] - a for n in (1, 2))
    twice_area = (b.conj() * c).imag
    to_centre = (abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * np.where(twice_area == 0, 1e-100, twice_area))
    large = np.flatnonzero(abs(to_centre) > SLIVER * np.median(abs(to_centre)))
    centres = (a + to_centre)[large]
    outside = np.zeros(len(large), bool)
    for x, y, offset in ConvexHull(places).equations:
        outside |= x * centres.real + y * centres.imag + offset > 0
    return np.delete(triangles, large[outside], axis=0)


def on_triangles(vertices: Array, triangles: Array, window: Array, counts: Array) -> Array:
    """Return the highest point of a surface over each node, or NaN."""
    fractions = ((vertices[:, :2] - window[0]) / (window[1] - window[0]) - INSET) / (1 - 2 * INSET)
    corners = fractions[triangles]
    near = triangles[np.all((corners.max(axis=1) >= 0) & (corners.min(axis=1) <= 1), axis=1)]
    nodes, fraction, _ = crossings(
        np.column_stack([fractions * (counts - 1), vertices[:, 2]]),
        near,
        np.array([0, 0, 1]),
        window=(int(counts[0]), int(counts[1])),
    )
    heights = np.full(counts, np.nan)
    np.fmax.at(heights, (nodes[:, 0], nodes[:, 1]), nodes[:, 2] + fraction)
    return heights


def on_points(points: Array, window: Array, counts: Array) -> Array:
    """Interpolate on Delaunay's triangles. Points at one place count as their mean, and order does not matter."""
    points = points[np.lexsort(points.T[::-1])]
    firsts = np.flatnonzero(np.any(np.diff(points[:, :2], axis=0, prepend=np.nan) != 0, axis=1))
    heights = np.add.reduceat(points[:, 2], firsts) / np.diff(firsts, append=len(points))
    points = np.column_stack([points[firsts, :2], heights])
    if len(points) > MANY:
        tree = KDTree(points[:, :2], balanced_tree=False)
        points = points[np.unique(tree.query(nodes_of(window, counts), NEAREST)[1])]
    places = points[:, :2] - points[0, :2]  # at map coordinates, the squares in Delaunay's test lose their digits
    try:
        triangles = _without_slivers(places, Delaunay(places).simplices)
    except QhullError:
        raise BadSurfaceError("its points lie along one line", "Give points that cover an area.") from None
    heights = on_triangles(points, triangles, window, counts)
    beyond = np.isnan(heights)
    step = np.max((window[1] - window[0]) / (counts - 1))
    nearest = KDTree(points[:, :2]).query(nodes_of(window, counts)[beyond], distance_upper_bound=step)[1]
    heights[beyond] = np.append(points[:, 2], np.nan)[nearest]
    return heights


def on_raster(raster: Raster, window: Array, counts: Array) -> Array:
    """Interpolate between the centres of the cells that have a height. A node that is mostly in others gets NaN."""
    places = np.moveaxis((nodes_of(window, counts) - raster.first) / raster.step, -1, 0)
    known = ~np.isnan(raster.heights)
    total, weight = (
        ndimage.map_coordinates(values, places, np.float64, order=1, mode="grid-constant")
        for values in (np.where(known, raster.heights, 0), known.astype(np.uint8))
    )
    return total / np.where(weight > 0.2, weight, np.nan)


def completed(heights: Array) -> Array:
    """Give each node that has no height the nearest one, and then smooth the steps between those."""
    missing = np.isnan(heights)
    heights = heights[tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]
    if not missing.any():
        return heights
    for _ in range(SWEEPS):
        heights[missing] = ndimage.uniform_filter(heights, 3, mode="nearest")[missing]
    return heights
