"""The narrowest passage on the way through a lattice: the largest ball that can go from one opening to another.

Every few nodes a ball is put, and is moved away from the wall to near the medial axis. Two neighbouring balls let
through the disc in which they meet. The widest path between two openings then lies in the maximum spanning tree of
those discs. The search starts with few balls, and takes more until they are close enough for the passage that it finds.
Within this module, lengths are in spacings.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial import KDTree

from muphys.arrays import Array
from muphys.domain.grid import voxelise
from muphys.domain.grid.keys import SIDE, Grid, pack, unpack
from muphys.domain.grid.runs import Runs, union, united
from muphys.domain.lattice.lattice import SLAB, Lattice
from muphys.domain.lattice.solids import images, together, within
from muphys.geometry.mesh.surface import WALL, Surface
from muphys.geometry.mesh.thickening import thickened
from muphys.geometry.queries.sections import Slicer, heights

AXES = np.eye(3, dtype=int)
CLIMB = 0.5, 0.5, 0.25, 0.125  # the moves that a ball tries, in strides
STRIDES_ACROSS = 2.5  # that a passage needs to be measured well
MOST_BALLS = 500_000
THROAT = 0.8  # of the narrowest opening's diameter
PLANES = np.arange(-6, 7) / 4  # the places of the sections that are tried about a throat


class Passage(NamedTuple):
    diameter: float  # m; zero if no way was found
    place: Array
    beyond: tuple[int, ...]  # the openings that it parts from the first; none along a periodic axis
    area: float = math.inf  # m²: of the wet section there, with any passages beside it; infinite if it is no throat


class Space(NamedTuple):
    """The whole lattice."""

    grid: Grid
    fluid: Runs
    points: Array  # where the surface cuts the links along the axes
    patches: Array  # of those points


def wall_tree(points: Array, periods: Array | None = None) -> KDTree:
    """From a tube's axis much of the wall is almost as near as the nearest. Large, plain leaves are then quickest."""
    return KDTree(points, leafsize=64, compact_nodes=False, balanced_tree=False, boxsize=periods)


class Balls:
    def __init__(self, space: Space, walls: KDTree, stride: int, largest: float) -> None:
        """No ball counts for more than the `largest` radius."""
        self._walls = walls
        self._largest = largest
        self._stride = stride
        self._grid = space.grid
        rows = space.fluid[~np.any(unpack(space.fluid.starts)[:, 1:] % stride, axis=1)]
        every = (runs.keys() for runs in rows.slabs(SLAB))
        self._keys = np.concatenate([rows.starts[:0], *(keys[keys % SIDE % stride == 0] for keys in every)])
        self.nodes = unpack(self._keys)
        self.centres = self.nodes.astype(float)
        self.radii, away = self._clearance(self.centres)
        for move in CLIMB:
            free = np.flatnonzero(self.radii < largest)
            moved = self.centres[free] + np.minimum(move * stride, self.radii[free])[:, None] * away[free]
            radii, directions = self._clearance(moved)
            is_better = radii > self.radii[free]
            chosen = free[is_better]
            self.centres[chosen] = moved[is_better]
            self.radii[chosen] = radii[is_better]
            away[chosen] = directions[is_better]

    def _shortest(self, offsets: Array) -> Array:
        periods = np.array(self._grid.periods)
        return offsets - periods * np.round(offsets / np.maximum(periods, 1))

    def _clearance(self, points: Array) -> tuple[Array, Array]:
        """Return the distance to the wall, and the direction away from it."""
        distances, nearest = self._walls.query(points, distance_upper_bound=self._largest)
        radii = np.minimum(distances, self._largest)
        offsets = self._shortest(points - self._walls.data[np.minimum(nearest, self._walls.n - 1)])
        return radii, offsets / np.maximum(radii, 1e-9)[:, None]

    def joints(self, axis: int, *, wraps: bool) -> tuple[Array, Array, Array, Array]:
        """Return the pairs of neighbours along an axis, and the radius and place of the way between each."""
        ahead = self.nodes + self._stride * AXES[axis]
        if wraps and self._grid.periods[axis]:
            ahead[ahead[:, axis] >= self._grid.periods[axis], axis] = 0
        keys = pack(ahead)
        other = np.minimum(np.searchsorted(self._keys, keys), len(keys) - 1)
        one = np.flatnonzero(self._keys[other] == keys)
        other = other[one]
        half = self._shortest(self.centres[other] - self.centres[one]) / 2
        middles = self.centres[one] + half
        radii = np.full(len(one), self._largest)
        near = np.minimum(self.radii[one], self.radii[other]) < self._largest
        radii[near] = self._clearance(middles[near])[0]
        distances = np.linalg.norm(half, axis=1)
        discs = np.minimum(_disc(self.radii[one], radii, distances), _disc(self.radii[other], radii, distances))
        return one, other, discs, middles


