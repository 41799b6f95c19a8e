"""Where to cut the closed ends of a vessel.

The contours of the geodesic distance from one tip are rings round each branch, and they form a tree (a Reeb graph).
From each of its leaves we walk back to the first ring where the vessel is a plain tube, wide enough to be resolved.
"""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from muphys.arrays import Array
from muphys.geometry.mesh.edges import edges_of, groups, pieces_of, unit
from muphys.geometry.mesh.surface import WALL, Surface
from muphys.geometry.queries.sections import MOST_TAPER, Section, Slicer

LEAST_WIDTH = 1 / 6  # of the widest ring. With 7 nodes across such a branch, the trunk has 40
LEAST_ROUNDNESS = 0.85
MOST_SLOPE = 0.3  # the RMS of the sine between the wall and the axis


def _rings(surface: Surface) -> tuple[Array, Array, float]:
    """Each vertex's ring, each ring's parent in the tree, and the rings' width."""
    edges = edges_of(surface.triangles)
    count = len(surface.vertices)
    a, b = edges.ends(np.arange(len(edges.keys))).T
    lengths = np.linalg.norm(surface.vertices[a] - surface.vertices[b], axis=1)
    graph = coo_array((lengths + 1e-300, (a, b)), shape=(count, count)).tocsr()
    piece = pieces_of(count, surface.triangles)
    start = np.argmax(piece == np.bincount(piece).argmax())  # not on a loose speck
    far = np.nan_to_num(dijkstra(graph, directed=False, indices=start), posinf=-1).argmax()
    distance, before = dijkstra(graph, directed=False, indices=far, return_predecessors=True)
    width = 2 * float(np.quantile(lengths, 0.9))
    band = np.nan_to_num(distance / width, posinf=-1).astype(int)
    ring = groups(count, np.array([a, b])[:, band[a] == band[b]])
    order = np.argsort(distance, kind="stable")
    firsts = order[np.unique(ring[order], return_index=True)[1]]
    return ring, ring[np.where(before[firsts] < 0, far, before[firsts])], width


def _from_the_middle(parents: Array, weights: Array) -> tuple[Array, Array]:
    """The rings in order from that which halves the tree, and the parent of each as seen from there."""
    own = np.arange(len(parents))
    tree = coo_array((np.ones(len(own)), (own, parents)), shape=(len(own),) * 2).tocsr()
    order = breadth_first_order(tree, own[parents == own][0], directed=False)[0]
    beyond = weights.copy()
    for ring in order[:0:-1]:
        beyond[parents[ring]] += beyond[ring]
    return breadth_first_order(tree, np.where(beyond > weights.sum() / 2, beyond, np.inf).argmin(), directed=False)


def _is_plain(slicer: Slicer, section: Section, narrowest: float) -> bool:
    if section.diameter < narrowest or section.roundness < LEAST_ROUNDNESS:
        return False
    taper, slope = slicer.slopes(section)
    return abs(taper) < MOST_TAPER / 2 and slope < MOST_SLOPE


def _cut_off(surface: Surface, section: Section, middle: int) -> Array:
    """Marks the vertices that a section parts from the vertex `middle`, and those of the section itself."""
    piece = pieces_of(len(surface.vertices), np.delete(surface.triangles, section.triangles, axis=0))
    gone = piece != piece[middle]
    if gone.sum() > len(section.triangles) / 2:
        gone[surface.triangles[section.triangles]] = True
        return gone
    return np.zeros_like(gone)  # it is on a loop


def proposed_ends(surface: Surface) -> list[tuple[Array, float]]:
    """A point, in few digits, at which to cut each closed branch, and the diameter there. The widest is first."""
    slicer = Slicer(surface)
    ring, parents, width = _rings(surface)
    weights = np.bincount(surface.triangles.ravel(), np.repeat(surface.areas / 3, 3), len(ring)) + 1e-300
    areas = np.bincount(ring, weights)
    centres = np.column_stack([np.bincount(ring, weights * x) for x in surface.vertices.T]) / areas[:, None]
    diameters = np.minimum(areas / width / math.pi, 2 * slicer.clearance(centres) + width)
    order, parents = _from_the_middle(parents, areas)
    narrowest = max(LEAST_WIDTH * diameters.max(), width)
    middle = int(np.argmax(ring == order[0]))
    taken = np.zeros(len(ring), bool)  # the vertices of the openings, and of the parts that are cut off
    taken[surface.triangles[surface.patches != WALL]] = True
    leads_out = np.bincount(ring, taken) > 0
    ends = []
    for each in order[:0:-1]:
        if not leads_out[each] and diameters[each] > 0.8 * narrowest:
            along = unit(centres[each] - centres[parents[each]])
            rough = slicer.through(centres[each], along[None], 1.5 * diameters[each])
            section = rough and slicer.squared(rough)
            if section and _is_plain(slicer, section, narrowest):
                point = np.round(section.centre, 2 - math.floor(math.log10(section.diameter))) + 0.0
                section = slicer.by(point)
                if section and _is_plain(slicer, section, narrowest):
                    gone = _cut_off(surface, section, middle)
                    if gone.any() and not np.any(gone & taken):
                        taken |= gone
                        leads_out[ring[gone]] = leads_out[each] = True
                        ends.append((point, section.diameter))
        leads_out[parents[each]] |= leads_out[each]
    return sorted(ends, key=lambda end: -end[1])
