"""Compiling kernels in a fifth of the time, by leaving out most of LLVM's optimiser.

A test takes a few steps on a few items, so it would spend longer on optimising its kernels than on running them. The
bits are the same, since no optimisation may change a rounding; `kernels/test_compiler.py` checks that. The tests of
kernels and of the lattice, every new process, and all of `make test-all` use the whole optimiser.
"""

import time
from contextlib import contextmanager
from unittest import mock

import llvmlite.binding as llvm
import numpy as np

from muphys.kernels.backends.cpu.device import Cpu
from muphys.kernels.backends.cpu.program import NativeLoop
from muphys.kernels.backends.program import Program
from muphys.kernels.ir import jit
from muphys.kernels.ir.builder import KernelBuilder

_optimised, _kernel, _program = jit.object_code, Cpu.kernel, Cpu.program
DRAFT = "; a draft\n"  # starts the text of a kernel that is compiled with no optimisation at all
PATIENCE = 5e-7  # seconds of running for each character of a draft: about what it takes to compile it again
_seconds = {}  # for which each draft has run, by the hash of its text


def object_code(text, target):
    """The cache's key holds the file of the function that compiles, so the two kinds of code never mix."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    level = 0 if text.startswith(DRAFT) else 1
    machine = llvm.Target.from_triple(target.triple).create_target_machine(
        cpu=target.processor, features=target.features, opt=level, codemodel="jitdefault", jit=True
    )
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = target.triple, str(machine.target_data)
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_always_inliner_pass()
    passes.add_sroa_pass()
    passes.add_aggressive_dce_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1)))
    return machine.emit_object(module)


class Text:
    """A kernel, as the device loads it."""

    def __init__(self, text, buffers):
        self.text, self.buffers = lambda: text, buffers


def kernel(device, code):
    """Launch a draft, until it has run for long enough to be worth compiling again. Most kernels never do."""
    text = code.text()
    key, patience = hash(text), PATIENCE * len(text)

    def loaded(start):
        return _kernel(device, Text(start + text, code.buffers))

    if _seconds.setdefault(key, 0.0) > patience:
        return loaded("")
    draft, final = loaded(DRAFT), None

    def launch():
        nonlocal final
        if final:
            return final()
        start = time.perf_counter()
        draft()
        _seconds[key] += time.perf_counter() - start
        if _seconds[key] > patience:
            counted = device.compiled, device.compile_seconds
            with compiling(quickly=True):
                final = loaded("")
            device.compiled, device.compile_seconds = counted

    return launch


class Drafted(Program):
    """The native loop over drafts, which is made again whenever one of them has run for long enough."""

    def __init__(self, device, tasks, turn):
        super().__init__(tasks, turn)
        self._device, self._before = device, np.zeros(len(tasks))
        self._kernels = [(n, x) for n, task in enumerate(tasks) for x in task.calls if isinstance(x, KernelBuilder)]
        self._texts = {code: code.text() for _, code in self._kernels}
        self._make()

    def _is_draft(self, text):
        return _seconds.setdefault(hash(text), 0.0) <= PATIENCE * len(text)

    def _make(self):
        def load(code):
            text = self._texts.get(code) or code.text()
            return self._device._load(Text(DRAFT * self._is_draft(text) + text, code.buffers))

        self._loop = NativeLoop(self.tasks, self.turn, self._device.code(), load, self._device._pool)
        self._drafts = [(n, self._texts[code]) for n, code in self._kernels]
        self._drafts = [(n, text) for n, text in self._drafts if self._is_draft(text)]

    def run(self, *where):
        self._loop.host_from[:] = self.host_from
        before = self._loop.seconds()
        stop = self._loop.run(*where)
        after = self._loop.seconds()
        for n, text in self._drafts:
            _seconds[hash(text)] += after[n] - before[n]
        if not all(self._is_draft(text) for _, text in self._drafts):
            self._before += after
            counted = self._device.compiled, self._device.compile_seconds
            with compiling(quickly=True):
                self._make()
            self._device.compiled, self._device.compile_seconds = counted
        return stop

    def seconds(self):
        return (self._before + self._loop.seconds()).tolist()


def program(device, tasks, turn):
    return Drafted(device, tasks, turn)


def is_quick():
    return jit.object_code is object_code


@contextmanager
def compiling(quickly):
    with (
        mock.patch.object(jit, "object_code", object_code if quickly else _optimised),
        mock.patch.object(Cpu, "kernel", kernel if quickly else _kernel),
        mock.patch.object(Cpu, "program", program if quickly else _program),
    ):
        yield
