"""A view: the fields of a set as frames, probes and scripts read them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.fields import Field, ItemSet
from muphys.kernels.tracing.items import Trace


@dataclass(frozen=True)
class Listing:
    """The items of one process, in the order of a frame: they are numbered as their global ids sort."""

    count: int  # in all processes
    held: int
    names: Callable[[Array], Array]  # of these numbers
    before: Callable[[Array], Array]  # how many items come before each of these names
    rows: Callable[[Array], dict[str, Array]]  # the fields of these numbers


class View:
    items: ItemSet
    fields: Sequence[Field]
    trace: Trace | None = None  # of the kernel that computes the fields, if they are not stored
    drawn: Any = ()  # the fields that its picture shows, if it does not choose them itself

    @property
    def picture(self) -> str:
        """How its frames are drawn."""
        return self.items.picture

    def load(self) -> None:
        """Compile the kernels, or fetch them from the cache. This must come before any evaluation."""

    def frame_bytes(self) -> int:
        """Return what a GPU needs to compute a whole frame at once: each item's fields, its number and its run."""
        return self.items.held * (12 + self.items.precision.itemsize * sum(field.components for field in self.fields))

    def listing(self) -> Listing:
        """Every rank must call this."""
        raise NotImplementedError

    def _own_at(self, ids: Array, name: str) -> tuple[Array, Array]:
        """Return those of some ids that this rank holds, and a field there."""
        listing = self.listing()
        numbers = listing.before(ids)
        numbers = np.unique(numbers[numbers < listing.held])
        numbers = numbers[np.isin(listing.names(numbers), ids)]
        return listing.names(numbers), listing.rows(numbers)[name]

    def at(self, ids: Array, name: str) -> Array:
        """Return a field at a few items, whichever ranks hold them. The ids must be sorted."""
        found, values = map(np.concatenate, zip(*self.items.ranks.allgather(self._own_at(ids, name)), strict=True))
        return values[np.argsort(found)]
