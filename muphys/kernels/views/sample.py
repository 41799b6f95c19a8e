"""The Sample shape: derived fields of a lattice, taken at fixed points or at the nodes themselves."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np

from muphys.arrays import Array
from muphys.domain.interpolation.fitting import STENCIL
from muphys.domain.interpolation.points import Points
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.storage.buffer import PADDING, Buffer
from muphys.domain.storage.fields import Field
from muphys.domain.storage.parcels import Parcel, Route
from muphys.kernels.backends.device import Device
from muphys.kernels.backends.lattice_traversal import Chunk, Sweep
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import FunctionError
from muphys.kernels.stages.pieces import record_length
from muphys.kernels.stages.stage import Deliver, Stage, Task
from muphys.kernels.tracing.assertions import Assertions
from muphys.kernels.tracing.calls import traced
from muphys.kernels.tracing.items import Function, Item, NodeHalo, Trace, components, name_of, shaped
from muphys.kernels.tracing.parameters import Parameters
from muphys.kernels.views.derived import Derived, LatticeView
from muphys.kernels.views.levels import OnLevels
from muphys.kernels.views.view import Listing, View

CHAINS = 4  # partial sums for each point. In a single one, each term would wait for the one before
Rows = Callable[[Trace, list[list[Any]]], list[tuple[Memory, Any]]]


def named(fields: Sequence[Field], values: list[Any]) -> SimpleNamespace:
    return SimpleNamespace(**{f.name: shaped([values.pop(0) for _ in range(f.components)], f) for f in fields})


def reading_views(
    trace: Trace,
    assertions: Assertions,
    views: Sequence[LatticeView],
    refresh: Callable[[], None],
    parcels: Callable[[], list[Parcel]],
) -> Task:
    """Return the task of a kernel that reads derived fields at some nodes, whichever ranks hold those.

    `parcels` evaluates this rank's. On several ranks, the exchange calls it when it packs a message.
    """
    reads = set[tuple[str, str]]().union(*(view.trace.reads for view in views))
    trace.reads |= reads
    trace.views += views
    trace.halo = NodeHalo(reads, parcels, "some kernels")

    def evaluate() -> None:
        parcels()

    return Task(trace, assertions, refresh=refresh, prepare=evaluate if views[0].items.ranks.size == 1 else None)


def _bytes_of_records(of: Derived | OnLevels, points: Points) -> int:
    """Each node that is read has its record, a copy while that is computed, and three numbers that route it."""
    record = points.precision.itemsize * sum(each.components for each in of.fields)
    return sum(map(len, points.nodes)) * (2 * record + 3 * 8)


def _at_points(
    device: Device,
    of: Derived | OnLevels,
    points: Points,
    function: Function,
    p: Parameters,
    fields: Sequence[Field],
    rows: Rows,
) -> Task:
    """The nodes' values are computed and fetched, and then each point adds up its own, always in one order."""
    views = [LatticeView(part, device) for part in of.parts]
    firsts = np.cumsum([0, *(len(keys) + 1 for keys in points.nodes)]).tolist()
    length = sum(each.components for each in of.fields)
    trace = Trace(device.code())
    assertions = Assertions()
    code = trace.code
    records = Buffer(np.zeros((firsts[-1] + PADDING, length), device.precision))
    with code.each(points.size) as (n, _):
        table = code.memory(points.table).after(code.memory(points.anchor)[n] * len(STENCIL))
        weights = code.memory(points.weights).after(n * len(STENCIL))
        lanes = min(code.width, record_length(length))  # a CPU adds up a whole record at once
        sums: list[list[Any]] = [[0] * CHAINS for _ in range(0, length, lanes)]
        for k in range(len(STENCIL)):
            record, weight = code.memory(records).after(table[k] * length), weights[k]
            for m, chains in enumerate(sums):
                chains[k % CHAINS] += weight * record.load(m * lanes, lanes)
        point = Item(points, lambda row: row[n], trace)
        there = named(of.fields, [lane for chains in sums for lane in sum(chains[1:], chains[0]).lanes()])
        returned = traced(function, [point, there], code, p, name_of(function))
        for row, value in rows(trace, components(function, returned, fields)):
            row[n] = value
        assertions.write(points, n)

    def refresh() -> None:
        for remote in points.remotes:
            remote.find()

    def parcels() -> list[Parcel]:
        of_levels = zip(points.remotes, views, firsts, strict=False)
        out = device.space.live(records)
        return [each for remote, view, first in of_levels for each in remote.parcels(view.rows, out[first:].T)]

    return reading_views(trace, assertions, views, refresh, parcels)


