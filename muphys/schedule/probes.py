"""Probes: a field at a point, as columns of the series."""

from collections.abc import Sequence

from muphys.arrays import Array
from muphys.case.settings import suggestion
from muphys.case.tables import Probe
from muphys.domain.domain import Domain
from muphys.kernels.views.view import View


class PointProbe:
    def __init__(self, name: str, probe: Probe, views: Sequence[View], domain: Domain) -> None:
        self.name = name
        self.column = f"{name}.{probe.field}"
        self._field = probe.field
        for key in "area", "bandwidth":
            if getattr(probe, key):
                raise domain.refuse(["probes", name, key], "only a probe in the liquid of [sph] has one. Remove it.")
        point = domain.probe_point(name)
        around = {view: found for view in views if (found := view.items.interpolation(point))}
        owners = {field.name: view for view in around for field in view.fields}
        if probe.field not in owners:
            advice = suggestion(probe.field, owners)
            raise domain.refuse(["probes", name, "field"], f'there is no field "{probe.field}". {advice}')
        self._view = owners[probe.field]
        self._ids, self._weights = around[self._view]
        if len(self._ids) == 0:
            box = domain.bounds_in_words
            raise domain.refuse(["probes", name, "at"], f"it is outside the fluid, which spans {box}. Move it inside.")

    def read(self) -> dict[str, Array]:
        values = self._view.at(self._ids, self._field)
        return {self.column: (values.T * self._weights).sum(axis=-1)}
