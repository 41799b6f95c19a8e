"""The case that `muphys new` proposes for a vessel: blood, at a flow that suits its size, or as its project says."""

import json
import math
import re
from collections.abc import Sequence

import numpy as np

from muphys.kit import Opening, Source, Starter, Surface, passages, round_down
from muphys_lbm.conditions.matching import is_named_inlet
from muphys_lbm.diagnostics.resolution import FEWEST_ACROSS, carrying_flow
from muphys_lbm.diagnostics.wall_units import MOST, of_developed_flow
from muphys_lbm.starter.simvascular import Cap, Job, job_in, nearest

METRES = {"mm": 1e-3, "m": 1.0, "cm": 1e-2, "um": 1e-6}
DENSITY = 1060  # kg/m³
VISCOSITY = 3.5e-3  # Pa s
INLET_SPEED, OUTLET_SPEED = 0.2, 0.3  # m/s, typical of arteries at rest
WALL_STRESS = 2.0  # Pa, likewise
MOST_REYNOLDS = 350  # as in a carotid at rest. Faster flow through sacs and forks seldom settles
ACROSS_WIDEST, ACROSS_NARROWEST = (16, 28), 1.05 * FEWEST_ACROSS["quadratic"]  # nodes
THROAT_WALL_UNITS = MOST["quadratic"] / 2  # of a developed flow. That which enters a throat has thinner layers
NODES = 200_000  # the aim for a large vessel, so that a first run takes minutes
MOST_NODES = 5_000_000  # that a fast inflow may ask for
CYCLES = 2  # after a quick start
REFINED_BEYOND = 1.9  # the ratio of the spacing that the widest lumen needs to the narrowest's
NODES_ACROSS = 9


def _likely_units(surface: Surface, source: Source) -> list[str]:
    """Return the units that make the widest opening an artery's, the likeliest first."""
    widest = surface.openings[0].diameter
    fitting = [unit for unit, size in METRES.items() if 1e-3 <= widest * size <= 0.045]
    if source.path.is_dir() or any(each.name.startswith("cap_") for each in surface.openings):  # SimVascular's customs
        fitting.sort(key=lambda unit: unit != "cm")
    return fitting or ["um" if widest > 45 else "m" if widest < 1e-3 else "mm"]


def _resting_speed(diameter: float) -> float:
    """The mean speed in an artery of this diameter, in SI."""
    return min(INLET_SPEED, WALL_STRESS * diameter / (8 * VISCOSITY), MOST_REYNOLDS * VISCOSITY / (DENSITY * diameter))


def _spacing(surface: Surface, flow: float) -> tuple[float, bool]:
    """Return the spacing, and whether to refine it in the narrow lumens.

    `flow` is the inflow over the kinematic viscosity, and so a length in the surface's unit.
    """
    widest, narrowest = surface.openings[0].diameter, surface.openings[-1].diameter
    coarsest, finest = (widest / across for across in ACROSS_WIDEST)
    affordable = max(finest, (abs(surface.volume) / NODES) ** (1 / 3))
    spacing = min(affordable, coarsest, narrowest / ACROSS_NARROWEST)
    for passage in carrying_flow(passages(surface, spacing), [each.number for each in surface.openings]):
        if passage.diameter:
            spacing = min(spacing, passage.diameter / ACROSS_NARROWEST)
        if passage.diameter and len(passage.beyond) == len(surface.openings) - 1:  # it takes all the flow
            wall_units = of_developed_flow(spacing, flow / passage.area, passage.diameter, 1)
            spacing /= max(wall_units / THROAT_WALL_UNITS, 1)
    is_refined = bool(spacing < min(affordable, coarsest) / REFINED_BEYOND)
    return round_down(min(affordable, coarsest) if is_refined else spacing), is_refined


def _heading(opening: Opening, unit: str, spacing: float) -> str:
    """The spacing is zero if the lattice is refined."""
    name = opening.name or str(opening.number)
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
    centre = ", ".join(f"{x:.4g}" for x in opening.centre)
    width = f"{opening.diameter:.3g} {unit} wide" + (f", {opening.diameter / spacing:.0f} nodes" if spacing else "")
    return f"[lbm.openings.{key}]  # {width}, at ({centre})"


def _tables(
    density: float, viscosity: float, is_refined: bool, remark: str, openings: Sequence[tuple[str, str]]
) -> str:
    lines = [
        "[lbm]  # blood",
        f"density = {density:.6g}",
        f'viscosity = "{1e3 * viscosity:.6g} mPa*s"',
        *[f"nodes_across = {NODES_ACROSS}  # the lattice is refined until each lumen has so many"] * is_refined,
        "",
        f"# {remark}",
    ]
    return "\n".join([*lines, *(f"{heading}\n{condition}\n" for heading, condition in openings)])


