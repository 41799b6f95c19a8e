"""The running totals of the particles in the SIMD lanes, over their neighbours, nodes or elements."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np

from muphys.kernels.ir.builder import Variable
from muphys.kernels.ir.control import MostlyZero
from muphys.kernels.ir.functions import where
from muphys.kernels.ir.value import FLOATS, FunctionError, Value
from muphys.kernels.tracing.items import Function, Trace, name_of


class Sums:
    """The running totals of a cluster. Their shapes are known only once the function has been called."""

    def __init__(self, trace: Trace) -> None:
        self._code = trace.code
        self._totals: dict[Any, Any] = {}  # by the function's own keys, or else by position
        self._is_named = False

    def _variable(self, like: Any) -> Variable:
        with self._code.once():
            return self._code.variable(0, self._code.real, self._code.width)

    def _counts(self, term: Any) -> bool:
        return isinstance(term, Value) or term != 0

    def combine(self, parts: list[tuple[Variable, Any]], within: Value) -> None:
        if not parts:
            return
        rare = [part.any_lane for _, part in parts if isinstance(part, MostlyZero)]
        may_skip = len(rare) == len(parts) and len(set(map(id, rare))) == 1
        with self._code.when(rare[0], rare=True) if may_skip else nullcontext():
            for total, part in parts:
                before = total.value
                total.value = where(within, before + part, before)

    def add(self, function: Function, returned: Any, within: Any) -> None:
        self.combine(self.terms(function, returned), within)

    def terms(self, function: Function, returned: Any) -> list[tuple[Variable, Any]]:
        """Return each total, with what the function gives it."""
        is_named = isinstance(returned, Mapping)
        given = returned if is_named else dict(enumerate(returned if isinstance(returned, tuple) else [returned]))
        terms = {key: np.asarray(term, object) for key, term in given.items()}
        is_alike = not self._totals or (is_named == self._is_named and (is_named or len(terms) == len(self._totals)))
        self._is_named = is_named
        for key, term in terms.items():
            if key not in self._totals:
                self._totals[key] = np.array([*map(self._variable, term.flat)]).reshape(term.shape)
        if not is_alike or any(term.shape not in ((), self._totals[key].shape) for key, term in terms.items()):
            raise FunctionError(f"{name_of(function)} must return the same shapes for every source")
        return [x for key, t in terms.items() for x in np.broadcast(self._totals[key], t) if self._counts(x[1])]

    def take(self) -> Any:
        """Return the totals as the function gave its terms, and set them to zero for the next cluster."""
        values = {
            key: np.array([total.value for total in totals.flat]).reshape(totals.shape)[()]
            for key, totals in self._totals.items()
        }
        for total in (total for totals in self._totals.values() for total in totals.flat):
            total.value = 0
        return values if self._is_named else tuple(values.values())


class Best(Sums):
    """An argmax over the neighbours, by their first value, which must be above zero. The first neighbour wins a tie."""

    def _variable(self, like: Any) -> Variable:
        eltype = like.eltype if isinstance(like, Value) and like.eltype not in (*FLOATS, "i1") else self._code.real
        with self._code.once():
            return self._code.variable(0, eltype, self._code.width)  # a real could not hold an id

    def _counts(self, term: Any) -> bool:
        return True

    def combine(self, parts: list[tuple[Variable, Any]], within: Value) -> None:
        if not parts:
            return
        (best, merit), *_ = parts
        better = within & (best.value < merit)
        for total, part in parts:
            total.value = where(better, part, total.value)
