"""Calling a function that numba compiles from within a kernel: a lane at a time, or once on whole arrays.

The kernel calls numba's machine code through a pointer. That code is no part of the kernel's text, so an edit to the
function needs no new kernel.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.authors import definition
from muphys.domain.storage.buffer import integers
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.context import current
from muphys.kernels.ir.control import active_lanes
from muphys.kernels.ir.functions import require
from muphys.kernels.ir.value import FLOATS, FunctionError, Value

Form = tuple[str, tuple[int, ...]]  # the type of a number, and the shape of an array of them
RETURNED_NONE = -2  # a status of numba's
RANDOM_STATE = re.compile(r"numba_get_\w+_random_state")


def _form(argument: Any) -> Form:
    parts = np.asarray(argument, object)
    if not all(isinstance(x, Value | int | float | np.number | np.bool_) for x in parts.flat):
        raise FunctionError("a native function takes numbers and arrays of them. Give it i.x, and not i")
    if parts.shape:
        return "float64", parts.shape
    if isinstance(argument, Value):
        return "float64" if argument.eltype in FLOATS else "bool_" if argument.eltype == "i1" else "int64", ()
    return {"b": "bool_", "f": "float64"}.get(np.asarray(argument).dtype.kind, "int64"), ()


def _result_forms(returned: Any, shape: Any) -> list[Form]:
    from numba import types

    is_tuple = isinstance(returned, types.BaseTuple)
    forms: list[Form] = []
    for kind in returned if is_tuple else [returned]:
        if isinstance(kind, types.Array) and shape is not None:
            forms.append(("float64", tuple(np.atleast_1d(shape).tolist())))
        elif isinstance(kind, types.Boolean | types.Integer | types.Float):
            name = "bool_" if kind == types.boolean else "float64" if isinstance(kind, types.Float) else "int64"
            forms.append((name, ()))
        else:
            raise FunctionError(
                f"it returns {kind}. Return numbers on every path, or give an array's shape: kit.native(f, shape=3)"
            )
    return forms


def _wrapper_source(arguments: Sequence[Form], results: Sequence[Form], *, is_tuple: bool) -> str:
    """The tray holds the arguments, then the results, and then a flag that is set if there was no exception."""
    places = np.cumsum([0, *(math.prod(shape) for _, shape in (*arguments, *results))]).tolist()
    given = [
        f"tray[{first}:{last}].reshape({shape})" if shape else f"np.{kind}(tray[{first}])"
        for (kind, shape), first, last in zip(arguments, places, places[1:], strict=False)
    ]
    lines = [f"results = function({', '.join(given)}){'' if is_tuple else ','}"]
    for n, (_, shape) in enumerate(results):
        first, last = places[len(arguments) + n :][:2]
        if shape:
            lines.append(f"store(tray[{first}:{last}], results[{n}])")
        else:
            lines.append(f"tray[{first}] = results[{n}]")
    body = "".join(f"        {line}\n" for line in [*lines, "tray[-1] = 1"])
    start = f"def call(pointer):\n    tray = carray(pointer, {places[-1] + 1})\n"
    return f"{start}    try:\n{body}    except Exception:\n        pass\n"


def _store(part: Any, array: Any) -> None:
    if array.size != part.size:
        raise ValueError
    for n, x in enumerate(array.flat):
        part[n] = x


@contextmanager
def _compiling(jitted: Any) -> Iterator[None]:
    """Tell numba's failure in a line."""
    from numba.core.errors import NumbaError

    place, name = definition(jitted.py_func), jitted.py_func.__name__
    if jitted.targetoptions.get("parallel"):
        raise FunctionError(f"{name} is called on every thread already. Remove parallel=True", place)
    try:
        yield
    except (NumbaError, FunctionError, TypeError, AttributeError) as error:
        lines = [x for x in re.sub(r"\x1b\[\d*m", "", str(error)).splitlines() if x.strip() and "pipeline" not in x]
        at = re.search(r'File "([^"<]+)", line (\d+)', str(error))
        problem = f"numba cannot compile {name} for these arguments: {lines[0].rstrip('.:')}"
        raise FunctionError(problem, f"{at[1]}, line {at[2]}" if at and "numba" not in at[1] else place) from None


@cache
def _compiled(function: Any, arguments: tuple[Form, ...], shape: Any) -> tuple[Any, list[Form], bool]:
    """Return a C function of the tray, the forms of the results, and whether they are a tuple."""
    import numba

    jitted = function if hasattr(function, "py_func") else numba.njit(function)
    kinds = tuple(numba.types.Array(numba.float64, len(s), "C") if s else getattr(numba, k) for k, s in arguments)
    with _compiling(jitted):
        returned = jitted.typingctx.resolve_function_type(numba.typeof(jitted), kinds, {}).return_type
        results = _result_forms(returned, shape)
        is_tuple = isinstance(returned, numba.types.BaseTuple)
        scope = {"function": jitted, "np": np, "carray": numba.carray, "store": numba.njit(_store)}
        exec(_wrapper_source(arguments, results, is_tuple=is_tuple), scope)
        call = numba.cfunc(numba.void(numba.types.CPointer(numba.float64)))(scope["call"])
    if RANDOM_STATE.search(call.inspect_llvm()):
        problem = "draws random numbers, which threads would change. Pass it those of kit.normal or kit.uniform"
        raise FunctionError(f"{jitted.py_func.__name__} {problem}", definition(jitted.py_func))
    return call, results, is_tuple


