"""A setting that varies over time, and comes from a file: `{ file = "inflow.csv", unit = "mL/s" }`."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, field_serializer, model_validator

from muphys.arrays import Array
from muphys.case.columns import Columns, read_columns, time_column
from muphys.case.headings import name_and_unit, unit_in, words_of
from muphys.case.settings import Duration, File, KeyProblem, Number, Settings, quantity_or_table, suggestion
from muphys.case.units import factor, show, to_si
from muphys.errors import InputError

CLOSED = 1e-3  # of the range: a last value this near to the first repeats it
LONGEST_CYCLE = 60  # beyond this, times with no unit may well be in ms
NOTED_JUMP = 0.05  # of the range
# Words of a heading that may mean the opposite sign to a setting's.
REVERSED = {"outflow", "out", "outward", "down", "downward", "downwards", "clockwise", "cw", "suction", "vacuum"}


@dataclass(frozen=True, eq=False)
class History:
    """Values in SI, interpolated linearly. With a period, the times run from 0 to it; else the ends hold."""

    times: Array
    values: Array
    period: float | None

    def at(self, time: Any) -> Any:
        return np.interp(time % self.period if self.period else time, self.times, self.values)

    @property
    def mean(self) -> float:
        return float(np.sum(np.diff(self.times) * (self.values[1:] + self.values[:-1])) / (2 * np.ptp(self.times)))


def _unit_size(heading: str, given: str | None, si: str, key: str) -> float | None:
    """Return the size of the unit that the case or else the heading gives, if either does."""
    written = None
    try:
        written = factor(unit, si) if (unit := unit_in(heading, si)) else None
    except ValueError as error:
        if given is None:
            raise KeyProblem(key, str(error)) from None
    if given is None:
        return written
    try:
        size = factor(given, si)
    except ValueError as error:
        raise KeyProblem(key, str(error)) from None
    if written not in (None, size):
        raise KeyProblem(key, f'the heading in the file is "{heading}". Remove this key, or correct one of the two')
    return size


def _mean(value: Any, info: ValidationInfo) -> float:
    return to_si((info.context or {})["si"], value, info)


class OverTime(Settings):
    file: File
    """Columns of numbers: the times, and the values."""
    column: Annotated[int, Field(strict=True)] | str | None = None
    """That of the values, by heading or by number from 1, if there are more than two."""
    unit: str | None = None
    """That of the values. The default is the heading's, or SI."""
    time_unit: str | None = None
    """That of the times. The default is the heading's, or seconds."""
    period: Duration | None = None
    """The length of a cycle. The file's times are stretched to it. The default is their span."""
    mean: Annotated[float, BeforeValidator(_mean)] | None = None
    """The values are scaled to have this mean, so they need no unit and may have either sign."""
    scale: Number | None = None
    """A factor for the values; -1 for a file that counts an inflow as negative."""

    _history: History = PrivateAttr()
    _si: str = PrivateAttr()
    _notes: list[str] = PrivateAttr(default_factory=list)

    @property
    def history(self) -> History:
        return self._history

    @property
    def notes(self) -> list[str]:
        """What the user should know of how the file was read."""
        return [f"{self.file.name}: {note}" for note in self._notes]

    @field_serializer("mean")
    def _with_unit(self, mean: float | None) -> str:
        return f"{mean!r} {self._si}"

    def _chosen(self, table: Columns) -> tuple[int, int]:
        """Return the columns of the times and of the values."""
        time = time_column(table)
        others = [n for n in range(len(table.headings)) if n != time]
        names: dict[Any, int] = {n + 1: n for n in others} | {table.headings[n]: n for n in others if table.headings[n]}
        names |= {name: n for n in others if (name := name_and_unit(table.headings[n])[0])}
        if self.column is None and len(others) == 1:
            return time, others[0]
        if self.column not in names:
            problem = f"{self.file.name} has {len(others)} column(s) of values, so name or number one."
            raise KeyProblem("column", f"{problem} {suggestion(str(self.column or ''), map(str, names))}")
        return time, names[self.column]

    def _samples(self) -> tuple[Array, Array, str, str]:
        """Return the times and the values as they are written, and their headings."""
        try:
            table = read_columns(self.file)
        except (ValueError, InputError) as error:
            raise KeyProblem("file", str(error)) from None
        chosen = self._chosen(table)
        self._notes += table.notes
        order = slice(None, None, -1 if np.all(np.diff(table.numbers[:, chosen[0]]) < 0) else 1)
        rows = table.numbers[order, chosen]
        lines = table.lines[order]
        incomplete = lines[np.isnan(rows).any(axis=1)]
        if len(incomplete):
            raise KeyProblem("file", f"line {incomplete[0]} lacks a number. Fill it in, or remove the line")
        new = np.append(True, np.diff(rows, axis=0).any(axis=1))
        times, values = rows[new].T
        unordered = lines[new][1:][np.diff(times) <= 0] if len(times) > 1 else lines[1:]
        if len(unordered):
            line = unordered[0]
            raise KeyProblem("file", f"the time does not rise in line {line}. Put the times first, and in order")
        return times, values, table.headings[chosen[0]], table.headings[chosen[1]]

    def _one_cycle(self, times: Array, values: Array, has_unit: bool) -> History:
        name = self.file.name
        span = times[-1] - times[0]
        times = times - times[0]
        gap = span / (len(times) - 1)
        closed = abs(values[-1] - values[0]) <= CLOSED * np.ptp(values)
        if self.period is None and span >= LONGEST_CYCLE and not has_unit:
            raise KeyProblem("time_unit", f'the times of {name} span {span:g}. Say whether that is "ms" or "s"')
        if self.period is None and not closed:
            problem = f"the last value of {name} does not repeat the first, so the length of a cycle is not certain."
            raise KeyProblem("period", f'{problem} Give it, such as "{span + gap:.6g} s"')
        period = self.period or span
        if span > 1.5 * period > 6 * gap:
            early = times[times <= span - period]
            if np.std(np.interp(early + period, times, values) - values[: len(early)]) < 0.3 * np.std(values):
                problem = f"{name} holds several cycles of {show(period, 's')}, and they would be squeezed into one."
                raise KeyProblem("period", f"{problem} Keep one cycle in the file, or give the length of them all")
        ends_early = 0.5 * gap < period - span < 2 * gap
        if ends_early or not (closed or abs(period - span) < 0.5 * gap):
            times, values = np.append(times, period if ends_early else span + gap), np.append(values, values[0])
        elif closed:
            values = np.append(values[:-1], values[0])
        elif abs(values[-1] - values[0]) > NOTED_JUMP * np.ptp(values):
            self._notes.append("its last value is not its first, so it jumps at the end of each cycle.")
        return History(times * (period / times[-1]), values, period)

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        context = info.context or {}
        self._si = context["si"]
        times, values, time_heading, heading = self._samples()
        second = _unit_size(time_heading, self.time_unit, "s", "time_unit")
        size = _unit_size(heading if self.mean is None else "", self.unit, self._si, "unit")
        is_reversed = REVERSED & {*words_of(heading)} - ({"out", "outflow", "outward"} if self._si == "Pa" else set())
        if is_reversed and self.scale is None and self.mean is None:
            problem = f'the heading "{heading}" may count the other way than this setting does.'
            raise KeyProblem("scale", f"{problem} Add scale = -1 if it does, and scale = 1 if not")
        times, values = times * (second or 1), values * (size or to_si(self._si, 1, info))
        cyclic = context["cyclic"] or self.period
        history = self._one_cycle(times, values, bool(second)) if cyclic else History(times, values, None)
        scale = 1.0 if self.scale is None else self.scale
        if self.mean is not None:
            if self.scale is not None:
                raise KeyProblem("scale", "it and mean fix each other. Remove one")
            if abs(history.mean) <= CLOSED * np.abs(values).max():
                raise KeyProblem("mean", f"the mean of {self.file.name} is zero. Give unit and scale instead")
            scale = self.mean / history.mean
        self._history = History(history.times, scale * history.values, history.period)
        return self


def over_time(si: str, *, cyclic: bool = False) -> Any:
    """Mark a setting as a quantity or a file of them: `flow: Annotated[float | OverTime, over_time("m^3/s")]`.

    If `cyclic`, the file is one cycle even where the case gives no period.
    """

    def table(given: dict[str, Any], context: dict[str, Any]) -> OverTime:
        return OverTime.model_validate(given, context=context | {"si": si, "cyclic": cyclic})

    return quantity_or_table(si, table)
