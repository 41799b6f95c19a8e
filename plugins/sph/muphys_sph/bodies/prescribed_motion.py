"""Prescribed motion, of a driven body or of the tank itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from muphys.kit import Array, Domain, Formula, History, OverTime, Piecewise, Vector, cross, maximum, rotation, where
from muphys_sph.bodies import logged_paths
from muphys_sph.equations.tracing import on_each
from muphys_sph.settings.tables import FREEDOMS, Motion

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

Function = Callable[[Array], Array]  # of times
LONGEST = 1e3  # s: the time over which a path is searched, if the run has no end in time


def survey(duration: float) -> Array:
    """Return the times at which a function is looked at, to find how great it gets."""
    end = duration if duration < np.inf else LONGEST
    return np.unique(np.append(np.geomspace(min(1e-4, 1e-3 * end), end, 4000), np.linspace(0, end, 4000)))


class Pose(NamedTuple):
    """Where a body's reference point is, and how it is turned from as it was drawn."""

    centre: Vector  # m
    rotation: Array  # R, a matrix
    velocity: Vector  # m/s
    angular_velocity: Vector  # ω, rad/s
    acceleration: Vector  # m/s²
    angular_acceleration: Vector  # dω/dt, rad/s²


def at_rest(centre: Array) -> Pose:
    return Pose(centre, np.eye(3), *np.zeros((4, 3)))


def _axial(matrix: Array) -> Array:
    return np.array([matrix[2, 1] - matrix[1, 2], matrix[0, 2] - matrix[2, 0], matrix[1, 0] - matrix[0, 1]]) / 2


@dataclass(frozen=True)
class PrescribedMotion:
    functions: dict[int, Function]  # by degree of freedom, as changes from time zero
    pivot: Array

    def pose(self, centre: Array, time: float, step: float) -> Pose:
        """Return that of the point that starts at `centre`. Its rates are differences over a step to each side."""
        times = maximum(time + step * np.array([-1, 0, 1]), 0)
        values = np.zeros((3, 6), times.dtype)
        for freedom, function in self.functions.items():
            before, now, after = function(times)
            values[:, freedom] = where(time < step, 2 * now - after, before), now, after  # it starts under way
        is_turning = max(self.functions, default=0) > 2
        turns = np.array([rotation(row[3:]) if is_turning else np.eye(3) for row in values])
        places = self.pivot + values[:, :3] + turns @ (centre - self.pivot)
        rates = [(x[2] - x[0]) / (2 * step) for x in (places, turns)]
        second_rates = [(x[2] - 2 * x[1] + x[0]) / step**2 for x in (places, turns)]
        return Pose(
            places[1],
            turns[1],
            rates[0],
            _axial(rates[1] @ turns[1].T),
            second_rates[0],
            _axial(second_rates[1] @ turns[1].T),
        )

    def _rates(self, room: float, duration: float) -> Array:
        """Return the six rates at many times, for as long as the body stays within `room` of its start."""
        times = survey(duration)
        rates = np.zeros((len(times), 6))
        near = np.ones(len(times), bool)
        for freedom, function in self.functions.items():
            values = function(times)
            rates[:, freedom] = np.nan_to_num(function(times + 1e-4) - values) / 1e-4
            near &= np.minimum.accumulate(np.abs(values) < room) | (freedom > 2)
        return rates * near[:, None]

    def greatest_speed(self, bounds: Array, room: float, duration: float) -> float:
        """Return about that of a point within these bounds."""
        reach = np.abs(bounds - self.pivot).max(axis=0)
        radii = np.sqrt(reach @ reach - reach**2)  # about each axis
        return float(np.linalg.norm(self._rates(room, duration) * np.append(np.ones(3), radii), axis=1).max())

    def fastest_descent(self, room: float, duration: float) -> float:
        return float(max(-self._rates(room, duration)[:, 2].min(), 0))


def _over_all_time(within: Function, history: History) -> Function:
    """Past its ends a table holds still, unless it has a period."""
    return (lambda times: within(times % history.period)) if history.period else within


def _spline_through(history: History) -> "CubicSpline":
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    return CubicSpline(history.times, history.values, bc_type="periodic" if history.period else "not-a-knot")


def function_of(setting: float | Formula | OverTime) -> Function:
    """A table is joined by a spline, so that its velocity has no jumps."""
    if isinstance(setting, Formula):
        return partial(on_each, setting.at)
    if not isinstance(setting, OverTime):
        return lambda times: setting + 0 * times
    history = setting.history
    if len(history.times) < 4:
        return _over_all_time(Piecewise.linear(history.times, history.values), history)
    spline = _spline_through(history)
    return _over_all_time(Piecewise(spline.x, spline.c), history)


def _path_of(setting: float | Formula | OverTime, unit: str, domain: Domain, key: Sequence[str]) -> Function:
    """The same, but a rounded or noisy table is smoothed first."""
    if not isinstance(setting, OverTime) or len(setting.history.times) < logged_paths.FEWEST_ROWS:
        return function_of(setting)
    fit = logged_paths.smoothed(setting.history, _spline_through(setting.history))
    if fit is None:
        return function_of(setting)
    domain.warn(
        f"The path of {'.'.join(key)} is rounded or noisy, so it was smoothed before it was differentiated. "
        f"That moved it by {fit.change:.2g} {unit} (RMS), which is within its own precision."
    )
    from scipy.interpolate import PPoly

    pieces = PPoly.from_spline(fit.function)
    return _over_all_time(Piecewise(pieces.x, pieces.c), setting.history)


def _from_the_start(function: Function) -> Function:
    start = function(np.zeros(1))[0]
    return lambda times: function(times) - start


def prescribed_motion_of(motion: Motion, centre: Array, domain: Domain, key: Sequence[str]) -> PrescribedMotion:
    given = {name: getattr(motion, name) for name in FREEDOMS if getattr(motion, name)}
    out_of_plane = [name for name in ("y", "rx", "rz") if name in given]
    if domain.flat and out_of_plane:
        raise domain.refuse([*key, out_of_plane[0]], "in 2-D nothing leaves the plane. Use x, z and ry alone.")
    pivot = centre if motion.pivot is None else domain.vector(motion.pivot, [*key, "pivot"])
    paths = {
        FREEDOMS.index(name): _from_the_start(_path_of(each, "rad" if "r" in name else "m", domain, [*key, name]))
        for name, each in given.items()
    }
    return PrescribedMotion(paths, pivot)


def point_kinematics(lever: Vector, pose: Pose) -> tuple[Vector, Vector]:
    """Rigid-body kinematics: return v + ω × l and a + dω/dt × l + ω × (ω × l), at a lever l from the pose's centre."""
    swing = cross(pose.angular_velocity, lever)
    return pose.velocity + swing, pose.acceleration + cross(pose.angular_acceleration, lever) + cross(
        pose.angular_velocity, swing
    )
