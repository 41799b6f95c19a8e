"""The domain of a case, as a plugin is given it: one face for its geometry, its decomposition and the offers."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.case.histories import OverTime
from muphys.case.loading import Case
from muphys.case.settings import settings_in
from muphys.case.shapes import Placed
from muphys.case.tables import REST
from muphys.case.units import show_point
from muphys.domain.decomposition.collectives import ask_root, global_maxima, global_sums, once
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.decomposition.partitioning import Partitioning
from muphys.domain.geometry import Geometry
from muphys.domain.grid.tiles import TileGraph
from muphys.domain.offers import Offers
from muphys.domain.particles.extent import Extent
from muphys.domain.particles.regions import Grading, Region
from muphys.domain.storage.capacity import resident_bytes, shared_bytes
from muphys.errors import InputError
from muphys.geometry.mesh.surface import Surface
from muphys.geometry.placing import in_space
from muphys.ranks import ALONE, Ranks, T


class Domain:
    """The surface in metres, its openings and its spacing; and the way to tell the user about them."""

    def __init__(self, case: Case, ranks: Ranks = ALONE) -> None:
        self._case, self.ranks = case, ranks
        self.partitioning = Partitioning(case, ranks, self)
        self.free_bytes = shared_bytes(ranks)  # the memory that the whole run may take
        self.resident_bytes = resident_bytes()  # of this process, before any set-up
        self.precision = np.dtype(case.run.precision)
        self.probes = case.probes
        self.duration = case.run.until if isinstance(case.run.until, float) else math.inf  # s, if the case gives it
        self.is_steady = case.run.is_steady  # whether the run ends when it has settled
        self.from_rest = case.run.chosen_start() == REST
        self.coarsening = case.coarsening  # in a coarse start, its spacing over the case's own
        tables = (each for each in settings_in(case.physics) if isinstance(each, OverTime))
        self.warnings: list[str] = list(dict.fromkeys(note for table in tables for note in table.notes))

        self.geometry = geometry = Geometry(case, ranks, self.warnings)
        self.spacing, self.flat, self.periodic = geometry.spacing, geometry.flat, geometry.periodic
        self.surface, self.openings, self.open_faces = geometry.surface, geometry.openings, geometry.open_faces

        self._offers = Offers(case.name)
        self.wanted = self._offers.wanted  # the names of the offers that some physics of the case takes
        self.offers = self._offers.made  # those made so far

    def region(
        self, shape: Placed | None = None, key: Sequence[str] = ("domain", "geometry"), grading: Grading | None = None
    ) -> Region:
        """Return a shape of the case, or the domain itself, ready to be filled with points."""
        return self.geometry.region(shape, key, grading)

    def shared_region(
        self, shape: Placed | None = None, key: Sequence[str] = ("domain", "geometry"), grading: Grading | None = None
    ) -> Region:
        """The same as `region`, but every rank must call this, and has as much of the surface as of a `solid`."""
        return self.geometry.shared_region(shape, key, grading)

    def solid(self, shape: Placed, key: Sequence[str]) -> Surface:
        """Return the closed surface of a shape. Every rank must call this, and has as much of it as of `surface`."""
        return self.geometry.solid(shape, key)

    def wall_of(self, shape: Placed, key: Sequence[str]) -> Surface:
        """Return the triangles of a shape, but for the caps of its openings."""
        return self.geometry.wall_of(shape, key)

    def take(self, name: str) -> Any:
        """Return what another physics offers under a name that is in this one's `takes`."""
        return self._offers.take(name)

    def extent(self) -> Extent:
        """Return the domain's box, for particles that are about a spacing apart."""
        low, high = self.surface.bounds
        return Extent(low, high, self.spacing, self.periodic, self.flat, self.precision)

    def once(self, make: Callable[[], T]) -> T:
        """Call `make` on the root rank, which has all the triangles, and give every rank its result or its refusal.

        Every rank must call this, and `make` may call nothing that every rank must.
        """
        return once(self.ranks, make)

    def scatter(self, make: Callable[[], Sequence[Array]]) -> Sequence[Array]:
        """The same as `once`, for arrays of one length. Each rank is given only a portion of their rows."""
        pieces: list[list[Array]] = []  # of each array, on the root rank
        self.once(lambda: pieces.extend(np.array_split(array, self.ranks.size) for array in make()))
        return self.ranks.scatter(lambda: list(zip(*pieces, strict=True)))

    def ask_root(self, answer: Callable[..., T], *question: Any) -> T:
        """Return `answer(*question)` for this rank's own question. The root rank calls `answer` for each rank in turn.

        Every rank must call this, and `answer` may call nothing that every rank must.
        """
        return ask_root(self.ranks, answer, question)

    def total(self, values: Array, by: Array | None = None, groups: int = 1) -> Any:
        """Sum a value for each item of a set or a filling, exactly, over all ranks.

        With `by`, each value goes to the group that it names, and there is a sum for each group.
        """
        group = np.zeros(len(values), int) if by is None else by
        totals = global_sums(self.ranks, values, group, groups)
        return totals[0] if by is None else totals

    def greatest(self, values: Any) -> Any:
        """Given numbers that were found from this rank's items, return the greatest that any rank gives."""
        return global_maxima(self.ranks, values)

    def portion(self, count: int) -> slice:
        """Return this rank's part of a list that every rank has."""
        return self.ranks.portion(count)

    def share(self, count: int) -> tuple[Array, int]:
        """Number this rank's `count` items after those of the ranks before it. Return the numbers, and the total."""
        before, total = self.ranks.count_before(count)
        return before + np.arange(count), total

    def owns(self, points: Array) -> Array:
        """Given (n, 3) points that every rank has, flag those in this rank's part of the domain.

        Until the domain has been split, each rank takes a portion of them.
        """
        if self.ownership:
            return self.ownership.of_points(points) == self.ranks.rank
        is_own = np.zeros(len(points), bool)
        is_own[self.portion(len(points))] = True
        return is_own

    def partition(self, graph: TileGraph, parts: int) -> Array:
        """Return a part for each tile, by the case's partitioner."""
        return self.partitioning.owners(graph, parts)

    @property
    def ownership(self) -> Ownership | None:
        """Which rank owns each tile, in a run on several ranks."""
        return self.partitioning.ownership

    def on_periodic_face(self, outlines: Array) -> Array:
        """Tell, for each (n, 3) outline, whether it lies in a face across which the domain repeats."""
        return self.geometry.on_periodic_face(outlines)

    def vector(self, given: Sequence[float], key: Sequence[str]) -> Array:
        """Return a point or a vector of the case with three coordinates."""
        if len(given) == 2 and not self.flat:
            raise self.refuse(list(key), "this case is 3-D. Give three coordinates.")
        return in_space((given[0], given[-1]) if self.flat else tuple(given))

    def probe_point(self, name: str) -> Array:
        return self.vector(self.probes[name].at, ["probes", name, "at"])

    @property
    def bounds_in_words(self) -> str:
        return " to ".join(map(show_point, self.surface.bounds))

    @property
    def size_in_words(self) -> str:
        """A sentence for any message whose cause may be a wrong unit."""
        return self.geometry.size_in_words

    def refuse(self, key: str | list[str], problem: str) -> InputError:
        """Return the error to raise for a dotted key. `problem` gives the cause and the remedy."""
        return self._case.refuse(key.split(".") if isinstance(key, str) else key, problem)

    def warn(self, message: str) -> None:
        self.warnings.append(message)
