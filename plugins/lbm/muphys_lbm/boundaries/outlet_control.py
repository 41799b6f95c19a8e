"""Outlet control: the flow or pressure that each opening is to hold, step by step. Units are the lattice's.

The fluid is meant to be incompressible, so a pressure that is common to all openings moves nothing. It is kept out of
the lattice, in `reference_pressure`, and a pulse of 40 mmHg compresses no node.

Each outlet has an ideal flow, and those sum to the inflow exactly. They feed the Windkessels. What the true flow has
over the ideal one goes into an absorber: a resistance, which is the outlet's acoustic impedance, and a small chamber.
The first absorbs sound, and the second holds the lattice's mass still. The whole is a passive lumped-parameter circuit,
which is solved implicitly, so it is stable for any Windkessel and either way of the flow.
"""

import math
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any, Protocol

import numpy as np

from muphys.kit import Array, Check, Clock, Lookup, where
from muphys_lbm.boundaries.walls import TRIM_STEPS
from muphys_lbm.boundaries.waveforms import Waveforms, ramp_at, values_at, waveform_parameters
from muphys_lbm.conditions.harmonics import over_a_cycle
from muphys_lbm.conditions.openings import OpeningConditions
from muphys_lbm.conditions.windkessel import Windkessel
from muphys_lbm.d3q19 import SOUND
from muphys_lbm.setup.scales import Scales

RAMP_CROSSINGS = 6  # of the domain, by sound
STIFFNESS = 3  # of the absorbers' chambers, over that of the lattice's fluid
SOFTER = 0.5  # the same, after a quick start of a steady inflow. Its sound then dies in half the time

FORMER_NAMES = {  # in the checkpoints of earlier versions
    "mass_correction": "refill",
    "reference_pressure": "reference",
    "common_pressure": "common",
    "pressure_offset": "base",
    "chamber_pressures": "chambers",
    "ramp": "rise",
    "prescribed": "given",
    "corrections": "levels",
    "absorber_densities": "stored",
}


class ControlState(Waveforms, Protocol):
    """The parameters that the control changes."""

    target: Lookup  # by opening: the flow of an inlet, or the density of an outlet; prescribed + corrections
    amplitudes: Lookup  # of the unsteady modes of the inlets' profiles, by opening and then by mode
    reference_pressure: float  # Pa: common_pressure + pressure_offset
    common_pressure: float  # Pa: the mean of the pressures that the case prescribes, or else the starting pressure
    pressure_offset: float  # Pa: what the circuit adds to that, for the ideal flows to sum to the inflow
    chamber_pressures: Array  # Pa, by outlet: that in the compliance of its Windkessel
    head_start: float  # steps of the ramp that are left out, since the run did not start from rest
    ramp: float  # from 0 at the start to 1
    prescribed: Array  # by opening: the case's own flow or density, times the ramp
    outflows: Array  # by opening: the flow that leaves it, as last measured
    corrections: Array  # by opening: the density that the circuit adds
    absorber_densities: Array  # by outlet: that in the chamber of its absorber
    circuit: Array  # the rows of a circuit's `State`, and its y before. Only `CircuitControl` has this and the next two
    circuit_phase: float  # in the middle of the steps that the next update is for
    unconverged: float  # the count of the updates in which Newton's method did not converge


