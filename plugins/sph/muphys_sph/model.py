"""The model of a liquid, put together from a case."""

from functools import partial

import numpy as np

from muphys.kit import Domain, Model, Stored, norm, show
from muphys_sph.bodies import elastic_loads
from muphys_sph.bodies.bodies import Bodies
from muphys_sph.bodies.loads import budget, load_stages
from muphys_sph.bodies.moving_tank import MovingTank
from muphys_sph.bodies.prescribed_motion import prescribed_motion_of
from muphys_sph.bodies.rigging import Rigging
from muphys_sph.bodies.surface_pressure import surface_set
from muphys_sph.delta_plus import upkeep
from muphys_sph.diagnostics.checks import Checks
from muphys_sph.diagnostics.materials import MaterialChecks
from muphys_sph.diagnostics.probes import probing
from muphys_sph.diagnostics.resolution import resolution_checks
from muphys_sph.diagnostics.sections import Gauging, depth_checks, planes_of
from muphys_sph.equations.kernels import kernel_named
from muphys_sph.fields import (
    DENSITY,
    LIQUID_NUMBER,
    LIQUID_VOLUME,
    MASS,
    PRESSURE,
    SCALE,
    VELOCITY,
    Sets,
)
from muphys_sph.hydrostatics.summary import hydrostatics
from muphys_sph.interface import LIQUID, Liquid
from muphys_sph.materials import stiff_viscosity
from muphys_sph.materials.budgets import budgets
from muphys_sph.open_boundaries.buffer_layers import BufferLayers
from muphys_sph.open_boundaries.faces import open_boundaries_of
from muphys_sph.open_boundaries.sponge_layers import Sponges
from muphys_sph.rivers.bed_friction import bed_friction
from muphys_sph.rivers.outfalls import outfall_stages, outfalls_of
from muphys_sph.scene.ground import StillLiquid
from muphys_sph.scene.scene import Scene
from muphys_sph.scheme import forces, integrators
from muphys_sph.scheme.refinement import refining
from muphys_sph.seas.figures import figures_of
from muphys_sph.seas.records import Records
from muphys_sph.settings.liquid import LiquidSettings
from muphys_sph.setup import defaults, materials
from muphys_sph.setup.initial_condition import FreeSurface, initial_liquid, leaves_room
from muphys_sph.setup.parameters import parameters_of
from muphys_sph.setup.sets import extent_of, face_set, fluid_set, moving_sets, skin_set, wall_set
from muphys_sph.step import Step
from muphys_sph.walls.plates import Plates


