"""Choosing what a rank computes on."""

import numpy as np

from muphys.case.loading import Case
from muphys.errors import InputError
from muphys.kernels.backends.cpu.device import Cpu
from muphys.kernels.backends.cuda.device import Cuda, CudaPlanner
from muphys.kernels.backends.device import Device
from muphys.kernels.debug import DebugDevice
from muphys.parallel.mpi_startup import local_rank, own_threads
from muphys.ranks import ALONE, Ranks

MOST_WORKERS = 1024  # threads, or ranks that are started on one machine


def check_count(flag: str, count: int | None, advice: str) -> None:
    if count is not None and not 1 <= count <= MOST_WORKERS:
        raise InputError(f"--{flag} {count}: it must be from 1 to {MOST_WORKERS}. {advice}")


def _made(name: str, threads: int | None, precision: np.dtype[np.floating], ranks: Ranks, runs: bool) -> Device:
    if name == "cpu":
        return Cpu(threads or own_threads(ranks), precision)
    if name == "cuda":
        is_alone = ranks.size == 1
        return (
            Cuda(precision, local_rank(ranks), is_alone=is_alone) if runs else CudaPlanner(precision, is_alone=is_alone)
        )
    if name == "python" and ranks.size == 1:
        return DebugDevice(precision)
    if name == "python":
        raise InputError("--device python: a debugger needs one process. Leave --ranks out.")
    raise InputError(f"--device {name}: there is no such device. Use cpu or cuda, or python to debug a plugin.")


def device_for(
    case: Case, threads: int | None, ranks: Ranks = ALONE, name: str = "cpu", *, runs: bool = True
) -> Device:
    """A device that only plans needs no GPU."""
    check_count("threads", threads, "Leave it out to use every core.")
    return _made(name, threads, np.dtype(case.run.precision), ranks, runs)
