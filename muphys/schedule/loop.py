"""The step loop."""

import math
import time
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from itertools import chain
from typing import Any, NoReturn

import numpy as np

from muphys.arrays import Array
from muphys.authors import blaming
from muphys.case.units import show
from muphys.domain.storage.capacity import give_back_freed_memory
from muphys.kernels.ir.clock import STEP
from muphys.kernels.stages.stage import Subtotal
from muphys.kernels.tracing.assertions import CAUSES
from muphys.kernels.tracing.items import Part
from muphys.kernels.tracing.parameters import read_by
from muphys.parallel.halos.ledger import Orders
from muphys.parallel.reductions import PendingReductions
from muphys.schedule import finite
from muphys.schedule.decomposition import Decomposition
from muphys.schedule.diagnostics import Diagnostics, Unstable
from muphys.schedule.executor import Executor, Loaded
from muphys.schedule.order import Entry, initial_evaluation
from muphys.schedule.plan import Plan
from muphys.schedule.start import Start
from muphys.schedule.stopping.criteria import WhenSteady, steps_to_a_multiple
from muphys.schedule.time_steps import BrokenBound

QUIET_STEPS = 12  # the most that pass without a collective, which carries violations and signals
LONGEST_RUN = 0.05  # seconds for which steps may follow each other with no look at signals or progress
STOP, SAVE = 1, 2  # what a rank may ask of all


