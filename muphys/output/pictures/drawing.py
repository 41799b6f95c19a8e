"""Drawing every picture of a result, each in the way that suits its set."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from muphys.arrays import Rows
from muphys.domain.interpolation.lines import Lines
from muphys.geometry.mesh.surface import Surface
from muphys.kernels.views.view import View
from muphys.output import folder
from muphys.output.pictures import ellipsoids, figures, lattice, lines, particles, wall
from muphys.output.result import Result
from muphys.schedule.plan import Plan


def _draw_set(view: View, scenery: Sequence[Surface], plan: Plan, out: Path, points: Rows | None = None) -> None:
    domain = plan.domain
    title = plan.case.name
    frames, image = out / folder.frames_file(view.items.name), out / folder.picture_file(view.items.name)
    match view.picture:
        case "lattice":
            lattice.draw(frames, domain.surface, list(domain.openings.values()), title, image, points)
        case "wall":
            wall.draw(frames, view, domain.surface, title, image)
        case "lines":
            assert isinstance(view.items, Lines)
            lines.draw(frames, view.items, list(view.drawn), domain.surface, title, image)
        case "ellipsoids":
            ellipsoids.draw(frames, view.drawn[0], [domain.surface, *scenery], title, image)
        case _:
            particles.draw(frames, view.drawn[:2], domain.surface, scenery, domain.flat, title, image)


def draw(plan: Plan, out: Path, points: Mapping[str, Rows], warnings: list[str]) -> None:
    """`points` has those of some lattices, which then need not be read."""
    for view, model in plan.shown():
        _draw_set(view, model.scenery, plan, out, points.get(view.items.name))
    for name, function in plan.figures().items():
        if problem := figures.draw(function, Result(out), out / folder.picture_file(name)):
            warnings.append(problem)
    for view in plan.walls:
        _draw_set(view, (), plan, out)
