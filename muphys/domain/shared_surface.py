"""The domain's surface on several ranks. One rank reads and repairs it, and the others hold it only during set-up."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

from muphys.errors import InputError, RunError
from muphys.geometry.mesh.surface import Surface
from muphys.ranks import Ranks

MESH = "vertices", "triangles", "patches"


def _digest(surface: Surface) -> bytes:
    digest = hashlib.sha256()
    for name in MESH:
        digest.update(getattr(surface, name).tobytes())
    return digest.digest()


@dataclass(frozen=True, eq=False)
class Releasable(Surface):
    """Once released, it has only its bounds, volume and openings. A plugin that asks for more has it made again."""

    make: Callable[[], Surface] = field(kw_only=True)

    def release(self) -> None:
        if MESH[0] in vars(self):
            _ = self.bounds, self.volume  # which are then cached
            vars(self)["_digest"] = _digest(self)
            for name in MESH:
                del vars(self)[name]

    def __getattr__(self, name: str) -> Any:
        if name not in MESH:
            raise AttributeError(name)
        again = _attempt(self.make)
        if isinstance(again, str) or _digest(again) != self._digest:
            raise RunError(
                "A plugin needs the triangles of [domain] geometry again, and its file has changed since the run "
                "began. Put the file back as it was, and resume."
            )
        vars(self).update({each: getattr(again, each) for each in MESH})
        return getattr(again, name)


def _attempt(make: Callable[[], Surface]) -> Surface | str:
    """Return the surface, or why it is refused."""
    try:
        return make()
    except InputError as error:
        return str(error)


def shared_surface(make: Callable[[], Surface], ranks: Ranks) -> Surface:
    """Reading and repairing take several times the memory of the result, so the root rank alone calls `make`."""
    surface = ranks.bcast(lambda: _attempt(make))
    if isinstance(surface, str):
        raise InputError(surface)
    if ranks.is_root:  # it draws the pictures
        return surface
    return Releasable(*(getattr(surface, each.name) for each in fields(surface)), make=make)
