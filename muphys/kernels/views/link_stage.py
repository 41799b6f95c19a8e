"""What LinkSample and Transfer share: a function of each cut link, and of derived fields at some nodes near it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from muphys.domain.domain import Domain
from muphys.domain.lattice.links import Links
from muphys.domain.storage.fields import Field
from muphys.domain.storage.parcels import Parcel
from muphys.kernels.backends.device import Device
from muphys.kernels.ir.value import Value
from muphys.kernels.stages.stage import Deliver, Stage, Task
from muphys.kernels.tracing.assertions import Assertions
from muphys.kernels.tracing.items import Item, Trace, components
from muphys.kernels.views.derived import Derived, LatticeView
from muphys.kernels.views.sample import reading_views


class NearbyNodes:
    """The values at the nodes that the links read, whichever ranks hold those."""

    def __init__(self, links: Links, nodes: LatticeView, domain: Domain) -> None:
        self._links, self._nodes, self._domain = links, nodes, domain
        self._listed: object = None

    def _list(self) -> None:
        """Make the tables that lead from each link to its nodes."""
        raise NotImplementedError

    def _fetch(self) -> list[Parcel]:
        """Evaluate this rank's nodes, and return what brings the others'."""
        raise NotImplementedError

    def read(self, link: Value) -> Any:
        """Write the code that reads them for a link, and return what its function is given."""
        raise NotImplementedError

    def follow(self) -> None:
        if self._listed is not self._links.lattice.fluid:  # a new partition gives it other nodes
            self._listed = self._links.lattice.fluid
            self._list()

    def parcels(self) -> list[Parcel]:
        self.follow()
        return self._fetch()


@dataclass(frozen=True, eq=False)
class LinkStage(Stage):
    of: Derived
    on: Links
    writes: Sequence[Field]
    domain: Domain

    def _nearby(self, nodes: LatticeView) -> NearbyNodes:
        raise NotImplementedError

    def task(self, device: Device, deliver: Deliver) -> Task:
        links = self.on
        trace = Trace(device.code())
        assertions = Assertions()
        nodes = LatticeView(self.of, device)
        nearby = self._nearby(nodes)
        with trace.code.each(links.size) as (n, _):
            link = Item(links, lambda row: row[n], trace)
            returned = self.call(self.function, [link, nearby.read(n)], trace.code)
            for row, value in trace.rows(links, self.writes, components(self.function, returned, self.writes)):
                row[n] = value
            assertions.write(links, n)
        return reading_views(trace, assertions, [nodes], nearby.follow, nearby.parcels)
