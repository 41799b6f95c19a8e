"""What a summary records for the report: how the run was made."""

import hashlib
import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from muphys.case.settings import settings_in
from muphys.plugins import registry
from muphys.schedule.plan import Plan

LIBRARIES = "muphys", "numpy", "scipy", "llvmlite"


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found | {f"plugin {plugin.name}": plugin.version for plugin in registry().plugins if plugin.version}


def inputs(plan: Plan) -> dict[str, str]:
    """Return the SHA-256 of each file that the case names."""
    hashes = {}
    given = settings_in([plan.case.run, plan.case.domain, plan.case.physics])
    for path in (each for each in given if isinstance(each, Path) and each.is_file()):
        with path.open("rb") as file:
            hashes[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes
