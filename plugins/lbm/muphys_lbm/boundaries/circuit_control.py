"""The outlet control of a case with a coronary outlet or a circuit. All its openings are ports of one circuit.

To the circuit, the lattice with its absorbers is a source of pressure behind a resistance at each port. Both are solved
together in each update, so the coupling is implicit. While the lattice rises from rest, the circuit stays in its
periodic state, since it is given the part of that state's flows and pressures which the lattice still lacks.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from muphys.kit import Array, Check, Clock, Lookup, Parameters
from muphys_lbm.boundaries.outlet_control import ControlState, OutletControl
from muphys_lbm.circuits.equations import Equations
from muphys_lbm.conditions.openings import OpeningConditions
from muphys_lbm.setup.scales import Scales


class CircuitControl(OutletControl):
    def __init__(
        self,
        conditions: OpeningConditions,
        scales: Scales,
        crossing_steps: float,
        strides: Mapping[int, int],
        *,
        is_steady: bool,
    ) -> None:
        """A run that seeks a steady state does not wait for compliances to fill."""
        super().__init__(conditions, scales, crossing_steps, strides)
        assert conditions.coupled
        self._coupled = conditions.coupled
        self._equations = Equations(self._coupled.circuit)
        self._is_outlet = np.isin(list(self._coupled.circuit.ports), self._outlets)
        self._interval = math.inf if is_steady else self.every * scales.time_step
        self._phase_step = scales.time_step / conditions.period if conditions.period else 0.0
        at_ports = self._equations.port_flows, self._equations.port_pressures
        self._periodic = [[self._coupled.signal(unknown) for unknown in each] for each in at_ports]
        # These are found afresh in each update, so no checkpoint holds them.
        by_port, signals = np.zeros(len(self._is_outlet)), np.zeros((3, self._equations.size))
        self._update = Parameters(signals=signals, offsets=by_port, resistances=by_port, has_failed=np.zeros(1))

    def _phase(self, step: float) -> float:
        return (step + 1 + self.every / 2) * self._phase_step % 1

    def initial_state(self) -> dict[str, Lookup | Array | float]:
        now, before = (self._coupled.state_at(self._phase(-n * self.every)) for n in (1, 2))
        state = np.array([now.y, now.stored, before.stored, before.y])
        state[[0, 3], -1] = state[[0, 3]][:, self._equations.port_pressures[self._is_outlet]].mean(axis=1)
        return {**super().initial_state(), "circuit": state, "circuit_phase": 0.0, "unconverged": 0.0}

    def start(self, pressures: Array, outflows: Array, p: ControlState) -> None:
        """The circuit keeps its own periodic state, and with it the level of the pressure."""
        super().start(pressures, outflows, p)
        p.corrections[self._outlets] = (pressures[self._outlets] - self.level_of(pressures, p)) / self._pressure_unit
        p.absorber_densities = p.corrections[self._outlets]
        self.set_targets(Clock(0.0), p)

    def _unknowns(self, steps_since: int, p: ControlState, which: int | slice = slice(None)) -> Any:
        """They are linear in time through the last two updates."""
        last, before = p.circuit[0, which], p.circuit[3, which]
        return last + (steps_since / self.every - 0.5) * bool(self._phase_step) * (last - before)

    def set_targets(self, clock: Clock, p: ControlState) -> None:
        super().set_targets(clock, p)
        p.reference_pressure = self._unknowns((clock.step - 1) % self.every + 1, p, -1)
        p.pressure_offset = p.reference_pressure - p.common_pressure
        p.circuit_phase = self._phase(clock.step)

    def _densities(self, no_flow_density: Array, inner_resistance: Array, p: ControlState) -> Array:
        equations, is_outlet, update = self._equations, self._is_outlet, self._update
        flows, pressures = (np.array([signal(p.circuit_phase) for signal in each]) for each in self._periodic)
        lacking_flows = (1 - p.ramp) * flows
        lacking_pressures = (1 - p.ramp) * (pressures - pressures[is_outlet].sum() / len(self._outlets))
        update.resistances[is_outlet] = inner_resistance * self._pressure_unit / self._flow_unit
        update.offsets = -update.resistances * lacking_flows - lacking_pressures
        update.offsets[is_outlet] -= no_flow_density * self._pressure_unit
        equations.fill_signals(update.signals, p.circuit_phase)
        p.circuit[3] = p.circuit[0]
        equations.step_behind_resistances(p.circuit[:3], self._interval, update)
        p.unconverged += update.has_failed[0]
        ideal_flow = (p.circuit[0, equations.port_flows] - lacking_flows)[is_outlet] / self._flow_unit
        return no_flow_density - inner_resistance * ideal_flow

    def columns(self, clock: Clock, p: ControlState) -> dict[str, float]:
        """Those of the blocks of the case's file."""
        y = self._unknowns((clock.step - 1) % self.every, p)
        phase = clock.step * self._phase_step % 1
        gauges = self._coupled.circuit.gauges
        return {f"circuit.{name}": float(self._equations.reading(each, y, phase)) for name, each in gauges.items()}

    def checks(self, p: ControlState) -> list[Check]:
        advice = "A valve may be too steep, or a stenosis coefficient too far below zero. Soften it."
        return [Check("the count of the circuit's steps that did not converge", p.unconverged, 0, advice)]