class TimeLoop:
    """A plan with its kernels loaded, and a clock."""

    def __init__(self, plan: Plan, start: Start | None = None) -> None:
        self.start = start or Start()
        self.plan, self.clock, self._ranks = plan, plan.time_steps.clock, plan.ranks
        self.diagnostics = Diagnostics(plan.case.name, plan.domain.warnings, plan.ranks)
        plan.device.adopt(plan.sets, plan.bytes_beside_the_sets())
        self.decomposition = Decomposition(plan) if plan.ranks.size > 1 else None
        self.was_changed = False  # by a script, since the last step
        self.computing = 0.0  # seconds spent on steps, less those spent waiting for other ranks
        self._reductions = PendingReductions(plan.ranks, self._status)
        self._asked = 0
        self._granted = 0
        self._quiet = 0
        loaded = self._load_all()
        self._executor = Executor(plan, [loaded[entry] for entry in plan.step])
        self._is_choosing = False  # whether the length of this step is still open
        self._loaded = {entry: task.run for entry, task in loaded.items()}
        self._scan = finite.Scan(plan)
        self._scanned = 0.0  # the last time at which the state was seen to be finite
        self._series = [loaded[entry].run for entry in plan.series if not entry.is_repeated]
        self._step_seconds = math.inf  # that a step took lately
        self._make_tables()
        self.prime()
        row = self.measure()
        give_back_freed_memory()
        if isinstance(plan.watcher, WhenSteady):
            plan.watcher.follow(
                lambda: finite.columns_of(self.measure()), finite.columns_of(row), from_rest=self.start.from_rest
            )
        for probe in plan.probes.each:
            if probe.column in plan.row:
                raise plan.case.refuse(
                    ["probes", probe.name], f"the series has {probe.column} already. Rename the probe."
                )

    @property
    def seconds(self) -> list[float]:
        """That each stage has taken, less its waits."""
        return self._executor.seconds

    def _make_tables(self) -> None:
        """The first step would make them otherwise, and their working arrays would then set the peak of memory."""
        for items in self.plan.sets:
            items.prepare()
        for entry in (*self.plan.step, *self.plan.series):
            if entry.task.refresh:
                entry.task.refresh()
        give_back_freed_memory()

    def prime(self) -> None:
        """Find the forces of a state that no step has made."""
        for items in self.plan.sets:
            items.prepare()
        self._executor.forget()
        self.run_between_steps(initial_evaluation(self.plan.step))

    def _catch_up(self) -> None:
        if self.was_changed:
            self.was_changed = False
            if self.decomposition:
                self.decomposition.exchange.forget()
            self.prime()

    def _load_all(self) -> dict[Entry, Loaded]:
        """The root rank compiles first, and the other ranks find the kernels in the cache."""
        plan = self.plan
        loaded: dict[Entry, Loaded] = {}
        for turn in self._ranks.is_root, not self._ranks.is_root:
            if turn:
                for n, entry in enumerate([*plan.step, *plan.series]):
                    with blaming(entry.stage.origin):
                        loaded[entry] = self._load(n, entry, [loaded[each].run for each in entry.own_body])
                for view in *plan.framed, *(view for trace in chain(*plan.rounds()) for view in trace.views):
                    view.load()
            self._ranks.allreduce(0)
        return loaded

    def _load(self, number: int, entry: Entry, body: Sequence[Callable[[], None]]) -> Loaded:
        task = entry.task
        reductions = self._reductions
        report = partial(self.diagnostics.add, number, str(entry))
        trace = task.trace
        subtotal = task.subtotal
        exchange = self.decomposition and self.decomposition.exchange
        kernel = trace and self.plan.device.kernel(trace.code)
        before, after = (
            [*map(self.plan.device.kernel, codes)] for codes in ((trace.before, trace.after) if trace else ([], []))
        )
        is_in_step = number < len(self.plan.step)  # and not in the series
        inputs = read_by(trace.code, entry.stage.parameters) if trace and subtotal else []

        def launch(part: Part) -> None:
            if kernel and (task.select is None or task.select(part)):
                kernel()

        def launch_noted(part: Part) -> None:
            start = time.perf_counter()
            launch(part)
            if self._ranks.timeline and part != "all":
                self._ranks.timeline.add(f"{part} tiles", start)

        def launch_all(orders: Orders | None) -> None:
            for each in before:
                each()
            if trace and exchange and orders:
                report(exchange.run(number, orders, launch_noted))
            else:
                launch("all")
            for each in after:
                each()

        def compute() -> None:
            orders = exchange.begin(number, self.clock.step) if exchange else None
            task.begin()
            launch_all(orders)
            if violations := task.end(entry.clock if is_in_step else copy(self.clock)):
                report(violations)
            if is_in_step and not trace:
                self.plan.time_steps.note(entry.clock, entry.stage.name, is_choosing=self._is_choosing)

        def reduce() -> Subtotal:
            assert subtotal
            compute()
            return subtotal()

        def run_passes() -> None:
            """Each test waits for the reductions that are pending, so that every rank makes the same decision."""
            assert task.passes
            while True:
                if reductions:
                    reductions.complete()
                compute()
                if not task.passes.read()[0]:
                    return
                for each in body:
                    each()

        def run() -> None:
            # Only a Reduce may share the collective of the reductions before it.
            if reductions and not (trace and subtotal) and reductions.is_urgent:
                reductions.complete()
            if subtotal:
                reductions.add(reduce, inputs, report)
            else:
                compute()

        return Loaded(entry, run_passes if task.passes else run, lambda: report(task.assertions.raised()))

    def _status(self) -> Array:
        assert self.decomposition
        asked = [self._asked & wish for wish in (STOP, SAVE)]
        return np.array([bool(self.diagnostics), *asked, *self.decomposition.exchange.neighbour_ranks.status()])

    def _end_exchanges(self, *, completing: bool = True) -> None:
        """Unless they are completed, the populations may stay under way into the next step."""
        if self.decomposition:
            self.decomposition.exchange.end(self.clock.step, completing=completing)

    def _hear(self) -> None:
        """Date this round's violations, and act on what the last collective brought."""
        self.diagnostics.stamp(self.clock)
        if not self.decomposition:
            if self.diagnostics:
                self.diagnostics.report()
        elif self._reductions.agreed is not None:
            violated, stop, save, *of_particles = self._reductions.agreed.tolist()
            self._reductions.agreed = None
            self._granted = self._granted | stop | save
            self._quiet = 0
            if violated:
                self._end_exchanges()
                self.diagnostics.report()
            self.decomposition.exchange.synchronise(*of_particles)

    def _round(self, runs: Sequence[Callable[[], None]]) -> None:
        """Run some stages between steps. After it, every violation so far has been reported."""
        for run in runs:
            run()
        if self._reductions:
            self._reductions.complete()
        self._end_exchanges()
        if self.decomposition:
            self._reductions.complete()
        self._hear()

    def synchronise(self) -> None:
        """Report every violation so far, as must be done before anything is written."""
        self._catch_up()
        self._round(())

    def run_between_steps(self, entries: Sequence[Entry]) -> None:
        """Find forces between two steps. They draw the random numbers of the step before, and not those of the next."""
        for clock in self.plan.time_steps.clocks.values():
            clock.counters[STEP] = clock.step - 1
        self._round([self._loaded[entry] for entry in entries if not entry.is_repeated])
        for clock in self.plan.time_steps.clocks.values():
            clock.counters[STEP] = clock.step

    def _fail(self, problem: str) -> NoReturn:
        self._end_exchanges()
        when = f"At t = {show(self.clock.time, 's')} (step {self.clock.step:,})"
        raise Unstable(f"{self.plan.case.name}: {when}, {problem}") from None

    def require_finite(self) -> None:
        """End the run if its state holds a NaN or an infinity. Every rank must call this."""
        self.synchronise()
        if broken := self._scan.first():
            since = f" It arose after t = {show(self._scanned, 's')}." if self.clock.time > self._scanned else ""
            self._fail(f"{broken} is not a finite number.{since} {CAUSES}")
        self._scanned = self.clock.time

    def _choose_time_step(self, first: int) -> None:
        time_steps = self.plan.time_steps
        self._is_choosing = True
        try:
            if not time_steps.is_constant:
                time_steps.begin()
            self._executor.run(first, self._executor.choosing)
            if not time_steps.is_constant:
                time_steps.choose()
        except BrokenBound as error:
            self._fail(f"{error}.")
        finally:
            self._is_choosing = False

    def _run_tasks(self, most: int) -> None:
        """Run up to so many steps, but for the end of the last."""
        executor, clock = self._executor, self.clock
        step, end = clock.step, clock.time + most * clock.time_step
        is_constant = self.plan.time_steps.is_constant
        if not is_constant:
            self._choose_time_step(0)
        first = executor.advance(0 if is_constant else executor.choosing, most - 1, end)
        if first <= executor.choosing and (is_constant or clock.step > step):
            self._choose_time_step(first)
        executor.run(max(first, executor.choosing), len(self.plan.step))

    def step(self, most: int = 1) -> None:
        """Make one step; or up to `most`, if the device needs no host for all but the last.

        If the steps grow, they end with the first that reaches the time at which `most` of the present length would.
        Only after the last of them may a lattice be read with no `synchronise`. Every rank must give the same `most`.

        If a requirement fails, Unstable is raised after its step, or on several ranks, a few steps on.
        """
        self._catch_up()
        clock, ranks = self.clock, self._ranks
        start, before = time.perf_counter() - ranks.waited, clock.step
        end = clock.time + most * clock.time_step
        self._run_tasks(
            min(most, steps_to_a_multiple(clock, self._scan.every), 1 + int(LONGEST_RUN / self._step_seconds))
        )
        self._quiet += 1
        is_first = self._step_seconds == math.inf  # which shows how fast particles go, also after a resume
        if self.decomposition and (self._reductions or self._quiet >= QUIET_STEPS or is_first):
            self._reductions.complete()
        self.plan.time_steps.end()
        self._end_exchanges(completing=most == 1 or clock.time >= end)
        spent = time.perf_counter() - ranks.waited - start
        self.computing += spent
        self._step_seconds = spent / (clock.step - before) + 1e-9
        self._hear()
        if clock.step == 1:  # every stage has now run once
            give_back_freed_memory()
        if clock.step % self._scan.every == 0:
            self.require_finite()
        if self.decomposition:
            self.decomposition.balance(clock.step, self.computing)

    def updates(self) -> dict[str, int]:
        """Return those of each set so far, with the start's. A set whose count changes is taken at its present one."""
        each = self.plan.updates_in_a_step().items()
        return {name: round(count * self.clock.step) + self.start.updates.get(name, 0) for name, count in each}

    def agreed(self, wishes: int) -> int:
        """Take this rank's requests, of STOP and SAVE, and return those that all the ranks now know of."""
        granted = self._granted if self.decomposition else wishes
        self._granted = 0
        self._asked = wishes & ~granted
        return granted

    def measure(self) -> dict[str, Any]:
        """Return the row of the series for the present state."""
        self._catch_up()
        if self._quiet and self.decomposition:  # no plugin is shown a state that has failed
            self.synchronise()
        self._round(self._series)
        row = {"time": self.clock.time, **self.plan.row, **self.plan.probes.read()}
        if broken := finite.in_row(row):
            self.require_finite()  # the state is the likelier cause
            self._fail(
                f"{broken} is not a finite number. If it is meant to have no value, its plugin should give None."
            )
        return row
