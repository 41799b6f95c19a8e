"""Solids in the flow, and walls that slide."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from muphys.kit import (
    WALL,
    Array,
    Domain,
    Lattice,
    Links,
    NestedLattice,
    Surface,
    show_point,
    suggestion,
    wet_surface,
)
from muphys_lbm.settings import FlowSettings, Slide
from muphys_lbm.setup.levels import suffixes
from muphys_lbm.setup.shapes import of_likely_size

SHARP = np.cos(np.radians(50))  # facets that meet at a wider angle make a true edge, and stand for no smooth surface
MOST_ACROSS = 0.01  # a sliding wall's mean speed across itself, beyond what its facets explain, over its mean speed


@dataclass(frozen=True)
class Face:
    """A plane of the domain's bounds."""

    axis: int
    coordinate: float
    tolerance: float

    def holds(self, points: Array) -> Array:
        return np.abs(points[:, self.axis] - self.coordinate) < self.tolerance


@dataclass(frozen=True)
class Bodies:
    """The domain's wall, then the solids, then the faces that slide."""

    links: Links  # of them all
    names: list[str]
    solids: list[Surface]
    faces: list[Face]
    body: Array  # of each link
    velocity: Array  # of the wall at each link, m/s, or one zero for all

    def body_at(self, points: Array, patches: Array) -> Array:
        return _body_at(points, patches, len(self.solids), self.faces)


def _body_at(points: Array, patches: Array, solids: int, faces: list[Face]) -> Array:
    """Return the number of the body that each point of a wall's or a solid's patch belongs to."""
    body = WALL - patches
    for number, face in enumerate(faces, start=1 + solids):
        body[(body == 0) & face.holds(points)] = number
    return body


def solid_surfaces(settings: FlowSettings, domain: Domain) -> list[Surface]:
    keys = [["lbm", "solids", name] for name in settings.solids]
    return [of_likely_size(domain.solid(settings.solids[key[-1]], key), key, domain) for key in keys]


def _sliding_faces(settings: FlowSettings, domain: Domain) -> dict[str, Face]:
    wholes = ["domain", *settings.solids]
    faces = {}
    for name, slide in settings.sliding.items():
        key = ["lbm", "sliding", name]
        if slide.face and name in wholes:
            raise domain.refuse([*key, "face"], f'"{name}" slides as a whole. Remove face, or use another name.')
        if slide.face:
            axis = "xyz".index(slide.face[1])
            tolerance = 0 if domain.periodic[axis] else 1e-3 * domain.spacing
            faces[name] = Face(axis, domain.surface.bounds[int(slide.face[0] == "+"), axis], tolerance)
        elif name not in wholes:
            advice = suggestion(name, wholes)
            raise domain.refuse(key, f'there is no such solid. {advice} For a face of the domain, add face = "+z".')
    return faces


def _velocity(slide: Slide, points: Array) -> Array:
    return slide.velocity + np.cross(slide.angular_velocity, points - slide.centre)


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


def _faceting(surface: Surface, slide: Slide) -> float:
    """Return the greatest u·n / |u| that comes of facets alone: half of its greatest jump across a blunt edge."""
    edges = np.sort(np.stack([surface.triangles, np.roll(surface.triangles, 1, axis=1)], axis=2).reshape(-1, 2), axis=1)
    order = np.lexsort(edges.T)
    paired = np.flatnonzero(np.all(edges[order[1:]] == edges[order[:-1]], axis=1))
    normals = _unit(surface.area_vectors)
    one = normals[order[paired] // 3]
    other = normals[order[paired + 1] // 3]
    along = _unit(_velocity(slide, surface.vertices[edges[order[paired]]].mean(axis=1)))
    jumps = np.abs(np.sum((one - other) * along, axis=1))
    return float(jumps[np.sum(one * other, axis=1) > SHARP].max(initial=0)) / 2


def _check_along_itself(name: str, slide: Slide, rigid: Bodies, domain: Domain) -> None:
    """Refuse a velocity that would move the wet surface of the domain or of a solid out of its place."""
    number = rigid.names.index(name)
    centres, areas, patches = wet_surface(rigid.links.lattice, domain, rigid.solids, WALL - number)
    own = rigid.body_at(centres, patches) == number
    centres = centres[own]
    velocity = _velocity(slide, centres)
    across = np.abs(np.sum(velocity * areas[own], axis=1))
    whole = np.linalg.norm(velocity, axis=1) * np.linalg.norm(areas[own], axis=1)
    unexplained = np.maximum(across - _faceting([domain.surface, *rigid.solids][number], slide) * whole, 0)
    if unexplained.sum() <= MOST_ACROSS * whole.sum():
        return
    worst = unexplained.argmax()
    angle = np.degrees(np.arcsin(min(across[worst] / whole[worst], 1)))
    turns = any(slide.angular_velocity)
    remedy = "Turn it about an axis of its symmetry, and check `centre`" if turns else "Give a velocity along it"
    raise domain.refuse(
        ["lbm", "sliding", name, "angular_velocity" if turns else "velocity"],
        f"at {show_point(centres[worst])} the velocity is {angle:.0f}° off the surface, so fluid would pass through. "
        f"A wall stays in its place, and can only slide along itself. {remedy}.",
    )


def _on_a_level(
    settings: FlowSettings, solids: list[Surface], faces: dict[str, Face], lattice: Lattice, name: str
) -> Bodies:
    names = ["domain", *settings.solids, *faces]
    links = Links(name, lattice, [WALL - n for n in range(1 + len(solids))])
    body = WALL - links.patch
    velocity = np.zeros((1, 3))
    if settings.sliding:
        points = links.positions() + lattice.grid.spacing * links.fraction[:, None] * links.direction
        body = _body_at(points, links.patch, len(solids), list(faces.values()))
        velocity = np.zeros((len(points), 3))
        for sliding, slide in settings.sliding.items():
            on_body = body == names.index(sliding)
            velocity[on_body] = _velocity(slide, points[on_body])
    return Bodies(links, names, solids, list(faces.values()), body, velocity)


def bodies(
    settings: FlowSettings, solids: list[Surface], lattice: Lattice | NestedLattice, domain: Domain
) -> list[Bodies]:
    """Return them for each level of the lattice."""
    faces = _sliding_faces(settings, domain)
    levels = [
        _on_a_level(settings, solids, faces, level, f"walls{suffix}")
        for level, suffix in zip(lattice.levels, suffixes(lattice), strict=True)
    ]
    names = levels[0].names
    counts = np.sum([domain.total(rigid.body > 0, rigid.body, len(names)) for rigid in levels], axis=0)
    for name, count in zip(names[1:], counts[1:], strict=True):
        if not count and name in faces:
            problem = "the fluid touches no flat wall there. Name another face."
            raise domain.refuse(["lbm", "sliding", name, "face"], problem)
        if not count:
            problem = f"the lattice does not touch it. Put it within {domain.bounds_in_words}, or use a finer spacing."
            raise domain.refuse(["lbm", "solids", name], problem)
    for name, slide in settings.sliding.items():
        if not slide.face:
            domain.once(partial(_check_along_itself, name, slide, levels[0], domain))
    return levels
