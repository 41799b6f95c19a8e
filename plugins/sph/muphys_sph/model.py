"""The step of weakly compressible SPH, put together."""

import math
from functools import partial
from typing import Unpack

import numpy as np

from muphys.kit import Array, Domain, Model, Parameters, Stage, Stored, show, sorting
from muphys_sph.bodies.bodies import Bodies
from muphys_sph.bodies.loads import budget, load_stages
from muphys_sph.bodies.moving_tank import MovingTank
from muphys_sph.bodies.prescribed_motion import prescribed_motion_of
from muphys_sph.diagnostics.checks import checks
from muphys_sph.diagnostics.probes import probe_stages
from muphys_sph.equations.kernels import KERNELS
from muphys_sph.fields import (
    DENSITY,
    LIQUID_NUMBER,
    MASS,
    PRESSURE,
    SCALE,
    VELOCITY,
    Sets,
)
from muphys_sph.interface import LIQUID, Liquid
from muphys_sph.open_boundaries.buffer_layers import BufferLayers
from muphys_sph.open_boundaries.faces import open_boundaries_of
from muphys_sph.open_boundaries.sponge_layers import sponge_layers
from muphys_sph.protocols import Timing
from muphys_sph.scene.scene import Scene
from muphys_sph.scheme import forces, integrators
from muphys_sph.scheme.filters import filter_stages
from muphys_sph.scheme.interactions import classic_table
from muphys_sph.scheme.refinement import refining
from muphys_sph.scheme.shifting import shifting
from muphys_sph.scheme.turbulence import turbulence
from muphys_sph.scheme.voids import survey
from muphys_sph.settings.liquid import LiquidSettings
from muphys_sph.setup import defaults
from muphys_sph.setup.initial_condition import initial_liquid
from muphys_sph.setup.sets import extent_of, face_set, fluid_set, moving_sets, skin_set, wall_set
from muphys_sph.walls import contact, wall_law
from muphys_sph.walls.plates import find_plates, side_stage
from muphys_sph.walls.pressure import MOST_HEAD, wall_stage
from muphys_sph.walls.semi_analytical import narrowing


def _parameters(
    s: LiquidSettings, scene: Scene, gravity: Array, mixture: defaults.Mixture, *, plates: bool
) -> Parameters:
    """Return the liquid's `Constants`. `s` is the settings, with every default worked out."""
    domain = scene.domain
    assert s.smoothing and s.sound_speed and s.cfl and s.artificial_viscosity is not None
    kernel = KERNELS[s.kernel]
    h = s.smoothing * domain.spacing
    axes = (0, 2) if domain.flat else (0, 1, 2)
    norm = kernel.norm(len(axes)) / h ** len(axes)
    stiffer = f'set [sph] sound_speed = "{2 * s.sound_speed:.3g} m/s"'
    return Parameters(
        kernel=kernel,
        spacing=domain.spacing,
        h=h,
        norm=norm,
        cutoff=scene.cutoff,
        contact_cutoff=contact.CUTOFF * domain.spacing,
        plates=plates,
        weight_at_spacing=norm * kernel.shape(1 / s.smoothing),
        rest_density=s.density,
        sound_speed=s.sound_speed,
        gravity=gravity,
        hydrostatic_axes=tuple(axis for axis in axes if (gravity[axis] or s.motion) and not domain.periodic[axis]),
        stratification=s.density * gravity / s.sound_speed**2,
        dimensions=len(axes),
        mixed=mixture.is_mixed,
        fastest_sound=s.sound_speed / mixture.density_ratio.min() ** 0.5,
        pressurised=int(s.background_pressure != 0),
        background=s.background_pressure,
        viscous=bool(mixture.viscosity.any()),
        viscosity=mixture.viscosity[0],
        diffusivity=(mixture.viscosity / mixture.density_ratio).max() / s.density,
        smagorinsky=s.smagorinsky,
        has_artificial_viscosity=s.artificial_viscosity > 0,
        alpha=s.artificial_viscosity,
        has_density_diffusion=s.diffusion > 0,
        delta=s.diffusion,
        tensile=s.tensile,
        fitted_axes=axes if s.filter == "mls" else (),
        dynamic_walls=s.walls == "dynamic",
        segments=s.walls == "semi-analytical",
        most_damping=MOST_HEAD * s.density * np.linalg.norm(gravity * ~domain.periodic) * domain.spacing,
        has_wall_law=s.roughness is not None,
        rough=wall_law.rough_coefficient(s.roughness or 0, domain.spacing),
        wall_depth=domain.spacing * wall_law.depth(kernel, s.smoothing, len(axes)),
        narrowing=narrowing(kernel, s.smoothing, len(axes)),
        extrapolated_walls=s.walls == "extrapolated",
        no_slip=bool(mixture.viscosity.any()) and s.walls != "semi-analytical",
        contact_range=(contact.REFINED_RANGE if s.refinement else contact.RANGE) * domain.spacing,
        levels=scene.zones.most,
        # The contact of a floating body is as stiff as the longest step allows, and must suit the finest skin.
        stepping_scale=0.5**scene.zones.most if any(solid.floats for solid in s.solids.values()) else 1.0,
        cfl=s.cfl,
        next_dt=0.0,
        top_speed=0.0,
        when_compressed=(
            f"the density strayed by over {forces.WARNED_STRAY:.0%}. That is usual for an instant in an impact; if "
            f"it lasts, {stiffer}."
        ),
        when_unstable=f"the flow went unstable. Set [sph] cfl = {s.cfl / 2:g}, or {stiffer}.",
    ).declare(state=["next_dt", "top_speed", *(["gravity", "stratification"] if s.motion else [])])


