"""The haematocrit in shells below the wall, and the cell-free layer, from the cells' true shapes.

An ellipsoid is sampled at points of equal volume. A membrane's volume is that of the cones from its centre to its
vertices, and each is sampled along its axis.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from muphys.kit import Array, Host, Parameters, Particles, Reduce, Region, Stage, dot, where
from muphys_pd.ellipsoid import rotation, volume
from muphys_pd.fluid import Vessel
from muphys_pd.protocols import Cell, Vertex
from muphys_pd.species import Mix, by_species, own
from muphys_pd.walls.depth import Depth

SHELLS = 12  # their edges are at the depths D (k / 12)^1.5, where D is the greatest
POINTS, ALONG_A_CONE = 24, 4  # the first are pairs of opposite points
TRIALS = 400_000  # random points, which measure the shells' volumes


def _points_in_a_ball() -> Array:
    n = np.arange(POINTS)
    heights = (n * 7 % POINTS + 0.5) / POINTS
    angles = n * np.pi * (3 - 5**0.5)
    half = np.column_stack([heights, *(np.sqrt(1 - heights**2) * [np.cos(angles), np.sin(angles)])])
    half *= np.cbrt((n + 0.5) / POINTS)[:, None]
    return np.vstack([half, -half])


def _above(points: Any, p: Any) -> Array:
    """Return the part of the points that lies above each edge of the shells but the first and the last."""
    depths = [p.depth.at(point) for point in points]
    return np.array([sum(where(depth < edge, 1 / len(points), 0.0) for depth in depths) for edge in p.edges[1:-1]])


def of_ellipsoid(i: Cell, p: Any) -> Array:
    spans = rotation(i.orientation) * i.semi_axes
    parts = np.append(_above([i.position + spans @ point for point in _points_in_a_ball()], p), 1)
    return parts * (volume(i.semi_axes) * (1 - own(p.is_deformable, i)))


def of_cone(i: Vertex, p: Any) -> Array:
    inward = 1 - np.cbrt((np.arange(ALONG_A_CONE) + 0.5) / ALONG_A_CONE)
    return np.append(_above([i.position - part * i.arm for part in inward], p), 1) * (dot(i.arm, i.area_vector) / 3)


def cell_free_layer(depths: Array, haematocrits: Array, mean: float) -> float:
    """The depth at which the haematocrit first reaches half of its mean."""
    first = int(np.argmax(haematocrits >= mean / 2)) + 1
    return float(
        np.interp(mean / 2, np.append(0, haematocrits)[first - 1 :][:2], np.append(0, depths)[first - 1 :][:2])
    )


def profile_series(
    cells: Particles, vertices: Particles | None, mix: Mix, depth: Depth, vessel: Vessel
) -> tuple[list[Stage], Callable[[Any, Any], None]]:
    """Return the stages of the series, and what draws the profile."""
    domain = vessel.domain
    edges = depth.deepest * np.linspace(0, 1, SHELLS + 1) ** 1.5
    middles = (edges[1:] + edges[:-1]) / 2
    low, high = domain.surface.bounds
    trials = np.random.default_rng(0).uniform(low, high, (TRIALS, 3))
    is_inside = domain.once(lambda: Region(domain.surface, np.eye(3), depth.cell, False).contains(trials))
    depths = np.asarray(depth.at(trials[is_inside].T))
    counts = np.maximum(np.bincount(np.searchsorted(edges[1:-1], depths[depths > 0]), minlength=SHELLS), 1)
    shells = vessel.volume * counts / counts.sum()
    p = Parameters(depth=depth, edges=edges, is_deformable=by_species(mix.is_deformable)).declare()
    totals: dict[str, Array] = {}  # of the row that is being made

    def columns(*_: Any) -> dict[str, float | None]:
        volumes = np.diff(sum(totals.values()), prepend=0)
        row: dict[str, float | None] = {f"pd.profile.{n + 1}": each for n, each in enumerate(volumes / shells)}
        mean = volumes.sum() / shells.sum()
        return row | {"pd.cell_free_layer": cell_free_layer(middles, volumes / shells, mean) if mean else None}

    def draw(result: Any, axes: Any) -> None:
        late = [result.series[f"pd.profile.{n + 1}"][2 * len(result.series["time"]) // 3 :] for n in range(SHELLS)]
        axes.stairs(np.mean(late, axis=1), edges * 1e6)
        axes.set(xlabel="depth below the wall (µm)", ylabel="haematocrit, over the last third of the run")

    stages: list[Stage] = []
    if not mix.is_deformable.all():
        stages.append(
            Reduce("sample the cells", of_ellipsoid, cells, lambda x, p: totals.update(cells=x), parameters=p)
        )
    if vertices:
        stages.append(
            Reduce("sample the membranes", of_cone, vertices, lambda x, p: totals.update(cones=x), parameters=p)
        )
    return [*stages, Host("find the profile", columns)], draw
