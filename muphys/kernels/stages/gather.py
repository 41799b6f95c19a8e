"""The Gather shape: interpolation from a lattice to particles, as in the immersed boundary method.

For each particle, it sums over the window of nodes around it. The order of the nodes is always the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from types import SimpleNamespace

import numpy as np

from muphys.arrays import Array
from muphys.domain.interpolation.footprint import Follower, Footprint
from muphys.domain.particles.particles import POSITION
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.fields import Field, ItemSet
from muphys.domain.storage.parcels import Parcel
from muphys.kernels.backends.device import Device
from muphys.kernels.ir.control import HeldConditions
from muphys.kernels.stages.loops import own_left, particle
from muphys.kernels.stages.map import check_writes
from muphys.kernels.stages.pieces import pieces, record_length
from muphys.kernels.stages.stage import Deliver, Stage, Task
from muphys.kernels.stages.sums import Sums
from muphys.kernels.stages.windows import Rows, Windows, prefetching
from muphys.kernels.tracing.assertions import Assertions
from muphys.kernels.tracing.items import Function, NodeHalo, Trace, components, shaped
from muphys.kernels.tracing.parameters import TracedParameters
from muphys.kernels.tracing.particle_box import ParticleBox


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

    def _copying(self, device: Device, records: Buffer) -> tuple[Task, NodeHalo]:
        """Copy the fields into a record for each node, with a 1 last. A record of no node stays zero."""
        trace = Trace(device.code())
        around = self.around
        code, lattice, length = trace.code, around.lattice, self._length
        rows = [code.memory(lattice.buffers[f.name]).row(n) for f in self.reads for n in range(f.components)]
        with pieces(around, code.memory(records), length, rows) as piece:
            values = [*(row.load(piece.slot) for row in rows), *[0] * (length - 1 - len(rows)), 1]
            piece.store([code.value(value, code.real, code.width) for value in values])
            with piece.images() as (own, image):
                image.store(0, own.load(0, length), width=length)
        trace.reads |= {(lattice.name, field.name) for field in self.reads}

        def remake() -> None:
            device.space.replace(records, new := around.new_records(length, device.precision))
            for ghosts in around.ghosts.values():
                new[ghosts, -1] = 1

        follower = Follower(around, code.width, remake)
        halo = NodeHalo(trace.reads, partial(self._parcels, device, records, follower), "until written")
        return Task(trace, refresh=follower.refresh), halo

    def _parcels(self, device: Device, records: Buffer, follower: Follower) -> list[Parcel]:
        """The fields go straight from the lattice to the ghosts' records, so they can be sent as soon as written."""
        around, space = self.around, device.space
        follower.refresh()
        places = {rank: ghosts * self._length for rank, ghosts in around.ghosts.items()}

        def store(first: int, ghosts: Array, values: Array) -> None:
            for n in range(len(values)):
                space.put(space.live(records).reshape(-1)[first + n :], ghosts, values[n])

        firsts = accumulate((field.components for field in self.reads), initial=0)
        buffers = (around.lattice.buffers[field.name] for field in self.reads)
        return [
            Parcel(partial(space.live, buffer), around.sent, places, partial(store, first))
            for buffer, first in zip(buffers, firsts, strict=False)
        ]

    def _summing(self, device: Device, records: Buffer, halo: NodeHalo) -> Task:
        trace = Trace(device.code())
        around = self.around
        particles = self.around.particles
        code = trace.code
        box = ParticleBox(trace.code, particles.extent)
        sums = Sums(trace)
        assertions = Assertions()
        p = TracedParameters(code, self.parameters)
        rows = Rows(box, around, records)
        with code.each(particles.size, code.width) as (at, left), rows.of(at, left):
            i = particle(trace, box, particles, prefetching(at))
            windows = Windows(box, around, at)
            weight = around.weight(i, p)
            active = partial(code.first, left)
            conditions = HeldConditions(code)
            with code.loop(0, around.width) as k, code.loop(0, around.width) as j:
                for r, (*values, fluid) in zip(windows.offsets(j, k), rows.load(j, k), strict=True):
                    fields = {f.name: shaped([values.pop(0) for _ in range(f.components)], f) for f in self.reads}
                    node = SimpleNamespace(r=r, weight=weight(r) * fluid, **fields)
                    sums.add(self.function, self.call(self.function, [i, node], code, active), True)
                    conditions.hold(True)
            conditions.release()
            result = sums.take()
            if self.then:
                i = particle(trace, box, particles, prefetching(at))
                result = self.call(self.then, [i, *result], code, active)
            stored = trace.rows(particles, self.writes, components(self.then or self.function, result, self.writes))
            for row, _ in stored:
                row.prefetch(at + 2 * code.width)
            code.store_first(left, [(row, at, value) for row, value in stored])
            assertions.write(particles, at, own_left(particles, at, left))
        trace.halo, trace.each, trace.gathers = halo, particles, around
        trace.reads.add((particles.name, POSITION.name))
        return Task(trace, assertions, select=rows.select)

    @property
    def _length(self) -> int:
        return record_length(sum(field.components for field in self.reads) + 1)

    def memory_bytes(self) -> int:
        """About that of the records and the tables, which are made in the first step."""
        lattice = self.around.lattice
        maps = 12 * len(lattice.tiles) * self.around.side**2
        return self.around.records * self._length * lattice.precision.itemsize + maps

    def tasks(self, device: Device, deliver: Deliver) -> list[Task]:
        check_writes(self.then or self.function, self.around.particles, self.writes)
        records = Buffer(np.zeros((0, self._length), device.precision))
        copying, halo = self._copying(device, records)
        return [copying, self._summing(device, records, halo)]
