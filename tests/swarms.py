"""Particle sets and their stages, run with no case around them."""

import numpy as np
from devices import new_device

from muphys import kit

SPACING = 0.01
PRECISIONS = ["float32", "float64"]
STEP = kit.Field("step", "m", (3,))


def box(size, *, periodic="", flat=False, precision="float32", offset=0.0):
    """An extent whose size is given in spacings."""
    keep = np.array([1, not flat, 1])
    low, flags = offset * keep * [1, -1, 0.1], np.array([axis in periodic for axis in "xyz"])
    return kit.Extent(low, low + SPACING * keep * size, SPACING, flags, flat, np.dtype(precision))


def scattered(extent, count, rng):
    return rng.uniform(extent.low, extent.high, (count, 3))


def swarm(extent, positions, *fields, name="swarm"):
    particles = kit.Particles(name, extent, positions)
    for field in fields:
        particles.declare(field, 0)
    return particles


def assign(particles, field, values):
    """Set a field from values in the order of the ids."""
    particles.rows(field)[:, particles.by_id()] = np.reshape(values, (particles.count, field.components)).T


def built(stage, device=None):
    """Return a function that runs the stage once, and returns its alarms."""
    device = device or new_device(1, stage.on.precision)
    task = stage.task(device, lambda _: None)
    device.adopt([stage.on, *getattr(stage, "over", ())])
    *before, launch = map(device.kernel, task.trace.codes) if task.trace else [None]

    def run():
        task.begin()
        for each in before:
            each()
        if launch and (task.select is None or task.select("all")):
            launch()
        alarms = list(task.end(kit.Clock(1.0)))
        if task.subtotal:
            own = task.subtotal()
            alarms += own.then(own.sums, own.maxima)
        return alarms

    return run


def moving(particles):
    return kit.Map("move", lambda i, p: i.step, particles, [kit.DISPLACEMENT])


def separation(a, b, extent):
    """a - b, to the nearest image."""
    periods = np.where(extent.periodic, extent.high - extent.low, 1)
    return a - b - extent.periodic * periods * np.rint((a - b) / periods)
