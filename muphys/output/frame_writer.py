"""Taking frames, and writing them while the steps go on.

A GPU first takes a few steps to copy a frame out. One process then copies it, and leaves the writing to a thread.
Ranks write between two steps, since they must trade rows. So is a large frame written, a slab at a time: its copy
would set the peak of memory, and it costs only a few steps. The system's cache then takes it to the disk.
"""

from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from muphys.arrays import Rows
from muphys.kernels.stages.stage import Clock
from muphys.output import folder
from muphys.output.checkpoint import files
from muphys.output.frames.file import Frame, FrameFile
from muphys.output.frames.gathering import in_order
from muphys.schedule.plan import Plan

LARGEST_COPY = 1 << 25  # bytes, for the frames of all sets


class FrameWriter:
    def __init__(self, plan: Plan, out: Path) -> None:
        self._plan = plan
        self._out = out
        self.last_step = -1
        self._views = {view.items.name: view for view in plan.framed}
        self._files = {
            name: FrameFile(out / folder.frames_file(name), view, plan.domain.spacing, plan.device.threads)
            for name, view in self._views.items()
        }
        self._taken: dict[str, Frame] = {}
        self._writing: Future[None] | None = None

    @property
    def counts(self) -> dict[str, int]:
        """Of the frames that are whole."""
        return {name: file.count for name, file in self._files.items()}

    @property
    def points(self) -> dict[str, Rows]:
        """Those of the lattices whose meshes this run wrote. They are quicker to make again than to read."""
        return {name: file.points for name, file in self._files.items() if file.points}

    def keep(self, counts: Mapping[str, int] | None) -> None:
        """Go on from so many frames of each file, or from none."""
        for name, file in self._files.items():
            file.keep(counts[name] if counts is not None else 0)

    def take(self, clock: Clock) -> None:
        """A file that a resumed run found gone may lack the frame that the others have."""
        self.flush()
        plan = self._plan
        is_new = self.last_step != clock.step
        self.last_step = clock.step
        poses = {view.items.name: model.poses() for view, model in plan.shown() if model.poses}
        for name, view in self._views.items():
            if is_new or not self._files[name].count:
                listing = view.listing()
                self._taken[name] = Frame(clock.time, listing.count, in_order(listing, plan.ranks), poses.get(name))

    def _write(self, frames: Mapping[str, Frame]) -> None:
        for name, frame in frames.items():
            self._files[name].append(frame)

    def _is_small(self) -> bool:
        numbers = sum(view.items.count * (3 + sum(f.components for f in view.fields)) for view in self._plan.framed)
        return numbers * self._plan.device.precision.itemsize <= LARGEST_COPY

    def needs_tending(self, clock: Clock) -> bool:
        if self._writing:
            return self._writing.done()
        return bool(self._taken) and clock.step >= self.last_step + self._plan.device.space.copy_steps

    def tend(self) -> None:
        """Start on the frames that were taken, or raise what went wrong in writing them."""
        if self._writing or self._plan.ranks.size > 1 or not self._is_small():
            self.flush()
        else:
            taken = self._taken
            self._taken = {}
            pool = ThreadPoolExecutor(1)
            copies = {name: frame._replace(slabs=list(frame.slabs)) for name, frame in taken.items()}
            self._writing = pool.submit(self._write, copies)
            pool.shutdown(wait=False)

    @property
    def is_writing(self) -> bool:
        return self._writing is not None

    def wait(self) -> None:
        """Return once no file is being changed."""
        if writing := self._writing:
            self._writing = None
            writing.result()

    def flush(self) -> None:
        """Return once every frame that was taken is in its file."""
        self.wait()
        taken = self._taken
        self._taken = {}
        self._write(taken)

    def sync(self) -> None:
        """Return once they are on the disk too."""
        self.flush()
        for name in (name for name, count in self.counts.items() if count):
            files.sync(self._out / folder.frames_file(name))

    def close(self) -> None:
        self.flush()
        for file in self._files.values():
            file.close()
