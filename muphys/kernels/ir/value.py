"""The SIMD value that a physics function computes with while it is being traced.

A physics function is called once, with `Value` in place of numbers. Each operation on values appends
one LLVM instruction to the kernel, so helper functions, loops over directions and NumPy arrays of
values cost nothing at run time. A Python number takes the precision of the value that it meets.

No fast-math flag is set. A product that is then added becomes one fused multiply-add here, not in
the optimiser, so the rounding is fixed by the source and is the same for every vector width.
"""

import math
import struct
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from muphys.authors import PluginError
from muphys.kernels.ir.target import Target

FLOATS = ("float", "double")
ELTYPES = ("i1", "i8", "i16", "i32", "i64", "i128", *FLOATS)  # in order of promotion
PROMOTION = {eltype: order for order, eltype in enumerate(ELTYPES)}
WHOLE_NUMBERS = int, Integral, np.bool_
BITS = {"float": 32, "double": 64} | {eltype: int(eltype[1:]) for eltype in ELTYPES[:-2]}

USABLE = "Use the functions of muphys.kit: sqrt, exp, log, sin, cos, tanh, atan2, minimum, maximum and where"
KEPT = "a value was kept from another call of a physics function. Store it in a field instead"


class FunctionError(PluginError):
    """A physics function did something that cannot be compiled."""


class Emitter(Protocol):
    """What a value asks of the kernel that it belongs to. `builder.py` has the whole of it."""

    target: Target
    real: str  # the type of the run's floats
    width: int
    is_rehearsal: bool
    written: set[int]
    literals: set[str]
    conditions: list[tuple["Value", str, bool]]

    def do(self, instruction: str) -> None: ...
    def emit(self, instruction: str, eltype: str, width: int = 1) -> "Value": ...
    def call(self, name: str, eltype: str, width: int, *arguments: "Value") -> Any: ...
    def value(self, value: Any, eltype: str = "i64", width: int | None = None) -> "Value": ...
    def variable(self, initial: Any, eltype: str = "i64", width: int = 1) -> Any: ...
    def lane_numbers(self) -> "Value": ...
    def memory(self, buffer: Any) -> Any: ...
    def scratch(self, dtype: Any, length: int, rows: int = 1) -> Any: ...
    def loop(self, start: Any, stop: Any, step: Any = 1) -> AbstractContextManager["Value"]: ...
    def across(self, operation: str, lanes: "Value") -> "Value": ...
    def when(self, condition: "Value", *, rare: bool = False) -> AbstractContextManager[None]: ...
    def repeat(self) -> AbstractContextManager[None]: ...
    def proceed(self, condition: "Value") -> None: ...
    def bookmark(self) -> Any: ...
    def once(self, bookmark: Any = None) -> AbstractContextManager[None]: ...
    def scope(self) -> AbstractContextManager[None]: ...
    def on_leaving_scope(self, forget: Callable[[], Any]) -> None: ...


@cache
def spell(eltype: str, width: int) -> str:
    """Return LLVM's name for a type."""
    return eltype if width == 1 else f"<{width} x {eltype}>"


@cache
def mangle(eltype: str, width: int) -> str:
    """Return a type as it appears in the name of an LLVM intrinsic."""
    return ("" if width == 1 else f"v{width}") + (f"f{BITS[eltype]}" if eltype in FLOATS else eltype)


def constant(code: Emitter, value: Any, eltype: str, width: int) -> "Value":
    if eltype in FLOATS:
        rounded = float(np.float32(value)) if eltype == "float" else float(value)
        text = "0x" + struct.pack(">d", rounded).hex()
    else:
        text = str(int(value))
    code.literals.add(text)
    return Value(code, text if width == 1 else f"splat ({eltype} {text})", eltype, width)


