"""The limits that a container or a batch system puts on this process, through Linux's control groups.

A group's limit holds for every group below it, so each one from the process's own up to the root is read.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ROOT = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """Version 2 has one tree, with no controller named; version 1 has one for each."""
    lines: list[str] = []
    with suppress(OSError, ValueError):
        lines = MEMBERSHIP.read_text().splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (ROOT / (controller if controllers else "") / each for each in (own, *own.parents))


def _used(group: Path) -> int:
    """Leave out the cache of files, which the system gives up when it must."""
    with suppress(OSError, ValueError):
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        return int(counts.get("anon") or counts.get("total_rss") or 0)
    return 0


def free_memory() -> Iterator[int]:
    """Yield the bytes that are left under each limit."""
    for group in _groups("memory"):
        for name in "memory.max", "memory.limit_in_bytes":
            with suppress(OSError, ValueError):  # there is no such file, or it says "max"
                yield int((group / name).read_text()) - _used(group)


def _quotas() -> Iterator[float]:
    """Yield each limit on processor time, in cores. In version 1, a negative one is none."""
    for group in _groups("cpu"):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
                if quota > 0:
                    yield quota / period


def usable_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def core_quota() -> float:
    """Return how many cores the group may keep busy. More threads would spin, and use up its time."""
    return min(_quotas(), default=math.inf)
