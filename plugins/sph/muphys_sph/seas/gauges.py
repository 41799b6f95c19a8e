"""Where to gauge a sea: four gauges in the open water ahead of what it meets, and four in that behind."""

from typing import NamedTuple

import numpy as np

from muphys.kit import Array
from muphys_sph.scene.ground import Ground, StillLiquid
from muphys_sph.scene.scene import Scene
from muphys_sph.seas.theory import Sea

LAYOUT = np.array([0, 0.1, 0.25, 0.4])  # wavelengths; no harmonic up to the third has a node at all of them
SHORTEST = 0.15  # wavelengths, to which that may shrink
FACING = 0.005  # the least part of a surface's normal along the waves, for it to disturb them


class Station(NamedTuple):
    """Gauges in a line along the waves."""

    names: list[str]
    points: Array
    distances: Array  # from the waves' origin
    depth: float


def _open_stretches(sea: Sea, scene: Scene, sponges: Array) -> list[tuple[float, float]]:
    """Return the distances between which nothing disturbs the waves: up to the first thing, and beyond the last."""
    skin = scene.skin
    distances = (skin.centres - sea.origin) @ sea.direction
    is_wet = scene.is_exposed & (skin.centres[:, 2] < sea.origin[2] + sea.waves.height)
    ends = np.append(
        (sponges - sea.origin) @ sea.direction, ((scene.domain.surface.bounds - sea.origin) @ sea.direction).max()
    )
    spacing = scene.domain.spacing
    end = ends[ends > spacing].min(initial=np.inf)
    is_met = is_wet & (abs(skin.normals @ sea.direction) > FACING) & (distances > spacing) & (distances < end - spacing)
    if not is_met.any():
        return [(0.0, end)] if end < np.inf else []
    return [(0.0, distances[is_met].min()), (distances[is_met].max(), end)]


def stations_of(sea: Sea, scene: Scene, still: StillLiquid, sponges: Array) -> dict[str, Station]:
    """Each is as near to the obstacle as the evanescent modes allow. There is none where it would not fit."""
    found = {}
    stretches = scene.domain.once(lambda: _open_stretches(sea, scene, sponges))
    for side, (start, end) in zip(("ahead", "behind"), stretches, strict=False):
        room = end - start
        span = min(LAYOUT[-1] * sea.length, room - min(sea.depth, sea.length / 2))
        if span < SHORTEST * sea.length:
            break
        margin = min(max(min(sea.depth, sea.length / 2), sea.length / 4), (room - span) / 2)
        distances = (end - margin - span if side == "ahead" else start + margin) + LAYOUT * (span / LAYOUT[-1])
        points = sea.origin + np.outer(distances, sea.direction)
        depths = np.array([still.over(point).level for point in points]) - Ground(scene).heights(points)
        points[:, 2] -= sea.depth / 4
        if not (depths.min() > 2 * scene.domain.spacing and scene.is_open(points).all()):
            break
        names = [f"{sea.name}.{side}.{n + 1}" for n in range(len(LAYOUT))]
        found[side] = Station(names, points, distances, float(depths.mean()))
    return found
