"""Moving particles in fixed point, and keeping count of how far they may have gone since their sort."""

from typing import Any

import numpy as np

from muphys.domain.particles.particles import POSITION, Particles
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.fields import ItemSet
from muphys.kernels.backends.device import Device
from muphys.kernels.backends.partials import Partials, ranked
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.functions import maximum, minimum, where
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import FunctionError, Value, intrinsic
from muphys.kernels.tracing.items import Trace
from muphys.kernels.tracing.particle_box import ParticleBox


class Motion:
    def __init__(self, trace: Trace, particles: ItemSet, device: Device) -> None:
        if not isinstance(particles, Particles):
            raise FunctionError(f"only particles can be moved, and {particles.name} is no set of particles")
        code = self._code = trace.code
        self._on = particles
        self._box = ParticleBox(code, particles.extent)
        self._travel = Partials(code, device, "max")
        self._farthest = [code.variable(0, code.real, code.width) for _ in range(3)]
        self._quantum = particles.extent.quantum
        trace.writes.add((particles.name, POSITION.name))

    def stores(self, at: Value, count: Value, by: list[Any]) -> list[tuple[Memory, Any]]:
        """Return each row of the position, with its new value."""
        code, box, extent = self._code, self._box, self._on.extent
        stores = []
        turn = 2.0 ** (8 * extent.dtype.itemsize)
        fence = Buffer(extent.fence)
        most = float(np.nextafter(extent.precision.type(turn / 2), 0))
        for axis, row in box.coordinates(self._on).items():
            old = row.load(at)
            quanta = code.value(by[axis] * (1 / box.quantum[axis]), code.real, code.width)
            quanta = intrinsic("rint", where(quanta == quanta, quanta, 0))  # a NaN stays where it can be reported
            step = minimum(maximum(quanta - turn * intrinsic("rint", quanta * (1 / turn)), -turn / 2), most)
            new = old + step.to(box.whole)
            distance = abs(step)
            if not extent.periodic[axis]:
                aim = old.to(code.real) + quanta
                low, high = (code.scalar(fence, side + axis).to(code.real) for side in (0, 3))
                new = where((aim > low) & (aim < high), new, minimum(maximum(aim, low), high).to(box.whole))
                distance = minimum(abs(quanta), turn)
            self._farthest[axis].value = maximum(self._farthest[axis].value, where(code.first(count), distance, 0))
            stores.append((row, new))
        return stores

    def report(self) -> None:
        """Write the end of the kernel."""
        for axis, farthest in enumerate(self._farthest):
            self._travel.offer(axis, ranked(self._code.across("fmax", farthest.value)))
        self._travel.hold(3)
        self._code.afterwards.append(self._note_in)

    def note(self) -> None:
        """Call this after each launch. A length is ranked by its own bits."""
        on = self._on
        moved = np.maximum(self._travel.take(), 0).astype(on.extent.dtype).view(on.precision) * self._quantum
        on.drift.array[:] += moved
        on.stride = float(moved.max())

    def _note_in(self, code: KernelBuilder) -> None:
        """Write a kernel that adds to the drift as `note` does."""
        drift, quantum = code.memory(self._on.drift), code.memory(Buffer(self._quantum))
        for axis in range(3):
            bits = maximum(self._travel.take_one(code, axis), 0).to(self._box.whole)
            drift[axis] = drift[axis] + bits.reinterpreted(self._code.real).to("double") * quantum[axis]
