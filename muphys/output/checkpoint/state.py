"""Saving the state of a run, as its declarations give it: sets, parameters, the clock and what was told."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage import tables
from muphys.domain.storage.tables import FIELD, Table
from muphys.kernels.tracing.parameters import state_of
from muphys.output.checkpoint.layout import form_of, groups_of, saved_fields, saved_sets
from muphys.output.hdf5.checksums import writer
from muphys.output.hdf5.datasets import create, layout, write_rows
from muphys.schedule.loop import TimeLoop
from muphys.threads import in_a_pipeline

WATCHER = "steady"


def _dataset(group: Any, name: str, count: int, like: Array) -> Any:
    shape = (count, *like.shape[1:])
    properties = layout((min(count, tables.ROWS), *shape[1:]) if all(shape) else None)
    if all(shape):
        properties.set_fletcher32()
    return create(group, name, shape, like.dtype, properties)


def _write_table(file: Any, path: str, table: Table, fields: Collection[str], threads: int) -> None:
    def by_slab() -> Iterator[list[Callable[[], None]]]:
        columns = dict[str, Any]()
        done = 0
        for slab in table.give():
            kept = {n: x for n, x in slab.items() if not n.startswith(FIELD) or n.removeprefix(FIELD) in fields}
            if not columns:
                group = file.require_group(path)
                columns = {name: _dataset(group, name, table.held, like) for name, like in kept.items()}
            yield [writer(columns[name], tables.ROWS, done, values) for name, values in kept.items()]
            done += len(next(iter(kept.values())))

    in_a_pipeline(lambda writers: [write() for write in writers], by_slab(), threads)


def _write_arrays(file: Any, path: str, arrays: Mapping[str, Array]) -> None:
    group = file.require_group(path) if arrays else None
    for name, array in arrays.items():
        values = np.atleast_1d(array)
        write_rows(_dataset(group, name, len(values), values), 0, values)


def save(loop: TimeLoop, file: Any) -> dict[str, Any]:
    """Write the arrays into an HDF5 file, and return the rest for JSON."""
    plan = loop.plan
    sets = {}
    groups = list[dict[str, Any]]()
    for items in saved_sets(plan):
        path = f"sets/{items.name}"
        fields = saved_fields(items)
        for name, table in items.tables().items():
            _write_table(file, f"{path}/{name}", table, fields, plan.device.threads)
        forms = {name: form_of(items, field) for name, field in fields.items()}
        sets[items.name] = {"path": path, "fields": forms, "counters": items.counters()}
    for group in groups_of(plan):
        if arrays := state_of(group.parameters):
            path = f"parameters/{group.table}/{group.stages[0]}"
            while any(other["path"] == path for other in groups):  # two stages may have one name
                path += "'"
            _write_arrays(file, path, arrays)
            shapes = {name: list(array.shape) for name, array in arrays.items()}
            groups.append({"path": path, "table": group.table, "stages": group.stages, "values": shapes})
    if plan.watcher:
        _write_arrays(file, WATCHER, plan.watcher.state())
    return {
        "clock": {"step": loop.clock.step, "time": float(loop.clock.time), "time_step": float(loop.clock.time_step)},
        "time_steps": plan.time_steps.state(),
        "start": asdict(loop.start),
        "warnings": loop.diagnostics.warnings,
        "told": sorted(loop.diagnostics.told),
        "sets": sets,
        "parameters": groups,
    }
