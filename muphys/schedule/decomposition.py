"""A plan's sets, shared among several ranks: their exchanges, and their moves when the load is uneven."""

import time

import numpy as np

from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.grid.tiles import TileGraph
from muphys.parallel.balance import diffusion
from muphys.parallel.balance.balancing import LOOK_STEPS, Balancer
from muphys.parallel.balance.redistribution import redistribute
from muphys.parallel.halos.exchange import Exchange
from muphys.schedule.messages import ledger_of
from muphys.schedule.plan import Plan

LATTICE_MOVE, PARTICLE_MOVE = 50, 3  # about what a move costs, in steps


class Decomposition:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._ranks = plan, plan.ranks
        self.ownership = plan.domain.ownership or plan.domain.partitioning.ensure(plan.tile_graph(plan.ranks.size))
        plan.domain.geometry.release()
        tasks = [entry.task for entry in (*plan.step, *plan.series)]
        self.exchange = Exchange(plan.sets, tasks, ledger_of(plan), self.ownership, plan.ranks, plan.device)
        rebuilds = any(items.follows_tiles for items in plan.sets)
        self._balancer = Balancer(plan.ranks.size, LATTICE_MOVE if rebuilds else PARTICLE_MOVE)
        if plan.case.run.balance and plan.ranks.is_root:
            diffusion.warm_up()
        self._looked = 0.0  # the compute time at the last look
        self.moves = self.tiles_moved = 0

    def refresh(self) -> None:
        """Make the halos agree with sets that were filled from a checkpoint."""
        self.exchange.neighbour_ranks.adopt(self.ownership)
        self.exchange.restore_lattice_halos()
        self.exchange.forget()

    def adopt(self, ownership: Ownership) -> None:
        self.exchange.end(self._plan.time_steps.clock.step, completing=True)
        ownership.beside = self.ownership.beside
        self.ownership = self._plan.domain.partitioning.ownership = ownership
        redistribute(self._plan.sets, ownership)
        self.exchange.link(ownership)
        self.refresh()

    def _better(self, graph: TileGraph | None, *, timed: bool) -> tuple[Ownership, int] | None:
        """On the root rank: return a better partition if there is one, and how many tiles it moves."""
        assert graph
        old = self.ownership.of_points(graph.tiles.grid.centres(graph.tiles.coo2cell))
        new = self._balancer.owners(graph, old, timed=timed)
        return None if new is None else (Ownership(graph.tiles, new), int(np.count_nonzero(new != old)))

    def balance(self, step: int, computing: float) -> None:
        """Move tiles if that pays. `computing` is the time that this rank has spent on steps, less its waits."""
        ranks = self._ranks
        by = self._plan.case.run.balance
        if not by or step % LOOK_STEPS:
            return
        seconds = np.array(ranks.allgather(computing - self._looked))
        self._looked = computing
        if not self._balancer.is_due(seconds):
            return
        start = time.perf_counter()
        graph = self._plan.tile_graph(ranks.size)
        if found := ranks.bcast(lambda: self._better(graph, timed=by is True)):
            ownership, moved = found
            self.adopt(ownership)
            self.moves += 1
            self.tiles_moved += moved
        self._balancer.note(max(ranks.allgather(time.perf_counter() - start)), moved=found is not None)
        if ranks.timeline:
            ranks.timeline.add("balance", start)
