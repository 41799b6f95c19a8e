"""What a step asks of the GPU, as the stand-in counts it, and the mistakes that the stand-in must notice."""

import os
from unittest import mock

import numpy as np
import pytest
import standin
from crew import on_ranks, outcomes
from devices import standing_in
from samples import CASES
from stops import run

import muphys
from muphys.domain.lattice import slots
from muphys.domain.lattice.lattice import Lattice
from muphys.kernels.backends import lattice_traversal
from muphys.kernels.backends.cuda.device import Cuda
from muphys.kernels.backends.cuda.memory import GpuMemory
from muphys.kernels.backends.cuda.runtime import Gpu
from muphys.kernels.backends.neighbour_search import Source
from muphys.parallel.mpi_startup import join
from muphys.schedule.loop import TimeLoop
from muphys.schedule.plan import make_plan

SCALARS = 8 * 70 * 3 * 3  # bytes of the widest reduction here: exact sums of three values for three groups


@pytest.fixture(autouse=True)
def always_the_stand_in():
    with standing_in("standin"):
        yield


def counted(name, steps, changes=None):
    """Return the counts of some steps after the first thirteen, the items, and the bytes of each message."""
    case = muphys.load_case(CASES[name](), {"run.balance": False} | (changes or {}))
    simulation = TimeLoop(make_plan(case, Cuda(np.dtype(case.run.precision), is_alone=join().size == 1), join()))
    messages, send = [], GpuMemory.send

    def noted(space, ranks, sends, receives):
        messages.extend(data.nbytes for data in (*sends.values(), *receives.values()))
        return send(space, ranks, sends, receives)

    for _ in range(13):
        simulation.step()
    standin.counts.clear()
    with mock.patch.object(GpuMemory, "send", noted):
        for _ in range(steps):
            simulation.step()
    return standin.counts, simulation.plan.views[0].items.held, messages


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", ["vessel", "splash"])
def test_a_step_moves_only_scalars_and_messages_and_allocates_nothing(name, ranks):
    counts, _, messages = on_ranks(ranks, counted, name, 13)
    assert bool(messages) == (ranks > 1)
    others = sum(counts.uploads + counts.downloads) - sum(messages)
    sizes = [size for size in counts.uploads + counts.downloads if size not in messages]
    if ranks == 1:  # the table of the numbers that vary goes up and comes back, as steps are taken one by one here
        assert max(sizes) <= 400 and 0 < others / 13 < 1000
    else:
        assert max(sizes) <= (SCALARS if name == "vessel" else 64) and 0 < others / 13 < 600
    assert counts.allocations == []


def test_the_lattice_kernel_reads_and_writes_each_population_once():
    counts, nodes, _ = counted("vessel", 1)
    (launch,) = (launch for launch in counts.launches if launch.threads >= nodes)
    populations, *tables = sorted(launch.traffic.values(), key=lambda traffic: -traffic.stores)
    assert populations == (19 * nodes, 19 * nodes, 0, 1, 1)
    assert sum(table.stores for table in tables) < nodes


def test_a_frame_is_copied_out_while_the_steps_go_on(tmp_path):
    frozen, launches = GpuMemory.frozen, []

    def watched(space, *arguments):
        waits, rows = standin.counts.waits, frozen(space, *arguments)
        assert standin.counts.waits == waits
        taken = len(standin.counts.launches)
        return lambda numbers: (launches.append(len(standin.counts.launches) - taken), rows(numbers))[1]

    with mock.patch.object(GpuMemory, "frozen", watched):
        run(CASES["channel"]() | {"output": {"every": 1.0, "report": False}}, tmp_path, 30)
    assert launches[0] >= GpuMemory.copy_steps


def without(wait, name, out):
    """Run with one kind of wait left out."""
    aware = str(int(wait == "wait for MPI"))
    with mock.patch.dict(os.environ, MUPHYS_CUDA_AWARE=aware), mock.patch.object(Gpu, wait.split()[0], lambda *_: 0):
        return run(CASES[name](), out, 14)


@pytest.mark.parametrize("wait", ["follow", "await_stream", "wait for MPI"])
@pytest.mark.parametrize("name", ["vessel", "slope"])
def test_a_missing_wait_is_caught(wait, name, tmp_path):
    assert all("Hazard" in str(outcome) for outcome in outcomes(2, without, wait, name, tmp_path))


def test_a_message_that_is_sent_before_it_has_left_the_gpu_is_caught(tmp_path):
    assert all(isinstance(each, muphys.RunError) for each in outcomes(2, without, "wait", "vessel", tmp_path))


def test_a_broken_index_is_caught(tmp_path):
    def one_row_too_far(lattice: Lattice, swapped):
        return ((row + 1, column) for row, column in slots.sources(lattice, swapped))

    with (
        mock.patch.object(lattice_traversal, "sources", one_row_too_far),
        pytest.raises(standin.KernelError, match="read of"),
    ):
        run(CASES["channel"](), tmp_path / "lattice", 1)
    in_layers = Source.in_layers
    with (
        mock.patch.object(Source, "in_layers", lambda *given: [end - 1 for end in in_layers(*given)]),
        pytest.raises(standin.KernelError, match="read of element -1"),
    ):
        run(CASES["slope"](), tmp_path / "particles", 1)
