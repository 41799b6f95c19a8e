"""Finding a NaN or an infinity in the state of a run.

A kernel over particles or points tests each value as it stores it, which names the very step. That would slow a
lattice's stream, so what no kernel tests is scanned: seldom, and before a frame or a checkpoint is written.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.case.units import show_point
from muphys.domain.storage.fields import ItemSet
from muphys.kernels.tracing.parameters import state_of
from muphys.schedule.plan import Plan
from muphys.schedule.probes import component_columns

SCAN_STEPS = 512  # for each thread, since one thread scans; a scan takes about as long as one thread's step


def columns_of(row: Mapping[str, Any]) -> dict[str, float]:
    """A vector or a tensor has a column for each component. None stands for no value, and gives NaN."""
    columns = {}
    for name, value in row.items():
        if type(value) is float:
            columns[name] = value
        else:
            values = np.asarray(value, float)
            columns |= dict(zip(component_columns(name, values.shape), values.ravel().tolist(), strict=True))
    return columns


def in_row(row: Mapping[str, Any]) -> str:
    """Name the first column that is not finite, or return nothing."""
    for name, value in row.items():
        if value is not None and not (math.isfinite(value) if isinstance(value, float) else np.isfinite(value).all()):
            column = next(key for key, x in columns_of({name: value}).items() if not math.isfinite(x))
            return f"the column {column} of the series"
    return ""


def _is_suspect(items: ItemSet, name: str) -> bool:
    """One pass over the whole buffer. It holds slots of no item too, and a sum may overflow."""
    if items.buffers[name].dtype.kind != "f":
        return False
    with np.errstate(all="ignore"):
        return not math.isfinite(float(items.space.live(items.buffers[name]).sum()))


class Scan:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.every = SCAN_STEPS * max(plan.ranks.allgather(plan.device.threads))
        # An infinity that a plugin starts with is meant, as a limit that is not set is.
        self._parameters = [
            (table, parameters, name, np.isinf(array))
            for table, _, parameters in plan.parameters()
            for name, array in state_of(parameters).items()
        ]

    def _in_parameters(self) -> Iterator[tuple[tuple[int, ...], str]]:
        for n, (table, parameters, name, is_meant) in enumerate(self._parameters):
            array = state_of(parameters)[name]
            if (broken := np.isnan(array) | (np.isinf(array) & ~is_meant)).any():
                entry = str(np.argwhere(broken)[0].tolist()) if array.ndim else ""
                yield (1, n), f"the parameter {name}{entry} of [{table}]"

    def _in_sets(self) -> Iterator[tuple[tuple[int, ...], str]]:
        for n, items in enumerate(self._plan.sets):
            for m, name in enumerate(items.fields):
                if _is_suspect(items, name) and len(broken := items.not_finite(name)):
                    item = int(broken[0])
                    position: Array = items.positions(broken[:1])[0]
                    yield (
                        (0, n, m, *items.report_order(item)),
                        f"{items.name}.{name} of {items.label(item)} at {show_point(position)}",
                    )

    def first(self) -> str:
        """Name the first value that is not finite, or return nothing. Every rank must call this."""
        own = min([*self._in_sets(), *self._in_parameters()], default=None)
        return min((each for each in self._plan.ranks.allgather(own) if each), default=((), ""))[1]
