"""Partitioners that cut with planes, placed so that the parts weigh the same."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from muphys.kit import Array, Domain, KeyProblem, Partitioner, TileGraph


def _in_order(places: Array, weights: Array, parts: int) -> Array:
    """Deal the tiles into equal parts, in the order of their rows of `places`."""
    order, owners = np.lexsort(places.T[::-1]), np.empty(len(weights), np.int64)
    middles = np.cumsum(weights[order]) - weights[order] / 2
    owners[order] = middles * parts // weights.sum()
    return owners


class Slices(Partitioner):
    direction: Literal["x", "y", "z"] | tuple[float, float, float] | None = None
    """The slices follow one another along it. The default is the domain's longest axis."""

    @model_validator(mode="after")
    def _points_somewhere(self) -> Self:
        if self.direction == (0, 0, 0):
            raise KeyProblem("direction", 'it points nowhere. Give an axis such as "x", or a vector such as [1, 1, 0]')
        return self

    def owners(self, graph: TileGraph, parts: int, domain: Domain) -> Array:
        direction = self.direction or "xyz"[np.argmax(np.ptp(domain.surface.bounds, axis=0) * [1, not domain.flat, 1])]
        along = np.eye(3)["xyz".index(direction)] if isinstance(direction, str) else np.array(direction)
        # A layer of tiles that two slices share is itself cut straight.
        return _in_order(np.column_stack([graph.coordinates @ along, graph.coordinates]), graph.weights, parts)


def halved(graph: TileGraph, parts: int) -> Array:
    """Halve the tiles across their longest axis, and each half again."""
    owners, waiting = np.zeros(len(graph.weights), np.int64), [(np.arange(len(graph.weights)), 0, parts)]
    while waiting:
        tiles, first, count = waiting.pop()
        owners[tiles] = first
        if count > 1 and len(tiles) > 1:
            places, half = graph.coordinates[tiles], count // 2
            longest_first = np.argsort(-np.ptp(places, axis=0), kind="stable")
            low = _in_order(places[:, longest_first], graph.weights[tiles], count) < half
            waiting += [(tiles[low], first, half), (tiles[~low], first + half, count - half)]
    return owners


class Blocks(Partitioner):
    def owners(self, graph: TileGraph, parts: int, domain: Domain) -> Array:
        return halved(graph, parts)
