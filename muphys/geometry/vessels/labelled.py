"""The parts of a file that may be caps, and the names that they give to openings."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.geometry.mesh.edges import groups
from muphys.geometry.mesh.parts import UNLABELLED, Parts
from muphys.geometry.mesh.repair import ClosedMesh
from muphys.geometry.mesh.surface import Surface
from muphys.geometry.vessels.flats import MAX_PATCHES
from muphys.geometry.vessels.rims import Rim, rim_of

# The area within a rim over that of its patch: a hemisphere has a half.
FLAT, DOMED = 0.9, 0.45
MIN_MEAN_TURN = 30  # degrees, round a part whose name does not say what it is
NAMING_REACH = 1.5  # diameters of an opening, within which a mark names it


class Candidate(NamedTuple):
    name: str
    is_stated: bool  # whether the file says that it is an opening
    rim: Rim | None  # None if it has not the shape of a cap


def _patches(mesh: ClosedMesh, labels: Array) -> Iterator[Array]:
    """Yield each connected patch of one label. A filled hole belongs with the part that is all round it."""
    pairs = mesh.edges.mirrors // 3
    labels = labels.copy()
    filled, beside = np.hstack([pairs, pairs[::-1]])
    borders = (mesh.spans[filled] > 0) & (mesh.spans[beside] == 0)
    spans, around = np.unique([mesh.spans[filled[borders]], labels[beside[borders]]], axis=1)
    of_spans = np.full(mesh.spans.max() + 1, UNLABELLED)
    is_within_one = np.bincount(spans)[spans] == 1
    of_spans[spans[is_within_one]] = around[is_within_one]
    labels[mesh.spans > 0] = of_spans[mesh.spans[mesh.spans > 0]]
    patch = groups(len(labels), pairs[:, np.equal(*labels[pairs])])
    members = np.split(np.argsort(patch, kind="stable"), np.cumsum(np.bincount(patch))[:-1])
    for label in np.argsort(-np.bincount(patch, mesh.areas), kind="stable")[:MAX_PATCHES]:
        yield members[label]


def candidates(mesh: ClosedMesh, parts: Parts) -> Iterator[Candidate]:
    assert mesh.labels is not None
    for patch in _patches(mesh, mesh.labels):
        label = int(mesh.labels[patch].max())
        if label == UNLABELLED or parts.role(label) == "wall":
            continue
        is_stated = parts.role(label) == "opening"
        flatness = np.linalg.norm(mesh.area_vectors[patch].sum(axis=0)) / max(mesh.areas[patch].sum(), 1e-300)
        rim = rim_of(mesh, patch) if flatness > (DOMED if is_stated else FLAT) else None
        if rim and not is_stated and np.average(rim.turns, weights=rim.lengths) < MIN_MEAN_TURN:
            rim = None
        yield Candidate(parts.name(label), is_stated, rim)


def with_names(surface: Surface, names: Sequence[str]) -> Surface:
    """Openings of one name are told apart by a number after it."""
    repeats, seen = Counter(names), Counter[str]()
    openings = []
    for opening, name in zip(surface.openings, names, strict=True):
        seen[name] += 1
        openings.append(replace(opening, name=f"{name}_{seen[name]}" if name and repeats[name] > 1 else name))
    return replace(surface, openings=tuple(openings))


def marked_opening(surface: Surface, mark: Array) -> int | None:
    """Return the index of the opening that lies by a point."""
    distances = [np.linalg.norm(each.centre - mark) / each.diameter for each in surface.openings]
    return int(np.argmin(distances)) if min(distances, default=np.inf) < NAMING_REACH else None


def with_marks(surface: Surface, marks: Mapping[str, Array]) -> Surface:
    """Give each name to the opening by its point. Of two there, the nearer counts."""

    def distance(name: str) -> float:
        return min((float(np.linalg.norm(each.centre - marks[name])) for each in surface.openings), default=0)

    names = {marked_opening(surface, marks[name]): name for name in sorted(marks, key=distance, reverse=True)}
    return with_names(surface, [names.get(n, each.name) for n, each in enumerate(surface.openings)])
