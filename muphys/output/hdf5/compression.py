"""Compressed HDF5 datasets, whose chunks all ranks and threads compress at once. HDF5 itself would use one.

ISA-L writes the same format as zlib, several times as fast.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from h5py import h5d, h5p, h5z
from isal import isal_zlib

from muphys.arrays import Array, Rows, end_to_end
from muphys.compiled import compiled
from muphys.output.hdf5.datasets import read_rows, write_rows
from muphys.ranks import ALONE, Ranks
from muphys.threads import in_threads

LEVEL = 1  # that HDF5 itself uses, for the rows that fill no chunk
ISAL_LEVEL = 0  # with 1 or 2, the bytes can depend on the address of a thread's stack; and 3 takes twice as long
BATCH = 1 << 20  # bytes that a thread takes at once, if a chunk is no larger
Piece = tuple[int, bytes | Array]  # the first row, and a compressed chunk or some rows that do not fill one


def packed(properties: h5p.PropDCID) -> None:
    """Make a new dataset shuffle and compress its chunks."""
    properties.set_shuffle()
    properties.set_deflate(LEVEL)


@compiled
def _shuffle(words: Array, planes: Array) -> None:
    """HDF5's shuffle filter: plane k has byte k of each little-endian word."""
    for k in range(len(planes)):
        for n in range(len(words)):
            planes[k, n] = words[n] >> np.uint8(8 * k)


def _compressed(chunk: Array) -> bytes:
    planes = chunk
    if chunk.itemsize > 1:
        planes = np.empty((chunk.itemsize, chunk.size), np.uint8)
        _shuffle(chunk.reshape(-1).view(f"u{chunk.itemsize}"), planes)
    return isal_zlib.compress(planes.data, ISAL_LEVEL)


class _Room(NamedTuple):
    """Where new rows go in a dataset."""

    start: int
    chunk: int  # rows
    shape: list[int]  # of a row
    dtype: np.dtype[Any]


def _extended(dataset: h5d.DatasetID, count: int) -> _Room:
    start, *shape = dataset.shape
    dataset.set_extent((start + count, *shape))
    return _Room(start, dataset.get_create_plist().get_chunk()[0], shape, dataset.dtype)


def _in_whole_chunks(rows: Rows, edges: Array, chunk: int, ranks: Ranks) -> tuple[Rows, Array]:
    """Each rank has the rows between two edges. Pass some to a rank before it, so that no two have rows of one chunk.

    Return this rank's rows then, and the new edges.
    """
    aligned = np.append(edges[0], np.minimum(edges[1:] + -edges[1:] % chunk, edges[-1]))
    passed = min(int(aligned[ranks.rank] - edges[ranks.rank]), rows.length)
    taker = int(np.searchsorted(aligned, edges[ranks.rank], "right")) - 1
    arrived = ranks.sparse_alltoall({taker: rows.between(0, passed)} if passed else {})
    return end_to_end([rows.part(slice(passed, None)), *map(Rows.of, arrived.values())]), aligned


def _pieces(rows: Rows, start: int, room: _Room, threads: int) -> Iterator[Piece]:
    """`start` is the place of the first row in the dataset."""
    chunk = room.chunk
    head = min(-start % chunk, rows.length)
    tail = rows.length - (rows.length - head) % chunk

    def part(first: int, last: int) -> Array:
        return np.ascontiguousarray(rows.between(first, last), room.dtype)

    def compressed(firsts: range) -> list[Piece]:
        chunks = part(firsts[0], firsts[-1] + chunk).reshape(len(firsts), -1)
        return [(start + first, _compressed(each)) for first, each in zip(firsts, chunks, strict=True)]

    if head:
        yield start, part(0, head)
    firsts = range(head, tail, chunk)
    together = max(BATCH // (chunk * math.prod(room.shape) * room.dtype.itemsize), 1)
    for batch in in_threads(compressed, (firsts[n : n + together] for n in range(0, len(firsts), together)), threads):
        yield from batch
    if tail < rows.length:
        yield start + tail, part(tail, rows.length)


def _write(dataset: h5d.DatasetID, pieces: Iterable[Piece]) -> None:
    for first, data in pieces:
        if isinstance(data, bytes):
            dataset.write_direct_chunk((first, *[0] * (dataset.rank - 1)), data)
        else:
            write_rows(dataset, first, data)


def extend_packed(dataset: h5d.DatasetID | None, rows: Rows, threads: int, ranks: Ranks = ALONE) -> None:
    """Add every rank's rows, in the order of the ranks, to a dataset that is `packed`. Only the root rank has it open.

    Each rank compresses its own. The root then takes them from one rank at a time, and writes them in order.
    """
    edges = np.cumsum([0, *ranks.allgather(rows.length)])
    room = ranks.bcast(lambda: _extended(dataset, int(edges[-1])))
    rows, edges = _in_whole_chunks(rows, room.start + edges, room.chunk, ranks)
    pieces = _pieces(rows, int(edges[ranks.rank]), room, threads)
    if ranks.is_root:
        _write(dataset, pieces)
    for arrived in ranks.gather_in_turn(list(pieces) or None):
        _write(dataset, arrived)


def read_packed(dataset: h5d.DatasetID, first: int, last: int) -> Array:
    """The same as `read_rows`, and quicker for the whole chunks of a dataset that is `packed`."""
    properties = dataset.get_create_plist()
    filters = [properties.get_filter(n)[0] for n in range(properties.get_nfilters())]
    if filters != [h5z.FILTER_SHUFFLE, h5z.FILTER_DEFLATE]:
        return read_rows(dataset, first, last)
    count, *shape = dataset.shape
    chunk = properties.get_chunk()[0]
    starts = range(first + -first % chunk, min(last, count) - chunk + 1, chunk)
    if not starts:
        return read_rows(dataset, first, last)

    def whole(start: int) -> Array:
        _, data = dataset.read_direct_chunk((start, *[0] * len(shape)))
        try:
            shuffled = np.frombuffer(isal_zlib.decompress(data), np.uint8).reshape(dataset.dtype.itemsize, -1)
            return np.stack(list(shuffled), axis=1).view(dataset.dtype).reshape(chunk, *shape)
        except Exception:  # HDF5 then reads it in its own way, or names the damage
            return read_rows(dataset, start, start + chunk)

    edges = read_rows(dataset, first, starts[0]), read_rows(dataset, starts[-1] + chunk, last)
    return np.concatenate([edges[0], *map(whole, starts), edges[1]])
