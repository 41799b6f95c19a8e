"""How much memory this process may take, and how much it has taken."""

import ctypes
import socket
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from muphys import cgroups
from muphys.ranks import Ranks

# What a run takes after its plan, beside its arrays, as measured on Linux.
COMPILING_BYTES, DRAWING_BYTES = 30_000_000, 70_000_000
LATER_ADDRESS_SPACE = 480_000_000  # both, under `ulimit -v`, which also counts what is mapped and never touched
WORKING = 0.25  # copies that sorting and writing make, over the arrays themselves


def _after(reserve: int, free: int) -> int:
    """A small case needs less than the reserve, so some room is always left to try it in."""
    return max(free - reserve, free // 16, 1)


def _free_address_space() -> int | None:
    with suppress(AttributeError):  # which systems with no such limit raise
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            return cap - process.memory_info().vms
    return None


def shared_bytes(ranks: Ranks) -> int:
    """Return what the arrays of all the ranks may take, if each takes as much as the one with the least room."""
    on_the_machine = min([psutil.virtual_memory().available, *cgroups.free_memory()])
    rooms = ranks.allgather((socket.gethostname(), on_the_machine, _free_address_space()))
    lodgers = Counter(host for host, *_ in rooms)
    limits = [_after(COMPILING_BYTES + DRAWING_BYTES, free // lodgers[host]) for host, free, _ in rooms]
    limits += [_after(LATER_ADDRESS_SPACE, own) for *_, own in rooms if own is not None]
    return ranks.size * min(limits)


def give_back_freed_memory() -> None:
    """The GNU C library keeps what the many middling arrays of a set-up took, and large arrays cannot use it."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


def expected_peak(before: int, arrays: int, *, draws: bool) -> int:
    """Predict this process's peak, once it is set up. It held `before` at first; its arrays may be untouched yet."""
    held = max(resident_bytes(), before + arrays)
    return max(peak_bytes(), round(held + WORKING * arrays) + COMPILING_BYTES + draws * DRAWING_BYTES)


def peak_bytes() -> int:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    with suppress(OSError, IndexError):  # getrusage would count the parent's memory at the fork too
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
