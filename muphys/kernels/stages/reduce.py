"""The Reduce shape: a sum, least or greatest value over the items of a set."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np

from muphys import sums
from muphys.arrays import Array
from muphys.domain.storage.buffer import Buffer, integers
from muphys.domain.storage.fields import Field, ItemSet
from muphys.kernels.backends.device import Device
from muphys.kernels.backends.partials import Partials, ranked, unranked, unranked_value
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.functions import expect, where
from muphys.kernels.ir.value import BITS, FLOATS, FunctionError, Value
from muphys.kernels.stages.control import assigning_kernel
from muphys.kernels.stages.loops import BetweenSweeps
from muphys.kernels.stages.stage import Deliver, Stage, Subtotal, Task
from muphys.kernels.tracing.assertions import ITEM, STAGE, Assertions, Violation
from muphys.kernels.tracing.assignments import Assignments
from muphys.kernels.tracing.items import Trace
from muphys.ranks import NOTHING

NO_GROUP = f"{{}} of {ITEM} is not from 0 to {{}}, so the stage {STAGE} leaves it out. Raise its `groups`."


def _add_exactly(partials: Partials, at: Any, value: Value, active: Value) -> None:
    if value.eltype in FLOATS:
        first, parts = sums.limbs(value.reinterpreted(f"i{BITS[value.eltype]}").to("i64"), BITS[value.eltype], where)
    else:
        first, parts = sums.whole_limbs(value.to("i64"))
    partials.offer_lanes(at + first, parts, active & (value != 0))


@dataclass(frozen=True, eq=False)
class Reduce(Stage):
    """`function(item, p)` returns a value, a vector or a tuple of them, to be combined over the set.

    `then(result, p)` gets an array with one entry a component, or with `by`, one row for each group:
    each item goes to the group that its whole-number field names, from 0 to `groups` - 1.

    With `compiled`, `then` is compiled as the function of a Control is, and the stage needs no host on one rank.
    """

    on: ItemSet
    then: Callable[[Array, Any], Any]
    how: Literal["sum", "min", "max"] = "sum"
    by: Field | None = None
    groups: int = 1
    compiled: bool = field(default=False, kw_only=True)

    def task(self, device: Device, deliver: Deliver) -> Task:
        if self.how not in ("sum", "min", "max"):
            raise FunctionError(f'`how` is "sum", "min" or "max", and not {self.how!r}')
        trace = Trace(device.code())
        summing = self.how == "sum"
        code = trace.code
        assertions = Assertions()
        partials = Partials(trace.code, device, "add" if summing else "max")
        words = sums.WORDS if summing else 1
        sign = -1 if self.how == "min" else 1
        with self.on.loop(BetweenSweeps(trace, device, code.width)) as (number, left, item):
            returned = self.call(self.function, [item], code, partial(code.first, left))
            parts = np.hstack(returned if isinstance(returned, tuple) else [returned], dtype=object)
            values = [sign * (x if isinstance(x, Value) else code.value(x, code.real)) for x in parts]
            first, active = 0, code.first(left)
            if self.by is not None:
                group = code.value(getattr(item, self.by.name))
                is_listed = (group >= 0) & (group < code.scalar(integers(self.groups)))
                expect(is_listed, NO_GROUP.format(self.by.name, self.groups - 1))
                first, active = group * len(values), active & is_listed
            for n, value in enumerate(each.widened(code.width) for each in values):
                if summing:
                    _add_exactly(partials, (first + n) * words, value, active)
                else:
                    partials.offer_lanes(first + n, [ranked(value)], active)
            assertions.write(self.on, number, left)
        partials.hold(self.groups * len(values) * words)
        eltypes = [value.eltype for value in values] * self.groups
        result = Buffer(np.zeros(len(eltypes)))
        shape = (-1,) if self.by is None else (self.groups, -1)

        def traced_result(code: KernelBuilder, assignments: Assignments) -> Array:
            if not summing:
                with assignments.in_memory(), code.loop(0, code.scalar(integers(self.groups))) as group:
                    row = code.memory(result).after(group * len(values))
                    for n, value in enumerate(values):
                        found = sign * unranked_value(row[n].reinterpreted("i64"), value.eltype)
                        row[n] = where(found == 0, 0.0, found)
            return assignments.values(result).reshape(shape)

        is_compiled = self.compiled and not code.calls_python
        kernel = assigning_kernel(self, self.then, traced_result, assertions, device) if is_compiled else None

        def then(totals: Array, maxima: Array) -> Sequence[Violation]:
            if kernel:
                result.array[:] = sums.rounded(totals.reshape(-1, words)) if summing else maxima.view(np.float64)
                kernel()
                return assertions.raised()
            if summing:
                found = sums.rounded(totals.reshape(-1, words))
            else:
                pairs = zip(maxima.tolist(), eltypes, strict=True)
                found = np.array([sign * unranked(*pair) + 0.0 for pair in pairs])  # the sum makes -0 into 0
            deliver(self.then(found.reshape(shape), self.parameters))
            return ()

        def subtotal() -> Subtotal:
            if summing:
                return Subtotal(sums.carried(partials.take().reshape(-1, words)).ravel(), NOTHING, then)
            return Subtotal(NOTHING, partials.take(), then)

        if not (kernel and device.can_run(kernel)):
            return Task(trace, assertions, subtotal=subtotal)
        closing = [partials.totalling(device.code(), result)]
        return Task(trace, assertions, subtotal=subtotal, closing=closing, scalar=kernel)
