"""One CUDA GPU, through CuPy. No other file imports CuPy, and this one only when a GPU is asked for.

CuPy's current device and current stream belong to a thread, so work is queued by the thread that made
the `Gpu`. Another thread may wait for an event, and then read page-locked memory.
"""

import importlib
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from muphys.arrays import Array
from muphys.errors import InputError
from muphys.kernels.backends.cuda import ptx

BLOCK = 128  # threads; even at 255 registers each, a block fits on every GPU
OLD_DRIVER, NO_DEVICE = 35, 100  # cudaErrorInsufficientDriver, cudaErrorNoDevice
GET_EXTRA = (
    "Install it with `pip install 'muphys[cuda12]'`. That also suits a driver of CUDA 13. "
    "The extra `cuda13` cannot compile for a V100, or any other GPU below compute capability 7.5."
)

Launch = Callable[[int, tuple[Any, ...]], None]


def _cupy() -> Any:
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        if error.name == "cupy":
            raise InputError(f"Running on CUDA needs the CUDA extra, which is not installed. {GET_EXTRA}") from None
        cause = error.__cause__ or error  # CuPy wraps the cause in a page of advice
        raise InputError(f"CuPy does not load ({cause}), so the CUDA extra is incomplete. {GET_EXTRA}") from None


def _count_gpus(runtime: Any) -> int:
    try:
        if count := runtime.getDeviceCount():
            return count
    except runtime.CUDARuntimeError as error:
        if error.status != NO_DEVICE:
            raise InputError(_driver_fault(runtime, error)) from None
    raise InputError(
        "The NVIDIA driver finds no GPU. Check that nvidia-smi lists one and that CUDA_VISIBLE_DEVICES "
        "does not hide it, or run on the CPU."
    )


def _driver_fault(runtime: Any, error: Any) -> str:
    if error.status != OLD_DRIVER:
        return f"The NVIDIA driver does not start ({error}). Repair it until nvidia-smi works, or run on the CPU."
    # CUDA gives the same error for a driver that is absent, and then its version is 0.
    if not (version := runtime.driverGetVersion()):
        return "Running on CUDA needs an NVIDIA driver, and this machine has none. Install one, or run on the CPU."
    remedy = "Update the driver" + (", or install muphys[cuda12] in place of CuPy." if version >= 12000 else ".")
    return f"The NVIDIA driver supports CUDA {version // 1000}.{version % 1000 // 10}, too old for this CuPy. {remedy}"


class Gpu:
    def __init__(self, local_rank: int = 0) -> None:
        self.xp = _cupy()
        self._cuda = self.xp.cuda
        self.number: int = local_rank % _count_gpus(self._cuda.runtime)
        self._device = self._cuda.Device(self.number)
        try:
            self._device.use()
            self.capability = int(self._device.compute_capability)
            self.name: str = self._cuda.runtime.getDeviceProperties(self.number)["name"].decode()
            self.free_memory()  # a GPU that is full, or reserved by another process, fails here
        except self._cuda.runtime.CUDARuntimeError as error:
            raise InputError(
                f"GPU {self.number} cannot be used ({error}). Free it, or name another in CUDA_VISIBLE_DEVICES."
            ) from None
        try:
            self.xp.arange(1)  # CuPy looks for its compiler and headers only at its first operation
        except Exception as error:
            raise InputError(
                f"CuPy cannot compile for the {self.name} ({error}), so the CUDA extra is incomplete "
                f"or does not suit this GPU. {GET_EXTRA}"
            ) from None

    @cached_property
    def _recorder(self) -> Any:
        return self.stream()

    def load(self, text: str) -> Launch:
        """Return `launch(threads, arguments)`, which queues the kernel on the current stream.

        Threads come in whole blocks, so the kernel must return early in the surplus. The arguments are contiguous
        device arrays, and NumPy scalars of exactly the kernel's types: CuPy checks neither.
        """
        module = self._cuda.Module()
        module.load(ptx.to_ptx(text, self.capability).encode())
        function = module.get_function("kernel")

        def launch(threads: int, arguments: tuple[Any, ...]) -> None:
            if threads > 0:  # CuPy would round an empty grid up to one block
                function(((threads + BLOCK - 1) // BLOCK,), (BLOCK,), arguments)

        return launch

    def stream(self, *, urgent: bool = False) -> Any:
        """Return a new stream, which is current inside `with`. It waits for no other, not even the default one.

        The blocks of an urgent stream's kernels go ahead of those that other streams still have waiting.
        """
        return self._cuda.Stream(non_blocking=True, priority=-1 if urgent else 0)

    def graph(self, launches: Callable[[], None]) -> Callable[[], None]:
        """Record some launches as a CUDA graph, and return what queues that on the current stream.

        The graph holds the addresses of their arrays, and keeps none alive. The default stream cannot record.
        """
        with self._recorder as stream:
            stream.begin_capture()
            try:
                launches()
            finally:
                graph = stream.end_capture()
        launch: Callable[[], None] = graph.launch
        return launch

    def event(self) -> Any:
        """Return an event, for `stream.record`, `stream.wait_event` and its own `synchronize`."""
        return self._cuda.Event(disable_timing=True)

    def follow(self, stream: Any) -> None:
        """Make a stream wait for what is queued on the current one."""
        stream.wait_event(self._cuda.get_current_stream().record(self.event()))

    def await_stream(self, stream: Any) -> None:
        """Make the current stream wait for what is queued on another."""
        self._cuda.get_current_stream().wait_event(stream.record(self.event()))

    def wait(self) -> None:
        """Wait for the current stream."""
        self._cuda.get_current_stream().synchronize()

    def synchronize(self) -> None:
        """Wait for every stream."""
        self._device.synchronize()

    def pinned(self, nbytes: int) -> Array:
        """Return page-locked bytes. Keep them until their copies are waited for, or the pool hands them out again."""
        return np.frombuffer(self._cuda.alloc_pinned_memory(max(nbytes, 1)), np.uint8)[:nbytes]

    def upload(self, device_array: Any, host_array: Array) -> None:
        """Queue a copy on the current stream, between contiguous arrays of one shape and type."""
        device_array.set(host_array)

    def download(self, host_array: Array, device_array: Any) -> None:
        """Like `upload`. The host array holds the result once the stream, or a later event of it, is waited for."""
        device_array.get(out=host_array, blocking=False)

    def free_memory(self) -> int:
        """Return the bytes that new arrays can have, those that lie idle in the pool included."""
        return self._device.mem_info[0] + self.xp.get_default_memory_pool().free_bytes()

    def bandwidth(self, nbytes: int = 1 << 28, repeats: int = 10) -> float:
        """Measure a copy within the GPU, in bytes read and written a second. The size must exceed its cache."""
        nbytes = min(nbytes, self.free_memory() // 4)
        source = self.xp.zeros(nbytes, np.uint8)
        copy = self.xp.empty(nbytes, np.uint8)
        start, stop = self._cuda.Event(), self._cuda.Event()
        self.xp.copyto(copy, source)  # untimed, to wake the GPU
        start.record()
        for _ in range(repeats):
            self.xp.copyto(copy, source)
        stop.record()
        stop.synchronize()
        return 2 * nbytes * repeats / (1e-3 * self._cuda.get_elapsed_time(start, stop))
