"""A level of the lattice, with its boundary conditions. A lattice that is not refined has one."""

from dataclasses import dataclass, field

from muphys.kit import Boundary, Lattice, NestedLattice
from muphys_lbm.setup.scales import Scales


@dataclass(frozen=True)
class Level:
    """Each has half the spacing and half the time step of the one before, so speeds and pressures have one unit."""

    lattice: Lattice
    stride: int  # steps of the run in one of its own
    scales: Scales
    suffix: str  # of the names of its sets and stages
    pieces: int  # that are not connected within the level
    wall: Boundary
    openings: list[Boundary] = field(default_factory=list)
    borders: list[Boundary] = field(default_factory=list)


def suffixes(lattice: Lattice | NestedLattice) -> list[str]:
    return [""] if isinstance(lattice, Lattice) else [f" of level {n}" for n in range(len(lattice.levels))]
