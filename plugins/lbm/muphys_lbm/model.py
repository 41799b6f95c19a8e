"""The step of the lattice Boltzmann method, put together."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from muphys.kit import (
    Derived,
    Domain,
    Host,
    Lattice,
    Model,
    NestedLattice,
    OnLevels,
    Parameters,
    Settling,
    Stage,
    Stream,
    show,
)
from muphys_lbm import collision
from muphys_lbm.boundaries.circuit_control import CircuitControl
from muphys_lbm.boundaries.curvature import curvature_stage, sampling_steps
from muphys_lbm.boundaries.loads import force_gauges
from muphys_lbm.boundaries.openings import add_openings, driving_stages, opening_gauge, trimming_stages
from muphys_lbm.boundaries.outlet_control import OutletControl
from muphys_lbm.boundaries.solids import Bodies, bodies, solid_surfaces
from muphys_lbm.boundaries.walls import PIECE, mass_correction_stage, wall_boundary
from muphys_lbm.conditions.matching import opening_conditions
from muphys_lbm.conditions.openings import OpeningConditions, check_way_out, in_words
from muphys_lbm.d3q19 import POPULATIONS, SOUND
from muphys_lbm.devices.porous import Drag, drag_of
from muphys_lbm.diagnostics.answer import answer_in
from muphys_lbm.diagnostics.checks import Foresight, checks, checks_beforehand
from muphys_lbm.diagnostics.measurements import with_measurements
from muphys_lbm.diagnostics.resolution import Resolution
from muphys_lbm.diagnostics.wall_units import MOST, WallUnits
from muphys_lbm.interface import FLUID, with_interface
from muphys_lbm.parameters import parameters_of_levels
from muphys_lbm.refinement.borders import add_borders, border_stages
from muphys_lbm.refinement.placing import Laid, laid
from muphys_lbm.settings import FlowSettings
from muphys_lbm.setup import estimates
from muphys_lbm.setup.levels import Level, suffixes
from muphys_lbm.setup.lines import LineFinder
from muphys_lbm.setup.scales import Scales, check_plausible, choose_scales
from muphys_lbm.start import start_from
from muphys_lbm.transport.scalars import with_scalars
from muphys_lbm.units import HYDROSTATIC_PRESSURE, PRESSURE, VELOCITY, in_si


def _fastest_decay(conditions: OpeningConditions, acoustic: float) -> float:
    """In settling times. A flow that is imposed settles soon, unless outlets must be steered to their shares of it.

    It is never sooner than the `acoustic` time, in which the lattice's fluid and the outlets' absorbers fill or drain.
    """
    is_imposed = conditions.flows or conditions.windkessels or conditions.coupled
    return max(estimates.FLOW_DRIVEN, acoustic) if is_imposed and not conditions.shares else 1.0


def _facts(
    settings: FlowSettings,
    conditions: OpeningConditions,
    levels: Sequence[Level],
    domain: Domain,
    control: OutletControl,
) -> dict[str, str]:
    scales = levels[-1].scales
    taus = " to ".join(dict.fromkeys(f"{level.scales.tau:.5g}" for level in (levels[0], levels[-1])))
    facts = {
        "collision": f"{settings.collision}, relaxation time {taus}, {settings.walls} walls",
        "peak speed": f"about {scales.peak_speed:.2g} m/s, a lattice Mach number of {scales.mach:.2g}",
    }
    if conditions.period:
        facts["cycle"] = f"{show(conditions.period, 's')}, in {conditions.period / scales.time_step:,.0f} steps"
    spacings = {n: scales.spacing * stride for n, stride in _strides(levels).items()}
    facts |= in_words(conditions, domain, scales.diffusivity, spacings)
    if conditions.names and domain.from_rest:
        facts["ramp"] = f"from rest, over {show(control.ramp_steps * scales.time_step, 's')}"
    return facts


def _strides(levels: Sequence[Level]) -> dict[int, int]:
    """Return that of each opening's level."""
    return {n: level.stride for level in levels for boundary in level.openings for n in boundary.links.patches}