def align(*values: Any, real: bool = False) -> list["Value"]:
    """Promote values and plain numbers to one element type and width."""
    width, eltype = 1, ELTYPES[0]
    for value in values:  # one plain loop, since tracing comes here for every instruction
        if isinstance(value, Value):
            code = value.code
            if value.width > width:
                width = value.width
            if PROMOTION[value.eltype] > PROMOTION[eltype]:
                eltype = value.eltype
        elif not isinstance(value, WHOLE_NUMBERS):
            real = True
        elif not -(2**31) <= int(value) < 2**32 and PROMOTION[eltype] < PROMOTION["i64"]:
            eltype = "i64"
    if real and eltype not in FLOATS:
        eltype = code.real
    return [code.value(value, eltype, width) for value in values]


def intrinsic(name: str, *values: "Value") -> "Value":
    """Call an LLVM intrinsic whose result has the type of its first argument."""
    first = values[0]
    return first.code.call(f"llvm.{name}.{mangle(first.eltype, first.width)}", first.eltype, first.width, *values)


def _binary(method: Callable[["Value", Any], Any]) -> Callable[["Value", Any], Any]:
    """Leave arrays to NumPy, which applies the operation to each element."""

    def checked(self: "Value", other: Any) -> Any:
        return method(self, other) if isinstance(other, OPERANDS) else NotImplemented

    return checked


def _arithmetic(method: Callable[["Value", Any], Any]) -> Callable[["Value", Any], Any]:
    """Like `_binary`, and a condition counts as 0 or 1."""

    def checked(self: "Value", other: Any) -> Any:
        if isinstance(other, Value):
            if self.eltype != "i1" != other.eltype:
                return method(self, other)
        elif not isinstance(other, OPERANDS):
            return NotImplemented
        return method(_counted(self), _counted(other))

    return checked


def _counted(value: Any) -> Any:
    return value.to("i32") if isinstance(value, Value) and value.eltype == "i1" else value


def _instruction(on_integers: str, on_floats: str | None = None, result: str | None = None) -> Any:
    def apply(left: Any, right: Any) -> "Value":
        if type(left) is type(right) is Value and left.type == right.type and left.code is right.code:
            a, b = left, right
        else:
            a, b = align(left, right)
        name = on_floats if a.eltype in FLOATS else on_integers
        if name is None:
            raise FunctionError("this operator needs whole numbers or conditions")
        return a.code.emit(f"{name} {a.type} {a.text}, {b.text}", result or a.eltype, a.width)

    return apply


_add, _subtract, _multiply = (_instruction(name, "f" + name) for name in ("add", "sub", "mul"))


def _divmod(left: Any, right: Any) -> tuple["Value", "Value"]:
    """Divide as Python does, rounding down. Idle lanes may hold anything, so no divisor may trap."""
    a, b = align(left, right)
    if a.eltype in FLOATS:
        whole = intrinsic("floor", a / b)
        return whole, a - whole * b
    zero, flipping = (b == 0).to(a.eltype), (b == -1).to(a.eltype)
    b = b + zero + 2 * flipping
    whole = _instruction("sdiv")(a, b)
    rest = a - whole * b
    past = ((rest != 0) & ((rest ^ b) < 0)).to(a.eltype)
    return (whole - past) * (1 - 2 * flipping), rest + past * b


def _is(value: Any, number: float) -> bool:
    return not isinstance(value, Value) and value == number


def _is_a_half(value: Any) -> bool:
    return isinstance(value, Value) and value.width > 1 and bool(value.factors) and _is(value.factors[1], 0.5)


