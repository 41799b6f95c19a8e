"""The liquid at the start: exactly the volume that the case draws, at rest under its own weight."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import Array, Domain, Filling, Region, fill, joined, product, show
from muphys_sph.scene.scene import Scene
from muphys_sph.walls import contact

SMALLEST = 0.45  # a particle's least part of a cell
CLEARANCE = 0.22  # its least distance from a wall, in spacings
RIVALS = 12  # the most particles that can be equally near a sliver


class Liquid(NamedTuple):
    points: Filling
    heads: Array  # the pressure over the case's density, m²/s²
    shapes: Array  # the number of the shape that each point fills

    def without(self, is_left_out: Array) -> "Liquid":
        """`is_left_out` has a flag for each shape."""
        if not is_left_out.any():
            return self
        kept = ~is_left_out[self.shapes]
        columns = {name: x[kept] for name, x in self.points._asdict().items() if np.ndim(x)}
        return Liquid(self.points._replace(**columns), self.heads[kept], self.shapes[kept])


def _is_wet(scene: Scene, region: Region, earlier: list[Region], points: Array) -> Array:
    wet = region.contains(points) & scene.is_open(points) & ~scene.in_solid(points, moving=True)
    for other in earlier:
        wet &= ~other.contains(points)
    return wet


def _from_the_wall(scene: Scene, skin: Callable[[], KDTree], points: Array, spacing: float) -> tuple[Array, Array]:
    """Return which points are close to a wall, and for each of them the way out from it, in spacings.

    A tree of only some elements would break ties in another way, so the root rank's tree answers for every rank.
    """

    def answer(points: Array) -> tuple[Array, Array]:
        gaps, nearest = skin().query(points, distance_upper_bound=1.1 * spacing)
        close = np.flatnonzero(np.isfinite(gaps))
        offsets = points[close] - scene.skin.centres[nearest[close]]
        normals = scene.skin.normals[nearest[close]]
        return close, normals * np.sum(offsets * normals, axis=1, keepdims=True) / spacing

    return scene.domain.ask_root(answer, points)


def _nearest(points: Array, others: Array, within: float) -> Array:
    """Return the nearest of `others` to each point, and of equals the first; or len(others) if none is near."""
    distances, found = KDTree(others, balanced_tree=False).query(points, RIVALS, distance_upper_bound=within)
    return np.where(distances <= distances[:, :1] * (1 + 1e-9), found, len(others)).min(axis=1)


def _settled(
    least: float, scene: Scene, skin: Callable[[], KDTree], centres: Array, volumes: Array, size: float
) -> tuple[Array, Array]:
    """Merge each sliver into the nearest particle, keeping all clear of the walls."""
    spacing = scene.domain.spacing * size
    least = least * size ** (2 if scene.domain.flat else 3)
    close, out = _from_the_wall(scene, skin, centres, spacing)
    gaps = np.linalg.norm(out, axis=1)
    sliver = volumes < least
    moves = np.zeros_like(centres)
    sliver[close[gaps < CLEARANCE]] = True
    kept, given = np.flatnonzero(~sliver), np.flatnonzero(sliver)
    if len(given) and len(kept):
        taker = _nearest(centres[given], centres[kept], 2 * spacing)
        given = given[taker < len(kept)]
        taker = kept[taker[taker < len(kept)]]
        np.add.at(volumes, taker, volumes[given])
        np.add.at(moves, taker, (volumes[given] / volumes[taker])[:, None] * (centres[given] - centres[taker]))
    out /= np.maximum(gaps, 1e-9)[:, None]
    short = (contact.RANGE - gaps) * spacing - np.sum(moves[close] * out, axis=1)
    moves[close] += np.maximum(short, 0)[:, None] * out
    moves += centres
    return moves, volumes * ~sliver


def _heads(
    parts: list[Filling],
    regions: list[Region],
    supported: list[bool],
    gravity: Array,
    domain: Domain,
    density_ratio: Array,
) -> list[Array]:
    """Measure each particle's depth from the top of its own shape, or of one that lies on it."""
    strength = float(np.linalg.norm(gravity))
    if strength == 0:
        return [np.zeros(len(part.volumes)) for part in parts]
    up = -gravity / strength
    heads = []
    halves = (np.abs(region.cell_vectors @ up).sum() / 2 for region in regions)
    each = (product(part.centres, up) + half * part.sizes for part, half in zip(parts, halves, strict=True))
    highest = domain.greatest([heights.max(initial=-np.inf) for heights in each])
    tops = np.minimum(domain.once(lambda: [(region.surface.vertices @ up).max() for region in regions]), highest)
    for part, top, rests, own in zip(parts, tops, supported, density_ratio, strict=True):
        heights = product(part.centres, up)
        level = np.full(len(part.volumes), top)
        column = own * (top - heights)
        for other in sorted((n for n in range(len(tops)) if tops[n] > top), key=tops.__getitem__):
            covered = regions[other].contains(part.centres + np.outer(level - heights + domain.spacing / 4, up))
            column[covered] += density_ratio[other] * (tops[other] - level[covered])
            level[covered] = tops[other]
        heads.append(strength * column * rests)
    return heads


