"""New cells, before they are added to their set."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from muphys.kit import Array, Field

# New particles, as a set adds them: their positions, their fields, and their numbers among those of all the ranks.
Added = tuple[Array, dict[Field, Array], tuple[Array, int]]


class Batch(NamedTuple):
    """Cells in the order of their ids, a row each."""

    positions: Array
    species: Array
    orientations: Array
    velocities: Array
    angular_velocities: Array


def joined(batches: Iterable[Batch]) -> Batch:
    none = Batch(np.zeros((0, 3)), np.zeros(0, int), np.zeros((0, 4)), np.zeros((0, 3)), np.zeros((0, 3)))
    return Batch(*map(np.concatenate, zip(none, *batches, strict=True)))


class NewCells(NamedTuple):
    """Cells with consecutive ids. Each rank makes only those in its own part of the domain."""

    own: Batch
    species: Array  # of them all
    is_own: Array  # a flag for each of them all


def in_turn(parts: Sequence[NewCells]) -> NewCells:
    species = np.concatenate([np.zeros(0, int), *(part.species for part in parts)])
    is_own = np.concatenate([np.zeros(0, bool), *(part.is_own for part in parts)])
    return NewCells(joined(part.own for part in parts), species, is_own)
