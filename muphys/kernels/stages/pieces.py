"""The loop that moves values between a lattice's fields and the records of a `Footprint`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from muphys.domain.interpolation.footprint import Footprint
from muphys.domain.interpolation.records import COLUMNS, COUNT, FIRST_IMAGE, RECORD, SLOT
from muphys.kernels.ir.builder import builder_of
from muphys.kernels.ir.functions import minimum
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.shuffles import unzipped, zipped
from muphys.kernels.ir.value import Value

AHEAD = 12  # pieces, to prefetch
CACHE_LINE = 64  # bytes


def record_length(components: int) -> int:
    return max(1 << (components - 1).bit_length(), 2)


def prefetch_records(records: Memory, count: int, length: int) -> None:
    last = (count - 1) * length
    for first in *range(0, last, CACHE_LINE // records.dtype.itemsize), last:
        records.prefetch(first)


class Piece:
    """Some nodes, one in each lane, whose slots and whose records are both consecutive."""

    def __init__(self, around: Footprint, row: Memory, records: Memory, length: int) -> None:
        self._code, self._around, self._row = builder_of(row.start), around, row
        self._records, self._length = records, length
        self.slot, self.count = row[SLOT], row[COUNT]
        self._first = row[RECORD] * length

    def load(self) -> list[Value]:
        """Return a value in the run's precision for each entry of the records."""
        code = self._code
        values = [self._records.load(self._first + n * code.width).to(code.real) for n in range(self._length)]
        return unzipped(values) if code.width > 1 else values

    def store(self, entries: Sequence[Value]) -> None:
        code = self._code
        for n, value in enumerate(zipped(entries) if code.width > 1 else entries):
            with code.when((left := self.count * self._length - n * code.width) > 0):
                code.store_first(left, [(self._records, self._first + n * code.width, value)])

    @contextmanager
    def images(self) -> Iterator[tuple[Memory, Memory]]:
        """Write the loop over the images of these nodes. Yields a node's own record, and its image."""
        pairs = self._code.memory(self._around.images)
        with self._code.loop(self._row[FIRST_IMAGE], self._row[COLUMNS + FIRST_IMAGE]) as n:
            own, image = (self._records.after(pairs[2 * n + k] * self._length) for k in (0, 1))
            yield own, image


@contextmanager
def pieces(around: Footprint, records: Memory, length: int, fields: Sequence[Memory]) -> Iterator[Piece]:
    """Write the loop over all this rank's nodes."""
    code = builder_of(records.start)
    table = code.memory(around.pieces)
    with code.each(around.piece_count) as (n, _):
        later = table.after(COLUMNS * minimum(n + AHEAD, code.scalar(around.piece_count)))
        prefetch_records(records.after(later[RECORD] * length), code.width, length)
        for row in fields:
            row.prefetch(later[SLOT])
        yield Piece(around, table.after(COLUMNS * n), records, length)
