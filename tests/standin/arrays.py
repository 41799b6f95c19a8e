"""The device array. It wraps a NumPy view, and reports each access to it."""

import math
from types import SimpleNamespace

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from standin import pinned, streams
from standin.counting import counts
from standin.memory import READ, WRITE, pool
from standin.streams import Hazard

COMPARISONS = {np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal}
UFUNCS = {
    *COMPARISONS,
    *(np.add, np.subtract, np.multiply, np.divide, np.floor_divide, np.remainder, np.power),
    *(np.negative, np.positive, np.absolute, np.minimum, np.maximum),
    *(np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert, np.left_shift, np.right_shift),
}
OFFERED = {}  # the module's functions, by name


def allocate(shape, dtype):
    shape, dtype = tuple(shape) if np.iterable(shape) else (shape,), np.dtype(dtype)
    if dtype.kind not in "biuf" or not dtype.isnative:
        raise TypeError(f"the stand-in has no arrays of {dtype}")
    block = pool.take(math.prod(map(int, shape)) * dtype.itemsize)
    return ndarray(np.ndarray(shape, dtype, block.bytes), block)


def on_device(*arrays):
    for array in arrays:
        if not isinstance(array, ndarray):
            raise TypeError(f"a device array is needed, not {type(array)}")


def read(value):
    """Return an operand of the operation that was last queued: a device array's values, or a number."""
    if isinstance(value, np.generic | bool | int | float):
        return value
    on_device(value)
    return value._touch(READ)


def result(values, out=None):
    """Return what the last queued operation computed, in a device array."""
    values = np.asarray(values)
    if out is None:
        out = allocate(values.shape, values.dtype)
    on_device(out)
    if out.shape != values.shape:
        raise ValueError(f"the result has the shape {values.shape}, and `out` has {out.shape}")
    np.copyto(out._touch(WRITE), values)
    return out


def compute(function, *operands, out=None, **options):
    streams.queue(function.__name__)
    return result(function(*map(read, operands), **options), out)


def learn(nbytes):
    """Account for a number that CuPy fetches before it can go on, such as the size of a result."""
    counts.downloads.append(nbytes)
    streams.get_current_stream().synchronize()


def upload(values, dtype=None):
    values = np.asarray(values, dtype)
    streams.queue("an upload")
    if values.ndim and values.size:  # one number travels as a kernel's argument
        counts.uploads.append(values.nbytes)
    return result(pinned.read(values, keep_alive=True) if values.ndim and pinned.holds(values) else values)


def refuse_overlap(target, source):
    if isinstance(source, ndarray) and np.shares_memory(target._values, source._values):
        raise Hazard("the source and the target of a copy overlap, and a GPU copies in no fixed order")


def _has_arrays(parts):
    return any(isinstance(part, ndarray | np.ndarray | list | tuple) for part in parts)


def _queue_indexing(name, parts):
    """Return the key for NumPy. CuPy uploads an index that is on the host, and fetches the count of a mask."""
    parts = [upload(part) if isinstance(part, np.ndarray | list | tuple) else part for part in parts]
    streams.queue(name)
    key = tuple(read(part) if isinstance(part, ndarray) else part for part in parts)
    for part in key:
        if isinstance(part, np.ndarray) and part.dtype == bool and part.size:
            learn(4)
    streams.queue(name)  # what follows the count is not waited for
    return tuple(read(part) if isinstance(part, ndarray) else part for part in parts)


def _reduction(function):
    def method(self, axis=None, *, out=None, keepdims=False):
        return compute(function, self, axis=axis, out=out, keepdims=keepdims)

    return method


