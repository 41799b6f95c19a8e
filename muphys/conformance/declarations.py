"""Whether the Python that runs in a step touches anything that is not declared.

Kernels need no such check, since the core sees all that they read and write.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.authors import caller, definition, referred_to
from muphys.domain.storage.fields import ItemSet
from muphys.kernels.backends.cpu.device import Cpu
from muphys.kernels.backends.device import T
from muphys.kernels.stages.reduce import Reduce
from muphys.kernels.stages.repeat import Repeat
from muphys.kernels.stages.stage import Host
from muphys.kernels.tracing.items import Function

DEPTH = 5  # to which objects within objects are searched for state


def _state(value: Any, name: str = "", depth: int = DEPTH) -> Iterator[tuple[str, Any]]:
    """Yield every number, text and array that can be reached from a value, with the way to it."""
    if isinstance(value, np.ndarray | np.generic):
        yield name, value.tobytes()
    elif isinstance(value, int | float | complex | str | None):
        yield name, repr(value)
    elif depth:
        for key, part in referred_to(value).items():
            yield from _state(part, f"{name}.{key}".strip("."), depth - 1)


class _Spy:
    """Stands where a GPU's copy of a field would, and so hears of every access by the host."""

    def __init__(self) -> None:
        self.place = ""
        self.digest = b""

    def bring(self, array: Array, *, to_change: bool) -> None:
        if not self.place:
            self.place = caller()
            self.digest = hashlib.sha256(array.data).digest()

    def outdate(self) -> None:
        pass


class Watching(Cpu):
    """Once it is given the `sets`, it watches the host functions of each step."""

    def __init__(self, precision: np.dtype[Any]) -> None:
        super().__init__(1, precision)
        self.sets: list[ItemSet] = []
        self.problems: dict[str, None] = {}

    def _watched(self, function: Function) -> Function:
        def watch(*arguments: Any) -> Any:
            fields = {f"{items.name}.{name}": each for items in self.sets for name, each in items.buffers.items()}
            before = dict(_state(function))
            spies = {name: _Spy() for name in fields}
            for name, buffer in fields.items():
                buffer.mirror = spies[name]
            try:
                return function(*arguments)
            finally:
                for name, buffer in fields.items():
                    buffer.mirror = None
                    if place := spies[name].place:
                        verb = (
                            "reads" if hashlib.sha256(buffer.read().data).digest() == spies[name].digest else "writes"
                        )
                        shape = "Reduce" if verb == "reads" else "Map"
                        self.problems[
                            f"{place}: it {verb} {name} in a step, which no stage declares. Use a {shape}."
                        ] = None
                after = dict(_state(function))
                for name in before | after:
                    if self.sets and before.get(name) != after.get(name):
                        problem = f"it keeps state in {name.partition('.')[0]}, which no checkpoint holds"
                        self.problems[f"{definition(function)}: {problem}. Keep it in Parameters."] = None

        return watch

    def adapted(self, stage: T) -> T:
        if isinstance(stage, Repeat):
            return replace(stage, stages=[*map(self.adapted, stage.stages)])
        if isinstance(stage, Host):
            return replace(stage, function=self._watched(stage.function))
        return replace(stage, then=self._watched(stage.then)) if isinstance(stage, Reduce) else stage
