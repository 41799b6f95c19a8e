"""One suite for every back end: a run that asks for the CPU can be given a GPU, or the stand-in for one."""

from contextlib import ExitStack, contextmanager
from unittest import mock

import pytest
import standin
from harness import thorough

from muphys.kernels.backends.cpu.device import Cpu
from muphys.kernels.backends.cuda.device import Cuda
from muphys.parallel import devices as choice
from muphys.schedule.executor import Executor

KINDS = ["cpu", "standin", "cuda"]
ON_EACH = pytest.mark.parametrize("device", ["cpu", "standin"], indirect=True)
LONG_ON_EACH = pytest.mark.parametrize("device", ["cpu", *thorough("standin")], indirect=True)
ON_THE_GPU = pytest.mark.parametrize("device", ["standin"], indirect=True)
current = "cpu"


def or_the_gpu(kind, option):
    """With a real GPU, it takes the stand-in's place."""
    return "cuda" if kind == "standin" and option == "cuda" else kind


def new_device(threads, precision, target=None):
    return Cpu(threads, precision, target) if current == "cpu" else Cuda(precision)


def counting_host_calls():
    return mock.patch.object(Executor, "_on_the_host", autospec=True, side_effect=Executor._on_the_host)


_made = choice._made


@contextmanager
def standing_in(kind):
    def made(name, *others):
        return _made("cuda" if name == "cpu" != kind else name, *others)

    with ExitStack() as stack:
        stack.enter_context(mock.patch(f"{__name__}.current", kind))
        stack.enter_context(mock.patch.object(choice, "_made", made))
        if kind == "standin":
            standin.install()
            stack.callback(standin.uninstall)
        yield
