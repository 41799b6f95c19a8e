"""Parts of a set-up that hundreds of tests repeat with the same input are computed once in each process."""

import gc
import hashlib
import pickle
from contextlib import ExitStack, contextmanager, nullcontext
from copy import deepcopy
from functools import cache
from importlib import metadata
from pkgutil import resolve_name
from unittest import mock

import numpy as np
from scipy.spatial import Delaunay

from muphys.geometry.generate import tubes

# Pure functions, each under the name by which its caller finds it. Their own tests call the originals.
PURE = [
    "muphys.geometry.placing.tubes",
    "muphys.domain.interpolation.fitting._weights",
    "muphys_lbm.boundaries.openings.developed_profile",
    "muphys_lbm.boundaries.profiles.spsolve",
]


def remembering(function):
    results = {}

    def remembered(*arguments, **options):
        digest = hashlib.sha256(pickle.dumps((arguments, options))).digest()
        key = digest, tubes.CELLS_IN_RADIUS  # which some tests lower
        if key not in results:
            results[key] = function(*arguments, **options)
        return deepcopy(results[key])

    return remembered


@contextmanager
def shared_set_ups():
    """Also spare the collector the modules and the tests, and draw walls with fewer pixels."""
    gc.freeze()
    gc.set_threshold(100_000)
    triangulated = cache(lambda points: Delaunay(np.frombuffer(points).reshape(-1, 2)))
    with ExitStack() as stack:
        stack.enter_context(mock.patch("muphys_lbm.boundaries.profiles.Delaunay", lambda x: triangulated(x.tobytes())))
        stack.enter_context(
            mock.patch("muphys_lbm.boundaries.profiles.threadpool_limits", nullcontext)
        )  # BLAS has one thread
        stack.enter_context(mock.patch("importlib.metadata.version", cache(metadata.version)))
        stack.enter_context(mock.patch("muphys.output.pictures.wall.PIXELS", 200))
        for name in PURE:
            stack.enter_context(mock.patch(name, remembering(resolve_name(name))))
        yield
