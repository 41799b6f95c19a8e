"""The Regroup shape: particle splitting, and merging in pairs. Only those that change are brought to the host."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from muphys.arrays import Array
from muphys.domain.decomposition.collectives import global_places
from muphys.domain.particles import cell_list
from muphys.domain.particles.particles import ID, POSITION, Particles
from muphys.domain.storage.fields import Field
from muphys.kernels.backends.device import Device
from muphys.kernels.stages.sort import SORT_STEPS
from muphys.kernels.stages.stage import Clock, Deliver, Phase, Stage, Task
from muphys.kernels.tracing.assertions import Violation

Rows = dict[Field, Array]  # of some particles: a row a component, as they are stored


def _to_host(particles: Particles, indices: Array) -> Rows:
    space = particles.space
    at = particles.space.to_device(indices)
    return {each: space.to_host(particles.rows(each)[:, at]) for each in particles.fields.values()}


def _store(particles: Particles, indices: Array, rows: Rows) -> None:
    space = particles.space
    at = particles.space.to_device(indices)
    for each, values in rows.items():
        particles.rows(each)[:, at] = space.to_device(values.astype(particles.dtype(each)))


@dataclass(frozen=True, eq=False)
class Regroup(Stage):
    """A particle whose `spread` is not zero becomes one at each of the offsets `function(clock, p)`, times that.

    Two that name each other's ids as `partner` become one, with the lower id; -1 names none. Additive fields are
    divided or added. Other reals are copied, or averaged by `weight`, as the position is. The set's `sorting`
    must follow, and falls on the same steps.
    """

    on: Particles
    spread: Field
    partner: Field
    weight: Field
    phase: Phase = field(default="forces", kw_only=True)
    every: int = field(default=SORT_STEPS, kw_only=True)

    def _merging_pairs(self) -> tuple[Array, Array]:
        """Return the indices of the lower and the higher id of each pair. Both are in one tile, and so on one rank."""
        on, space = self.on, self.on.space
        if not len(willing := np.flatnonzero(on.rows(self.partner)[0] >= 0)):
            return np.zeros(0, int), np.zeros(0, int)
        ids, named = (on.values(each, willing) for each in (ID, self.partner))
        tiles = cell_list.tiles_of(space.to_host(on.keys()[willing]), on.extent)
        order = np.argsort(ids)
        other = order[np.minimum(np.searchsorted(ids, named, sorter=order), len(ids) - 1)]
        elder = (ids[other] == named) & (named[other] == ids) & (tiles[other] == tiles) & (ids < named)
        indices = space.to_host(willing)
        return indices[elder], indices[other[elder]]

    def _merged(self, elder: Rows, younger: Rows) -> Rows:
        fraction = younger[self.weight] / (elder[self.weight].astype(float) + younger[self.weight])
        apart = younger[POSITION] - elder[POSITION]  # which wraps to the nearest image
        merged = {POSITION: elder[POSITION] + np.rint(fraction * apart).astype(apart.dtype)}
        for each in elder:
            if each != POSITION and (each.additive or not each.whole):
                a, b = elder[each].astype(float), younger[each]
                merged[each] = a + b if each.additive else a + fraction * (b - a)
        return merged

    def _children(self, parents: Rows, offsets: Array, places: Array) -> Rows:
        """Return every first child, which keeps its parent's id, then every second one, and so on."""
        on = self.on
        count = len(offsets)
        children = {each: np.tile(rows / count if each.additive else rows, count) for each, rows in parents.items()}
        metres = (offsets.T[:, :, None] * parents[self.spread]).reshape(3, -1)
        children[POSITION] += np.rint(metres / on.extent.quantum[:, None]).astype(on.extent.dtype)
        children[ID][0, len(places) :] = (on.next_id + places * (count - 1) + np.arange(count - 1)[:, None]).ravel()
        return children

    def _regroup(self, offsets: Array) -> None:
        on = self.on
        elder, younger = self._merging_pairs()
        parents = np.setdiff1d(on.space.to_host(np.flatnonzero(on.rows(self.spread)[0])), [*elder, *younger])
        ids = on.values(ID, on.space.to_device(parents))
        split, merged = on.ranks.allreduce([len(ids), len(elder)]).tolist()
        places = global_places(on.ranks, ids, split)
        held = on.held
        more = len(offsets) - 1
        if len(parents):
            children = self._children(_to_host(on, parents), offsets, places)
            on.resize(held + more * len(parents))
            _store(on, np.append(parents, np.arange(held, on.held)), children)
        if len(elder):
            _store(on, elder, self._merged(_to_host(on, elder), _to_host(on, younger)))
            on.drop(on.space.to_device(younger))
        on.next_id = on.next_id + more * split
        on.count = on.count + more * split - merged
        on.is_sorted &= not (split or merged)

    def task(self, device: Device, deliver: Deliver) -> Task:
        def finish(clock: Clock) -> Sequence[Violation]:
            self._regroup(self.function(clock, self.parameters))
            return ()

        return Task(None, finish=finish)
