"""Diffusive load balancing: tiles pass between neighbouring ranks, one at a time.

The flows of load are those of least 2-norm that balance all ranks (Hu, Blake and Emerson 1998). With L the Laplacian
of the graph of ranks, solve L λ = load - mean; the flow from a to b is λ[a] - λ[b]. Each flow is then peeled from the
sender a layer at a time, starting at the common border, so that the border keeps its shape.
"""

import heapq
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import cg

from muphys.arrays import Array
from muphys.compiled import compiled
from muphys.domain.grid.tiles import TileGraph


def _flows(graph: TileGraph, owners: Array, loads: Array) -> list[tuple[int, int, float]]:
    """Return (sender, receiver, load), with each rank's inflows before its outflows."""
    parts = len(loads)
    pairs = owners[graph.edges]

    def joined(pairs: Array) -> coo_array:
        differ = pairs[:, 0] != pairs[:, 1]
        pairs = np.sort(pairs[differ], axis=1)
        pairs = np.unique(pairs, axis=0)
        return coo_array((np.ones(2 * len(pairs)), (pairs.T.ravel(), pairs.T[::-1].ravel())), (parts, parts))

    # Ranks with no tiles, and those on islands, deal with the fullest rank.
    island = connected_components(joined(pairs))[1]
    fullest = loads.argmax()
    apart = np.unique(island, return_index=True)[1]
    apart = apart[island[apart] != island[fullest]]
    links = joined(np.concatenate([pairs, np.stack([apart, np.full(len(apart), fullest)], axis=1)]))
    potential = cg(laplacian(links), loads - loads.mean(), rtol=1e-6)[0]
    downhill = [
        (a, b, potential[a] - potential[b]) for a, b in zip(links.row.tolist(), links.col.tolist(), strict=True)
    ]
    return sorted((flow for flow in downhill if flow[2] > 0), key=lambda flow: -potential[flow[0]])


@compiled
def _peel(cneigh: Array, costs: Array, owners: Array, sender: int, receiver: int, load: float, start: int) -> float:
    """Pass on tiles from the common border, or if there is none, from `start`. Return the load that is left to pass.

    `owners` has one more entry than there are tiles, for the -1 of CNEIGH.
    """

    def entry(depth: int, tile: Any) -> tuple[int, int, int]:
        """Tiles go by their depth under the border, and then by how much longer they would make it."""
        cut = 0
        for other in cneigh[tile]:
            cut += int(owners[other] == sender) - int(owners[other] == receiver)
        return depth, cut, tile

    depths = np.full(len(costs), -1)
    for own in range(len(costs)):
        for other in cneigh[own]:
            if owners[own] == sender and owners[other] == receiver:
                depths[own] = 0
    waiting = [entry(0, own) for own in range(len(costs)) if depths[own] == 0]
    heapq.heapify(waiting)
    if not len(waiting):
        waiting.append(entry(0, start))
    while len(waiting):
        depth, _, tile = heapq.heappop(waiting)
        if owners[tile] != sender:
            continue
        if costs[tile] >= 2 * load:
            return 0.0
        owners[tile] = receiver
        load -= costs[tile]
        for other in cneigh[tile]:
            if owners[other] == sender:
                depths[other] = depth + 1 if depths[other] < 0 else depths[other]
                heapq.heappush(waiting, entry(depths[other], other))
    return load


def warm_up() -> None:
    """Compile now, or the first move would seem too costly to repeat."""
    _peel(np.full((1, 1), -1, np.int64), np.ones(1), np.zeros(2, np.int64), 0, 1, 0.0, 0)


def evened(graph: TileGraph, costs: Array, owners: Array, parts: int) -> Array:
    """Return new owners, under which each rank's tiles cost about the same."""
    new = np.append(owners, -1).astype(np.int64)
    cneigh, costs = np.ascontiguousarray(graph.tiles.cneigh, np.int64), costs.astype(float)
    for sender, receiver, load in _flows(graph, owners, np.bincount(owners, costs, parts)):
        while load > 0 and len(own := np.flatnonzero(new == sender)):
            corner = own[np.linalg.norm(graph.centres[own] - graph.centres[own].mean(axis=0), axis=1).argmax()]
            load = _peel(cneigh, costs, new, sender, receiver, load, int(corner))
    return new[:-1].astype(owners.dtype)
