"""Sending the messages that the ledger orders, and hiding them behind the internal items of a kernel."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import chain

from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.lattice.links import Links
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.fields import ItemSet
from muphys.domain.storage.parcels import Parcel, Route
from muphys.kernels.backends.device import Device
from muphys.kernels.stages.stage import Task
from muphys.kernels.tracing.assertions import Violation
from muphys.kernels.tracing.items import NodeHalo, Part, Trace
from muphys.parallel.halos.lattice import LatticeHalo
from muphys.parallel.halos.ledger import Ledger, Load, Orders
from muphys.parallel.halos.needs import Cargo, ghost_fields
from muphys.parallel.halos.neighbour_ranks import NeighbourRanks
from muphys.ranks import Ranks

TOO_FAST = (
    "particles of {} leapt too far, with too little warning, for the other ranks to follow. If the run was not "
    "going unstable, use a shorter time step, or one rank."
)


class Exchange:
    """`tasks` has those of a step and then those of the series, as the ledger numbers them."""

    def __init__(
        self,
        sets: Sequence[ItemSet],
        tasks: Sequence[Task],
        ledger: Ledger,
        ownership: Ownership,
        ranks: Ranks,
        device: Device,
    ) -> None:
        self._tasks, self._ledger, self._ranks, self._device = tasks, ledger, ranks, device
        self._space = sets[0].space if sets else device.space
        self._links = [items for items in sets if isinstance(items, Links)]
        traces = {task.trace: bool(need.visits) for task, need in zip(tasks, ledger.needs, strict=True) if task.trace}
        self.neighbour_ranks = NeighbourRanks([x for x in sets if isinstance(x, Particles)], traces, ownership, ranks)
        self._ghost_fields = {
            particles: frozenset((particles, name) for name in names)
            for particles, names in ghost_fields(ledger.everything).items()
        }
        self._routes: dict[object, Route] = {}  # by what they carry
        self._replacements = -1  # of buffers, when those were made
        self._in_flight: tuple[Load, Callable[[], None]] | None = None  # with what waits for it
        self.link(ownership)

    def link(self, ownership: Ownership) -> None:
        """Find the links between the ranks' lattices."""
        streams = dict.fromkeys(need.sweeps for need in self._ledger.needs if need.sweeps)
        self._lattice_halos: dict[Cargo, LatticeHalo] = {
            stream: LatticeHalo(*stream, ownership, cutting=self._device.cuts_runs) for stream in streams
        }
        for links in self._links:
            links.remake("block_links")
        for task in self._tasks:
            if task.trace and task.trace.link:
                task.trace.link(ownership)

    def restore_lattice_halos(self) -> None:
        """Complete lattices that were filled node by node: a sum over links may read what a node last sent."""
        for halo in self._lattice_halos.values():
            halo.note_sweep()
        Route([halo.parcel() for halo in self._lattice_halos.values()], self._space, self._ranks).start()()

    def forget(self) -> None:
        """Take every ghost to be stale, since something other than a kernel has changed the fields or the halos."""
        self._ledger.outdate(self._ledger.everything)
        self._routes.clear()

    def synchronise(self, has_new_neighbours: int, allowance: int) -> None:
        """Act on the greatest of the ranks' `neighbour_ranks.status`."""
        if self.neighbour_ranks.synchronise(has_new_neighbours, allowance):
            self.forget()

    def _parcels(self, load: Load) -> list[Parcel]:
        """A set that waits for a sort has no ghosts."""
        of_ghosts = (
            self.neighbour_ranks.halo(x).parcels(names) for x, names in ghost_fields(load).items() if x.is_sorted
        )
        of_nodes = (cargo.parcels() for cargo in load if isinstance(cargo, NodeHalo))
        populations = (self._lattice_halos[cargo].parcel() for cargo in load if cargo in self._lattice_halos)
        return [*chain(*of_ghosts, *of_nodes), *populations]

    def _route(self, load: Load) -> Route:
        """Derived values are computed as their parcels are made, so a route that has some serves only once."""
        if any(isinstance(cargo, NodeHalo) and cargo.lasts == "some kernels" for cargo in load):
            return Route(self._parcels(load), self._space, self._ranks)
        if self._replacements != Buffer.replacements or not all(x.has_ghosts for x in ghost_fields(load)):
            self._replacements = Buffer.replacements
            self._routes.clear()
        if (key := (load, *(halo.swapped for halo in self._lattice_halos.values()))) not in self._routes:
            self._routes[key] = Route(self._parcels(load), self._space, self._ranks)
        return self._routes[key]

    def _wait(self) -> None:
        if self._in_flight:
            self._in_flight[1]()
            self._in_flight = None

    def _start(self, load: Load) -> Callable[[], None]:
        return self._route(load).start()

    def _post(self, load: Load) -> Callable[[], None]:
        """Start a message that a later task will wait for."""
        self._in_flight = load, self._start(load)
        return lambda: None

    def _send(self, load: Load) -> None:
        self._wait()
        self._start(load)()

    def _outdate_changed_sets(self) -> None:
        for particles, fields in self._ghost_fields.items():
            if not particles.has_ghosts:
                self._ledger.outdate(fields)

    def end(self, next_step: int, *, completing: bool) -> None:
        """Call this after a step, or some tasks between two. With `completing`, the populations may then be read."""
        self._ledger.pause()
        if completing:
            self._wait()
            self._outdate_changed_sets()
            if load := self._ledger.last_load(next_step):
                self._send(load)

    def begin(self, number: int, step: int) -> Orders:
        """Bring the populations that a task may touch, and return its other messages for `run`."""
        self._outdate_changed_sets()
        orders = self._ledger.orders(number, step)
        if self._in_flight and not self._ledger.needs[number].streams.isdisjoint(self._in_flight[0]):
            self._wait()
        if orders.first:
            self._send(orders.first)
        return orders

    def _too_fast(self, trace: Trace) -> Iterator[Violation]:
        """A rank that has only ghosts names no place, and its report comes last."""
        for particles, allowed in self.neighbour_ranks.limits(trace).items():
            if particles.drift.array.max() > allowed:
                place = particles.positions(slice(1))[0] if particles.held else None
                yield Violation(TOO_FAST.format(particles.name), place, True, (1 << 62, place is None))

    def run(self, number: int, orders: Orders, launch: Callable[[Part], None]) -> Sequence[Violation]:
        """Launch a task's kernel on all its items, with its messages flying behind the internal ones."""
        task, need = self._tasks[number], self._ledger.needs[number]
        assert task.trace
        for particles in task.trace.pairs_on, *task.trace.sources, need.visits:
            if particles and particles.is_sorted:
                self.neighbour_ranks.halo(particles)

        def visit(part: Part) -> None:
            with need.visits.with_ghosts() if need.visits else nullcontext():
                launch(part)

        if need.sweeps:
            self._lattice_halos[need.sweeps].note_sweep()
        if orders.during:
            launch("frontier")
            self._wait()
            self._device.overlap(partial(self._post, orders.during), partial(launch, "internal"))
        elif orders.before and task.select:
            self._wait()
            self._device.overlap(
                partial(self._start, orders.before), partial(launch, "internal"), partial(visit, "frontier")
            )
        else:
            if orders.before:
                self._send(orders.before)
            visit("all")
        return list(self._too_fast(task.trace))
