"""The parts that a file divides its surface into, and what their names say of them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from muphys.arrays import Array

Role = Literal["opening", "wall"]
UNLABELLED = -1
SAME_PLACE = 0.05  # of a triangle's size: repairs move its centre by less
_WALL = re.compile(r"walls?\b|\b(wand|paroi)\b")
_OPENING = re.compile(r"(in|out)(let|flow)s?\b|\b(caps?|in|out|openings?|entry|entrance|exit)\b")


def role_of(name: str) -> Role | None:
    words = re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return "wall" if _WALL.search(words) else "opening" if _OPENING.search(words) else None


@dataclass(frozen=True, eq=False)
class Parts:
    """Repairs reorder the triangles, so a label is kept by the place of its triangle."""

    centres: Array
    labels: Array
    names: Mapping[int, str] = field(default_factory=dict)
    roles: Mapping[int, Role] = field(default_factory=dict)  # where the file states them, and not only a name
    is_complete: bool = False  # whether each cap is sure to be a part of its own, as in SimVascular and vmtk

    def name(self, label: int) -> str:
        """One that is only a number gets a word, since numbers in a case count the openings by size."""
        name = self.names.get(label) or str(label)
        return f"face_{name}" if name.isdecimal() else name

    def role(self, label: int) -> Role | None:
        return self.roles.get(label) or role_of(self.name(label))

    def of_triangles(self, corners: Array) -> Array:
        from scipy.spatial import KDTree

        distances, nearest = KDTree(self.centres, balanced_tree=False).query(corners.mean(axis=1))
        sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        return np.where(distances <= SAME_PLACE * sizes, self.labels[nearest], UNLABELLED)