def _step(
    settings: LiquidSettings,
    sets: Sets,
    bodies: Bodies,
    moving_tank: MovingTank | None,
    openings: BufferLayers | None,
    refinement: list[Stage],
    p: Parameters,
) -> list[Stage]:
    def advance(name: str, scheme: integrators.Scheme, part: float, **when: Unpack[Timing]) -> list[Stage]:
        return [
            *integrators.advance(name, scheme, sets, p, **when),
            *(bodies.moving(part, **when) if sets.moving else []),
            *([moving_tank.moving(part, **when)] if moving_tank else []),
            *([openings.imposing(**when)] if openings else []),
        ]

    def find_forces(**when: Unpack[Timing]) -> list[Stage]:
        return [
            *([side_stage(sets.fluid, sets.faces, p, **when)] if p.plates else []),
            *(wall_stage(walls, sets.fluid, p, **when) for walls in sets.solid),
            forces.force_stage(classic_table(p), sets, p, **when),
            *([openings.coasting(**when)] if openings else []),
        ]

    if settings.integrator == "verlet":
        names = ["advance"]
        moves = advance("advance", integrators.verlet, 1)
    else:
        halfway = [*advance("predict", integrators.predict, 0.5, phase="predict"), *find_forces(phase="midway")]
        names = ["predict", "correct"]
        moves = [*halfway, *advance("correct", integrators.correct, 1)]
    return [
        integrators.start_step(p),
        *moves,
        *(filter_stages(sets, p, settings.filter_steps) if settings.filter != "none" else []),
        *([] if p.dynamic_walls else [survey(sets, p)]),
        *refinement,
        *(openings.stages() if openings else []),
        sorting(sets.fluid),
        *bodies.sorts(),
        *find_forces(phase="forces"),
        *bodies.loading(),
        *(openings.following() if openings else []),
        integrators.limit_step(sets, p),
        *([moving_tank.term()] if moving_tank else []),
        *(shifting(sets, names[-1], p) if settings.shifting else []),
        *(turbulence(sets, names, p) if settings.smagorinsky else []),
    ]


