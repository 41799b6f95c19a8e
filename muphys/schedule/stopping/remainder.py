"""The error that remains in quantities that are settling, from how their changes shrink.

The last half of the run is cut into two windows. If a quantity moves by a in the second, and the moves shrink by the
ratio ρ from one window to the next, then a ρ / (1 - ρ) is still to come (Aitken's extrapolation). A move is measured
over all of a window's looks, so a quantity that rings is not taken for settled as it passes its mean.
"""

import math
import zlib
from collections.abc import Iterable, Mapping

import numpy as np

from muphys.arrays import Array
from muphys.schedule.model import Settling
from muphys.schedule.stopping.stationarity import PROJECTIONS, projected

FEWEST_LOOKS = 12
MOST_LOOKS = 128  # beyond which every other is dropped, and looks are taken half as often
SLOWEST = 10  # settling times: the longest decay that is allowed for
COLUMN_PART = 0.03  # of the error that a column of the answer may have, that which may come of stopping
QUIET = 0.5  # settling times, after which columns that only wander a little need not wait for the field
FIELD_TOLERANCES = 1e-4, 0.02  # its least and greatest for the field
COARSE_TOLERANCE = 5e-4  # for the field of a coarse start that began at rest
STILL_RISING = 0.1  # with more error than this in the field, a column may not have begun to move
ALIGNED = 0.5  # the cosine between a field and its change, above which it grows or fades as a whole
LEAST_FLUCTUATION = 0.001  # of a column, that ends a coarse start which does not settle
STALLED = 0.7  # the ratio of the moves, above which columns that go to and fro are taken to keep doing so


def _moves(window: Array, columns: int) -> Array:
    """Return how far each column, and then the field, has been from where the window ends."""
    offsets = window - window[-1]
    return np.append(np.abs(offsets[:, :columns]).max(axis=0), np.sqrt(np.sum(offsets[:, columns:] ** 2, axis=1)).max())


def _windows(looks: Array) -> tuple[Array, Array]:
    width = len(looks) // 4
    return looks[-2 * width - 1 : -width], looks[-width - 1 :]


def remaining(looks: Array, scales: Array, interval: float, fastest: float = 0.01) -> Array:
    """Return the relative error of each column, and then of the field.

    A look is a row with the columns, and then the field's projections. `scales` has a size for each column and for the
    field. `interval` is that between the looks, and `fastest` the shortest decay that is believed, in settling times.
    A quick transient would otherwise hide a slow one.
    """
    if len(looks) < FEWEST_LOOKS:
        return np.full(len(scales), math.inf)
    early, late = (_moves(window, len(scales) - 1) / scales for window in _windows(looks))
    ratios = np.full(len(scales), late[-1] / max(early[-1], 1e-300))
    # One column may happen to pause, so their ratio is that of the greatest move; or the field's, if that is greater.
    ratios[:-1] = max(ratios[-1], late[:-1].max(initial=0) / early[:-1].max(initial=1e-300))
    window = len(looks) // 4 * interval
    ratios = np.clip(ratios, math.exp(-window / fastest), math.exp(-window / SLOWEST))
    return late * np.maximum(ratios / (1 - ratios), 0.5)