class OutletControl:
    def __init__(
        self, conditions: OpeningConditions, scales: Scales, crossing_steps: float, strides: Mapping[int, int]
    ) -> None:
        """`crossing_steps` is the number of steps in which sound crosses the domain.

        The scales are those of the finest level, and `strides` has that of each opening's level.
        """
        outlets = conditions.outlets
        self.crossing_steps = crossing_steps
        self.ramp_steps = math.ceil(RAMP_CROSSINGS * crossing_steps)
        self.every = min(TRIM_STEPS * max(strides.values(), default=1), int(crossing_steps / 4)) | 1
        self._size = max(conditions.names, default=0) + 1
        self._node_areas = np.array([strides.get(n, 1) ** 2 for n in range(self._size)])
        self.flow_units = scales.flow * self._node_areas  # by opening: that of its level, m³/s
        self._pressure_unit = scales.pressure
        self._inlets = np.array(list(conditions.flows), int)
        self._outlets = np.array(outlets, int)
        self._phase_rates = 1j * conditions.frequencies * scales.time_step  # iω Δt of each harmonic
        self._angle_step = float(self._phase_rates[1:2].imag.sum())
        self._start_pressure = float(over_a_cycle(conditions.pressure)[0])
        self._harmonics = self._prescribed_harmonics(conditions, scales)

        # Over the steps between two updates, a Windkessel's chamber relaxes exponentially.
        windkessels = [conditions.windkessels.get(n, Windkessel(0)) for n in outlets]
        proximal, compliance, distal, venous = np.reshape([astuple(each) for each in windkessels], (-1, 4)).T
        self._proximal = proximal
        self._venous = venous
        self._drains = (compliance > 0) * (not conditions.pressures) / np.maximum(distal, 1e-200)
        self._decay = np.exp(-self.every * scales.time_step / np.maximum(distal * compliance, 1e-200))
        self._distal = distal * scales.flow
        self._resistance = (proximal + (1 - self._decay) * distal) * scales.flow / scales.pressure
        inflows = [conditions.expected[n] for n in outlets]
        self._start_chambers = self._start_pressure + proximal * [over_a_cycle(flow)[0] for flow in inflows]
        early = np.exp(self._phase_rates * 0.3 * self.ramp_steps)  # the centre in time of what the ramp holds back
        self._withheld = np.array([-np.sum(flow * early).real for flow in inflows]) / scales.flow
        self._laws = {outlets.index(n): law for n, law in conditions.laws.items()}
        self._flow_unit = scales.flow
        self._has_windkessel = np.isin(outlets, list(conditions.windkessels))
        self._shares = np.array([conditions.shares.get(n, 0.0) for n in outlets])

        self._impedance = np.array([scales.spacing**2 / (SOUND * conditions.areas[n]) for n in outlets])

    def _prescribed_harmonics(self, conditions: OpeningConditions, scales: Scales) -> Array:
        """Return a row for each opening, and in row 0 the common pressure, in Pa."""
        harmonics = np.zeros((self._size, len(conditions.frequencies)), complex)
        if conditions.pressures:
            harmonics[0] = conditions.pressure
        else:
            harmonics[0] = self._start_pressure * (conditions.frequencies == 0)
        for n, flow in conditions.flows.items():
            harmonics[n] = flow / self.flow_units[n]
        for n, pressure in conditions.pressures.items():
            harmonics[n] = (pressure - conditions.pressure) / scales.pressure
        return harmonics

    def constants(self, mode_harmonics: Array) -> dict[str, Any]:
        """Return the values of `Waveforms`. The amplitudes of the modes follow the openings."""
        of_modes = mode_harmonics.reshape(-1, len(self._phase_rates))
        return waveform_parameters(np.vstack([self._harmonics, of_modes]), self._angle_step, self.ramp_steps)

    def initial_state(self) -> dict[str, Lookup | Array | float]:
        """Return the values of `ControlState` at the start."""
        return {
            "target": Lookup(np.zeros(self._size)),
            "reference_pressure": self._start_pressure,
            "common_pressure": self._start_pressure,
            "pressure_offset": 0.0,
            "chamber_pressures": self._start_chambers,
            "head_start": 0.0,
            "ramp": 0.0,
            "prescribed": np.zeros(self._size),
            "outflows": np.zeros(self._size),
            "corrections": np.zeros(self._size),
            "absorber_densities": np.zeros(len(self._outlets)),
        }

    def start(self, pressures: Array, outflows: Array, p: ControlState) -> None:
        """Put the circuit in the state that gives the openings these pressures and flows, in SI and by number.

        Whatever the outlets' pressures have in common is kept out of the lattice; see `level_of`.
        """
        p.head_start = self.ramp_steps
        self.set_targets(Clock(0.0), p)
        if not len(self._outlets):
            return
        level = self.level_of(pressures, p)
        is_held = ~self._has_windkessel & (self._shares == 0)
        p.pressure_offset = 0.0 if is_held.any() else level - p.common_pressure
        densities = (pressures[self._outlets] - level) / self._pressure_unit
        p.corrections[self._outlets] = np.where(is_held, 0, densities)
        p.absorber_densities = p.prescribed[self._outlets] + p.corrections[self._outlets]
        p.chamber_pressures = pressures[self._outlets] - self._proximal * outflows[self._outlets]
        self.settle_chambers(p)
        self.set_targets(Clock(0.0), p)

    def settle_chambers(self, p: ControlState) -> None:
        """At the start of a cycle, raise or lower all the Windkessels together, to their periodic state.

        If no opening holds a pressure, that is their slow mode, and the inflow alone decides what they drain.
        """
        if self._drains.any():
            shift = np.sum(self._drains * (self._start_chambers - p.chamber_pressures)) / self._drains.sum()
            p.chamber_pressures = p.chamber_pressures + shift
            p.pressure_offset += shift

    def checks(self, p: ControlState) -> list[Check]:
        """Those of the verdict."""
        return []

    @property
    def is_periodic(self) -> bool:
        return bool(self._angle_step)

    def begins_a_cycle(self, clock: Clock) -> bool:
        rate = self._angle_step / (2 * math.pi)
        is_first = math.floor(rate * (clock.step + 0.5)) > math.floor(rate * (clock.step - 0.5))
        return is_first and clock.step > self.ramp_steps

    def steps_within_the_cycle(self, clock: Clock, p: ControlState) -> int:
        """Return a number of steps to come in which no cycle begins."""
        return max(int(-(clock.step + 0.5) % (2 * math.pi / self._angle_step)) - 2, 0)

    def level_of(self, pressures: Array, p: ControlState) -> float:
        """Return the pressure of a solution that stands for no excess density, given that at each opening."""
        is_held = ~self._has_windkessel & (self._shares == 0)
        above = pressures[self._outlets] - p.prescribed[self._outlets] * self._pressure_unit
        return float(above[is_held].mean() if is_held.any() else above.mean())

    @property
    def can_be_compiled(self) -> bool:
        """Whether `update_outlets` can. A plugin's law is any Python."""
        return not self._laws

    def set_targets(self, clock: Clock, p: ControlState) -> None:
        """Set the parameters that follow the waveforms, for this step."""
        values = values_at(clock.step, p)
        p.ramp = ramp_at(clock.step + p.head_start, p)
        p.common_pressure = values[0]
        p.prescribed = p.ramp * np.array([0, *values[1 : self._size]])
        p.target[:] = p.prescribed + p.corrections
        p.reference_pressure = values[0] + p.pressure_offset
        p.amplitudes[:] = p.ramp * values[self._size :]

    def update_outlets(self, p: ControlState) -> None:
        """Choose the outlets' densities for the next few steps, from the flow that now leaves each opening."""
        outflow = (p.outflows * self._node_areas)[self._outlets]
        z = self._impedance

        # At a new density, the flow will be outflow - (density - target) / z. With the absorber, that gives
        # density = no_flow_density - inner_resistance x ideal_flow.
        is_steady_inflow = not self.is_periodic and len(self._inlets) > 0
        stiffness = where(p.head_start > 0, SOFTER if is_steady_inflow else STIFFNESS, STIFFNESS)
        absorber_rate = stiffness * self.every / self.crossing_steps
        factor = 1 + absorber_rate
        no_flow_density = (p.absorber_densities + factor * (z * outflow + p.target[self._outlets])) / (1 + factor)
        density = self._densities(no_flow_density, z * factor / (1 + factor), p)
        p.absorber_densities += (density - p.absorber_densities) * (absorber_rate / factor)
        p.corrections[self._outlets] = density - p.prescribed[self._outlets]

    def _densities(self, no_flow_density: Array, inner_resistance: Array, p: ControlState) -> Array:
        """Take a step of what lies beyond the outlets, and return their densities."""
        outflow = (p.outflows * self._node_areas)[self._outlets]
        prescribed = p.prescribed[self._outlets]
        inflow = (p.prescribed * self._node_areas)[self._inlets].sum()

        # Beyond the outlet, density + offset = downstream + resistance x ideal_flow.
        drained = self._decay * p.chamber_pressures + (1 - self._decay) * self._venous
        resistance = self._resistance.copy()
        for n, law in self._laws.items():
            tangent = law.tangent(outflow[n] * self._flow_unit)
            drained[n] = tangent.venous
            resistance[n] = tangent.proximal * self._flow_unit / self._pressure_unit
        in_chambers = p.ramp * (drained - p.common_pressure) / self._pressure_unit
        downstream = np.where(self._has_windkessel, in_chambers, prescribed)

        # An outlet with a share takes just that. The offset makes the others take the rest of the inflow.
        conductance = np.where(self._shares == 0, 1 / (inner_resistance + resistance), 0)
        fixed_flow = self._shares * inflow
        offset = (inflow - fixed_flow.sum() - np.sum(conductance * (no_flow_density - downstream))) / conductance.sum()
        ideal_flow = fixed_flow + conductance * (no_flow_density + offset - downstream)
        p.chamber_pressures = drained + (1 - self._decay) * self._distal * (ideal_flow + (1 - p.ramp) * self._withheld)
        p.pressure_offset = offset * self._pressure_unit
        return no_flow_density - inner_resistance * ideal_flow
