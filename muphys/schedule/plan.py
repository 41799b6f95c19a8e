"""The plan: all that a case needs in order to step, made and checked before anything is written."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from threadpoolctl import threadpool_limits

from muphys.arrays import Array
from muphys.authors import blaming
from muphys.case.loading import Case
from muphys.domain.decomposition.census import most_tiles
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.domain import Domain
from muphys.domain.grid.tiles import TileGraph
from muphys.domain.storage.capacity import expected_peak
from muphys.domain.storage.fields import ItemSet
from muphys.errors import InputError
from muphys.kernels.backends.device import Device
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.clock import SEED
from muphys.kernels.stages.repeat import Repeat
from muphys.kernels.stages.stage import Deliver, Stage
from muphys.kernels.tracing.items import Trace
from muphys.kernels.tracing.parameters import Parameters, reads_time_step, varying
from muphys.kernels.views.view import View
from muphys.parallel.balance.load import load_graph
from muphys.plugins import using
from muphys.ranks import ALONE, Ranks
from muphys.schedule.coupling import output_of, set_up
from muphys.schedule.model import Model
from muphys.schedule.order import Entry, ordered
from muphys.schedule.probes import PointProbe, Probes
from muphys.schedule.stopping.criteria import AfterSteps, AtTime, Ending, WhenSteady
from muphys.schedule.stopping.cycles import Cycles
from muphys.schedule.time_steps import BrokenBound, TimeSteps

Watcher = WhenSteady | Cycles


def _by_file(made: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Name what each model makes of a result as TABLE-name."""
    return {re.sub(r"[^\w-]+", "-", f"{table}-{name}"): x for table, each in made.items() for name, x in each.items()}


@dataclass(frozen=True)
class Plan:
    case: Case  # with the derived settings filled in
    given: Case  # without them
    domain: Domain
    device: Device
    models: dict[str, Model]
    time_steps: TimeSteps
    step: list[Entry]
    views: list[View]
    series: list[Entry]
    probes: Probes
    ending: Ending
    watcher: Watcher | None  # it looks on even if `steps` wins, since the run may be resumed without
    row: dict[str, Any] = field(repr=False)  # where the series' stages leave their columns
    walls: list[View]
    others: list[View]

    @property
    def ranks(self) -> Ranks:
        return self.domain.ranks

    @property
    def time_step(self) -> float:
        return self.time_steps.clock.time_step

    @property
    def sets(self) -> list[ItemSet]:
        return [items for model in self.models.values() for items in model.sets]

    @property
    def framed(self) -> list[View]:
        return [*self.views, *self.walls, *self.others]

    def rounds(self) -> list[list[Trace]]:
        """Return the kernels of a step, and those of a row of the series."""
        return [[entry.task.trace for entry in entries if entry.task.trace] for entries in (self.step, self.series)]

    def kernels(self) -> dict[str, KernelBuilder]:
        """Return every kernel, under a name for the user."""
        traces = {f"{n}. {entry.stage.name}": entry.task.trace for n, entry in enumerate(self.step, start=1)}
        traces |= {f"series {n}. {entry.stage.name}": entry.task.trace for n, entry in enumerate(self.series, start=1)}
        traces |= {f"frames of {view.items.name}": view.trace for view in self.framed}
        for name, trace in list(traces.items()):
            for n, view in enumerate(trace.views if trace else ()):
                traces[f"{name}, nodes" + (f" {n + 1}" if n else "")] = view.trace
        return {
            name + when + (f" {n + 1}" if len(codes) > 1 else ""): code
            for name, trace in traces.items()
            if trace
            for when, codes in ((", ahead", trace.before), ("", [trace.code]), (", behind", trace.after))
            for n, code in enumerate(codes)
        }

    def parameters(self) -> list[tuple[str, list[str], Parameters]]:
        """Return each group that has floats, once, with its table and the names of the stages that use it."""
        found: dict[int, tuple[str, list[str], Parameters]] = {}
        for table, model in self.models.items():
            for stage in *model.stages, *model.series, *(model.output.stages if model.output else ()):
                for part in stage.parts():
                    if part.parameters and varying(part.parameters):
                        names = found.setdefault(id(part.parameters), (table, [], part.parameters))[1]
                        if (name := getattr(part, "name", stage.name)) not in names:
                            names.append(name)
        return list(found.values())

    def tile_graph(self, parts: int | None = None) -> TileGraph | None:
        """Give the root rank the tiles of all the sets, weighted by the work that is now in them.

        With `parts`, many tiles are merged into fewer, as they are in a run on so many ranks.
        """
        written = {key for entry in self.step for key in entry.writes}
        return load_graph(self.sets, written, most_tiles(parts) if parts else math.inf, self.ranks)

    def owners(self, graph: TileGraph, parts: int) -> Array:
        """In one process: return the rank that would own each of these tiles, in a run on so many ranks."""
        bounded = self.tile_graph(parts)
        assert bounded
        ownership = Ownership(bounded.tiles, self.domain.partition(bounded, parts))
        return ownership.of_tiles(graph.tiles.coo2cell, graph.tiles.grid)

    def shown(self) -> list[tuple[View, Model]]:
        """Return each view with its model."""
        return list(zip(self.views, (model for model in self.models.values() if model.output), strict=True))

    def figures(self) -> dict[str, Callable[[Any, Any], None]]:
        return _by_file({table: model.figures for table, model in self.models.items()})

    def tables(self) -> dict[str, Callable[[Any], Any]]:
        return _by_file({table: model.tables for table, model in self.models.items()})

    def counts(self) -> dict[str, int]:
        each = self.shown()
        return {view.items.name: sum(items.count for items in (view.items, *model.counted)) for view, model in each}

    def updates_in_a_step(self) -> dict[str, float]:
        """Return how many items of each set a step updates, on average."""
        each = zip(self.counts().items(), self.shown(), strict=True)
        return {name: view.items.updates_in_a_step(count) for (name, count), (view, _) in each}

    def _bytes_of_stages(self) -> int:
        return sum(entry.stage.memory_bytes() for entry in self.step if entry.writes)

    def _own_bytes(self) -> int:
        return sum(items.memory_bytes() for items in self.sets) + self._bytes_of_stages()

    def bytes_beside_the_sets(self) -> int:
        """On a GPU."""
        return self._bytes_of_stages() + sum(view.frame_bytes() for view in self.framed)

    def memory_bytes(self) -> int:
        """Of the arrays, on all ranks."""
        return int(self.ranks.allreduce(self._own_bytes()))

    def peak_bytes(self) -> int:
        """Predict that of the whole run, with Python and its libraries."""
        draws = self.case.output.report and self.ranks.is_root
        return int(self.ranks.allreduce(expected_peak(self.domain.resident_bytes, self._own_bytes(), draws=draws)))


