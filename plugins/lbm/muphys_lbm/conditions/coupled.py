"""A circuit that joins all the openings, and its periodic state with the reduced network in place of the lattice."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from muphys.kit import Array, History, Piecewise, cos, sin
from muphys_lbm.circuits.elements import OUTSIDE, Branch, Circuit, Signal, constant
from muphys_lbm.circuits.equations import Equations, State, one_thread
from muphys_lbm.conditions.harmonics import harmonics
from muphys_lbm.conditions.reduced import ReducedNetwork
from muphys_lbm.conditions.windkessel import Windkessel

LEFT_OUT = 0.02  # of the variation of an expected flow, whose harmonics only serve estimates


@dataclass(frozen=True)
class Coupled:
    circuit: Circuit  # with a port for each opening, in the order of their numbers
    states: Array  # at even phases from 0 to 1
    period: float  # zero if nothing varies

    def state_at(self, phase: float) -> State:
        place = phase % 1 * (len(self.states) - 1)
        before = min(int(place), len(self.states) - 2)
        return State(*(self.states[before] + (place - before) * (self.states[before + 1] - self.states[before])))

    def signal(self, unknown: int) -> Signal:
        """Return one of the unknowns of `state_at`, as a function that can be traced."""
        return Piecewise.linear(np.linspace(0, 1, len(self.states)), self.states[:, 0, unknown])

    def _harmonics(self, unknown: int) -> Array:
        values = self.states[:, 0, unknown]
        if not self.period:
            return values[:1].astype(complex)
        return harmonics(History(np.linspace(0, self.period, len(values)), values, self.period), LEFT_OUT)[0]

    def pressure(self, opening: int) -> Array:
        return self._harmonics(self.circuit.ports[opening].node)

    def inflow(self, opening: int) -> Array:
        return -self._harmonics(self.circuit.nodes + self.circuit.ports[opening].branch)


def signal_of(c: Array) -> Signal:
    """Return the signal that has these harmonics."""

    def signal(phase: float) -> float:
        """Horner's rule, in powers of exp(2πi phase)."""
        cosine, sine = cos(2 * np.pi * phase), sin(2 * np.pi * phase)
        real = imaginary = 0.0
        for each in c[::-1].tolist():
            real, imaginary = real * cosine - imaginary * sine + each.real, real * sine + imaginary * cosine + each.imag
        return real

    return signal if c[1:].any() else constant(c[0].real)


def add_plain_openings(
    circuit: Circuit,
    inflows: Mapping[int, Array],
    pressures: Mapping[int, Array],
    windkessels: Mapping[int, Windkessel],
) -> None:
    for n, inflow in inflows.items():
        circuit.add(Branch(OUTSIDE, circuit.port(n), flow=signal_of(inflow)))
    for n, pressure in pressures.items():
        circuit.add(Branch(circuit.port(n), OUTSIDE, pressure=signal_of(pressure)))
    for n, each in windkessels.items():
        circuit.windkessel(circuit.port(n), each.proximal, each.compliance, each.distal, constant(each.venous))
    circuit.ports = dict(sorted(circuit.ports.items()))


def periodic_states(circuit: Circuit, period: float, network: ReducedNetwork) -> Array | None:
    """Return the `states` of `Coupled`, or None if the circuit has no periodic or steady state."""
    equations = Equations(circuit, network.inertance)
    try:
        with one_thread(), np.errstate(all="ignore"):
            if period:
                states = equations.periodic(period, network.fall)
            else:
                state, converged = equations.step(equations.first_state(network.fall), 0, np.inf, network.fall)
                states = np.array([state, state]) if converged else None
    except np.linalg.LinAlgError:
        return None
    if states is None:
        return None
    states[:, 1:, equations.port_flows] = 0  # the lattice holds its own momentum
    return states
