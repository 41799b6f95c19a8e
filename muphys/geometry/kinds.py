"""Whether a file holds a vessel, a solid or a terrain. No file says so, so `muphys new` judges by the shape."""

import math
from pathlib import Path

import numpy as np

from muphys.geometry.formats.contents import suffix_of
from muphys.geometry.formats.reading import is_mesh, read_triangles
from muphys.geometry.images import tiff
from muphys.geometry.images.reading import damage_in_words
from muphys.geometry.mesh.edges import area_vectors, edges_of, pieces_of, unit
from muphys.geometry.mesh.orientation import agreeing
from muphys.geometry.mesh.surface import WALL, Opening, Surface
from muphys.geometry.mesh.welding import weld
from muphys.geometry.surveys.reading import SUFFIXES

OVERHANG = 0.02  # the most of a terrain's plan that may face downward
GENTLE = 0.75  # the least area of a terrain's plan over its own; an open hull has less
ROUND = 0.88  # 4 π A / perimeter², which is 0.91 for a hexagon and 0.79 for a square
DECK = 0.15  # of a wall, in one plane
SLENDER, DUCT = 4, 8  # a vessel's length over its calibre; and that of a duct with flat sides and closed ends


def _is_a_height_field(path: Path) -> bool:
    vertices, triangles = weld(*read_triangles(path))
    if not len(triangles):
        return False
    vectors = area_vectors(vertices, agreeing(vertices, triangles, edges := edges_of(triangles)))
    plan = np.abs(np.bincount(edges.sheets, vectors[:, 2])).sum()
    return bool(
        plan > max((1 - 2 * OVERHANG) * np.abs(vectors[:, 2]).sum(), GENTLE * np.linalg.norm(vectors, axis=1).sum())
    )


def is_terrain(path: Path) -> bool:
    if path.is_dir():
        return False
    if is_mesh(path):
        return _is_a_height_field(path)
    if suffix_of(path) in tiff.TIFFS:
        with damage_in_words("a TIFF"):
            return tiff.is_one_picture(path)
    return suffix_of(path) in SUFFIXES


def _is_round(opening: Opening) -> bool:
    perimeter = np.linalg.norm(opening.rim - np.roll(opening.rim, 1, axis=0), axis=1).sum()
    return bool(4 * math.pi * opening.area / perimeter**2 > ROUND)


def _has_a_deck(surface: Surface) -> bool:
    vectors = surface.area_vectors[surface.patches == WALL]
    areas = np.linalg.norm(vectors, axis=1)
    direction = np.unique(np.rint(100 * unit(vectors)) @ [1, 2**8, 2**16], return_inverse=True)[1]
    return bool(np.bincount(direction, areas).max(initial=0) > DECK * areas.sum())


def is_vessel(surface: Surface) -> bool:
    """A hull has flat ends too. But they are not round, and it has a deck; and a heap of blocks is not one piece."""
    openings = surface.openings
    if any(each.name or each.is_hole for each in openings[1:]) and len(openings) > 1:
        return True
    piece = pieces_of(len(surface.vertices), surface.triangles)[surface.triangles[:, 0]]
    if sum(map(_is_round, openings)) < 2 and np.bincount(piece, surface.areas).max() < 0.5 * surface.areas.sum():
        return False
    calibre = 4 * abs(surface.volume) / surface.areas.sum()
    length = np.ptp(surface.bounds, axis=0).max()
    if not _has_a_deck(surface):
        return len(openings) > 1 or bool(length > SLENDER * calibre)
    if len(openings) != 2:
        return len(openings) > 2 and bool(length > SLENDER * calibre)
    is_duct = math.isclose(openings[0].area, openings[1].area, rel_tol=0.05) and length > DUCT * openings[0].diameter
    return bool(is_duct) or all(map(_is_round, openings))
