"""A circuit of nodes, which have pressures, and of branches between them, which have flows. All is in SI."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

Signal = Callable[[float], float]  # of the phase in the cycle, from 0 to 1, which may be a traced value
SOURCES, COMPLIANCES, UNSTRESSED = range(3)  # the rows of a table of all the signals, which has a column an unknown
OUTSIDE = -1  # in place of a node: a branch's own `pressure`


def constant(value: float) -> Signal:
    return lambda phase: value


class Valve(NamedTuple):
    """Its resistance is closed + (open - closed) (1 + tanh(steepness Δp)) / 2, at a fall of pressure Δp."""

    open: float
    closed: float
    steepness: float  # 1/Pa; infinite for one that snaps


class Branch(NamedTuple):
    """The pressure falls from `start` to `end` by R Q + S |Q| Q + L dQ/dt, unless the flow Q is given."""

    start: int
    end: int
    resistance: float = 0.0  # R
    stenosis: float = 0.0  # S
    inductance: float = 0.0  # L
    valve: Valve | None = None  # in place of R
    pressure: Signal | None = None  # that of an end which is OUTSIDE
    flow: Signal | None = None


class Chamber(NamedTuple):
    """It holds the volume C p + V₀ at its node's pressure p."""

    node: int
    compliance: Signal  # C
    unstressed: Signal  # V₀
    initial: float | None = None  # the volume, if it is known


class Port(NamedTuple):
    """Where an opening of the domain joins the circuit. The branch carries the flow out of the domain."""

    node: int
    branch: int


class Gauge(NamedTuple):
    """A column of the series. It reads the thing with this number in the circuit's list of that `kind`."""

    kind: str  # "nodes", "branches" or "chambers"
    number: int


@dataclass
class Circuit:
    nodes: int = 0
    branches: list[Branch] = field(default_factory=list)
    chambers: list[Chamber] = field(default_factory=list)
    ports: dict[int, Port] = field(default_factory=dict)  # by opening
    gauges: dict[str, Gauge] = field(default_factory=dict)

    def node(self) -> int:
        self.nodes += 1
        return self.nodes - 1

    def add(self, branch: Branch) -> int:
        self.branches.append(branch)
        return len(self.branches) - 1

    def port(self, opening: int, node: int | None = None) -> int:
        """Join an opening to a node, or to a new one, and return that."""
        node = self.node() if node is None else node
        self.ports[opening] = Port(node, self.add(Branch(OUTSIDE, node)))
        return node

    def compliant(
        self, node: int, compliance: float, around: Signal | None = None, initial: float | None = None
    ) -> None:
        """Add a compliance, with the pressure `around` it, and the `initial` pressure within."""

        def unstressed(phase: float) -> float:
            return -compliance * around(phase) if around else 0.0

        if compliance:
            volume = None if initial is None else compliance * initial + unstressed(0)
            self.chambers.append(Chamber(node, constant(compliance), unstressed, volume))

    def windkessel(self, node: int, proximal: float, compliance: float, distal: float, venous: Signal) -> int:
        """End a node in a three-element Windkessel, and return the branch into that."""
        middle = self.node()
        self.compliant(middle, compliance)
        self.add(Branch(middle, OUTSIDE, distal, pressure=venous))
        return self.add(Branch(node, middle, proximal))

    def coronary(
        self, node: int, resistances: list[float], compliances: list[float], muscle: Signal, venous: Signal
    ) -> int:
        """End a node in a coronary bed (Kim and others 2010), and return the branch into that.

        The resistances are Ra1, Ra2 and Rv1, and the compliances Ca and Cc. With the pressure Pim of the heart muscle,

            p = p₁ + Ra1 Q,    Ca dp₁/dt = Q - (p₁ - p₂)/Ra2,    Cc d(p₂ - Pim)/dt = (p₁ - p₂)/Ra2 - (p₂ - P_v)/Rv1.
        """
        arteries, capillaries = self.node(), self.node()
        self.compliant(arteries, compliances[0])
        self.compliant(capillaries, compliances[1], muscle)
        self.add(Branch(arteries, capillaries, resistances[1]))
        self.add(Branch(capillaries, OUTSIDE, resistances[2], pressure=venous))
        return self.add(Branch(node, arteries, resistances[0]))

    @property
    def is_closed(self) -> bool:
        """Whether it keeps its volume, since no branch leads to a pressure outside."""
        return not any(branch.pressure for branch in self.branches)
