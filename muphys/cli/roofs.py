"""The roofline of this machine (memory bandwidth and peak arithmetic), and the operation count of a stage."""

import platform
import re
import subprocess
import time
import timeit
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from muphys.arrays import Array
from muphys.domain.particles.particles import Particles
from muphys.domain.storage.buffer import PADDING, Buffer
from muphys.kernels.backends.device import Device
from muphys.kernels.backends.neighbour_search import Pair
from muphys.kernels.backends.partials import Partials
from muphys.kernels.debug import parts_of
from muphys.kernels.ir import jit
from muphys.kernels.ir.value import Value
from muphys.kernels.stages.loops import particle
from muphys.kernels.stages.pair_sum import PairSum
from muphys.kernels.tracing.items import Trace
from muphys.kernels.tracing.parameters import TracedParameters
from muphys.kernels.tracing.particle_box import ParticleBox

PASSES = 20  # over memory
CHAINS, TURNS = 12, 5_000_000  # of multiply-adds: enough to hide their latency, and few enough for the registers


def processor() -> str:
    if platform.system() == "Darwin":
        return subprocess.check_output(["sysctl", "-n", "machdep.cpu.brand_string"], text=True).strip()
    listing = Path("/proc/cpuinfo")
    named = re.search(r"^model name\s*: (.+)", listing.read_text() if listing.exists() else "", re.MULTILINE)
    return named[1] if named else platform.processor() or platform.machine()


def bandwidth(size: int, threads: int) -> float:
    """Bytes read and written a second, in scaling `size` bytes of float32 in place."""
    with ThreadPoolExecutor(threads) as pool:
        # Filled by the threads, so that no page is first touched while the clock runs.
        parts = np.array_split(np.empty(size // 4, dtype=np.float32), threads)
        list(pool.map(lambda part: part.fill(1), parts))
        start = time.perf_counter()
        list(pool.map(_scale, parts))
        return 2 * size * PASSES / (time.perf_counter() - start)


def _scale(part: Array) -> None:
    for _ in range(PASSES):
        part *= np.float32(1.0001)  # NumPy releases the interpreter's lock here


def peak_arithmetic(device: Device) -> float:
    """Operations a second, in multiply-adds that wait for nothing. Each lane's counts as one."""
    code = device.code()
    kept = Buffer(np.ones((device.threads, CHAINS * PADDING), device.precision))
    own = code.memory(kept).row(code.thread_id)
    chains = [code.variable(own.load(n * PADDING), code.real, code.width) for n in range(CHAINS)]
    one = own[0]
    with code.loop(0, TURNS):
        for chain in chains:
            chain.value = chain.value * one + one
    for n, chain in enumerate(chains):
        own.store(n * PADDING, chain.value / chain.value)
    return device.threads * TURNS * CHAINS * code.width / min(timeit.repeat(device.kernel(code), number=1))


class PairWork(NamedTuple):
    pairs: int  # within the cutoff
    lanes: int  # for which the function is computed
    operations: int  # of the function and the distance, on the pairs within the cutoff


def _operations(stage: PairSum, source: Particles, device: Device) -> int:
    """Count what is left of one pair's arithmetic after the optimiser, in a kernel that does nothing else."""
    trace = Trace(device.code())
    code, box = trace.code, ParticleBox(trace.code, stage.on.extent)
    i = particle(trace, box, stage.on, lambda row: row.load(0))
    j = particle(trace, box, source, lambda row: row.load(code.width, 1))
    pair = Pair(i.offset - j.offset, source.name)
    returned = stage.function(i, j, pair, TracedParameters(code, stage.parameters))
    out = code.memory(Buffer(np.zeros(1, device.precision)))
    for n, value in enumerate([pair.square, *(value for part in parts_of(returned) for value in part.flat)]):
        out.store(n * code.width, value)
    module = jit.optimised(code.text(), code.target, jit.machine_for(code.target))
    return len(re.findall(rf"= (?:f(?:add|sub|mul|div|cmp \w+)|(?:tail )?call) <{code.width} x ", str(module)))


def pair_work(stage: PairSum, device: Device) -> PairWork:
    """Search as the stage does, and count."""
    code = device.code()
    search = device.neighbour_search(ParticleBox(code, stage.on.extent), stage.on, stage.over)
    counts = Partials(code, device, "add")

    def tally(n: int, active: Value, j: Value, pair: Pair, within: Value, _: range | None) -> int:
        """A candidate that is beyond the cutoff of every lane is not counted."""
        counts.offer(2 * n, code.across("add", (within & active).to("i32")))
        counts.offer(2 * n + 1, code.width * code.across("or", within & active))
        return 0

    with search.particles() as (_, count):
        for n, source in enumerate(stage.over):
            search.neighbours(source, partial(tally, n, code.first(count)))
    counts.hold(2 * len(stage.over))
    if search.select("all"):
        device.kernel(code)()
    pairs, lanes = counts.take().reshape(-1, 2).T
    operations = sum(n * _operations(stage, source, device) for n, source in zip(pairs, stage.over, strict=True))
    return PairWork(pairs.sum(), lanes.sum(), operations)
