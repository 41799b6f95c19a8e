"""The Spread shape: particles add to the nodes around them, as in the immersed boundary method.

The sums are in fixed point, so their order changes no bit. Each thread adds to the nodes of its own band of y, and so
needs no atomic; with a thread a particle, the additions are atomic. A rank spreads its ghosts too, so its own nodes'
sums are whole. What falls on other ranks' nodes is never read.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import or_
from types import SimpleNamespace
from typing import Any

import numpy as np

from muphys.domain.interpolation.footprint import Follower, Footprint
from muphys.domain.particles.particles import POSITION
from muphys.domain.storage.buffer import Buffer, integers
from muphys.domain.storage.fields import Field, ItemSet
from muphys.kernels.backends.device import Device
from muphys.kernels.ir.builder import builder_of
from muphys.kernels.ir.functions import where
from muphys.kernels.ir.value import FunctionError, Value, intrinsic, mangle
from muphys.kernels.stages.loops import particle
from muphys.kernels.stages.pieces import pieces, record_length
from muphys.kernels.stages.stage import Deliver, Stage, Task
from muphys.kernels.stages.windows import Rows, Windows, prefetching
from muphys.kernels.tracing.items import Trace, components, name_of
from muphys.kernels.tracing.parameters import TracedParameters
from muphys.kernels.tracing.particle_box import ParticleBox

QUANTA = 2.0**51  # in a field's limit
ROUNDER = 3 * QUANTA  # the low bits of a double that this was added to are a whole number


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

    def _add(self, rows: Rows, j: Value, k: Value, entries: list[Value]) -> None:
        code = builder_of(j)
        if code.width == 1:
            with code.when(rows.is_somewhere(j, k)):
                for place, term in rows.places(j, k, entries):
                    place.atomic("add", 0, _whole(term))
        else:
            for place, terms in rows.places(j, k, entries):
                place.store(0, place.load(0, terms.width) + _whole(terms), width=terms.width)

    def _adding(self, device: Device, sums: Buffer, quanta: Buffer) -> Task:
        trace = Trace(device.code())
        around = self.around
        particles = self.around.particles
        code = trace.code
        box = ParticleBox(trace.code, particles.extent)
        bands = integers(0)
        length = sums.shape[1]
        p = TracedParameters(code, self.parameters)
        count = code.scalar(particles.size)
        scales = [(1 / code.scalar(quanta, n)).to(code.real) for n in range(quanta.array.size)]

        def band(column: int) -> list[Value]:
            return [code.memory(bands)[2 * (code.thread_id + n) + column].to("i32") for n in range(2)]

        def is_mine(windows: Windows, j: Any) -> Any:
            if code.width == 1:
                return code.value(1, "i1")
            y, (low, high) = windows.y(j), band(0)
            return (y >= low) & (y < high) & code.first(count - at)

        def within_band(first: Value) -> Value:
            """What falls on another thread's nodes, or on none, goes to this thread's bin."""
            with code.once():
                (low, high), own_bin = band(1), code.scalar(around.sizes, 1) + around.bin * code.thread_id
            return where((first >= low) & (first < high), first, own_bin.to("i32"))

        def terms(i: Any, weight: Any, r: Any) -> list[Value]:
            returned = self.call(
                self.function, [i, SimpleNamespace(r=r, weight=weight(r))], code, lambda: code.first(count - at)
            )
            values = [x for value in components(self.function, returned, list(self.writes)) for x in value]
            padding = [0] * (length - len(values))
            scaled = [value * scale for value, scale in zip(values, scales, strict=True)]
            return [code.value(value, code.real, code.width) for value in scaled + padding]

        rows = Rows(box, around, sums, within_band)
        with ExitStack() as loop:  # over all the particles on each thread, unless there is a thread for each
            if code.width == 1:
                at, _ = loop.enter_context(code.each(particles.size))
            else:
                at = loop.enter_context(code.loop(0, count, code.width))
            windows = Windows(box, around, at)
            with (
                code.when(code.across("or", reduce(or_, (is_mine(windows, j) for j in range(around.width))))),
                rows.of(at, count - at),
            ):
                i = particle(trace, box, particles, prefetching(at))
                at_node = partial(terms, i, around.weight(i, p))
                at_node(np.array(windows.corner))  # only so that i's fields are read outside the loops
                with (
                    code.loop(0, around.width) as j,
                    code.when(code.across("or", is_mine(windows, j.to("i32")))),
                    code.loop(0, around.width) as k,
                ):
                    self._add(rows, j, k, [entry for r in windows.offsets(j, k) for entry in at_node(r)])
        if code.conditions:
            raise FunctionError(
                f"{name_of(self.function)} cannot use require, expect, iterate's `until` or native on a node"
            )
        trace.reads.add((particles.name, POSITION.name))
        trace.each, trace.spreads = particles, around

        def remake() -> None:
            device.space.replace(sums, around.new_records(length, np.int64, device.threads))
            bands.replace(around.bands(device.threads))

        follower = Follower(around, code.width, remake)

        def refresh() -> None:
            particles.prepare()  # only a sorted set has ghosts
            follower.refresh()

        return Task(trace, refresh=refresh, select=rows.select)

    def _settling(self, device: Device, sums: Buffer, quanta: Buffer) -> Task:
        """Turn the sums into the fields, and clear them."""
        trace = Trace(device.code())
        fields = list(self.writes)
        code = trace.code
        length = sums.shape[1]
        rows = trace.rows(self.around.lattice, fields, [[0] * each.components for each in fields])
        with pieces(self.around, code.memory(sums), length, [row for row, _ in rows]) as piece:
            with piece.images() as (own, image):
                own.store(0, own.load(0, length) + image.load(0, length), width=length)
                image.store(0, 0, width=length)
            totals = piece.load()
            stores = []
            for n, (row, _) in enumerate(rows):
                total = totals[n] * code.scalar(quanta, n).to(code.real)
                stores.append((row, piece.slot, row.load(piece.slot) + total if self.adds else total))
            code.store_first(piece.count, stores)
            piece.store([code.value(0, "i64", code.width)] * length)
        return Task(trace)

    @property
    def _length(self) -> int:
        return record_length(sum(each.components for each in self.writes))

    def memory_bytes(self) -> int:
        return 8 * self._length * self.around.records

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
