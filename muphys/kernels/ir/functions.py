"""What a physics function may call. Each works on SIMD values, on plain numbers, and on arrays of either."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any

import numpy as np

from muphys.errors import RunError
from muphys.kernels.ir.value import Value, align

# Set while a function runs as plain Python inside a kernel, which tests the conditions itself.
is_shadowing = ContextVar("is_shadowing", default=False)


def is_plain(array: Any) -> bool:
    """Tell whether an array has NumPy's own numbers, and so no SIMD value."""
    return bool(np.asarray(array).dtype != object)


def each_component(function: Callable[..., Any]) -> Callable[..., Any]:
    """Apply a function of single values to each component of vectors and tensors. It is given plain arrays whole."""

    @wraps(function)
    def apply(*values: Any) -> Any:
        if not any(isinstance(value, np.ndarray) for value in values):
            return function(*values)
        parts = np.broadcast_arrays(*(np.asarray(value) for value in values))
        if all(map(is_plain, parts)):
            return function(*parts)
        results = [function(*each) for each in zip(*(part.flat for part in parts), strict=True)]
        return np.array(results).reshape(parts[0].shape)

    return apply


def as_condition(value: Any) -> Any:
    """A number holds where it is not zero, as in Python."""
    return value != 0 if isinstance(value, Value) and value.eltype != "i1" else value


def _eltype_of_plain(yes: Any, no: Any, real: str) -> str:
    if isinstance(yes, bool | np.bool_) and isinstance(no, bool | np.bool_):
        return "i1"
    return "i32" if isinstance(yes + no, int) else real


@each_component
def where(condition: Any, yes: Any, no: Any) -> Any:
    """Return `yes` where the condition holds, and `no` elsewhere. Both are computed."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, yes, no)
    if not isinstance(condition, Value):
        return yes if condition else no
    code = condition.code
    condition = as_condition(condition)
    if not isinstance(yes, Value) and not isinstance(no, Value):
        yes = code.value(yes, _eltype_of_plain(yes, no, code.real))
    yes, no = align(yes, no)
    width = max(condition.width, yes.width)
    yes, no = yes.widened(width), no.widened(width)
    return code.emit(f"select {condition}, {yes}, {no}", yes.eltype, width)


@each_component
def minimum(a: Any, b: Any) -> Any:
    return where(a < b, a, b)


@each_component
def maximum(a: Any, b: Any) -> Any:
    return where(a > b, a, b)


# As in NumPy's functions of these names, a NaN wins.
setattr(Value, "minimum", lambda a, b: where((a < b) | (a != a), a, b))  # noqa: B010
setattr(Value, "maximum", lambda a, b: where((a > b) | (a != a), a, b))  # noqa: B010


@each_component
def sqrt(x: Any) -> Any:
    return x.sqrt() if isinstance(x, Value) else np.sqrt(x)


def require(condition: Any, message: str) -> None:
    """Stop the run at the end of this step if the condition fails for any item.

    The user gets the time, the position and the message, which should hold the cause and the remedy.
    A comparison with NaN fails.
    """
    if isinstance(condition, Value):
        condition.code.conditions.append((as_condition(condition), message, True))
    elif not condition and not is_shadowing.get():
        raise RunError(message)


def expect(condition: Any, message: str) -> None:
    """Like `require`, but only warn, once."""
    if isinstance(condition, Value):
        condition.code.conditions.append((as_condition(condition), message, False))
