"""Packing parts of several arrays into one message for each neighbouring rank."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.memory_space import MemorySpace
from muphys.ranks import Ranks


class Parcel(NamedTuple):
    """Some columns of an array that has a row for each component."""

    rows: Callable[[], Array]
    going: Mapping[int, Array]  # the columns that each rank is sent
    coming: Mapping[int, Array | slice]  # and where those from each rank go
    store: Callable[[Any, Array], None] | None = None  # is given such places and their values, if they go elsewhere


def _count(places: Array | slice) -> int:
    return int(places.stop - places.start) if isinstance(places, slice) else len(places)


class Route:
    """The messages that carry some parcels. It can be used again for as long as their columns stay the same."""

    def __init__(self, parcels: Sequence[Parcel], space: MemorySpace, ranks: Ranks) -> None:
        self._space, self._ranks = space, ranks
        self._parcels = sorted(parcels, key=lambda parcel: -parcel.rows().itemsize)  # so that the wide stay aligned
        self._sends, self._packed = self._messages([parcel.going for parcel in self._parcels])
        self._receives, self._arrived = self._messages([parcel.coming for parcel in self._parcels])

    def _messages(self, columns: Sequence[Mapping[int, Any]]) -> tuple[dict[int, Array], list[list[tuple[Any, Array]]]]:
        """Return a message for each rank; and for each parcel, its columns with their sections of those."""
        arrays = [parcel.rows() for parcel in self._parcels]
        sizes = dict[int, int]()
        spans = []
        for number, (rows, by_rank) in enumerate(zip(arrays, columns, strict=True)):
            for rank, places in by_rank.items():
                start = sizes.get(rank, 0)
                sizes[rank] = start + _count(places) * len(rows) * rows.itemsize
                spans.append((number, rank, places, slice(start, sizes[rank])))
        messages = {rank: self._space.xp.empty(size, np.uint8) for rank, size in sizes.items()}
        sections: list[list[tuple[Any, Array]]] = [[] for _ in arrays]
        for number, rank, places, span in spans:
            rows = arrays[number]
            sections[number].append((places, messages[rank][span].view(rows.dtype).reshape(len(rows), -1)))
        return messages, sections

    def start(self) -> Callable[[], None]:
        """Pack and post the messages. What this returns waits for those that come, and unpacks them."""
        if not (self._sends or self._receives):
            return lambda: None
        self._ranks.flush(self._sends)
        for parcel, sections in zip(self._parcels, self._packed, strict=True):
            rows = parcel.rows()
            for columns, section in sections:
                self._space.take(rows, columns, section)
        wait = self._space.send(self._ranks, self._sends, self._receives)

        def finish() -> None:
            wait()
            for parcel, sections in zip(self._parcels, self._arrived, strict=True):
                for places, section in sections:
                    if parcel.store:
                        parcel.store(places, section)
                    else:
                        parcel.rows()[:, places] = section

        return finish
