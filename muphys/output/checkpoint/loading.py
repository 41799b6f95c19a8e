"""Loading the state of a checkpoint into a new run. Sets, fields and parameters are matched by name.

What the checkpoint lacks takes its declared initial value, and what the plugins no longer have is ignored. Only a
changed shape is refused, or missing state that has no default.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NoReturn

from muphys.case.units import show
from muphys.domain.decomposition.routing import routed
from muphys.domain.particles.particles import POSITION
from muphys.domain.storage import tables
from muphys.domain.storage.fields import ItemSet
from muphys.domain.storage.tables import FIELD, Slab, Table
from muphys.errors import InputError
from muphys.kernels.stages.stage import Host
from muphys.kernels.tracing.parameters import assign, state_of
from muphys.output.checkpoint.files import START_AGAIN
from muphys.output.checkpoint.layout import form_of, groups_of, match_parameters, saved_fields, saved_sets
from muphys.output.checkpoint.state import WATCHER
from muphys.schedule.loop import TimeLoop
from muphys.schedule.order import Entry, FieldKey, initial_evaluation
from muphys.schedule.plan import Plan
from muphys.schedule.start import Start
from muphys.schedule.stopping.criteria import WhenSteady


def _rows_in(group: Any) -> int:
    return len(next(column for name, column in group.items() if f"{name}/" != FIELD))


def _read_table(groups: Sequence[Any], table: Table, sources: Mapping[str, str], loop: TimeLoop) -> None:
    """`sources` gives the name that each field has in the checkpoint."""

    def slabs() -> Iterator[Slab]:
        for group in groups:
            columns = {name: column for name, column in group.items() if f"{name}/" != FIELD}
            columns |= {FIELD + name: group[FIELD + old] for name, old in sources.items() if FIELD + old in group}
            for first in range(0, _rows_in(group), tables.ROWS):
                yield {name: column[first : first + tables.ROWS] for name, column in columns.items()}

    ranks, decomposition = loop.plan.ranks, loop.decomposition
    own = routed(slabs(), partial(table.owners, decomposition.ownership), ranks) if decomposition else slabs()
    table.take(int(ranks.allreduce(sum(map(_rows_in, groups)))), own)


class Loader:
    """Make it before the run's first forces are found, since it keeps the initial values of what is missing."""

    def __init__(self, plan: Plan, saved: Mapping[str, Any], parts: Sequence[Any], where: str) -> None:
        self._plan, self._saved, self._where = plan, saved, where
        self._sources: dict[ItemSet, dict[str, str]] = {}  # for each set that is loaded, its fields' saved names
        self._initial: list[Callable[[], None]] = []  # each gives something that is missing its initial value
        self._missing_rates: set[FieldKey] = set()
        self._fresh: list[str] = []  # the state that starts anew, for the user
        self._written = {key for entry in plan.step for key in entry.writes}
        for items in saved_sets(plan):
            self._match_set(items, parts[1:])
        self._recomputing = self._writers_of(self._missing_rates)
        self._groups = groups_of(plan)
        self._values = match_parameters(self._groups, saved["parameters"])
        self._match_parameters()

    def _refuse(self, problem: str) -> NoReturn:
        raise InputError(
            f"{self._where}: the run cannot be resumed, because {problem}. Use the version of the plugin that wrote "
            f"the checkpoint, or {START_AGAIN}."
        )

    def _is_read_first(self, key: FieldKey) -> bool:
        """Tell whether a step may read a field before it has written it."""
        for entry in self._plan.step:
            if key in entry.reads:
                return True
            if key in entry.writes and entry.every == 1:
                return False
        return False

    def _match_set(self, items: ItemSet, parts: Sequence[Any]) -> None:
        saved = self._saved["sets"].get(items.name)
        have_moved = (items.name, POSITION.name) in self._written
        if saved and items.only_measures:
            name = next(iter(items.tables()))
            count = items.ranks.allreduce(sum(_rows_in(part[f"{saved['path']}/{name}"]) for part in parts))
            if not items.has_items_of(int(count), saved["counters"]):
                saved = None
        if not saved and have_moved and items.count:
            self._refuse(f'the checkpoint lacks the set "{items.name}", which would have moved since the start')
        sources = {}
        for name, field in saved_fields(items).items():
            if held := [each for each in (name, field.formerly) if saved and each in saved["fields"]]:
                sources[name], old, new = held[0], saved["fields"][held[0]], form_of(items, field)
                if old != new:
                    self._refuse(f"{items.name}.{name} is {_in_words(new)}, and {_in_words(old)} in the checkpoint")
            elif saved or items.is_fixed:
                self._miss_field(items, name, have_moved=have_moved)
        if saved:
            self._sources[items] = sources

    def _miss_field(self, items: ItemSet, name: str, *, have_moved: bool) -> None:
        key = items.name, name
        if (put_back := items.keep_initial(name, have_moved=have_moved)) is None:
            self._refuse(
                f"the checkpoint lacks {items.name}.{name}, whose initial values were given for each particle, and "
                "those have moved since"
            )
        self._initial.append(put_back)
        if self._is_read_first(key) and name not in items.initialised:
            self._missing_rates.add(key)
        elif self._is_read_first(key) and key in self._written:
            self._fresh.append(f"{items.name}.{name}")

    def _writers_of(self, missing: set[FieldKey]) -> list[Entry]:
        """Return the stages that find these rates from the state, as they do before the first step."""
        entries: list[Entry] = []
        wanted = set(missing)
        for entry in reversed(initial_evaluation(self._plan.step)):
            if entry.writes & wanted:
                entries.insert(0, entry)
                wanted |= {key for key in entry.reads if self._is_missing(key)}
        found_anew = set[FieldKey]()
        for entry in entries:
            if (entry.reads & entry.writes) - found_anew - missing:  # running it again would advance some state
                self._refuse(f"the checkpoint lacks {'.'.join(min(missing))}, which has no initial value")
            found_anew |= entry.writes
        return entries

    def _is_missing(self, key: FieldKey) -> bool:
        return any(items.name == key[0] and key[1] not in sources for items, sources in self._sources.items())

    def _match_parameters(self) -> None:
        for n, group in enumerate(self._groups):
            for name, array in state_of(group.parameters).items():
                if (n, name) not in self._values:
                    self._initial.append(partial(assign, group.parameters, name, array.copy()))
                    continue
                number, old = self._values[n, name]
                if (shape := self._saved["parameters"][number]["values"][old]) != list(array.shape):
                    shapes = f"has the shape {array.shape}, and {tuple(shape)} in the checkpoint"
                    self._refuse(f"the parameter {name} of [{group.table}] {shapes}")

    def _time_steps(self) -> Mapping[str, Any]:
        """Format 1 has the step alone. If that is not the fixed one, a Host of a model with that step had set it."""
        if saved := self._saved["time_steps"]:
            return saved
        clock = self._saved["clock"]
        fixed = self._plan.time_steps.fixed.time_step
        setters = {e.table for e in self._plan.step if isinstance(e.stage, Host) and e.clock.declared_step == fixed}
        own_steps = dict.fromkeys(setters, clock["time_step"]) if clock["time_step"] != fixed else {}
        return {"fixed_steps": clock["step"], "remaining": 0.0, "own_steps": own_steps, "requests": {}}

    def load(self, loop: TimeLoop, parts: Sequence[Any]) -> None:
        """Replace the whole state, so that nothing is left of the first forces of the new run."""
        plan = self._plan
        saved = self._saved
        first, *parts = parts
        for items, sources in self._sources.items():
            known = saved["sets"][items.name]
            for name, table in items.tables().items():
                _read_table([part[f"{known['path']}/{name}"] for part in parts], table, sources, loop)
            items.restore_counters(known["counters"])
        for (n, name), (number, old) in self._values.items():
            assign(self._groups[n].parameters, name, first[saved["parameters"][number]["path"]][old][...])
        for put_back in self._initial:
            put_back()
        if plan.watcher and WATCHER in first:
            plan.watcher.restore({name: values[...] for name, values in first[WATCHER].items()})
        stages = {table: [stage.name for stage in model.stages] for table, model in plan.models.items()}
        plan.time_steps.restore(saved["clock"], self._time_steps(), stages)
        loop.start = Start(**saved.get("start", {}))  # older checkpoints have none
        if isinstance(plan.watcher, WhenSteady):
            plan.watcher.from_rest = loop.start.from_rest
        loop.diagnostics.warnings = list(saved["warnings"])
        loop.diagnostics.told = set(saved["told"])
        if self._fresh:
            names = ", ".join(self._fresh)
            time = show(loop.clock.time, "s")
            loop.diagnostics.warnings.append(
                f"The checkpoint lacks {names}, so that starts from its initial value at {time}."
            )
        if loop.decomposition:
            loop.decomposition.refresh()
            loop.synchronise()
        if self._recomputing:
            loop.run_between_steps(self._recomputing)


def _in_words(form: Sequence[Any]) -> str:
    return f"{form[0]} of the shape {tuple(form[1:])}"
