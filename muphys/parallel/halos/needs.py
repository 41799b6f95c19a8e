"""What each task needs of other ranks, and what it makes stale there. All of it follows from the traces."""

from collections.abc import Sequence
from typing import NamedTuple

from muphys.domain.lattice.lattice import Lattice
from muphys.domain.particles.particles import POSITION, Particles
from muphys.kernels.stages.sort import Sort
from muphys.kernels.stages.stage import Stage, Task
from muphys.kernels.tracing.items import NodeHalo, Trace

Streamed = tuple[Lattice, str]  # the populations of a field that cross to another rank
GhostField = tuple[Particles, str]
Cargo = Streamed | GhostField | NodeHalo  # one of the things that a message may carry


class Need(NamedTuple):
    streams: frozenset[Cargo] = frozenset()  # that must have arrived before the task starts
    ghosts: frozenset[Cargo] = frozenset()  # that its frontier reads
    changes: frozenset[Cargo] = frozenset()  # what it is of no use to send ahead of it
    outdates: frozenset[Cargo] = frozenset()  # the part of that which it does not compute on the ghosts too
    sweeps: Streamed | None = None
    visits: Particles | None = None  # the set whose ghosts it goes over, after the rank's own particles


def ghost_fields(load: Sequence[Cargo]) -> dict[Particles, list[str]]:
    found: dict[Particles, list[str]] = {}
    for items, name in (cargo for cargo in load if not isinstance(cargo, NodeHalo)):
        if isinstance(items, Particles):
            found.setdefault(items, []).append(name)
    return found


def _touches(trace: Trace, stream: Streamed) -> bool:
    """A kernel over links may load populations that are not among its `reads`, so its arguments are what tells."""
    lattice, field = stream
    codes = (code for each in (trace, *(view.trace for view in trace.views)) for code in each.codes)
    return any(lattice.buffers[field] in code.buffers for code in codes)


def _read_of_itself(trace: Trace, particles: Particles) -> set[str]:
    """A move adds to the position."""
    keys = trace.reads | (trace.writes & {(particles.name, POSITION.name)})
    return {name for owner, name in keys if owner == particles.name}


def _visiting_ghosts(traces: Sequence[Trace], particles: Particles) -> set[Trace]:
    """Return the kernels that go over the ghosts of a set too.

    Each rank spreads its ghosts, so nothing has to be sent back. It also repeats on them each Map and Gather that leads
    to what is read of them. Only the results of pair sums are then sent, and those can go with the gathered nodes. That
    saves no message if a pair sum reads another's results, and so is not done then.
    """
    found = {trace for trace in traces if trace.spreads and trace.each is particles}
    read = {name for trace in traces if particles in trace.sources for name in trace.sources[particles][1]}

    def writers() -> set[Trace]:
        return {trace for trace in traces if any((particles.name, name) in trace.writes for name in read)}

    if not found or any(trace.each is not particles for trace in writers()):
        return found
    while True:
        read.update(*(_read_of_itself(trace, particles) for trace in found))
        if not (more := {trace for trace in writers() if trace.each is particles} - found):
            return found
        found |= more


def _ghosts_read(trace: Trace, visits: Particles | None) -> list[Cargo]:
    names = {source: names for source, (_, names) in trace.sources.items()}
    if visits:
        names[visits] = _read_of_itself(trace, visits)
    found: list[Cargo] = [(particles, name) for particles, each in names.items() for name in sorted(each)]
    return [*found, trace.halo] if trace.halo else found


def _is_changed(cargo: Cargo, stage: Stage, task: Task) -> bool:
    writes = task.trace.writes if task.trace else set()
    if not isinstance(cargo, NodeHalo):
        items, name = cargo
        return (items.name, name) in writes or (isinstance(stage, Sort) and stage.on is items)
    may_set_parameters = not task.trace or bool(task.subtotal or task.finish)
    is_read = bool(task.trace and task.trace.halo is cargo)
    has_lapsed = cargo.lasts == "a task" or (cargo.lasts == "some kernels" and (may_set_parameters or is_read))
    return has_lapsed or bool(cargo.fields & writes)


def needs(step: Sequence[tuple[Stage, Task]], series: Sequence[tuple[Stage, Task]]) -> tuple[list[Need], list[Cargo]]:
    """Return the need of each task, and all that may be sent, in an order that is the same on every rank."""
    in_step = [task.trace for _, task in step if task.trace]
    traces = [*in_step, *(task.trace for _, task in series if task.trace)]
    visits = {trace: trace.each for trace in traces if trace.spreads}
    for particles in set(visits.values()):
        visits |= dict.fromkeys(_visiting_ghosts(in_step, particles), particles) if particles else {}
    read = {trace: _ghosts_read(trace, visits.get(trace)) for trace in traces}
    streams = list(dict.fromkeys(trace.streams for trace in traces if trace.streams))
    everything = list(dict.fromkeys([*streams, *(cargo for each in read.values() for cargo in each)]))

    def need_of(stage: Stage, task: Task) -> Need:
        changes = frozenset(cargo for cargo in everything if _is_changed(cargo, stage, task))
        if not (trace := task.trace):  # plain Python may read anything
            return Need(frozenset(streams if task.needs_host else ()), changes=changes, outdates=changes)
        particles = visits.get(trace)
        outdates = frozenset(cargo for cargo in changes if isinstance(cargo, NodeHalo) or cargo[0] is not particles)
        touched = frozenset(stream for stream in streams if _touches(trace, stream))
        return Need(touched, frozenset(read[trace]), changes, outdates, trace.streams, particles)

    return [need_of(*each) for each in (*step, *series)], everything
