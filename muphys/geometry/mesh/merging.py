"""The union of closed shells that overlap, by the library Manifold."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from muphys.arrays import Array
from muphys.geometry.mesh.edges import groups
from muphys.geometry.mesh.orientation import boxes_of, sheet_volumes

UNCHANGED = 1e-9  # relative, in volume and in area


def _clusters(low: Array, high: Array, is_cavity: Array) -> Iterator[Array]:
    """Yield each group of shells whose boxes touch. Cavities go only with cavities."""
    links = []
    for n in range(len(low)):
        touches = np.all((low[:n] <= high[n]) & (high[:n] >= low[n]), axis=1) & (is_cavity[:n] == is_cavity[n])
        links.append(np.stack([others := np.flatnonzero(touches), np.full_like(others, n)]))
    cluster = groups(len(low), np.hstack(links))
    for label in np.flatnonzero(np.bincount(cluster) > 1):
        yield np.flatnonzero(cluster == label)


def _union(vertices: Array, triangles: Array, shells: list[Array]) -> tuple[Array, Array, Array, Array] | None:
    """Return the vertices, the triangles, the old triangle that each lies in, and those replaced; or None if apart."""
    from manifold3d import Error, Manifold, Mesh64, OpType

    middle = vertices[triangles[shells[0][0], 0]]  # so that map coordinates lose no digits
    solids, taken = [], []
    for shell in shells:
        used, corners = np.unique(triangles[shell], return_inverse=True)
        mesh = Mesh64(
            vertices[used] - middle, corners.reshape(-1, 3).astype(np.uint64), face_id=shell.astype(np.uint64)
        )
        with suppress(Exception):  # a shell that is no manifold is left as it is; version 4 raises, and 3 has a status
            if (solid := Manifold(mesh)).status() == Error.NoError and solid.volume() > 0:
                solids.append(solid)
                taken.append(shell)
    whole = Manifold.batch_boolean(solids, OpType.Add)
    before = sum(solid.volume() for solid in solids), sum(solid.surface_area() for solid in solids)
    if whole.is_empty() or np.allclose([whole.volume(), whole.surface_area()], before, rtol=UNCHANGED, atol=0):
        return None
    found = whole.to_mesh64()
    sources = np.array(found.face_id, np.int64)
    return np.array(found.vert_properties) + middle, np.array(found.tri_verts, np.int64), sources, np.concatenate(taken)


def merged(vertices: Array, triangles: Array, sheets: Array, depths: Array) -> tuple[Array, Array, Array] | None:
    """Return the vertices, the triangles and the old triangle that each lies in; or None if no shells overlap.

    `depths` tells within how many other shells each lies. Those within two or more are left as they are.
    """
    is_cavity = sheet_volumes(vertices, triangles, sheets) < 0
    facing_out = np.where(is_cavity[sheets, None], triangles[:, ::-1], triangles)
    order = np.argsort(sheets, kind="stable")
    shells = np.split(order, np.cumsum(np.bincount(sheets))[:-1])
    chosen = np.flatnonzero(depths < 2)
    low, high = boxes_of(vertices, triangles, sheets)
    is_kept = np.ones(len(triangles), bool)
    points, added, sources = [vertices], [], []
    for cluster in _clusters(low[chosen], high[chosen], is_cavity[chosen]) if len(chosen) else ():
        if found := _union(vertices, facing_out, [shells[n] for n in chosen[cluster]]):
            added.append(found[1] + sum(map(len, points)))
            points.append(found[0])
            sources.append(found[2])
            is_kept[found[3]] = False
    if not added:
        return None
    return (
        np.vstack(points),
        np.vstack([triangles[is_kept], *added]),
        np.concatenate([np.flatnonzero(is_kept), *sources]),
    )
