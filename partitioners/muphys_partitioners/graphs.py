"""Graph partitioners, which follow the domain's shape and so cut the least."""

import io
import os
from contextlib import redirect_stderr, redirect_stdout

import numpy as np
from scipy.sparse import coo_array, csr_array

from muphys.kit import Array, Domain, Partitioner, TileGraph
from muphys_partitioners.planes import halved

IMBALANCE = 0.02
HEAVIEST = 2**30  # both libraries may add weights in 32 bits


def _adjacency(graph: TileGraph) -> csr_array:
    a, b = graph.edges.T
    proper, count = a != b, len(graph.weights)  # in a period of one tile, a tile is its own neighbour
    one_way = coo_array((graph.contacts[proper], (a[proper], b[proper])), (count, count))
    return (one_way + one_way.T).tocsr()


def _light(weights: Array) -> Array:
    return np.ceil(weights / max(weights.sum() / HEAVIEST, 1)).astype(np.int64)


class Metis(Partitioner):
    def owners(self, graph: TileGraph, parts: int, domain: Domain) -> Array:
        if graph.weights.max() * parts > graph.weights.sum():  # METIS cannot balance that, and prints complaints
            return halved(graph, parts)
        try:
            import pymetis
        except ImportError:  # it has no wheel for Windows, or for Linux on Arm
            domain.warn('pymetis is not installed, so the tiles are shared as by "blocks". It gives smaller halos.')
            return halved(graph, parts)

        links = _adjacency(graph)
        adjacency = pymetis.CSRAdjacency(links.indptr.astype(np.int64), links.indices.astype(np.int64))
        options = pymetis.Options(seed=1, ufactor=round(1000 * IMBALANCE))
        weights = {"vweights": _light(graph.weights), "eweights": _light(links.data) if links.nnz else None}
        return np.asarray(pymetis.part_graph(parts, adjacency, options=options, recursive=False, **weights)[1])


class Scotch(Partitioner):
    def owners(self, graph: TileGraph, parts: int, domain: Domain) -> Array:
        links = _adjacency(graph)
        os.environ["SCOTCH_PTHREAD_NUMBER"] = "1"  # its threads race, and the cut would differ from run to run
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):  # it announces that it has loaded
            try:
                import pyscotch
            except ImportError:
                raise ValueError("SCOTCH is not installed. Install muphys with its extra, scotch") from None
            pyscotch.random_reset()
            theirs = pyscotch.Graph()
            theirs.build(links.indptr, links.indices, _light(graph.weights), _light(links.data))
            return np.asarray(theirs.partition(parts))
