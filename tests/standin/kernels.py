"""Loads and launches kernels: on the host, one thread after another."""

import ctypes
import math
import weakref
from functools import cache

import numpy as np

from muphys.kernels.ir import jit
from muphys.kernels.ir.target import host
from standin import scaffold, streams
from standin.arrays import ndarray
from standin.counting import Launch, Traffic, counts
from standin.memory import ATOMIC, READ, WRITE
from standin.retarget import for_host

texts = {}  # PTX -> the text that it was compiled from
KINDS = READ, WRITE, ATOMIC


class KernelError(AssertionError):
    """A thread did something that on a GPU gives a fault, or worse, does not."""


class Module:
    def load(self, cubin):
        if cubin.decode() not in texts:
            raise LookupError("the stand-in runs only PTX that came from `ptx.to_ptx`, called through its module")
        self._text = texts[cubin.decode()]

    def get_function(self, name):
        if name != "kernel":
            raise LookupError(f"there is no function {name}")
        return _function(self._text)


def _scalar(position, kind, value):
    """Return a scalar's bits. CuPy passes those of whatever type it is given, and the kernel misreads them."""
    given = None
    if isinstance(value, np.generic):
        given = {"f4": "float", "f8": "double"}.get(value.dtype.str[1:])
        given = f"i{8 * value.itemsize}" if value.dtype.kind in "biu" else given
    if given != kind:
        raise TypeError(f"argument {position} of the kernel is {kind}, and was given {type(value)}")
    return np.frombuffer(value.tobytes().ljust(8, b"\0"), np.int64)[0]


def _array(position, array, row):
    """Fill in an array's row of the table, and return where its accesses will be marked."""
    if not isinstance(array, ndarray):
        raise TypeError(f"argument {position} of the kernel is a device array, and was given {type(array)}")
    if not array.flags.c_contiguous:
        raise ValueError(f"argument {position} is not contiguous, and a kernel gets only its address")
    marks = np.zeros((len(KINDS), array.size), np.uint8)
    places = (marks.ctypes.data + kind * array.size for kind in range(len(KINDS)))
    row[: scaffold.TOTALS] = array.data.ptr, array.nbytes, array.itemsize.bit_length() - 1, *places
    return marks


def _stride(blocks):
    return next(step for step in range(int(0.618 * blocks) + 1, 2 * blocks + 1) if math.gcd(step, blocks) == 1)


def _fault(first, arguments):
    kind, culprit, offset = first[scaffold.FAULT] - 1, first[scaffold.CULPRIT], first[scaffold.OFFSET]
    thread = f"thread {first[scaffold.BLOCK] * first[scaffold.THREADS] + first[scaffold.THREAD]}"
    if kind == scaffold.DIVISION:
        return f"{thread}: an integer division by zero, or one that overflows"
    if kind == scaffold.MISALIGNED:
        return f"{thread}: a misaligned access at byte {offset} of argument {culprit}"
    if culprit == scaffold.STACK:
        return f"{thread}: {KINDS[kind]} at byte {offset}, outside a local array"
    if culprit == scaffold.UNKNOWN:
        return f"{thread}: {KINDS[kind]} outside every array of the launch"
    array = arguments[culprit]
    return (
        f"{thread}: {KINDS[kind]} of element {offset // array.itemsize} of argument {culprit}, which has {array.size}"
    )


def _account(position, array, marks, totals):
    """Report an argument's accesses to the record of its memory, and return their counts."""
    for kind, marked, total in zip(KINDS, marks, totals, strict=True):
        if total:
            key = ... if marked.all() else marked > 0
            array._block.access(array._values.reshape(-1), kind, key, f" (argument {position})")
    return Traffic(*totals, *(int(marks[kind].max()) if totals[kind] else 0 for kind in range(2)))


@cache
def _function(text):
    rewritten, kinds = for_host(text)
    run = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(jit.load(rewritten, host())[0])

    def launch(grid, block, args):
        (blocks,), (threads,) = grid, block
        if not (0 < blocks < 2**31 and 0 < threads <= 1024):
            raise ValueError(f"a GPU cannot launch {blocks} blocks of {threads} threads")
        if len(args) != len(kinds):
            raise TypeError(f"the kernel has {len(kinds)} arguments, and was given {len(args)}")
        if (recorded := streams.here.current.recorded) is not None:
            held = [weakref.ref(x) if isinstance(x, ndarray) else lambda x=x: x for x in args]  # only their addresses
            return recorded.append(lambda: launch(grid, block, [each() for each in held]))
        table, marks = np.zeros((1 + len(args), scaffold.ROW), np.int64), {}
        first, rows = table[0], table[1:]
        first[: scaffold.FAULT] = blocks, threads, _stride(blocks), len(args)
        for position, (kind, value) in enumerate(zip(kinds, args, strict=True)):
            if kind == "ptr":
                marks[position] = _array(position, value, rows[position])
            else:
                rows[position, scaffold.START] = _scalar(position, kind, value)
        streams.queue("a kernel")
        run(table.ctypes.data)
        # A missing wait may be why an index was wrong, so it is reported first.
        traffic = {n: _account(n, args[n], marks[n], rows[n, scaffold.TOTALS :].tolist()) for n in marks}
        if first[scaffold.FAULT]:
            raise KernelError(_fault(first, args))
        counts.launches.append(Launch(text, blocks * threads, traffic))

    return launch
