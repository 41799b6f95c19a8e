"""A plan in words."""

from collections.abc import Sequence

import numpy as np

from muphys.case.tables import QUICK, REST
from muphys.case.units import show
from muphys.domain.grid.tiles import TileGraph
from muphys.domain.partitioner import Quality, quality
from muphys.errors import InputError
from muphys.kernels.backends.cuda import ptx
from muphys.kernels.stages.stage import Clock
from muphys.schedule.messages import in_words
from muphys.schedule.order import Entry, FieldKey
from muphys.schedule.performance_model import Cluster, Shares, Stopwatch, predict_step
from muphys.schedule.plan import Plan
from muphys.schedule.stopping.criteria import AfterSteps, WhenSteady

CAPABILITIES = 80, 90  # that a plan compiles for: the A100 and the H100


def _table(rows: dict[str, str]) -> list[str]:
    width = max(map(len, rows))
    return [f"  {name:<{width}}  {value}" for name, value in rows.items()]


def _cost(plan: Plan) -> str:
    """In updates. How long a steady state takes is known only roughly."""
    each = sum(plan.updates_in_a_step().values())
    ending = plan.ending
    if isinstance(ending, WhenSteady):
        steps = ending.expected_time(from_rest=plan.domain.from_rest) / plan.time_step
    elif isinstance(ending, AfterSteps):
        steps = ending.steps
    else:
        steps = 1 / (ending.fraction(Clock(plan.time_step, 1, plan.time_step)) or 1)
    return f"{each:.3g} updates a step, and {'roughly ' * isinstance(ending, WhenSteady)}{each * steps:.2g} in all"


def facts(plan: Plan, start: str = "") -> dict[str, str]:
    """`start` tells how the run did start, once that is known."""
    domain = plan.domain
    rows = {}
    sides = domain.surface.bounds[1] - domain.surface.bounds[0]
    box = " x ".join(show(side, "m") for side in sides[:: 2 if domain.flat else 1])
    rows["domain"] = f"{box}, at a spacing of {show(domain.spacing, 'm')}"
    for view, count in zip(plan.views, plan.counts().values(), strict=True):
        rows[view.items.name] = view.items.in_words(count)
    rows |= {wall.items.name: wall.items.in_words(wall.items.count) for wall in plan.walls}
    workers = f"{plan.ranks.size} ranks of {plan.device.workers}" if plan.ranks.size > 1 else plan.device.workers
    arrays = f"{show(plan.memory_bytes(), 'B')} of arrays in {domain.precision}"
    rows["memory"] = f"{show(plan.peak_bytes(), 'B')} at the peak, with {arrays}, on {workers}"
    rows["time step"] = f"{show(plan.time_step, 's')}, {plan.ending.remark()}"
    rows["cost"] = _cost(plan)
    chosen = plan.case.run.chosen_start()
    if chosen != REST and any(model.start for model in plan.models.values()):
        rows["start"] = start or ("from a solution on a coarser lattice" if chosen == QUICK else f"from {chosen}")
    for model in plan.models.values():
        rows |= model.facts
    return rows


def sizes(plan: Plan) -> list[str]:
    return [plan.case.name, *_table(facts(plan))]


def _stage(entry: Entry) -> str:
    def names(verb: str, keys: set[FieldKey]) -> list[str]:
        return [f"{verb} {', '.join('.'.join(key) for key in sorted(keys))}"] if keys else []

    stage = entry.stage
    when = stage.phase if entry.every == 1 else f"{stage.phase}, every {entry.every} steps"
    lines = [
        f"{stage.name} ({type(stage).__name__}; {when})",
        *names("reads", entry.reads),
        *names("writes", entry.writes),
    ]
    return "\n       ".join(lines)


def stages(plan: Plan) -> list[str]:
    lines = [f"  {n}. {_stage(entry)}" for n, entry in enumerate(plan.step, start=1)]
    exchanges = [f"  {line}" for line in in_words(plan) or ["none"]]
    return ["stages of a step", *lines, "exchanges between ranks", *exchanges]


def _partition(plan: Plan, graph: TileGraph, each: Quality) -> list[str]:
    columns = {
        "items": each.items,
        "frontier tiles": each.frontier,
        "items in the halo": each.halo,
        "links cut": each.cut,
        "neighbours": each.neighbours,
    }
    rows = {"balance": f"the fullest rank has {each.items.max() / each.items.mean() - 1:.1%} more than the mean"}
    rows |= {
        name: f"{x.min():,.0f} to {x.max():,.0f} a rank, {x.mean():,.1f} on average" for name, x in columns.items()
    }
    if idle := np.count_nonzero(each.items == 0):
        rows["idle ranks"] = f"{idle:,}; there are {len(graph.weights):,} tiles to share"
    names = " and ".join(plan.counts())
    return [f"{names} on {len(each.items):,} rank(s), by {plan.case.run.chosen_partitioner().name}", *_table(rows)]


def ranks(plan: Plan, counts: Sequence[int], cluster: Cluster | None, cores: int = 0) -> list[str]:
    """Describe how each number of ranks would share the tiles, and predict its step on a cluster.

    Up to `cores` ranks are taken to share this machine.
    """
    for count in counts:
        if count < 1:
            raise InputError(f"--ranks {count}: it must be 1 or more.")
    graph = plan.tile_graph()
    assert graph
    partitions = {count: plan.owners(graph, count) for count in counts}
    lines = [line for n, owners in partitions.items() for line in _partition(plan, graph, quality(graph, owners, n))]
    if not cluster:
        return lines
    stopwatch = Stopwatch(plan)
    rows = {}
    for count, owners in partitions.items():
        seconds = stopwatch.seconds(count if count <= cores else None)
        found = predict_step(plan, seconds, Shares(plan, graph, owners, count), cluster)
        rows[f"{count:,} rank(s)" + " here" * (1 < count <= cores)] = (
            f"{show(found.step, 's')} a step, {found.waiting / found.step:.0%} of it in messages; "
            f"{found.alone / found.step:.3g} times as fast as one rank, an efficiency of "
            f"{found.alone / found.step / count:.0%}"
            + (f"; sending alone takes {show(found.sending, 's')}" if found.sending > found.step / 4 else "")
        )
    heading = (
        f"predicted for ranks of {cluster.speed:g} of these cores, a latency of {show(cluster.latency, 's')} "
        f"and {show(cluster.bandwidth, 'B')}/s"
    )
    return [*lines, heading, *_table(rows)]


def cuda_kernels(plan: Plan) -> list[str]:
    """Compile and assemble every kernel, and list what each uses."""
    rows = {}
    for name, code in plan.kernels().items():
        uses = [ptx.resources(ptx.to_ptx(code.text(), each), each) for each in CAPABILITIES]
        columns = ((u.registers, u.spill_bytes + u.stack_bytes, u.float64_operations) for u in uses)
        rows[name] = "  ".join(f"{'/'.join(map(str, values)):>8}" for values in zip(*columns, strict=True))
    gpus = "/".join(f"sm_{each}" for each in CAPABILITIES)
    return [f"kernels for {gpus}: registers, bytes spilled, float64 operations", *_table(rows)]
