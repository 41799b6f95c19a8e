"""The Gather shape: interpolation from a lattice to particles, as in the immersed boundary method.

For each particle, it sums over the window of nodes around it. The order of the nodes is always the same.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.domain.interpolation.footprint import Footprint
from muphys.domain.particles.particles import POSITION
from muphys.domain.storage.buffer import Buffer, integers
from muphys.domain.storage.fields import Field, ItemSet
from muphys.kernels.backends.device import Device
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.control import HeldConditions
from muphys.kernels.ir.value import Value
from muphys.kernels.stages.loops import particle
from muphys.kernels.stages.map import check_writes
from muphys.kernels.stages.stage import Deliver, Stage, Task
from muphys.kernels.stages.sums import Sums
from muphys.kernels.stages.windows import PlaneOfRecords, Windows, over_records, record_length, selecting, store_records
from muphys.kernels.tracing.assertions import Assertions, Violation
from muphys.kernels.tracing.items import Function, Trace, components, shaped
from muphys.kernels.tracing.parameters import TracedParameters
from muphys.kernels.tracing.particle_box import ParticleBox

TOO_FAST = (
    "particles of {} went over {} spacings between two sorts, which is too far for the other ranks' nodes "
    "to follow. If the run was not going unstable, use a shorter time step, or one rank."
)


def strayed(around: Footprint) -> Sequence[Violation]:
    particles = around.particles
    if particles.drift.array.max() <= around.leeway * around.lattice.grid.spacing:
        return ()
    return [
        Violation(TOO_FAST.format(particles.name, around.leeway), position, True, (1 << 62,))
        for position in particles.positions(slice(1))
    ]


@contextmanager
def _rows(
    code: KernelBuilder, windows: Windows, starts: Value, records: Buffer, width: int
) -> Iterator[Iterator[tuple[Array, Any]]]:
    """Write the loop over the rows of the windows. Yields the r and the record of each node of a row."""
    memory, length = code.memory(records), records.shape[1]
    if code.width == 1:
        with code.loop(0, width) as k, code.loop(0, width) as j:
            found = ([memory[slot * length + n] for n in range(length)] for slot in windows.slots(starts, j, k))
            yield zip(windows.offsets(j, k), found, strict=True)
        return
    plane = PlaneOfRecords(code, width**2, length)
    with code.loop(0, width) as k:
        with windows.lanes(starts) as (lane, start), code.loop(0, width) as j:
            for n, slot in enumerate(windows.fetched_ahead(start, j, k, memory, length)):
                for first, place in plane.pieces(j * width + n, lane):
                    place.store(0, memory.load(slot * length + first, plane.piece), width=plane.piece)
        with code.loop(0, width) as j:
            yield zip(windows.offsets(j, k), (plane.load(j * width + n) for n in range(width)), strict=True)


@dataclass(frozen=True, eq=False)
class Gather(Stage):
    """Sums `function(i, node, p)` over the window of each particle i.

    A node has the fields in `reads`, its `r` in spacings, and its `weight`, which is zero where there is no fluid.
    The sums are the fields in `writes`; or, with `then`, `then(i, *sums, p)` returns those fields.
    """

    around: Footprint
    reads: Sequence[Field]
    writes: Sequence[Field]
    then: Function | None = None

    @property
    def sets(self) -> list[ItemSet]:
        return [self.around.particles, self.around.lattice]

    def _copying(self, device: Device, records: Buffer) -> Task:
        """Copy the fields into a record for each node, with a 1 last. The record of `nowhere` stays zero."""
        trace = Trace(device.code())
        around = self.around
        code, lattice, length = trace.code, around.lattice, self._length
        rows = [code.memory(lattice.buffers[f.name]).row(n) for f in self.reads for n in range(f.components)]

        def copy(first: Value, width: int) -> None:
            rest = [code.value(x, code.real, width) for x in [0] * (length - 1 - len(rows)) + [1]]
            store_records(code.memory(records), first, [row.load(first, width).to(code.real) for row in rows] + rest)

        over_records(code, around.slots, copy)
        trace.reads |= {(lattice.name, field.name) for field in self.reads}

        def refresh() -> None:
            around.follow()
            if records.shape[0] != around.nowhere + 1:
                device.space.replace(records, device.space.rows(around.nowhere + 1, length, device.precision))

        return Task(trace, refresh=refresh)

    def _summing(self, device: Device, records: Buffer) -> Task:
        trace = Trace(device.code())
        around = self.around
        particles = self.around.particles
        code = trace.code
        box = ParticleBox(trace.code, particles.extent)
        sums = Sums(trace)
        assertions = Assertions()
        p = TracedParameters(code, self.parameters)
        part = integers(-1)
        with code.each(particles.size, code.width) as (at, left), ExitStack() as wanted:
            i = particle(trace, box, particles, lambda row: row.load(at))
            windows = Windows(box, around, at)
            starts = windows.starts()
            wanted.enter_context(code.when(windows.are_in(part, left)))
            weight = around.weight(i, p)
            active = partial(code.first, left)
            conditions = HeldConditions(code)
            with _rows(code, windows, starts, records, around.width) as row:
                for r, (*values, fluid) in row:
                    fields = {f.name: shaped([values.pop(0) for _ in range(f.components)], f) for f in self.reads}
                    node = SimpleNamespace(r=r, weight=weight(r) * fluid, **fields)
                    sums.add(self.function, self.call(self.function, [i, node], code, active), True)
                    conditions.hold(True)
            conditions.release()
            result = sums.take()
            if self.then:
                i = particle(trace, box, particles, lambda row: row.load(at))
                result = self.call(self.then, [i, *result], code, active)
            rows = trace.rows(particles, self.writes, components(self.then or self.function, result, self.writes))
            code.store_first(left, [(row, at, value) for row, value in rows])
            assertions.write(particles, at, left)
        trace.receives = lambda: around.halo_update(device.space.live(records))
        trace.reads.add((particles.name, POSITION.name))
        return Task(
            trace,
            assertions,
            select=selecting(part),
            finish=(lambda _: strayed(around)) if particles.ranks.size > 1 else None,
        )

    @property
    def _length(self) -> int:
        return record_length(sum(field.components for field in self.reads) + 1)

    def memory_bytes(self) -> int:
        """About that of the records and the map, which are made in the first step."""
        lattice = self.around.lattice
        return (
            lattice.row_length * self._length * lattice.precision.itemsize
            + 6 * len(lattice.tiles) * self.around.side**3
        )

    def tasks(self, device: Device, deliver: Deliver) -> list[Task]:
        check_writes(self.then or self.function, self.around.particles, self.writes)
        records = Buffer(np.zeros((0, self._length), device.precision))
        return [self._copying(device, records), self._summing(device, records)]
