"""A case's joints: their conditions, their state, and their columns of the series."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Unpack

import numpy as np

from muphys.kit import Array, Check, Clock, Control, Host, Parameters, Stage, Vector, call_in_place, norm, suggestion
from muphys_sph.protocols import Timing
from muphys_sph.scene.scene import Scene
from muphys_sph.settings.links import Joint

WIDEST_GAP = 0.01  # spacings, between the two ends of a rigid joint
MISFIT = 1e-3  # the part of the first velocities that may disagree with the joints


class Link(NamedTuple):
    """A joint as it lies at the start."""

    settings: Joint
    body: int
    other: int  # 0 for the ground
    at: Array
    anchor: Array
    axes: Array  # its own, and two across it, as rows


def _axes(joint: Joint, scene: Scene, key: list[str]) -> Array:
    domain = scene.domain
    is_hinge = joint.kind == "hinge"
    if is_hinge and not (joint.axis or domain.flat):
        raise domain.refuse([*key, "axis"], "in 3-D a hinge needs one. Give one such as [0, 1, 0].")
    if not joint.axis:
        return np.eye(3)[[1, 2, 0]] if is_hinge else np.eye(3)
    axis = np.array(joint.axis) if len(joint.axis) == 3 else domain.vector(joint.axis, [*key, "axis"])
    if domain.flat and is_hinge and axis[::2].any():
        raise domain.refuse([*key, "axis"], "in 2-D a hinge turns about y. Remove it.")
    if domain.flat and not is_hinge and axis[1]:
        raise domain.refuse([*key, "axis"], "in 2-D nothing leaves the plane. Give [x, z].")
    axis = axis / np.abs(axis).max()
    axis = axis / norm(axis)
    across = np.cross(axis, np.eye(3)[1 if axis[1] == 0 else np.abs(axis).argmin()])
    across /= norm(across)
    return np.array([axis, across, np.cross(axis, across)])


def link_of(name: str, joint: Joint, scene: Scene) -> Link:
    """Return it as it is drawn."""
    domain = scene.domain
    key = ["sph", "joints", name]
    numbers = {solid: n for n, solid in enumerate(scene.bodies)}
    for role, solid in ("body", joint.body), ("other", joint.other):
        if solid is not None and solid not in scene.settings:
            advice = suggestion(solid, scene.settings) if scene.settings else "Add it to [sph.solids]."
            raise domain.refuse([*key, role], f"there is no such solid. {advice}")
    if not scene.settings[joint.body].floats:
        raise domain.refuse([*key, "body"], "no load moves that solid. Give it a density or a mass.")
    if joint.other and scene.settings[joint.other].sliding:
        raise domain.refuse([*key, "other"], "a sliding surface stays in place. Remove this key, for the ground.")
    at = domain.vector(joint.at, [*key, "at"])
    anchor = domain.vector(joint.anchor, [*key, "anchor"]) if joint.anchor else at
    if joint.anchor and not norm(anchor - at):
        raise domain.refuse([*key, "anchor"], "it must differ from `at`. Remove it, for a spring of no length.")
    return Link(joint, numbers[joint.body], numbers[joint.other or "domain"], at, anchor, _axes(joint, scene, key))


def _conditions(number: int, link: Link, centres: Array) -> Iterator[tuple[object, ...]]:
    """Yield a joint's rows of the solver's table. Its one coordinate always has stops, if only at infinity."""
    from muphys_sph.joints.solver import DISTANCE, RIGID, SHIFT, SPRUNG, STOP, SWING, TURN, TWIST

    joint = link.settings
    point = [(SHIFT, 0), (SHIFT, 1), (SHIFT, 2)]
    rigid, free = {
        "hinge": ([*point, (SWING, 1), (SWING, 2)], [(TWIST, 0)]),
        "slider": ([*point[1:], (TURN, 0), (TURN, 1), (TURN, 2)], point[:1]),
        "ball": (point, [(TURN, 0), (TURN, 1), (TURN, 2)]),
        "spring": ([], [(DISTANCE, 0)] if joint.anchor else point[:1] if joint.axis else point),
    }[joint.kind]
    held = {
        RIGID: rigid,
        SPRUNG: free if joint.stiffness or joint.damping else [],
        STOP: free if joint.has_one_coordinate else [],
    }
    bodies = link.body, link.other
    arms = link.at - centres[link.body], link.anchor - centres[link.other]
    law = norm(link.at - link.anchor), joint.stiffness, joint.damping, joint.neutral, joint.stops or (-np.inf, np.inf)
    for hold, measures in held.items():
        for measure, along in measures:
            yield number, bodies, measure, hold, arms, link.axes, along, *law


class Joints:
    def __init__(self, links: Mapping[str, Link], centres: Array, scene: Scene) -> None:
        from muphys_sph.joints import solver

        self._solver = solver
        self._scene = scene
        self.links = links
        self.bodies = sorted({n for link in links.values() for n in (link.body, link.other)})
        rows = (row for n, link in enumerate(links.values()) for row in _conditions(n, link, centres))
        self._conditions = np.array(list(rows), solver.CONDITION)
        self.p = Parameters(
            found=np.zeros((len(links), solver.WIDTH)),
            accelerations=np.zeros((len(centres), 6)),
            before=np.zeros((len(centres), 6)),  # those of the last step
            steps=np.zeros(2),  # the last, and the next
            gap=np.zeros(1),  # the widest so far
        )

    def first_rates(self, state: Array, rates: Array, is_open: Array, given: Sequence[str]) -> Array:
        """Return the bodies' six rates at the start. Those that the case leaves open are the least that fit."""
        jacobians = self._solver.linearise(self._conditions, state, self.p.found)[2]
        matrix = np.zeros((len(jacobians), *rates.shape))
        for side in range(2):
            matrix[np.arange(len(matrix)), self._conditions["bodies"][:, side]] += jacobians[:, side]
        is_rigid = self._conditions["hold"] == self._solver.RIGID
        matrix = matrix[is_rigid].reshape(-1, rates.size)
        wanted = -matrix @ rates.ravel()
        if not wanted.any():
            return rates
        fitted = rates.copy()
        fitted[is_open] += np.linalg.lstsq(matrix[:, is_open.ravel()], wanted, rcond=1e-9)[0]
        misfits = np.abs(matrix @ fitted.ravel())
        if given and misfits.max() > MISFIT * np.abs(rates).max():
            name = list(self.links)[self._conditions["joint"][is_rigid][misfits.argmax()]]
            problem = f"it does not allow the motion that {' and '.join(given)} start with"
            remedy = "Correct their `velocity` or `angular_velocity`, or leave one out for the joint to fix"
            raise self._scene.domain.refuse(["sph", "joints", name], f"{problem}. {remedy}.")
        return fitted

    def at_rest(self, body: int, state: Array) -> tuple[Array, Array, bool]:
        """Return the J of a body's rigid conditions, the load of its springs, and whether it is within its stops."""
        solver = self._solver
        own = self._conditions[self._conditions["bodies"][:, 0] == body]
        values, _, jacobians = solver.linearise(own, state, self.p.found)
        forces = own["stiffness"] * (own["neutral"] - values) * (own["hold"] == solver.SPRUNG)
        is_within = (own["hold"] != solver.STOP) | ((own["stops"][:, 0] <= values) & (values <= own["stops"][:, 1]))
        return jacobians[own["hold"] == solver.RIGID, 0], forces @ jacobians[:, 0], bool(is_within.all())

    def following(self, **when: Unpack[Timing]) -> Stage:
        def note(clock: Clock, p: Parameters) -> None:
            p.before = p.accelerations
            p.steps[0] = clock.time_step

        return Control("move the joints", note, parameters=self.p, **when)

    def constrain(self, state: Array, inverses: Array, accelerations: Array, step: float) -> None:
        """Add the joints' part to the accelerations. `inverses` are those of the bodies' matrices of inertia."""
        p = self.p
        p.steps[1] = step
        own = p.before, p.steps, p.found, p.gap
        call_in_place(self._solver.constrain, self._conditions, state, inverses, accelerations, *own)
        p.accelerations = accelerations

    def series(self) -> Stage:
        solver = self._solver

        def columns(clock: Clock, p: Parameters) -> dict[str, float | Vector]:
            row: dict[str, float | Vector] = {}
            for (name, link), found in zip(self.links.items(), p.found.copy(), strict=True):
                row[f"{name}.force"] = found[solver.FORCE : solver.MOMENT]
                row[f"{name}.moment"] = found[solver.MOMENT : solver.POWER]
                row[f"{name}.power"] = found[solver.POWER]
                if link.settings.has_one_coordinate:
                    row[f"{name}.{'angle' if link.settings.turns else 'travel'}"] = found[solver.COORDINATE]
            return row

        return Host("follow the joints", columns, parameters=self.p)

    def check(self) -> Check:
        advice = "The joints, the locks and the prescribed motions ask for what cannot be. Free one of them."
        return Check(
            "widest gap of a joint, in spacings", self.p.gap[0] / self._scene.domain.spacing, WIDEST_GAP, advice
        )
