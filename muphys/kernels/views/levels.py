"""Derived fields on every level of a refined lattice, read as those of one set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from muphys.arrays import Array
from muphys.domain.refinement.nested import NestedLattice
from muphys.domain.storage.fields import Field, ItemSet
from muphys.kernels.backends.device import Device
from muphys.kernels.stages.stream import Stream
from muphys.kernels.views.derived import Derived
from muphys.kernels.views.view import Listing, View

SPACING = Field("spacing", "m")


@dataclass(frozen=True, eq=False)
class OnLevels:
    """It stands wherever a Derived may. Its frames have the field `spacing` too."""

    parts: Sequence[Derived]  # one for each level, with the same fields
    on: NestedLattice

    @property
    def fields(self) -> Sequence[Field]:
        return self.parts[0].fields

    @property
    def sets(self) -> list[ItemSet]:
        return [*(items for part in self.parts for items in part.sets), self.on]

    @property
    def stages(self) -> list[Stream]:
        return [part.of for part in self.parts]

    def showing(self, more: Sequence[Field]) -> Self:
        return replace(self, parts=[part.showing(more) for part in self.parts])

    def view(self, device: Device) -> View:
        return _LevelsView(self, device)


class _LevelsView(View):
    items: NestedLattice

    def __init__(self, derived: OnLevels, device: Device) -> None:
        self.items = derived.on
        self._views = [device.adapted(part).view(device) for part in derived.parts]
        self.fields = [*self._views[0].fields, SPACING]
        self.trace = self._views[0].trace
        self.trace.views += self._views[1:]
        self._spacings = np.array([level.grid.spacing for level in self.items.levels], self.items.precision)

    def load(self) -> None:
        for view in self._views:
            view.load()

    def _blank(self, levels: Array) -> dict[str, Array]:
        rows = {field.name: np.zeros((len(levels), *field.shape), self.items.precision) for field in self.fields}
        return rows | {SPACING.name: self._spacings[levels]}

    def listing(self) -> Listing:
        items = self.items
        ids, level_of = items.ids, items.level_of
        listings = [view.listing() for view in self._views]

        def rows(numbers: Array) -> dict[str, Array]:
            found = self._blank(level_of[numbers])
            for level, (listing, stride) in enumerate(zip(listings, items.strides, strict=True)):
                if (here := level_of[numbers] == level).any():
                    for name, values in listing.rows(listing.before(ids[numbers[here]] // stride)).items():
                        found[name][here] = values
            return found

        return Listing(items.count, len(ids), ids.__getitem__, lambda names: np.searchsorted(ids, names), rows)

    def at(self, ids: Array, name: str) -> Array:
        levels = self.items.levels_of(ids)
        values = self._blank(levels)[name]
        for level in np.unique(levels).tolist() if name != SPACING.name else ():
            values[levels == level] = self._views[level].at(ids[levels == level] // self.items.strides[level], name)
        return values
