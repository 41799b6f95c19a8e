"""The order of the records that particles read and add to, each of which holds the values of one node.

Records are in (y, z, x) order, since particles are sorted by y first. Each line of fluid is padded, so that a row of
any window is consecutive records. Along a periodic x, the padding repeats nodes: such a further record is an image.
"""

import numpy as np

from muphys.arrays import Array, count_below, distinct, spread
from muphys.domain.grid.keys import pack, unpack
from muphys.domain.grid.runs import Runs

SLOT, COUNT, RECORD, FIRST_IMAGE, COLUMNS = range(5)  # of a piece's row


class Lines:
    """Numbers the records of rows along x, which may overlap. `starts` has the coordinates of their first nodes."""

    def __init__(self, starts: Array, length: int) -> None:
        self._shift = np.array([length, 0, 0])  # a row may start at a negative x
        keys = pack((starts + self._shift)[:, [0, 2, 1]])
        heads = distinct(keys)
        self._runs = Runs(heads, np.minimum(heads + length, np.append(heads[1:], np.iinfo(np.int64).max)))
        self.count = self._runs.count
        self.firsts = self._runs.numbers(keys)  # the first record of each row

    def coordinates(self, records: Array) -> Array:
        return unpack(self._runs.keys(records))[:, [0, 2, 1]] - self._shift

    def before(self, y: Array) -> Array:
        """Return how many records have a smaller y than each of these."""
        return self._runs.firsts[count_below(unpack(self._runs.starts)[:, 2], y)]


def in_pieces(slots: Array, records: Array, images: Array, lanes: int) -> tuple[Array, Array]:
    """Cut nodes into pieces of at most `lanes`, along which both their slots and their records are consecutive.

    `slots` is sorted, and `images` has rows of a slot and its image. Return a row for each piece and one more; and the
    pairs of a node's own record and its image, piece by piece.
    """
    heads = np.flatnonzero((np.diff(slots, prepend=-2) != 1) | (np.diff(records, prepend=-2) != 1))
    counts = -(-np.diff(heads, append=len(slots)) // lanes)
    firsts = np.repeat(heads, counts) + lanes * spread(np.zeros_like(counts), counts)
    imaged, further = images[np.argsort(images[:, 0], kind="stable")].T
    table = np.zeros((len(firsts) + 1, COLUMNS), np.int32)
    table[:-1, SLOT] = slots[firsts]
    table[:-1, COUNT] = np.diff(firsts, append=len(slots))
    table[:-1, RECORD] = records[firsts]
    table[:, FIRST_IMAGE] = np.append(np.searchsorted(imaged, slots[firsts]), len(imaged))
    return table, np.stack([records[np.searchsorted(slots, imaged)], further], axis=1).astype(np.int32)
