"""Making the checks of a run that has ended: the core's own, and each model's."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from muphys.arrays import Array, norms
from muphys.authors import in_words
from muphys.output import folder
from muphys.output.frames.file import frame_slabs, frame_times
from muphys.schedule.model import Check, Model
from muphys.schedule.plan import Plan


def _ranges(frames: Path) -> dict[str, tuple[float, float]]:
    """Return the least and greatest of each field in the last frame. Those of a vector are its sizes."""
    found: dict[str, tuple[float, float]] = {}
    for slab in frame_slabs(frames, len(frame_times(frames)) - 1, positions=False):
        for name, values in slab.items():
            sizes = norms(values) if values.ndim > 1 else values.astype(float)
            low, high = found.get(name, (np.inf, -np.inf))
            found[name] = float(np.min(sizes, initial=low)), float(np.max(sizes, initial=high))
    return found


def _of_model(model: Model, series: Mapping[str, Array], frames: Path | None, out: Path) -> Iterator[Check]:
    if model.checks:
        yield from model.checks(series, _ranges(frames) if frames else {})
    for wall in model.walls:
        if wall.checks:
            path = out / folder.frames_file(wall.on.name)
            yield from wall.checks(next(frame_slabs(path, len(frame_times(path)) - 1, None)))


def checks_of(
    plan: Plan, out: Path, status: str, series: Mapping[str, Array], warnings: Sequence[str]
) -> Iterator[Check]:
    for items in (view.items for view in plan.views if not view.items.is_fixed):
        advice = "They left the domain, not by an outlet. Close it there, make it larger, or add an outlet."
        yield Check(f"{items.noun}s of {items.name} that were lost", items.lost, 0, advice)
    if plan.watcher:
        yield from plan.watcher.checks(is_cut_short=plan.watcher is plan.ending and status != "finished")
    frames = {id(model): out / folder.frames_file(view.items.name) for view, model in plan.shown()}
    for table, model in plan.models.items():
        for name, message in model.doubts.items():
            given = [warning for warning in warnings if warning.endswith(message)]
            yield Check(f"the count of warnings that {name}", len(given), 0, " ".join(given))
        try:
            for check in _of_model(model, series, frames.get(id(model)), out):
                yield replace(check, value=float(check.value), bound=float(check.bound))
        except Exception as error:  # the result is whole without them, but nothing vouches for it
            advice = f"They were not made: {in_words(error).rstrip('.')}. Mend the plugin."
            yield Check(f"the outcome of the checks of [{table}]", math.nan, 0, advice)
