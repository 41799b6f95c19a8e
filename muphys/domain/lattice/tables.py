"""The tables of a lattice and of its links. Rows name their nodes by key, and populations have their swap undone."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Protocol

import numpy as np

from muphys.arrays import Array, spread, stable_order
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.grid.runs import Runs
from muphys.domain.grid.tiles import Tiles
from muphys.domain.grid.voxelise import Cuts
from muphys.domain.lattice import slots
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.fields import ItemSet
from muphys.domain.storage.tables import FIELD, Slab, Table, expect_same_items, ranges
from muphys.ranks import Ranks


class Nodes(slots.Layout, Protocol):
    """What the tables need of a lattice."""

    fluid: Runs
    stored: Runs
    cuts: Cuts
    opposite: Array
    velocity_of: Array
    count: int
    ranks: Ranks
    buffers: dict[str, Buffer]
    parities: dict[str, Buffer]

    @property
    def held(self) -> int: ...
    @property
    def tiles(self) -> Tiles: ...
    def slab_of(self, items: Array) -> Slab: ...
    def fill_from(self, slab: Slab, items: Array) -> None: ...


def _streamed(lattice: Nodes, to_fill: Slab | None = None) -> Iterator[tuple[str, Array, int]]:
    """Yield each streamed field's column, its rows end to end, and its parity. With a slab, only those in it."""
    for name, parity in lattice.parities.items():
        if to_fill is None or FIELD + name in to_fill:
            buffer = lattice.buffers[name]
            yield FIELD + name, (buffer.read() if to_fill is None else buffer.array).reshape(-1), int(parity.array[0])


def _give_nodes(lattice: Nodes) -> Iterator[Slab]:
    for numbers in ranges(lattice.held):
        runs = lattice.fluid.numbered(numbers[0], numbers[-1] + 1) if len(numbers) else lattice.fluid
        keys = runs.keys()
        slab = {"node": keys, **lattice.slab_of(spread(lattice.stored.numbers(runs.starts), runs.lengths))}
        for column, stored, swapped in _streamed(lattice):
            slab[column] = slots.load(lattice, stored, keys, swapped)
        yield slab


def _take_nodes(lattice: Nodes, count: int, slabs: Iterable[Slab]) -> None:
    expect_same_items(count == lattice.count)
    for slab in slabs:
        expect_same_items((lattice.fluid.holding(slab["node"]) >= 0).all())
        lattice.fill_from(slab, lattice.stored.numbers(slab["node"]))
        for column, stored, swapped in _streamed(lattice, slab):
            slots.store(lattice, stored, slab["node"], swapped, slab[column])


def _in_order(lattice: Nodes, keys: Array, directions: Array) -> Iterator[tuple[Array, Slab]]:
    """Yield the numbers and names of links, by node and then velocity. `keys` are sorted."""
    for numbers in ranges(len(keys)):
        if len(numbers):  # a node's links stay together
            stop = numbers[-1] + 1
            first = np.searchsorted(keys, keys[numbers[0]])
            numbers = np.arange(first, stop if stop == len(keys) else np.searchsorted(keys, keys[stop]))
        velocity = lattice.velocity_of[directions[numbers]]
        node = np.cumsum(np.diff(keys[numbers], prepend=-1) != 0)
        order = stable_order(node * len(lattice.velocities) + velocity)
        yield numbers[order], {"node": keys[numbers[order]], "velocity": velocity[order]}


def _sent(lattice: Nodes, slab: Slab, swapped: int) -> Array:
    """Return where the last sweep left what went out along these links."""
    return slots.of_links(lattice, slab["node"], lattice.opposite[slab["velocity"]], 1 - swapped)


def _give_cuts(lattice: Nodes) -> Iterator[Slab]:
    """What left along a cut link reaches no node, but a sum over links may still read it."""
    for _, slab in _in_order(lattice, lattice.cuts.keys, lattice.cuts.direction):
        yield slab | {column: stored[_sent(lattice, slab, swapped)] for column, stored, swapped in _streamed(lattice)}


def _take_cuts(lattice: Nodes, count: int, slabs: Iterable[Slab]) -> None:
    expect_same_items(count == lattice.ranks.allreduce(len(lattice.cuts.keys)))
    for slab in slabs:
        for column, stored, swapped in _streamed(lattice, slab):
            stored[_sent(lattice, slab, swapped)] = slab[column]


def _give_links(links: ItemSet, lattice: Nodes, keys: Array, directions: Array) -> Iterator[Slab]:
    for numbers, names in _in_order(lattice, keys, directions):
        yield names | links.slab_of(numbers)


def _take_links(
    links: ItemSet, lattice: Nodes, keys: Array, directions: Array, count: int, slabs: Iterable[Slab]
) -> None:
    expect_same_items(count == links.count)
    velocity = lattice.velocity_of[directions]
    for slab in slabs:
        numbers = np.minimum(np.searchsorted(keys, slab["node"]), links.held - 1)
        for _ in lattice.velocities:  # walk on through the node's links
            numbers += (velocity[numbers] != slab["velocity"]) & (numbers < links.held - 1)
        expect_same_items((keys[numbers] == slab["node"]).all() and (velocity[numbers] == slab["velocity"]).all())
        links.fill_from(slab, numbers)


def _by_node(lattice: Nodes, ownership: Ownership, slab: Slab) -> Array:
    return ownership.of_nodes(slab["node"], lattice.tiles.grid)


def of_lattice(lattice: Nodes) -> dict[str, Table]:
    owners = partial(_by_node, lattice)
    return {
        "nodes": Table(lattice.held, partial(_give_nodes, lattice), partial(_take_nodes, lattice), owners),
        "cuts": Table(len(lattice.cuts.keys), partial(_give_cuts, lattice), partial(_take_cuts, lattice), owners),
    }


def of_links(links: ItemSet, lattice: Nodes, keys: Array, directions: Array) -> dict[str, Table]:
    give = partial(_give_links, links, lattice, keys, directions)
    take = partial(_take_links, links, lattice, keys, directions)
    return {"links": Table(links.held, give, take, partial(_by_node, lattice))}
