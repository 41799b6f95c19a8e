"""New cells, before they are added to their set."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from muphys.kit import Array, Field

# New particles, as a set adds them: their positions, their fields, and their numbers among those of all the ranks.
Added = tuple[Array, dict[Field, Array], tuple[Array, int]]


class Batch(NamedTuple):
    """Cells in the order of their ids, a row each. Of new cells, each rank makes those that follow the last rank's."""

    positions: Array
    species: Array
    orientations: Array
    velocities: Array
    angular_velocities: Array


def joined(batches: Iterable[Batch]) -> Batch:
    none = Batch(np.zeros((0, 3)), np.zeros(0, int), np.zeros((0, 4)), np.zeros((0, 3)), np.zeros((0, 3)))
    return Batch(*map(np.concatenate, zip(none, *batches, strict=True)))