def _just_outside(region: Region, scene: Scene) -> Array:
    return region.skin.centres + scene.domain.spacing / 4 * region.skin.normals


def _touches_another(region: Region, regions: list[Region], scene: Scene) -> bool:
    beside = _just_outside(region, scene)
    return any(other.contains(beside).any() for other in regions if other is not region)


class FreeSurface:
    """The liquid's surface at the start, where it meets neither a solid nor an open boundary."""

    def __init__(self, regions: list[Region], scene: Scene) -> None:
        self._regions = regions
        self._scene = scene
        self.exists = scene.domain.once(lambda: len(self._points) > 0)

    @cached_property
    def _points(self) -> Array:
        """The root rank alone has these."""
        scene = self._scene
        found = []
        for region in self._regions:
            beside = _just_outside(region, scene)
            is_free = scene.is_open(beside) & ~scene.in_solid(beside, moving=True)
            is_free &= ~np.any([other.contains(beside) for other in self._regions], axis=0)
            found.append(region.skin.centres[is_free])
        return np.concatenate(found)

    def _between(self, low: Array, high: Array) -> Array:
        return self._points[np.all((self._points >= low) & (self._points <= high), axis=1)]

    def distances(self, points: Array, most: float) -> Array:
        """Return how far each of this rank's points is from it, or infinity if that is more than `most`."""
        low = np.array([column.min(initial=np.inf) for column in points.T])
        high = np.array([column.max(initial=-np.inf) for column in points.T])
        near = self._scene.domain.ask_root(self._between, low - 1.01 * most, high + 1.01 * most)
        return KDTree(near).query(points, distance_upper_bound=most)[0]


def leaves_room(regions: list[Region], scene: Scene) -> bool:
    """Tell whether any wall is dry at the start, as one behind a gate is."""
    before = scene.skin.centres + scene.domain.spacing / 2 * scene.skin.normals
    before = before[scene.is_open(before) & ~scene.in_solid(before, moving=True)]
    return not np.all(np.any([region.contains(before) for region in regions], axis=0))


def initial_liquid(shapes: dict[str, Region], scene: Scene, gravity: Array, density_ratio: Array) -> Liquid:
    """`gravity` is the part of it that a pressure can balance."""
    domain = scene.domain
    spacing = scene.domain.spacing
    regions = list(shapes.values())
    borders = scene.borders(*regions)
    skin = cache(lambda: KDTree(scene.skin.centres))
    parts = []
    supported = []
    for n, (name, region) in enumerate(shapes.items()):
        least = SMALLEST * max(region.cell_volume, spacing ** (2 if domain.flat else 3))
        is_wet = partial(_is_wet, scene, region, regions[:n])
        settled = partial(_settled, least, scene, skin)
        parts.append(fill(region, domain.once(region.cells_within), is_wet, borders, settled))
        if parts[-1].total == 0:
            cause = "it is too thin, or lies outside the domain or inside a solid"
            problem = f"it holds no particle at a spacing of {show(spacing, 'm')}: {cause}"
            raise domain.refuse(
                ["sph", "fluid", name], f"{problem}. Move it, or use a finer spacing. {domain.size_in_words}"
            )
        # Liquid that touches neither a wall nor other liquid is in free fall, and has no pressure.
        on_a_wall = domain.greatest(len(_from_the_wall(scene, skin, parts[-1].centres, spacing)[0]))
        supported.append(bool(on_a_wall or domain.once(partial(_touches_another, region, regions, scene))))
    numbers = np.repeat(np.arange(len(parts), dtype=np.int16), [len(part.volumes) for part in parts])
    return Liquid(
        joined(parts), np.concatenate(_heads(parts, regions, supported, gravity, domain, density_ratio)), numbers
    )
