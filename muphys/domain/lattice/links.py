"""Links from a fluid node through the surface. They are where boundary conditions act."""

from collections.abc import Collection
from functools import cached_property
from itertools import product

import numpy as np

from muphys.arrays import Array
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.grid.keys import unpack
from muphys.domain.grid.runs import Runs
from muphys.domain.grid.tiles import WIDTH
from muphys.domain.lattice import slots, tables
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.storage.buffer import PADDING, Buffer
from muphys.domain.storage.fields import ItemSet, Loop, Loops
from muphys.domain.storage.tables import Table
from muphys.ranks import Ranks


class Links(ItemSet):
    """The cut links of some patches of the surface, in the order of their nodes."""

    noun = "link"
    follows_tiles = True
    is_listed = False

    def __init__(self, name: str, lattice: Lattice, patches: Collection[int]) -> None:
        self.lattice = lattice
        self.patches = list(patches)
        self._stretches = self._among_cuts()
        super().__init__(name, self._stretches.count, lattice.precision, lattice.ranks)

    def _among_cuts(self) -> Runs:
        """Return the numbers of these links among all the lattice's cut links."""
        edges = np.flatnonzero(np.diff(np.isin(self.lattice.cuts.patch, self.patches), prepend=False, append=False))
        return Runs(edges[::2].copy(), edges[1::2].copy())

    @property
    def _mine(self) -> Array:
        """A flag for each cut link of the lattice."""
        edges = np.column_stack([self._stretches.starts, self._stretches.stops]).ravel()
        lengths = np.diff(edges, prepend=0, append=len(self.lattice.cuts.keys))
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)

    @property
    def base(self) -> ItemSet:
        return self.lattice

    def rebuild(self, ownership: Ownership) -> None:
        """Take the links of the nodes that the lattice now holds, with every field at zero."""
        self._stretches = self._among_cuts()
        self.clear(self._stretches.count, self._stretches.count)
        self.remake("nodes", "block_links", "slots")

    def remake(self, *tables: str) -> None:
        """Make some tables anew, within the buffers that kernels hold."""
        for table in self.__dict__.keys() & tables:
            kept = self.__dict__.pop(table)
            kept.replace(getattr(self, table).array)
            self.__dict__[table] = kept

    def _column(self, name: str) -> Array:
        return getattr(self.lattice.cuts, name)[self._mine]

    @property
    def names(self) -> tuple[Array, Array]:
        """What tells the links apart: the key of each one's node, and the number of its direction in the cuts."""
        return self._column("keys"), self._column("direction")

    @property
    def patch(self) -> Array:
        """For each link, 0 at a wall, the number of its opening, or -1 - n at solid n."""
        return self._column("patch")

    @property
    def fraction(self) -> Array:
        """The distance from the node to the surface, in links."""
        return self._column("fraction")

    @property
    def direction(self) -> Array:
        """The lattice velocity that points along each link, out of the fluid."""
        return np.concatenate([self.lattice.pairs, -self.lattice.pairs])[self._column("direction")]

    @property
    def backed(self) -> Array:
        """Whether the node's link in the opposite direction reaches fluid."""
        cuts = self.lattice.cuts
        half = len(self.lattice.pairs)
        node = np.cumsum(np.diff(cuts.keys, prepend=-1) != 0) - 1
        is_cut = np.zeros((node[-1] + 1 if len(node) else 0, 2 * half), bool)
        is_cut[node, cuts.direction] = True
        return ~is_cut[node, (cuts.direction + half) % (2 * half)][self._mine]

    def before(self, cuts: Array) -> Array:
        """Return how many links come before each of these numbers among the lattice's cut links."""
        return self._stretches.before(cuts)

    def beside(self, patches: Collection[int]) -> Array:
        """Whether each link's node also has a link through one of these patches."""
        cuts = self.lattice.cuts
        return np.isin(self._column("keys"), cuts.keys[np.isin(cuts.patch, list(patches))])

    @property
    def tile(self) -> Array:
        """The id of the tile of the lattice's graph that holds each link's node."""
        tiles = self.lattice.graph_tiles
        keys = self._column("keys")
        heads = np.flatnonzero(np.diff(keys // WIDTH, prepend=-1))  # of the stretches of a row that lie in one tile
        return np.repeat(tiles.find(unpack(keys[heads]) // (WIDTH * tiles.side)), np.diff(heads, append=len(keys)))

    def positions(self, items: Array | slice = slice(None)) -> Array:
        """Return where the links' nodes are, in metres."""
        return self.lattice.grid.positions(self._column("keys")[items])

    def unique_numbers(self) -> Array:
        keys, directions = self.names
        return keys + directions.astype(np.int64) * 0x2545F4914F6CDD1D  # an odd number that scatters them

    def report_order(self, item: int) -> tuple[int, ...]:
        return (int(self._column("keys")[item]),)

    def label(self, item: int) -> str:
        return "a link"

    def loop(self, loops: Loops[Loop]) -> Loop:
        return loops.over_links(self)

    def share_among(self, ranks: Ranks) -> None:
        """They are shared as their nodes are."""

    def tables(self) -> dict[str, Table]:
        return tables.of_links(self, self.lattice, *self.names)

    @cached_property
    def nodes(self) -> Buffer:
        """The slot of each link's node."""
        return Buffer(np.pad(self.lattice.stored.numbers(self._column("keys")).astype(np.uint32), (0, PADDING)))

    @cached_property
    def block_links(self) -> Buffer:
        """The first link of each block of the lattice, and then the number of links."""
        heads = self.lattice.fluid.keys(self.lattice.block_nodes[:-1])
        return Buffer(np.append(np.searchsorted(self._column("keys"), heads), self.held).astype(np.uint32))

    @cached_property
    def slots(self) -> Buffer:
        """Where the node reads the population that comes in, and the opposite one: two rows for each parity.

        A kernel that worked out one parity from the other would take twice as long over a link.
        """
        lattice = self.lattice
        keys = self._column("keys")
        outward = self.lattice.velocity_of[self._column("direction")]
        table = np.zeros((4, self.held + PADDING), np.uint32)
        for row, (swapped, velocity) in zip(table, product((0, 1), (lattice.opposite[outward], outward)), strict=True):
            row[: self.held] = slots.of_links(lattice, keys, velocity, swapped)
        return Buffer(table)

    def memory_bytes(self) -> int:
        return super().memory_bytes() + self.slots.nbytes + self.block_links.nbytes
