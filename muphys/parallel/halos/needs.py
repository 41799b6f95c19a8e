"""What each kernel needs of other ranks, and what can go in the same message for the kernels after it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from muphys.domain.lattice.lattice import Lattice
from muphys.domain.particles.particles import Particles
from muphys.kernels.tracing.items import Trace

Streamed = tuple[Lattice, str]  # a field of populations


class Need(NamedTuple):
    """If a kernel has to send a message, that carries whatever is stale of `ghosts` and `nodes`."""

    ghosts: dict[Particles, set[str]]  # fields of particles
    nodes: list[Trace]  # the kernels whose halos of nodes are ready
    streams: set[Streamed]  # that must have arrived before it runs


def _touches(trace: Trace, stream: Streamed) -> bool:
    """A kernel over links may load populations that are not among its `reads`, so its arguments are what tells."""
    lattice, field = stream
    return bool(trace.views) or any(lattice.buffers[field] in code.buffers for code in trace.codes)


def read_soon(traces: Sequence[Trace], source: Particles) -> set[str]:
    """Return the fields of ghosts that the first kernel reads, and that later ones will before they change."""
    wanted, changed = set[str](), set[str]()
    for trace in traces:
        wanted |= trace.sources.get(source, (0, set[str]()))[1] - changed
        changed |= {name for owner, name in trace.writes if owner == source.name}
    return wanted


def _ready(traces: Sequence[Trace], sure: Sequence[Trace]) -> list[Trace]:
    """Return those that are sure to run, and whose nodes none of the kernels before them changes."""
    found, changed = [], set[tuple[str, str]]()
    for trace in traces:
        if trace.halo and trace in sure and not trace.halo.fields & changed:
            found.append(trace)
        changed |= trace.writes
    return found


def needs(periods: Mapping[Trace, int], *, repeats: bool) -> dict[Trace, Need]:
    """`periods` has kernels in their order, each with the steps from one of its runs to the next."""
    traces = list(periods)
    found = {}
    for n, trace in enumerate(traces):
        later, next_time = traces[n:], traces[:n] if repeats else []
        sure = [each for each in later if periods[trace] % periods[each] == 0]
        sources = dict.fromkeys(source for each in sure for source in each.sources)
        sure += [each for each in next_time if periods[each] == 1]
        ghosts = {source: names for source in sources if (names := read_soon(later, source))}
        streams = {each.streams for each in traces if each.streams and _touches(trace, each.streams)}
        found[trace] = Need(ghosts, _ready(later + next_time, sure), streams)
    return found
