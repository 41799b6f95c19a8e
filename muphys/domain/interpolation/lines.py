"""A vessel's centrelines as a set, with points over the section at each of theirs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from muphys.arrays import Array, Rows
from muphys.domain.domain import Domain
from muphys.domain.interpolation.centring import REACH, tangents
from muphys.domain.interpolation.points import RIM, SECTION, Points, spacings_at
from muphys.domain.lattice.centrelines import Centrelines
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.refinement.nested import NestedLattice
from muphys.domain.storage.fields import ItemSet, Mesh
from muphys.geometry.mesh.surface import WALL, Surface
from muphys.geometry.queries.sections import Slicer, heights

ACROSS = 16  # points over the diameter of a section
DISC = 0.35 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])  # radii: the points that stand in for one


class _Cut(NamedTuple):
    where: Array
    areas: Array
    normal: Array
    is_whole: bool


class Lines(ItemSet):
    """The root rank holds all their points. `sections` has the points that read the lattice, each with its `section`.

    A section `is_whole` if all the flow of its branch passes through it, and no other. Where a vessel forks or opens
    into a sac there is no such section, and a few points round the centre stand in for it.
    """

    noun = "point"
    picture = "lines"
    is_listed = False

    def __init__(self, name: str, tree: Centrelines, sections: Points, is_whole: Array) -> None:
        ranks = sections.ranks
        super().__init__(name, len(tree.radii) * ranks.is_root, sections.precision, ranks)
        self.tree = tree
        self.sections = sections
        self.is_whole = is_whole
        self.marks = {str(number): point for number, point in tree.ends.items()}  # the labels of its picture

    def positions(self, items: Array) -> Array:
        return self.tree.positions[items]

    def mesh(self) -> Mesh:
        cells = np.column_stack([self.tree.parents, np.arange(self.count)])[1:]
        return Mesh(Rows.of(self.positions(self.numbers())), Rows.of(cells[: self.held]), "line")


def _crossings(tree: Centrelines, origin: Array, normal: Array) -> Array:
    """Return the points at which the lines pass through a plane."""
    above = heights(tree.positions, origin, normal)
    child = np.flatnonzero(((above > 0) != (above[tree.parents] > 0)) & (tree.parents >= 0))
    parent = tree.parents[child]
    parts = above[parent] / (above[parent] - above[child])
    return tree.positions[parent] + parts[:, None] * (tree.positions[child] - tree.positions[parent])


def _cut(
    slicer: Slicer, tree: Centrelines, centre: Array, normal: Array, radius: float, solids: Sequence[Surface]
) -> _Cut:
    from muphys.geometry.vessels.section_points import covering  # slow to import, and seldom needed

    section = slicer.through(centre, normal[None], REACH * radius)
    if section and section.diameter < REACH * radius and np.all(slicer.surface.patches[section.triangles] == WALL):
        pitch = section.diameter / ACROSS
        where, areas = covering(slicer.surface, section, solids, pitch)
        if len(areas) and np.count_nonzero(KDTree(where).query(_crossings(tree, centre, normal))[0] < pitch) == 1:
            return _Cut(where, areas, normal, True)
    return _Cut(centre + radius * DISC, np.full(len(DISC), np.pi * radius**2 / len(DISC)), normal, False)


def _cuts(tree: Centrelines, lattice: Lattice | NestedLattice, domain: Domain, solids: Sequence[Surface]) -> list[_Cut]:
    """An end reads the fluid a little way inside its opening, where it has nodes on both sides."""
    normals = tangents(tree)
    centres = tree.positions.copy()
    for number, end in tree.ends.items():
        outward = domain.openings[number].normal
        normals[end] = outward if end else -outward
        centres[end] -= outward * min(RIM / 2 * spacings_at(lattice, centres[[end]])[0], tree.radii[end] / 2)
    slicer = Slicer(domain.surface)
    return [_cut(slicer, tree, *each, solids) for each in zip(centres, normals, tree.radii, strict=True)]


def lines_along(
    name: str, lattice: Lattice | NestedLattice, domain: Domain, tree: Centrelines, solids: Sequence[Surface] = ()
) -> Lines:
    """Cut the sections of lines that are `centred`. Every rank must call this."""
    cuts = domain.ranks.bcast(lambda: _cuts(tree, lattice, domain, solids))
    counts = [len(cut.areas) for cut in cuts]
    where, areas = np.concatenate([cut.where for cut in cuts]), np.concatenate([cut.areas for cut in cuts])
    sections = Points(name, lattice, domain, where, areas, np.repeat([cut.normal for cut in cuts], counts, 0), False)
    sections.declare(SECTION, np.repeat(np.arange(len(cuts)), counts)[sections.ids])
    tree = tree._replace(areas=np.array([cut.areas.sum() for cut in cuts]))
    return Lines(name, tree, sections, np.array([cut.is_whole for cut in cuts]))
