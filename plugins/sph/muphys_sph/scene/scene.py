"""The tank and the solids: what is open to the liquid, and the particles that stand for the rest.

Any rank can tell what is at a point. The skins and the linings are the root rank's alone, so they are used only within
`Domain.once`, `Domain.scatter` or `Domain.ask_root`.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import Array, Domain, Filling, Region, Skin, fill
from muphys_sph.scene.zones import Zones
from muphys_sph.settings.liquid import LiquidSettings

BESIDE = 0.3  # spacings from a surface at which to ask what lies there
HAIR = 1e-3  # the same, where the answer is exact


class Scene:
    def __init__(self, settings: LiquidSettings, domain: Domain, cutoff: float, elastic: Sequence[Region] = ()) -> None:
        self.domain = domain
        self.elastic = list(elastic)  # where the elastic solids start
        self.cutoff = cutoff
        self.is_delta_plus = settings.is_delta_plus
        self.zones = Zones(settings, domain, cutoff)
        self.tank = domain.shared_region(grading=self.zones.grading())
        self.settings = settings.solids
        self.solids = {name: self.zones.region(each, ["sph", "solids", name]) for name, each in self.settings.items()}
        self.bodies = {"domain": self.tank, **self.solids}
        self._regions = list(self.bodies.values())
        self.moves = np.array([False, *(solid.moves for solid in self.settings.values())])  # for each body
        self._bounds = np.array([body.surface.bounds for body in self.bodies.values()])
        self._low, self._high = domain.surface.bounds

    def share(self, *others: Region) -> None:
        """Let every rank tell what is at a point. This voxelises the shapes, so check their size first."""
        for region in *self._regions, *others:
            region.share()

    def _in_period(self, points: Array, margin: float = 0.0) -> Array:
        periodic = self.domain.periodic & [True, not self.domain.flat, True]
        within = (points[:, periodic] > self._low[periodic] + margin) & (
            points[:, periodic] < self._high[periodic] - margin
        )
        return np.all(within, axis=1)

    def _past_an_opening(self, points: Array) -> Array:
        past = np.zeros(len(points), bool)
        for opening in self.domain.open_faces:
            offsets = points - opening.centre
            radius = np.linalg.norm(opening.rim - opening.centre, axis=1).max()
            past |= (offsets @ opening.normal > 0) & (np.linalg.norm(offsets, axis=1) < radius + 3 * self.cutoff)
        return past

    def in_tank_wall(self, points: Array) -> Array:
        return ~self.tank.contains(points) & ~self._past_an_opening(points)

    def in_solid(self, points: Array, count: int | None = None, *, moving: bool = False) -> Array:
        """Tell which points are in one of the first `count` solids: a fixed one, or else one that moves."""
        found = np.zeros(len(points), bool)
        if not len(points):
            return found
        for region in self.elastic if moving else ():
            found |= region.contains(points)
        low, high = self._bounds[1:, 0], self._bounds[1:, 1]
        may_hold = np.all((low <= points.max(axis=0)) & (high >= points.min(axis=0)), axis=1)
        numbers = np.flatnonzero((may_hold & (self.moves[1:] == moving))[:count])
        if not len(numbers):
            return found
        axis = np.ptp(low[numbers], axis=0).argmax()  # each solid looks only at its own slice of the points
        order = np.argsort(points[:, axis])
        along = points[order, axis]
        for n in numbers:
            near = order[np.searchsorted(along, low[n, axis]) : np.searchsorted(along, high[n, axis], "right")]
            near = near[np.all((points[near] >= low[n]) & (points[near] <= high[n]), axis=1)]
            if len(near):
                found[near] |= self._regions[1 + n].contains(points[near])
        return found

    def is_solid(self, points: Array) -> Array:
        return self.in_tank_wall(points) | self.in_solid(points)

    def is_open(self, points: Array) -> Array:
        """Tell which points liquid may be at, unless a solid moves there."""
        return self.tank.contains(points) & ~self.in_solid(points)

    def _facing_the_liquid(self, skin: Skin, number: int) -> Skin:
        skin = skin.select(~np.isin(skin.patches, [face.number for face in self.domain.open_faces]))
        return skin if number else skin._replace(normals=-skin.normals)

    def lining(self, number: int, *, fine: bool = True) -> Skin:
        """A body's part of the liquid's bounds. It is trimmed exactly, since a gap would pump the liquid round."""

        def covered(points: Array, n: int) -> Array:
            if n == 0:
                return ~self.tank.encloses(points) & ~self._past_an_opening(points)
            found = np.all((points >= bounds[n, 0]) & (points <= bounds[n, 1]), axis=1)
            if found.any():
                found[found] = bodies[n].encloses(points[found])
            return found

        def keep(points: Array, normals: Array) -> Array:
            ahead, behind = (
                points + side * (HAIR if number else -HAIR) * self.domain.spacing * normals for side in (1, -1)
            )
            kept = self._in_period(ahead) & self._in_period(behind)
            for n in others:  # where two surfaces coincide, that of the first body counts
                kept &= ~(covered(ahead, n) | (n < number and covered(behind, n)))
            return kept

        bodies = self._regions
        bounds = self._bounds
        margin = self.domain.spacing
        touches = np.all(
            (bounds[:, 0] - margin < bounds[number, 1]) & (bounds[:, 1] + margin > bounds[number, 0]), axis=1
        )
        touches[0] = True  # the tank's wall is all around it
        others = (
            [] if self.moves[number] else [n for n in np.flatnonzero(touches & ~self.moves).tolist() if n != number]
        )
        return self._facing_the_liquid(bodies[number].exact_skin(keep, fine=fine), number)

    @cached_property
    def skins(self) -> list[Skin]:
        """For each body, the part of its surface that liquid can touch. Normals point into the liquid."""
        skins = []
        spacing = self.domain.spacing
        for number, (body, moves) in enumerate(zip(self.bodies.values(), self.moves, strict=True)):
            skin = body.skin.select(self._in_period(body.skin.centres, 0.05 * spacing))
            skin = self._facing_the_liquid(skin, number)
            buried = [self.is_solid(skin.centres + side * BESIDE * spacing * skin.normals) for side in (-1, 1)]
            wet = ~np.all(buried, axis=0) | moves
            if body is not self.tank:  # a face that runs into another body must seem to go on a little
                places = np.hstack([skin.centres, 2 * self.cutoff * skin.normals])
                wet[~wet] = KDTree(places[wet]).query(places[~wet])[0] < self.cutoff
            skins.append(skin.select(wet))
        return skins

    @cached_property
    def skin(self) -> Skin:
        return Skin(*map(np.concatenate, zip(*self.skins, strict=True)))

    @cached_property
    def skin_bodies(self) -> Array:
        return np.repeat(np.arange(len(self.skins)), [len(skin.areas) for skin in self.skins])

    @cached_property
    def is_exposed(self) -> Array:
        """For each element of the skin, whether liquid can be in front of it."""
        return ~self.is_solid(self.skin.centres + BESIDE * self.domain.spacing * self.skin.normals)

    def fixed_skin(self) -> Skin:
        """Return the elements of the bodies that do not move, where liquid can be in front of them."""
        return self.skin.select(~self.moves[self.skin_bodies] & self.is_exposed)

    def borders(self, *others: Region) -> Callable[[], KDTree]:
        """Return those of a filling, which are found when they are first needed."""
        regions = *self._regions, *self.elastic, *others
        return cache(lambda: KDTree(np.concatenate([region.skin.centres for region in regions])))

    def is_body(self, number: int, points: Array) -> Array:
        """Where bodies overlap, the space goes to the first. One that moves keeps all of its own."""
        found = self.in_tank_wall(points)
        if number:
            is_free = self.moves[number] | (~found & ~self.in_solid(points, number - 1))
            found = self._regions[number].contains(points) & is_free
        return found & self._in_period(points)

    def _within_reach(self, number: int) -> Array:
        """Return points of a body's surface that the liquid can feel. It feels a floor through the toe of a beach."""
        own = self.skins[number].centres
        if not self.is_delta_plus or self.moves[number] or self.moves[1:].all():
            return own
        whole = self._facing_the_liquid(self._regions[number].skin, number).centres
        others = self.skin.centres[~self.moves[self.skin_bodies] & (self.skin_bodies != number) & self.is_exposed]
        low, high = whole.min(axis=0) - self.cutoff, whole.max(axis=0) + self.cutoff
        others = others[np.all((others > low) & (others < high), axis=1)]
        is_felt = np.isfinite(KDTree(others).query(whole, distance_upper_bound=self.cutoff)[0])
        return np.concatenate([own, whole[is_felt]])

    def walls(self, numbers: list[int]) -> list[Filling]:
        """For each of these bodies, particles that fill it exactly, to the depth that the liquid can feel."""
        borders = self.borders()
        bodies = self._regions

        def filled(n: int) -> Filling:
            cells = self.domain.once(lambda: bodies[n].cells_near(self._within_reach(n), self.cutoff))
            grading = self.zones.behind(lambda: self.skins[n], bodies[n].grading)
            return fill(bodies[n], cells, partial(self.is_body, n), borders, grading=grading)

        return list(map(filled, numbers))
