"""A set of particles with stable ids."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from muphys.arrays import Array
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.particles import cell_list
from muphys.domain.particles.extent import Extent
from muphys.domain.storage.buffer import Buffer, integers, row_length
from muphys.domain.storage.fields import Field, ItemSet, Loop, Loops, TileLoad
from muphys.domain.storage.memory_space import MemorySpace
from muphys.domain.storage.tables import Slab, Table, ranges
from muphys.ranks import Ranks

ID, POSITION = Field("id", whole=True), Field("position", "m", (3,))
DISPLACEMENT = Field("displacement", "m", (3,))  # a Map that writes it moves the particles by it
Share = tuple[Array, int]  # the numbers of this rank's new particles among all the new ones, and how many those are


class Particles(ItemSet):
    """Particles are stored in the order of their last sort, and then the ghosts: copies of other ranks' particles.

    `positions` are those of the whole set, or with `ids`, those of this rank's particles, as a Filling has them.
    """

    noun = "particle"
    is_fixed = False
    identity = (ID,)
    unwritable: ClassVar[Mapping[str, str]] = {
        POSITION.name: "; write DISPLACEMENT in a Map to move a particle",
        DISPLACEMENT.name: "; write DISPLACEMENT in a Map to move a particle",
        ID.name: ", which never changes",
    }

    def __init__(self, name: str, extent: Extent, positions: Array, ids: Array | None = None) -> None:
        super().__init__(name, len(positions), extent.precision)
        self.extent = extent
        self._is_whole = ids is None
        self._own_ids: list[Array] | None = []  # until the set is shared: those that this rank alone has added
        self.declare(ID, np.arange(self.held) if ids is None else ids)
        self.declare(POSITION, 0)
        self.rows(POSITION)[:] = extent.fixed(positions)
        self.next_id = self.count
        self.lost = self.ghosts = 0
        self.visited_ghosts = integers(0)  # those that `size` includes, during a kernel that goes over them too
        self.scale: Field | None = None  # a field from 0 to 1 that shortens each particle's cutoff in every pair sum
        self._is_sorted = False
        self.sort_keys: Array = np.zeros(0, np.int64)  # what the last sort went by, in the present order
        # Along each axis, no particle is farther than this from where it was sorted.
        self.drift = Buffer(np.zeros(3), varies=True)
        self.last_drift = np.zeros(3)  # what that had come to at the last sort
        self.stride = 0.0  # the longest of the last moves, m
        self.segments, self.gridmat = Buffer(np.zeros((0, 4), np.int32)), Buffer(np.zeros(1, np.int32))
        self.segment_count = integers(0)
        self.builder = cell_list.Builder()  # of those tables; a device may give its own
        self.segment_order = Buffer(np.zeros(0, np.int32))  # this rank's frontier segments, and then its internal ones
        self.frontier_segments = 0
        self.frontier = Buffer(np.zeros(0, np.uint8))  # on several ranks, a flag for each particle
        self.is_tabulated = False
        self.tabulations = 0  # so far; after each, the particles and the ghosts may be in other slots
        # Given the keys of a sort, and whether particles may be anywhere, it trades them and returns the new keys.
        self.migrate: Callable[[Array, bool], Array] = lambda keys, anywhere: keys

    @property
    def is_sorted(self) -> bool:
        return self._is_sorted

    @is_sorted.setter
    def is_sorted(self, is_sorted: bool) -> None:
        self._is_sorted = is_sorted
        if not is_sorted:  # the list is void, and whatever follows the set learns that from its replacement
            self.segment_order.replace(np.zeros(0, np.int32))

    def take_extent(self, extent: Extent) -> None:
        """At set-up, move into another set's extent, so that the two can meet in a pair sum."""
        positions = self.positions(slice(None))
        self.extent = extent
        self.rows(POSITION)[:] = extent.fixed(positions)

    def share_among(self, ranks: Ranks) -> None:
        if self._is_whole and ranks.size > 1:
            own = np.concatenate([np.zeros(0, np.int64), *(self._own_ids or ())])
            common = np.flatnonzero(~np.isin(self.global_ids(), own))
            self.drop(np.delete(common, ranks.portion(len(common))))
        self._own_ids = None
        self.ranks = ranks
        self.is_sorted = False
        self.recount()
        self.next_id = self.next_id if self._is_whole else self.count

    def move_to(self, space: MemorySpace) -> None:
        super().move_to(space)
        self.sort_keys = space.to_device(self.sort_keys)

    def dtype(self, field: Field) -> np.dtype[Any]:
        return self.extent.dtype if field == POSITION else super().dtype(field)

    def rows(self, field: Field) -> Array:
        """Return a field as and where it is stored: a row a component, in the present order."""
        return self.space.live(self.buffers[field.name])[:, : self.held]

    def shown(self, field: Field, rows: Array) -> Array:
        return self.extent.metres(rows) if field == POSITION else super().shown(field, rows)

    def positions(self, items: Array | slice) -> Array:
        return self.values(POSITION, items)

    def keys(self) -> Array:
        """Return what the last sort went by, or if the set has changed since, what the next would."""
        return (
            self.sort_keys if self.is_sorted else self.builder.sort_keys(self.rows(POSITION), self.extent, self.space)
        )

    def report_order(self, item: int) -> tuple[int, ...]:
        return int(self.sort_keys[item]) if self.is_sorted else 0, int(self.rows(ID)[0, item])

    def by_id(self) -> Array:
        return np.argsort(self.rows(ID)[0])

    def values(self, field: Field, items: Array | slice | None = None) -> Array:
        """Return a copy of a field for these items of this process, or for the whole set in the order of its ids."""
        if items is not None:
            return self.shown(field, self.space.to_host(self.rows(field)[:, items]))
        by_rank = self.ranks.allgather((self.values(ID, slice(None)), self.values(field, slice(None))))
        ids, values = map(np.concatenate, zip(*by_rank, strict=True))
        return values[np.argsort(ids)]

    def add(
        self,
        positions: Array,
        values: dict[Field, Any] | None = None,
        share: Share | None = None,
        *,
        ids: Array | None = None,
    ) -> Array:
        """Add particles to the whole set, and return their ids. Other fields start as declared, or at zero.

        Every rank must call this: with all the new particles, or with its `share` of them.
        """
        old = self.held
        numbers, total = share or (np.arange(len(positions)), len(positions))
        if len(numbers) != len(positions) or np.any((numbers < 0) | (numbers >= total)):
            raise ValueError(f"a share must give each of {len(positions)} new particles a number below {total}")
        ids = self.next_id + numbers if ids is None else ids
        mine = slice(None) if share else self.ranks.portion(total)
        usual = {self.fields[name]: x for name, x in self.defaults.items() if self.fields[name] not in (values or {})}
        given = {field: x(positions) if callable(x) else x for field, x in usual.items() if len(ids)}
        given |= (values or {}) | {ID: ids, POSITION: self.extent.fixed(positions).T}
        if unknown := given.keys() - self.fields.values():
            raise ValueError(f"the set {self.name} has no field {min(field.name for field in unknown)}")
        new = {field: np.broadcast_to(given.get(field, 0), (len(ids), *field.shape)) for field in self.fields.values()}
        self.resize(old + len(ids[mine]))
        self.next_id = self.next_id + total
        self.count = self.count + total
        self.is_sorted = False
        for field, value in new.items():
            self.rows(field)[:, old:] = self.space.to_device(value.reshape(len(ids), field.components)[mine].T)
        if share and self._own_ids is not None:
            self._own_ids.append(ids)
        return ids

    def remove(self, items: Array) -> None:
        """Remove the particles at these indices in this process's present order."""
        self.drop(self.space.to_device(np.asarray(items, np.int64)))
        self.is_sorted = False
        self.recount()

    def drop(self, gone: Array, *beside: Array) -> None:
        """The last that stay fill the gaps, so a sort must follow. Other arrays of rows may be moved `beside` them."""
        stays = self.space.xp.ones(self.held, bool)
        stays[gone] = False
        held = int(np.count_nonzero(stays))
        gaps, last = np.flatnonzero(~stays[:held]), held + np.flatnonzero(stays[held:])
        if len(gaps):
            for rows in *beside, *map(self.space.live, self.buffers.values()):
                rows[:, gaps] = rows[:, last]
        self.size.array[0] = held

    def reserve(self, count: int) -> None:
        """Make room for this many particles and ghosts."""
        if row_length(count) > self.row_length:
            self.row_length = row_length(count + count // 8)
            for buffer in self.buffers.values():
                larger = self.space.rows(buffer.shape[0], self.row_length, buffer.dtype)
                larger[:, : self.held] = self.space.live(buffer)[:, : self.held]
                self.space.replace(buffer, larger)

    def resize(self, held: int) -> None:
        """Hold this many particles. The caller fills in every field of any new ones, and sorts them."""
        self.reserve(held)
        self.size.array[0] = held

    def keep(self, order: Array) -> None:
        """Hold only these particles, in this order."""
        self.space.reorder(map(self.space.live, self.buffers.values()), order)
        self.size.array[0] = len(order)

    def outside(self) -> Array:
        """Return the indices of the particles that have left the extent."""
        extent = self.extent
        gone = self.space.xp.zeros(self.held, bool)
        low, high = extent.fixed_bounds.tolist()
        for axis in extent.axes:
            if not extent.periodic[axis]:
                row = self.rows(POSITION)[axis]
                gone |= (row < low[axis]) | (row > high[axis])
        return np.flatnonzero(gone)

    def sort(self) -> None:
        anywhere = not self.is_sorted
        self.is_sorted = False
        self.sort_keys = np.zeros(0, np.int64)  # so that the old and the new are never held at once
        self.arrange(self.migrate(self.keys(), anywhere))
        self.last_drift = self.drift.array.copy()
        self.drift.array[:] = 0

    def arrange(self, keys: Array) -> None:
        """Sort by these keys, one for each particle in the present order, and keep them."""
        self.keep(self.space.sort(keys, self.rows(ID)[0]))
        self.sort_keys = keys
        self.is_sorted = True
        self.is_tabulated = False
        if self.ranks.size == 1:
            self.tabulate()

    def tabulate(self, frontier: Array | None = None, ghost_keys: Sequence[Array] = ()) -> None:
        """Build the tables of a search. `frontier` flags particles; each neighbour's ghosts come with sorted keys."""
        space = self.space
        own = found = self.builder.build(self.sort_keys, self.extent, space, frontier)
        order = space.xp.arange(len(own.segments))
        self.frontier_segments = 0
        self.ghosts = sum(map(len, ghost_keys))
        if frontier is not None:
            ghosts = [self.builder.build(keys, self.extent, space) for keys in ghost_keys]
            found, places = cell_list.interleaved([own, *ghosts], [self.held, *map(len, ghost_keys)])
            at_frontier = frontier[own.gridmat[own.segments[:, cell_list.FIRST_CELL]]]
            first, rest = np.flatnonzero(at_frontier), np.flatnonzero(~at_frontier)
            order = places[np.concatenate([first, rest])]
            self.frontier_segments = len(first)
            self.reserve(self.held + self.ghosts)
            space.replace(self.frontier, frontier.view(np.uint8))
        space.replace(self.segments, found.segments)
        space.replace(self.gridmat, found.gridmat)
        space.replace(self.segment_order, order.astype(np.int32))
        self.segment_count.array[0] = len(found.segments)
        self.is_tabulated = True
        self.tabulations += 1

    @property
    def has_ghosts(self) -> bool:
        """Whether they have been chosen for the present particles. There may be none."""
        return self.is_sorted and self.is_tabulated

    @contextmanager
    def with_ghosts(self) -> Iterator[None]:
        """Meanwhile, a kernel's loop over the particles goes on through the ghosts."""
        ghosts = self.visited_ghosts.array[0] = self.ghosts * self.has_ghosts
        self.size.array[0] += ghosts
        try:
            yield
        finally:
            self.size.array[0] -= ghosts
            self.visited_ghosts.array[0] = 0

    def global_ids(self) -> Array:
        return self.values(ID, slice(None))

    def label(self, item: int) -> str:
        return f"particle {int(self.rows(ID)[0, item])}"

    def loop(self, loops: Loops[Loop]) -> Loop:
        return loops.over_particles(self)

    @property
    def is_prepared(self) -> bool:
        return self.is_sorted

    def prepare(self) -> None:
        if not self.is_sorted:
            self.sort()

    def assign(self, name: str, values: Array) -> None:
        if name == POSITION.name:
            self.buffers[name].array[:, : self.held] = self.extent.fixed(values)
            self.is_sorted = False
        else:
            super().assign(name, values)

    def tile_load(self, written: Collection[str]) -> TileLoad:
        pieces = cell_list.pieces(self.keys(), self.extent)
        tiles, counts = map(self.space.to_host, (pieces.tiles, np.diff(pieces.heads, append=self.held)))
        return TileLoad(
            self.extent.tile_grid,
            tiles,
            counts,
            "moving" if POSITION.name in written else "still" if written else "none",
        )

    def _give(self) -> Iterator[Slab]:
        order, keys = map(self.space.to_host, (self.by_id(), self.keys()))
        for numbers in ranges(self.held):
            yield {"sort_key": keys[order[numbers]], **self.slab_of(order[numbers])}

    def _take(self, count: int, slabs: Iterable[Slab]) -> None:
        keys = [np.zeros(0, np.int64)]
        self.resize(0)
        self.reserve(count // self.ranks.size)
        for slab in slabs:
            keys.append(slab["sort_key"])
            numbers = self.held + np.arange(len(keys[-1]))
            self.resize(self.held + len(numbers))
            self.fill_from(slab, numbers)
        self.count = count
        self.arrange(self.space.to_device(np.concatenate(keys)))

    def _owners(self, ownership: Ownership, slab: Slab) -> Array:
        return ownership.of_tiles(cell_list.tiles_of(slab["sort_key"], self.extent), self.extent.tile_grid)

    def tables(self) -> dict[str, Table]:
        return {"particles": Table(self.held, self._give, self._take, self._owners)}

    def counters(self) -> dict[str, Any]:
        drift = np.max(self.ranks.allgather(self.drift.array), axis=0)
        return {"next_id": self.next_id, "lost": self.lost, "sorted": self.is_sorted, "drift": drift.tolist()}

    def restore_counters(self, saved: Mapping[str, Any]) -> None:
        self.next_id = int(saved["next_id"])
        self.lost = int(saved["lost"])
        self.is_sorted = saved["sorted"]
        self.drift.array[:] = saved["drift"]

    def has_items_of(self, count: int, counters: Mapping[str, Any]) -> bool:
        return True

    def keep_initial(self, name: str, *, have_moved: bool) -> Callable[[], None] | None:
        """Values given for each particle belong to its first position, so they are no default once it has moved."""
        field = self.fields[name]
        if name in self.defaults or name not in self.initialised:
            default = self.defaults.get(name, 0)

            def put_back() -> None:
                values = default(self.positions(slice(None))) if callable(default) else default
                self.assign(name, np.broadcast_to(values, (self.held, *field.shape)))

            return put_back
        if have_moved:
            return None
        ids, values = self.values(ID), self.values(field)
        return lambda: self.assign(name, values[np.searchsorted(ids, self.global_ids())])

    @property
    def axes(self) -> Sequence[int]:
        return self.extent.axes

    def in_words(self, counted: int) -> str:
        return f"{counted:,} particles, of which {self.count:,} move"

    def memory_bytes(self) -> int:
        return super().memory_bytes() + 3 * 8 * self.held  # a sort needs a few 64-bit numbers for each
