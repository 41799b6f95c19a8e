"""`muphys bench`: whole steps of some cases, beside this machine's roofline."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from muphys.case.loading import load_case
from muphys.case.units import show
from muphys.cli import roofs
from muphys.kernels.stages.pair_sum import PairSum
from muphys.kernels.stages.sort import SORT_STEPS
from muphys.kernels.stages.stream import Stream
from muphys.parallel.devices import device_for
from muphys.plugins import registry
from muphys.schedule.performance_model import stage_seconds
from muphys.schedule.plan import Plan, make_plan

SECONDS = 3.0  # for which a case is stepped, at the least
LEAST_SHOWN = 0.02  # of a step


def shipped() -> list[Path]:
    folders = {file.parent / "bench" for file in registry().examples().values()}
    return sorted((file for folder in folders for file in folder.glob("*.toml")), key=lambda file: file.name)


def _roof(stage: Any, seconds: float, plan: Plan) -> Iterator[str]:
    """`seconds` are those of one launch."""
    device = plan.device
    if isinstance(stage, Stream):
        size = stage.on.count * stage.populations.components * device.precision.itemsize
        roof = roofs.bandwidth(size, device.threads)
        yield f"{show(2 * size / seconds, 'B')}/s: {2 * size / seconds / roof:.0%} of the {show(roof, 'B')}/s of memory"
    elif isinstance(stage, PairSum) and not any(each.scale for each in (stage.on, *stage.over)):
        work = roofs.pair_work(stage, device)
        peak = roofs.peak_arithmetic(device)
        if work.pairs:
            each = work.pairs / stage.on.count
            rate = work.operations / seconds
            yield f"{each:.0f} neighbours a particle, in {work.pairs / work.lanes:.0%} of the lanes"
            yield f"{rate / 1e9:.3g} billion operations a second: {rate / peak:.0%} of the peak, {peak / 1e9:.3g}"


def _report(plan: Plan, setup: float) -> Iterator[str]:
    seconds = stage_seconds(plan, SECONDS)
    step = seconds.sum()
    updates = plan.updates_in_a_step()
    counts = plan.counts().items()
    rates = "; ".join(
        f"{count:,} of {name}, {updates[name] / step / 1e6:.3g} million updates a second" for name, count in counts
    )
    yield f"\n{Path(plan.case.name).name}, on {plan.device.workers}: {rates}"
    yield f"  a step takes {show(step, 's')}, and the set-up took {show(setup, 's')}"
    for n in np.argsort(-seconds):
        if seconds[n] > LEAST_SHOWN * step:
            stage = plan.step[n].stage
            yield f"  {seconds[n] / step:4.0%}  {stage.name}"
            if plan.step[n].every <= SORT_STEPS:
                yield from (f"        {line}" for line in _roof(stage, seconds[n] * plan.step[n].every, plan))


def bench(cases: Sequence[str], changes: Mapping[str, Any], threads: int | None) -> Iterator[str]:
    loaded = [load_case(case, changes) for case in cases or shipped()]
    yield f"Processor: {roofs.processor()}"
    for case in loaded:
        start = time.perf_counter()
        with closing(device_for(case, threads)) as device:
            yield from _report(make_plan(case, device), time.perf_counter() - start)
