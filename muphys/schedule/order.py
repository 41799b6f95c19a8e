"""The order of a step. It follows from phases and data, never from the names of tables or their order."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import permutations
from typing import get_args

from muphys.errors import InputError
from muphys.kernels.stages.stage import Host, Phase, Stage, Task
from muphys.schedule.time_steps import ModelClock

FieldKey = tuple[str, str]  # (set, field)


@dataclass(frozen=True, eq=False)
class Entry:
    """A stage in the plan."""

    table: str  # of the plugin that it came from
    stage: Stage
    task: Task
    clock: ModelClock
    body: Sequence["Entry"] = ()  # of a Repeat; in the plan, those entries stand ahead of it
    is_repeated: bool = False  # if so, it is run by its Repeat alone

    @property
    def own_body(self) -> list["Entry"]:
        """Those of its body that are not within another Repeat."""
        return [each for each in self.body if not any(each in other.body for other in self.body)]

    @property
    def needs_host(self) -> bool:
        """A Repeat does if any of its stages does."""
        return any(each.task.needs_host for each in (self, *self.body))

    @property
    def may_bound(self) -> bool:
        """Whether it may set the time step, if it is in the phase "prepare"."""
        return isinstance(self.stage, Host) and bool(self.task.needs_host or self.task.bound)

    @property
    def every(self) -> int:
        """How many of the shortest fixed steps pass from one of its runs to the next."""
        return self.stage.every * self.clock.span

    @property
    def reads(self) -> set[FieldKey]:
        return self.task.trace.reads if self.task.trace else set().union(*(each.reads for each in self.body))

    @property
    def writes(self) -> set[FieldKey]:
        return self.task.trace.writes if self.task.trace else set().union(*(each.writes for each in self.body))

    def __str__(self) -> str:
        terms = "".join(f'; with the term "{term.name}", {term.origin}' for term in getattr(self.stage, "terms", ()))
        return f'"{self.stage.name}" of [{self.table}] ({self.stage.origin}{terms})'


def _within_phase(entries: Sequence[Entry]) -> list[Entry]:
    """Keep each plugin's own order, and put a writer before another plugin's reader."""
    graph = TopologicalSorter[int](dict.fromkeys(range(len(entries)), ()))
    for (m, first), (n, second) in permutations(enumerate(entries), 2):
        if m < n if first.table == second.table else first.writes & second.reads:
            graph.add(n, m)
    try:
        return [entries[n] for n in graph.static_order()]
    except CycleError as error:
        cycle = " before ".join(str(entries[n]) for n in error.args[1])
        raise InputError(
            f'the stages form a cycle: {cycle}. Move one of them to another phase, such as "measure".'
        ) from None


def _hosts_first(entries: list[Entry]) -> list[Entry]:
    """Order the phase "prepare" so that as few stages as may be run before the time step is chosen.

    The Hosts of models that follow the others' step come last among those, since they are shown what the others allow.
    """
    ordered: list[Entry] = []
    for follows in False, True:
        needed: list[Entry] = []
        for entry in reversed([each for each in entries if each not in ordered]):
            is_host = entry.may_bound and entry.clock.follows == follows
            if is_host or any(entry.table == later.table or entry.writes & later.reads for later in needed):
                needed.append(entry)
        ordered += reversed(needed)
    return ordered + [entry for entry in entries if entry not in ordered]


def choosing(step: Sequence[Entry]) -> int:
    """Return how many stages run before the time step is chosen."""
    hosts = [n for n, entry in enumerate(step, start=1) if entry.stage.phase == "prepare" and entry.may_bound]
    return max(hosts, default=0)


def initial_evaluation(step: Sequence[Entry]) -> list[Entry]:
    """Return the stages that also run once before the first step."""
    return [entry for entry in step if entry.stage.phase == "forces"]


def ordered(entries: Sequence[Entry], initialised: Collection[FieldKey]) -> list[Entry]:
    """Return the stages in the order in which they run, or refuse a step that makes no sense."""
    for entry in entries:
        if entry.stage.phase not in get_args(Phase):
            raise InputError(f"the stage {entry} is in no phase. Use one of {', '.join(get_args(Phase))}.")
    phases = {phase: _within_phase([e for e in entries if e.stage.phase == phase]) for phase in get_args(Phase)}
    phases["prepare"] = _hosts_first(phases["prepare"])
    step = [entry for phase in phases.values() for entry in phase]
    writers: dict[FieldKey, Entry] = {}
    for entry in [*initial_evaluation(step), *step]:
        if unwritten := entry.reads - set(initialised) - set(writers):
            key = min(unwritten)
            advice = (
                'Write it in an earlier stage (of the phase "forces", if it is a rate), or give it an initial value'
            )
            raise InputError(f"the stage {entry} reads {'.'.join(key)} before anything writes it. {advice}.")
        for key in sorted(entry.writes):
            if writers.setdefault(key, entry).table != entry.table:
                raise InputError(f"{writers[key]} and {entry} both write {'.'.join(key)}. Only one plugin may.")
    return step