def _at_rest(surface: Surface, source: Source) -> Starter:
    unit, *others = [source.unit] if source.unit else _likely_units(surface, source)
    size = source.metres or METRES[unit]
    named = [each for each in surface.openings if is_named_inlet(each)][: len(surface.openings) - 1]
    unnamed = [each for each in surface.openings if "out" not in each.name.lower()] or surface.openings
    inlets = named or unnamed[:1]
    flows = {each: _resting_speed(each.diameter * size) * each.area for each in inlets}
    most = OUTLET_SPEED * math.fsum(each.area for each in surface.openings if each not in inlets)
    flows = {each: size**2 * flow * min(most / sum(flows.values()), 1) for each, flow in flows.items()}
    spacing, is_refined = _spacing(surface, sum(flows.values()) * DENSITY / VISCOSITY / size)
    conditions = {each: f'flow = "{1e6 * flow:.2g} mL/s"' for each, flow in flows.items()}
    openings = [
        (_heading(each, unit, 0 if is_refined else spacing), conditions.get(each, 'pressure = "0 Pa"'))
        for each in surface.openings
    ]
    which = "The file names the inlet, which is given" if named else "The widest opening is taken for the inlet, at"
    remark = f"{which} a typical resting flow. Each opening takes a flow or a pressure."
    warnings = [f"{source.path}: no job in it has conditions for the model's caps, so typical ones are written."]
    is_project = source.path.is_dir() and any(each.name for each in surface.openings)
    tables = _tables(DENSITY, VISCOSITY, is_refined, remark, openings)
    return Starter(unit, spacing, "steady", tables, other_units=others, warnings=warnings if is_project else ())


def _condition(cap: Cap, file: str, length: float, mass: float) -> str:
    """Return a cap's keys, in SI. `file` is for its waveform."""
    pressure = mass / length
    resistance = pressure / length**3
    if cap.inflow is not None:
        flow = f'{{ file = {json.dumps(file)}, period = "{np.ptp(cap.inflow[:, 0]):.10g} s" }}'
        steady = f'"{1e6 * length**3 * cap.inflow[0, 1]:.10g} mL/s"'
        return f"flow = {flow if np.ptp(cap.inflow[:, 1]) else steady}" + f'\nprofile = "{cap.profile}"' * bool(
            cap.profile
        )
    if not any(cap.elements):
        return f'pressure = "{pressure * cap.pressure:.10g} Pa"'
    if len(cap.elements) == 1 and not cap.pressure:
        return f"resistance = {resistance * cap.elements[0]:.10g}"
    proximal, compliance, distal = cap.elements if len(cap.elements) == 3 else (0, 0, *cap.elements)
    elements = {"proximal": resistance * proximal, "compliance": compliance / resistance, "distal": resistance * distal}
    keys = ", ".join(f"{key} = {value:.10g}" for key, value in (elements | {"venous": pressure * cap.pressure}).items())
    return f"windkessel = {{ {keys} }}"


def _from_a_job(surface: Surface, source: Source, job: Job) -> Starter:
    """The units are those in which the fluid is most like blood."""
    unit = source.unit or nearest(METRES, math.sqrt(VISCOSITY / DENSITY * job.density / job.viscosity))
    length = source.metres or METRES[unit]
    masses = {"kg": 1.0, "g": 1e-3, "t": 1e3}
    mass = masses[nearest(masses, DENSITY * length**3 / job.density)]
    inflows = {name: cap.inflow for name, cap in job.caps.items() if cap.inflow is not None}
    peaks = {name: np.abs(rows[:, 1]).max() * job.density / job.viscosity for name, rows in inflows.items()}
    spacing, is_refined = _spacing(surface, max(peaks.values(), default=0))
    for each in (each for each in surface.openings if peaks.get(each.name) and not is_refined):
        wall_units = of_developed_flow(spacing, peaks[each.name] / each.area, each.diameter, 1)
        finest = min((abs(surface.volume) / MOST_NODES) ** (1 / 3), spacing)
        spacing = round_down(max(spacing / max(wall_units / THROAT_WALL_UNITS, 1), finest))
    stem = re.sub(r"[^A-Za-z0-9_-]+", "-", source.case.stem)
    openings, files = [], {}
    for each in surface.openings:
        file = f"{stem}-flow-{each.number}.csv"
        if each.name in inflows and np.ptp(inflows[each.name][:, 1]):
            rows = (f"{time:.10g},{1e6 * length**3 * flow:.10g}\n" for time, flow in inflows[each.name])
            files[file] = "time (s),flow (mL/s)\n" + "".join(rows)
        openings.append(
            (
                _heading(each, unit, 0 if is_refined else spacing),
                _condition(job.caps.get(each.name, Cap()), file, length, mass),
            )
        )
    remark = "The conditions are those of the project's job, in SI."
    tables = _tables(job.density * mass / length**3, job.viscosity * mass / length, is_refined, remark, openings)
    return Starter(unit, spacing, "steady", tables, cycles=CYCLES * bool(files), files=files, warnings=job.warnings)


def vessel_starter(surface: Surface, source: Source) -> Starter | None:
    if len(surface.openings) < 2:
        return None
    names = {each.name for each in surface.openings if each.name}
    job = job_in(source.path, names) if source.path.is_dir() else None
    return _from_a_job(surface, source, job) if job else _at_rest(surface, source)
