"""Making the particle sets, with their fields at the start."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import Array, Extent, Filling, Parameters, Particles, Skin, joined
from muphys_sph import fields
from muphys_sph.bodies import moving_particles
from muphys_sph.bodies.prescribed_motion import Pose
from muphys_sph.bodies.surface_pressure import surface_set
from muphys_sph.equations.state import gas_density_at, hydrostatic_density, pressure_at
from muphys_sph.fields import BODY, DENSITY, DENSITY_RATE, KEPT_DENSITY, PRESSURE, VELOCITY, VOLUME
from muphys_sph.scene.scene import Scene
from muphys_sph.setup.initial_condition import Liquid
from muphys_sph.setup.materials import Mixture, Stiffnesses
from muphys_sph.walls import contact, ghosts
from muphys_sph.walls.plates import FACING, LAYER, SIDE, Layout, Plates
from muphys_sph.walls.semi_analytical import SPH_ACCELERATION, segment_set


def extent_of(scene: Scene, gravity: Array) -> Extent:
    """A particle is lost once it is clear of the domain, unless gravity can bring it back through an open face."""
    domain = scene.domain
    low, high = domain.surface.bounds
    headroom = -np.sign(gravity) * (high - low)[:: 2 if domain.flat else 1].max() * bool(domain.open_faces)
    room = np.array([np.minimum(headroom, -domain.spacing), np.maximum(headroom, domain.spacing)]) * ~domain.periodic
    spacing = domain.spacing * 0.5 ** (scene.zones.most / 2)  # the search's columns suit fine and coarse alike
    return Extent(low + room[0], high + room[1], spacing, domain.periodic, domain.flat, domain.precision)


def fluid_set(liquid: Liquid, mixture: Mixture, stiffnesses: Stiffnesses, extent: Extent, p: Parameters) -> Particles:
    points = liquid.points
    density = hydrostatic_density(liquid.heads, p)
    fluid = Particles(fields.FLUID, extent, points.centres, points.ids)
    fluid.declare(PRESSURE, pressure := pressure_at(density, p))
    if p.laws and not p.mixed:
        fluid.declare(fields.VISCOSITY, 0)
    if p.gases:
        is_gas = mixture.is_gas[liquid.shapes]
        fluid.declare(fields.LIQUID_VOLUME, points.volumes * ~is_gas)
    if p.soft:
        ratios, exponents = (each[liquid.shapes] for each in stiffnesses)
        fluid.declare(fields.STIFFNESS, ratios)
        fluid.declare(fields.EXPONENT, exponents)
        density = np.where(is_gas, gas_density_at(pressure, ratios, exponents, p), density)
    if p.mixed:
        fluid.declare(fields.LIQUID_NUMBER, liquid.shapes)
        fluid.declare(fields.DENSITY_RATIO, mixture.density_ratio[liquid.shapes])
        explicit = [0.0 if n in p.laws else each for n, each in enumerate(mixture.viscosity)]
        fluid.declare(fields.VISCOSITY, np.array(explicit)[liquid.shapes])
        density *= mixture.density_ratio[liquid.shapes]
    for field in DENSITY, KEPT_DENSITY:
        fluid.declare(field, density)
    fluid.declare(fields.MASS, density * points.volumes)
    fluid.declare(VOLUME, points.volumes)
    for field in VELOCITY, fields.KEPT_VELOCITY:
        fluid.declare(field, mixture.velocity[liquid.shapes] if mixture.velocity.any() else 0)
    if p.plates:
        fluid.declare(SIDE, 0)
    for field in fields.ACCELERATION, DENSITY_RATE, fields.CONTACT_WEIGHT:
        fluid.declare(field)
    if p.segments:
        fluid.declare(SPH_ACCELERATION)
    return fluid


def _walls(name: str, points: Filling, bodies: Array, extent: Extent, p: Parameters) -> Particles:
    walls = Particles(name, extent, points.centres, points.ids)
    walls.declare(BODY, bodies)
    walls.declare(VOLUME, points.volumes)
    walls.declare(PRESSURE, 0)
    if p.extrapolated_walls and not p.delta_plus:
        walls.declare(fields.COMPRESSION_RATE, 0)
    if p.no_slip:
        walls.declare(VELOCITY, 0)
    if p.dynamic_walls:
        for field, initial in (DENSITY, p.rest_density), (KEPT_DENSITY, p.rest_density), (DENSITY_RATE, None):
            walls.declare(field, initial)
    return walls


def _orient(walls: Particles, normals: Array, depths: Array) -> None:
    walls.declare(fields.NORMAL, normals)
    walls.declare(ghosts.DEPTH, depths)


def _beneath(scene: Scene, centres: Array, bodies: Array) -> tuple[Array, Array]:
    """Return the normal of each wall particle, and its depth. A moving body has only its own skin."""

    @cache
    def skin_of(number: int) -> tuple[Skin, KDTree]:
        skin = scene.skins[number] if number else scene.fixed_skin()
        return skin, KDTree(skin.centres)

    def answer(centres: Array, groups: Array, spacings: Array) -> tuple[Array, Array]:
        normals, depths = np.zeros((len(centres), 3)), np.zeros(len(centres))
        for number in np.unique(groups).tolist():
            own = groups == number
            normals[own], depths[own] = ghosts.normals_and_depths(centres[own], *skin_of(number), spacings[own])
        return normals, depths

    groups = np.where(scene.moves[bodies], bodies, 0)
    return scene.domain.ask_root(answer, centres, groups, scene.zones.spacings(centres))


def _hidden(scene: Scene, plates: Plates, centres: Array, bodies: Array) -> Array:
    """Return, for each wall particle, the strength of the plate that it is in."""
    tree = cache(lambda: KDTree(scene.skin.centres))

    def answer(centres: Array, bodies: Array) -> Array:
        nearest = tree().query(centres)[1]
        return plates.layout.strengths[nearest] * (scene.skin_bodies[nearest] == bodies)

    return scene.domain.ask_root(answer, centres, bodies)


def _layers(scene: Scene, plates: Layout) -> list[Array]:
    """Return the centre, the volume, the body, the normal, the depth and the strength of each layer's particles."""
    faces = scene.skin.select(plates.elements)
    volumes = faces.areas * scene.zones.spacings(faces.centres)
    depths = np.linalg.norm(plates.centres - faces.centres, axis=1)
    bodies = scene.skin_bodies[plates.elements]
    return [plates.centres, volumes, bodies, faces.normals, depths, plates.strengths[plates.elements]]


