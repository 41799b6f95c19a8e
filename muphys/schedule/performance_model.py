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
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.partitioner import quality
from muphys.kernels.backends.cpu.device import Cpu
from muphys.kernels.stages.sort import Sort
from muphys.parallel.halos.needs import Streamed
from muphys.schedule.loop import QUIET_STEPS, TimeLoop
from muphys.schedule.messages import Message, collectives, longest_period, messages, needs_of
from muphys.schedule.plan import Plan, make_plan

# Seconds that Python takes on several ranks, as measured on a Zen 5 with cases too small to take any other time.
STEP, LAUNCH = 25e-6, 4e-6  # in each step, and for each stage
EXCHANGE, POSTING, SECTION = 20e-6, 1.2e-6, 0.5e-6  # for a round of messages, for each of them, and each field in that
COLLECTIVE = 20e-6
REARRANGING = 700e-6  # for a sort or a turnover of particles, beside what grows with their number
PACKING = 0.5e-9  # seconds to pick a byte for a message, and to put one away
SORT_ROUNDS = 4  # of messages: the counts of migrants and of ghosts, and then those themselves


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
        self._plan = plan
        parts = quality(graph, owners, count)
        total = parts.items.sum()
        self.work, self.neighbours, self._internal = parts.items / total, parts.neighbours, parts.internal / total
        # A sweep's blocks are whole runs along x, so a row of tiles is frontier if any tile of it is.
        _, rows = np.unique(np.stack([graph.tiles.coo2cell >> BITS, owners]), axis=1, return_inverse=True)
        sides = owners[graph.edges]
        is_internal = ~np.isin(rows, rows[graph.edges[sides[:, 0] != sides[:, 1]]])
        self._swept_later = np.bincount(owners, graph.weights * is_internal, count) / total
        # The cut counts nodes, or with no lattice, particles, in a layer one spacing deep.
        nodes = sum(each.count for each in plan.sets if isinstance(each, Lattice) and each.is_weighed)
        self._in_a_metre = parts.cut * WIDTH / graph.tiles.grid.spacing / (nodes or total)

    def internal(self, stage: int) -> Array:
        """Return the fraction of a stage's work that each rank does while that stage's messages fly."""
        trace = self._plan.step[stage].task.trace
        return 0 * self.work if trace is None else self._swept_later if trace.streams else self._internal

    def bytes_of(self, message: Message) -> Array:
        return self._in_a_metre * sum(layer.size * layer.depth * layer.items.count for layer in message.layers)


def _waiting(plan: Plan, runs: Array, shares: Shares, cluster: Cluster) -> tuple[Array, Array]:
    """Follow each rank through a period. Return the seconds a step that it spends on messages, and that its link does.

    `runs` has the seconds of each stage's work for all the ranks, each time that it runs.
    """
    steps, needs = messages(plan), needs_of(plan)
    waiting, sending = np.zeros((2, len(shares.work)))
    latency = cluster.latency * (shares.neighbours > 0)
    for step, sent in enumerate(steps):
        by_stage = {message.stage: message for message in sent}
        streamed = set[Streamed]()  # the fields that are in flight
        busy = 0 * waiting  # for how much longer the link is
        for n, entry in ((n, entry) for n, entry in enumerate(plan.step) if step % entry.every == 0):
            trace, work = entry.task.trace, runs[n] * shares.work
            if trace is None or streamed & needs[trace].streams:
                waiting, busy, streamed = waiting + busy, 0 * busy, set()
            if message := by_stage.get(n):
                size, fields = shares.bytes_of(message), sum(layer.fields for layer in message.layers)
                rounds = SORT_ROUNDS if isinstance(entry.stage, Sort) else 1
                waiting += (
                    EXCHANGE
                    + shares.neighbours * (rounds * POSTING + fields * SECTION)
                    + PACKING * size / cluster.speed
                )
                sending += size / cluster.bandwidth
                hiding = runs[n] * shares.internal(n)
                busy = np.maximum(busy - (work - hiding) * (message.when == "during"), rounds * latency)
                busy = np.maximum(busy + size / cluster.bandwidth - hiding, 0)
                if trace and trace.streams:
                    streamed.add(trace.streams)
                else:
                    waiting, busy = waiting + busy, 0 * busy
            else:
                busy = np.maximum(busy - work, 0)
        waiting += busy
    return waiting / len(steps), sending / len(steps)


def predict_step(plan: Plan, seconds: Seconds, shares: Shares, cluster: Cluster) -> Prediction:
    often = np.array([1 / entry.every for entry in plan.step])
    is_shared = np.array([bool(entry.task.trace or entry.stage.sets) for entry in plan.step])
    serial = seconds.alone[~is_shared].sum()
    alone = serial + seconds.alone[is_shared].sum() / cluster.speed
    if (count := len(shares.work)) == 1:
        return Prediction(alone, alone, 0, 0)
    work = seconds.crowded * is_shared / cluster.speed
    waiting, sending = _waiting(plan, work / often, shares, cluster)
    reductions = max(sum(often[n] for n, is_own in collectives(plan).items() if is_own), 1 / QUIET_STEPS)
    waiting += reductions * (COLLECTIVE + 2 * cluster.latency * math.ceil(math.log2(count)))
    rearranges = [bool(entry.stage.sets) and not (entry.task.trace or entry.body) for entry in plan.step]
    python = STEP + often @ np.where(rearranges, REARRANGING, LAUNCH)
    slowest = np.argmax(step := serial + python + work.sum() * shares.work + waiting)
    return Prediction(alone, step[slowest], waiting[slowest], sending.max())
