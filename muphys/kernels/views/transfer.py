"""The Transfer shape: what one level of a refined lattice sends along the border links of another."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from muphys.domain.domain import Domain
from muphys.domain.grid.keys import unpack
from muphys.domain.interpolation.fitting import STENCIL, fit
from muphys.domain.interpolation.remote_nodes import RemoteNodes
from muphys.domain.lattice.links import Links
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.parcels import Parcel
from muphys.kernels.ir.builder import builder_of
from muphys.kernels.ir.value import FunctionError, Value
from muphys.kernels.views.derived import LatticeView
from muphys.kernels.views.link_stage import LinkStage, NearbyNodes

BREAK_TIES = 1e-6  # spacings. A coarse node lies midway between eight fine ones


class _FarEnds(NearbyNodes):
    """The other level's nodes around the far end of each link, whichever ranks hold them, and their weights."""

    def __init__(self, links: Links, nodes: LatticeView, domain: Domain) -> None:
        super().__init__(links, nodes, domain)
        self.records = Buffer(np.zeros((len(links.lattice.velocities), 1), links.precision))  # a row for each velocity
        self.table = Buffer(np.zeros(1, np.uint32))  # for each far end, its records
        self.weights = Buffer(np.zeros(1, links.precision))
        self.of_links = Buffer(np.zeros((1, 2), np.uint32))  # each link's far end, and the velocity that comes in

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

    def _fetch(self) -> list[Parcel]:
        return self._remote.parcels(self._nodes.rows, self._links.space.live(self.records), at_once=True)

    def read(self, link: Value) -> Any:
        code = builder_of(link)
        first = code.memory(self.of_links)[2 * link] * len(STENCIL)
        records = code.memory(self.records).row(code.memory(self.of_links)[2 * link + 1])
        table, weights = (code.memory(buffer).after(first) for buffer in (self.table, self.weights))
        terms = [weights[k] * records[table[k]] for k in range(len(STENCIL))]
        return sum(sum(terms[start::3]) for start in range(3))  # three sums, which need not wait for each other


@dataclass(frozen=True, eq=False)
class Transfer(LinkStage):
    """`function(link, sent, p)` returns the link's fields in `writes`.

    `of` is on another level, and has one field, with a component for each velocity. `sent` is the component that moves
    back along the link, interpolated to its far end. It sees the state between two steps, so it belongs in "prepare".
    """

    def _nearby(self, nodes: LatticeView) -> NearbyNodes:
        if [field.shape for field in self.of.fields] != [(len(self.on.lattice.velocities),)]:
            raise FunctionError("a Transfer reads one field, with a component for each velocity", self.origin)
        return _FarEnds(self.on, nodes, self.domain)
