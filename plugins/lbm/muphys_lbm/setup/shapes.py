"""Shapes of the case on the nodes: how much of each node's cell lies within one, and how much of its wall."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import WALL, Array, Domain, Region, Surface, show

Cover = Callable[[Array], Array]  # of the (n, 3) positions of nodes
LARGEST = 100  # the size of a shape over that of the domain, beyond which a unit must be wrong
SLAB = 1 << 13  # nodes at once
FINER = 3  # elements of a screen along a spacing
# Spacings over which a screen is spread along its normal, and in how many layers. With none, the diagonal links find
# ways round its densest nodes, and an oblique screen's drop is 15 % too low.
THICKNESS, LAYERS = 2.5, 4
PARALLEL = 0.9  # the cosine of the angle within which a screen lies along a wall
CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))


def surface_of(shape: Any, key: list[str], domain: Domain, *, is_open: bool = False) -> Surface:
    """Every rank gets its triangles."""
    surface = domain.once(lambda: domain.wall_of(shape, key) if is_open else domain.region(shape, key).surface)
    return of_likely_size(surface, key, domain)


def of_likely_size(surface: Surface, key: list[str], domain: Domain) -> Surface:
    if (size := np.ptp(surface.bounds, axis=0).max()) > LARGEST * np.ptp(domain.surface.bounds, axis=0).max():
        raise domain.refuse(
            key, f"it is {show(size, 'm')} long, and the domain spans {domain.bounds_in_words}. Check its unit."
        )
    return surface


def _shifts(surface: Surface, domain: Domain) -> list[Array]:
    """A shape that is shorter than a periodic axis wraps along it."""
    periods = np.ptp(domain.surface.bounds, axis=0)
    wraps = domain.periodic & (np.ptp(surface.bounds, axis=0) < periods)
    return [periods * each for each in itertools.product(*((0, -1, 1) if axis else (0,) for axis in wraps))]


def volume_fraction(surface: Surface, spacing: float, domain: Domain) -> Cover:
    """A cell that the surface passes near is sampled at 64 points."""
    region = Region(surface, np.eye(3), spacing, False)
    skin = KDTree(region.skin.centres)
    offsets = region.sample_offsets() * spacing / region.cell
    low, high = surface.bounds[0] - spacing, surface.bounds[1] + spacing

    def fraction(positions: Array) -> Array:
        found = np.zeros(len(positions))
        for points in (positions + shift for shift in _shifts(surface, domain)):
            within = np.flatnonzero(np.all((points > low) & (points < high), axis=1))
            is_near = np.isfinite(skin.query(points[within], distance_upper_bound=1.8 * spacing)[0])
            found[within[~is_near]] += region.contains(points[within[~is_near]])
            for some in np.array_split(within[is_near], 1 + len(within) // SLAB):
                samples = (points[some, None] + offsets).reshape(-1, 3)
                found[some] += region.contains(samples).reshape(len(some), len(offsets)).mean(axis=1)
        return np.minimum(found, 1)

    return fraction


def _is_apposed(centres: Array, normals: Array, spacing: float, domain: Domain) -> Array:
    """Tell which elements lie along the domain's wall, within a spacing of it or beyond it. No flow passes those."""
    wall = domain.region().skin
    wall = wall.select((wall.patches == WALL) & ~domain.on_periodic_face(wall.centres[:, None]))
    if not len(wall.areas):
        return np.zeros(len(centres), bool)
    wall = wall.select(KDTree(wall.centres).query(centres)[1])
    gaps = np.sum((wall.centres - centres) * wall.normals, axis=1)
    return (gaps < spacing) & (np.abs(np.sum(wall.normals * normals, axis=1)) > PARALLEL)


def _summed(keys: Array, values: Array) -> tuple[Array, Array]:
    known, which = np.unique(keys, return_inverse=True)
    return known, np.bincount(which.ravel(), values.ravel(), len(known))


def area_density(surface: Surface, origin: Array, spacing: float, domain: Domain) -> Cover:
    """The area of a shape's wall for each volume. Each element is shared among the eight nodes round it, trilinearly.

    `origin` is the position of any node.
    """
    low, high = domain.surface.bounds
    margin = np.where(domain.periodic, 0, THICKNESS * spacing)
    shifts = _shifts(surface, domain)
    corners = surface.corners
    is_near = [
        np.all((corners.max(axis=1) + x >= low - margin) & (corners.min(axis=1) + x <= high + margin), axis=1)
        for x in shifts
    ]
    kept = np.any(is_near, axis=0)
    if not kept.any():
        return lambda positions: np.zeros(len(positions))
    skin = Region(
        Surface(surface.vertices, surface.triangles[kept], surface.patches[kept]), np.eye(3), spacing / FINER, False
    ).skin
    centres = np.concatenate([skin.centres + shift for shift in shifts])
    own = np.flatnonzero(np.all((centres >= low - margin) & (centres < high + margin), axis=1))
    own = own[~domain.once(partial(_is_apposed, centres[own], skin.normals[own % len(skin.areas)], spacing, domain))]
    areas, normals = skin.areas[own % len(skin.areas)], skin.normals[own % len(skin.areas)]
    counts = np.rint((high - low) / spacing).astype(int) + np.where(domain.periodic, 0, 8 + 4 * int(THICKNESS))

    def keys(nodes: Array) -> Array:
        return np.ravel_multi_index(tuple(np.moveaxis(nodes.astype(np.int64), -1, 0)), tuple(counts), mode="wrap")

    layers = []
    for depth in THICKNESS * ((np.arange(LAYERS) + 0.5) / LAYERS - 0.5):
        places = ((centres[own] - origin) / spacing + depth * normals)[:, None]
        nodes = np.floor(places) + CORNERS
        layers.append(_summed(keys(nodes), areas[:, None] * np.prod(1 - np.abs(places - nodes), axis=2)))
    known, sums = _summed(*map(np.concatenate, zip(*layers, strict=True)))
    sums = np.append(sums, 0) / (LAYERS * spacing**3)
    known = np.append(known, np.iinfo(np.int64).max)

    def density(positions: Array) -> Array:
        wanted = keys(np.rint((positions - origin) / spacing))
        found = np.searchsorted(known, wanted)
        return np.where(known[found] == wanted, sums[found], 0)

    return density
