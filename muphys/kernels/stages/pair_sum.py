"""The PairSum shape: for each particle i, a sum over its neighbours j within a cutoff.

Each SIMD lane holds a particle i, and all visit the candidates j one at a time, in their stored order. A candidate
beyond a lane's cutoff leaves that sum untouched. So a particle's result does not depend on which others are in
its cluster, or on which thread computes it.

Newton's third law is not used: each pair is computed from both sides. To compute it once with the same bits for any
division of the work, the sums must be in fixed point, and j's term must be summed across the lanes. With four 32-bit
sums, on one thread and so with no atomics, that took 1.03 to 1.06 times as long (50,000 jittered particles, AVX-512,
cutoffs of 3.5 and 3 spacings).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from muphys.authors import definition
from muphys.domain.particles.particles import POSITION, Particles
from muphys.domain.storage.fields import Field, ItemSet
from muphys.kernels.backends.cpu.verlet_list import most_bytes, suits
from muphys.kernels.backends.device import Device
from muphys.kernels.backends.neighbour_search import NeighbourSearch, Pair
from muphys.kernels.ir.context import Mask
from muphys.kernels.ir.control import HeldConditions
from muphys.kernels.ir.value import FunctionError, Value
from muphys.kernels.stages.loops import particle
from muphys.kernels.stages.map import check_writes
from muphys.kernels.stages.pair_state import PairState
from muphys.kernels.stages.reactions import Reaction
from muphys.kernels.stages.stage import Deliver, Stage, Task
from muphys.kernels.stages.sums import Best, Sums
from muphys.kernels.stages.terms import Term
from muphys.kernels.tracing.assertions import Assertions
from muphys.kernels.tracing.items import Function, Trace, components, name_of
from muphys.kernels.tracing.particle_box import ParticleBox


@dataclass(frozen=True, eq=False)
class PairSum(Stage):
    """Sums `function(i, j, pair, p)` over every j closer to i than its set's cutoff, i itself included.

    `over` maps each source set to that cutoff. The sums are the fields in `writes`; or, with `then`,
    `then(i, *sums, p)` returns those fields. If `function` returns a dict, `then(i, sums, p)` is given one, and a
    source may leave out the keys that it adds nothing to.

    With `how="best"` nothing is summed, and one neighbour's values are kept. Where sets have a `scale`, the cutoff of
    a pair is multiplied by `pair.scale`.

    Each field in `keeps` is state of a pair, which `function` finds in `pair.kept`, and returns after its terms. It
    starts at zero, and is forgotten when it is zero again. A particle has room for that of `most_pairs` pairs.
    """

    on: Particles
    over: Mapping[Particles, float]
    writes: Sequence[Field]
    then: Function | None = None
    how: Literal["sum", "best"] = field(default="sum", kw_only=True)
    reaction: Reaction | None = field(default=None, kw_only=True)
    terms: Sequence[Term] = field(default=(), kw_only=True)
    keeps: Sequence[Field] = field(default=(), kw_only=True)
    most_pairs: int = field(default=12, kw_only=True)

    @property
    def sets(self) -> list[ItemSet]:
        return [self.on, *self.over]

    def _sum_over(
        self,
        trace: Trace,
        search: NeighbourSearch,
        source: Particles,
        sums: Mapping["PairSum | Term", Sums],
        state: PairState | None,
        active: Mask,
    ) -> None:
        code, box = trace.code, search.box
        of_j = Trace(code)
        written = {(self.on.name, each.name) for part in sums for each in part.writes}
        if source.scale:
            of_j.reads.add((source.name, source.scale.name))
        conditions = HeldConditions(code)

        def visit(m: Value, pair: Pair, within: Value, wanted: range | None) -> int:
            i = particle(trace, box, self.on, search.read)
            j = particle(of_j, box, source, lambda row: row.load(m, 1))
            if state:
                partner = j.id * len(self.over) + list(self.over).index(source) + 1
                vars(pair)["kept"] = state.recall(partner)
            count = 0
            for part in sums:
                if part.function is None or source not in (part.over or [self.on]):
                    continue
                returned = part.call(part.function, [i, j, pair], code, active, lambda: within)
                if state and part is self:
                    returned = state.keep(self.function, returned, partner, within)
                terms = sums[part].terms(part.function, returned)
                chosen = [term for n, term in enumerate(terms, count) if wanted is None or n in wanted]
                sums[part].combine(chosen, within)
                count += len(terms)
                if hazards := written & of_j.reads:
                    _, own = min(hazards)
                    problem = f"{name_of(part.function)} reads j.{own}, which its stage writes; write another field"
                    raise FunctionError(problem, definition(part.function))
            conditions.hold(within)
            return 0 if state or self.how == "best" else count

        search.neighbours(source, visit)
        conditions.release()
        trace.reads |= of_j.reads | {(each.name, POSITION.name) for each in (self.on, source)}
        if self.on.scale:
            trace.reads.add((self.on.name, self.on.scale.name))
        trace.sources[source] = self.over[source], {POSITION.name, *(name for _, name in of_j.reads)}

    def memory_bytes(self) -> int:
        return sum(most_bytes(self.on) for source, cutoff in self.over.items() if suits(self.on, source, cutoff))

    def _check(self) -> None:
        if not isinstance(self.over, Mapping) or not all(isinstance(x, Particles) for x in (self.on, *self.over)):
            raise FunctionError("a PairSum is on particles, and `over` is {particles: cutoff}")
        if self.how not in ("sum", "best"):
            raise FunctionError(f'`how` is "sum" or "best", and not {self.how!r}')
        extent = self.on.extent
        check_writes(self.then or self.function, self.on, self.writes)
        for term in self.terms:
            check_writes(term.then or term.function, self.on, term.writes)
            for source in term.over or [self.on]:
                if source not in self.over:
                    raise FunctionError(f'"{self.name}" does not sum over {source.name}', term.origin)
        if not self.over:
            raise FunctionError(f"{name_of(self.function)} is summed over no set; name one in `over`")
        for source, cutoff in self.over.items():
            if source.extent is not extent:
                raise FunctionError(
                    f"{self.on.name} and {source.name} meet in a pair sum, so they must share an extent"
                )
            if not cutoff >= 0:
                raise FunctionError(f"a cutoff of {cutoff:.3g} m for {source.name} is not a distance")
            if cutoff > extent.longest_cutoff:
                raise FunctionError(
                    f"a cutoff of {cutoff:.3g} m is too long here; the most is {extent.longest_cutoff:.3g} m"
                )

    def task(self, device: Device, deliver: Deliver) -> Task:
        self._check()
        trace = Trace(device.code())
        code = trace.code
        box = ParticleBox(trace.code, self.on.extent)
        assertions = Assertions()
        parts: list[PairSum | Term] = [self, *self.terms]
        sums = {part: (Best if part is self and self.how == "best" else Sums)(trace) for part in parts}
        trace.pairs_on = self.on
        search = device.neighbour_search(box, self.on, self.over)
        state = PairState(self, trace) if self.keeps else None
        with search.particles() as (first, count):
            active = partial(code.first, count)
            if state:
                state.begin(first, count)
            for source in self.over:
                self._sum_over(trace, search, source, sums, state, active)
            i = particle(trace, box, self.on, search.read)
            results = {part: sums[part].take() for part in parts}
            for part in parts:
                if part.then:
                    totals = results[part] if isinstance(results[part], tuple) else [results[part]]
                    results[part] = part.call(part.then, [i, *totals], code, active)
            own = components(self.then or self.function, results[self], self.writes)
            values = dict(zip(self.writes, own, strict=True))
            for term in self.terms:
                term.join(results[term], self.on, values)
            if state:
                state.store()
            rows = trace.rows(self.on, list(values), list(values.values()))
            code.store_first(count, [(row, first, value) for row, value in rows])
            assertions.write(self.on, first, count)
        tables = [source.largest for source in search.sources.values() if source.largest]
        for table in tables:
            table.fill(trace.beside(trace.before, device.code()).code)

        def refresh() -> None:
            for particles in self.on, *self.over:
                if not particles.is_sorted:
                    particles.sort()
            for table in tables:
                table.preallocate()
            if state:
                state.preallocate()

        return Task(trace, assertions, refresh=refresh, select=search.select)
