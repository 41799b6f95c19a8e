"""Finding out whether a launcher such as mpiexec or srun started this process, and joining the others if so."""

import atexit
import os
import socket
from functools import cache

import psutil

from muphys.cgroups import core_quota, usable_cores
from muphys.errors import InputError
from muphys.ranks import ALONE, Ranks

# What each launcher calls this process's number, and the number of processes.
LAUNCHERS = {
    "OMPI_COMM_WORLD_RANK": "OMPI_COMM_WORLD_SIZE",  # Open MPI
    "MV2_COMM_WORLD_RANK": "MV2_COMM_WORLD_SIZE",  # MVAPICH
    "PMI_RANK": "PMI_SIZE",  # MPICH, Intel MPI, Microsoft MPI and Flux
    "PALS_RANKID": None,  # HPE Cray
    "SLURM_PROCID": "SLURM_STEP_NUM_TASKS",
    "PMIX_RANK": None,
}
UNKNOWN = 0  # the number of processes, where only MPI can tell


def _is_in_slurms_shell() -> bool:
    """A command that is typed in the shell of `srun -n 8 --pty bash` has the variables of task 0, but is alone."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID") != "0":
        return False
    try:  # an srun that is typed there passes SLURM_PTY_PORT on, but its tasks have no terminal
        task = psutil.Process(int(os.environ["SLURM_TASK_PID"]))
        return task.pid != os.getpid() and task.terminal() is not None
    except (KeyError, ValueError, psutil.Error):
        return True


def launched() -> tuple[int, int]:
    """Return this process's number, and how many there are, as the launcher says."""
    by_mpiexec = any(name in os.environ for name in ("OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "MPI_LOCALNRANKS"))
    if not by_mpiexec and _is_in_slurms_shell():
        return 0, 1
    for rank_name, size_name in LAUNCHERS.items():
        rank = os.environ.get(rank_name, "")
        size = os.environ.get(size_name, "") if size_name else str(UNKNOWN)
        if rank.isdecimal() and size.isdecimal():
            return int(rank), int(size)
    return 0, 1


@cache
def join() -> Ranks:
    """Return the ranks that were launched together. A process that is alone imports no MPI."""
    rank, size = launched()
    if size == 1:
        return ALONE
    try:
        from muphys.parallel.mpi import Mpi
    except (ImportError, RuntimeError) as error:  # mpi4py raises the second if it finds no MPI library
        if (rank, size) == (0, UNKNOWN):  # it may be the only one; and if not, the others say so
            return ALONE
        raise InputError(
            f"{size or 'Several'} processes were launched, but MPI cannot be loaded ({str(error).splitlines()[0]}). "
            "Install mpi4py for a cluster's own MPI, or muphys with its extra, mpi."
        ) from None
    ranks = Mpi()
    atexit.register(ranks.close)
    if ranks.size <= rank or size not in (UNKNOWN, ranks.size):
        raise InputError(
            f"{size or 'Several'} processes were launched, but MPI joins {ranks.size}: the launcher belongs to another "
            "MPI than mpi4py loads. On a cluster, uninstall the package openmpi; with srun, try --mpi=pmix."
        )
    return ranks if ranks.size > 1 else ALONE


def own_threads(ranks: Ranks) -> int:
    """Return this rank's part of the cores that it may use, which it shares with others unless it was bound."""
    host = socket.gethostname()
    cores = usable_cores()
    beside = [theirs for there, theirs in ranks.allgather((host, cores)) if there == host]
    sharers = sum(bool(cores & theirs) for theirs in beside)
    return max(int(min(len(cores) / sharers, core_quota() / len(beside))), 1)


def local_rank(ranks: Ranks) -> int:
    """Return this rank's number among those on its machine."""
    hosts = ranks.allgather(socket.gethostname())
    return hosts[: ranks.rank].count(hosts[ranks.rank])
