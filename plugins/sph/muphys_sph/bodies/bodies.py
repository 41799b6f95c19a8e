"""The solids that move, from step to step: where they are driven, or what the liquid and other solids do to them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from muphys.kit import (
    Array,
    Check,
    Clock,
    Control,
    Host,
    Lookup,
    Parameters,
    Reduce,
    Region,
    Stage,
    Vector,
    cross,
    for_each_row,
    norm,
    require,
    sorting,
)
from muphys_sph.bodies import added_mass, collisions, moving_particles
from muphys_sph.bodies.absorbing_paddle import AbsorbingPaddle
from muphys_sph.bodies.floating import FloatingBody
from muphys_sph.bodies.loads import force_and_moment, loading
from muphys_sph.bodies.moving_particles import ACCELERATIONS, RATES, BodyState
from muphys_sph.bodies.moving_tank import MovingTank
from muphys_sph.bodies.prescribed_motion import Pose, PrescribedMotion, at_rest, prescribed_motion_of
from muphys_sph.bodies.rigging import Rigging
from muphys_sph.bodies.wavemaker import Wavemaker, wavemaker_of
from muphys_sph.fields import BODY, Sets
from muphys_sph.joints.joints import Joints
from muphys_sph.protocols import Disc, Timing
from muphys_sph.scene.scene import Scene

INSTANT = 1e-6  # s: the step with which the first velocity of a driven body is found
FLUNG = 10  # sound speeds; the fastest that is expected of a body is a tenth of one
MOST_SLAM = 3.0  # the most that a slam's speed is taken to be, over that of the entry


def slam_speed(body: Region, level: float, entry: float) -> float:
    """The speed at which the wetted edge of a body spreads as it enters the liquid: π V / (2 tan β) (Wagner 1932).

    The peak pressure is ½ ρ times its square. β is the mean deadrise of the body's underside. A flat one has the
    pressure ρ c V at any sound speed, so the speed is bounded.
    """
    skin = body.skin
    under = skin.normals[:, 2] < -0.1
    if body.surface.bounds[1, 2] < level or not under.any():
        return 0.0
    cosines = -skin.normals[under, 2]
    deadrise = np.average(np.arccos(np.minimum(cosines, 1)), weights=skin.areas[under] * cosines)
    return float(entry * np.pi / 2 / max(np.tan(deadrise), np.pi / 2 / MOST_SLAM))


class Bodies:
    """They are numbered as the scene's are. Those that do not move are at rest at their centres."""

    def __init__(self, scene: Scene, rigging: Rigging, level: float, gravity: Array) -> None:
        self._scene = scene
        self._rigging = rigging
        domain = scene.domain
        self.motions: dict[int, PrescribedMotion] = {}
        self.paddles: dict[int, Wavemaker] = {}
        self.floating = dict(rigging.floating)
        self._drawn = [at_rest(region.centre) for region in scene.bodies.values()]
        for n, (name, solid) in enumerate(scene.settings.items(), start=1):
            key = ["sph", "solids", name]
            region = scene.solids[name]
            if solid.floats:
                self._drawn[n] = self.floating[n].start
            elif solid.motion:
                self.motions[n] = prescribed_motion_of(solid.motion, region.centre, domain, [*key, "motion"])
            elif solid.waves:
                self.paddles[n] = wavemaker_of(name, solid.waves, region, level, gravity, domain)
                self.motions[n] = self.paddles[n].motion()
            elif solid.sliding:
                self._drawn[n] = self._drawn[n]._replace(velocity=domain.vector(solid.sliding, [*key, "sliding"]))
        if rigging.joints:
            self._fit_the_joints(rigging.joints)

    def _fit_the_joints(self, joints: Joints) -> None:
        """A body that is given a spin about its hinge also gets the velocity that goes with it, and so on."""
        state = np.array([moving_particles.flattened(pose) for pose in self.starts(INSTANT)])
        is_open = np.zeros((len(state), 6), bool)
        given = []
        for n, (name, solid) in enumerate(self._scene.settings.items(), start=1):
            if solid.floats and n in joints.bodies:
                is_open[n] = self.floating[n].free & np.repeat([not solid.velocity, not solid.angular_velocity], 3)
                given += [name] if solid.velocity or solid.angular_velocity else []
        rates = joints.first_rates(state, state[:, RATES], is_open, given)
        for n, body in self.floating.items():
            self._drawn[n] = body.start._replace(velocity=rates[n, :3], angular_velocity=rates[n, 3:])
            self.floating[n] = replace(body, start=self._drawn[n])

    def greatest_speed(self, gravity: Array, level: float, duration: float) -> float:
        """That of a driven surface, of a floating body that falls to the floor, or of a slam."""
        room = self._scene.domain.surface
        regions = list(self._scene.bodies.values())
        size = np.ptp(room.bounds, axis=0).max()
        floor = (room.vertices @ gravity).max()
        speeds = [norm(pose.velocity) for pose in self._drawn]
        for n, motion in self.motions.items():
            speeds.append(motion.greatest_speed(regions[n].surface.bounds, size, duration))
            speeds.append(slam_speed(regions[n], level, motion.fastest_descent(size, duration)))
        for n, body in self.floating.items():
            drop = max(floor - (regions[n].surface.vertices @ gravity).max(), 0)
            speeds.append(np.sqrt(norm(body.start.velocity) ** 2 + 2 * drop))
            fall = max(-gravity[2] * (regions[n].surface.bounds[0, 2] - level), 0)
            speeds.append(slam_speed(regions[n], level, np.sqrt(min(body.start.velocity[2], 0) ** 2 + 2 * fall)))
        return float(max(speeds))

    def starts(self, step: float) -> list[Pose]:
        return [self.motions[n].pose(x.centre, 0, step) if n in self.motions else x for n, x in enumerate(self._drawn)]

    def begin(self, sets: Sets, liquid: Parameters, moving_tank: MovingTank | None, step: float) -> None:
        """Make the state, once there are particles."""
        self._sets = sets
        self._liquid = liquid
        self._moving_tank = moving_tank
        count = len(self._drawn)
        self._masses, self._inertias = np.zeros(count), np.zeros((count, 3, 3))
        self._freedoms = np.zeros((count, 6), bool)
        for n, body in self.floating.items():
            self._masses[n], self._inertias[n], self._freedoms[n] = body.mass, body.inertia, body.free
        kept = [self.floating[n].first_momenta() if n in self.floating else np.zeros(6) for n in range(count)]
        links = self._rigging.links.values()
        pivots = [link for link in links if link.settings.turns and not link.other]
        if self.floating:
            collisions.declare_shear(sets.moving[1])
        if pivots:
            collisions.free_the_hinges(sets.moving[1], pivots, self._rigging.centres, self._scene)
        self._absorbing = {
            n: AbsorbingPaddle(paddle, n, self._drawn[n].centre, sets.fluid, self._scene)
            for n, paddle in self.paddles.items()
            if paddle.sea.waves.absorb
        }
        self.p = Parameters(
            state=np.array([moving_particles.flattened(pose) for pose in self.starts(step)]),
            poses=Lookup(np.zeros(count * moving_particles.LENGTH)),  # as the kernels see them
            kept=np.array(kept),
            loads=np.zeros((count, 6)),
            contact_masses=Lookup(collisions.contact_masses(self._masses, np.zeros(count))),
            **collisions.materials(self._scene.settings.values()),
            collides=collisions.colliding_pairs(links, count),
            count=count,
            is_hinged=bool(pivots),
            rate=collisions.PHASE / step,
            spacing=liquid.spacing,
            **moving_particles.limits(sets.fluid),
        ).declare(state=["state", "poses", "kept", "loads", "contact_masses"], formerly={"contact_masses": "shares"})
        for_each_row(self._show, range(count), self.p.state, self._shown)
        # These are found afresh in each step, so no checkpoint holds them.
        self._stability = Parameters(is_sound=np.zeros((count, 1)))
        vectors, matrices = np.zeros((count, 6)), np.zeros((count, 6, 6))
        self._solved = Parameters(inverses=matrices, own=matrices, gyroscopic=vectors, accelerations=vectors)
        self._from_lines = Parameters(loads=vectors, matrices=matrices)
        if self._rigging.lines:
            self._rigging.lines.begin(self.p.state, step)
        else:
            self._from_lines.declare()

    @property
    def _shown(self) -> Array:
        """The poses as the kernels see them."""
        shown: Array = self.p.poses[:].reshape(-1, moving_particles.LENGTH)
        return shown

    def _show(self, state: Array, shown: Array) -> None:
        extent = self._sets.fluid.extent
        shown[:] = state
        shown[:3] -= extent.origin
        for axis in np.flatnonzero(extent.periodic):
            shown[axis] -= extent.lengths[axis] * ((shown[axis] / extent.lengths[axis] + 0.5) // 1)

    def _for_each_floating(self, function: Callable[..., None], *arrays: Array) -> None:
        """Call `function(body, *rows)` with each floating body, and its row of each array."""

        def on_rows(mass: float, inertia: Array, free: Array, *rows: Array) -> None:
            function(FloatingBody(mass, inertia, free), *rows)

        for_each_row(on_rows, list(self.floating), self._masses, self._inertias, self._freedoms, *arrays)

    def _move(self, part: float, clock: Clock, p: BodyState) -> None:
        """A body is sound while its pose is finite, and if it floats, it has not been flung away."""
        fastest = FLUNG * self._liquid.sound_speed

        def take(pose: Pose, state: Array, shown: Array, is_sound: Array) -> None:
            numbers = moving_particles.flattened(pose)
            is_sound[0] = abs(numbers.sum()) < np.inf
            self._show(numbers, shown)
            if part == 1:
                state[:] = numbers

        def advance(body: FloatingBody, kept: Array, load: Array, state: Array, shown: Array, is_sound: Array) -> None:
            pose, momenta = body.advanced(moving_particles.unflattened(state), kept, load, clock, part)
            take(pose, state, shown, is_sound)
            is_sound[0] *= norm(pose.velocity) < fastest
            if part == 1:
                kept[:] = momenta

        results = p.state, self._shown, self._stability.is_sound
        for n, motion in self.motions.items():
            if n in self._absorbing:
                motion = self._absorbing[n].motion(clock.time)
            pose = motion.pose(self._drawn[n].centre, clock.time + part * clock.time_step, clock.time_step)
            take(pose, *(each[n] for each in results))
        self._for_each_floating(advance, p.kept, p.loads, *results)
        self._require_sound(fastest)

    def _require_sound(self, fastest: float) -> None:
        for n, name in enumerate(self._scene.bodies):
            if n in self.floating:
                problem = f"went unstable: its speed passed {fastest:.3g} m/s"
                remedy = "If it is moored, soften its lines; or lower [sph] cfl"
            elif n in self.motions:
                problem = "has a position or a velocity that is not a finite number"
                remedy = "Give its motion a value at every time of the run, and a step beyond"
            else:
                continue
            require(self._stability.is_sound[n, 0], f"the solid {name} {problem}. {remedy}.")

    def moving(self, part: float, **when: Unpack[Timing]) -> list[Stage]:
        """Return the stages that take the bodies through this part of a step."""
        hosts: list[Stage] = [Control("move the solids", partial(self._move, part), parameters=self.p, **when)]
        if part == 1:
            hosts += [paddle.steering(self.p, **when) for paddle in self._absorbing.values()]
        if part == 1 and (lines := self._rigging.lines):
            hosts.append(lines.following(self.p, **when))
        if part == 1 and (joints := self._rigging.joints):
            hosts.append(joints.following(**when))
        return [*hosts, *moving_particles.placing(self._sets.moving, self.p, **when)]

    def sorts(self) -> list[Stage]:
        return [sorting(particles, keeping=True) for particles in self._sets.moving]

    def _note_the_liquid(self, totals: Array, p: BodyState) -> None:
        def add_the_weight(body: FloatingBody, state: Array, load: Array) -> None:
            load[:3] += body.mass * self._liquid.gravity
            if self._moving_tank:
                load += self._moving_tank.on_body(moving_particles.unflattened(state), body.mass, body.inertia)

        p.loads = totals
        self._for_each_floating(add_the_weight, p.state, p.loads)

    def _note_the_contacts(self, totals: Array, p: collisions.Contacts) -> None:
        p.loads += totals[:, :6]
        p.contact_masses[:] = collisions.contact_masses(self._masses, totals[:, 6])
        if not self._liquid.delta_plus and (self._rigging.lines or self._rigging.joints):
            self._accelerate(np.zeros((len(totals), added_mass.SUMS)), p)

    def _pull(self, clock: Clock, p: BodyState) -> None:
        assert self._rigging.lines
        found = self._from_lines
        self._rigging.lines.pull(p.state, self._liquid.next_dt, found.loads, found.matrices)

    def _accelerate(self, totals: Array, p: BodyState) -> None:
        """Add the pressure's load, and solve for the accelerations that the bodies would have with no joints."""

        def solve(
            body: FloatingBody, state: Array, load: Array, sums: Array, pull: Array, matrix: Array, *found: Array
        ) -> None:
            layer = added_mass.layer_of(sums)
            damping = added_mass.grip(layer, body.mass, self._liquid) + matrix
            equation = body.equation(
                moving_particles.unflattened(state), load + pull + layer.load, layer.added, damping
            )
            values = equation.inverse, equation.own, equation.gyroscopic, equation.inverse @ equation.load
            for row, value in zip(found, values, strict=True):
                row[:] = value

        lines, solved = self._from_lines, self._solved
        solved.accelerations = p.state[:, ACCELERATIONS]
        found = solved.inverses, solved.own, solved.gyroscopic, solved.accelerations
        self._for_each_floating(solve, p.state, p.loads, totals, lines.loads, lines.matrices, *found)
        if not self._rigging.joints:
            self._take_the_accelerations(p)

    def _constrain(self, clock: Clock, p: BodyState) -> None:
        assert self._rigging.joints
        self._rigging.joints.constrain(p.state, self._solved.inverses, self._solved.accelerations, self._liquid.next_dt)

    def _take_the_accelerations(self, p: BodyState) -> None:
        """`loads` is then the rate of the momenta."""

        def take(
            body: FloatingBody,
            own: Array,
            gyroscopic: Array,
            accelerations: Array,
            load: Array,
            state: Array,
            shown: Array,
        ) -> None:
            load[:] = (own @ accelerations + gyroscopic) * body.free
            if self._liquid.delta_plus:  # the classic scheme's walls would feel them a step late
                state[ACCELERATIONS] = shown[ACCELERATIONS] = accelerations

        found = self._solved.own, self._solved.gyroscopic, self._solved.accelerations
        self._for_each_floating(take, *found, p.loads, p.state, self._shown)

    def loading(self) -> list[Stage]:
        """Return what gauges the waves at a paddle, and finds the loads on the floating bodies."""
        gauges = [paddle.gauging() for paddle in self._absorbing.values()]
        return [*self._floating_loads(), *gauges]

    def _floating_loads(self) -> list[Stage]:
        """The sums come last, in one collective."""
        if not self.floating:
            return []

        def on_skin(i: Disc, p: BodyState) -> tuple[Vector, Vector, float]:
            return (
                i.load + i.contact_force,
                cross(moving_particles.pose_of(i, p).rotation @ i.arm, i.load + i.contact_force),
                i.proximity,
            )

        sets = self._sets
        common: dict[str, Any] = {"parameters": self.p, "phase": "forces"}
        by_body = partial(Reduce, by=BODY, groups=len(self._drawn), compiled=True, parameters=self.p, phase="forces")
        joining = [
            Control("hold the joints", self._constrain, **common),
            Control("accelerate the solids", lambda _, p: self._take_the_accelerations(p), **common),
        ]
        return [
            *(stage for each in sets.moving for stage in loading(each, sets, self._liquid, phase="forces")),
            collisions.collision_stage(sets.moving[1], sets.skin, self.p),
            *([Control("pull on the lines", self._pull, **common)] if self._rigging.lines else []),
            by_body(
                "sum the liquid's loads",
                partial(force_and_moment, sets.moving[0]),
                sets.moving[0],
                self._note_the_liquid,
            ),
            by_body("sum the contacts", on_skin, sets.moving[1], self._note_the_contacts),
            *(by_body("sum the pressures", added_mass.element_sums, x, self._accelerate) for x in sets.moving[2:]),
            *(joining if self._rigging.joints else []),
        ]

    def poses(self) -> Array:
        """Return what takes each solid from where it starts to where it is."""
        poses = []
        for now, first in zip(map(moving_particles.unflattened, self.p.state[1:]), self._drawn[1:], strict=True):
            turn = now.rotation @ first.rotation.T
            poses.append(np.column_stack([turn, now.centre - turn @ first.centre]))
        return np.array(poses)

    def checks(self, series: Mapping[str, Array]) -> Iterator[Check]:
        if self._rigging.joints:
            yield self._rigging.joints.check()
        yield from (paddle.check() for paddle in self._absorbing.values())

    def series(self) -> list[Stage]:
        def columns(clock: Clock, p: BodyState) -> dict[str, float | Vector]:
            row: dict[str, float | Vector] = {}
            for n, name in enumerate(self._scene.bodies):
                if n in self.motions or n in self.floating:
                    pose = moving_particles.unflattened(p.state[n].copy())
                    values = (
                        pose.centre,
                        angles_of(pose.rotation, self._scene.domain.flat),
                        pose.velocity,
                        pose.angular_velocity,
                    )
                    row |= {f"{name}.{what}": value for what, value in zip(COLUMNS, values, strict=True)}
                    if self._rigging.lines:
                        row |= self._rigging.lines.columns(name)
            return row

        joints = self._rigging.joints
        return [Host("follow the solids", columns, parameters=self.p), *([joints.series()] if joints else [])]


COLUMNS = "position", "rotation", "velocity", "angular_velocity"


def angles_of(rotation: Array, flat: bool) -> Array:
    """Return the angles about x, y and z that give a rotation, as a shape's `rotate` does."""
    if flat:
        return np.array([0, np.arctan2(rotation[0, 2], rotation[0, 0]), 0])
    pitch = np.arctan2(-rotation[2, 0], np.hypot(rotation[0, 0], rotation[1, 0]))
    return np.array([np.arctan2(rotation[2, 1], rotation[2, 2]), pitch, np.arctan2(rotation[1, 0], rotation[0, 0])])
