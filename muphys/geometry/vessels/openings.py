"""Which holes and flat patches of a surface are its openings.

Where a plane cuts a tube, at whatever angle, the wall turns away from it all the way round, by 90 degrees
on average. Around a pinhole or a flat piece of wall it goes nearly straight on. Every criterion here is
an angle or a ratio, so the unit does not matter.
"""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from muphys.arrays import Array
from muphys.geometry.mesh.edges import edges_of, unit
from muphys.geometry.mesh.orientation import sheet_volumes
from muphys.geometry.mesh.parts import Parts
from muphys.geometry.mesh.polygons import centroid, vector_area
from muphys.geometry.mesh.repair import ClosedMesh, closed, spanned
from muphys.geometry.mesh.surface import WALL, Opening, Surface
from muphys.geometry.vessels.flats import flat_patches
from muphys.geometry.vessels.labelled import Candidate, candidates, with_names
from muphys.geometry.vessels.lumens import ends_a_lumen
from muphys.geometry.vessels.rims import Rim, rim_of

SHARP_TURN = 15  # degrees
MIN_SHARP_FRACTION = 0.9  # of the rim's length
MIN_MEAN_TURN = 55  # degrees; it allows for a tapered end
MIN_ROUNDNESS = 0.05  # that of a slot 60 times as long as it is wide
MIN_DIAMETER = 0.02  # in calibres
SPECK = 0.01  # of the largest piece's volume: a loose piece that is smaller has no caps

# On a coarse mesh the top of a mere bump can be sharp all round, so a rim of few edges must turn further.
FEW_EDGES = 12
MIN_MEAN_TURN_IF_FEW = 78

# A hole with no tube behind it is an opening if it was plainly cut on purpose.
WINDOW_DIAMETER = 0.3  # in calibres
WINDOW_ROUNDNESS = 0.7

# A cap grows across edges that turn less, by a ring of triangles at a time, up to so many times its area.
BLUNT_TURN, GROWING_ROUNDS, MOST_GROWTH = 60, 64, 4

_ALIKE_FACES = 0.05
_TIE = 1e-4


def with_openings(mesh: ClosedMesh, parts: Parts | None = None) -> Surface:
    """The surface with its openings found, capped afresh and numbered. The file's own parts come before detection."""
    open_ends = [rim for rim in _holes(mesh) if _ends_a_tube(rim) or _is_window(rim, mesh.calibre)]
    if not parts:
        return _opened(mesh, open_ends + _caps(mesh, open_ends))
    found = list(candidates(mesh, parts))
    names = _labelled_caps(mesh, found, open_ends, parts.is_complete)
    rims = [*names, *(rim for rim in open_ends if not any(rim.patch[0] in cap.patch for cap in names))]
    if not names or len(rims) < 2:
        assert mesh.labels is not None
        walls = [label for label in np.unique(mesh.labels).tolist() if parts.role(label) == "wall"]
        rims += [rim for rim in _caps(mesh, rims) if not np.isin(mesh.labels[rim.patch], walls).any()]
    surface = with_names(_opened(mesh, rims), [names.get(rim, "") for rim in _numbered(mesh.vertices, rims)])
    unfit = dict.fromkeys(each.name for each in found if each.is_stated and not each.rim)
    notes = (f'"{name}" is not a cap with one rim, so it is no opening, but wall.' for name in unfit)
    return replace(surface, notes=tuple(notes))


def _labelled_caps(mesh: ClosedMesh, found: list[Candidate], open_ends: list[Rim], is_complete: bool) -> dict[Rim, str]:
    """A part whose name does not say what it is must also lie at the end of a lumen, beside no other opening."""
    stated = {each.rim: each.name for each in found if each.rim and each.is_stated}
    taken = np.concatenate([np.zeros(0, int), *(rim.edges for rim in [*stated, *open_ends])])
    others = {each.rim: each.name for each in found if each.rim and not np.isin(each.rim.edges, taken).any()}
    return stated | {rim: others[rim] for rim in _ends_among([*others]) if is_complete or ends_a_lumen(mesh, rim)}


def with_open_ends(mesh: ClosedMesh) -> Surface:
    """For the mesh of an image. It has no caps, and where it only grazes the image's edge, it is wall."""
    return _opened(mesh, [rim for rim in _holes(mesh) if _ends_a_tube(rim)])


def with_every_hole_open(vertices: Array, wall: Array) -> Surface:
    mesh = spanned(vertices, wall)
    return _opened(mesh, _holes(mesh))


def _opened(mesh: ClosedMesh, rims: list[Rim]) -> Surface:
    if not rims:
        return without_openings(mesh)
    wall = np.delete(mesh.triangles, np.concatenate([rim.patch for rim in rims]), axis=0)
    rims = _numbered(mesh.vertices, rims)
    surface = with_rims(mesh.vertices, wall, [rim.loop for rim in rims])
    openings = (
        replace(each, is_hole=bool(mesh.spans[rim.patch].all()))
        for each, rim in zip(surface.openings, rims, strict=True)
    )
    return replace(surface, openings=tuple(openings))


def with_rims(vertices: Array, wall: Array, loops: list[Array]) -> Surface:
    """Cap these loops, which run anticlockwise seen from outside, and number them in this order."""
    capped = closed(vertices, wall, edges_of(wall), loops)
    openings = tuple(_opening(number, vertices[loop]) for number, loop in enumerate(loops, start=1))
    return _compact(capped, capped.spans, openings)


def without_openings(mesh: ClosedMesh) -> Surface:
    return _compact(mesh, np.full(len(mesh.triangles), WALL), ())


