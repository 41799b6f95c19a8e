"""The Stream shape: collide at each node, and send each result along its velocity."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

from muphys.domain.lattice.lattice import Lattice
from muphys.domain.lattice.links import Links
from muphys.domain.storage.fields import Field, ItemSet
from muphys.kernels.backends.device import Device
from muphys.kernels.backends.lattice_traversal import (
    AHEAD,
    Chunk,
    LinkChunk,
    LinksOf,
    Rules,
    Shared,
    Sweep,
    link_chunks,
)
from muphys.kernels.ir.builder import KernelBuilder, builder_of
from muphys.kernels.ir.value import FunctionError
from muphys.kernels.stages.stage import Deliver, Stage, Task
from muphys.kernels.stages.terms import Amendment, Term, Values
from muphys.kernels.tracing.assertions import Assertions
from muphys.kernels.tracing.calls import traced
from muphys.kernels.tracing.items import Function, Item, Trace, components, shaped
from muphys.kernels.tracing.parameters import Parameters


@dataclass(frozen=True)
class Boundary:
    """A rule for cut links, in two halves that each use one node only.

    `leave(link, p)` runs after the collision, and returns the link's fields in `writes`. It sees
    `link.outgoing`, the population sent along the link; `link.receding`, the one sent the opposite
    way; and under `link.node`, what the collision shares.

    `enter(link, p)` runs before the next collision, and returns the population that comes in. It
    sees `link.approaching`, the population that has just reached the node, moving towards the link. That has a meaning
    only on the links that are `backed` by fluid.
    """

    links: Links
    leave: Function
    enter: Function
    writes: Sequence[Field]
    parameters: Parameters | None = None  # by default, those of the stream


@dataclass(frozen=True, eq=False)
class Condition(Amendment):
    """A boundary for another plugin's Stream, with `function` as its `leave`. On its links it has the last word."""

    links: Links
    enter: Function
    writes: Sequence[Field]

    @property
    def sets(self) -> list[ItemSet]:
        return [self.links]

    def amended(self, stage: Stage) -> Stage:
        if not isinstance(stage, Stream) or stage.on is not self.links.lattice:
            raise FunctionError(f'"{stage.name}" does not stream on the lattice of these links', self.origin)
        boundary = Boundary(self.links, self.function, self.enter, self.writes, self.parameters)
        return replace(stage, boundaries=[*stage.boundaries, boundary])


@dataclass(frozen=True, eq=False)
class Stream(Stage):
    """`function(node, p)` returns the populations after collision, then a value for each of `shares` and `writes`."""

    on: Lattice
    populations: Field
    boundaries: Sequence[Boundary] = ()
    shares: Sequence[Field] = ()  # seen by the boundaries, and never stored
    writes: Sequence[Field] = ()  # stored, for other stages
    terms: Sequence[Term] = field(default=(), kw_only=True)

    @property
    def sets(self) -> list[ItemSet]:
        return [self.on, *(boundary.links for boundary in self.boundaries)]

    def with_terms(self, code: KernelBuilder, chunk: Chunk) -> Values:
        """Add the terms to what the collision will read of a node, and return what they write."""
        addable = [each for each in self.on.fields.values() if each.name not in self.on.parities]
        node = chunk.node
        returned = [term.of_item(node, code, chunk.active) for term in self.terms]
        stored: Values = {}
        for term, values in zip(self.terms, returned, strict=True):
            written, added = term.results(values, self.on, addable)
            stored |= written
            vars(node).update({each.name: getattr(node, each.name) + shaped(x, each) for each, x in added.items()})
        return stored

    def _of_links(self, boundary: Boundary, half: str, link: Item, chunk: LinkChunk) -> Any:
        parameters = boundary.parameters or self.parameters
        code = builder_of(chunk.number)
        return traced(getattr(boundary, half), [link], code, parameters, f"{self.name}, {half}", chunk.active)

    def _enter(self, assertions: Assertions, sweep: Sweep, links_of: LinksOf) -> None:
        for boundary in self.boundaries:
            with link_chunks(sweep, boundary.links, *links_of(boundary.links)) as chunk:
                incoming, opposite = chunk.slots(sweep.swapped)
                incoming.prefetch(AHEAD)
                link = chunk.item({"approaching": opposite})
                sweep.populations.scatter(incoming, self._of_links(boundary, "enter", link, chunk), chunk.count)
                assertions.write(boundary.links, chunk.number, chunk.count)

    def _collide(self, assertions: Assertions, sweep: Sweep, chunk: Chunk) -> list[Any]:
        more = self.with_terms(sweep.code, chunk)
        returned = self.call(self.function, [chunk.node], sweep.code, chunk.active)
        populations, *others = components(self.function, returned, [self.populations, *self.shares, *self.writes])
        stores = [(to, 0, f) for to, f in zip(chunk.outgoing(), populations, strict=True)]
        kept = sweep.trace.rows(
            self.on, [*self.writes, *more], [*others[len(self.shares) :], *more.values()], tested=False
        )
        for row, _ in kept:
            row.prefetch(chunk.slot + sweep.ahead)
        sweep.code.store_first(chunk.count, stores + [(row, chunk.slot, value) for row, value in kept])
        assertions.write(self.on, chunk.slot, chunk.count)
        return [component for value in others[: len(self.shares)] for component in value]

    def _node(self, shared: Shared, chunk: LinkChunk) -> Any:
        values = iter(shared(chunk))
        return SimpleNamespace(**{f.name: shaped([next(values) for _ in range(f.components)], f) for f in self.shares})

    def _leave(self, assertions: Assertions, sweep: Sweep, links_of: LinksOf, shared: Shared) -> None:
        for boundary in self.boundaries:
            links = boundary.links
            with link_chunks(sweep, links, *links_of(links)) as chunk:
                outgoing, receding = chunk.slots(sweep.swapped)
                link = chunk.item({"outgoing": outgoing, "receding": receding}, node=partial(self._node, shared, chunk))
                values = components(boundary.leave, self._of_links(boundary, "leave", link, chunk), boundary.writes)
                rows = sweep.trace.rows(links, boundary.writes, values, tested=False)
                sweep.code.store_first(chunk.count, [(row, chunk.number, value) for row, value in rows])
                assertions.write(links, chunk.number, chunk.count)

    def rules(self, assertions: Assertions) -> Rules:
        links = [b.links for b in self.boundaries]
        shared = sum(each.components for each in self.shares)
        enter, leave = partial(self._enter, assertions), partial(self._leave, assertions)
        return Rules(self.populations, links, shared, enter, partial(self._collide, assertions), leave)

    def task(self, device: Device, deliver: Deliver) -> Task:
        if not isinstance(self.on, Lattice) or getattr(self.populations, "name", None) not in self.on.parities:
            raise FunctionError("a Stream needs a lattice, and a field of it that was given to `declare_streamed`")
        trace = Trace(device.code())
        assertions = Assertions()
        select = device.traversal(device, self.on).stream(trace, self.rules(assertions))
        trace.writes.add((self.on.name, self.populations.name))
        trace.streams = self.on, self.populations.name
        return Task(trace, assertions, select=select)
