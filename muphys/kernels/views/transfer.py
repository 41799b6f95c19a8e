"""The Transfer shape: what one level of a refined lattice sends along the border links of another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from muphys.domain.domain import Domain
from muphys.domain.grid.keys import unpack
from muphys.domain.interpolation.fitting import STENCIL, fit
from muphys.domain.interpolation.remote_nodes import RemoteNodes
from muphys.domain.lattice.links import Links
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.fields import Field
from muphys.kernels.backends.device import Device
from muphys.kernels.ir.value import FunctionError
from muphys.kernels.stages.stage import Deliver, Stage, Task
from muphys.kernels.tracing.assertions import Assertions
from muphys.kernels.tracing.items import Item, Trace, components
from muphys.kernels.tracing.parameters import TracedParameters
from muphys.kernels.views.derived import Derived, LatticeView

BREAK_TIES = 1e-6  # spacings. A coarse node lies midway between eight fine ones


class _FarEnds:
    """The other level's nodes around the far end of each link, whichever ranks hold them, and their weights."""

    def __init__(self, links: Links, nodes: LatticeView, domain: Domain) -> None:
        self._links = links
        self._nodes = nodes
        self._domain = domain
        self.records = Buffer(np.zeros((len(links.lattice.velocities), 1), links.precision))  # a row for each velocity
        self.table = Buffer(np.zeros(1, np.uint32))  # for each far end, its records
        self.weights = Buffer(np.zeros(1, links.precision))
        self.of_links = Buffer(np.zeros((1, 2), np.uint32))  # each link's far end, and the velocity that comes in
        self._listed: object = None

    def _list(self) -> None:
        links, lattice, source = self._links, self._links.lattice, self._nodes.items
        ends, end = np.unique(unpack(links.names[0]) + links.direction, axis=0, return_inverse=True)
        scale = lattice.grid.spacing / source.grid.spacing
        found = fit(source, self._domain, (ends + 0.5) * scale - 0.5 + BREAK_TIES)
        self._remote = RemoteNodes(source, self._domain, found.nodes)
        self.table.replace(found.table[found.anchor])
        self.weights.replace(found.weights)
        inward = lattice.opposite[lattice.velocity_of[links.names[1]]]
        self.of_links.replace(np.column_stack([end.ravel(), inward]).astype(np.uint32))
        shape = len(lattice.velocities), len(found.nodes) + 1
        links.space.replace(self.records, links.space.xp.zeros(shape, links.precision))

    def update(self) -> None:
        if self._listed is not self._links.lattice.fluid:  # a new partition gives it other nodes
            self._listed = self._links.lattice.fluid
            self._list()
        self._remote.columns(self._nodes.rows, self._links.space.live(self.records))


@dataclass(frozen=True, eq=False)
class Transfer(Stage):
    """`function(link, sent, p)` returns the link's fields in `writes`.

    `of` is on another level, and has one field, with a component for each velocity. `sent` is the component that moves
    back along the link, interpolated to its far end. It sees the state between two steps, so it belongs in "prepare".
    """

    of: Derived
    on: Links
    writes: Sequence[Field]
    domain: Domain

    def task(self, device: Device, deliver: Deliver) -> Task:
        links = self.on
        if [field.shape for field in self.of.fields] != [(len(links.lattice.velocities),)]:
            raise FunctionError("a Transfer reads one field, with a component for each velocity", self.origin)
        trace = Trace(device.code())
        assertions = Assertions()
        code = trace.code
        nodes = LatticeView(self.of, device)
        ends = _FarEnds(links, nodes, self.domain)
        with code.each(links.size) as (n, _):
            first = code.memory(ends.of_links)[2 * n].to("i64") * len(STENCIL)
            records = code.memory(ends.records).row(code.memory(ends.of_links)[2 * n + 1].to("i64"))
            table, weights = (code.memory(buffer).after(first) for buffer in (ends.table, ends.weights))
            terms = [weights[k] * records[table[k]] for k in range(len(STENCIL))]
            sent = sum(sum(terms[start::3]) for start in range(3))  # three sums, which need not wait for each other
            link = Item(links, lambda row: row[n], trace)
            returned = self.function(link, sent, TracedParameters(code, self.parameters))
            for row, value in trace.rows(links, self.writes, components(self.function, returned, self.writes)):
                row[n] = value
            assertions.write(links, n)
        trace.reads |= nodes.trace.reads
        trace.views.append(nodes)
        return Task(trace, assertions, prepare=ends.update)