def _holes(mesh: ClosedMesh) -> list[Rim]:
    filled = np.flatnonzero(mesh.spans)
    patches = np.split(filled, np.flatnonzero(np.diff(mesh.spans[filled])) + 1)
    rims = [rim_of(mesh, patch) for patch in patches if mesh.areas[patch].sum() > _min_area(mesh)]
    return [rim for rim in rims if rim]


def _caps(mesh: ClosedMesh, open_ends: list[Rim]) -> list[Rim]:
    taken = np.zeros(len(mesh.triangles), dtype=bool)
    open_edges = np.zeros(len(mesh.edges.keys), dtype=bool)
    for rim in open_ends:
        taken[rim.patch] = open_edges[rim.edges] = True
    rims = filter(None, (rim_of(mesh, patch) for patch in flat_patches(mesh, _min_area(mesh))))
    wholes = (_completed(mesh, rim) for rim in rims if np.average(rim.turns, weights=rim.lengths) >= MIN_MEAN_TURN)
    ends = [rim for rim in wholes if _ends_a_tube(rim)]
    faces = []
    # Of several outlines of one cap, the roundest has strayed least onto the wall.
    for face in sorted(ends, key=lambda rim: -rim.roundness):
        if not taken[face.patch].any() and not open_edges[face.edges].any():
            taken[face.patch] = True
            faces.append(face)
    volumes = sheet_volumes(mesh.vertices, mesh.triangles, mesh.edges.sheets)
    is_speck = volumes[mesh.edges.sheets] < SPECK * volumes.max()
    return [rim for rim in _ends_among(faces) if not is_speck[rim.patch].all() and ends_a_lumen(mesh, rim)]


def _completed(mesh: ClosedMesh, rim: Rim) -> Rim:
    """A coarse cap may be creased. Take in what lies beyond its blunt edges, if that makes it rounder and sharper."""
    best = grown = rim
    for _ in range(GROWING_ROUNDS):
        is_blunt = np.abs(grown.turns) < BLUNT_TURN
        if not is_blunt.any() or not (found := rim_of(mesh, np.union1d(grown.patch, grown.beyond[is_blunt]))):
            break
        if mesh.areas[found.patch].sum() > MOST_GROWTH * rim.area or found.area < 0.9 * grown.area:  # down the wall
            break
        grown = found
        is_better = grown.roundness > best.roundness and grown.turns.min() > max(best.turns.min(), BLUNT_TURN)
        if is_better and grown.area > best.area:
            best = grown
    return best


def _min_area(mesh: ClosedMesh) -> float:
    return math.pi / 4 * (MIN_DIAMETER * mesh.calibre) ** 2


def _ends_a_tube(rim: Rim) -> bool:
    least_turn = MIN_MEAN_TURN_IF_FEW if len(rim.loop) < FEW_EDGES else MIN_MEAN_TURN
    return bool(
        np.average(rim.turns > SHARP_TURN, weights=rim.lengths) >= MIN_SHARP_FRACTION
        and np.average(rim.turns, weights=rim.lengths) >= least_turn
        and rim.roundness >= MIN_ROUNDNESS
    )


def _is_window(rim: Rim, calibre: float) -> bool:
    return (
        rim.diameter >= WINDOW_DIAMETER * calibre and rim.roundness >= WINDOW_ROUNDNESS and len(rim.loop) >= FEW_EDGES
    )


def _ends_among(faces: list[Rim]) -> list[Rim]:
    """Tell the ends of a duct from its sides, which are as flat and as sharply bounded.

    Neighbours of one size are sides. Of the rest, an end is smaller than all its neighbours.
    """
    at_edge = defaultdict(list)
    for face in faces:
        for edge in face.edges.tolist():
            at_edge[edge].append(face)
    touching = {(a, b) for shared in at_edge.values() for a in shared for b in shared if a is not b}
    sides = {a for a, b in touching if math.isclose(a.area, b.area, rel_tol=_ALIKE_FACES)}
    sides |= {a for a, b in touching if b not in sides and b.area < a.area}
    return [face for face in faces if face not in sides]


def _numbered(vertices: Array, rims: list[Rim]) -> list[Rim]:
    """Largest first. Those of one size, but for rounding, go by x, then y, then z."""
    if not rims:
        return []
    centres = np.array([centroid(vertices[rim.loop]) for rim in rims])
    tolerance = _TIE * float(np.ptp(vertices, axis=0).max())
    sizes = _ranks(-np.log([rim.area for rim in rims]), _TIE)
    order = np.lexsort([*(_ranks(x, tolerance) for x in centres.T[::-1]), sizes])
    return [rims[index] for index in order]


def _ranks(values: Array, tolerance: float) -> Array:
    """Each value's rank, shared by those within the tolerance of the next."""
    order = np.argsort(values)
    return np.cumsum(np.diff(values[order], prepend=-np.inf) > tolerance)[np.argsort(order)]


def _opening(number: int, rim: Array) -> Opening:
    area = vector_area(rim)
    return Opening(number, centroid(rim), unit(area), float(np.linalg.norm(area)), rim)


def _compact(mesh: ClosedMesh, patches: Array, openings: tuple[Opening, ...]) -> Surface:
    """The surface without the vertices that no triangle uses, which would spoil its bounds."""
    used = np.bincount(mesh.triangles.ravel(), minlength=len(mesh.vertices)) > 0
    return Surface(mesh.vertices[used], (np.cumsum(used) - 1)[mesh.triangles], patches, openings)