@dataclass(frozen=True, eq=False)
class Sample(Stage):
    """`function(item, there, p)` returns the item's fields in `writes`. `there` has the fields of `of` at the item.

    It sees the state between two steps, so it belongs in the phase "prepare", or in the series.
    """

    of: Derived | OnLevels
    on: Points | Lattice
    writes: Sequence[Field]

    def memory_bytes(self) -> int:
        return _bytes_of_records(self.of, self.on) if isinstance(self.on, Points) else 0

    def _at_nodes(self, device: Device, lattice: Lattice) -> Task:
        trace = Trace(device.code())
        assertions = Assertions()
        (derived,) = (part for part in self.of.parts if part.of.on is lattice)
        stream = derived.of

        def visit(sweep: Sweep, chunk: Chunk) -> list[Any]:
            code = sweep.code
            there = named(self.of.fields, derived.values(sweep, chunk))
            code.conditions.clear()  # the next sweep will state them again
            returned = self.call(self.function, [chunk.node, there], code, chunk.active)
            rows = trace.rows(lattice, self.writes, components(self.function, returned, self.writes))
            code.store_first(chunk.count, [(row, chunk.slot, value) for row, value in rows])
            assertions.write(lattice, chunk.slot, chunk.count)
            return []

        rules = replace(stream.rules(Assertions()), shared=0, collide=visit, leave=lambda *_: None)
        return Task(trace, assertions, select=device.traversal(device, lattice).stream(trace, rules))

    def task(self, device: Device, deliver: Deliver) -> Task:
        for each in self.writes:
            if self.on.fields.get(each.name) != each:
                raise FunctionError(
                    f"{name_of(self.function)} writes {each.name}, but {self.on.name} has no such field"
                )
        if isinstance(self.on, Lattice):
            return self._at_nodes(device, self.on)

        def rows(trace: Trace, values: list[list[Any]]) -> list[tuple[Memory, Any]]:
            return trace.rows(self.on, self.writes, values)

        return _at_points(device, self.of, self.on, self.function, self.parameters, self.writes, rows)


@dataclass(frozen=True, eq=False)
class Sampled:
    """The frames of a wall: `function(point, there, p)` returns `fields`, in SI, when one is written."""

    function: Function
    of: Derived | OnLevels
    on: Points
    fields: Sequence[Field]
    drawn: Mapping[Field, Literal["from zero", "range", "log"]]  # those of its picture, and their scales
    # Given its last frame, it yields checks of the verdict.
    checks: Callable[[Mapping[str, Array]], Iterable[Any]] | None = field(default=None, kw_only=True)

    def view(self, device: Device) -> View:
        return PointsView(self, device)


class PointsView(View):
    items: Points

    def __init__(self, sampled: Sampled, device: Device) -> None:
        self.items = sampled.on
        self.fields = list(sampled.fields)
        self.drawn = sampled.drawn
        self._of = sampled.of
        self._device = device
        self._out = Buffer(np.zeros((sum(f.components for f in self.fields), self.items.held + 1), device.precision))

        def rows(trace: Trace, values: list[list[Any]]) -> list[tuple[Memory, Any]]:
            return list(zip(trace.code.rows_of(self._out), (part for value in values for part in value), strict=True))

        self.trace = _at_points(device, sampled.of, self.items, sampled.function, Parameters(), self.fields, rows).trace

    def load(self) -> None:
        assert self.trace
        self._launch = self._device.kernel(self.trace.code)
        for view in self.trace.views:
            view.load()

    def frame_bytes(self) -> int:
        return super().frame_bytes() + _bytes_of_records(self._of, self.items)

    def listing(self) -> Listing:
        """Every rank must call this. Points go by their numbers in the mesh."""
        assert self.trace and self.trace.halo
        ids, space = self.items.ids, self._device.space
        Route(self.trace.halo.parcels(), space, self.items.ranks).start()()
        self._launch()
        frozen = space.frozen(lambda numbers: [space.live(self._out)[:, numbers]], len(ids))

        def rows(numbers: Array) -> dict[str, Array]:
            parts = np.split(frozen(numbers)[0], np.cumsum([each.components for each in self.fields])[:-1])
            return {f.name: part.T.reshape(-1, *f.shape) for f, part in zip(self.fields, parts, strict=True)}

        return Listing(self.items.count, len(ids), ids.__getitem__, lambda names: np.searchsorted(ids, names), rows)