def liquid_model(settings: LiquidSettings, domain: Domain) -> Model:
    gravity = defaults.gravity_of(settings, domain)
    mixture = defaults.mixture_of(settings, domain)
    cutoff = KERNELS[settings.kernel].support * defaults.smoothing_of(settings) * domain.spacing
    scene = Scene(settings, domain, cutoff)
    falling = gravity * ~domain.periodic
    shapes = {n: domain.region(x.form, ["sph", "fluid", n], scene.tank.grading) for n, x in settings.fluid.items()}
    defaults.check_room(list(shapes.values()), scene)
    liquid = initial_liquid(shapes, scene, falling, mixture.density_ratio)
    level = defaults.level_of(liquid, domain)
    bounds = domain.surface.bounds
    bodies = Bodies(scene, level, gravity)
    motion = settings.motion and prescribed_motion_of(settings.motion, scene.tank.centre, domain, ["sph", "motion"])
    driven = max(
        bodies.greatest_speed(falling), motion.greatest_speed(bounds, np.ptp(bounds, axis=0).max()) if motion else 0
    )
    boundaries = open_boundaries_of(settings, scene, level)
    driven = max([driven, *(boundary.greatest_speed(settings.density, abs(gravity[2])) for boundary in boundaries)])
    derived = defaults.with_defaults(settings, liquid, scene, gravity, mixture, driven)
    plates = find_plates(scene)
    extent = extent_of(scene, gravity)
    p = _parameters(settings.model_copy(update=derived), scene, gravity, mixture, plates=len(plates.faces) > 0)

    fluid = fluid_set(liquid, mixture, extent, p)
    step = integrators.longest_step(0, 0, p)
    sizes = liquid.points.sizes
    del liquid, shapes
    fixed = wall_set(scene, plates, extent, p), skin_set(scene, extent), face_set(scene, plates, extent)
    sets = Sets(fluid, *fixed, moving_sets(scene, plates, bodies.starts(step), extent, p))
    moving_tank = MovingTank(motion, extent.origin, p, step) if motion else None
    bodies.begin(sets, p, moving_tank, step)
    openings = BufferLayers(boundaries, sets, mixture, p) if boundaries else None
    refinement = refining(sets, scene.zones, sizes, p) if p.levels else []
    stages = _step(settings, sets, bodies, moving_tank, openings, refinement, p)
    samples, probing = probe_stages(sets, scene, p)
    if settings.absorbers:
        wave_speed = math.sqrt(np.linalg.norm(gravity) * max(level - bounds[0, 2], 0))
        stages.append(sponge_layers(settings.absorbers, domain, extent.origin, wave_speed, step))
    offered_gravity = p.live("gravity") if moving_tank else gravity.copy()  # a tank that moves turns it
    fastest_flow = p.sound_speed / defaults.SOUND_OVER_SPEED
    shown = [VELOCITY, PRESSURE, DENSITY, MASS]
    smoothing = f"{settings.kernel} kernel, h = {show(p.h, 'm')}"
    if p.mixed:
        shown.append(LIQUID_NUMBER)
    if p.levels:
        shown.append(SCALE)
        smoothing += f", down to {show(p.h / 2**p.levels, 'm')}"
    return Model(
        max_time_step=step,
        sets=[sets.fluid, *fixed, *samples, *sets.moving],
        stages=stages,
        output=Stored(sets.fluid, shown),
        series=[
            *probing,
            *load_stages(sets, scene, p, bodies.p),
            bodies.series(),
            *([openings.series()] if openings else []),
            budget(sets, p, bounds[0]),
        ],
        derived_settings=derived,
        facts={
            "smoothing": smoothing,
            "sound speed": f"{p.sound_speed:.3g} m/s, for flows of up to {fastest_flow:.3g} m/s",
            "scheme": f"{settings.integrator}, {settings.walls} walls, alpha {p.alpha:g}, delta {p.delta:g}",
        },
        probes=list(domain.probes),
        offers={
            LIQUID: Liquid(
                sets.fluid, sets.walls, p.cutoff, p.h / 2**p.levels, p.rest_density, p.sound_speed, offered_gravity, p
            )
        },
        counted=sets.solid,
        checks=partial(checks, level - bounds[0, 2], p),
        scenery=[solid.surface for solid in scene.solids.values()],
        poses=bodies.poses if sets.moving else None,
    )
