"""The Map shape: a function of each item alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from muphys.domain.particles.particles import DISPLACEMENT, Particles
from muphys.domain.storage.fields import Field, ItemSet
from muphys.kernels.backends.device import Device
from muphys.kernels.ir.value import FunctionError
from muphys.kernels.stages.loops import ItemLoops, own_left
from muphys.kernels.stages.motion import Motion
from muphys.kernels.stages.stage import Deliver, Stage, Task
from muphys.kernels.stages.terms import Term
from muphys.kernels.tracing.assertions import Assertions
from muphys.kernels.tracing.items import Function, Trace, components, name_of


def check_writes(function: Function, items: ItemSet, writes: Sequence[Field]) -> None:
    name = name_of(function)
    for each in writes:
        if each.name in items.unwritable:
            raise FunctionError(f"{name} cannot write {each.name}{items.unwritable[each.name]}")
        if not items.home(each.name):
            raise FunctionError(f"{name} writes {each.name}, but the set {items.name} has no such field")


@dataclass(frozen=True, eq=False)
class Map(Stage):
    """`function(item, p)` returns the fields in `writes`. Writing DISPLACEMENT moves a particle.

    A set that has declared DISPLACEMENT keeps the sum of its moves in it.
    """

    on: ItemSet
    writes: Sequence[Field]
    terms: Sequence[Term] = field(default=(), kw_only=True)

    def task(self, device: Device, deliver: Deliver) -> Task:
        trace = Trace(device.code())
        assertions = Assertions()
        moves = DISPLACEMENT in self.writes
        check_writes(self.function, self.on, [each for each in self.writes if each != DISPLACEMENT])
        code = trace.code
        trace.each = self.on if isinstance(self.on, Particles) else None
        motion = Motion(trace, self.on, device) if moves else None
        with self.on.loop(ItemLoops(trace, device, code.width)) as (at, left, item):
            returned = self.call(self.function, [item], code, partial(code.first, left))
            values = dict(zip(self.writes, components(self.function, returned, self.writes), strict=True))
            for term in self.terms:
                check_writes(term.function, self.on, term.writes)
                term.join(term.of_item(item, code, partial(code.first, left)), self.on, values)
            displacement = values.pop(DISPLACEMENT, [])
            stores = motion.stores(at, left, displacement) if motion else []
            if moves and DISPLACEMENT.name in self.on.fields:
                values[DISPLACEMENT] = [a + b for a, b in zip(item.displacement, displacement, strict=True)]
            stores += trace.rows(self.on, list(values), list(values.values()))
            trace.require_finite(f"{self.on.name}.{DISPLACEMENT.name}", displacement)
            code.store_first(left, [(row, at, value) for row, value in stores])
            assertions.write(self.on, at, own_left(trace.each, at, left) if trace.each else left)
        if motion:
            motion.report()
        return Task(trace, assertions, motion=motion)
