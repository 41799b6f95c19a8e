"""Each floating body's draught, metacentric height and natural periods, in words; and its start at equilibrium."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import eigh

from muphys.kit import Array, rotation, show
from muphys_sph.bodies.bodies import angles_of
from muphys_sph.bodies.prescribed_motion import Pose
from muphys_sph.bodies.rigging import Rigging
from muphys_sph.hydrostatics.equilibrium import NEUTRAL, Rest, Statics
from muphys_sph.hydrostatics.hull import Hull
from muphys_sph.scene.ground import Ground, StillLiquid
from muphys_sph.scene.scene import Scene
from muphys_sph.settings.liquid import LiquidSettings
from muphys_sph.settings.tables import Solid

MODES = "surge", "sway", "heave", "roll", "pitch", "yaw"
LEVEL = np.radians(0.05)  # a lesser tilt is not told


def natural_periods(statics: Statics, rest: Rest, scene: Scene, bed: float) -> list[tuple[float, str]]:
    """Solve K x = ω² (M + A(ω)) x. Each mode is named for the freedom that has most of its kinetic energy."""
    from muphys_sph.hydrostatics.radiation import Radiation, wet_panels  # slow to import

    pose = rest.pose
    level, density = statics.surface
    region = list(scene.bodies.values())[statics.number]
    own = statics.rigging.floating[statics.number].own_inertia(pose.rotation)
    radiation = None
    if statics.hull.heights(pose)[0] < level:
        panels = wet_panels(region, statics.rigging.centres[statics.number], pose, level)
        if len(panels.areas) > 1:
            radiation = Radiation(panels, level - pose.centre[2], bed - pose.centre[2], region.flat)

    def modes(inertia: Array) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(inertia - own)
        inertia = own + vectors * np.maximum(values, 0) @ vectors.T  # a body in a moonpool, say, may have less
        return eigh(rest.stiffness, rest.freedoms.T @ inertia @ rest.freedoms)

    found = []
    count = np.count_nonzero(np.linalg.eigvalsh(rest.stiffness) > NEUTRAL * statics.weight * statics.hull.size)
    for n in range(-count, 0):
        inertia = own
        squares, shapes = modes(own)
        square = squares[n] / 2 if radiation else squares[n]
        for _ in range(3 if radiation else 0):
            assert radiation
            inertia = own + density * radiation.added_mass(square / statics.gravity)
            squares, shapes = modes(inertia)
            square = squares[n]
        energies = np.diag(inertia) * (rest.freedoms @ shapes[:, n]) ** 2
        found.append((2 * np.pi / np.sqrt(square), MODES[energies.argmax()]))
    return found


def _in_words(statics: Statics, rest: Rest, scene: Scene, bed: float) -> str:
    flat = scene.domain.flat
    immersion = statics.hull.immersion(rest.pose, statics.surface.level)
    parts = [f"a draught of {show(immersion.draught, 'm')}" if immersion.volume else "clear of the liquid"]
    if immersion.volume and not immersion.waterplane_moments.any():
        parts = ["wholly under the surface"]
    tilt = np.arccos(min(rest.pose.rotation[2, 2], 1))
    if tilt > LEVEL:
        parts[0] += f", tilted by {np.degrees(tilt):.3g}° from how it is drawn"
    if immersion.volume and not statics.is_jointed:
        roll, pitch = (
            show(x, "m") for x in immersion.waterplane_moments / immersion.volume + immersion.buoyancy_centre[2]
        )
        parts.append(
            f"a metacentric height of {pitch}"
            if flat
            else f"metacentric heights of {roll} in roll, and {pitch} in pitch"
        )
    if not rest.is_stable:
        parts.append("unstable so")
    elif periods := natural_periods(statics, rest, scene, bed):
        is_named = not statics.is_jointed or rest.freedoms.shape[1] > 1
        each = [f"{period:.3g} s {f'in {mode}' if is_named else 'on its joint'}" for period, mode in periods]
        parts.append(f"{'natural periods' if len(each) > 1 else 'a natural period'} of {', '.join(each)}")
    return "; ".join(parts)


def _rest_of(statics: Statics, bed: float) -> Rest | str:
    """Return where it comes to rest, or why that is not known."""
    body = statics.rigging.floating[statics.number]
    links = [link for link in statics.rigging.links.values() if statics.number in (link.body, link.other)]
    if any({link.body, link.other} <= statics.rigging.floating.keys() for link in links):
        return "it is joined to another floating body"
    if not (links or body.lines) and body.free[2]:
        if statics.surface.level == -np.inf:
            return "no liquid lies under it"
        if body.mass >= statics.surface.density * statics.hull.volume * (1 - 1e-9):
            return "it is no lighter than the liquid"
    rest = statics.rest()
    if rest is None:
        return "its loads balance nowhere"
    if not rest.is_within_stops:
        return "it comes to a stop of its joint"
    if statics.hull.heights(rest.pose)[0] < bed and not links and body.free[2]:
        return "it is aground"
    return rest


def _redrawn(solid: Solid, centre: Array, pose: Pose, flat: bool) -> Solid:
    """Return it with its shape where a pose puts it. `centre` is that of its mass, as it is drawn."""
    form = solid.form
    move = np.array(form.move if len(form.move) == 3 else (form.move[0], 0, form.move[1]))
    turn = pose.rotation @ rotation(form.rotate)
    angles = angles_of(turn, flat and not (form.rotate[0] or form.rotate[2]))
    placed = {"rotate": tuple(angles.tolist()), "move": tuple((pose.centre + pose.rotation @ (move - centre)).tolist())}
    return solid.model_copy(update={"form": form.model_copy(update=placed)})


def hydrostatics(
    settings: LiquidSettings, drawn: Scene, rigging: Rigging, still: StillLiquid, gravity: Array
) -> tuple[Scene, dict[str, str]]:
    """Return the scene as it starts, and a line of the plan for each floating body. Their poses are set too."""
    domain = drawn.domain
    solids = dict(settings.solids)
    ground = Ground(drawn)

    def afloat(number: int, name: str, bed: float) -> tuple[Rest | str, str]:
        centre = rigging.centres[number]
        statics = Statics(number, rigging, Hull(drawn.solids[name], centre), still.over(centre), -gravity[2])
        rest = _rest_of(statics, bed)
        return rest, "" if isinstance(rest, str) else _in_words(statics, rest, drawn, bed)

    facts = {}
    for n, (name, solid) in enumerate(settings.solids.items(), start=1):
        if not solid.floats:
            continue
        centre = rigging.centres[n]
        rest: Rest | str = "gravity is not along -z"
        if gravity[2] < 0 and not gravity[:2].any():
            rest, words = domain.once(partial(afloat, n, name, ground.heights(centre[None])[0]))
        if isinstance(rest, str):
            if solid.start:
                problem = f"it has no equilibrium afloat, since {rest}. Draw it where it starts, and remove this key."
                raise domain.refuse(["sph", "solids", name, "start"], problem)
            facts[f"{name} at rest"] = f"not found, since {rest}"
            continue
        facts[f"{name} at rest"] = words
        if solid.start:
            if not rest.is_stable:
                domain.warn(
                    f'The solid "{name}" starts at an unstable equilibrium. Draw it tilted, to find a stable one.'
                )
            solids[name] = _redrawn(solid, centre, rest.pose, domain.flat)
            body = rigging.floating[n]
            rigging.floating[n] = replace(
                body, start=body.start._replace(centre=rest.pose.centre, rotation=rest.pose.rotation)
            )
    if not any(solid.start for solid in solids.values()):
        return drawn, facts
    scene = Scene(settings.model_copy(update={"solids": solids}), domain, drawn.cutoff)
    scene.share()
    return scene, facts
