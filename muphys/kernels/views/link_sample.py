"""The LinkSample shape: derived fields of a lattice, taken along its cut links."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from muphys.arrays import count_below, distinct
from muphys.domain.domain import Domain
from muphys.domain.interpolation.remote_nodes import RemoteNodes
from muphys.domain.lattice.links import Links
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.fields import Field
from muphys.kernels.backends.device import Device
from muphys.kernels.stages.stage import Deliver, Stage, Task
from muphys.kernels.tracing.assertions import Assertions
from muphys.kernels.tracing.items import Item, Trace, components
from muphys.kernels.tracing.parameters import TracedParameters
from muphys.kernels.views.derived import Derived, LatticeView
from muphys.kernels.views.sample import named


class _LinkNodes:
    """The derived fields at the node of each link, and at the next node behind it, whichever rank holds that."""

    def __init__(self, links: Links, nodes: LatticeView, domain: Domain, device: Device) -> None:
        self._domain = domain
        self._links = links
        self._nodes = nodes
        self.records = Buffer(np.zeros((1, sum(field.components for field in nodes.fields)), device.precision))
        self.table = Buffer(np.zeros((1, 2), np.uint32))  # the two records of each link
        self.directions = Buffer(np.zeros(1, np.uint8))  # the number of each link's velocity
        self._listed: object = None

    def _list(self) -> None:
        """A link with no fluid behind it reads its own node twice."""
        links, lattice, space = self._links, self._links.lattice, self._links.space
        own, direction = links.names
        velocity = lattice.velocity_of[direction]
        behind, backed = own.copy(), links.backed
        for number, c in enumerate(lattice.velocities):  # all at once would set the peak of a run's memory
            some = np.flatnonzero(backed & (velocity == number))
            behind[some] = lattice.grid.shifted(own[some], -c)
        keys = distinct(np.append(distinct(own), distinct(behind)))
        self._remote = RemoteNodes(lattice, self._domain, keys)
        self.table.replace(np.stack([count_below(keys, x).astype(np.uint32) for x in (own, behind)], axis=1))
        self.directions.replace(velocity.astype(np.uint8))
        space.replace(self.records, space.xp.zeros((len(keys) + 1, self.records.shape[1]), self.records.dtype))

    def update(self) -> None:
        if self._listed is not self._links.lattice.fluid:  # a new partition gives it other nodes
            self._listed = self._links.lattice.fluid
            self._list()
        self._remote.rows(self._nodes.rows, self._links.space.live(self.records))


@dataclass(frozen=True, eq=False)
class LinkSample(Stage):
    """`function(link, there, p)` returns the link's fields in `writes`.

    `there.node` has the fields of `of` at the link's node, and `there.behind` at the next node away from the surface.
    `there.direction` is the lattice velocity that points along the link, out of the fluid.
    It sees the state between two steps, so it belongs in the phase "prepare", or in the series.
    """

    of: Derived
    on: Links
    writes: Sequence[Field]
    domain: Domain

    def memory_bytes(self) -> int:
        """A link has its two records' numbers and its direction. There is about one record for two links."""
        return self.on.held * (9 + 12 + self.on.precision.itemsize * sum(field.components for field in self.of.fields))

    def task(self, device: Device, deliver: Deliver) -> Task:
        links = self.on
        trace = Trace(device.code())
        assertions = Assertions()
        code = trace.code
        nodes = LatticeView(self.of, device)
        ends = _LinkNodes(links, nodes, self.domain, device)
        velocities = Buffer(links.lattice.velocities.astype(device.precision))
        length = ends.records.shape[1]
        with code.each(links.size) as (n, _):
            records = (code.memory(ends.records).after(code.memory(ends.table)[2 * n + k] * length) for k in (0, 1))
            node, behind = (named(self.of.fields, [record[m] for m in range(length)]) for record in records)
            link = Item(links, lambda row: row[n], trace)
            along = code.memory(velocities).after(code.memory(ends.directions)[n].to("i64") * 3)
            there = SimpleNamespace(node=node, behind=behind, direction=np.array([along[axis] for axis in range(3)]))
            returned = self.function(link, there, TracedParameters(code, self.parameters))
            for row, value in trace.rows(links, self.writes, components(self.function, returned, self.writes)):
                row[n] = value
            assertions.write(links, n)
        trace.reads |= nodes.trace.reads
        trace.views.append(nodes)
        return Task(trace, assertions, prepare=ends.update)
