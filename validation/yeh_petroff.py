"""A bore against a column (Yeh and Petroff)."""

from collections.abc import Iterator

import numpy as np

from validation.measurements import Measurement, noted, within
from validation.records import Record
from validation.trial import Trial


def check(trial: Trial) -> Iterator[Measurement]:
    """The force of a bore on a column follows Yeh and Petroff's."""
    result = trial.run(trial.shared("cases/yeh-petroff.toml"), "bore")
    table = np.loadtxt(trial.shared("data/experiments/yeh-petroff-force.txt"))
    measured = Record(*table[np.argsort(table[:, 0])].T)
    computed = Record(result.series["time"], result.series["column.force.x"])
    # The record is read off a plot, and cannot show a spike of under 10 ms.
    yield noted("peak force", computed.value.max() / measured.value.max() - 1, "%")
    sharp = computed.running_mean(0.01).value.max()
    yield within("peak of the 10 ms running mean, against the measured peak", sharp / measured.value.max() - 1, 0.25)
    smooth, theirs = (record.running_mean(0.05).value.max() for record in (computed, measured))
    yield within("peak of the 50 ms running mean, against the measured one's", smooth / theirs - 1, 0.15)
    yield within("impulse of the first second", computed.impulse(1) / measured.impulse(1) - 1, 0.15)
    with trial.picture("force") as plot:
        computed.draw_over(measured, plot, "force on the column (N)")
