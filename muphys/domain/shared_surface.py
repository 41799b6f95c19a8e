"""A surface on several ranks. The root rank reads and repairs it, and the others need only its bounds and the like."""

import hashlib
import pickle
import tempfile
import weakref
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any

from muphys.domain.decomposition.collectives import once
from muphys.errors import InputError, RunError
from muphys.geometry.mesh.surface import Surface
from muphys.ranks import Ranks

MESH = "vertices", "triangles", "patches"
Arrays = dict[str, Any]  # those of the MESH


@dataclass(frozen=True, eq=False)
class Releasable(Surface):
    """Once released, it has only its bounds, area, volume and openings. If asked for more, it fetches its triangles."""

    fetch: Callable[[], Arrays] = field(kw_only=True)

    def release(self) -> None:
        for name in MESH:
            vars(self).pop(name, None)

    def set_aside(self) -> None:
        """Release the triangles into a temporary file, whatever then becomes of their source; or else keep them."""
        with suppress(OSError), ExitStack() as closing:
            file = closing.enter_context(tempfile.TemporaryFile())
            pickle.dump(_arrays(self), file, pickle.HIGHEST_PROTOCOL)
            file.flush()
            weakref.finalize(self, closing.pop_all().close)
            vars(self)["fetch"] = partial(_read_back, file)
            self.release()

    def __getattr__(self, name: str) -> Any:
        if name not in MESH:
            raise AttributeError(name)
        vars(self).update(self.fetch())
        return vars(self)[name]


def _arrays(surface: Surface) -> Arrays:
    return {name: getattr(surface, name) for name in MESH}


def _read_back(file: IO[bytes]) -> Arrays:
    file.seek(0)
    return dict(pickle.load(file))


def _digest(surface: Surface) -> bytes:
    digest = hashlib.sha256()
    for array in _arrays(surface).values():
        digest.update(array.tobytes())
    return digest.digest()


def _made_again(make: Callable[[], Surface], digest: bytes, key: str) -> Arrays:
    with suppress(InputError):
        if _digest(again := make()) == digest:
            return _arrays(again)
    raise RunError(
        f"A plugin needs the triangles of {key} again, and its file has changed since the run began. "
        "Put the file back as it was, and resume."
    )


def shared_surface(make: Callable[[], Surface], key: str, ranks: Ranks, *, whole: bool) -> Surface:
    """Reading and repairing take several times the memory of the result, so the root rank alone calls `make`.

    The others are sent its triangles only if they need it `whole`. `key` names it in a message.
    """
    if ranks.size == 1:
        return make()
    arrays: Arrays = dict.fromkeys(MESH)

    def described() -> tuple[dict[str, Any], bytes]:
        surface = make()
        _ = surface.bounds, surface.area, surface.volume  # which are then cached
        arrays.update(_arrays(surface))
        return {name: x for name, x in vars(surface).items() if whole or name not in MESH}, _digest(surface)

    facts, digest = once(ranks, described)
    shared = Releasable(**arrays, fetch=partial(_made_again, make, digest, key))
    if not ranks.is_root:
        shared.release()
    vars(shared).update(facts)
    return shared
