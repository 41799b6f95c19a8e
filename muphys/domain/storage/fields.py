"""Fields, and the sets of items that hold them."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, TypeVar

import numpy as np

from muphys.arrays import Array, Rows
from muphys.authors import PluginError
from muphys.domain.decomposition.collectives import globally_sorted
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.grid.keys import Grid
from muphys.domain.storage.buffer import Buffer, integers, row_length, zeros
from muphys.domain.storage.memory_space import HOST, MemorySpace
from muphys.domain.storage.tables import FIELD, Slab, Table, expect_same_items, ranges
from muphys.ranks import ALONE, Ranks

Loop = TypeVar("Loop", covariant=True)


@dataclass(frozen=True)
class Field:
    """A quantity that each item of a set has."""

    name: str
    unit: str = ""
    shape: tuple[int, ...] = ()
    whole: bool = False  # holds whole numbers, and not reals of the run's precision
    follows: str = ""  # a field that this is a kept copy of, so that a user's change to that changes this too
    additive: bool = False  # an amount, such as a mass: particles that split divide it, and those that merge add it
    _: KW_ONLY
    constant: bool = field(default=False, compare=False)  # follows from the case, so a fixed set need not save it
    formerly: str = field(default="", compare=False)  # its name in the checkpoints of an earlier version

    @property
    def components(self) -> int:
        return math.prod(self.shape)


RANDOM_KEY = Field("random_key", shape=(2,), whole=True, constant=True)


class Mesh(NamedTuple):
    """A rank's rows of a mesh, whose points are the items in the order of their ids. The ranks' rows go end to end."""

    points: Rows
    cells: Rows  # the numbers of each cell's corners, among the points of all ranks
    cell: Literal["vertex", "line", "triangle", "voxel", "hexahedron"]


def vertices(count: int, ranks: Ranks) -> Rows:
    """Return this rank's portion of the cells of a mesh in which each point is a cell."""
    return Rows(count, lambda first, last: np.arange(first, last)[:, None]).part(ranks.portion(count))


class TileLoad(NamedTuple):
    """How many of this rank's items of a set are in each tile, and what a step does with them."""

    grid: Grid
    tiles: Array
    counts: Array
    work: Literal["nodes", "moving", "still", "none"]
    lattice: tuple[Grid, Array] | None = None  # if it is one: the grid of its nodes, and the rows of its census


class Loops(Protocol[Loop]):
    """The ways in which a kernel can go over a set."""

    def over_items(self, items: Any) -> Loop: ...
    def over_nodes(self, lattice: Any) -> Loop: ...
    def over_links(self, links: Any) -> Loop: ...
    def over_particles(self, particles: Any) -> Loop: ...


def is_sampled(ids: Array, fraction: float) -> Array:
    """Choose about this fraction of some items. An item's id alone decides whether it is one of them."""
    scrambled = ids.astype(np.int64).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
    return scrambled >> np.uint64(11) < 2**53 * fraction


