"""A triangle surface with its openings: the one form that every file and shape is turned into."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from muphys.arrays import Array
from muphys.geometry.mesh.edges import area_vectors

WALL = 0


@dataclass(frozen=True, eq=False)
class Opening:
    """A nearly flat end through which fluid may pass."""

    number: int
    centre: Array
    normal: Array  # unit, out of the domain
    area: float
    rim: Array  # (n, 3) points in order around the edge; the first is not repeated
    name: str = ""  # that its file gives it
    is_hole: bool = False  # whether its file leaves it open

    @property
    def diameter(self) -> float:
        """That of the circle of the same area."""
        return 2 * math.sqrt(self.area / math.pi)


@dataclass(frozen=True, eq=False)
class Surface:
    """Triangles that enclose a volume. Caps close the openings."""

    vertices: Array  # (n, 3) float64
    triangles: Array  # (m, 3) indices, anticlockwise seen from outside
    patches: Array  # (m,) WALL, or the number of the opening that the triangle caps
    openings: tuple[Opening, ...] = ()
    notes: tuple[str, ...] = ()  # what the user should know of how it was made
    unit: str = ""  # that its file states

    @property
    def corners(self) -> Array:
        """The (m, 3, 3) points of each triangle."""
        return self.vertices.take(self.triangles, axis=0)

    @property
    def bounds(self) -> Array:
        return self._bounds.copy()

    @cached_property
    def _bounds(self) -> Array:
        columns = self.vertices.T  # NumPy is far quicker along one of these than down rows of three
        return np.array([[column.min() for column in columns], [column.max() for column in columns]])

    @cached_property
    def volume(self) -> float:
        a, b, c = np.moveaxis(self.corners - self.vertices.mean(axis=0), 1, 0)
        return float(np.sum(a * np.cross(b, c)) / 6)

    @property
    def area_vectors(self) -> Array:
        return area_vectors(self.vertices, self.triangles)

    @property
    def areas(self) -> Array:
        return np.linalg.norm(self.area_vectors, axis=1)

    @cached_property
    def area(self) -> float:
        return float(self.areas.sum())

    def part(self, which: Array) -> "Surface":
        """Return some of the triangles, with only the vertices that they use."""
        used, corners = np.unique(self.triangles[which], return_inverse=True)
        return Surface(self.vertices[used], corners.reshape(-1, 3), self.patches[which])

    def placed(self, scale: float = 1.0, rotation: Array | None = None, move: Array | None = None) -> "Surface":
        """Return the surface scaled, then turned by a rotation matrix, then moved."""
        turn = np.eye(3) if rotation is None else rotation

        def place(points: Array) -> Array:
            return scale * points @ turn.T + (0.0 if move is None else move)

        openings = tuple(
            replace(o, centre=place(o.centre), normal=turn @ o.normal, area=scale**2 * o.area, rim=place(o.rim))
            for o in self.openings
        )
        return Surface(place(self.vertices), self.triangles, self.patches, openings, self.notes)