def _levels(
    settings: FlowSettings,
    conditions: OpeningConditions,
    lattice: Lattice | NestedLattice,
    rigid: Sequence[Bodies],
    finest: Scales,
) -> list[Level]:
    """Declare the nodes' fields, and give each level its wall."""
    levels = []
    for n, (nodes, suffix) in enumerate(zip(lattice.levels, suffixes(lattice), strict=True)):
        nodes.declare_streamed(POPULATIONS)
        if conditions.hydrostatics.gradient.any():
            nodes.declare(HYDROSTATIC_PRESSURE, conditions.hydrostatics.pressure)
        links = rigid[n].links
        velocity = rigid[n].velocity / finest.speed if settings.sliding else None
        # Where a given flow draws fluid out, the two boundary conditions at a node of the rim would feed each other.
        interpolated = ~links.beside(conditions.drawing) & (settings.walls != "bounce-back")
        wall = wall_boundary(links, interpolated, settings.walls == "quadratic", velocity, settings.measures_forces)
        pieces = 1
        if isinstance(lattice, NestedLattice):
            pieces, piece = lattice.pieces(n, links.positions())
            links.declare(PIECE, piece)
        stride = round(nodes.grid.spacing / finest.spacing)
        scales = replace(finest, spacing=finest.spacing * stride, time_step=finest.time_step * stride)
        levels.append(Level(nodes, stride, scales, suffix, pieces, wall))
    return levels


def _stream(level: Level, p: Parameters, of_openings: Parameters) -> Stream:
    openings = [replace(boundary, parameters=None if p is of_openings else of_openings) for boundary in level.openings]
    return Stream(
        f"collide and stream{level.suffix}",
        collision.collide,
        level.lattice,
        POPULATIONS,
        [level.wall, *openings, *level.borders],
        collision.BOUNDARY_INPUTS,
        parameters=p,
        every=level.stride,
    )


def _scales(
    settings: FlowSettings,
    conditions: OpeningConditions,
    found: Laid,
    rigid: Sequence[Bodies],
    radius: float,
    drag: Drag | None,
    domain: Domain,
) -> tuple[Scales, float]:
    """Return those of the finest level, and the distortion of a pulse."""
    lattice = found.lattice
    wall_speed = float(domain.greatest(max(np.linalg.norm(each.velocity, axis=1).max(initial=0) for each in rigid)))
    throat_speed = (
        estimates.PEAK_OVER_MEAN * found.tree.speeds.max()
        if found.tree
        else estimates.throat_speed(conditions, found.narrows)
    )
    known = max(wall_speed, throat_speed, drag.peak_speed(settings, radius, domain) if drag else 0)
    peak_speed, viscosity = estimates.speed_and_viscosity(settings, conditions, lattice, domain, radius, known)
    diffusivity = viscosity / settings.density
    distortion = estimates.distortion(conditions, domain, radius, peak_speed, diffusivity)
    spacings = [level.grid.spacing for level in lattice.levels]
    sound = 0.0
    if drag and (storing := drag.storing(peak_speed, domain)):
        distortion += estimates.storing_distortion(conditions, storing)
        sound = math.sqrt(storing / estimates.settling_time(conditions, domain, radius, diffusivity))
    scales = choose_scales(settings, peak_speed, diffusivity, conditions.period, distortion, sound, spacings, domain)
    return scales, distortion


def _refuse_coupling(settings: FlowSettings, domain: Domain) -> None:
    if settings.is_refined and FLUID in domain.wanted:
        raise domain.refuse(
            ["lbm", "nodes_across" if settings.nodes_across else "refinement"],
            "another physics of this case is coupled to the fluid, and cannot work across the levels of a refined "
            "lattice. Remove this key, and give a finer spacing.",
        )


