"""Fields of frames that need a node's neighbours. They are found on the host, when a frame or a probe is read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.domain.domain import Domain
from muphys.domain.grid.runs import Runs, united
from muphys.domain.interpolation.remote_nodes import RemoteNodes
from muphys.domain.interpolation.solution import differences
from muphys.domain.storage.fields import Field
from muphys.kernels.backends.device import Device
from muphys.kernels.views.derived import Derived, LatticeView
from muphys.kernels.views.view import Listing

_STEPS = (-2, -1, 1, 2)


@dataclass(frozen=True, eq=False)
class WithGradient(Derived):
    """`then(gradient)` returns `more` fields. It is given NumPy arrays, as gradient[axis, component, node]."""

    domain: Domain
    source: Field  # one of `fields`
    then: Callable[[Array], tuple[Any, ...]]
    more: Sequence[Field]

    def view(self, device: Device) -> LatticeView:
        return _GradientView(self, device)


class _GradientView(LatticeView):
    def __init__(self, derived: WithGradient, device: Device) -> None:
        super().__init__(derived, device)
        self._own = derived
        self.fields = [*derived.fields, *derived.more]

    def _around(self, nodes: Runs) -> Callable[[Array], dict[str, Array]]:
        """Fetch the source near these nodes, and return what gives the further fields at the keys of any of them."""
        own = self._own
        grid = self.items.grid
        space = self._device.space
        near = nodes
        for step in np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)]):
            next_to = nodes.shifted(grid, step)
            near = near | next_to | next_to.shifted(grid, step)
        first = sum(field.components for field in own.fields[: list(own.fields).index(own.source)])
        remote = RemoteNodes(self.items, own.domain, near.keys())
        out = space.xp.zeros((near.count, own.source.components), self.items.precision)
        remote.rows(lambda numbers: self.rows(numbers)[first : first + own.source.components], out)
        values = space.to_host(out).T

        def slope(keys: Array, axis: Array) -> Array:
            """To second order, from one side where a wall is on the other."""
            numbers = [near.numbers(grid.shifted(keys, step * axis)) for step in _STEPS]
            beside = np.array([values[:, each] for each in numbers])
            return differences(values[:, near.numbers(keys)], beside, remote.is_fluid[numbers])[0] / float(grid.spacing)

        def further(keys: Array) -> dict[str, Array]:
            found = own.then(np.array([slope(keys, axis) for axis in np.eye(3, dtype=int)]))
            return {field.name: np.moveaxis(each, -1, 0) for field, each in zip(own.more, found, strict=True)}

        return further

    def listing(self) -> Listing:
        further = self._around(self.items.fluid)
        plain = super().listing()
        return replace(plain, rows=lambda numbers: plain.rows(numbers) | further(plain.names(numbers)))

    def at(self, keys: Array, name: str) -> Array:
        if name in (field.name for field in self._own.more):
            return self._around(united([Runs(keys, keys + 1)]))(keys)[name]
        return super().at(keys, name)
