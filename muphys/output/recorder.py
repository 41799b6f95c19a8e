"""Writing a run's results as it goes. Every rank takes part, and the root rank alone writes the small files."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np

from muphys.authors import in_words
from muphys.console import warn
from muphys.domain.storage.capacity import peak_bytes
from muphys.errors import InputError, RunError, is_out_of_memory, memory_in_words
from muphys.kernels.stages.stage import Clock
from muphys.output import FORMAT, folder, means, tables, verdict
from muphys.output.analysis.error_bars import ErrorBars, error_bars
from muphys.output.checkpoint import files, state
from muphys.output.checkpoint.settings import recorded
from muphys.output.checks import checks_of
from muphys.output.console import overview, timing
from muphys.output.extracts import making
from muphys.output.frame_writer import FrameWriter
from muphys.output.frames.gathering import own_slabs
from muphys.output.pictures.drawing import draw
from muphys.output.report import page, provenance
from muphys.output.result import Result
from muphys.output.series import SeriesFile, read_series
from muphys.schedule.loop import TimeLoop
from muphys.schedule.model import Check
from muphys.schedule.stopping.criteria import WhenSteady, has_reached, steps_to, steps_to_a_multiple
from muphys.schedule.stopping.cycles import Cycles

SERIES_STEPS = 50


class Cadence:
    """Is due at time zero, and at the first step that reaches each multiple of an interval."""

    def __init__(self, interval: float | None) -> None:
        self._interval = interval or math.inf
        self._next = 0.0 if interval else math.inf

    def due(self, clock: Clock) -> bool:
        if not has_reached(clock, self._next):
            return False
        self._next = (math.floor(clock.time / self._interval) + 1) * self._interval
        if has_reached(clock, self._next):
            self._next += self._interval
        return True

    def quiet_steps(self, clock: Clock) -> int:
        return steps_to(clock, self._next)

    def state(self) -> dict[str, float] | None:
        return {"interval": self._interval, "next": self._next} if self._interval < math.inf else None

    def restore(self, saved: dict[str, float] | None, clock: Clock) -> None:
        """A new interval starts at its next multiple."""
        if saved and saved["interval"] == self._interval:
            self._next = saved["next"]
        elif clock.step:
            self.due(clock)


class Recorder:
    def __init__(self, loop: TimeLoop, out: Path, setup_seconds: float, resumed: dict[str, Any] | None) -> None:
        """`resumed` is the output's part of the checkpoint that the simulation was restored from."""
        self._loop, self._out, plan = loop, out, loop.plan
        self._ranks = plan.ranks
        self._seconds = {
            "setup": setup_seconds,
            "compile": plan.device.compile_seconds,
            "steps": 0.0,
            "output": 0.0,
        }
        self._started = self._last_checkpoint = time.perf_counter()
        self._waited, self._stages = -plan.ranks.waited, dict[str, float]()  # the waits are those of the steps
        self._settings = recorded(plan.case)  # now, since a file may be edited during the run
        self._about: dict[str, Any] = {
            "name": plan.case.name,
            "facts": overview.facts(plan, loop.start.words),
            "checks": [],
        }
        if plan.ranks.is_root:
            self._about |= {"versions": provenance.versions(), "inputs": provenance.inputs(plan)}
        self._frames_due = Cadence(plan.case.output.every)
        self._rows_due = Cadence(plan.case.output.series_every) if plan.case.output.series_every else None
        self._last_row = -1
        self._statistics: dict[str, Any] | None = None
        self._bars = ErrorBars({}, {})
        self._tables: dict[str, tables.Table] = {}
        self._frames = FrameWriter(plan, out)
        self._extracts = making.planned(plan)
        if resumed:
            self._restore(resumed)
        with self._writing():
            self._summarise("running")
            if plan.ranks.is_root:
                folder.write_whole(out / folder.CASE, plan.case.to_toml())
                self._series = SeriesFile(out / folder.SERIES, resumed["series"]["bytes"] if resumed else 0)
            self._frames.keep(resumed["frames"] if resumed else None)

    def _restore(self, saved: dict[str, Any]) -> None:
        self._frames.last_step, self._last_row = saved["last_frame"], saved["last_row"]
        self._frames_due.restore(saved["frames_due"], self._loop.clock)
        if self._rows_due:
            self._rows_due.restore(saved["rows_due"], self._loop.clock)
        self._seconds = {name: seconds + saved["seconds"][name] for name, seconds in self._seconds.items()}
        self._started -= self._seconds["steps"] + self._seconds["output"]
        self._stages = saved["stages"]

    def _time_the_steps(self) -> None:
        self._seconds["steps"] = time.perf_counter() - self._started - self._seconds["output"]

    def _by_stage(self) -> dict[str, float]:
        """Count in the runs that this one resumes."""
        earlier = self._stages
        waiting = self._waited + self._ranks.waited
        since = timing.by_stage(self._loop, self._seconds["steps"] - sum(earlier.values()), waiting)
        return {name: seconds + earlier.get(name, 0) for name, seconds in since.items()}

    @contextmanager
    def _writing(self) -> Iterator[None]:
        start = time.perf_counter()
        waited = self._waited + self._ranks.waited
        try:
            yield
        except OSError as error:
            if is_out_of_memory(error):
                raise
            advice = "Free some space and add --continue, or choose another --out"
            raise RunError(f"{self._out}: cannot write: {error}. {advice}.") from None
        finally:
            self._seconds["output"] += time.perf_counter() - start
            self._waited = waited - self._ranks.waited
            if self._ranks.timeline:
                self._ranks.timeline.add("write", start)

    def _row(self) -> None:
        if self._last_row != self._loop.clock.step:
            row = self._loop.measure()
            self._last_row = self._loop.clock.step
            with self._writing():
                if self._ranks.is_root:
                    self._series.append(row)

    def _frame(self) -> None:
        with self._writing():
            self._frames.take(self._loop.clock)

    def settle(self) -> None:
        """Return once the files may be read."""
        if self._frames.is_writing:
            with self._writing():
                self._frames.wait()

    def record(self) -> None:
        """Write whatever is due at this step."""
        clock = self._loop.clock
        if self._rows_due.due(clock) if self._rows_due else clock.step % SERIES_STEPS == 0:
            self._row()
        if self._frames_due.due(clock):
            self._loop.require_finite()
            self._frame()
        if self._frames.needs_tending(clock):
            with self._writing():
                self._frames.tend()

    def quiet_steps(self) -> int:
        """Return how many steps may be made before the next `record`."""
        clock = self._loop.clock
        to_a_row = self._rows_due.quiet_steps(clock) if self._rows_due else steps_to_a_multiple(clock, SERIES_STEPS)
        return min(to_a_row, self._frames_due.quiet_steps(clock))

    def checkpoint_is_due(self) -> bool:
        every = self._loop.plan.case.output.checkpoint_every
        return self._ranks.is_root and time.perf_counter() - self._last_checkpoint >= every

    def checkpoint(self) -> None:
        """Save the state after `record`. It counts no row or frame of `finish`, so a resumed run drops those."""
        self._loop.require_finite()
        with self._writing():
            self._frames.sync()
        self._time_the_steps()
        stages = self._by_stage()
        with self._writing():
            output = {
                "series": self._series.mark() if self._ranks.is_root else None,
                "frames": self._frames.counts,
                "last_row": self._last_row,
                "last_frame": self._frames.last_step,
                "rows_due": self._rows_due.state() if self._rows_due else None,
                "frames_due": self._frames_due.state(),
                "seconds": self._seconds,
                "stages": stages,
            }
            known = {"settings": self._settings, "lists_unset_keys": True, "output": output}
            files.write(self._out, lambda file: {"state": state.save(self._loop, file), **known}, self._ranks)
        self._last_checkpoint = time.perf_counter()

    def _is_finite(self) -> bool:
        slabs = (slab for view in self._loop.plan.views for slab in own_slabs(view.listing()))
        return all(self._ranks.allgather(all(np.isfinite(x).all() for slab in slabs for x in slab.values())))

    def finish(self, status: str, *, whole: bool = True) -> None:
        """Write the last state. After a failure, only if there is no earlier frame, and it is whole and finite."""
        plan = self._loop.plan
        self._time_the_steps()
        if status != "failed":
            self._row()
        if status != "failed" or (whole and self._frames.last_step < 0 and self._is_finite()):
            self._frame()
        if whole:
            with self._writing():
                self._frames.close()
        drawing = self._ranks.is_root and plan.case.output.report
        with self._writing():
            self._summarise(status, has_checks=False)
            if self._ranks.timeline:
                timing.write_timeline(self._out / folder.TIMELINE, self._ranks)
            if self._ranks.is_root:
                self._series.close()
                if status == "finished" and isinstance(plan.ending, WhenSteady) and plan.ending.fluctuating:
                    self._statistics = means.recorded(plan.ending.fluctuating, read_series(self._out / folder.SERIES))
                if whole and all(self._frames.counts.values()):
                    self._tabulate()
                    checks = self._checks(status)
                    self._about["checks"] = [verdict.recorded(vars(check)) for check in checks]
                    warnings = self._loop.diagnostics.warnings
                    end = len(warnings) - (status == "failed")  # the cause of a failure stays last
                    warnings[end:end] = verdict.failures(self._about["checks"])
                    if drawing:
                        with self._dispensable("The pictures"):
                            draw(plan, self._out, self._frames.points, self._loop.diagnostics.warnings)
                if status not in ("failed", "interrupted"):
                    making.write(self._extracts, self._out)
        with self._writing():
            self._summarise(status)
            if drawing:
                with self._dispensable("The report"), suppress(InputError) if status == "failed" else nullcontext():
                    page.write(Result(self._out), points=self._frames.points)

    def _tabulate(self) -> None:
        for name, function in self._loop.plan.tables().items():
            try:
                self._tables[name] = tables.recorded(function(Result(self._out)))
            except Exception as error:  # the result is whole without it
                self._loop.diagnostics.warnings.append(f"{tables.file_of(name)} was not made: {in_words(error)}.")
            else:
                tables.write(self._out / tables.file_of(name), self._tables[name])

    def _checks(self, status: str) -> list[Check]:
        plan = self._loop.plan
        series = means.ending_in_means(read_series(self._out / folder.SERIES), self._statistics)
        checks = list(checks_of(plan, self._out, status, series, self._loop.diagnostics.warnings))
        if status != "finished":
            return checks
        if isinstance(plan.ending, WhenSteady):
            self._loop.diagnostics.warnings += plan.ending.warnings()
        self._bars = error_bars(self._loop.start, series, plan.watcher, has_settled=plan.ending is plan.watcher)
        return [*checks, *self._bars.checks()]

    @contextmanager
    def _dispensable(self, what: str) -> Iterator[None]:
        """A result is not lost for want of the memory to draw it."""
        try:
            with memory_in_words(MemoryError, f"{what} could not be made, since the memory ran out."):
                yield
        except MemoryError as error:
            self._loop.diagnostics.warnings.append(str(error))
            warn(f"{error} The result is whole, and `muphys report` may still write its page.")

    def _summarise(self, status: str, *, has_checks: bool = True) -> None:
        clock, plan, seconds = self._loop.clock, self._loop.plan, self._seconds
        counts = plan.counts()
        each = plan.updates_in_a_step().items()
        rates = {name: count * clock.step / seconds["steps"] if clock.step else 0.0 for name, count in each}
        own = {
            "compute_seconds": self._loop.computing,
            "items": sum(view.items.held for view in plan.views),
            "peak_memory_bytes": peak_bytes(),
        }
        by_rank = self._ranks.allgather(own)
        decomposition = self._loop.decomposition
        summary = {
            "format": FORMAT,
            "status": status,
            "verdict": verdict.verdict_of(status, self._about["checks"]) if has_checks else None,
            "steps": clock.step,
            "time": clock.time,
            "ranks": self._ranks.size,
            "threads": plan.device.threads,
            "device": plan.device.name,
            "counts": counts,
            "points": {wall.items.name: wall.items.count for wall in plan.walls},
            "others": [view.items.name for view in plan.others],
            "period": next((m.settling.period for m in plan.models.values() if m.settling), None),
            "lost": {v.items.name: v.items.lost for v in plan.views},
            "updates": self._loop.updates(),
            "errors": self._bars.errors,
            "units": self._bars.units,
            "updates_per_second": rates,
            "seconds": seconds,
            "stages": self._by_stage(),
            "kernels_compiled": plan.device.compiled,
            "peak_memory_bytes": max(of_rank["peak_memory_bytes"] for of_rank in by_rank),
            "by_rank": {name: [of_rank[name] for of_rank in by_rank] for name in own},
            "balancing": {
                "moves": decomposition.moves if decomposition else 0,
                "tiles": decomposition.tiles_moved if decomposition else 0,
            },
            "extracts": making.files_of(plan) + ([folder.TIMELINE] if self._ranks.timeline else []),
            "figures": list(plan.figures()),
            "tables": self._tables,
            "cycle_changes": plan.watcher.changes if isinstance(plan.watcher, Cycles) else [],
            "statistics": self._statistics,
            "warnings": self._loop.diagnostics.warnings,
            **self._about,
        }
        if self._ranks.is_root:
            folder.write_summary(self._out, summary)
