"""A setting that is a formula of the time: `{ formula = "0.1 * sin(2 * pi * t)" }`. It is never run as Python."""

import ast
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from pydantic import PrivateAttr, ValidationInfo, model_validator

from muphys.case.histories import OverTime
from muphys.case.settings import KeyProblem, Settings, quantity_or_table, suggestion
from muphys.case.units import factor, to_si

LONGEST = 2000  # characters
OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in ("sin", "cos", "tanh", "exp", "log", "sqrt", "abs")}
FUNCTIONS |= {"min": np.minimum, "max": np.maximum}


def _applied(function: np.ufunc, arguments: list[Any]) -> Any:
    """The time may be a value in a kernel. NumPy cannot compare one, so it has methods for the two extremes."""
    if function in (np.minimum, np.maximum):
        for own, other in arguments, arguments[::-1]:
            if hasattr(own, function.__name__):
                return getattr(own, function.__name__)(other)
    return function(*arguments)


def _compiled(node: ast.AST) -> Callable[[Any], Any]:
    match node:
        case ast.Constant(value=int() | float() as value):
            number = float(value)
            return lambda _: number
        case ast.Name(id="t" | "pi" as name):
            return lambda t: t if name == "t" else np.pi
        case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
            function = OPERATORS[type(op)]
            parts = [operand]
        case ast.BinOp(left, op, right) if type(op) in OPERATORS:
            function = OPERATORS[type(op)]
            parts = [left, right]
        case ast.Call(ast.Name(id=name), parts, []) if name in FUNCTIONS:
            if len(parts) != (function := FUNCTIONS[name]).nin:
                raise ValueError(f"{name} takes {function.nin} argument(s). Correct it")
        case ast.Name(id=name) | ast.Call(func=ast.Name(id=name)):
            raise ValueError(f'a formula has no "{name}". {suggestion(name, ["t", "pi", *FUNCTIONS])}')
        case _:
            raise ValueError(f"a formula has only numbers, t, pi, + - * / ^, and {', '.join(FUNCTIONS)}. Rewrite it")
    inner = [_compiled(part) for part in parts]
    return lambda t: _applied(function, [each(t) for each in inner])


class Formula(Settings):
    formula: str
    """In the time t, in seconds."""
    unit: str | None = None
    """That of the result. The default is that of a bare number."""

    _function: Callable[[Any], Any] = PrivateAttr()
    _size: float = PrivateAttr()

    def at(self, time: Any) -> Any:
        with np.errstate(all="ignore"):
            return self._size * self._function(time) + 0 * time

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        si = (info.context or {})["si"]
        try:
            self._size = factor(self.unit, si) if self.unit else to_si(si, 1, info)
        except ValueError as error:
            raise KeyProblem("unit", str(error)) from None
        try:
            if len(self.formula) > LONGEST:
                raise RecursionError
            with warnings.catch_warnings(action="ignore"):  # Python's own, about text that is refused anyway
                tree = ast.parse(self.formula.strip().replace("^", "**"), mode="eval")
            self._function = _compiled(tree.body)
        except (SyntaxError, RecursionError, OverflowError, MemoryError):
            raise KeyProblem("formula", 'it cannot be read. Write it like "0.1 * sin(2 * pi * t)"') from None
        except ValueError as error:
            raise KeyProblem("formula", str(error)) from None
        if not np.isfinite(self.at(0.0)):
            raise KeyProblem("formula", "it has no value at t = 0. Correct it")
        return self


def formula_or_file(si: str) -> Any:
    """Mark a setting as a quantity, a `Formula` or an `OverTime`."""

    def table(given: dict[str, Any], context: dict[str, Any]) -> Settings:
        kind = Formula if "formula" in given else OverTime
        return kind.model_validate(given, context=context | {"si": si, "cyclic": False})

    return quantity_or_table(si, table)
