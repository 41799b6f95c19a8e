"""Quantities: a bare number, or text such as "6.5 mL/s"."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainSerializer, ValidationInfo

from muphys import folders

NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
# Names with small powers, multiplied or divided. Nothing else reaches pint, which evaluates arithmetic.
UNIT = re.compile(r"(?:1(?=\s*/))?(?:[^\W\d]|[°%/*·.() ]|(?<=H)2|(?:\^|\*\*)-?\d(?![\d^]|\*\*)|[⁻²³])+")
USUAL = {
    "m": '"m", "mm" or "um"',
    "s": '"s", "ms" or "min"',
    "rad": '"rad" or "deg"',
    "Pa": '"Pa", "kPa" or "mmHg"',
    "Pa*s": '"Pa*s", "mPa*s" or "cP"',
    "m^3/s": '"m^3/s", "mL/s" or "L/min"',
}
# No physical setting comes near these, and within them squares and cubes stay finite and above zero.
SMALLEST, LARGEST = 1e-30, 1e30


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@cache
def factor(unit: str, si: str) -> float:
    """Return one `unit` in the unit `si`. It is kept on disk, since pint takes most of a second to start."""
    if unit == si:
        return 1.0
    path = folders.entry("units", ascii((unit, si)).encode() + Path(__file__).read_bytes())
    return float(folders.remembered(path, lambda: _converted(unit, si).encode())[0])


def _converted(unit: str, si: str) -> str:
    advice = "Use one such as " + USUAL.get(si, f'"{si}"')
    if not (one := _one(unit, advice)).is_compatible_with(si):
        raise ValueError(f'"{unit}" is the wrong kind of unit. {advice}')
    turns = 0  # pint takes a hertz for one radian a second
    if si == "rad/s" and "hertz" in str(one.units):
        turns = 1
    elif si == "Hz" and "radian" in str(one.to_base_units().units):
        turns = -1
    return f"{one.to(si).magnitude * math.tau**turns:.15g}"  # drops the last bit's noise from a chain of prefixes


def in_si(unit: str) -> float:
    """Return the size of a unit of any kind."""
    return 1.0 if unit == "s" else float(_one(unit, 'Write it such as "mL/s"').to_base_units().magnitude)


def _one(unit: str, advice: str) -> Any:
    spelt = re.sub(r"(?<=[a-z])([23])\b", r"^\1", unit.replace(".", "*"))  # m3/s, mPa.s
    try:
        if len(spelt) > 60 or not UNIT.fullmatch(spelt):
            raise ValueError
        return _registry().Quantity(1.0, _registry().parse_units(spelt))
    except Exception:  # pint has many kinds of error for text that is no unit
        raise ValueError(f'"{unit}" is not a unit. {advice}') from None


def to_si(si: str, value: Any, info: ValidationInfo) -> float:
    """Convert a setting. A bare length is in the domain's unit, and any other bare number is SI."""
    number = value
    unit = ""
    if isinstance(value, str) and (found := NUMBER_AND_UNIT.fullmatch(value.strip().replace("\N{MINUS SIGN}", "-"))):
        number = float(found[1])
        unit = found[2]
        if re.match(r",\d", unit):
            raise ValueError("a comma in a number is ambiguous. Use a decimal point, and no separator")
    if isinstance(number, bool) or not isinstance(number, int | float):
        raise ValueError(f'this is not a quantity. Give a number, or text such as "1.5 {si}"')
    bare = (info.context or {}).get("metres", 1.0) if si == "m" else 1.0
    size = factor(unit, si) if unit else bare
    if not abs(number) <= LARGEST / size:
        raise ValueError(f"it must be a finite number, and within {LARGEST:g} {si}")
    return number * size


def above_zero(value: float) -> float:
    if value <= 0:
        raise ValueError("it must be above zero")
    if not SMALLEST <= value <= LARGEST:
        raise ValueError(f"it is too {'small' if value < 1 else 'large'} to compute with. Check its exponent")
    return value


@dataclass(frozen=True, eq=False)
class Measured:
    """The mark of a setting that has a unit. Pydantic reads the setting as the type `whole`."""

    si: str
    whole: Any

    def __get_pydantic_core_schema__(self, _: Any, handler: Any) -> Any:
        return handler.generate_schema(self.whole)


def quantity(si: str, *, positive: bool = False, read_as: str | None = None) -> Any:
    """Mark a setting as held in the SI unit `si`: `viscosity: Annotated[float, quantity("Pa*s")]`.

    Of one in 1/s, `read_as` tells whether it counts radians, "rad/s", or cycles, "Hz".
    """
    read = BeforeValidator(partial(to_si, read_as or si))
    write = PlainSerializer(lambda value: f"{float(value)!r} {si}")
    whole = Annotated[float, read, AfterValidator(above_zero if positive else float), write]
    return Measured(si, whole)


def _length_unit(unit: str) -> str:
    factor(unit, "m")
    return unit


LengthUnit = Annotated[str, AfterValidator(_length_unit)]


def show(value: float, si: str) -> str:
    """Return a length, time or size in the unit that a person would say it in."""
    steps = {
        "m": [(1e3, "km"), (1, "m"), (1e-3, "mm"), (1e-6, "um"), (1e-9, "nm")],
        "s": [
            (31557600, "years"),
            (86400, "days"),
            (3600, "h"),
            (1, "s"),
            (1e-3, "ms"),
            (1e-6, "us"),
            (1e-9, "ns"),
        ],
        "B": [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")],
    }.get(si, [(1, si)])
    value = float(f"{value:.3g}") if si in ("m", "B") else value  # so that 0.9999 m is not "1000 mm"
    if si == "m" and 1e-4 <= abs(value) < 1e-3:
        return f"{value * 1e3:.3g} mm"
    size, name = next((step for step in steps if abs(value) >= step[0]), steps[-1] if value else (1, si))
    return f"{float(f'{value / size:.3g}'):g} {name}"


def show_point(point: Iterable[float]) -> str:
    return f"({', '.join(show(x, 'm') for x in point)})"