class ndarray(NDArrayOperatorsMixin):
    __slots__ = ("__weakref__", "_block", "_values")

    def __init__(self, values, block):
        self._values, self._block = values, block

    def _touch(self, kind, key=...):
        self._block.access(self._values, kind, key)
        return self._values

    shape, dtype, ndim, size, itemsize, nbytes, strides, flags = (
        property(lambda self, name=name: getattr(self._values, name))
        for name in ("shape", "dtype", "ndim", "size", "itemsize", "nbytes", "strides", "flags")
    )

    @property
    def data(self):
        return SimpleNamespace(ptr=self._values.ctypes.data if self.size else 0)

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __repr__(self):
        return f"<device array of {self.dtype}, shape {self.shape}>"

    # Between the GPU and the host

    def __array__(self, dtype=None, copy=None):
        raise TypeError("a device array does not become a NumPy array unasked; use .get()")

    def _match(self, host):
        if not isinstance(host, np.ndarray) or host.dtype != self.dtype:
            raise TypeError(f"a NumPy array of {self.dtype} is needed")
        if host.shape != self.shape:
            raise ValueError(f"the host array has the shape {host.shape}, and the device array {self.shape}")

    def get(self, *, out=None, blocking=True):
        if out is None:
            out = np.empty(self.shape, self.dtype)
            if not self.size:
                return out  # and CuPy does not wait
        self._match(out)
        if not out.flags.c_contiguous:
            raise RuntimeError("a download needs a contiguous host array")
        source = self if self.flags.c_contiguous else self.copy()
        stream = streams.queue("a download")
        if self.size:
            counts.downloads.append(self.nbytes)
            if pinned.holds(out):
                pinned.write(out, read(source))
            else:
                out[...] = read(source)
                counts.unpinned += not blocking
        if blocking:
            stream.synchronize()
        return out

    def set(self, arr):
        self._match(arr)
        if not self.flags.c_contiguous:
            raise RuntimeError("an upload needs a contiguous device array")
        streams.queue("an upload")
        if self.size:
            counts.uploads.append(self.nbytes)
            counts.unpinned += not pinned.holds(arr)
            result(pinned.read(arr) if pinned.holds(arr) else arr, self)

    def item(self):
        return self.get().item()

    def tolist(self):
        return self.get().tolist()

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def __dlpack_device__(self):
        return 2, streams.here.device  # kDLCUDA

    def __dlpack__(self, *, stream=None, **options):
        """Lend the memory to MPI, which knows no streams. It may be going to receive, so this counts as a write."""
        with streams.lock:
            self._block.check(self._values, WRITE, ..., streams.host, "the host, exporting a buffer")
        counts.exports.append(self.nbytes)
        return self._values.__dlpack__(**options)

    # Views and copies

    def view(self, dtype=None):
        values = self._values.view(self.dtype if dtype is None else dtype)
        if not values.flags.aligned:
            raise ValueError(f"this view is not aligned for {values.dtype}, which is a fault on a GPU")
        return ndarray(values, self._block)

    def reshape(self, *shape):
        values = self._values.reshape(*shape)
        if self.size and not np.may_share_memory(values, self._values):
            return self.copy().reshape(*shape)
        return ndarray(values, self._block)

    @property
    def T(self):
        return ndarray(self._values.T, self._block)

    def ravel(self):
        return self.reshape(-1)

    def copy(self):
        return compute(np.copy, self)

    def astype(self, dtype, *, copy=True):
        if not copy and self.dtype == dtype:
            return self
        streams.queue("astype")
        return result(read(self).astype(dtype))

    def fill(self, value):
        if getattr(value, "ndim", 0) or isinstance(value, list | tuple):
            raise ValueError("only a scalar can fill a device array; upload an array first")
        streams.queue("fill")
        value = read(value) if isinstance(value, ndarray) else value
        self._touch(WRITE)[...] = value

    # Indexing. NumPy raises for an index out of range, where CuPy would wrap it around.

    def __getitem__(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        if not _has_arrays(parts):  # with an ellipsis, NumPy gives a view even of one element
            return ndarray(self._values[parts if ... in parts else (*parts, ...)], self._block)
        key = _queue_indexing("indexing", parts)
        values = self._values[key]
        self._touch(READ, key)
        return result(values)

    def __setitem__(self, key, value):
        parts = key if isinstance(key, tuple) else (key,)
        if _has_arrays(parts):
            self._scatter(parts, value)
        elif isinstance(value, ndarray):
            self[key]._assign(value)
        else:
            self[key].fill(value)

    def _assign(self, source):
        if self._values.__array_interface__ != source._values.__array_interface__:  # `a[:] += 1` ends with a[:] = a[:]
            refuse_overlap(self, source)
            streams.queue("a copy")
            values = read(source)
            self._touch(WRITE)[...] = values

    def _scatter(self, parts, value):
        value = value if isinstance(value, ndarray) else upload(value, self.dtype)
        key = _queue_indexing("assigning by index", parts)
        values = read(value).astype(self.dtype)
        if np.shares_memory(self._values, value._values) and self._feeds(key, value):
            raise Hazard("an assignment by index overwrites its own source, and a GPU copies in no fixed order")
        self._values[key] = values
        self._touch(WRITE, key)
        if not np.array_equal(*np.broadcast_arrays(self._values[key], values), equal_nan=True):
            raise Hazard("an index is repeated with different values, and on a GPU any of them may win")

    def _feeds(self, key, source):
        """Whether `self[key]` has a byte in common with another view of the same block."""
        marks = np.zeros_like(self._block.bytes)
        target, source = (
            np.ndarray(a.shape, f"u{a.itemsize}", marks, a.data.ptr - self._block.bytes.ctypes.data, a.strides)
            for a in (self, source)
        )
        target[key] = np.iinfo(target.dtype).max
        return source.any()

    # Arithmetic

    any, all, min, max, argmin = map(_reduction, (np.any, np.all, np.min, np.max, np.argmin))

    def sum(self, axis=None, dtype=None, out=None, keepdims=False):
        return compute(np.sum, self, axis=axis, dtype=dtype, out=out, keepdims=keepdims)

    def __array_ufunc__(self, ufunc, method, *inputs, out=(None,)):
        if method != "__call__" or ufunc not in UFUNCS:
            return NotImplemented
        if ufunc in COMPARISONS:  # NumPy wraps a scalar on the left of one in an array
            inputs = [x[()] if isinstance(x, np.ndarray) and not x.ndim else x for x in inputs]
        return elementwise(ufunc, *inputs, out=out[0])

    def __array_function__(self, function, types, arguments, options):
        offered = OFFERED.get(function.__name__)
        return offered(*arguments, **options) if offered else NotImplemented


def elementwise(ufunc, *inputs, out=None):
    streams.queue(ufunc.__name__)
    with np.errstate(all="ignore"):  # a GPU gives no warnings
        values = ufunc(*map(read, inputs))
    return result(values if out is None else np.broadcast_to(values, out.shape), out)