def liquid_model(settings: LiquidSettings, domain: Domain) -> Model:
    settings = materials.based_on_the_liquid(settings)
    gravity = defaults.gravity_of(settings, domain)
    mixture = materials.mixture_of(settings, domain)
    cutoff = kernel_named(settings.kernel).support * defaults.smoothing_of(settings) * domain.spacing
    elastic = elastic_loads.solids_in(settings, domain)
    drawn = Scene(settings, domain, cutoff, list(elastic.regions.values()) if elastic else ())
    falling = gravity * ~domain.periodic
    shapes = {
        n: domain.shared_region(x.form, ["sph", "fluid", n], drawn.tank.grading) for n, x in settings.fluid.items()
    }
    domain.once(partial(defaults.check_room, list(shapes.values()), drawn))
    drawn.share(*shapes.values())
    bounds = domain.surface.bounds
    liquids = [shape for shape, is_gas in zip(shapes.values(), mixture.is_gas, strict=True) if not is_gas]
    still = StillLiquid(liquids, settings.density * mixture.density_ratio[~mixture.is_gas], bounds[1, 2])
    rigging = Rigging(settings, drawn, still, gravity)
    scene, afloat = hydrostatics(settings, drawn, rigging, still, falling)
    liquid = initial_liquid(shapes, scene, falling, mixture.density_ratio)
    level = defaults.level_of(heavy := liquid.without(mixture.is_gas), domain)
    bodies = Bodies(scene, rigging, level, gravity)
    sponges = Sponges(settings.absorbers, domain, level, gravity)
    seas = [*(paddle.sea for paddle in bodies.paddles.values()), *filter(None, sponges.seas)]
    records = Records(seas, scene, still, sponges.starts, list(settings.joints))
    outfalls = outfalls_of(settings, domain)
    sections = domain.once(lambda: planes_of(settings.sections, domain))
    motion = settings.motion and prescribed_motion_of(settings.motion, scene.tank.centre, domain, ["sph", "motion"])
    boundaries = open_boundaries_of(settings, scene, shapes, mixture.density_ratio, level)
    held = [boundary.first_pressure() for boundary in boundaries if not boundary.drives]
    air = FreeSurface(list(shapes.values()), scene)
    lets_air_in = len(boundaries) < len(domain.open_faces) or any(x.settings.level is not None for x in boundaries)
    enclosed = not (air.exists or lets_air_in or domain.once(partial(leaves_room, list(shapes.values()), scene)))
    datum = min(held) if held and enclosed else 0.0  # the liquid starts at it

    def driven_speed(duration: float) -> float:
        speeds = [each.greatest_speed(settings.density, abs(gravity[2]), datum, duration) for each in boundaries]
        if elastic:
            speeds.append(elastic_loads.greatest_speed(elastic, falling, domain.surface.vertices))
        if motion:
            speeds.append(motion.greatest_speed(bounds, np.ptp(bounds, axis=0).max(), duration))
        return max([bodies.greatest_speed(falling, level, duration), *speeds, *map(norm, sponges.currents)])

    driven = domain.once(lambda: defaults.over_the_run(driven_speed, domain.duration))
    derived, relaxes = defaults.with_defaults(settings, heavy, scene, gravity, mixture, driven)
    plates = Plates(scene)
    extent = extent_of(scene, gravity)
    whole = settings.model_copy(update=derived | {"background_pressure": settings.background_pressure + datum})
    stiffnesses = materials.stiffnesses_of(whole, mixture, liquid, list(shapes.values()), domain)
    least_h = defaults.smoothing_of(settings) * domain.spacing / 2**scene.zones.most
    lightest = elastic_loads.lightest(elastic, whole.density * (whole.sound_speed or 0) ** 2) if elastic else np.inf
    depth = min(defaults.hydraulic_depth(heavy, scene) if relaxes.any() else np.inf, np.ptp(bounds, axis=0).max())
    constants = materials.material_constants(whole, mixture, stiffnesses, relaxes, least_h, depth, lightest, domain)
    p = parameters_of(whole, scene, gravity, mixture, constants, plates=plates.exist, enclosed=enclosed)
    of_materials = MaterialChecks(whole, mixture, list(shapes.values()), scene, p)

    fluid = fluid_set(liquid, mixture, stiffnesses, extent, p)
    if p.delta_plus:
        upkeep.declare_nearness(fluid, air.distances(liquid.points.centres, 10 * cutoff), p)
    step = integrators.longest_step(0, 0, p)
    sizes = liquid.points.sizes
    del liquid, heavy, shapes, liquids, air
    fixed = wall_set(scene, plates, extent, p), skin_set(scene, extent)[0], face_set(scene, plates, extent)
    surface = (surface_set(scene, plates, extent, p, moving=False)[0],) if p.delta_plus else ()
    moving = moving_sets(scene, plates, bodies.starts(step), extent, p)
    sets = Sets(fluid, *fixed, surface, moving, (elastic.nodes,) if elastic else ())
    moving_tank = MovingTank(motion, extent.origin, p, step) if motion else None
    if elastic:
        elastic.join(extent, step, gravity)
        elastic_loads.declare_fields(elastic, scene)
    bodies.begin(sets, p, moving_tank, step)
    openings = BufferLayers(boundaries, sets, mixture, p, settings.background_pressure, scene) if boundaries else None
    falls = outfall_stages(outfalls, fluid, domain, p)
    refinement = refining(sets, scene.zones, sizes, p) if p.levels else []
    each_step = Step(settings, sets, bodies, moving_tank, openings, falls.stages, refinement, p)
    stages = each_step.delta_plus() if p.delta_plus else each_step.classic()
    own_probes = [name for name in domain.probes if not (elastic and name in elastic.probes)]
    probes = probing(sets, scene, own_probes, records.gauges, p)
    gauging = Gauging("sections", sections, fluid, p, totals=True) if sections else None
    stages += [*probes.stages, *sponges.stages(extent.origin, step), *(gauging.stages if gauging else [])]
    if settings.manning:
        stages.append(bed_friction(settings.manning, scene, extent.origin, p, step))
    offered_gravity = p.live("gravity") if moving_tank else gravity.copy()  # a tank that moves turns it
    fastest_flow = p.sound_speed / defaults.SOUND_OVER_SPEED
    keeps_volume = not (boundaries or outfalls) or (enclosed and not sets.moving)
    is_driven = boundaries or outfalls or sets.moving or motion or seas or sponges.currents.any() or p.capillary
    is_undriven = not (is_driven or LIQUID in domain.wanted or (gravity != falling).any())
    shown = [VELOCITY, PRESSURE, DENSITY, MASS]
    smoothing = f"{settings.kernel} kernel, h = {show(p.h, 'm')}"
    scheme = f"{derived['scheme']}, alpha {p.alpha:g}, delta {p.delta:g}"
    if not p.delta_plus:
        scheme += f", {settings.integrator}, {settings.walls} walls"
    if p.mixed:
        shown.append(LIQUID_NUMBER)
    if p.gases:
        shown.append(LIQUID_VOLUME)
    if p.laws:
        shown += [stiff_viscosity.SHEAR_RATE, stiff_viscosity.SHEAR_STRESS]
    if p.levels:
        shown.append(SCALE)
        smoothing += f", down to {show(p.h / 2**p.levels, 'm')}"
    return Model(
        max_time_step=step,
        sets=[sets.fluid, *fixed, *surface, *probes.sets, *sets.moving],
        stages=stages,
        output=Stored(sets.fluid, shown),
        series=[
            *probes.series,
            *load_stages(sets, scene, p, bodies.p),
            *bodies.series(),
            *([openings.series()] if openings else []),
            *falls.series,
            *(gauging.series if gauging else []),
            budget(sets, p, bounds[0]),
            *([budgets(fluid, list(settings.fluid), p)] if p.sharp else []),
        ],
        derived_settings=derived,
        facts={
            "smoothing": smoothing,
            "sound speed": f"{p.sound_speed:.3g} m/s, for flows of up to {fastest_flow:.3g} m/s",
            "scheme": scheme,
            **{f"waves of {sea.name}": sea.in_words() for sea in seas},
            **afloat,
            **materials.facts(whole, mixture, stiffnesses, relaxes),
        },
        probes=own_probes,
        offers={
            LIQUID: Liquid(
                sets.fluid, sets.walls, p.cutoff, p.h / 2**p.levels, p.rest_density, p.sound_speed, offered_gravity, p
            )
        },
        counted=sets.solid,
        checks=Checks(
            p,
            domain.once(lambda: resolution_checks(scene, level - bounds[0, 2], seas)),
            keeps_volume,
            is_undriven,
            [bodies.checks, records.checks, partial(depth_checks, sections, scene)],
            of_materials,
            list(elastic.regions) if elastic else [],
        ),
        tables=records.tables(),
        figures=figures_of(records),
        doubts=({"a cavity opened": forces.WHEN_CAVITY} if p.enclosed else {})
        | ({"an elastic solid met a rigid one": elastic_loads.WHEN_ENTERED} if elastic else {}),
        scenery=[solid.surface for solid in scene.solids.values()],
        poses=bodies.poses if sets.moving else None,
    )
