"""Predicting a step on many ranks, from the real partition and what each stage takes here.

Each rank does its part of a stage's work, and all of the Python around it. Its messages take turns on its link, while
it computes what does not need them. The step is that of the slowest rank.
"""

import math
import time
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.domain.grid.keys import BITS
from muphys.domain.grid.tiles import WIDTH, TileGraph
from muphys.domain.lattice.lattice import CUT, STRETCH, Lattice
from muphys.domain.particles.particles import Particles
from muphys.domain.partitioner import quality
from muphys.kernels.backends.cpu.device import Cpu
from muphys.kernels.backends.device import FAST_RANK
from muphys.parallel.halos.ledger import Load
from muphys.parallel.halos.needs import Need
from muphys.schedule.loop import QUIET_STEPS, TimeLoop
from muphys.schedule.messages import Halos, Message, collectives, ledger_of, longest_period, messages, usual_steps
from muphys.schedule.order import Entry
from muphys.schedule.plan import Plan, make_plan

# Seconds that Python takes on several ranks, as measured on a Zen 5 with cases too small to take any other time.
STEP, LAUNCH = 25e-6, 4e-6  # in each step, and for each stage
EXCHANGE, POSTING, SECTION = 20e-6, 1.2e-6, 0.5e-6  # for a round of messages, for each of them, and each field in that
COLLECTIVE = 20e-6
REARRANGING = 700e-6  # for a sort or a turnover of particles, beside what grows with their number
PACKING = 0.5e-9  # seconds to pick a byte for a message, and to put one away
SORT_ROUNDS = 4  # of messages: the counts of migrants and of ghosts, and then those themselves
# Nodes of a sweep's frontier for each link that crosses a border: beside a run, and at the end of one that is cut.
FLANK, END = 2, 0.75 * STRETCH


@dataclass(frozen=True)
class Cluster:
    speed: float  # of a rank, over one core of this machine
    latency: float  # s
    bandwidth: float  # bytes a second, of each rank


@dataclass(frozen=True)
class Prediction:
    """Seconds for a step."""

    alone: float  # on one rank
    step: float
    waiting: float  # the part that is messages
    sending: float  # for which the busiest link is in use, and which no overlap can shorten


class Seconds(NamedTuple):
    """What each stage takes of a step, on one core."""

    alone: Array
    crowded: Array  # while the other ranks of its machine work too


def stage_seconds(plan: Plan, least: float = 1.0) -> Array:
    """Step the case for at least so many seconds, and return what each stage takes of a step.

    One that is too rare to come round in that time is timed in the first step, in which all run.
    """
    loop = TimeLoop(plan)
    steps, period = 0, longest_period(plan)
    loop.step()
    before, start = np.array(loop.seconds), time.perf_counter()
    while not steps or steps % period or time.perf_counter() - start < least:
        loop.step()
        steps += 1
    every = np.array([entry.every for entry in plan.step])
    return np.where(every > steps, before / every, (np.array(loop.seconds) - before) / steps)


class Stopwatch:
    """Times a case's stages. The cores of one machine share its memory, so it can time them on several at once."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._is_kernel = [bool(entry.task.trace) for entry in plan.step]
        self._timed = {plan.device.threads: stage_seconds(plan)}

    def _on_a_core(self, threads: int) -> Array:
        if threads not in self._timed:
            with closing(Cpu(threads, self._plan.device.precision)) as device:
                self._timed[threads] = stage_seconds(make_plan(self._plan.given, device))
        return self._timed[threads] * np.where(self._is_kernel, threads, 1)

    def seconds(self, sharing: int | None) -> Seconds:
        """For so many ranks on this machine, or with None, for ranks that each work as the plan's threads do."""
        if sharing is None:
            return Seconds(each := self._on_a_core(self._plan.device.threads), each)
        return Seconds(self._on_a_core(1), self._on_a_core(sharing))


class Shares:
    """What each rank has of the work and of the borders."""

    def __init__(self, plan: Plan, graph: TileGraph, owners: Array, count: int) -> None:
        parts = quality(graph, owners, count)
        total = parts.items.sum()
        self.work, self.neighbours, self.internal = parts.items / total, parts.neighbours, parts.internal / total
        # The cut counts nodes, or with no lattice, particles, in a layer one spacing deep.
        nodes = sum(each.count for each in plan.sets if isinstance(each, Lattice) and each.is_weighed)
        self._in_a_metre = parts.cut * WIDTH / graph.tiles.grid.spacing / (nodes or total)
        weighed = nodes if nodes and any(isinstance(each, Particles) for each in plan.sets) else total
        # Runs lie along x, so a sweep's frontier follows from the links that leave each row of tiles at its ends.
        sides = owners[graph.edges]
        across_x = (sides[:, 0] != sides[:, 1]) & (graph.axes == 0)
        (_, self._of_rows), rows = np.unique([graph.tiles.coo2cell >> BITS, owners], axis=1, return_inverse=True)
        self._in_rows = np.bincount(rows, graph.weights) / total
        ends = rows[graph.edges[across_x]].ravel(), graph.contacts[across_x].repeat(2)
        self._ends = np.bincount(*ends, len(self._in_rows)) / weighed
        self._flanks = FLANK * (parts.cut / weighed - np.bincount(self._of_rows, self._ends, count))

    def of_a_sweep(self, *, cutting: bool) -> tuple[Array, Array]:
        """Return the fractions of a sweep's work that each rank has at its frontier, and within.

        A run that ends at a border belongs to the frontier as a whole, or its last stretch is cut off, at a cost.
        """
        is_cut = cutting & (self._in_rows > (END + CUT) * self._ends)
        at_ends = np.where(is_cut, END * self._ends, self._in_rows * (self._ends > 0))
        frontier = np.minimum(self._flanks + np.bincount(self._of_rows, at_ends, len(self.work)), self.work)
        return frontier + np.bincount(self._of_rows, is_cut * CUT * self._ends, len(self.work)), self.work - frontier

    def within(self, depth: float) -> Array:
        """Return the fraction of a set that lies so deep along each rank's borders."""
        return self._in_a_metre * depth

    def bytes_of(self, message: Message) -> Array:
        return sum((x.size * x.items.count * self.within(x.depth) for x in message.layers), 0 * self.work)


