"""How a kernel reports that `require` or `expect` failed, and for which item."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.fields import ItemSet
from muphys.kernels.ir.builder import builder_of
from muphys.kernels.ir.functions import where
from muphys.kernels.ir.value import Value

QUIET = np.iinfo(np.int32).max  # more than the number of any item of a rank
TOLD = -1
ITEM, STAGE = "\0item", "\0stage"  # stand in a message until the item and the stage are known
CAUSES = "A division by zero, a root of a negative number or too long a time step would do this."
NOT_FINITE = f"{{}} of {ITEM} is not a finite number. The stage {STAGE} wrote it. {CAUSES}"


@dataclass(frozen=True)
class Violation:
    message: str
    position: Array | None
    fatal: bool
    report_order: tuple[int, ...] = ()  # of the violations that ranks find in one stage, the least is reported


class Assertions:
    """For each condition in a kernel, the lowest item that broke it, which no thread count changes."""

    def __init__(self) -> None:
        self._conditions: list[tuple[ItemSet | None, str, bool]] = []
        self._culprits = Buffer(np.zeros(0, np.int32))
        self._quiet = b""

    def write(self, items: ItemSet | None, first: Value, count: Value | None = None) -> None:
        """Test the conditions stated since the last call: for one item, for those in `count` lanes, or for none."""
        code = builder_of(first)
        known = len(self._conditions)
        for condition, message, fatal in code.conditions:
            if (key := (items, message, fatal)) not in self._conditions:  # a function may be traced twice
                self._conditions.append(key)
            broken = ~condition if count is None else ~condition & code.first(count)
            with code.when(code.across("or", broken), rare=True):
                lane = 0 if count is None else code.across("smin", where(broken, code.lane_numbers(), code.width))
                before = code.memory(self._culprits).atomic("min", self._conditions.index(key), first + lane)
                with code.when(before != TOLD):
                    code.raise_alarm()
        code.conditions.clear()
        if len(self._conditions) > known:
            self._culprits.replace(np.full(len(self._conditions), QUIET, np.int32))
            self._quiet = self._culprits.array.tobytes()

    def raised(self) -> Sequence[Violation]:
        """Return the violations that are new since the last call."""
        if self._culprits.read().tobytes() == self._quiet:
            return ()
        culprits = self._culprits.array
        new = np.flatnonzero((culprits != QUIET) & (culprits != TOLD))
        found = []
        for n in new:
            items, message, fatal = self._conditions[n]
            if items is None:
                found.append(Violation(message, None, fatal, (int(n),)))
                continue
            report_order = int(n), *items.report_order(int(culprits[n]))
            message = message.replace(ITEM, items.label(int(culprits[n])))
            found.append(Violation(message, items.positions(culprits[n : n + 1])[0], fatal, report_order))
        culprits[new] = TOLD
        self._quiet = culprits.tobytes()
        return found
