"""The Spread shape: particles add to the nodes around them, as in the immersed boundary method.

The sums are in fixed point, so neither their order nor the rank on which a part is made changes a bit. Each thread
adds to the nodes of its own band of y, and so needs no atomic; with a thread a particle, the additions are atomic.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import or_
from types import SimpleNamespace
from typing import Any

import numpy as np

from muphys.domain.interpolation.footprint import Footprint
from muphys.domain.particles.particles import POSITION
from muphys.domain.storage.buffer import Buffer, integers
from muphys.domain.storage.fields import Field, ItemSet
from muphys.kernels.backends.device import Device
from muphys.kernels.ir.builder import builder_of
from muphys.kernels.ir.functions import where
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import FunctionError, Value, intrinsic, mangle
from muphys.kernels.stages.gather import strayed
from muphys.kernels.stages.loops import particle
from muphys.kernels.stages.stage import Clock, Deliver, Stage, Task
from muphys.kernels.stages.windows import (
    PlaneOfRecords,
    Windows,
    load_records,
    over_records,
    record_length,
    selecting,
    store_records,
)
from muphys.kernels.tracing.assertions import Violation
from muphys.kernels.tracing.items import Trace, components, name_of
from muphys.kernels.tracing.parameters import TracedParameters
from muphys.kernels.tracing.particle_box import ParticleBox

QUANTA = 2.0**51  # in a field's limit
ROUNDER = 3 * QUANTA  # the low bits of a double that this was added to are a whole number
BIN = 8  # records between the dummy ones in which the threads discard what falls on no fluid

Terms = Callable[[Any], list[Value]]  # from a node's r to the record that is added there, in quanta


def _whole(value: Value) -> Value:
    """Round to int64. Only AVX-512 can do that to a SIMD value in one instruction."""
    if value.width == 1:
        return intrinsic("rint", value).to("i64")
    if value.code.target.masked_stores:
        name = f"llvm.llrint.{mangle('i64', value.width)}.{mangle(value.eltype, value.width)}"
        return value.code.call(name, "i64", value.width, value)
    return (value.to("double") + ROUNDER).reinterpreted("i64") - int(np.float64(ROUNDER).view(np.int64))


@dataclass(frozen=True, eq=False)
class Spread(Stage):
    """Sets the lattice's fields in `writes` to the sums of `function(i, node, p)` over the particles i.

    A node has its `r` in spacings, and its `weight`. What falls where there is no fluid is dropped. `writes` maps each
    field to a limit that no particle's term may reach, and the sums are exact to 2⁻⁵¹ of it. With `adds`, they
    are added to what the fields hold.
    """

    around: Footprint
    writes: Mapping[Field, float]
    adds: bool = field(default=False, kw_only=True)

    @property
    def sets(self) -> list[ItemSet]:
        return [self.around.particles, self.around.lattice]

    def _add_atomically(self, windows: Windows, sums: Memory, starts: Value, j: Value, terms: Terms) -> None:
        code = builder_of(j)
        with code.loop(0, self.around.width) as k:
            for r, slot in zip(windows.offsets(j, k), windows.slots(starts, j, k), strict=True):
                values = terms(r)
                with code.when(slot != code.scalar(self.around.sizes, 1)):
                    for n, value in enumerate(values):
                        sums.atomic("add", slot * len(values) + n, _whole(value))

    def _add(self, windows: Windows, sums: Memory, starts: Value, j: Value, terms: Terms) -> None:
        """Add to a plane of the windows. A lane whose start is negative adds nothing."""
        code, width, length = builder_of(j), self.around.width, self._length
        nowhere = code.scalar(self.around.sizes, 1)
        plane = PlaneOfRecords(code, width**2, length)
        with code.loop(0, width) as k:
            for n, r in enumerate(windows.offsets(j, k)):
                plane.store(k * width + n, terms(r))
        with windows.lanes(starts) as (lane, start), code.when(start >= 0), code.loop(0, width) as k:
            for n, slot in enumerate(windows.fetched_ahead(start, j, k, sums, length)):
                record = sums.after(where(slot == nowhere, nowhere + BIN * code.thread_id, slot) * length)
                for first, place in plane.pieces(k * width + n, lane):
                    total = record.load(first, plane.piece) + _whole(place.load(0, plane.piece))
                    record.store(first, total, width=plane.piece)

    def _adding(self, device: Device, sums: Buffer, quanta: Buffer) -> Task:
        trace = Trace(device.code())
        around = self.around
        particles = self.around.particles
        code = trace.code
        box = ParticleBox(trace.code, particles.extent)
        bands, part = integers(0), integers(-1)
        length = sums.shape[1]
        p = TracedParameters(code, self.parameters)
        count = code.scalar(particles.size)
        scales = [(1 / code.scalar(quanta, n)).to(code.real) for n in range(quanta.array.size)]

        def is_mine(windows: Windows, j: Any) -> Any:
            if code.width == 1:
                return code.value(1, "i1")
            y = windows.y(j)
            low, high = (code.memory(bands)[code.thread_id + n].to("i32") for n in range(2))
            return (y >= low) & (y < high) & code.first(count - at)

        def terms(i: Any, weight: Any, r: Any) -> list[Value]:
            returned = self.call(
                self.function, [i, SimpleNamespace(r=r, weight=weight(r))], code, lambda: code.first(count - at)
            )
            values = [x for value in components(self.function, returned, list(self.writes)) for x in value]
            padding = [0] * (length - len(values))
            scaled = [value * scale for value, scale in zip(values, scales, strict=True)]
            return [code.value(value, code.real, code.width) for value in scaled + padding]

        with ExitStack() as loop:  # over all the particles on each thread, unless there is a thread for each
            if code.width == 1:
                at, _ = loop.enter_context(code.each(particles.size))
            else:
                at = loop.enter_context(code.loop(0, count, code.width))
            windows = Windows(box, around, at)
            with (
                code.when(code.across("or", reduce(or_, (is_mine(windows, j) for j in range(around.width))))),
                ExitStack() as wanted,
            ):
                i = particle(trace, box, particles, lambda row: row.load(at))
                starts = windows.starts()
                wanted.enter_context(code.when(windows.are_in(part, count - at)))
                at_node = partial(terms, i, around.weight(i, p))
                at_node(np.array(windows.corner))  # only so that i's fields are read outside the loops
                add = self._add_atomically if code.width == 1 else self._add
                with (
                    code.loop(0, around.width) as j,
                    code.when(code.across("or", mine := is_mine(windows, j.to("i32")))),
                ):
                    add(windows, code.memory(sums), where(mine, starts, -1), j, at_node)
        if code.conditions:
            raise FunctionError(
                f"{name_of(self.function)} cannot use require, expect, iterate's `until` or native on a node"
            )
        trace.reads.add((particles.name, POSITION.name))
        trace.sends = lambda: around.reverse_halo_sum(device.space.live(sums))

        def refresh() -> None:
            around.follow()
            if sums.shape[0] != around.nowhere + BIN * device.threads:
                device.space.replace(sums, device.space.rows(around.nowhere + BIN * device.threads, length, np.int64))
                bands.replace(around.bands(device.threads))

        def finish(_: Clock) -> Sequence[Violation]:
            around.add_arrivals(device.space.live(sums))
            return strayed(around)

        return Task(trace, refresh=refresh, select=selecting(part), finish=finish if particles.ranks.size > 1 else None)

    def _settling(self, device: Device, sums: Buffer, quanta: Buffer) -> Task:
        """Turn the sums into the fields, and clear them."""
        trace = Trace(device.code())
        fields = list(self.writes)
        code = trace.code
        length = sums.shape[1]
        rows = trace.rows(self.around.lattice, fields, [[0] * each.components for each in fields])

        def settle(first: Value, width: int) -> None:
            totals = load_records(code.memory(sums), first, length, width)
            for n, (row, _) in enumerate(rows):
                total = totals[n] * code.scalar(quanta, n).to(code.real)
                row.store(first, row.load(first, width) + total if self.adds else total, width=width)
            store_records(code.memory(sums), first, [code.value(0, "i64", width)] * length)

        over_records(code, self.around.slots, settle)
        return Task(trace)

    @property
    def _length(self) -> int:
        return record_length(sum(each.components for each in self.writes))

    def memory_bytes(self) -> int:
        return 8 * self._length * self.around.lattice.row_length

    def tasks(self, device: Device, deliver: Deliver) -> list[Task]:
        lattice = self.around.lattice
        for each in self.writes:
            if lattice.fields.get(each.name) != each:
                raise FunctionError(
                    f"{name_of(self.function)} writes {each.name}, but {lattice.name} has no such field"
                )
        quanta = Buffer(np.repeat(list(self.writes.values()), [each.components for each in self.writes]) / QUANTA)
        sums = Buffer(np.zeros((0, self._length), np.int64))
        return [self._adding(device, sums, quanta), self._settling(device, sums, quanta)]