def _work(plan: Plan, runs: Array, shares: Shares, cluster: Cluster) -> list[tuple[Array, Array]]:
    """Return the seconds that each rank spends on the frontier of each task and within, each time that it runs.

    `runs` has the seconds of each task's work for all the ranks. What a rank repeats on ghosts is part of its frontier.
    """
    ledger = ledger_of(plan)
    halos = Halos(plan, ledger)

    def fractions(entry: Entry, need: Need) -> tuple[Array, Array]:
        if need.sweeps:
            return shares.of_a_sweep(cutting=cluster.speed >= FAST_RANK)
        internal = shares.internal * bool(entry.task.select)
        return shares.work - internal + shares.within(halos.of_ghosts(need.visits) if need.visits else 0), internal

    found = map(fractions, plan.step, ledger.needs)
    return [(run * frontier, run * internal) for run, (frontier, internal) in zip(runs, found, strict=True)]


def _waiting(plan: Plan, work: list[tuple[Array, Array]], shares: Shares, cluster: Cluster) -> tuple[Array, Array]:
    """Follow each rank through some steps. Return the seconds a step that it, and its link, spend on messages."""
    steps, needs = usual_steps(plan), ledger_of(plan).needs
    waiting, sending, flying = np.zeros((3, len(shares.work)))  # the last is what is left of the latest message's time
    latency = cluster.latency * (shares.neighbours > 0)

    def wait() -> None:
        waiting[:] += flying
        flying[:] = 0

    def compute(seconds: Array) -> None:
        flying[:] = np.maximum(flying - seconds, 0)

    def post(message: Message) -> None:
        wait()
        size, fields = shares.bytes_of(message), sum(layer.fields for layer in message.layers)
        rounds = SORT_ROUNDS if message.when == "sorting" else 1
        python = EXCHANGE + shares.neighbours * (rounds * POSTING + fields * SECTION)
        waiting[:] += python + PACKING * size / cluster.speed
        sending[:] += size / cluster.bandwidth
        flying[:] = rounds * latency + size / cluster.bandwidth

    streaming: Load = ()  # what the latest sweep has posted
    for step, sent in zip(steps, messages(plan, steps), strict=True):
        for n in (n for n, entry in enumerate(plan.step) if step % entry.every == 0):
            own, (frontier, internal) = {each.when: each for each in sent if each.stage == n}, work[n]
            for message in (own[when] for when in ("first", "sorting") if when in own):
                post(message)
                wait()
            if needs[n].streams.intersection(streaming):
                wait()
            if "before" in own:
                post(own["before"])
                compute(internal)
                wait()
            elif "during" in own:
                compute(frontier)
                post(own["during"])
                compute(internal)
                streaming = own["during"].load
            else:
                compute(frontier + internal)
    wait()
    return waiting / len(steps), sending / len(steps)


def predict_step(plan: Plan, seconds: Seconds, shares: Shares, cluster: Cluster) -> Prediction:
    often = np.array([1 / entry.every for entry in plan.step])
    is_shared = np.array([bool(entry.task.trace or entry.stage.sets) for entry in plan.step])
    serial = seconds.alone[~is_shared].sum()
    alone = serial + seconds.alone[is_shared].sum() / cluster.speed
    if (count := len(shares.work)) == 1:
        return Prediction(alone, alone, 0, 0)
    work = _work(plan, seconds.crowded * is_shared / cluster.speed / often, shares, cluster)
    waiting, sending = _waiting(plan, work, shares, cluster)
    reductions = max(sum(often[n] for n, is_own in collectives(plan).items() if is_own), 1 / QUIET_STEPS)
    waiting += reductions * (COLLECTIVE + 2 * cluster.latency * math.ceil(math.log2(count)))
    rearranges = [bool(entry.stage.sets) and not (entry.task.trace or entry.body) for entry in plan.step]
    python = STEP + often @ np.where(rearranges, REARRANGING, LAUNCH)
    slowest = np.argmax(step := serial + python + often @ np.sum(work, axis=1) + waiting)
    return Prediction(alone, step[slowest], waiting[slowest], sending.max())