def wandering(looks: Array, scales: Array, interval: float, fastest: float) -> Array:
    """Return the error of each column, if it is taken to stay in the band that it has had over the last half."""
    duration = (len(looks) - 1) * interval
    if len(looks) < FEWEST_LOOKS or duration < QUIET:
        return np.full(len(scales), math.inf)
    band = np.ptp(looks[len(looks) // 2 :, : len(scales)], axis=0)
    return band / scales * max(1 / math.expm1(min(duration / 2 / fastest, 9)), 1)


def _keeps_its_size(fields: Array) -> bool:
    """Tell whether a field only changed its pattern over the last half of the looks.

    Columns may be blind to one that grows. The load on a wall, for one, soon balances the force that drives a flow.
    """
    last, move = fields[-1], fields[-1] - fields[len(fields) // 2]
    return bool(np.sum(move * last) ** 2 <= ALIGNED**2 * np.sum(move**2) * np.sum(last**2))


class Watch:
    """Looks often at some columns of the series, and at the settling field."""

    def __init__(self, asked: Mapping[str, float], settling: Settling, time_step: float) -> None:
        """`asked` has the tolerance of each column that the case names. With none, those of the answer are watched."""
        self._asked = asked
        self._settling = settling
        self._steps_to_settle = settling.time / time_step
        self.every = 2 * int(np.clip(self._steps_to_settle / 64, 5, 50))  # steps between two looks
        self._columns: list[str] = []
        self._looks: list[Array] = []
        self.errors: dict[str, float] = {}  # that remain in the watched columns, in SI
        self.excess = math.inf  # the greatest error over its tolerance
        self.field_error = math.inf  # relative
        self.field_change = 0.0  # since the first look, relative
        self.left_the_field = False  # whether the columns have settled, and the field has not

    def follow(self, columns: Iterable[str]) -> None:
        self._columns = [name for name in columns if name != "time"]

    def state(self) -> dict[str, Array]:
        looks = np.reshape(self._looks, (len(self._looks), len(self._columns) + PROJECTIONS))
        return {"watched": looks, "watched_names": self._fingerprint(), "watched_every": np.array([self.every])}

    def _fingerprint(self) -> Array:
        return np.array([zlib.crc32(ascii(self._columns).encode())])

    def restore(self, state: Mapping[str, Array]) -> None:
        """With other columns than the checkpoint's, it looks afresh."""
        if "watched" in state and state["watched_names"] == self._fingerprint():
            self._looks = list(state["watched"])
            self.every = int(state["watched_every"][0])
            self._judge()

    def look(self, row: Mapping[str, float], field: Array) -> None:
        self._looks.append(np.append([row.get(name, math.nan) for name in self._columns], projected(field)))
        if len(self._looks) > MOST_LOOKS:
            self._looks = self._looks[::2]
            self.every *= 2
        self._judge()

    def _row(self) -> dict[str, float]:
        return dict(zip(self._columns, self._looks[-1].tolist(), strict=False))

    def _watched(self) -> tuple[list[str], Array, Array]:
        """Return the columns that count, the looks at them, and the scales."""
        row = self._row()
        known = self._settling.scales(row)
        scales = {name: known.get(name, abs(row[name])) for name in self._asked} or dict(known)
        numbers = [self._columns.index(name) for name in scales]
        looks = np.nan_to_num(np.array(self._looks))[:, [*numbers, *range(-PROJECTIONS, 0)]]
        sizes = np.array([*scales.values(), np.sqrt(np.sum(looks[-1, -PROJECTIONS:] ** 2))])
        return list(scales), looks, np.where(sizes > 0, sizes, 1e-150)

    def _judge(self) -> None:
        if not self._looks:
            return
        names, looks, scales = self._watched()
        times = self.every / self._steps_to_settle, self._settling.fastest
        errors = remaining(looks, scales, *times)
        known = self._settling.answer(self._row()) if self._settling.answer else {}
        tolerances = np.array([self._asked.get(name) or COLUMN_PART * known[name].tolerance for name in names])
        # The nearer the start was to the solution, the more exact the lattice is, and the longer it pays to wait.
        self.field_change = float(np.sqrt(np.sum((looks[-1] - looks[0])[-PROJECTIONS:] ** 2)) / scales[-1])
        of_field = STILL_RISING if self._asked else float(np.clip(2 * self.field_change**2, *FIELD_TOLERANCES))
        self.field_error = float(errors[-1])
        self.excess = float(np.max(errors / [*tolerances, of_field]))
        bands = wandering(looks, scales[:-1], *times)
        is_restless = self.field_error > FIELD_TOLERANCES[1] and bool(names) and _keeps_its_size(looks[:, len(names) :])
        self.left_the_field = self.excess > 1 and is_restless and bool(np.all(bands <= tolerances))
        if self.left_the_field:
            errors = bands
            self.excess = float(np.max(bands / tolerances))
        self.errors = dict(zip(names, (errors[: len(names)] * scales[:-1]).tolist(), strict=True))

    def will_do_as_a_start(self, *, from_rest: bool) -> bool:
        """Tell whether a coarse run has settled, or only fluctuates."""
        if self.excess <= 1 and (self.left_the_field or not from_rest or self.field_error <= COARSE_TOLERANCE):
            return True
        if len(self._looks) < FEWEST_LOOKS or len(self._looks) * self.every < self._steps_to_settle / 2:
            return False
        names, looks, scales = self._watched()
        early, late = (window[:, : len(names)] / scales[:-1] for window in _windows(looks))
        before, now = (np.ptp(window, axis=0).max(initial=0) for window in (early, late))
        goes_to_and_fro = np.abs(np.diff(late, axis=0)).sum() > 3 * np.abs(late[-1] - late[0]).sum()
        return bool(now > max(STALLED * before, LEAST_FLUCTUATION) and goes_to_and_fro)

    def answer(self) -> dict[str, float]:
        """Return the columns' last values; or if they have not settled, their means over the last window."""
        late = np.array(self._looks[-1:] if self.excess <= 1 else self._looks[-max(len(self._looks) // 4, 1) :])
        return dict(zip(self._columns, late.mean(axis=0).tolist(), strict=False))
