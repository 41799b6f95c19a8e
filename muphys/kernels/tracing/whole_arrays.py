"""Work on arrays that are too large to unroll, within a Control: a loop over their rows, or a function of numba's."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.authors import definition
from muphys.domain.storage.buffer import Buffer, integers
from muphys.kernels.ir import context
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.control import HeldConditions
from muphys.kernels.ir.functions import is_shadowing
from muphys.kernels.ir.native import InMemory, call_on_memory
from muphys.kernels.ir.value import FunctionError, Value
from muphys.kernels.tracing import assignments
from muphys.kernels.tracing.assignments import Assignments, Held


def _being_traced(name: str) -> Assignments | None:
    """Return those of the Control that is being traced, or None in plain Python."""
    within = context.current.get()
    if within is None or within.code is None or is_shadowing.get():
        return None
    if (found := assignments.current.get()) is None or within.masks:
        raise FunctionError(f"`{name}` serves in a Control, and there outside any `seldom`, `iterate` or other loop")
    return found


def _placed(traced: Assignments, array: Array, name: str) -> tuple[Buffer, Array]:
    if found := traced.find(array):
        return found
    raise FunctionError(f"`{name}` takes parameters, slices of them, and plain arrays. Assign this one to a parameter")


def _row(traced: Assignments, array: Array, number: Value) -> Held:
    if array.dtype == object:
        buffer, places = _placed(traced, array, "for_each_row")
    else:
        buffer, places = Buffer(np.array(array, np.float64)), np.arange(array.size).reshape(array.shape)
    row = Held(traced.code, buffer, places[0, ...], number * (places.strides[0] // places.itemsize))
    row.load(traced.code.bookmark())
    return row


def _as_given(row: Held, array: Array) -> Any:
    if array.dtype == bool:
        return np.array([x != 0 for x in row.values.flat]).reshape(row.values.shape)[()]
    if array.dtype != object:
        row.values.flags.writeable = False
    return row.values if row.values.ndim else row.values.item()


def for_each_row(function: Callable[..., None], rows: Sequence[int], *arrays: Array) -> None:
    """Call `function(*(array[n] for array in arrays))` for each n of the rows. It may assign to what it is given.

    In a Control this is one loop, whose code does not grow with the rows. So the function must reach these arrays
    only through its arguments, and keep nothing for later but in them or in other parameters.
    """
    traced = _being_traced("for_each_row")
    if not all(0 <= n < len(array) for array in arrays for n in rows):
        raise FunctionError("`for_each_row` is given the number of a row that one of its arrays lacks")
    if traced is None or len(rows) < 2:
        for n in rows:
            function(*(array[n] for array in arrays))
        return
    code = traced.code
    conditions = HeldConditions(code)
    with traced.in_memory(), code.loop(0, code.scalar(integers(len(rows)))) as count, code.scope():
        traced.load()
        number = code.memory(integers(*rows))[count]
        held = [_row(traced, array, number) for array in arrays]
        with context.within(context.in_round(context.branch(), count, True)):
            function(*map(_as_given, held, arrays))
        for row in held:
            row.store()
        traced.store()
        conditions.hold(True)
    conditions.release()


def _argument(traced: Assignments, code: KernelBuilder, given: Any) -> InMemory | Value:
    if not isinstance(given, np.ndarray):
        return code.value(given, "double")
    if given.dtype != object:
        copy = np.array(given, order="C")
        return InMemory(code.memory(Buffer(copy.reshape(-1).view(np.uint8))).start, copy)
    if not given.size:
        return _argument(traced, code, np.zeros(given.shape))
    buffer, places = _placed(traced, given, "call_in_place")
    if not places.flags.c_contiguous:
        raise FunctionError("`call_in_place` takes no slice that has gaps. Give it the whole parameter")
    code.written.add(id(buffer))
    return InMemory(code.memory(buffer).address(places.flat[0]), np.empty(given.shape))


def call_in_place(function: Callable[..., None], *arguments: Any) -> None:
    """Call a `numba.njit` function from a Control, on the arrays of parameters themselves, which it may change.

    It may also be given floats, and plain arrays of any type, which it must not change. It returns nothing.
    """
    if not hasattr(function, "py_func"):
        raise FunctionError("`call_in_place` takes a function that is marked with numba.njit", definition(function))
    traced = _being_traced("call_in_place")
    if traced is None:
        function(*(x if isinstance(x, np.ndarray) else float(x) for x in arguments))
        return
    with traced.in_memory():
        call_on_memory(traced.code, function, [_argument(traced, traced.code, each) for each in arguments])
