"""A smooth surface round the voxels of a mask: a surface net, with Laplacian smoothing corrected for shrinkage.

The mesh starts as the voxels' own faces, so no thin branch is lost and no narrow gap is bridged. Averaging each
vertex with its neighbours takes out the staircase, but also shrinks a tube. So each face remembers where the
wall crosses it, and the distance back to there, itself averaged along the surface, is restored along the normal.
Steps cancel in that average, and shrinkage does not. Lengths are in a voxel's shortest side.
"""

import math

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, eye_array

from muphys.arrays import Array
from muphys.geometry.images.image import Image
from muphys.geometry.images.masks import Mask
from muphys.geometry.mesh.edges import groups, unit
from muphys.geometry.refusals import check_triangle_count

MASK_SMOOTHING, LEVEL_SET_SMOOTHING = 3.0, 1.0  # voxels
WIDEST = 0.8  # the smoothing at most, in radii of the vessel
ROUNDS, THICKEST = 6, 10
# After a fraction of the smoothing, a staircase is at most so many voxels high. A higher step is a feature to keep.
FEATURES = ((0.2, 0.07), (0.0, 0.4))

_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def _faces(inside: Array) -> tuple[Array, Array, Array]:
    """Each face's voxel, the step to the voxel beyond it, and its four corners, anticlockwise from there."""
    voxels = np.argwhere(inside)
    padded = np.pad(inside, 1)
    found = []
    for axis in range(3):
        u, v, step = np.roll(np.eye(3, dtype=int), -axis - 1, axis=0)
        for sign in 1, -1:
            own = voxels[~padded[tuple((voxels + 1 + sign * step).T)]]
            along_u: Array = np.outer(_SQUARE[::sign, 0], u)
            along_v: Array = np.outer(_SQUARE[::sign, 1], v)
            corners = along_u + along_v + (sign > 0) * step
            found.append((own, np.broadcast_to(sign * step, own.shape), own[:, None] + corners))
    own, steps, corners = map(np.concatenate, zip(*found, strict=True))
    return own, steps, corners


def _quads(own: Array, corners: Array) -> Array:
    """Number the corners. Voxels that touch along an edge or at a point alone do not share them."""
    size = (2 * corners.max() + 1,) * 3
    middles = np.ravel_multi_index(tuple((corners + np.roll(corners, -1, axis=1)).reshape(-1, 3).T), size)
    a, b = np.lexsort((np.repeat(np.ravel_multi_index(tuple(own.T), size), 4), middles)).reshape(-1, 2).T
    onward = np.roll(np.arange(middles.size).reshape(-1, 4), -1, axis=1).ravel()
    return groups(middles.size, np.hstack([[a, onward[b]], [onward[a], b]])).reshape(-1, 4)


def _means(rows: Array, columns: Array, shape: tuple[int, int], weights: Array | float = 1.0) -> csr_array:
    links = coo_array(((weights * np.ones(rows.shape)).ravel(), (rows.ravel(), columns.ravel())), shape=shape).tocsr()
    return diags_array(1 / np.maximum(links.sum(axis=1), 1e-30)) @ links


def _repeated(matrix: csr_array, values: Array, times: int) -> Array:
    for _ in range(times):
        values = matrix @ values
    return values


def _normals(points: Array, quads: Array) -> Array:
    one = points[quads[:, 2]] - points[quads[:, 0]]
    other = points[quads[:, 3]] - points[quads[:, 1]]
    return np.cross(one, other)


def _pace(blur: csr_array, normals: Array, width: float) -> Array:
    """The fraction of the smoothing that each vertex gets. All of it would make a thin, oval vessel round.

    Blurring with a variance v shortens the normals of a tube of radius r by exp(-v / 2r²).
    """
    length = np.linalg.norm(_repeated(blur, unit(_repeated(blur, normals, 8)), 16), axis=1)
    squared_radius = -2 / np.log(np.clip(length, 1e-9, 1 - 1e-9))
    return _repeated(blur, np.minimum(WIDEST**2 * squared_radius / max(width**2, 1e-9), 1), 8)


