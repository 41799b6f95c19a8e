"""The defaults that follow from the case, so that the user gives only a spacing."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import Array, Domain, Region, product, round_down, show
from muphys_rheology import Rheology
from muphys_sph.delta_plus.stepping import default_cfl
from muphys_sph.equations.kernels import kernel_named
from muphys_sph.materials.stiff_viscosity import rate_of, stress_of
from muphys_sph.scene.scene import Scene
from muphys_sph.scheme.integrators import CFL
from muphys_sph.settings.liquid import LiquidSettings
from muphys_sph.setup.initial_condition import Liquid
from muphys_sph.setup.materials import Mixture, is_stiff, speed_for_stress

SOUND_OVER_SPEED = 10  # keeps the density within about 1 %
ALPHA = 0.02
# In the classic scheme, waves lose height to viscosity, and more to the disorder of too few neighbours
# (Colagrossi and others 2013).
WAVE_ALPHA, WAVE_WIDENING = 0.005, 4 / 3
ELASTIC_CFL = 0.8  # of the usual one; the acoustic damper then outweighs the lag of an elastic solid's load
BYTES_PER_PARTICLE = 320
MOST_PARTICLES = 2**31
MOST_ALONG = 100_000  # spacings along a side


def gravity_of(settings: LiquidSettings, domain: Domain) -> Array:
    g = settings.gravity
    if len(g) == 2 and not domain.flat:
        raise domain.refuse("sph.gravity", "this case is 3-D. Give three components.")
    return np.array([g[0], 0.0 if domain.flat else g[1], g[-1]])


def level_of(liquid: Liquid, domain: Domain) -> float:
    """The z of the top of the liquid."""
    tops = liquid.points.centres[:, 2] + liquid.points.sizes * domain.spacing / 2
    return float(domain.greatest(tops.max(initial=-np.inf)))


def _makes_waves(settings: LiquidSettings) -> bool:
    return any(solid.waves for solid in settings.solids.values()) or any(
        zone.waves for zone in settings.absorbers.values()
    )


def smoothing_of(settings: LiquidSettings) -> float:
    usual = kernel_named(settings.kernel).smoothing
    is_widened = _makes_waves(settings) and not settings.is_delta_plus
    return settings.smoothing or round(usual * (WAVE_WIDENING if is_widened else 1), 3)


def check_room(liquid: list[Region], scene: Scene) -> None:
    """Refuse, before any is made, more particles than there is memory for, or a period that is too short."""
    domain = scene.domain
    spacing = scene.domain.spacing
    dimensions = 2 if scene.domain.flat else 3
    sides = np.ptp(domain.surface.bounds, axis=0) * [1, not domain.flat, 1]
    too_short = np.flatnonzero(domain.periodic & (sides > 0) & (sides < 2 * scene.cutoff))
    if len(too_short):
        axis = too_short[0]
        problem = (
            f"the period along {'xyz'[axis]}, {show(sides[axis], 'm')}, must be at least twice the kernel's cutoff"
        )
        finer = show(round_down(spacing * sides[axis] / (2 * scene.cutoff)), "m")
        raise domain.refuse("domain.spacing", f"{problem}. Use {finer} or less, or a longer domain.")

    volume = unrefined = sum(min(region.size[0], scene.tank.size[0]) for region in liquid)
    shell = sum(body.size[1] for body in scene.bodies.values()) * (scene.cutoff / spacing + 1)
    for zone, levels in zip(scene.zones.regions, scene.zones.levels, strict=True):
        volume += min(zone.size[0], unrefined) * (2 ** (dimensions * levels) - 1)
    most = min(0.9 * domain.free_bytes / BYTES_PER_PARTICLE, MOST_PARTICLES)

    def count(spacing: float) -> float:
        return volume / spacing**dimensions + shell / spacing ** (dimensions - 1)

    enough = max(spacing, 2**scene.zones.most * sides.max() / MOST_ALONG)
    while count(enough) > most:
        enough *= 1.1
    if enough > spacing:
        need = f"about {count(spacing):.2g} particles, in {show(BYTES_PER_PARTICLE * count(spacing), 'B')} of memory"
        limits = f"{show(domain.free_bytes, 'B')} is free, and a side may be {MOST_ALONG:,} spacings"
        advice = f"Use {show(round_down(1.25 * enough), 'm')} or more. {domain.size_in_words}"
        raise domain.refuse("domain.spacing", f"{show(spacing, 'm')} makes {need}; {limits}. {advice}")


def hydraulic_depth(liquid: Liquid, scene: Scene) -> float:
    """The liquid's volume over the area that it wets, which is half a channel's width. With no wall it is infinite."""
    domain = scene.domain
    touched: list[Array] = []  # on the root rank, the elements of the skin that each rank's particles are near

    def note(centres: Array) -> None:
        gaps = KDTree(centres).query(scene.skin.centres, distance_upper_bound=domain.spacing * 1.5)[0]
        touched.append(np.flatnonzero(np.isfinite(gaps)))

    domain.ask_root(note, liquid.points.centres)
    wetted = domain.once(lambda: scene.skin.areas[np.unique(np.concatenate(touched))].sum())
    return float(domain.total(liquid.points.volumes) / wetted) if wetted else math.inf


def greatest_speed(settings: LiquidSettings, liquid: Liquid, scene: Scene, gravity: Array) -> float:
    """That of a fall from the top of the liquid to the floor, or of laminar flow along a periodic axis."""
    domain = scene.domain
    points = liquid.points
    falling = gravity * ~domain.periodic
    driving = float(np.linalg.norm(gravity * domain.periodic))
    floor = domain.once(lambda: (domain.surface.vertices @ falling).max())
    drop = floor + domain.greatest(product(points.centres, -falling).max(initial=-np.inf))
    speed = math.sqrt(2 * max(drop + np.linalg.norm(falling) * domain.spacing / 2, 0))
    laws = [settings.viscosity] if settings.viscosity else [x.viscosity or 0.0 for x in settings.fluid.values()]
    if not (driving and all(laws) and (depth := hydraulic_depth(liquid, scene)) < math.inf):
        return math.inf if driving else speed
    return max(speed, *(_laminar_speed(law, driving, depth, settings.density) for law in laws))


def _laminar_speed(law: float | Rheology, driving: float, depth: float, density: float) -> float:
    """The shear rate at the wall, times the depth."""
    return (
        driving * depth**2 * density / law
        if isinstance(law, float)
        else depth * rate_of(law, density * driving * depth)
    )


def speed_for_shear(settings: LiquidSettings, mixture: Mixture, driving: float, driven: float, depth: float) -> float:
    """Return the sound speed that a relaxed viscosity needs, for the stress of a force or a speed that drives it."""
    if depth == math.inf:
        return 0.0
    by_speed = max(float(stress_of(law, np.array(2 * driven / depth + 1e-9))) for law in mixture.laws)
    by_force = settings.density * mixture.density_ratio.max() * driving * depth
    return float(f"{speed_for_stress(max(by_speed, by_force), settings.density):.3g}")


def over_the_run(speed_within: Callable[[float], float], duration: float) -> float:
    """Return the greatest speed that is driven within the run; or over all time, if that is under twice as great.

    Then the end of a run with a bounded motion changes no bit of it, and a short run can be resumed as a long one.
    """
    timed, endless = speed_within(duration), speed_within(math.inf)
    return endless if timed / 2 < endless < 2 * timed else timed


def with_defaults(
    settings: LiquidSettings, liquid: Liquid, scene: Scene, gravity: Array, mixture: Mixture, driven: float
) -> tuple[dict[str, object], Array]:
    """Return the settings that are worked out unless the case gives them, and whose viscosity is relaxed.

    `driven` is the greatest speed of a solid.
    """
    domain = scene.domain
    smoothing = smoothing_of(settings)
    given_speed = float(np.linalg.norm(mixture.velocity, axis=1).max())
    speed = math.hypot(greatest_speed(settings, liquid, scene, gravity), given_speed)
    densest = settings.density * mixture.density_ratio.max()
    capillary = math.sqrt(settings.surface_tension * 2**scene.zones.most / (2 * densest * domain.spacing))
    sound_speed = settings.sound_speed or float(
        f"{SOUND_OVER_SPEED * max(speed, driven, capillary) * mixture.density_ratio.max() ** 0.5:.3g}"
    )
    stiff_at = partial(is_stiff, mixture, settings.density, smoothing * domain.spacing)
    relaxes = stiff_at(sound_speed) & settings.is_delta_plus
    if relaxes.any():
        driving = float(np.linalg.norm(gravity * domain.periodic))
        needed = speed_for_shear(settings, mixture, driving, max(driven, given_speed), hydraulic_depth(liquid, scene))
        # A constant viscosity stays explicit where the case's own sound speed is too low for it to be relaxed.
        is_too_soft = settings.sound_speed and sound_speed < needed
        relaxes = stiff_at(math.inf if is_too_soft else max(sound_speed, needed))
        if relaxes.any() and not settings.sound_speed:
            sound_speed = max(sound_speed, needed)
    if not 0 < sound_speed < math.inf:
        problem = "nothing in this case sets a greatest speed. Give a sound speed of ten times the one that you expect."
        raise domain.refuse("sph.sound_speed", problem)
    # Acting on approach alone, alpha gives half of the usual viscosity of alpha h c / (2 d + 4).
    least = (mixture.viscosity / mixture.density_ratio).min() / settings.density
    given = least * (16 if domain.flat else 20) / (smoothing * domain.spacing * sound_speed)
    alpha = settings.artificial_viscosity
    usual = WAVE_ALPHA if _makes_waves(settings) else ALPHA
    if alpha is None:
        alpha = 0.0 if settings.is_delta_plus else round(max(usual - given, 0.0), 6)
    if settings.is_delta_plus:
        cfl = default_cfl(kernel_named(settings.kernel), smoothing, 2 if domain.flat else 3, settings.diffusion, alpha)
    else:
        cfl = CFL[settings.integrator] / (1 if settings.diffusion else 2)
    if scene.elastic:
        cfl = round(ELASTIC_CFL * cfl, 2)
    derived = {
        "scheme": "delta-plus" if settings.is_delta_plus else "classic",
        "shifting": settings.is_delta_plus or bool(settings.shifting),
        "smoothing": smoothing,
        "sound_speed": sound_speed,
        "artificial_viscosity": alpha,
        "tensile": settings.kernel == "cubic" if settings.tensile is None else settings.tensile,
        "cfl": settings.cfl or cfl,
    }
    return derived, relaxes
