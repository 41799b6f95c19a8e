"""What launchers, containers and other MPI libraries do."""

import ctypes
import os
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from crew import outcomes
from stops import pipe

import muphys
from muphys import cgroups
from muphys.domain.storage.capacity import shared_bytes
from muphys.kernels.backends.cpu.device import Cpu
from muphys.parallel.mpi_startup import UNKNOWN, join, launched, own_threads
from muphys.ranks import ALONE
from muphys.schedule.plan import make_plan

SRUN = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0"}
SHELL = SRUN | {"SLURM_PTY_PORT": "4711", "PMI_RANK": "0", "PMI_SIZE": "8", "PMIX_RANK": "0"}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"PMIX_RANK": "3"}, (3, UNKNOWN)),
        ({"PALS_RANKID": "2", "SLURM_PROCID": "0"}, (2, UNKNOWN)),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "8"}, (0, 1)),
        (SRUN | {"PMIX_RANK": "0"}, (0, 8)),
        (SHELL, (0, 1)),
        (SHELL | {"SLURM_TASK_PID": "this"}, (0, 8)),
        (SHELL | {"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "2"}, (1, 2)),
        (SHELL | {"MPI_LOCALNRANKS": "2", "PMI_RANK": "1", "PMI_SIZE": "2"}, (1, 2)),
    ],
)
def test_a_launch_is_told_from_a_shell(variables, expected):
    own = {name: value.replace("this", str(os.getpid())) for name, value in variables.items()}
    with mock.patch.dict(os.environ, own, clear=True):
        assert launched() == expected


GROUPS = {
    "version 2": (
        "0::/job/step",
        {
            "job/memory.max": "900000000",
            "job/memory.stat": "anon 200000000\nfile 500000000",
            "job/step/memory.max": "max",
        }
        | {"job/cpu.max": "350000 100000", "job/step/cpu.max": "max 100000"},
    ),
    "version 1": (
        "4:memory:/job/step\n3:cpu,cpuacct:/job/step\n1:name=systemd:/",
        {"memory/job/memory.limit_in_bytes": "900000000", "memory/job/memory.stat": "total_rss 200000000"}
        | {"cpu/job/cpu.cfs_quota_us": "350000", "cpu/job/cpu.cfs_period_us": "100000"}
        | {"cpu/job/step/cpu.cfs_quota_us": "-1", "cpu/job/step/cpu.cfs_period_us": "100000"},
    ),
}


@pytest.mark.parametrize("version", GROUPS)
def test_the_limits_of_a_group_above_our_own_hold(tmp_path, monkeypatch, version):
    membership, files = GROUPS[version]
    for name, text in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    assert (own_threads(ALONE), shared_bytes(ALONE)) == (3, 600_000_000)


def in_pieces():
    """Every operation, with messages that are many times the longest."""
    from muphys.parallel import mpi

    ranks = join()
    own = np.arange(1000.0).reshape(10, 100) + ranks.rank
    arrived = np.zeros_like(own)
    with mock.patch.object(mpi, "LONGEST", 1000), ranks.together():
        ranks.start({(ranks.rank + 1) % 3: own}, {(ranks.rank - 1) % 3: arrived})()
        found = [
            arrived,
            ranks.bcast(lambda: own),
            *ranks.allgather(own),
            ranks.sparse_alltoall({2 - ranks.rank: own})[2 - ranks.rank],
        ]
    return [
        np.unique(each - own + ranks.rank).tolist() for each in found
    ], mpi.MPI.Query_thread() < mpi.MPI.THREAD_MULTIPLE


def test_a_long_message_goes_in_pieces_and_no_more_threading_is_asked_for_than_is_used():
    assert outcomes(3, in_pieces) == [([[(n - 1) % 3], [0], [0], [1], [2], [2 - n]], True) for n in range(3)]


def asked_of_mpich():
    from muphys.parallel import mpi

    def answer(_, found):
        ctypes.cast(found, ctypes.POINTER(ctypes.c_int))[0] = 1
        return 0

    library = SimpleNamespace(MPIX_GPU_query_support=answer, MPIX_Query_cuda_support=lambda: 1 / 0)
    with mock.patch.object(ctypes, "CDLL", lambda _: library):
        return mpi._is_cuda_aware.__wrapped__()


def test_mpich_is_not_asked_the_question_at_which_it_aborts():
    assert outcomes(3, asked_of_mpich) == [True] * 3


def graphs():
    plan = make_plan(muphys.load_case(pipe()), Cpu(1, np.dtype(np.float32)), join())
    return plan.tile_graph() is not None, plan.views[0].items.graph is not None


def test_the_root_rank_alone_holds_the_graph_of_the_tiles():
    assert outcomes(3, graphs) == [(True, True), (False, False), (False, False)]


def test_without_metis_the_tiles_are_shared_in_blocks(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    plan = make_plan(muphys.load_case(pipe(), {"domain.spacing": 0.1}), Cpu(1, np.dtype(np.float32)))
    assert set(plan.domain.partition(plan.tile_graph(), 2)) == {0, 1}
    assert "pymetis is not installed" in plan.domain.warnings[-1]
