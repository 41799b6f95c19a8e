"""Starting a run from another solution: a stored result, or the same case on a coarser lattice (grid sequencing).

At twice the spacing a case has an eighth of the nodes and half the steps, so its solution costs a sixteenth.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from muphys.arrays import Array
from muphys.case.tables import QUICK, REST, STEADY, TOLERANCE
from muphys.case.units import show
from muphys.domain.interpolation.solution import Solution
from muphys.domain.lattice.lattice import Lattice
from muphys.errors import InputError
from muphys.kernels.views.view import View
from muphys.output import folder
from muphys.output.frames.file import frame_layout, frame_slabs
from muphys.output.frames.gathering import every_slab
from muphys.output.result import Result
from muphys.schedule.diagnostics import Unstable
from muphys.schedule.finite import columns_of
from muphys.schedule.loop import TimeLoop
from muphys.schedule.model import Model
from muphys.schedule.plan import Plan, make_plan
from muphys.schedule.start import Start
from muphys.schedule.stopping.criteria import WhenSteady, has_reached
from muphys.schedule.stopping.cycles import SETTLED_CYCLE, Cycles
from muphys.schedule.stopping.remainder import STALLED

KEY = ["run", "start"]
RATIOS = 2.0, 1.5  # of the spacings, in the order in which they are tried
MOST_CYCLES, REPEATING = 12, 0.003  # a coarse run ends when its last cycle changes by less than this
PHASES = 50  # at which its answer is kept
MOST_UNREACHED = 0.5  # of the nodes, beyond which a result is of another domain
Tell = Callable[[str], None]


def _box(model: Model) -> Array:
    bounds = np.array([items.bounds for items in model.sets if isinstance(items, Lattice)])
    return np.array([bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0)])


def _starting(plan: Plan) -> dict[str, tuple[View, Model]]:
    """Return the tables whose models can take a start."""
    tables = [table for table, model in plan.models.items() if model.output]
    return {table: shown for table, shown in zip(tables, plan.shown(), strict=True) if shown[1].start}


def _frame_to_start_from(result: Result, name: str, model: Model, plan: Plan) -> int:
    """The last one; or for a flow with a period, the last that ends a cycle."""
    if name not in result.summary["counts"] or not len(times := result.times(name)):
        raise plan.case.refuse(KEY, f"{result.folder} has no frame of {name}. Name a result that has one.")
    if not (model.settling and model.settling.period and result.summary.get("period")):
        return len(times) - 1
    cycles = times / result.summary["period"]
    whole = np.flatnonzero((np.abs(cycles - np.rint(cycles)) < 0.01) & (cycles > 0.5))
    if not len(whole):
        problem = f"no frame of {result.folder} is at the end of a cycle."
        raise plan.case.refuse(KEY, f'{problem} Run it for whole cycles, or use "{QUICK}".')
    return int(whole[-1])


def _stored_solution(result: Result, view: View, model: Model, plan: Plan) -> Solution:
    name = view.items.name
    index = _frame_to_start_from(result, name, model, plan)
    path = result.folder / folder.frames_file(name)
    try:
        count = result.summary["counts"][name]
        solution = Solution(frame_slabs(path, index), count, frame_layout(path)[0], _box(model))
    except (OSError, KeyError, ValueError) as error:
        raise plan.case.refuse(KEY, f"{path} is damaged ({error}). Name another result.") from None
    some = view.items.numbers()[:: max(view.items.count // 1000, 1)]
    unreached = np.count_nonzero(~solution.at(view.items.positions(some)).is_near) if len(some) else 0
    if plan.ranks.allreduce(unreached) > MOST_UNREACHED * plan.ranks.allreduce(len(some)):
        problem = f"{result.folder} does not cover this domain, which spans {plan.domain.bounds_in_words}."
        raise plan.case.refuse(KEY, f"{problem} Name a result with the same geometry.")
    return solution


def _from_a_result(plan: Plan, path: Path) -> Start:
    if not (starting := _starting(plan)):
        raise plan.case.refuse(KEY, f"nothing in [{'] or ['.join(plan.models)}] can start from a result. Remove it.")
    if not (path / folder.SUMMARY).is_file():
        problem = f'there is no result in {path}. Name the folder of one, or use "{REST}" or "{QUICK}".'
        raise plan.case.refuse(KEY, problem)
    result = Result(path)
    if result.summary["status"] == "failed":
        raise plan.case.refuse(KEY, f"the run in {path} failed. Name one that did not.")
    for view, model in starting.values():
        assert model.start
        model.start(_stored_solution(result, view, model, plan))
    return Start(f"from {path}", False)


def _ratios(plan: Plan) -> list[float]:
    """A period must stay a whole number of spacings."""
    periods = np.rint(np.ptp(plan.domain.surface.bounds, axis=0)[plan.domain.periodic] / plan.domain.spacing)
    fitting = [count / np.ceil(count / RATIOS[0]) for count in periods.tolist()]
    ratios = dict.fromkeys([RATIOS[0], *fitting, *RATIOS[1:]])
    return [float(r) for r in ratios if r >= min(RATIOS) and np.allclose(periods / r, np.rint(periods / r))]


def _coarse_plan(plan: Plan, ratio: float) -> Plan:
    case = plan.case if plan.case.coarsening == 1 else plan.given  # as the run's case.toml has it
    is_periodic = isinstance(plan.watcher, Cycles)
    ending = {"until": None, "cycles": MOST_CYCLES} if is_periodic else {"until": STEADY, "cycles": None}
    watching: dict[str, object] = {"steps": None, "start": QUICK, "limit": None, "watch": {}, "tolerance": TOLERANCE}
    coarse = replace(
        case,
        run=case.run.model_copy(update=ending | watching),
        domain=case.domain.model_copy(update={"spacing": case.domain.spacing * ratio}),
        physics={table: case.physics[table] for table in _starting(plan)},
        probes=case.probes if len(_starting(plan)) == len(plan.models) else {},
        coarsening=case.coarsening * ratio,
    )
    return make_plan(coarse, plan.device, plan.ranks)


def _until_steady(loop: TimeLoop, watcher: WhenSteady) -> list[dict[str, float]]:
    """Return the answer, as one row."""
    while not watcher.will_do_as_a_start(loop.clock):
        loop.step(watcher.quiet_steps(loop.clock))
    return [watcher.columns.answer()]


def _until_periodic(loop: TimeLoop, watcher: Cycles) -> list[dict[str, float]]:
    """Return the rows of the last cycle, unless it is far from the one before. It ends when they come no nearer."""
    rows: list[dict[str, float]] = []
    changes = [math.inf]
    for cycle in range(MOST_CYCLES):
        before = rows
        rows = []
        for phase in range(1, PHASES + 1):
            while not has_reached(loop.clock, (cycle + phase / PHASES) * watcher.period):
                loop.step()
            rows.append(columns_of(loop.measure()))
        changes.append(watcher.change_of_columns(before, rows) if before else math.inf)
        if changes[-1] < REPEATING or changes[-1] > STALLED * changes[-2]:
            break
    return rows if changes[-1] < SETTLED_CYCLE else []


def _from_a_coarse_run(plan: Plan, ratio: float, tell: Tell) -> Start:
    coarse = _coarse_plan(plan, ratio)
    loop = started(coarse, tell)
    counts = " and ".join(view.items.in_words(view.items.count) for view in coarse.views)
    spacing = show(coarse.domain.spacing, "m")
    tell(f"Finding a start at a spacing of {spacing}, on {counts}.")
    watcher = coarse.watcher
    assert watcher
    rows = _until_periodic(loop, watcher) if isinstance(watcher, Cycles) else _until_steady(loop, watcher)
    loop.require_finite()
    solved = _starting(coarse)
    for table, (_, model) in _starting(plan).items():
        view = solved[table][0]
        assert model.start
        model.start(Solution(every_slab(view, plan.ranks), view.items.count, coarse.domain.spacing, _box(model)))
    words = f"from {loop.clock.step:,} steps at a spacing of {spacing}"
    if not rows or len(solved) < len(plan.models):
        return Start(words, False, loop.updates())
    answer = {column: [row[column] for row in rows] for column in rows[0]}
    return Start(words, False, loop.updates(), ratio, {name: x for name, x in answer.items() if np.isfinite(x).all()})


def _quickly(plan: Plan, tell: Tell) -> Start:
    """A coarse lattice may be refused, or go unstable. The next is then tried, and at last the run starts at rest."""
    starting = _starting(plan)
    if not starting or (len(starting) < len(plan.models) and not plan.case.run.start):
        return Start()
    if plan.device.name == "python" and not plan.case.run.start:
        return Start("from rest, since a coarse solution would take too long in plain Python")
    for ratio in _ratios(plan) if plan.case.coarsening == 1 else [r for r in _ratios(plan) if r == RATIOS[0]]:
        try:
            return _from_a_coarse_run(plan, ratio, tell)
        except (InputError, Unstable):
            continue
    return Start("from rest, since no coarser lattice can solve the case")


def started(plan: Plan, tell: Tell = lambda _: None) -> TimeLoop:
    """Give the models the start that the case asks for, and return the loop before its first step."""
    chosen = plan.case.run.chosen_start()
    if chosen == REST:
        return TimeLoop(plan)
    return TimeLoop(plan, _quickly(plan, tell) if chosen == QUICK else _from_a_result(plan, Path(chosen)))