def _disc(first: Array, second: Array, distance: Array) -> Array:
    """The radius of the narrowest place between the centres of two balls, in their union."""
    offset = (distance**2 + first**2 - second**2) / (2 * np.maximum(distance, 1e-9))
    is_between = (offset > 0) & (offset < distance)
    return np.where(is_between, np.sqrt(np.maximum(first**2 - offset**2, 0)), np.minimum(first, second))


def _joints(balls: Balls, ends: Mapping[int, Array], closed_axis: int | None) -> tuple[Array, Array, Array]:
    """Return the (2, n) balls that are joined, the lesser first, and the radius and place of each way; widest first.

    Each end counts as one more ball.
    """
    joints = [balls.joints(axis, wraps=axis != closed_axis) for axis in range(3)]
    for end, some in enumerate(ends.values(), start=len(balls.radii)):
        joints.append((some, np.full(len(some), end), balls.radii[some], balls.centres[some]))
    one, other, radii, places = map(np.concatenate, zip(*joints, strict=True))
    joints.clear()
    order = np.argsort(-radii, kind="stable")
    order = order[(radii[order] > 0) & (one[order] != other[order])]
    return np.sort(np.array([one, other], np.int32)[:, order], axis=0), radii[order], places[order]


def _bottlenecks(balls: Balls, ends: Mapping[int, Array], closed_axis: int | None) -> Iterator[Passage]:
    """`ends` has the balls at each end of the flow. The passages, in spacings, are on the way from the first."""
    count = len(balls.radii)
    pairs, radii, places = _joints(balls, ends, closed_axis)

    # The weight of a joint is its place in the order of width. Ties go by number, so the tree is unique.
    size = count + len(ends)
    first = np.unique(pairs[0].astype(np.int64) * size + pairs[1], return_index=True)[1]
    graph = coo_array((first + 1.0, tuple(pairs[:, first])), (size, size)).tocsr()
    tree = minimum_spanning_tree(graph, overwrite=True).tocoo()
    parents = breadth_first_order(tree, count, directed=False)[1]
    weight = np.zeros(size, int)  # of the joint from each ball to its parent
    weight[np.where(parents[tree.row] == tree.col, tree.row, tree.col)] = tree.data

    paths = {}
    for end, (name, some) in list(enumerate(ends.items(), start=count))[1:]:
        path = [end]
        while parents[path[-1]] >= 0:
            path.append(parents[path[-1]])
        if path[-1] == count:
            paths[name] = weight[path[:-1]]
        else:
            yield Passage(0.0, balls.centres[some].mean(axis=0), (name,))
    for narrowest in sorted({int(weights.max()) for weights in paths.values()}):
        joint = narrowest - 1
        beyond = tuple(name for name, weights in paths.items() if narrowest in weights)
        yield Passage(2 * float(radii[joint]), places[joint], beyond)


def _at_stride(space: Space, balls: Balls, parts: list[list[int]], axes: list[int]) -> Iterator[Passage]:
    nodes = KDTree(balls.nodes)
    for joined in parts:
        ends = {n: np.unique(nodes.query(space.points[space.patches == n])[1]) for n in joined}
        yield from _bottlenecks(balls, ends, None)
    for axis in axes:
        along = balls.nodes[:, axis]
        ends = {0: np.flatnonzero(along == along.min()), 1: np.flatnonzero(along == along.max())}
        yield from (each._replace(beyond=()) for each in _bottlenecks(balls, ends, axis))


