"""Probes: a field at a point, as columns of the series."""

from collections.abc import Sequence

import numpy as np

from muphys.case.settings import suggestion
from muphys.case.tables import Probe
from muphys.domain.domain import Domain
from muphys.kernels.views.view import View


def component_columns(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}.{''.join('xyz'[n] for n in index)}" if index else name for index in np.ndindex(shape)]


class PointProbe:
    def __init__(self, name: str, probe: Probe, views: Sequence[View], domain: Domain) -> None:
        self.name = name
        self.column = f"{name}.{probe.field}"
        self.field = probe.field
        for key in "area", "bandwidth":
            if getattr(probe, key):
                raise domain.refuse(["probes", name, key], "only a probe in the liquid of [sph] has one. Remove it.")
        point = domain.probe_point(name)
        around = {view: found for view in views if (found := view.items.interpolation(point))}
        owners = {field.name: view for view in around for field in view.fields}
        if probe.field not in owners:
            advice = suggestion(probe.field, owners)
            raise domain.refuse(["probes", name, "field"], f'there is no field "{probe.field}". {advice}')
        self.view = owners[probe.field]
        shape = next(field.shape for field in self.view.fields if field.name == probe.field)
        self.columns = component_columns(self.column, shape)
        self.ids, self.weights = around[self.view]
        if len(self.ids) == 0:
            box = domain.bounds_in_words
            raise domain.refuse(["probes", name, "at"], f"it is outside the fluid, which spans {box}. Move it inside.")


class _Group:
    def __init__(self, probes: Sequence[PointProbe]) -> None:
        self._view = probes[0].view
        self._field = probes[0].field
        self._ids = np.unique(np.concatenate([probe.ids for probe in probes]))
        self._tables = []  # one for each number of items that a probe has: its columns, their rows, and the weights
        for count in sorted({len(probe.ids) for probe in probes}):
            some = [probe for probe in probes if len(probe.ids) == count]
            columns = [column for probe in some for column in probe.columns]
            rows = np.searchsorted(self._ids, [probe.ids for probe in some])
            self._tables.append((columns, rows, np.array([probe.weights for probe in some])))

    def read(self) -> dict[str, float]:
        values = self._view.at(self._ids, self._field).T
        found: dict[str, float] = {}
        for columns, rows, weights in self._tables:
            found |= dict(zip(columns, (values[..., rows] * weights).sum(axis=-1).T.ravel().tolist(), strict=True))
        return found


class Probes:
    """All those that read one field of one set are sampled together."""

    def __init__(self, probes: Sequence[PointProbe]) -> None:
        self.each = probes
        alike: dict[tuple[View, str], list[PointProbe]] = {}
        for probe in probes:
            alike.setdefault((probe.view, probe.field), []).append(probe)
        self._groups = [_Group(group) for group in alike.values()]

    def read(self) -> dict[str, float]:
        found = {column: value for group in self._groups for column, value in group.read().items()}
        return {column: found[column] for probe in self.each for column in probe.columns}
