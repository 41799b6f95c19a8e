"""A case's mooring lines: their table for the solver, their state, and their tensions."""

import math
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from muphys.kit import Array, Clock, Control, Parameters, Stage, call_in_place, norm, round_down, show_point
from muphys_sph.protocols import Timing
from muphys_sph.scene.ground import Ground, StillLiquid
from muphys_sph.scene.scene import Scene
from muphys_sph.settings.links import Mooring

AXIAL_DAMPING = 0.3  # of critical, for the shortest wave along lumped masses, which stands for nothing real
MOST_SUBSTEPS = 10_000  # of lumped masses in a step of the liquid
SETTLING = 8.0  # the time for which they settle before the run, in √(L / g)


class Lines:
    def __init__(
        self, centres: Mapping[int, Array], scene: Scene, still: StillLiquid, gravity: Array, *, is_tank_moving: bool
    ) -> None:
        """`centres` has each floating body's centre of mass, as it is drawn."""
        from muphys_sph.moorings import solver

        self._solver = solver
        self._scene = scene
        self._ground = Ground(scene)
        self._is_upright = gravity[2] < 0 and not (gravity[:2].any() or is_tank_moving)
        numbered = enumerate(scene.settings.items(), start=1)
        given = [(n, name, k, each) for n, (name, solid) in numbered for k, each in enumerate(solid.moorings, start=1)]
        self._names = [(name, k) for _, name, k, _ in given]
        self._table = np.zeros(len(given), solver.LINE).view(np.recarray)
        nodes = 0
        for line, (n, name, _, mooring) in zip(self._table, given, strict=True):
            key = ["sph", "solids", name, "moorings"]
            at = scene.domain.vector(mooring.at, key)
            line.body = n
            line.model = ("spring", "catenary", "lumped-mass").index(mooring.model)
            line.arm = at - centres[n]
            line.anchor = scene.domain.vector(mooring.anchor, key)
            line.length = mooring.length or norm(at - line.anchor)
            if not line.length and (mooring.axial_stiffness or line.model != solver.SPRING):
                raise scene.domain.refuse(
                    key, "a line's `at` and `anchor` are one point. Move one, or give a `length`."
                )
            line.stiffness = mooring.stiffness or mooring.axial_stiffness / line.length
            line.damping = mooring.damping
            line.gravity = -gravity[2]
            if line.model != solver.SPRING:
                self._weigh(line, mooring, at, still, key)
            if line.model == solver.LUMPED:
                line.first = nodes
                nodes += mooring.segments + 1
        self._lines = np.array(self._table, solver.LINE)
        self._hanging = self._lines.copy()  # the same lines at rest
        self._hanging["model"] = np.minimum(self._lines["model"], solver.CATENARY)
        self.p = Parameters(
            positions=np.zeros((nodes, 3)), velocities=np.zeros((nodes, 3)), tensions=np.zeros((len(given), 2))
        )

    def _weigh(self, line: Any, mooring: Mooring, at: Array, still: StillLiquid, key: list[str]) -> None:
        assert mooring.mass_per_length and mooring.diameter
        domain = self._scene.domain
        if not self._is_upright:
            raise domain.refuse(key, 'a line with weight needs gravity along -z, and a tank at rest. Use a "spring".')
        line.level, density = max(still.over(at), still.over(line.anchor))
        line.seabed = min(line.anchor[2], *self._ground.heights(np.array([at, line.anchor])))
        line.mass = mooring.mass_per_length
        line.displaced = density * math.pi / 4 * mooring.diameter**2
        line.drag = density / 2 * mooring.drag * mooring.diameter
        line.segments = mooring.segments
        impedance = math.sqrt(line.stiffness * line.length * line.mass)
        line.segment_damping = mooring.damping * mooring.segments + AXIAL_DAMPING * impedance
        wet = np.mean(np.linspace(at[2], line.anchor[2], 100) < line.level)
        weight = line.gravity * (line.mass - wet * line.displaced)
        if weight <= 0 and mooring.model == "catenary":
            problem = f"the line to {show_point(line.anchor)} is lighter than the liquid, and a catenary must hang"
            raise domain.refuse(key, f'{problem}. Lower its `diameter`, or use model = "lumped-mass".')
        line.weight = max(weight, 1e-6 * line.gravity * line.mass)

    def _lay(self, line: Any, fairlead: Array) -> Array:
        """Return the nodes of a line that hangs as a catenary."""
        on_fairlead, on_anchor = map(np.array, self._solver.hanging(line, tuple(fairlead)))
        count = line["segments"]
        along = (np.arange(count) + 0.5) / count * line["length"]
        from_anchor, from_fairlead = (
            on_anchor[2] + line["weight"] * along,
            -on_fairlead[2] - line["weight"] * along[::-1],
        )
        pulls = np.tile(on_anchor, (count, 1))
        pulls[:, 2] = np.minimum(from_anchor, 0) + np.maximum(from_fairlead, 0)
        tensions = np.linalg.norm(pulls, axis=1, keepdims=True)
        steps = pulls * (line["length"] / np.maximum(tensions, 1e-300) + 1 / line["stiffness"]) / count
        nodes = line["anchor"] + np.cumsum(np.vstack([np.zeros(3), steps]), axis=0)
        nodes += np.linspace(0, 1, count + 1)[:, None] * (fairlead - nodes[-1])
        nodes[1:-1, 2] = np.maximum(nodes[1:-1, 2], line["seabed"])
        return nodes

    def begin(self, state: Array, step: float) -> None:
        """Let the lumped masses settle, with the bodies held where they start."""
        from muphys_sph.moorings.lumped_masses import substeps

        p = self.p
        for n in np.flatnonzero(self._lines["model"] == self._solver.LUMPED).tolist():
            line = self._lines[n]
            if (count := substeps(line, step)) > MOST_SUBSTEPS:
                name, k = self._names[n]
                most = round_down(line["stiffness"] * line["length"] * (MOST_SUBSTEPS / count) ** 2)
                problem = f"line {k} is so stiff for its mass that it needs {count:,} steps in each of the liquid's"
                remedy = f'Lower its EA to {most:g} N, or give it fewer `segments`, or use model = "catenary"'
                raise self._scene.domain.refuse(["sph", "solids", name, "moorings"], f"{problem}. {remedy}.")
            pose = state[line["body"]]
            nodes = slice(line["first"], line["first"] + line["segments"] + 1)
            p.positions[nodes] = self._lay(line, pose[:3] + pose[3:12].reshape(3, 3) @ line["arm"])
            swing = math.sqrt(line["length"] / line["gravity"])
            duration = min(SETTLING * swing, 1e3 * step * MOST_SUBSTEPS / count / line["segments"])
            self._solver.follow(self._lines[n : n + 1], state, p.positions, p.velocities, duration, 4 / swing)
        p.velocities = 0

    def following(self, bodies: Parameters, **when: Unpack[Timing]) -> Stage:
        """`bodies.state` has their poses, which are at the end of the step by then."""

        def follow(clock: Clock, p: Parameters) -> None:
            if len(p.positions):
                nodes = p.positions, p.velocities
                call_in_place(self._solver.follow, self._lines, bodies.state, *nodes, clock.time_step, 0.0)

        return Control("move the lines", follow, parameters=self.p, **when)

    def pull(self, state: Array, step: float, loads: Array, matrices: Array) -> None:
        """Find their loads on the bodies, and what makes those implicit if it is added to the matrices of inertia."""
        own = self.p.positions, self.p.velocities, self.p.tensions
        call_in_place(self._solver.pull, self._lines, state, *own, step, loads, matrices)

    def load_at_rest(self, body: int, state: Array) -> Array:
        loads, matrices = np.zeros((len(state), 6)), np.zeros((len(state), 6, 6))
        own = self._hanging[self._hanging["body"] == body]
        tensions = np.zeros((len(own), 2))
        self._solver.pull(own, state, self.p.positions, self.p.velocities, tensions, 0.0, loads, matrices)
        return loads[body]

    def columns(self, body: str) -> dict[str, float]:
        row = {}
        for (name, k), model, (tension, at_anchor) in zip(
            self._names, self._lines["model"], self.p.tensions, strict=True
        ):
            if name == body:
                row[f"{name}.tension.{k}"] = tension
            if name == body and model != self._solver.SPRING:
                row[f"{name}.anchor_tension.{k}"] = at_anchor
        return row
