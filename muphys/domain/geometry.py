"""The geometry behind a `Domain`: its surface and openings, and the regions of a case's other shapes."""

from collections.abc import Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from muphys.arrays import Array
from muphys.case.loading import Case
from muphys.case.settings import settings_in
from muphys.case.shapes import Box, Level, Placed, Sphere, SurfaceFile, Terrain
from muphys.case.units import show
from muphys.domain.particles.regions import Grading, Region, SharedRegion
from muphys.domain.shared_surface import Releasable, shared_surface
from muphys.errors import InputError
from muphys.geometry.generate.shapes import sphere_segments
from muphys.geometry.mesh.surface import WALL, Surface
from muphys.geometry.placing import axes_of, sheet_of, surface_of
from muphys.ranks import Ranks


class Geometry:
    def __init__(self, case: Case, ranks: Ranks, warnings: list[str]) -> None:
        """Notes on how a surface was made are added to `warnings`."""
        self._case, self._ranks, self._warnings = case, ranks, warnings
        self.spacing = case.domain.spacing
        self.flat = case.domain.geometry.flat
        self.periodic: Array = np.array([axis in case.domain.periodic for axis in "xyz"])
        self._is_whole = any(cast(Any, physics).needs_whole_surface for physics in case.physics.values())
        self._solids: list[Surface] = []  # those that this rank is to release
        make = partial(surface_of, case.domain.geometry, spacing=self.spacing)
        try:
            self.surface = shared_surface(make, "[domain] geometry", ranks, whole=self._is_whole)
        except InputError as error:
            raise case.refuse(["domain", "geometry"], str(error)) from None
        self.openings = {o.number: o for o in self.surface.openings if not self.on_periodic_face(o.rim)}
        # A box is open where the case says so. Other shapes' ends are open only to a physics that sets a flow there.
        self.open_faces = list(self.openings.values()) if isinstance(case.domain.geometry, Box | Terrain) else []
        self._spheres = max(sum(isinstance(each, Sphere) for each in settings_in(case.physics)), 1)
        warnings.extend(self.surface.notes)

    def release(self) -> None:
        """After set-up, no rank needs the triangles, but for the root's pictures at the end."""
        if not self._ranks.is_root:
            for surface in self.surface, *self._solids:
                cast(Releasable, surface).release()
        elif isinstance(self.surface, Releasable):
            self.surface.set_aside()

    def region(self, shape: Placed | None, key: Sequence[str], grading: Grading | None) -> Region:
        """Return a shape of the case, or the domain itself, ready to be filled with points."""
        placed = self._checked(shape or self._case.domain.geometry, key)
        surface = self._closed(placed, key) if shape else self.surface
        return Region(surface, self._axes(placed), self.spacing, self.flat, self._ranks, grading)

    def shared_region(self, shape: Placed | None, key: Sequence[str], grading: Grading | None) -> Region:
        placed = self._checked(shape or self._case.domain.geometry, key)
        surface = self.solid(shape, key) if shape else self.surface
        return SharedRegion(surface, self._axes(placed), self.spacing, self.flat, self._ranks, grading)

    def _axes(self, placed: Placed) -> Array:
        return np.eye(3) if self.flat and not placed.flat else axes_of(placed)

    def solid(self, shape: Placed, key: Sequence[str]) -> Surface:
        """Return the closed surface of a shape, which the ranks share as they do the domain's."""
        make = partial(self._closed, self._checked(shape, key), key)
        surface = shared_surface(make, ".".join(key), self._ranks, whole=self._is_whole)
        if not self._ranks.is_root:
            self._solids.append(surface)
        return surface

    def _checked(self, placed: Placed, key: Sequence[str]) -> Placed:
        """Refuse a shape that does not suit the domain, and fit one that depends on it."""
        if placed.flat and not self.flat:
            raise self._case.refuse(
                list(key), "its points have two coordinates, and the domain's have three. Give three."
            )
        if placed.flat and (placed.rotate[0] or placed.rotate[2] or (len(placed.move) == 3 and placed.move[1])):
            raise self._case.refuse(
                list(key), "in 2-D a shape stays in the plane y = 0. Turn it about y alone, and move it in x and z."
            )
        return self._fitted(placed, [*key, "level"]) if isinstance(placed, Level) else placed

    def _closed(self, shape: Placed, key: Sequence[str]) -> Surface:
        if isinstance(shape, Sphere) and not shape.segments:
            segments = sphere_segments(shape.radius * shape.scale / self.spacing, self._spheres)
            shape = shape.model_copy(update={"segments": segments})
        try:
            surface = surface_of(shape, solid=True, spacing=self.spacing, domain=self.surface)
        except InputError as error:
            raise self._case.refuse(list(key), str(error)) from None
        self._warnings += [note for note in surface.notes if note not in self._warnings]
        return surface

    def wall_of(self, shape: Placed, key: Sequence[str]) -> Surface:
        """Return a shape without the caps of its openings. A mesh is taken as its file has it, so it may be a sheet."""
        try:
            surface = sheet_of(shape) or surface_of(shape, spacing=self.spacing, domain=self.surface)
        except InputError as error:
            raise self._case.refuse(list(key), str(error)) from None
        if shape.flat and not self.flat:
            return self.region(shape, key, None).surface  # which refuses it
        is_wall = surface.patches == WALL
        return Surface(surface.vertices, surface.triangles[is_wall], surface.patches[is_wall])

    def _fitted(self, shape: Level, key: list[str]) -> Level:
        """Check a level, and turn it with the domain, so that its cells follow the walls."""
        (low, high), (x, y, z) = self.surface.bounds[:, 2], self._case.domain.geometry.rotate
        if shape.level <= low or (shape.level > high and self.open_faces):
            remedy = "Raise it" if shape.level <= low else "Lower it, or raise the top of [domain] geometry"
            raise self._case.refuse(
                key, f"it is {shape.level:.6g} m, and the domain spans z = {low:.6g} to {high:.6g} m. {remedy}."
            )
        return shape.model_copy(update={"rotate": (0.0, 0.0, 0.0 if x or y or self.flat else z)})

    def on_periodic_face(self, outlines: Array) -> Array:
        """Tell, for each (n, 3) outline, whether it lies in a face across which the domain repeats."""
        if not self.periodic.any():
            return np.zeros(outlines.shape[:-2], bool)
        gaps = np.abs(outlines[..., None, :] - self.surface.bounds).max(axis=-3).min(axis=-2)
        return np.any(self.periodic & (gaps < 0.05 * self.spacing), axis=-1)

    @property
    def size_in_words(self) -> str:
        """A sentence for any message whose cause may be a wrong unit."""
        shape, length = self._case.domain.geometry, show(np.ptp(self.surface.bounds, axis=0).max(), "m")
        name, unit = (
            (shape.file.name, shape.unit)
            if isinstance(shape, SurfaceFile | Terrain)
            else ("The shape", self._case.domain.unit)
        )
        return f'{name} is {length} long with unit = "{unit}"; if that is wrong, correct [domain] unit.'