def _smoothed(points: Array, quads: Array, wall: Array, pinned: Array, width: float, voxel: Array) -> Array:
    """`wall` has a point for each quad. The coordinates that are `pinned` stay: those of a rim, across its plane."""
    count = len(points)
    faces = np.repeat(np.arange(len(quads)), 4)
    start, end = np.hstack([quads, np.roll(quads, 1, axis=1)]), np.hstack([np.roll(quads, 1, axis=1), quads])
    on_rim = pinned.sum(axis=1) > 0
    nearness = 1 / np.abs(points[start] - points[end]).sum(axis=2)
    heeded = ~on_rim[start] | on_rim[end]  # a rim that followed the wall behind it would turn square to its plane
    to_points, to_faces = _means(quads, faces, (count, len(quads))), _means(faces, quads, (len(quads), count))
    steps = math.ceil(4 * width**2)  # each adds a quarter to the variance
    pull = _means(start, end, (count, count), nearness) - eye_array(count)
    pace = _pace(eye_array(count) + pull / 2, to_points @ _normals(points, quads), width)
    blur = eye_array(count) + diags_array(pace / 2) @ pull
    pull = _means(start, end, (count, count), nearness * heeded) - eye_array(count)
    relax = eye_array(count) + diags_array(pace / np.where(on_rim, 4, 2)) @ pull
    for _ in range(ROUNDS):
        points = np.where(pinned, points, _repeated(relax, points, math.ceil(steps / 4)))
        normals = _normals(points, quads)
        gaps = np.sum((wall - to_faces @ points) * unit(normals), axis=1)
        back = _repeated(blur, to_points @ gaps, steps)
        step_height = to_points @ np.linalg.norm(unit(normals) * voxel, axis=1)
        for fraction, slack in FEATURES:
            left = _repeated(blur, to_points @ gaps - back, math.ceil(fraction * steps))
            back += _repeated(blur, left - np.clip(left, -slack * step_height, slack * step_height), 2)
        outward = unit(_repeated(blur, to_points @ normals, 2))
        within = np.where(pinned, 0, outward)
        points = points + within * (back / np.maximum(np.sum(within * outward, axis=1), 0.25))[:, None]
    return points


def net_of(image: Image, mask: Mask, smoothing: float | None = None) -> tuple[Array, Array]:
    """Vertices, and triangles that face outward. The mesh is open where the mask meets the edge of the image."""
    own, steps, corners = _faces(mask.inside)
    check_triangle_count(2 * len(own))
    quads = _quads(own, corners)
    points = np.zeros((quads.max() + 1, 3))
    points[quads] = corners - 0.5
    is_wall = np.all((own + steps >= 0) & (own + steps < mask.inside.shape), axis=1)
    pinned = np.zeros(points.shape, bool)
    pinned[quads[~is_wall], np.abs(steps[~is_wall]).argmax(axis=1)[:, None]] = True
    own = own[is_wall]
    steps = steps[is_wall]
    quads = quads[is_wall]
    fraction = np.full(is_wall.sum(), 0.5)
    if mask.levels is not None:
        near, far = mask.levels[tuple(own.T)], mask.levels[tuple((own + steps).T)]
        fraction = near / (near - far)
    if smoothing is None:
        smoothing = MASK_SMOOTHING if mask.levels is None else LEVEL_SET_SMOOTHING
    sides = np.linalg.norm(image.steps, axis=1)
    voxel = sides / sides.min()
    width = smoothing * min(voxel.max(), THICKEST) ** (2 / 3)  # thick slices make long steps
    points = _smoothed(points * voxel, quads, (own + fraction[:, None] * steps) * voxel, pinned, width, voxel) / voxel
    vertices = image.origin + np.einsum("ni,ij->nj", points + mask.corner, image.steps)
    quads = quads if np.linalg.det(image.steps) > 0 else quads[:, ::-1]
    diagonals = np.linalg.norm(vertices[quads[:, :2]] - vertices[quads[:, 2:]], axis=2)
    quads = np.where(diagonals[:, :1] <= diagonals[:, 1:], quads, np.roll(quads, 1, axis=1))
    return vertices, quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