def flow_model(settings: FlowSettings, domain: Domain) -> Model:
    _refuse_coupling(settings, domain)
    solids = solid_surfaces(settings, domain)
    lines = LineFinder(domain, solids)
    conditions = opening_conditions(settings, domain, lines.exact)
    check_plausible(settings, conditions, domain)
    found = laid(settings, conditions, solids, lines, domain)
    lattice = found.lattice
    check_way_out(conditions, lattice, domain)
    rigid = bodies(settings, solids, lattice, domain)

    drag = drag_of(settings, lattice, lines.rough, domain)
    radius = domain.once(lambda: estimates.duct_radius(domain, solids or (drag.surfaces if drag else [])))
    scales, distortion = _scales(settings, conditions, found, rigid, radius, drag, domain)
    units = WallUnits(scales, MOST[settings.walls], Resolution(lattice))
    known, wall_units = checks_beforehand(
        settings, conditions, units, Foresight(found.narrows, found.wall_units(), solids, radius, distortion), domain
    )
    crossing_steps = float(np.linalg.norm(np.ptp(domain.surface.bounds, axis=0))) / scales.spacing / SOUND
    acoustic_time = 2 * crossing_steps * scales.time_step
    settling = max(estimates.settling_time(conditions, domain, radius, scales.diffusivity), acoustic_time)
    if drag:
        settling = max(settling, drag.settling_time(scales, domain))

    levels = _levels(settings, conditions, lattice, rigid, scales)
    if drag:
        drag.declare(levels)
    mode_harmonics = add_openings(settings, conditions, levels, domain)
    if isinstance(lattice, NestedLattice):
        add_borders(lattice, levels)
    controlling = partial(CircuitControl, is_steady=domain.is_steady) if conditions.coupled else OutletControl
    control = controlling(conditions, scales, crossing_steps, _strides(levels))
    parameters = parameters_of_levels(settings, conditions, levels, domain, control, mode_harmonics)
    p = parameters[-1]
    streams = [_stream(level, own, p) for level, own in zip(levels, parameters, strict=True)]

    def sampling(stride: int) -> int:
        steps = conditions.period / scales.time_step, crossing_steps, settling / scales.time_step
        return stride * sampling_steps(*(each / stride for each in steps))

    stages = driving_stages(control, p, is_a_start=domain.coarsening > 1) if conditions.names else []
    if isinstance(lattice, NestedLattice):
        stages += border_stages(lattice, levels, streams, domain)
    walled = [(level, stream) for level, stream in zip(levels, streams, strict=True) if level.wall.links.count]
    for level, stream in walled if p.quadratic else ():
        stages.append(curvature_stage(level.wall.links, stream, sampling(level.stride), level.suffix, domain))
    stages += streams
    stages += trimming_stages([boundary for level in levels for boundary in level.openings], control, p)
    for level, stream in walled if settings.walls != "bounce-back" or p.sliding else ():
        stages.append(mass_correction_stage(level.wall.links, stream.parameters, level.stride, level.suffix, domain))

    series: list[Stage] = []
    for level, own in zip(levels, parameters, strict=True):
        series += [opening_gauge(boundary.links, conditions, own) for boundary in level.openings]
    if isinstance(control, CircuitControl):
        series.append(Host("gauge the circuit", control.columns, parameters=p))
    if settings.measures_forces:
        series += force_gauges(rigid, lattice, conditions.hydrostatics, domain, p)

    flows = [Derived(in_si, stream, [VELOCITY, PRESSURE]) for stream in streams]
    model = Model(
        time_step=scales.time_step,
        sets=[items for stream in streams for items in stream.sets],
        stages=stages,
        output=OnLevels(flows, lattice) if isinstance(lattice, NestedLattice) else flows[0],
        series=series,
        settling=Settling(
            VELOCITY,
            settling,
            conditions.period or None,
            fastest=_fastest_decay(conditions, acoustic_time / settling),
            answer=partial(answer_in, scales.peak_speed, wall_units),
        ),
        derived_settings={
            "max_speed": scales.peak_speed or None,
            "time_step": scales.time_step,
            "relaxation_time": None,
        },
        facts=_facts(settings, conditions, levels, domain, control),
        scenery=solids,
        checks=partial(
            checks,
            conditions,
            scales,
            lambda: [*known, *control.checks(p)],
            lambda: (control.ramp_steps - p.head_start) * scales.time_step,
        ),
        # The last frame of a pulse is not its fastest.
        doubts={"the flow was too fast for the time step": p.when_fast} if conditions.period else {},
        start=partial(start_from, levels, conditions, control, p, domain),
    )
    model = with_measurements(model, settings, conditions, lines, units, sampling(levels[0].stride), domain)
    if settings.scalars:
        model = with_scalars(model, settings, conditions, scales, domain)
    return with_interface(model, streams[0], scales, radius, conditions.names) if p.coupled else model
