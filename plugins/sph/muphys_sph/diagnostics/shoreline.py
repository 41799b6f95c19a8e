"""A run-up gauge: a line of points up a slope, which finds the top of the liquid's tongue."""

import numpy as np

from muphys.kit import Array, norm, where
from muphys_sph.equations.tracing import last_before, on_each
from muphys_sph.scene.ground import Ground
from muphys_sph.scene.scene import Scene

STEP = 0.5  # spacings between its points
WET = 0.2  # Σ Vⱼ W on the ground, under a film that is about half a spacing thick
FILM = 0.45  # spacings: that thickness
GENTLEST = 1e-3  # slope


def profile(name: str, at: tuple[float, ...], scene: Scene) -> Array:
    """Return points on the ground, from the toe of the slope at a place, straight uphill to the domain's edge."""
    domain = scene.domain
    spacing = domain.spacing
    ground = Ground(scene)
    place = np.array([at[0], 0.0 if domain.flat else at[1], 0])
    sides = 2 * spacing * np.diag([1, not domain.flat, 0])
    uphill = (ground.heights(place + sides) - ground.heights(place - sides)) / (4 * spacing)
    low, high = domain.surface.bounds[:, :2]
    if norm(uphill) < GENTLEST or np.any((place[:2] < low) | (place[:2] > high)):
        raise domain.refuse(["probes", name, "at"], "a run-up gauge lies on a slope, and there is none there. Move it.")
    reach = norm(high - low)
    distances = np.arange(-reach, reach, STEP * spacing / 2)
    points = place + np.outer(distances, uphill / norm(uphill))
    is_inside = np.all((points[:, :2] >= low) & (points[:, :2] <= high), axis=1)
    points = points[is_inside]
    points[:, 2] = ground.heights(points)
    below = points[distances[is_inside] <= 0, 2]
    points = points[np.flatnonzero(below < below.min() + spacing / 4)[-1] :]
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    even = np.arange(0, along[-1] + STEP * spacing, STEP * spacing)
    return np.column_stack([np.interp(even, along, column) for column in points.T])


def runup(points: Array, liquid: Array, spacing: float) -> float:
    """Return the z of the surface at the tip of the liquid that reaches the toe. `liquid` is Σ Vⱼ W."""
    last = last_before(on_each(lambda x: x < WET, liquid))
    tip = last[:-1]  # the stretch between two points on which the liquid ends
    has_tip = tip.sum()
    step = tip @ np.diff(points, axis=0)
    wet, dry = tip @ liquid[:-1], tip @ liquid[1:]
    ground = tip @ points[1:, 2] - step[2] * (WET - dry) / where(has_tip, wet - dry, 1)
    surface = ground + FILM * spacing * norm(step[:2]) / where(has_tip, norm(step), 1)
    return where(has_tip, surface, where(last[-1], points[-1, 2], points[0, 2]))
