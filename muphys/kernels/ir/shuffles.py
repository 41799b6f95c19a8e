"""Transposing between a record for each lane, and a SIMD value for each entry of the records.

A record's length is a power of two. The shuffles are those for which a processor has instructions: of numbers within
blocks of 128 bits, and of whole blocks.
"""

from collections.abc import Iterable, Sequence

from muphys.kernels.ir.value import BITS, Value

BLOCK = 128  # bits


def _picked(first: Value, second: Value, picks: Iterable[int]) -> Value:
    chosen = [f"i32 {n}" for n in picks]
    text = f"shufflevector {first}, {second}, <{len(chosen)} x i32> <{', '.join(chosen)}>"
    return first.code.emit(text, first.eltype, len(chosen))


def joined(parts: Sequence[Value], width: int) -> list[Value]:
    """Put values end to end, in values of this width."""
    while parts[0].width < width:
        parts = [_picked(a, b, range(2 * a.width)) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return list(parts)


def split(values: Sequence[Value], width: int) -> list[Value]:
    """The reverse of `joined`."""
    return [_picked(x, x, range(first, first + width)) for x in values for first in range(0, x.width, width)]


def unzipped(values: Sequence[Value], block: int = 1) -> list[Value]:
    """Deal out the blocks of these values in turn, to as many values."""
    both = range(2 * values[0].width)
    halves = [[n for n in both if n // block % 2 == half] for half in (0, 1)]
    for _ in range(len(values).bit_length() - 1):
        values = [_picked(a, b, half) for half in halves for a, b in zip(values[::2], values[1::2], strict=True)]
    return list(values)


def zipped(values: Sequence[Value], block: int = 1, within: int | None = None) -> list[Value]:
    """The reverse of `unzipped`. With `within`, each stretch of that many lanes is zipped apart from the rest."""
    width = values[0].width
    span = within or width
    low = [n - n % span + n % span // (2 * block) * block + n % block + n // block % 2 * width for n in range(width)]
    halves = low, [n + span // 2 for n in low]
    for _ in range(len(values).bit_length() - 1):
        pairs = zip(values, values[len(values) // 2 :], strict=False)
        values = [_picked(a, b, half) for a, b in pairs for half in halves]
    return list(values)


def to_lanes(records: Sequence[Value]) -> list[Value]:
    """Return a SIMD value for each entry of these records, of which each lane has one. None is longer than a value."""
    block = min(records[0].width, BLOCK // BITS[records[0].eltype])
    rows = [unzipped(joined(records[n::block], len(records)), block) for n in range(block)]
    return [entry for square in zip(*rows, strict=True) for entry in zipped(square, within=block)]


def from_lanes(entries: Sequence[Value]) -> list[Value]:
    """The reverse of `to_lanes`."""
    block = min(len(entries), BLOCK // BITS[entries[0].eltype])
    squares = [zipped(entries[first : first + block], within=block) for first in range(0, len(entries), block)]
    rows = [split(zipped(row, block), len(entries)) for row in zip(*squares, strict=True)]
    return [record for records in zip(*rows, strict=True) for record in records]
