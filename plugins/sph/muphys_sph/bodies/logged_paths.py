"""Paths as a laboratory logs them: rounded to a last digit, or noisy.

A spline through every row would turn those errors into accelerations, and so into loads, that grow with the square of
the rate of logging. So such a path is replaced by a least-squares spline that stays within its own precision.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from muphys.kit import Array, History

FEWEST_ROWS = 30
DEGREE = 5  # of the spline, so that its acceleration is smooth too
ORDER = 6  # of the differences that measure the noise
GAIN = 1.1  # the fit is used only if the spline through every row accelerates this many times as hard


class Smoothed(NamedTuple):
    function: Callable[[Array], Array]  # a B-spline, of times within the table
    change: float  # the RMS of what it took off the rows


def noise_of(times: Array, values: Array) -> float:
    """The standard deviation of the rows' errors, from high divided differences, in which a smooth path cancels."""
    windows = np.lib.stride_tricks.sliding_window_view(times, ORDER + 1)
    apart = (windows[:, :, None] - windows[:, None]) / np.ptp(windows, axis=1)[:, None, None] + np.eye(ORDER + 1)
    weights = 1 / apart.prod(axis=2)
    sums = np.sum(weights * np.lib.stride_tricks.sliding_window_view(values, ORDER + 1), axis=1)
    return float(1.4826 * np.median(np.abs(sums) / np.linalg.norm(weights, axis=1)))


def last_digit(values: Array) -> float:
    """The step to which the values are rounded, or 0. A table of a few straight ramps is exact, and has none."""
    steps = np.diff(np.unique(values))
    if not len(steps):
        return 0.0
    step = float(steps.min())
    is_rounded = np.abs(steps / step - np.rint(steps / step)).max() < 0.01
    bends = np.count_nonzero(np.abs(np.diff(values, 2)) > step / 2)
    return step if is_rounded and bends >= FEWEST_ROWS else 0.0


def smoothed(history: History, through_every_row: Callable[[Array, int], Array]) -> Smoothed | None:
    """Return the fit with the best Bayesian information criterion (Schwarz 1978), or None if the path needs none."""
    from scipy.interpolate import make_lsq_spline  # slow to import, and seldom needed

    times, values = history.times, history.values
    if len(times) < FEWEST_ROWS:
        return None
    noise, digit = noise_of(times, values), last_digit(values)
    precision = max(noise, digit / 12**0.5)
    if precision == 0:
        return None
    x, y = times, values
    if history.period:  # the middle one of three periods joins up smoothly
        x = np.concatenate([times[:-1] - history.period, times[:-1], times + history.period])
        y = np.concatenate([values[:-1], values[:-1], values])
    fits = []
    for spans in np.unique(np.geomspace(1, len(x) // 4, 50).astype(int)):
        knots = np.interp(np.linspace(0, len(x) - 1, spans + 1), np.arange(len(x)), x)
        fit = make_lsq_spline(x, y, np.pad(knots, DEGREE, "edge"), DEGREE)
        errors = fit(x) - y
        change = float(np.sqrt(np.mean(errors**2)))
        # Errors of rounding are alike from row to row, so a close fit could follow them. It gets no credit for that.
        least = 1.1 * digit / 12**0.5 if np.abs(errors).max() < digit else 1e-3 * precision
        fits.append((2 * len(x) * np.log(max(change, least)) + spans * np.log(len(x)), change, fit))
    _, change, fit = min(fits, key=lambda each: each[0])
    helps = np.abs(through_every_row(times, 2)).max() > GAIN * np.abs(fit(times, 2)).max()
    return Smoothed(fit, change) if helps and change < 1.5 * precision else None