class Value:
    """A SIMD value: one lane for each of `width` items. With a width of 1 it is a scalar, the same for all.

    `eltype` is LLVM's name for the type of a lane. It is not called dtype, because np.mean would take that for NumPy's.
    """

    __slots__ = ("code", "eltype", "factors", "text", "type", "width")

    def __init__(self, code: Emitter, text: str, eltype: str, width: int) -> None:
        self.code = code
        self.text = text
        self.eltype = eltype
        self.width = width
        self.type = eltype if width == 1 else spell(eltype, width)
        self.factors: Sequence[Any] = ()  # set on a product, for fusing

    def __str__(self) -> str:
        return f"{self.type} {self.text}"

    def __bool__(self) -> bool:
        if self.code.is_rehearsal:
            return False
        raise FunctionError(
            "a value that differs between items cannot steer `if`, `and`, `or`, min, max or np.where; "
            "use kit.where(c, a, b), & or |, and compare the components of a vector one by one"
        )

    def __float__(self) -> float:
        raise FunctionError(f"this call needs a plain number, and cannot be compiled. {USABLE}")

    def to(self, eltype: str, *, signed: bool = True) -> "Value":
        """Convert to another element type. Floats are truncated towards zero."""
        if eltype == self.eltype:
            return self
        wider = BITS[eltype] > BITS[self.eltype]
        signed = signed and self.eltype != "i1"
        if self.eltype in FLOATS:
            name = ("fpext" if wider else "fptrunc") if eltype in FLOATS else "fptosi"
        elif eltype in FLOATS:
            name = "sitofp" if signed else "uitofp"
        else:
            name = ("sext" if signed else "zext") if wider else "trunc"
        return self.code.emit(f"{name} {self} to {spell(eltype, self.width)}", eltype, self.width)

    def reinterpreted(self, eltype: str, width: int | None = None) -> "Value":
        """Return the same bits as another type."""
        width = width or self.width
        return self.code.emit(f"bitcast {self} to {spell(eltype, width)}", eltype, width)

    def opaque(self) -> "Value":
        """Return the same whole number or address, in a register, and hide from the optimiser where it came from."""
        return self.code.emit(f'call {self.type} asm sideeffect "", "=r,0"({self})', self.eltype)

    def lanes(self) -> list["Value"]:
        """Return each lane as a value of its own."""
        if self.width == 1:
            return [self]
        return [self.code.emit(f"extractelement {self}, i32 {n}", self.eltype) for n in range(self.width)]

    def widened(self, width: int) -> "Value":
        if width == self.width:
            return self
        whole = spell(self.eltype, width)
        first = self.code.emit(f"insertelement {whole} poison, {self}, i32 0", self.eltype, width)
        spread = f"shufflevector {first}, {whole} poison, <{width} x i32> zeroinitializer"
        return self.code.emit(spread, self.eltype, width)

    @_arithmetic
    def __add__(self, other: Any) -> Any:
        if _is(other, 0):
            return self
        for product, rest in (other, self), (self, other):
            if isinstance(product, Value) and product.factors:
                return intrinsic("fmuladd", *align(*product.factors, rest))
        return _add(self, other)

    @_arithmetic
    def __sub__(self, other: Any) -> Any:
        if isinstance(other, Value) and other.eltype == self.eltype and self.eltype not in FLOATS:
            return _subtract(self, other)
        return self + -other  # which fuses with a product

    @_arithmetic
    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Value):
            if other == 0:
                return 0
            if other == 1 or other == -1:
                return self if other > 0 else -self
        for halved, factor in (self, other), (other, self):
            if _is_a_half(halved) and (not isinstance(factor, Value) or factor.width == 1):
                return halved.factors[0] * (factor * 0.5)  # the same bits, with one SIMD product and not two
        product = _multiply(self, other)
        if product.eltype in FLOATS:
            product.factors = (self, other)
        return product

    def __neg__(self) -> "Value":
        if self.eltype not in FLOATS:
            return _subtract(0, _counted(self))
        negated = self.code.emit(f"fneg {self}", self.eltype, self.width)
        if self.factors:
            negated.factors = (self.factors[0], -self.factors[1])
        return negated

    @_arithmetic
    def __truediv__(self, other: Any) -> Any:
        if not isinstance(other, Value):
            return align(self, real=True)[0] * (1 / other)
        return _instruction("", "fdiv")(*align(self, other, real=True))

    @_arithmetic
    def __rtruediv__(self, other: Any) -> Any:
        return 0 if _is(other, 0) else align(other, self, real=True)[0] / self

    @_arithmetic
    def __pow__(self, power: Any) -> Any:
        if isinstance(power, Value) or 2 * power != int(2 * power):
            return (self.log() * power).exp()
        if power < 0:
            return 1 / self**-power
        if power % 1:
            return self ** (power - 0.5) * self.sqrt()
        if power < 2:
            return self if power else 1
        half = self ** (power // 2)
        return half * half * self ** (power % 2)

    @_arithmetic
    def __rpow__(self, base: Any) -> Any:
        return (self * math.log(base)).exp()

    if TYPE_CHECKING:  # NumPy's functions are added below

        def __getattr__(self, name: str) -> Any: ...

    def __index__(self) -> int:
        raise FunctionError("a value that differs between items cannot index or count; use a Lookup, or where")

    def __format__(self, style: str) -> str:
        return f"{self.type} {self.text}"

    def __abs__(self) -> "Value":
        return intrinsic("fabs", self) if self.eltype in FLOATS else intrinsic("smax", _counted(self), -self)

    def __pos__(self) -> "Value":
        return _counted(self)

    def sqrt(self) -> "Value":
        return intrinsic("sqrt", *align(self, real=True))

    def __floor__(self) -> "Value":
        return intrinsic("floor", self) if self.eltype in FLOATS else self

    def __invert__(self) -> "Value":
        return self ^ (1 if self.eltype == "i1" else -1)

    __radd__, __rmul__ = __add__, __mul__
    __rsub__ = _arithmetic(lambda self, other: -self + other)
    __floordiv__ = _arithmetic(lambda self, other: _divmod(self, other)[0])
    __rfloordiv__ = _arithmetic(lambda self, other: _divmod(other, self)[0])
    __mod__ = _arithmetic(lambda self, other: _divmod(self, other)[1])
    __rmod__ = _arithmetic(lambda self, other: _divmod(other, self)[1])
    __and__ = __rand__ = _binary(_instruction("and"))
    __or__ = __ror__ = _binary(_instruction("or"))
    __xor__ = __rxor__ = _binary(_instruction("xor"))
    __lshift__ = _arithmetic(_instruction("shl"))
    __rshift__ = _arithmetic(_instruction("ashr"))
    __lt__ = _arithmetic(_instruction("icmp slt", "fcmp olt", "i1"))
    __le__ = _arithmetic(_instruction("icmp sle", "fcmp ole", "i1"))
    __gt__ = _arithmetic(_instruction("icmp sgt", "fcmp ogt", "i1"))
    __ge__ = _arithmetic(_instruction("icmp sge", "fcmp oge", "i1"))
    __eq__ = _arithmetic(_instruction("icmp eq", "fcmp oeq", "i1"))
    __ne__ = _arithmetic(_instruction("icmp ne", "fcmp une", "i1"))


class Expired(Value):
    """What a value becomes once the branch or the loop that made it has ended."""

    __slots__ = ()

    @property
    def text(self) -> str:  # type: ignore[override]
        raise FunctionError("a value that was made inside `seldom` or `iterate` is used outside it. Return it instead")


def _refusal(name: str) -> Callable[..., None]:
    def refuse(*_: Any) -> None:
        raise FunctionError(f"{name} cannot be compiled. {USABLE}")

    return refuse


# NumPy calls the method of its function's name, and `elementary.py` replaces those that exist. A `__getattr__` would
# slow every use of an attribute, and NumPy probes each element of an array for several that it lacks.
for _name, _function in vars(np).items():
    if isinstance(_function, np.ufunc) and not hasattr(Value, _name):
        setattr(Value, _name, _refusal(_name))

OPERANDS = Value, int, float, Real, np.bool_  # the common ones first, since an abstract class is slow to test for