def _search(space: Space, surface: Surface, parts: list[list[int]], axes: list[int]) -> list[Passage]:
    grid = space.grid
    is_wall = space.patches <= WALL
    parts = [[n for n in joined if np.any(space.patches == n)] for joined in parts]
    parts = [joined for joined in parts if len(joined) > 1]
    if not is_wall.any() or not (parts or axes):
        return []
    periods = np.array(grid.periods)
    points = space.points[is_wall]
    for axis in np.flatnonzero(periods):
        points[:, axis] = (points[:, axis] + periods[axis]) % periods[axis]
    walls = wall_tree(points, periods if periods.any() else None)

    widths = [each.diameter for each in surface.openings if any(each.number in joined for joined in parts)]
    widest = (min(widths) if widths and not periods.any() else np.ptp(surface.bounds, axis=0).max()) / grid.spacing
    finest = math.ceil((space.fluid.count / MOST_BALLS) ** (1 / 3))
    stride = max(int(widest / 3), finest)
    while True:
        balls = Balls(space, walls, stride, 0.6 * widest)
        found = list(_at_stride(space, balls, parts, axes)) if len(balls.radii) else []
        least = min((each.diameter for each in found), default=0)
        if stride == finest or least >= STRIDES_ACROSS * stride:
            return [Passage(d * grid.spacing, grid.origin + at * grid.spacing, beyond) for d, at, beyond, _ in found]
        stride = max(min(stride - 1, max(int(least / STRIDES_ACROSS), stride // 2)), finest)


def _along_axes(cuts: voxelise.Cuts, pairs: Array) -> voxelise.Cuts:
    return cuts.select(np.flatnonzero(np.tile(np.abs(pairs).sum(axis=1) == 1, 2)[cuts.direction]))


def _space(grid: Grid, fluid: Runs, cuts: voxelise.Cuts, pairs: Array) -> Space:
    directions = np.concatenate([pairs, -pairs]).take(cuts.direction, axis=0)
    return Space(grid, fluid, unpack(cuts.keys) + cuts.fraction[:, None] * directions, cuts.patch)


def space_of(surface: Surface, solids: Sequence[Surface], spacing: float, periodic: Sequence[bool]) -> Space:
    """Voxelise a surface, less the solids."""
    periods = np.rint(np.ptp(surface.bounds, axis=0) / spacing).astype(int) * periodic
    grid = Grid(surface.bounds[0] + spacing * np.where(periodic, 0.5, -1.5), spacing, tuple(periods.tolist()))
    solids = images(solids, grid, surface.bounds)
    fluid = voxelise.inside(surface, grid) - union([within(solid, grid) for solid in solids])
    return _space(grid, fluid, voxelise.cuts(together([surface, *solids]), grid, fluid, AXES), AXES)


def _in_the_slab(solids: Sequence[Surface], middle: Array, normal: Array, spacing: float) -> Iterator[Surface]:
    """Yield the parts of the solids that the planes may cut, made thick enough for one of those to do so."""
    reach = (PLANES[-1] + 1) * spacing
    for solid in solids:
        corners = heights(solid.vertices, middle, normal)[solid.triangles]
        is_near = (corners.min(axis=1) < reach) & (corners.max(axis=1) > -reach)
        if is_near.any():
            vertices = thickened(solid, 2 * spacing * (PLANES[1] - PLANES[0])).vertices
            yield Surface(vertices, solid.triangles[is_near], solid.patches[is_near])


def _with_area(passage: Passage, slicer: Slicer, solids: Sequence[Surface], spacing: float) -> Passage:
    from muphys.geometry.vessels.section_points import covering  # slow to import, and seldom needed

    surface = slicer.surface
    square = slicer.square(passage.place)
    if square is None:
        return passage
    solids = list(_in_the_slab(solids, passage.place, square.normal, spacing))
    places = passage.place + spacing * np.outer(PLANES, square.normal)
    reach = 2 * np.linalg.norm(surface.corners[square.triangles] - passage.place, axis=2).max() + 2 * spacing
    sections = [slicer.through(place, square.normal[None], reach) for place in places]
    areas = [covering(surface, each, solids, spacing / 2)[1].sum() for each in sections if each]
    return passage._replace(area=max(min(areas, default=math.inf), math.pi / 4 * passage.diameter**2))


def _with_areas(found: list[Passage], surface: Surface, solids: Sequence[Surface], spacing: float) -> list[Passage]:
    """Only a throat is given its area."""

    def is_throat(passage: Passage) -> bool:
        return bool(passage.beyond) and 0 < passage.diameter < THROAT * surface.openings[-1].diameter

    if not any(map(is_throat, found)):
        return found
    slicer = Slicer(surface)
    return [_with_area(each, slicer, solids, spacing) if is_throat(each) else each for each in found]


def passages(
    surface: Surface, lattice: Lattice | float, solids: Sequence[Surface] = (), along: Sequence[bool] = (False,) * 3
) -> list[Passage]:
    """Return the narrowest passage to each opening, from the first that it is joined to, and `along` periodic axes.

    Every rank must call this. In place of the surface's lattice, it may be given a spacing; then only the axes
    in `along` are periodic.
    """
    if not isinstance(lattice, Lattice):
        space = space_of(surface, solids, lattice, along)
        axes = [axis for axis in range(3) if along[axis]]
        found = _search(space, surface, [[each.number for each in surface.openings]], axes)
        return _with_areas(found, surface, solids, lattice)

    gathered = lattice.ranks.sparse_alltoall({0: (lattice.fluid, _along_axes(lattice.cuts, lattice.pairs))})

    def on_the_root() -> list[Passage]:
        runs, cuts = zip(*gathered.values(), strict=True)
        space = _space(lattice.grid, united(runs), voxelise.in_order(list(cuts)), lattice.pairs)  # as on one rank
        gathered.clear()
        del runs, cuts
        axes = [axis for axis in range(3) if along[axis] and lattice.grid.periods[axis]]
        found = _search(space, surface, lattice.joined_openings, axes)
        return _with_areas(found, surface, solids, lattice.grid.spacing)

    return lattice.ranks.bcast(on_the_root)
