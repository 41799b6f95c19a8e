"""The memory space of a GPU. CuPy's pool owns them, and its kernels sort and scan them."""

from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.memory_space import Columns, MemorySpace
from muphys.kernels.backends.cuda.runtime import Gpu
from muphys.ranks import Ranks


class _GpuMirror:
    """A buffer's copy on the device. It is ahead after a kernel wrote to it, and behind after the host did."""

    def __init__(self, array: Array, *, is_ahead: bool) -> None:
        self.array = array
        self.is_ahead = is_ahead
        self.is_behind = not is_ahead

    def bring(self, array: Array, *, to_change: bool) -> None:
        if self.is_ahead:
            cast(Any, self.array).get(out=array)
        self.is_ahead = False
        self.is_behind = self.is_behind or to_change

    def outdate(self) -> None:
        self.is_ahead, self.is_behind = False, True


class GpuMemory(MemorySpace):
    """All work is queued on the default stream, but for internal kernels and the copies of frames."""

    slab = 1 << 31
    copy_steps = 10

    def __init__(self, gpu: Gpu) -> None:
        self._gpu = gpu
        self.xp = gpu.xp
        self._copier = gpu.stream()
        self._uploading: list[Array] = []  # page-locked memory that the GPU may still be reading
        self._copying: list[tuple[Any, list[Array]]] = []  # events, and what must live until then

    def on_device(self, buffer: Buffer, to_change: bool) -> Array:
        if buffer.mirror is None:
            buffer.mirror = _GpuMirror(self.xp.empty(buffer.shape, buffer.dtype), is_ahead=False)
        mirror = cast(_GpuMirror, buffer.mirror)
        if mirror.is_behind:
            self._gpu.upload(mirror.array, buffer.read())
        mirror.is_ahead = mirror.is_ahead or to_change
        mirror.is_behind = False
        return mirror.array

    def live(self, buffer: Buffer) -> Array:
        return self.on_device(buffer, True)

    def replace(self, buffer: Buffer, array: Array) -> None:
        buffer.replace(np.empty(array.shape, array.dtype))  # it takes no memory until it is written
        buffer.mirror = _GpuMirror(self.xp.ascontiguousarray(array), is_ahead=True)

    def to_device(self, array: Array) -> Array:
        return self.xp.asarray(array)

    def to_host(self, array: Array) -> Array:
        return self.xp.asnumpy(array)

    def _staging(self, like: Array) -> Array:
        return self._gpu.pinned(like.nbytes).view(like.dtype).reshape(like.shape)

    def frozen(self, columns: Columns, count: int) -> Columns:
        """Take every item now, on the GPU, and copy that out on a stream of its own."""
        taken = [self.xp.ascontiguousarray(array) for array in columns(self.xp.arange(count))]
        copies = [self._staging(array) for array in taken]
        done = self._gpu.event()
        self._gpu.follow(self._copier)
        with self._copier:
            for copy, array in zip(copies, taken, strict=True):
                self._gpu.download(copy, array)
            done.record()
        self._copying.append((done, [*taken, *copies]))

        def on_the_host(numbers: Array) -> list[Array]:
            done.synchronize()
            self._copying = [entry for entry in self._copying if entry[0] is not done]
            return [copy[..., numbers] for copy in copies]

        return on_the_host

    def rows(self, count: int, length: int, dtype: Any) -> Array:
        return self.xp.zeros((count, length), dtype)

    def take(self, rows: Array, chosen: Array, out: Array) -> None:
        self.xp.take(rows, chosen, axis=-1, out=out)

    def repeat(self, values: Array, counts: Array) -> Array:
        ends = self.xp.cumsum(counts)
        return values[self.xp.searchsorted(ends, self.xp.arange(int(ends[-1])), "right")]

    def sort(self, keys: Array, ids: Array) -> Array:
        by_id = self.xp.argsort(ids)
        order = by_id[self.xp.argsort(keys[by_id], kind="stable")]
        keys[:] = keys[order]
        return order

    def send(self, ranks: Ranks, sends: Mapping[int, Array], receives: Mapping[int, Array]) -> Callable[[], None]:
        if ranks.is_cuda_aware:
            self._gpu.wait()  # MPI knows no streams
            return ranks.start(sends, receives)
        going, coming = ({rank: self._staging(data) for rank, data in each.items()} for each in (sends, receives))
        for staged in coming.values():
            staged[...] = 0  # a message may be shorter
        for rank, data in sends.items():
            self._gpu.download(going[rank], data)
        self._gpu.wait()
        self._uploading.clear()
        wait = ranks.start(going, coming)

        def finish() -> None:
            wait()
            for rank, data in receives.items():
                self._gpu.upload(data, coming[rank])
            self._uploading += coming.values()

        return finish