def _filled(scene: Scene, *, moving: bool) -> tuple[list[Filling], Array]:
    numbers = np.flatnonzero(scene.moves == moving)
    fillings = scene.walls(numbers.tolist())
    return fillings, np.repeat(numbers, [len(body.volumes) for body in fillings])


def wall_set(scene: Scene, plates: Plates, extent: Extent, p: Parameters) -> Particles:
    if p.segments:
        return segment_set(scene, plates, extent, p, moving=False)[0]
    fillings, bodies = _filled(scene, moving=False)
    layers = scene.domain.scatter(lambda: _layers(scene, plates.layout))
    layer_centres, layer_volumes, layer_bodies, layer_normals, layer_depths, strengths = layers
    points = joined([*fillings, Filling(layer_centres, layer_volumes, *scene.domain.share(len(layer_centres)))])
    centres = points.centres[: len(bodies)]
    walls = _walls(fields.WALLS, points, np.append(bodies, layer_bodies), extent, p)
    if p.delta_plus:
        normals, depths = _beneath(scene, centres, bodies)
        _orient(walls, np.concatenate([normals, layer_normals]), np.append(depths, layer_depths))
    if p.plates:
        walls.declare(LAYER, np.append(-_hidden(scene, plates, centres, bodies), np.ones(len(strengths))))
        walls.declare(FACING, np.concatenate([0 * centres, strengths[:, None] * layer_normals]))
    return walls


def skin_set(scene: Scene, extent: Extent, *, moving: bool = False) -> tuple[Particles, Array]:
    """Return the discs of the fixed bodies, or of the moving ones, and the centres of this rank's."""

    def discs() -> list[Array]:
        chosen = scene.moves[scene.skin_bodies] == moving
        some = scene.skin.select(chosen)
        return [some.centres, some.normals, some.areas, scene.skin_bodies[chosen]]

    centres, normals, areas, bodies = scene.domain.scatter(discs)
    skin = Particles(fields.MOVING_SKIN if moving else fields.SKIN, extent, centres, scene.domain.share(len(areas))[0])
    skin.declare(BODY, bodies)
    skin.declare(fields.NORMAL, normals)
    sides = areas ** (1 if extent.flat else 0.5)
    finest = scene.domain.spacing * 0.5**scene.zones.most
    widest = contact.WIDEST * (scene.domain.spacing if moving else scene.zones.spacings(centres))
    skin.declare(fields.RADIUS, contact.DISC * np.clip(sides, 0.5 * finest, widest))
    return skin, centres


def moving_sets(
    scene: Scene, plates: Plates, poses: Sequence[Pose], extent: Extent, p: Parameters
) -> tuple[Particles, ...]:
    if not scene.moves.any():
        return ()
    if p.segments:
        walls, centres = segment_set(scene, plates, extent, p, moving=True)
    else:
        fillings, bodies = _filled(scene, moving=True)
        points = joined(fillings)
        walls = _walls(fields.MOVING_WALLS, points, bodies, extent, p)
        centres = points.centres
        if p.delta_plus:
            _orient(walls, *_beneath(scene, centres, bodies))
            walls.declare(fields.SPIN, 0)
        if p.plates:
            walls.declare(LAYER, 0)
            walls.declare(FACING, 0)
    moving_particles.attach(walls, centres, poses)
    skin, centres = skin_set(scene, extent, moving=True)
    moving_particles.attach(skin, centres, poses)
    if not p.delta_plus:
        return walls, skin
    surface, centres = surface_set(scene, plates, extent, p, moving=True)
    moving_particles.attach(surface, centres, poses)
    return walls, skin, surface


def face_set(scene: Scene, plates: Plates, extent: Extent) -> Particles:
    def thin() -> list[Array]:
        chosen = plates.layout.faces
        return [scene.skin.centres[chosen], scene.skin.normals[chosen], plates.layout.strengths[chosen]]

    centres, normals, strengths = scene.domain.scatter(thin)
    faces = Particles(fields.FACES, extent, centres, scene.domain.share(len(centres))[0])
    faces.declare(fields.NORMAL, normals)
    faces.declare(FACING, strengths[:, None] * normals)
    return faces
