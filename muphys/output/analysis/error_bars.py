"""The error of a run's answer, from the coarse solution that it started with (Richardson's extrapolation).

With the ratio r of the spacings and the order p, the error is |fine - coarse| / (r^p - 1). Roache's factor of safety
multiplies that, and the error that remains from stopping is added. A coarse answer that is far off is ruled by terms
of a higher order, which the fine one is nearly rid of. So p is raised by up to one as the difference grows.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.schedule.model import Answer, Check
from muphys.schedule.plan import Watcher
from muphys.schedule.start import Start
from muphys.schedule.stopping.criteria import WhenSteady
from muphys.schedule.stopping.cycles import Cycles

SAFETY = 1.25
FAR_OFF = 0.01, 0.3  # the relative differences between which the order is raised; set on the vessels of the validation
FEWEST_CYCLES = 2  # since means over a cycle are whole only in the second


class ErrorBars(NamedTuple):
    errors: dict[str, float]  # by column, in SI
    answer: Mapping[str, Answer]

    @property
    def units(self) -> dict[str, str]:
        return {column: self.answer[column].unit for column in self.errors}

    def checks(self) -> Iterator[Check]:
        if relative := {column: error / self.answer[column].scale for column, error in self.errors.items()}:
            worst = max(relative, key=lambda column: relative[column] / self.answer[column].tolerance)
            bound = self.answer[worst].tolerance
            advice = "It differs much from that of the coarse lattice which the run started on. Use a finer spacing."
            yield Check(f"the estimated error of {worst}", relative[worst], bound, advice, percent=True)


NONE = ErrorBars({}, {})


def richardson(difference: float, ratio: float, answer: Answer) -> float:
    """Return the error of the finer of two values."""
    rise = np.interp(math.log(max(difference / answer.scale, 1e-30)), np.log(FAR_OFF), [0, 1])
    return float(min(SAFETY * difference / (ratio ** (answer.order + rise) - 1), answer.most_error * answer.scale))


def _of_a_cycle(start: Start, series: Mapping[str, Array], watcher: Cycles) -> ErrorBars:
    """The error is the RMS over the last cycle."""
    assert watcher.answer
    end = series["time"][-1]
    count = len(start.answer["time"])
    if end < (FEWEST_CYCLES - 1e-3) * watcher.period:
        return NONE
    times = end - (end - np.arange(1, count + 1) / count * watcher.period + 1e-6 * watcher.period) % watcher.period
    fine = {name: np.interp(times, series["time"], values) for name, values in series.items()}
    rows = [{name: float(values[n]) for name, values in fine.items()} for n in range(count)]
    scales = watcher.sizes(rows)
    answer = {name: replace(each, scale=scales[name]) for name, each in watcher.answer(rows[-1]).items()}
    changes = {
        name: np.sqrt(np.mean((fine[name] - start.answer[name]) ** 2)) for name in answer if name in start.answer
    }
    return ErrorBars({name: richardson(x, start.ratio, answer[name]) for name, x in changes.items()}, answer)


def _of_a_steady_state(start: Start, series: Mapping[str, Array], watcher: WhenSteady) -> ErrorBars:
    assert watcher.answer
    row = {name: float(values[-1]) for name, values in series.items()}
    answer = watcher.answer(row)
    remaining = watcher.columns.errors if watcher.columns.excess <= 1 else {}
    changes = {name: abs(row[name] - start.answer[name][0]) for name in answer if name in start.answer}
    for name in changes:  # at one point, the two solutions may agree by chance
        if answer[name].samples_field:
            changes[name] = max(changes[name], watcher.columns.field_change * answer[name].scale)
    errors = {name: richardson(x, start.ratio, answer[name]) + remaining.get(name, 0) for name, x in changes.items()}
    return ErrorBars(errors, answer)


def error_bars(start: Start, series: Mapping[str, Array], watcher: Watcher | None, *, has_settled: bool) -> ErrorBars:
    """`series` ends in its means, if the run fluctuates."""
    if not (start.ratio and watcher and watcher.answer):
        return NONE
    if isinstance(watcher, Cycles):
        found = _of_a_cycle(start, series, watcher)
    else:
        found = _of_a_steady_state(start, series, watcher) if has_settled else NONE
    return found._replace(errors={name: error for name, error in found.errors.items() if math.isfinite(error)})
