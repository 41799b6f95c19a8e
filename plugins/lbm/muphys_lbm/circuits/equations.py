"""A circuit's equations by modified nodal analysis, and their solution in time.

The unknowns y are the nodes' pressures, the branches' flows, and one pressure that is common to the ports. They obey

    d s(y, t)/dt + F y + c(t) + n(y) = 0,

where s has the volume at each node and the momentum of each branch, and n the stenoses, the valves and the domain.
The second-order backward differentiation formula (BDF2) takes a step, by Newton's method. It is stable for any step,
and keeps the volume of a closed loop to rounding.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from muphys.kit import Array, call_in_place
from muphys_lbm.circuits.elements import COMPLIANCES, OUTSIDE, SOURCES, UNSTRESSED, Circuit, Gauge

# Given the flows out of the domain, it returns how far each port's pressure is below the common one, and the Jacobian.
Fall = Callable[[Array], tuple[Array, Array]]

PRESSURE, FLOW = 1e3, 1e-6  # typical sizes, in Pa and m³/s, by which the unknowns are scaled
STEPS = 400  # in a cycle of the periodic solution
MOST_CYCLES, MEMORY = 80, 8  # of the search for that, and the cycles that Anderson's acceleration combines
REPEATING = 1e-5  # the change in a cycle at which it is found


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> Any:
    """A solver's last digits would depend on the number of its library's threads."""
    return _libraries().limit(limits=1, user_api="blas")


class State(NamedTuple):
    y: Array
    stored: Array  # s
    earlier: Array  # s, one step before


class Update(Protocol):
    """What a step is given and tells, when the fall of pressure at each port is offset + resistance × flow."""

    signals: Array  # from `fill_signals`
    offsets: Array  # Pa
    resistances: Array  # Pa s/m³
    has_failed: Array  # 1 if Newton's method did not converge, or else 0


class Equations:
    def __init__(self, circuit: Circuit, inertance: Array | None = None) -> None:
        """`inertance` is the domain's, as a matrix over the ports."""
        from muphys_lbm.circuits import solver

        self._solver = solver
        self.circuit = circuit
        nodes, branches = circuit.nodes, circuit.branches
        self.size = size = nodes + len(branches) + 1
        self.port_flows = np.array([nodes + port.branch for port in circuit.ports.values()], int)
        self.port_pressures = np.array([port.node for port in circuit.ports.values()], int)
        self._unknowns = np.zeros(size, solver.UNKNOWN)
        self._unknowns["is_flow"][nodes:-1] = 1
        self._unknowns["scale"] = np.where(self._unknowns["is_flow"], FLOW, PRESSURE)
        falls = np.zeros((size, size))  # a branch's row gives the fall of pressure along it
        for row, branch in enumerate(branches, start=nodes):
            for node, sign in (branch.start, 1), (branch.end, -1):
                if node != OUTSIDE:
                    falls[row, node] += sign
        self._linear = np.ascontiguousarray(falls.T - falls)
        self._inertia = np.zeros((size, size))
        for row, branch in enumerate(branches, start=nodes):
            self._linear[row, row] = branch.resistance
            self._inertia[row, row] = branch.inductance
            self._unknowns["stenosis"][row] = branch.stenosis
            if branch.valve:
                self._unknowns[row] = 1, FLOW, 0, 1, branch.start, branch.end, *branch.valve
            if branch.flow:
                self._linear[row] = np.eye(size)[row]
        self._linear[self.port_flows, -1] = -1
        self._linear[-1, self.port_flows if circuit.ports else -1] = 1
        if inertance is not None:
            self._inertia[np.ix_(self.port_flows, self.port_flows)] = inertance
        self._signals_at = cache(self._signals)  # the search for the periodic state meets the same phases in each cycle

    def fill_signals(self, signals: Array, phase: float) -> None:
        """Write c, and the compliances C and the volumes V₀ that give s = C p + V₀ at the nodes."""
        signals[:] = 0
        for row, branch in enumerate(self.circuit.branches, start=self.circuit.nodes):
            if branch.flow:
                signals[SOURCES, row] = -branch.flow(phase)
            elif branch.pressure:
                signals[SOURCES, row] = branch.pressure(phase) * (1 if branch.end == OUTSIDE else -1)
        for chamber in self.circuit.chambers:
            signals[COMPLIANCES, chamber.node] += chamber.compliance(phase)
            signals[UNSTRESSED, chamber.node] += chamber.unstressed(phase)

    def _signals(self, phase: float) -> Array:
        self.fill_signals(signals := np.empty((3, self.size)), phase)
        return signals

    def _solve(self, y: Array, matrix: Array, known: Array, fall: Fall) -> bool:
        """Change y to the solution of matrix y + known + n(y) = 0, and tell whether the iteration converged."""
        ports = self.port_flows
        return any(
            self._solver.iterate(self._unknowns, matrix, known, ports, *fall(y[ports]), y, number)
            for number in range(self._solver.ITERATIONS)
        )

    def step(self, state: State, phase: float, time_step: float, fall: Fall) -> tuple[State, bool]:
        """Go on to this phase. An infinite step gives the steady state."""
        signals, rows = self._signals_at(phase), np.array(state)
        matrix, known = self._solver.discretised(self._linear, self._inertia, signals, rows, time_step)
        converged = self._solve(rows[0], matrix, known, fall)
        self._solver.store(self._inertia, signals, rows)
        return State(*rows), converged

    def step_behind_resistances(self, state: Array, time_step: float, update: Update) -> None:
        """The same within a Control, on the rows of a `State` themselves."""
        tables = self._unknowns, self._linear, self._inertia, self.port_flows
        given = update.signals, update.offsets, update.resistances
        call_in_place(self._solver.step_behind_resistances, *tables, *given, state, time_step, update.has_failed)

    def first_state(self, fall: Fall) -> State:
        """The steady state of the mean sources, but with any volumes that the circuit states."""
        y = np.zeros(self.size)
        if not self.circuit.is_closed:
            mean = np.mean([self._signals_at(phase)[SOURCES] for phase in np.arange(STEPS) / STEPS], axis=0)
            self._solve(y, self._linear, mean, fall)
        stored = self._inertia @ y
        for node, compliance, unstressed, initial in self.circuit.chambers:
            stored[node] += compliance(0) * y[node] + unstressed(0) if initial is None else initial
        return State(y, stored, stored)

    def _cycle(self, first: State, period: float, fall: Fall) -> list[State]:
        states = [first]
        for n in range(1, STEPS + 1):
            states.append(self.step(states[-1], n % STEPS / STEPS, period / STEPS, fall)[0])
        return states

    def periodic(self, period: float, fall: Fall) -> Array | None:
        """Return the states at even phases from 0 to 1, or None if they do not come to repeat.

        Anderson's acceleration combines the ends of the last few cycles into the next start.
        """
        starts = [np.array(self.first_state(fall))]
        ends: list[Array] = []
        for _ in range(MOST_CYCLES):
            states: Array = np.array(self._cycle(State(*starts[-1]), period, fall))
            if not np.isfinite(states).all():
                return None
            ends.append(states[-1])
            volumes = np.ptp(states[:, 1, : self.circuit.nodes], axis=0).max(initial=0)
            gained = np.abs(states[-1, 1] - states[0, 1])[: self.circuit.nodes].max(initial=0)
            change, sizes = states[-1, 0] - states[0, 0], np.abs(states[:, 0]).max(axis=0)
            repeats = self._solver.relative(self._unknowns, change, sizes) < REPEATING
            if repeats and gained <= 10 * REPEATING * volumes + 1e-9 * FLOW * period:
                return states
            changes = np.array(
                [(end - start)[0] / self._unknowns["scale"] for start, end in zip(starts, ends, strict=True)]
            )
            recent = slice(max(len(ends) - MEMORY, min(len(ends) - 1, 1)), None)  # the first start fits no equation
            weights = np.linalg.lstsq(np.diff(changes[recent], axis=0).T, changes[-1], rcond=1e-9)[0]
            starts.append(ends[-1] - np.tensordot(weights, np.diff(ends[recent], axis=0), 1))
        return None

    def reading(self, gauge: Gauge, y: Array, phase: float) -> Array:
        """`y` may have a column for each of several times, unless the gauge is a chamber's."""
        if gauge.kind == "chambers":
            chamber = self.circuit.chambers[gauge.number]
            return chamber.compliance(phase) * y[chamber.node] + chamber.unstressed(phase)
        return y[gauge.number + self.circuit.nodes * (gauge.kind == "branches")]


def no_domain(flows: Array) -> tuple[Array, Array]:
    """The `Fall` of a circuit that stands alone, or whose ports are at one pressure."""
    return 0 * flows, np.zeros((len(flows), len(flows)))
