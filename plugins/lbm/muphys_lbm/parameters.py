"""The parameters that the stages of each level read."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from muphys.kit import (
    Array,
    Domain,
    Lookup,
    Parameters,
    show,
)
from muphys_lbm import collision
from muphys_lbm.boundaries.outlet_control import FORMER_NAMES, OutletControl
from muphys_lbm.conditions.openings import OpeningConditions
from muphys_lbm.d3q19 import SOUND
from muphys_lbm.interface import FLUID
from muphys_lbm.relaxation import relaxation_curve
from muphys_lbm.settings import FlowSettings
from muphys_lbm.setup.levels import Level
from muphys_lbm.setup.scales import Scales
from muphys_rheology import Rheology


def _parameters(
    settings: FlowSettings,
    conditions: OpeningConditions,
    level: Level,
    domain: Domain,
    finest: Scales,
    others: dict[str, Any],
    state: dict[str, Any],
) -> Parameters:
    """Return the values of `Constants`, `WallParameters`, `OpeningParameters` and `Units`, which document them.

    Each level has its own, and those of the finest have the openings' too, in `others` and `state`.
    """
    scales = level.scales
    curve = None
    if isinstance(settings.viscosity, Rheology):
        viscosity_unit = scales.density * scales.spacing * scales.speed
        curve = relaxation_curve(settings.viscosity, scales.time_step, viscosity_unit, domain.precision)
    state = {"mass_correction": 0.0, **state}
    if level.pieces > 1:
        state["mass_corrections"] = Lookup(np.zeros(level.pieces))
    shorter = f'set [lbm] time_step = "{show(finest.time_step / 2, "s")}"'
    sturdier = "set [lbm] smagorinsky = 0.15" if settings.limited else "use the default collision and limiter"
    return Parameters(
        operator=settings.operator,
        tau=scales.tau,
        rheology=curve,
        eddy_viscosity=settings.smagorinsky > 0,
        smagorinsky=settings.smagorinsky,
        limited=settings.limited,
        forced=bool(conditions.hydrostatics.driving_force.any()),
        force=conditions.hydrostatics.driving_force / scales.force,
        hydrostatic=bool(conditions.hydrostatics.gradient.any()),
        coupled=FLUID in domain.wanted,
        porous=bool(settings.porous or settings.screens),
        per_force=1 / scales.force,
        period=conditions.period,  # of a heartbeat, s; zero if nothing varies
        brief_backflow=bool(conditions.briefly_reversed),
        quadratic=settings.walls == "quadratic",
        pieces=level.pieces,
        sliding=bool(settings.sliding),
        speed_unit=scales.speed,
        flow_unit=scales.flow,
        power_unit=scales.force * scales.speed,
        pressure_unit=scales.pressure,
        when_limited=(
            "the lattice was too coarse for the flow, and the limiter more than doubled the viscosity to keep it "
            "stable. Detail is smoothed wherever that happens; a finer spacing resolves it."
        ),
        when_fast=f"the lattice Mach number passed {collision.WARNED_MACH}. If it stays there, {shorter}.",
        when_unstable=(
            f"the flow went unstable: its speed passed {collision.FATAL_MACH * SOUND * scales.speed:.3g} m/s, where "
            f"{scales.peak_speed:.3g} m/s was expected. Use a finer spacing, or {sturdier}. "
            f"If such speeds are real, {shorter}."
        ),
        **others,
        **state,
    ).declare(state=list(state), formerly={name: old for name, old in FORMER_NAMES.items() if name in state})


def parameters_of_levels(
    settings: FlowSettings,
    conditions: OpeningConditions,
    levels: Sequence[Level],
    domain: Domain,
    control: OutletControl,
    mode_harmonics: Array,
) -> list[Parameters]:
    by_opening = np.zeros(len(control.flow_units))
    of_openings = {"modes": mode_harmonics.shape[1], "crossing_steps": control.crossing_steps}
    of_openings |= control.constants(mode_harmonics)
    state = {
        "trim": Lookup(by_opening),
        "inflow": Lookup(by_opening),
        "amplitudes": Lookup(np.zeros(mode_harmonics[..., 0].size)),
        **control.initial_state(),
    }
    finest = levels[-1].scales
    main = _parameters(settings, conditions, levels[-1], domain, finest, of_openings, state)
    shared = {"reference_pressure": main.live("reference_pressure")}
    return [*(_parameters(settings, conditions, each, domain, finest, shared, {}) for each in levels[:-1]), main]
