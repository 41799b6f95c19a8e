"""The messages of a run on several ranks, as its ledger orders them, and about what each holds."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from statistics import mode
from typing import Literal, NamedTuple, get_args

import numpy as np

from muphys.case.units import show
from muphys.domain.interpolation.footprint import Footprint
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.particles.cell_list import bands_in_a_tile
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.fields import ItemSet
from muphys.kernels.stages.sort import SORT_STEPS, Sort
from muphys.kernels.tracing.items import NodeHalo, Trace
from muphys.parallel.halos.ledger import Ledger, Load
from muphys.parallel.halos.needs import ghost_fields, needs
from muphys.parallel.halos.neighbour_ranks import FIRST, NOTCH, longest_cutoffs, reach_of
from muphys.schedule.plan import Plan

MOST = 600  # steps that a plan follows for the sake of a rare stage
When = Literal["first", "before", "during", "sorting"]  # the first three are those of `Orders`


class Layer(NamedTuple):
    """What is sent of the items along a border."""

    what: str
    items: ItemSet
    size: int  # bytes for each
    depth: float  # m
    fields: int = 1


class Message(NamedTuple):
    """One for each neighbour."""

    stage: int  # its index in the step
    when: When
    layers: list[Layer]
    load: Load = ()


def ledger_of(plan: Plan) -> Ledger:
    step, series = ([(entry.stage, entry.task) for entry in entries] for entries in (plan.step, plan.series))
    return Ledger(*needs(step, series), [entry.every for entry in plan.step])


def _of_fields(items: ItemSet, names: list[str], where: str, depth: float) -> Layer:
    buffers = [home.buffers[name] for name in names if (home := items.home(name))]
    size = sum(buffer.shape[0] * buffer.dtype.itemsize for buffer in buffers)
    return Layer(f"{', '.join(names)} of the {where}", items, size, depth, len(names))


def _either(of_particles: float, of_nodes: float, around: Footprint) -> float:
    """Return the mean of the greater of two depths, one from the border between particles and one from that of nodes.

    A tile of particles goes with the tile of nodes at its centre, so the two borders are up to half a tile apart.
    """
    half = around.particles.extent.tile_grid.spacing / 2
    apart = abs(of_particles - of_nodes)
    return max(of_particles, of_nodes) + max(half - apart, 0) ** 2 / (4 * half)


class Halos:
    """The mean depth of each halo, with the allowance for drift that a run starts with."""

    def __init__(self, plan: Plan, ledger: Ledger) -> None:
        entries = zip((*plan.step, *plan.series), ledger.needs, strict=True)
        self._visits = {entry.task.trace: bool(need.visits) for entry, need in entries if entry.task.trace}
        self._cutoffs = longest_cutoffs(self._visits)

    def of_ghosts(self, particles: Particles) -> float:
        """Ghosts are chosen by whole bands of the cell list."""
        extent = particles.extent
        bands = (extent.tile_grid.cell / bands_in_a_tile(extent))[list(extent.axes)]
        paired = self._cutoffs.get(extent, 0) + 2 * FIRST * NOTCH * extent.spacing
        depth = float(np.mean(np.ceil(paired / bands) * bands))
        for around in dict.fromkeys(trace.spreads for trace in self._visits):
            if around and around.particles.extent is extent:
                depth = _either(depth, reach_of(around, self._cutoffs, FIRST).to_a_tile + bands.mean() / 2, around)
        return depth

    def _of_gathered(self, around: Footprint, *, with_ghosts: bool) -> float:
        """As `Reach.nodes_to_lend` has them."""
        reach = reach_of(around, self._cutoffs, FIRST)
        if not with_ghosts:
            return _either(reach.leeway + reach.of_a_window, 0, around)
        paired = self._cutoffs.get(around.particles.extent, 0) + 2 * reach.leeway
        return _either(paired, reach.to_a_tile, around) + reach.of_a_window

    def _of_nodes(self, trace: Trace) -> Layer:
        assert trace.halo
        names = sorted(name for _, name in trace.halo.fields)
        if around := trace.gathers:
            depth = self._of_gathered(around, with_ghosts=self._visits[trace])
            return _of_fields(around.lattice, names, "nodes around another rank's particles", depth)
        if trace.stencil:
            lattice, spacings = trace.stencil
            where = f"{lattice.name} within {spacings} spacing(s)"
            return _of_fields(lattice, names, where, spacings * lattice.grid.spacing)
        view = trace.views[0]  # its nodes lie along a surface, so they make no layer of a border
        what = f"{', '.join(field.name for field in view.fields)} of the {view.items.name} that another rank samples"
        return Layer(what, view.items, 0, 0)

    def layers(self, load: Load) -> Iterator[Layer]:
        for particles, names in ghost_fields(load).items():
            depth = self.of_ghosts(particles)
            yield _of_fields(particles, names, f"{particles.name} within about {show(depth, 'm')}", depth)
        for cargo in load:
            if isinstance(cargo, NodeHalo):
                yield self._of_nodes(next(trace for trace in self._visits if trace.halo is cargo))
            elif isinstance(lattice := cargo[0], Lattice):
                size = int(np.count_nonzero(lattice.velocities[:, 0] > 0)) * lattice.precision.itemsize
                yield Layer(f"the {cargo[1]} of {lattice.name} that cross", lattice, size, lattice.grid.spacing)


def _migrants(particles: Particles) -> Layer:
    """Between two sorts, particles drift by half their allowance at most."""
    moved = _of_fields(particles, list(particles.fields), "", FIRST * NOTCH * particles.extent.spacing / 4)
    return moved._replace(what=f"every field of the {particles.name} that change owner")


def longest_period(plan: Plan) -> int:
    """Return the steps after which the sorts and the messages come round again."""
    return SORT_STEPS * max(1, *(clock.stride for clock in plan.time_steps.clocks.values()))


def messages(plan: Plan, steps: range) -> list[list[Message]]:
    """Return those of each of these steps of a run, if it makes no row of the series and no frame."""
    ledger = ledger_of(plan)
    halos = Halos(plan, ledger)

    def of_a_step(step: int) -> Iterator[Message]:
        for n, entry in enumerate(plan.step):
            if step % entry.every == 0:
                for when, load in zip(get_args(When), ledger.orders(n, step), strict=False):
                    if load:
                        yield Message(n, when, list(halos.layers(load)), load)
                if isinstance(entry.stage, Sort):
                    yield Message(n, "sorting", [_migrants(entry.stage.on)])
        ledger.pause()

    return [list(of_a_step(step)) for step in range(steps.stop)][steps.start :]


def collectives(plan: Plan) -> dict[int, bool]:
    """Return the stages that reduce, and whether each has a collective of its own. Consecutive ones share one."""
    earlier = [None, *plan.step]
    return {
        n: not ((last := earlier[n]) and last.task.subtotal)
        for n, entry in enumerate(plan.step)
        if entry.task.subtotal and not isinstance(entry.stage, Sort)
    }


def usual_steps(plan: Plan) -> range:
    """Return some that follow the start of a run, and in which even its rarest stage comes round."""
    period = longest_period(plan)
    return range(period, period + period * math.ceil(min(max(entry.every for entry in plan.step), MOST) / period))


def in_words(plan: Plan) -> list[str]:
    """Give each stage's message as it most often is, and how often the stage has one."""
    steps = usual_steps(plan)
    found = defaultdict[tuple[int, When], list[str]](list)
    for each in chain(*messages(plan, steps)):
        found[each.stage, each.when].append("; and ".join(layer.what for layer in each.layers))
    lines = []
    for (n, when), sent in found.items():
        often = f"in {100 * len(sent) / len(steps):.3g}% of the steps"
        lines.append((n, f"{'before' if when in ('first', 'before') else 'during'} {n + 1}, {often}: {mode(sent)}"))
    for n, is_own in collectives(plan).items():
        lines.append((n, f"after {n + 1}: a reduction" + ("" if is_own else ", in the same collective")))
    return [line for _, line in sorted(lines, key=lambda line: line[0])]
