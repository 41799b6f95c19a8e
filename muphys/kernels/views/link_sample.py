"""The LinkSample shape: derived fields of a lattice, taken along its cut links."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from muphys.arrays import count_below, distinct
from muphys.domain.domain import Domain
from muphys.domain.interpolation.remote_nodes import RemoteNodes
from muphys.domain.lattice.links import Links
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.parcels import Parcel
from muphys.kernels.ir.builder import builder_of
from muphys.kernels.ir.value import Value
from muphys.kernels.views.derived import LatticeView
from muphys.kernels.views.link_stage import LinkStage, NearbyNodes
from muphys.kernels.views.sample import named


class _LinkNodes(NearbyNodes):
    """The derived fields at the node of each link, and at the next node behind it, whichever rank holds that."""

    def __init__(self, links: Links, nodes: LatticeView, domain: Domain) -> None:
        super().__init__(links, nodes, domain)
        self.records = Buffer(np.zeros((1, sum(field.components for field in nodes.fields)), links.precision))
        self.table = Buffer(np.zeros((1, 2), np.uint32))  # the two records of each link
        self.directions = Buffer(np.zeros(1, np.uint8))  # the number of each link's velocity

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
        self._remote.find()
        self.table.replace(np.stack([count_below(keys, x).astype(np.uint32) for x in (own, behind)], axis=1))
        self.directions.replace(velocity.astype(np.uint8))
        space.replace(self.records, space.xp.zeros((len(keys) + 1, self.records.shape[1]), self.records.dtype))

    def _fetch(self) -> list[Parcel]:
        return self._remote.parcels(self._nodes.rows, self._links.space.live(self.records).T)

    def read(self, link: Value) -> SimpleNamespace:
        code, length = builder_of(link), self.records.shape[1]
        records = (code.memory(self.records).after(code.memory(self.table)[2 * link + k] * length) for k in (0, 1))
        node, behind = (named(self._nodes.fields, [record[m] for m in range(length)]) for record in records)
        velocities = Buffer(self._links.lattice.velocities.astype(self._links.precision))
        along = code.memory(velocities).after(code.memory(self.directions)[link] * 3)
        return SimpleNamespace(node=node, behind=behind, direction=np.array([along[axis] for axis in range(3)]))


@dataclass(frozen=True, eq=False)
class LinkSample(LinkStage):
    """`function(link, there, p)` returns the link's fields in `writes`.

    `there.node` has the fields of `of` at the link's node, and `there.behind` at the next node away from the surface.
    `there.direction` is the lattice velocity that points along the link, out of the fluid.
    It sees the state between two steps, so it belongs in the phase "prepare", or in the series.
    """

    def memory_bytes(self) -> int:
        """A link has its two records' numbers and its direction. There is about one record for two links."""
        return self.on.held * (9 + 12 + self.on.precision.itemsize * sum(field.components for field in self.of.fields))

    def _nearby(self, nodes: LatticeView) -> NearbyNodes:
        return _LinkNodes(self.on, nodes, self.domain)