def _pointer(code: KernelBuilder, address: int) -> Value:
    return code.emit(f"inttoptr {code.scalar(integers(address))} to ptr", "ptr")


def _note_the_call(code: KernelBuilder, plain: Callable[..., Any], has_returned: Value) -> None:
    code.needs_cpu = f"{definition(plain)}: {plain.__name__} is numba's code for the CPU, through kit.native"
    require(has_returned, f"{plain.__name__} ({definition(plain)}) raised an exception. Find it with --device python.")


def _call_each_lane(code: KernelBuilder, address: int, given: list[Value], count: int, active: Value) -> list[Value]:
    """Return so many results, and then the flag. Lanes that are not active are skipped, and give zeros and a one."""
    width = max(x.width for x in (active, *given))
    rows = code.scratch(np.float64, width, len(given) + count + 2)
    tray = code.scratch(np.float64, len(given) + count + 1)
    for n, x in enumerate([*given, *[0] * count, 1, active]):
        rows.row(n).store(0, x, width=width)
    pointer = _pointer(code, address)
    flag = len(given) + count
    with code.loop(0, width) as lane, code.when(rows.row(flag + 1)[lane] != 0):
        for n in range(flag + 1):
            tray[n] = rows.row(n)[lane] if n < len(given) else 0
        code.do(f"call void {pointer.text}({tray.start})")
        for n in range(len(given), flag + 1):
            rows.row(n)[lane] = tray[n]
    return [rows.row(n).load(0, width) for n in range(len(given), flag + 1)]


def _as(kind: str, result: Value) -> Value:
    return result != 0 if kind == "bool_" else result.to("i64" if kind == "int64" else result.code.real)


def native(function: Callable[..., Any], *, shape: int | tuple[int, ...] | None = None) -> Callable[..., Any]:
    """Let a `numba.njit` function, with any branches and loops, stand in a physics function: `native(f)(i.x)`.

    It must depend on its arguments alone. If it returns an array, `shape` is that array's.
    """
    plain = getattr(function, "py_func", function)

    @wraps(plain)
    def call(*arguments: Any) -> Any:
        context = current.get()
        if context is None or context.code is None:
            return plain(*arguments)
        code = context.code
        compiled, forms, is_tuple = _compiled(function, tuple(map(_form, arguments)), shape)
        given = [code.value(x, "double") for each in arguments for x in np.asarray(each, object).flat]
        count = sum(math.prod(each) for _, each in forms)
        active = code.value(active_lanes(context), "i1")
        *found, flag = _call_each_lane(code, compiled.address, given, count, active)
        _note_the_call(code, plain, flag != 0)
        each = iter(found)
        results = [np.array([_as(kind, next(each)) for _ in np.ndindex(s)]).reshape(s)[()] for kind, s in forms]
        return tuple(results) if is_tuple else results[0]

    return call


class InMemory(NamedTuple):
    """An array that a kernel has the address of."""

    start: Value
    like: Array  # of the same type and shape


@cache
def _entry(jitted: Any, kinds: tuple[Any, ...]) -> int:
    """Return the address of the function itself. A wrapper would be compiled in every run, and all of it again."""
    import numba

    with _compiling(jitted):
        jitted.compile(kinds)
        compiled = jitted.overloads[kinds]
        if (returned := compiled.signature.return_type) != numba.none:
            raise FunctionError(f"it returns {returned}. Let it write that into an array")
    address: int = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return address


def call_on_memory(code: KernelBuilder, jitted: Any, arguments: Sequence[InMemory | Value]) -> None:
    """Call a function of arrays and float64 by numba's own convention.

    It is first given where to put its result and its exception. An array is then two owners, which may be null, its
    size, that of an item, its start, its shape and its strides. It returns a status.
    """
    import numba

    kinds = tuple(numba.typeof(each.like) if isinstance(each, InMemory) else numba.float64 for each in arguments)
    null = Value(code, "null", "ptr", 1)
    given = [code.alloca("ptr"), code.alloca("ptr")]
    for each in arguments:
        if isinstance(each, InMemory):
            like = each.like
            numbers = integers(like.size, like.itemsize, *like.shape, *like.strides)
            size, item, *layout = (code.scalar(numbers, n) for n in range(2 + 2 * like.ndim))
            given += [null, null, size, item, each.start, *layout]
        else:
            given.append(each)
    status = code.emit(f"call i32 {_pointer(code, _entry(jitted, kinds)).text}({', '.join(map(str, given))})", "i32")
    _note_the_call(code, jitted.py_func, (status == 0) | (status == RETURNED_NONE))
