"""The item that a physics function is given, and what the function returns."""

import math
import zlib
from collections.abc import Callable, Mapping, Sequence, Set
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from muphys.authors import definition
from muphys.domain.decomposition.ownership import Ownership
from muphys.domain.interpolation.footprint import Footprint
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.fields import Field, ItemSet
from muphys.domain.storage.parcels import Parcel
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.random_numbers import KEY
from muphys.kernels.ir.value import FLOATS, FunctionError, Value
from muphys.kernels.tracing.assertions import NOT_FINITE

Function = Callable[..., Any]
Part = Literal["all", "frontier", "internal"]  # of a rank's items: frontier ones have neighbours on other ranks


def span_of(part: Part, frontier: int, count: int) -> tuple[int, int]:
    """Return where a part starts and stops, in a list that has the frontier first."""
    return frontier if part == "internal" else 0, frontier if part == "frontier" else count


def name_of(function: Function) -> str:
    return getattr(getattr(function, "func", function), "__name__", "the function")


def shaped(components: Sequence[Any], field: Field) -> Any:
    """Return a value, or a NumPy array of values, in the field's shape."""
    return np.array(components, object).reshape(field.shape)[()]


class Item:
    """Has an attribute for each field. A field is loaded when it is first named, and noted as read."""

    def __init__(
        self,
        items: ItemSet,
        read: Callable[[Memory], Value],
        trace: "Trace",
        **special: Callable[[], Any],
    ) -> None:
        self._items, self._read, self._trace, self._special = items, read, trace, special

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # NumPy is asking whether this is an array
            raise AttributeError(name)
        self.__dict__[name] = self._fresh(name)
        self._trace.code.on_leaving_scope(partial(self.__dict__.pop, name))
        return self.__dict__[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise FunctionError(
                f"assigning to {name} changes nothing. Return the value, and name the field in `writes`"
            )
        self.__dict__[name] = value

    def _own_key(self) -> Any:
        """Return two words that no other item of any set has."""
        low, high = [*np.ravel(self._fresh(self._items.key_field().name)), 0][:2]
        return np.array([low, high ^ zlib.crc32(self._items.name.encode()) >> 1], object)

    def _fresh(self, name: str) -> Any:
        if name == KEY:
            return self._own_key()
        if home := self._items.home(name):
            self._trace.reads.add((home.name, name))
        if name in self._special:
            value = self._special[name]()
        elif home:
            value = shaped([self._read(row) for row in self._trace.code.rows_of(home.buffers[name])], home.fields[name])
        else:
            known = ", ".join(sorted({*self._items.fields, *self._special}))
            raise FunctionError(f"the set {self._items.name} has no field {name} here; it has {known}")
        return value

    def everything(self) -> dict[str, Any]:
        """Return each field that can be read here, and note none as read."""
        found = {}
        noted = set(self._trace.reads)
        host = self._items.host
        for name in (
            *self._items.fields,
            *self._special,
            *([KEY] if self._items.has_key else ()),
            *(sorted(host.fields.keys() - host.parities.keys()) if host else ()),
        ):
            with suppress(FunctionError):
                found[name] = self.__dict__[name] if name in self.__dict__ else self._fresh(name)
        self._trace.reads.intersection_update(noted)
        return dict(sorted(found.items()))


def _in_order(function: Function, returned: Mapping[Field | str, Any], fields: Sequence[Field]) -> list[Any]:
    """Pick the fields from a dict, whose keys are fields or their names. Its other entries are not stored."""
    named = {key if isinstance(key, str) else key.name: value for key, value in returned.items()}
    for field in fields:
        if field.name not in named:
            problem = f"{name_of(function)} returns no {field.name}; it returns {', '.join(named) or 'nothing'}"
            raise FunctionError(problem, definition(function))
    return [named[field.name] for field in fields]


def components(function: Function, returned: Any, fields: Sequence[Field]) -> list[list[Any]]:
    """Match what a function returned to the fields that it writes."""
    if isinstance(returned, Mapping):
        returned = tuple(_in_order(function, returned, fields))
    values = list(returned) if isinstance(returned, tuple) else [] if returned is None else [returned]
    if len(values) != len(fields):
        names = f"{len(fields)}: {', '.join(field.name for field in fields)}"
        problem = f"{name_of(function)} returns {len(values)} values, but must return {names}"
        raise FunctionError(problem, definition(function))
    for value, field in zip(values, fields, strict=True):
        if np.shape(value) != field.shape:
            shapes = f"shape {np.shape(value)} for {field.name}, whose shape is {field.shape}"
            raise FunctionError(f"{name_of(function)} returns {shapes}", definition(function))
    return [list(np.asarray(value, object).flat) for value in values]


@dataclass(frozen=True, eq=False)
class NodeHalo:
    """What a kernel reads of other ranks' nodes.

    Copies that have a place of their own last until their `fields` are written. Those that share it with other kernels'
    last for a task. Derived values last for some kernels, since they also depend on the parameters and the clock.
    """

    fields: Set[tuple[str, str]]
    parcels: Callable[[], list[Parcel]]  # every rank must call it
    lasts: Literal["until written", "a task", "some kernels"]


class Trace:
    """A stage's kernel, and the fields that it was seen to use, each as (set, field)."""

    def __init__(self, code: KernelBuilder) -> None:
        self.code = code
        self.before: list[KernelBuilder] = []  # kernels that run on all their items ahead of that one
        self.after: list[KernelBuilder] = []  # and behind it
        self.views: list[Any] = []  # of lattices, which the stage evaluates before it
        self.reads: set[tuple[str, str]] = set()
        self.writes: set[tuple[str, str]] = set()
        self.pairs_on: Particles | None = None  # the set of a pair sum's particles i
        self.sources: dict[Particles, tuple[float, set[str]]] = {}  # each source's cutoff, and the fields read
        self.halo: NodeHalo | None = None
        self.each: Particles | None = None  # a set of which it takes each particle alone, and could take ghosts too
        self.gathers: Footprint | None = None
        self.spreads: Footprint | None = None
        self.link: Callable[[Ownership], None] | None = None  # is told of each partition
        self.stencil: tuple[Lattice, int] | None = None  # from how many spacings away it reads nodes
        self.streams: tuple[Lattice, str] | None = None  # the field that it sends to neighbouring nodes

    @property
    def codes(self) -> list[KernelBuilder]:
        return [*self.before, self.code, *self.after]

    def beside(self, among: list[KernelBuilder], code: KernelBuilder) -> "Trace":
        """Add a kernel to `before` or `after`, and return a trace for it that shares this one's notes."""
        among.append(code)
        other = copy(self)
        other.code = code
        return other

    def require_finite(self, name: str, components: Sequence[Any]) -> None:
        """Stop the run at the end of the step if a component is a NaN or an infinity."""
        is_finite: Any = True
        for x in components:
            if not isinstance(x, Value):
                is_finite &= math.isfinite(x)
            elif x.eltype in FLOATS:
                is_finite &= abs(x) < math.inf
        if is_finite is not True:
            self.code.conditions.append((self.code.value(is_finite, "i1"), NOT_FINITE.format(name), True))

    def rows(
        self, items: ItemSet, fields: Sequence[Field], values: list[list[Any]], *, tested: bool = True
    ) -> list[tuple[Memory, Any]]:
        """Note the fields as written, and pair each component's row with its value."""
        rows: list[tuple[Memory, Any]] = []
        for field, value in zip(fields, values, strict=True):
            if (home := items.home(field.name)) is None or home.fields[field.name] != field:
                raise FunctionError(f"the stage writes {field.name}, but {items.name} has no such field; declare it")
            if home.fields[field.name].constant:
                raise FunctionError(f"the stage writes {field.name}, which is declared constant")
            if tested:
                self.require_finite(f"{home.name}.{field.name}", value)
            self.writes.add((home.name, field.name))
            rows += zip(self.code.rows_of(home.buffers[field.name]), value, strict=True)
        return rows