def _watcher(case: Case, models: dict[str, Model], views: dict[str, View], time_steps: TimeSteps) -> Watcher | None:
    for table, model in models.items():
        if model.settling and (view := views.get(table)) and view.items.is_fixed:
            if model.settling.period:
                return Cycles(model.settling, case.run.cycles or 0, view)
            if isinstance(case.run.until, str):
                clock = time_steps.fixed if time_steps.clocks[table].stride else time_steps.clock
                return WhenSteady(case, model.settling, view, clock)
    return None


def _ending(case: Case, watcher: Watcher | None) -> Ending:
    if case.run.steps is not None:
        return AfterSteps(case.run.steps)
    if isinstance(case.run.until, float):
        return AtTime(case.run.until)
    if watcher and isinstance(watcher, Cycles) == bool(case.run.cycles):
        return watcher
    if case.run.cycles:
        raise case.refuse(["run", "cycles"], "nothing in this case has a period. Give `until`, or add a waveform.")
    if watcher:
        raise case.refuse(["run", "until"], "a waveform never lets the case be steady. Give `cycles` instead.")
    raise case.refuse(["run", "until"], "this case has no steady state to wait for. Give a time.")


def _adaptable(step: Sequence[Entry]) -> set[str]:
    """Return the models that can take a shorter step than their own: those that read it, and stream no lattice."""
    reading = {entry.table for entry in step if reads_time_step(entry.stage.parameters)}
    return reading - {entry.table for entry in step if entry.task.trace and entry.task.trace.streams}


def make_plan(case: Case, device: Device, ranks: Ranks = ALONE) -> Plan:
    # The threads of BLAS spin while they wait, which on a busy machine makes a small solve fifty times slower.
    with using(case.plugins), threadpool_limits(1):
        coupled = set_up(case, ranks)
    domain = coupled.domain
    row = dict[str, Any]()
    models = {table: coupled.models[table] for table in case.physics}  # columns and frames follow the case
    for items in (items for model in models.values() for items in model.sets):
        items.share_among(ranks)
    time_steps = TimeSteps(case.name, coupled.models, coupled.fused)

    def entries(table: str, stages: Sequence[Stage], deliver: Deliver, *, repeated: bool = False) -> Iterator[Entry]:
        for stage in stages:
            body = list(entries(table, stage.body, deliver, repeated=True)) if isinstance(stage, Repeat) else []
            yield from body
            with blaming(stage.origin, (value for part in stage.parts() for value in vars(part).values())):
                tasks = device.adapted(stage).tasks(device, deliver)
            yield from (Entry(table, stage, task, time_steps.clocks[table], body, repeated) for task in tasks)

    stages = dict[str, list[Entry]]()
    series = list[Entry]()
    views = dict[str, View]()
    walls = list[View]()
    for table, model in models.items():
        device.clock = time_steps.clocks[table].buffer
        time_steps.clocks[table].counters[SEED] = case.run.seed
        stages[table] = list(entries(table, model.stages, lambda _: None))
        series += entries(table, model.series, lambda columns: row.update(columns or {}))
        if model.output:
            with blaming(f"the plugin for [{table}]"):
                views[table] = device.adapted(output_of(model.output, coupled.models)).view(device)
                walls += [device.adapted(wall).view(device) for wall in model.walls]
    initialised = {(s.name, name) for model in models.values() for s in model.sets for name in s.initialised}
    step = ordered([entry for table in coupled.models for entry in stages[table]], initialised)
    for entry in step:
        if entry.task.bound and entry.clock.declared_step is not None:
            raise InputError(f"the stage {entry} sets the time step of a model that fixes it. Give max_time_step.")
        if entry.task.bound:
            entry.clock.controls[entry.stage.name] = entry.task.bound
    seen = list(views.values())
    try:
        time_steps.start(_adaptable(step))
    except BrokenBound as error:
        raise InputError(f"{case.name}: {error}.") from None
    probed = [views[table] for table in coupled.models if table in views]
    taken = {name for model in models.values() for name in model.probes}
    probes = [PointProbe(name, probe, probed, domain) for name, probe in case.probes.items() if name not in taken]
    watcher = _watcher(case, coupled.models, views, time_steps)
    physics = {table: case.physics[table].model_copy(update=m.derived_settings) for table, m in models.items()}
    return Plan(
        replace(case, physics=physics),
        case,
        domain,
        device,
        models,
        time_steps,
        step,
        seen,
        series,
        Probes(probes),
        _ending(case, watcher),
        watcher,
        row,
        walls,
        [each.view(device) for model in models.values() for each in model.others],
    )