class ItemSet:
    """Items of one kind, such as nodes or links. Each field is stored as one row a component.

    A rank holds only its own items, and arrays with an entry for each item cover only those.

    The core asks a set for all that depends on its kind. The answers here are those of items that are fixed in
    number and position, and stay on the rank that made them; such a set need only say where its items are.
    """

    noun: ClassVar[str] = "item"
    picture: ClassVar[str] = "dots"  # how its frames are drawn
    is_fixed: ClassVar[bool] = True  # whether the items and their positions are those of the set-up
    is_listed: ClassVar[bool] = True  # whether a script can read and assign its fields
    follows_tiles: ClassVar[bool] = False  # whether a new partition rebuilds it, with `rebuild`
    only_measures: ClassVar[bool] = False  # if so, a resumed run may start it afresh with other items
    unwritable: ClassVar[Mapping[str, str]] = {}  # the fields that no stage may write, each with the reason
    identity: ClassVar[Sequence[Field]] = ()  # the fields that every frame of it holds
    host: "ItemSet | None" = None  # a set whose fields these items share
    lost = 0  # items that have left the domain

    def __init__(self, name: str, held: int, precision: np.dtype[Any], ranks: Ranks = ALONE) -> None:
        self.name, self.precision, self.ranks = name, precision, ranks
        self.size = integers(held)
        self.space = HOST
        self.row_length = row_length(held)
        self.fields: dict[str, Field] = {}
        self.buffers: dict[str, Buffer] = {}
        self.parities: dict[str, Buffer] = {}  # for each streamed field, whether its rows are now swapped
        self.initialised: set[str] = set()
        self.defaults: dict[str, Any] = {}  # the initial values that can be given to new items too
        # For a field that a script may assign: given a reader of fields, it returns the others that must change too.
        self.when_assigned: dict[str, Callable[[Callable[[Field], Array]], Mapping[Field, Array]]] = {}
        self.recount()

    @property
    def held(self) -> int:
        """The number of items in this process."""
        return int(self.size.array[0])

    def recount(self) -> None:
        self.count = int(self.ranks.allreduce(self.held))  # the items of the whole set

    def move_to(self, space: MemorySpace) -> None:
        self.space = space
        for buffer in self.buffers.values():
            space.live(buffer)

    def dtype(self, field: Field) -> np.dtype[Any]:
        return np.dtype(np.int32) if field.whole else self.precision

    def home(self, name: str) -> "ItemSet | None":
        """Return the set that stores a field of these items."""
        return self if name in self.fields else None

    def numbers(self) -> Array:
        """Return the number of each item in this process."""
        return np.arange(self.held)

    def declare(self, field: Field, initial: Any = None) -> None:
        """Give every item the field. `initial` is one value for all, one for each, or a function of positions.

        With no initial value, a stage must write the field before any reads it.
        """
        if field.name in self.fields:
            raise PluginError(f"the set {self.name} already has a field {field.name}")
        self.fields[field.name] = field
        self.buffers[field.name] = Buffer(zeros(field.components, self.row_length, self.dtype(field)))
        if initial is not None:
            self.initialised.add(field.name)
            if callable(initial) or np.ndim(initial) <= len(field.shape):
                self.defaults[field.name] = initial
            values = np.asarray(initial(self.positions(self.numbers())) if callable(initial) else initial)
            if values.any():
                self.buffers[field.name].array[:, self.numbers()] = values.reshape(-1, field.components).T

    def clear(self, held: int, slots: int) -> None:
        """Make room for other items, with every field at zero."""
        self.size.array[0] = held
        self.row_length = row_length(slots)
        for buffer in self.buffers.values():
            buffer.replace(zeros(buffer.shape[0], self.row_length, buffer.dtype))

    def positions(self, items: Array) -> Array:
        """Return where the items are, in metres."""
        raise NotImplementedError

    def memory_bytes(self) -> int:
        return sum(buffer.nbytes for buffer in self.buffers.values())

    # Naming the items.

    @cached_property
    def _first_ids(self) -> Array:
        """That of each rank's first item."""
        return np.cumsum([0, *self.ranks.allgather(self.held)])[:-1]

    def global_ids(self) -> Array:
        """Return a whole number for each of this process's items, which no number of ranks changes."""
        return self._first_ids[self.ranks.rank] + np.arange(self.held)

    def unique_numbers(self) -> Array:
        """Return an int64 for each of this process's items, which no other item has on any number of ranks."""
        return self.global_ids()

    @property
    def has_key(self) -> bool:
        return bool(self.identity) or RANDOM_KEY.name in self.fields

    def key_field(self) -> Field:
        """Return the field that keys an item's random numbers. A set that stores no ids gains one."""
        if not self.has_key:
            self.declare(RANDOM_KEY, self.unique_numbers().astype("<i8").view("<i4").reshape(-1, 2))
        return self.identity[0] if self.identity else RANDOM_KEY

    def by_id(self) -> Array:
        """Return the numbers of this process's items, in the order of their ids."""
        return self.space.to_device(self.numbers())

    def report_order(self, item: int) -> tuple[int, ...]:
        """Return what orders an item among those of every rank, as its number does among this rank's."""
        return (int(self.global_ids()[item]),)

    def label(self, item: int) -> str:
        """Return what a message calls an item."""
        return f"{self.noun} {self.global_ids()[item]}"

    def sample_ids(self, count: int) -> Array:
        """Return the sorted ids of about so many items of the whole set."""
        own = (ids := self.global_ids())[is_sampled(ids, count / self.count)]
        return np.sort(np.concatenate(self.ranks.allgather(own)))

    # Stepping.

    def loop(self, loops: Loops[Loop]) -> Loop:
        return loops.over_items(self)

    def share_among(self, ranks: Ranks) -> None:
        """Keep only this rank's items. Every rank calls this once the models are set up."""
        self.global_ids()  # the first call is a collective

    @property
    def is_prepared(self) -> bool:
        """Whether `prepare` has nothing to do."""
        return True

    def prepare(self) -> None:
        """Make the set ready for its stages, after set-up or a change by a script."""

    def assign(self, name: str, values: Array) -> None:
        """Set a field, from a value for each of this process's items."""
        self.buffers[name].array[:, self.numbers()] = values.reshape(self.held, self.fields[name].components).T

    def not_finite(self, name: str) -> Array:
        """Return the numbers of this process's items whose field holds a NaN or an infinity."""
        numbers = self.numbers()
        return numbers[~np.isfinite(self.buffers[name].read()[:, numbers]).all(axis=0)]

    # Load balancing.

    def tile_load(self, written: Collection[str]) -> TileLoad | None:
        """`written` names the fields that a step writes. None stands for a set whose work is not weighed."""
        return None

    @property
    def base(self) -> "ItemSet":
        """The set that is rebuilt before this one, and together with it."""
        return self

    def rebuild(self, ownership: Ownership) -> None:
        """Hold the items of this rank's tiles, with every field at zero."""
        raise NotImplementedError

    # Checkpoints.

    def slab_of(self, items: Array) -> Slab:
        """Return the columns of these items' fields, but for streamed ones."""
        names = (name for name in self.fields if name not in self.parities)
        return {FIELD + name: self.buffers[name].read()[:, items].T for name in names}

    def fill_from(self, slab: Slab, items: Array) -> None:
        for name in self.fields:
            if FIELD + name in slab and name not in self.parities:
                self.buffers[name].array[:, items] = slab[FIELD + name].T

    def holders_of(self, ids: Array) -> Array:
        """Return the rank that holds each of these items."""
        return np.searchsorted(self._first_ids, ids, "right") - 1

    def tables(self) -> dict[str, Table]:
        ids = self.global_ids()

        def give() -> Iterator[Slab]:
            return ({"item": ids[items], **self.slab_of(items)} for items in ranges(self.held))

        def take(count: int, slabs: Iterable[Slab]) -> None:
            expect_same_items(count == self.count)
            for slab in slabs:
                self.fill_from(slab, np.searchsorted(ids, slab["item"]))

        return {f"{self.noun}s": Table(self.held, give, take, lambda _, slab: self.holders_of(slab["item"]))}

    def counters(self) -> dict[str, Any]:
        """Return the state that is in no table, in a form for JSON. Every rank must call this."""
        return {}

    def restore_counters(self, saved: Mapping[str, Any]) -> None:
        """Put back what `counters` gave."""

    def has_items_of(self, count: int, counters: Mapping[str, Any]) -> bool:
        """Tell whether a checkpoint's set, of so many items and with these counters, may be this one."""
        return count == self.count

    def keep_initial(self, name: str, *, have_moved: bool) -> Callable[[], None] | None:
        """Call this before the first step. Return what gives a field its initial values again, if anything can."""
        values = self.buffers[name].read().copy()

        def put_back() -> None:
            self.buffers[name].array[:, : values.shape[1]] = values
            if name in self.parities:
                self.parities[name].array[0] = 0

        return put_back

    # Frames and probes.

    @property
    def axes(self) -> Sequence[int]:
        """Those along which its particles fill space, if they do."""
        return ()

    def in_words(self, counted: int) -> str:
        """`counted` includes the items of other sets that are counted with these."""
        return f"{counted:,} {self.noun}s"

    def updates_in_a_step(self, counted: int) -> float:
        return counted

    def mesh(self) -> Mesh:
        """Return this rank's part of the mesh of a fixed set. Every rank must call this."""
        points = globally_sorted(self.ranks, self.global_ids(), self.positions(self.numbers()), self.count)
        return Mesh(Rows.of(points), vertices(self.count, self.ranks), "vertex")

    def shown(self, field: Field, rows: Array) -> Array:
        """Turn a field's rows on the host into a value for each item."""
        return rows.T.reshape(-1, *field.shape)

    def interpolation(self, point: Array) -> tuple[Array, Array] | None:
        """Return the sorted ids of the items around a point, and their weights; or None if it cannot be probed."""
        return None
