"""The messages of a run on several ranks, as they follow from the traces."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from muphys.case.units import show
from muphys.domain.interpolation.footprint import LEEWAY, Footprint
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.fields import ItemSet
from muphys.kernels.stages.gather import Gather
from muphys.kernels.stages.sort import SORT_STEPS, Sort
from muphys.kernels.stages.spread import Spread
from muphys.kernels.tracing.items import Trace
from muphys.parallel.halos.needs import Need, needs
from muphys.parallel.halos.neighbour_ranks import FIRST, NOTCH
from muphys.schedule.order import Entry, FieldKey
from muphys.schedule.plan import Plan

ALLOWANCE = FIRST * NOTCH  # spacings of drift that a halo of particles usually allows for


class Layer(NamedTuple):
    """What is sent of the items along a border."""

    what: str
    items: ItemSet
    size: int  # bytes for each
    depth: float  # m
    fields: int = 1


class Message(NamedTuple):
    """One for each neighbour."""

    stage: int  # its index in the step
    when: Literal["before", "during"]
    layers: list[Layer]


def needs_of(plan: Plan) -> dict[Trace, Need]:
    step, series = ({e.task.trace: e.every for e in entries if e.task.trace} for entries in (plan.step, plan.series))
    return needs(step, repeats=True) | needs(series, repeats=False)


def _of_fields(items: ItemSet, names: list[str], where: str, depth: float) -> Layer:
    buffers = [home.buffers[name] for name in names if (home := items.home(name))]
    size = sum(buffer.shape[0] * buffer.dtype.itemsize for buffer in buffers)
    return Layer(f"{', '.join(names)} of the {where}", items, size, depth, len(names))


def _leeway(plan: Plan, particles: Particles) -> float | None:
    """Return the drift that the set's own halo allows for, in metres, if it has one."""
    is_searched = any(each.extent is particles.extent for trace in plan.rounds()[0] for each in trace.sources)
    return ALLOWANCE * particles.extent.spacing if is_searched else None


def _depth(around: Footprint, drift: float) -> float:
    """Return how far windows reach into another rank's nodes, on average.

    A tile of particles goes with the tile of nodes at its centre, so the two borders are up to half a tile apart.
    """
    reach = drift + around.width / 2 * around.lattice.grid.spacing
    half = around.particles.extent.tile_grid.spacing / 2
    return reach if reach > half else (reach + half) ** 2 / (4 * half)


def _of_nodes(plan: Plan, entry: Entry) -> Layer:
    stage, trace = entry.stage, entry.task.trace
    if isinstance(stage, Gather):
        around = stage.around
        depth = _depth(around, _leeway(plan, around.particles) or LEEWAY * around.lattice.grid.spacing)
        return _of_fields(around.lattice, [f.name for f in stage.reads], "nodes around another rank's particles", depth)
    assert trace and trace.stencil
    lattice, fields, spacings = trace.stencil
    where = f"{lattice.name} within {spacings} spacing(s)"
    return _of_fields(lattice, [field.name for field in fields], where, spacings * lattice.grid.spacing)


def _of_ghosts(plan: Plan, source: Particles, names: list[str]) -> Layer:
    """Ghosts are chosen by whole columns of the cell list, for the longest cutoff in their extent."""
    extent = source.extent
    cutoffs = (found[0] for trace in plan.rounds()[0] for x, found in trace.sources.items() if x.extent is extent)
    cutoff, column = max(cutoffs), extent.tile_grid.spacing / extent.cells_in_a_tile[0]
    depth = cutoff + 2 * ALLOWANCE * extent.spacing + column / 2
    return _of_fields(source, names, f"{source.name} within {show(cutoff, 'm')}", depth)


def _written(plan: Plan, entry: Entry) -> Iterator[Layer]:
    """Yield what a stage sends of its own results. Between two sorts, particles drift by half their leeway at most."""
    stage, trace = entry.stage, entry.task.trace
    if trace and trace.streams:
        lattice, field = trace.streams
        size = int(np.count_nonzero(lattice.velocities[:, 0] > 0)) * lattice.precision.itemsize
        yield Layer(f"the {field} of {lattice.name} that cross", lattice, size, lattice.grid.spacing)
    elif trace and trace.sends and isinstance(stage, Spread):
        around = stage.around
        drift = (_leeway(plan, around.particles) or around.lattice.grid.spacing) / 4
        yield Layer("what was added to another rank's nodes", around.lattice, stage.record_bytes, _depth(around, drift))
    elif isinstance(stage, Sort):
        moved = _of_fields(stage.on, list(stage.on.fields), "", ALLOWANCE * stage.on.extent.spacing / 4)
        yield moved._replace(what=f"every field of the {stage.on.name} that change owner")


def longest_period(plan: Plan) -> int:
    """Return the steps after which the sorts and the messages come round again."""
    return SORT_STEPS * max(1, *(clock.stride for clock in plan.time_steps.clocks.values()))


def messages(plan: Plan) -> list[list[Message]]:
    """Return those of each step of a period. It is followed twice, since the one before it leaves ghosts stale."""
    need_of, period = needs_of(plan), longest_period(plan)
    entries = {entry.task.trace: entry for entry in plan.step}
    stale = set[FieldKey]()  # of ghost particles
    fresh = set[Trace]()  # the kernels whose halos of nodes are up to date

    def ready(trace: Trace) -> Iterator[Layer]:
        for source, names in need_of[trace].ghosts.items():
            if sent := sorted(name for name in names if (source.name, name) in stale):
                stale.difference_update((source.name, name) for name in sent)
                yield _of_ghosts(plan, source, sent)
        for reader in need_of[trace].nodes:
            if reader not in fresh and (reader is trace or not reader.stencil):
                fresh.update(() if reader.stencil else [reader])
                yield _of_nodes(plan, entries[reader])

    def of_a_step(step: int) -> Iterator[Message]:
        for n, entry in enumerate(plan.step):
            if step % entry.every:
                continue
            if trace := entry.task.trace:
                read = {(source.name, name) for source, (_, names) in trace.sources.items() for name in names}
                if read & stale or (trace.halo and trace not in fresh):
                    yield Message(n, "before", list(ready(trace)))
                stale.update(trace.writes)
                fresh.difference_update([each for each in fresh if each.halo and each.halo.fields & trace.writes])
            if layers := list(_written(plan, entry)):
                yield Message(n, "during", layers)

    return [list(of_a_step(step)) for step in range(2 * period)][period:]


def collectives(plan: Plan) -> dict[int, bool]:
    """Return the stages that reduce, and whether each has a collective of its own. Consecutive ones share one."""
    earlier = [None, *plan.step]
    return {
        n: not ((last := earlier[n]) and last.task.subtotal)
        for n, entry in enumerate(plan.step)
        if entry.task.subtotal and not isinstance(entry.stage, Sort)
    }


def in_words(plan: Plan) -> list[str]:
    lines = {
        (each.stage, f"{each.when} {each.stage + 1}: {'; and '.join(layer.what for layer in each.layers)}")
        for step in messages(plan)
        for each in step
    }
    for n, is_own in collectives(plan).items():
        lines.add((n, f"after {n + 1}: a reduction" + ("" if is_own else ", in the same collective")))
    return [line for _, line in sorted(lines)]
