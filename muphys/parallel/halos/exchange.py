"""The messages of a step, derived from what each kernel was seen to read and write, and how far away.

When a kernel needs ghosts, each neighbour gets one message, with all that is ready for the kernels after it too. What
a sweep sends is posted once its frontier is done, and is waited for when the populations are next read.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import chain

from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.lattice.links import Links
from muphys.domain.particles.extent import Extent
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.fields import ItemSet
from muphys.domain.storage.parcels import Route
from muphys.kernels.backends.device import Device
from muphys.kernels.tracing.assertions import Violation
from muphys.kernels.tracing.items import Part, Trace
from muphys.parallel.halos.lattice import LatticeHalo
from muphys.parallel.halos.needs import Need, Streamed
from muphys.parallel.halos.neighbour_ranks import NeighbourRanks
from muphys.ranks import Ranks

TOO_FAST = (
    "particles of {} leapt too far, with too little warning, for the other ranks to follow. If the run was not "
    "going unstable, use a shorter time step, or one rank."
)


class Exchange:
    def __init__(
        self, sets: Sequence[ItemSet], needs: Mapping[Trace, Need], ownership: Ownership, ranks: Ranks, device: Device
    ) -> None:
        """`needs` has every kernel of a step, and of a row of the series."""
        self._needs, self._ranks, self._overlap = needs, ranks, device.overlap
        self._space = sets[0].space if sets else device.space
        cutoffs: dict[Extent, float] = {}
        for source, (cutoff, _) in chain(*(trace.sources.items() for trace in needs)):
            cutoffs[source.extent] = max(cutoffs.get(source.extent, 0), cutoff)
        particles = [items for items in sets if isinstance(items, Particles)]
        self.neighbour_ranks = NeighbourRanks(particles, cutoffs, ownership, ranks)
        self._written = {
            trace: [
                (halo, names)
                for items, halo in self.neighbour_ranks.halos.items()
                if (names := {name for owner, name in trace.writes if owner == items.name})
            ]
            for trace in needs
        }
        self._node_halos = {trace: trace.halo for trace in needs if trace.halo}
        self._outdated = {
            trace: [reader for reader, halo in self._node_halos.items() if halo.fields & trace.writes]
            for trace in needs
        }
        self._fresh: dict[Trace, object] = {}  # the halos of nodes that are up to date, each with its version
        self._routes: dict[object, Route] = {}  # by what they carry
        self._replacements = -1  # of buffers, when those were made
        self._streams = list(dict.fromkeys(trace.streams for trace in needs if trace.streams))
        self._lattice_halos: dict[Streamed, LatticeHalo] = {}
        self._in_flight: dict[Streamed, Callable[[], None]] = {}  # what waits for a streamed field
        self._cuts_runs = device.cuts_runs
        self._links = [items for items in sets if isinstance(items, Links)]
        self.link(ownership)

    def link(self, ownership: Ownership) -> None:
        """Find the links between the ranks' lattices."""
        self._lattice_halos = {
            stream: LatticeHalo(*stream, ownership, cutting=self._cuts_runs) for stream in self._streams
        }
        for links in self._links:
            links.remake("block_links")
        for trace in self._needs:
            if trace.link:
                trace.link(ownership)

    def restore_lattice_halos(self) -> None:
        """Complete lattices that were filled node by node: a sum over links may read what a node last sent."""
        for halo in self._lattice_halos.values():
            halo.start()()

    def forget(self) -> None:
        """Take every ghost to be stale, since something other than a kernel has changed the fields."""
        self._fresh.clear()
        for halo in self.neighbour_ranks.halos.values():
            halo.forget()

    def receive_for(self, trace: Trace | None) -> None:
        """Wait for the populations that a kernel may touch; or with None, for all."""
        for stream in list(self._in_flight):
            if trace is None or stream in self._needs[trace].streams:
                self._in_flight.pop(stream)()

    def _is_fresh(self, reader: Trace) -> bool:
        return reader in self._fresh and self._fresh[reader] is self._node_halos[reader].version()

    def _route(self, trace: Trace) -> Route:
        """Return the messages with all that is ready and stale, and take that to be fresh."""
        need, halos = self._needs[trace], self.neighbour_ranks.halos
        ghosts = tuple(
            (halos[source], frozenset(stale))
            for source, names in need.ghosts.items()
            if source.is_sorted and source.is_tabulated and (stale := halos[source].stale & names)
        )
        for halo, sent in ghosts:
            halo.stale -= sent
        versions = {each: self._node_halos[each].version() for each in need.nodes if not self._is_fresh(each)}
        readers = tuple(each for each, version in versions.items() if version or each is trace)
        self._fresh |= {each: version for each, version in versions.items() if version}
        if self._replacements != Buffer.replacements:
            self._replacements = Buffer.replacements
            self._routes.clear()
        if (key := (ghosts, readers)) not in self._routes:
            parcels = [halo.parcels(sent) for halo, sent in ghosts] + [self._node_halos[x].parcels() for x in readers]
            self._routes[key] = Route(list(chain(*parcels)), self._space, self._ranks)
        return self._routes[key]

    def _lacks_ghosts(self, trace: Trace) -> bool:
        if trace.pairs_on:
            halos = {each: self.neighbour_ranks.halo(each) for each in (trace.pairs_on, *trace.sources)}
            return any(halos[source].stale & names for source, (_, names) in trace.sources.items())
        return trace in self._node_halos and not self._is_fresh(trace)

    def _too_fast(self, sets: Iterable[Particles]) -> list[Violation]:
        return [
            Violation(TOO_FAST.format(particles.name), particles.positions(slice(1))[0], True, (1 << 62,))
            for particles in sets
            if particles.held and particles.drift.array.max() > self.neighbour_ranks.allowed(particles.extent)
        ]

    def _post(self, lattice: Lattice, field: str) -> Callable[[], None]:
        self._in_flight[lattice, field] = self._lattice_halos[lattice, field].start()
        return lambda: None

    def run(self, trace: Trace, launch: Callable[[Part], None]) -> Sequence[Violation]:
        """Launch a kernel on all its items, with the messages that it needs flying behind the internal ones."""
        if sends := partial(self._post, *trace.streams) if trace.streams else trace.sends:
            launch("frontier")
            self._overlap(sends, partial(launch, "internal"))
        elif self._lacks_ghosts(trace):
            self._overlap(lambda: self._route(trace).start(), partial(launch, "internal"), partial(launch, "frontier"))
        else:
            launch("all")
        for halo, names in self._written[trace]:
            halo.stale |= names
        for reader in self._outdated[trace]:
            self._fresh.pop(reader, None)
        return self._too_fast(dict.fromkeys([trace.pairs_on, *trace.sources])) if trace.pairs_on else ()
