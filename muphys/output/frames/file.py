"""SET.vtkhdf: the frames of one set, as a VTKHDF time series.

The mesh of a lattice or a wall is stored once. Particles are vertices, stored anew in each frame. A frame is counted
only once it is whole. Each change has a journal, so one that a kill tore can be undone, and the file can be read
during a run.
The root rank alone handles HDF5. It makes room for a frame's fields, and every rank writes its part of them.
Each rank also makes and compresses its part of the mesh.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np

from muphys.arrays import Array, Rows
from muphys.domain.lattice.lattice import SLAB
from muphys.domain.storage.fields import Field, vertices
from muphys.geometry.mesh.surface import Surface
from muphys.kernels.views.view import View
from muphys.output import FORMAT
from muphys.output.frames.gathering import Slab
from muphys.output.hdf5 import journal
from muphys.output.hdf5.changing import ChangingFile
from muphys.output.hdf5.compression import extend_packed, packed, read_packed
from muphys.output.hdf5.datasets import append_row, create, dataset_id, layout, read_rows, row_count
from muphys.output.hdf5.preallocation import Allocation, placed_at_once, preallocate
from muphys.output.hdf5.snapshot import read_in_parts, read_snapshot
from muphys.threads import in_a_pipeline

# The type and the corners of each.
VTK_CELLS = {"vertex": (1, 1), "line": (3, 2), "triangle": (5, 3), "voxel": (11, 8), "hexahedron": (12, 8)}
FEWEST_ROWS = 1024  # in a chunk of particles, since a set that starts empty may grow
FEW_ITEMS = 50_000  # in a frame. The file of a larger one is closed after it, which frees its caches
# For each of a frame's offsets, the dataset that it points into.
MESH = {
    "PartOffsets": "NumberOfPoints",
    "PointOffsets": "Points",
    "CellOffsets": "Types",
    "ConnectivityIdOffsets": "Connectivity",
}
COUNTS = {
    "NumberOfPoints": "PointOffsets",
    "NumberOfCells": "CellOffsets",
    "NumberOfConnectivityIds": "ConnectivityIdOffsets",
}
POSES = "/poses"  # of the scenery in each frame, if it moves


def _growing(
    group: Any,
    name: str,
    dtype: Any,
    shape: tuple[int, ...] = (),
    rows: int = 256,
    storage: Callable[[Any], None] | None = None,
) -> Any:
    properties = layout((rows, *shape))
    if storage:
        storage(properties)
    return create(group, name, (0, *shape), dtype, properties, grows=True)


def _entry(group: Any, name: str, index: int) -> int:
    dataset = dataset_id(group, name)
    row = range(dataset.shape[0])[index]
    return int(read_rows(dataset, row, row + 1)[0])


def _extend_blank(dataset: Any, count: int) -> None:
    """Add rows that have no value: NaN, or -1 in place of whole numbers."""
    start = len(dataset)
    blank = np.nan if dataset.dtype.kind == "f" else -1
    dataset.resize(start + count, axis=0)
    for first in range(start, start + count, SLAB):
        dataset[first : first + SLAB] = blank


def _fill(file: BinaryIO, rooms: Mapping[str, Allocation], first: int, slab: Slab) -> None:
    for name, values in slab.items():
        rooms[name].write(file, first, values)


class Frame(NamedTuple):
    time: float
    items: int  # in all processes
    slabs: Iterable[tuple[int, Slab]]  # this rank's, each with the number of its first row
    poses: Array | None


class FrameFile:
    def __init__(self, path: Path, view: View, spacing: float, threads: int) -> None:
        self._threads = threads
        self._path, self._view, self._spacing, self._ranks = path, view, spacing, view.items.ranks
        self._mesh: dict[str, int] = {}  # where the latest mesh starts in each dataset
        self.count = 0
        self._file = ChangingFile(path)
        self._fixed = view.items.is_fixed
        self.points: Rows | None = None  # of a lattice, once this has written them all. They take no memory

    def _create(self, file: Any, count: int) -> None:
        items = self._view.items
        root = file.create_group("VTKHDF")
        file.attrs.update(format=FORMAT, spacing=self._spacing)
        root.attrs.update(Version=(2, 2), Type=np.bytes_("UnstructuredGrid"))
        rows = max(min(count, SLAB // 4), 1 if self._fixed else FEWEST_ROWS)
        index = np.int32 if 8 * count < 2**31 else np.int64
        _growing(root, "Points", np.float64, (3,), rows, packed if self._fixed else placed_at_once)
        for name, dtype in ("Connectivity", index), ("Offsets", index), ("Types", np.uint8):
            _growing(root, name, dtype, (), rows, packed)
        for name in (*COUNTS, *(f"Steps/{name}" for name in (*MESH, "NumberOfParts"))):
            _growing(root, name, np.int64)
        _growing(root, "Steps/Values", np.float64)
        root["Steps"].attrs["NSteps"] = 0
        if len(items.axes):
            file.attrs["axes"] = items.axes
        for field in self._view.fields:
            self._add_field(root, field)

    def _add_field(self, root: Any, field: Field) -> None:
        dtype = self._view.items.dtype(field)
        rows = dataset_id(root, "Points").get_create_plist().get_chunk()[0]
        data = _growing(root, f"PointData/{field.name}", dtype, field.shape, rows, placed_at_once)
        h5py.Dataset(data).attrs["unit"] = field.unit
        _growing(root, f"Steps/PointDataOffsets/{field.name}", np.int64)

    def _add_new_fields(self, root: Any) -> None:
        """A resumed run may show fields that its earlier frames lack. They have no value in those."""
        counts = root["NumberOfPoints"][...][root["Steps/PartOffsets"][: self.count]]
        for field in self._view.fields:
            if field.name not in root["PointData"]:
                self._add_field(root, field)
                for offset in np.cumsum(counts) - counts:
                    append_row(root, f"Steps/PointDataOffsets/{field.name}", offset)
                _extend_blank(root["PointData"][field.name], int(counts.sum()))

    def _add_mesh(self, root: Any, count: int) -> None:
        """Every rank must call this. `root` is the file's main group, or None on a rank that has not opened it."""
        ranks = self._ranks

        def extend(name: str, rows: Rows) -> None:
            extend_packed(None if root is None else dataset_id(root, name), rows, self._threads, ranks)

        def portion(length: int, between: Callable[[int, int], Array]) -> Rows:
            return Rows(length, between).part(ranks.portion(length))

        if self._fixed:
            points, cells, cell = self._view.items.mesh()
            self.points = points if cell == "voxel" and ranks.size == 1 else None
            extend("Points", points)
        else:  # the points come with the fields
            cells, cell = vertices(count, ranks), "vertex"
        kind, corners = VTK_CELLS[cell]
        total = int(ranks.allreduce(cells.length))

        def connectivity(first: int, last: int) -> Array:
            return cells.between(first // corners, -(-last // corners)).ravel()[first % corners :][: last - first]

        extend("Connectivity", Rows(cells.length * corners, connectivity))
        extend("Offsets", portion(total + 1, lambda first, last: corners * np.arange(first, last)))
        extend("Types", portion(total, lambda first, last: np.full(last - first, kind)))
        if root is not None:
            for name, offset in COUNTS.items():
                append_row(root, name, row_count(root, MESH[offset]) - self._mesh[offset])

    def keep(self, count: int) -> None:
        """Go on from the first frames of an existing file, and drop the rest."""
        self.count = count
        self._mesh = dict.fromkeys(MESH, 0)
        if not self._ranks.is_root:
            return
        if count == 0:
            self._path.unlink(missing_ok=True)
            journal.discard(self._path)
        elif len(frame_times(self._path)) > count:
            with self._file.change() as file:
                root, steps = file["VTKHDF"], file["VTKHDF/Steps"]
                lengths = {f"Steps/{name}": count for name in (*MESH, "NumberOfParts", "Values")}
                for name, offsets in steps["PointDataOffsets"].items():
                    lengths |= {f"PointData/{name}": offsets[count], f"Steps/PointDataOffsets/{name}": count}
                if not self._fixed:
                    lengths |= {name: steps[offset][count] for offset, name in MESH.items()}
                    lengths |= {"Offsets": steps["CellOffsets"][count] + count, **dict.fromkeys(COUNTS, count)}
                for name, length in (lengths | ({POSES: count} if POSES in root else {})).items():
                    root[name].resize(length, axis=0)
                steps.attrs.modify("NSteps", count)

    @property
    def _needs_a_mesh(self) -> bool:
        return self.count == 0 or not self._fixed

    def _begin(self, file: Any, count: int) -> dict[str, Allocation]:
        if self.count == 0:
            self._create(file, count)
        root = file["VTKHDF"]
        if self._needs_a_mesh:
            self._mesh = {offset: row_count(root, name) for offset, name in MESH.items()}
        shown = [field.name for field in self._view.fields]
        fields = root["PointData"]
        if not set(shown) <= set(fields):
            self._add_new_fields(root)
            file.flush()  # before the plain writes to the same chunks
        data = {}
        for name in fields:
            dataset = dataset_id(fields, name)
            append_row(root, f"Steps/PointDataOffsets/{name}", dataset.shape[0])
            if name in shown:
                data[name] = dataset
            else:  # a resumed run shows it no more
                _extend_blank(fields[name], count)
        if not self._fixed:
            data["position"] = dataset_id(root, "Points")
        return {name: preallocate(dataset, count) for name, dataset in data.items()}

    def append(self, frame: Frame) -> None:
        """This reads nothing that a step changes, but for what `frame.slabs` may."""
        ranks, poses = self._ranks, frame.poses
        change = self._file.change(is_new=not self.count, stays_open=frame.items <= FEW_ITEMS)
        with change if ranks.is_root else nullcontext() as file:
            rooms = ranks.bcast(lambda: self._begin(file, frame.items))
            if self._needs_a_mesh:
                self._add_mesh(None if file is None else file["VTKHDF"], frame.items)
            with self._path.open("r+b") as plain:
                in_a_pipeline(lambda slab: _fill(plain, rooms, *slab), frame.slabs, self._threads)
            ranks.allreduce(0)  # a frame counts only once every rank has written
            if file is not None:
                steps = file["VTKHDF/Steps"]
                for name, value in {"Values": frame.time, "NumberOfParts": 1, **self._mesh}.items():
                    append_row(steps, name, value)
                if poses is not None:
                    if self.count == 0:
                        _growing(file, POSES, np.float64, poses.shape, 16)
                    append_row(file, POSES, poses)
                steps.attrs.modify("NSteps", self.count + 1)
        self.count += 1

    def close(self) -> None:
        if self._ranks.is_root:
            self._file.close()
            journal.undo(self._path)


def frame_times(path: Path) -> Array:
    def read(file: Any) -> Array:
        steps = file["VTKHDF/Steps"]
        return read_rows(dataset_id(steps, "Values"), 0, steps.attrs["NSteps"])

    return read_snapshot(path, read)


def check_frames(path: Path, count: int, time: float) -> None:
    """Mend the file if a kill tore it, and check that it has this many frames up to a time."""
    journal.undo(path)
    if (found := np.count_nonzero(frame_times(path) <= time)) < count:
        raise ValueError(f"it has {found} frames, and the run wrote {count}")


def frame_layout(path: Path) -> tuple[float, dict[str, str]]:
    """Return the spacing, and each field's unit."""

    def read(file: Any) -> tuple[float, dict[str, str]]:
        units = {name: data.attrs["unit"] for name, data in file["VTKHDF/PointData"].items()}
        return float(file.attrs["spacing"]), units

    return read_snapshot(path, read)


def frame_axes(path: Path) -> list[int]:
    """Return the axes along which a set's particles lie. Any other set has none."""
    return read_snapshot(path, lambda file: [int(axis) for axis in file.attrs.get("axes", ())])


def frame_triangles(path: Path) -> Array:
    """Return those of a wall. Any other set has none."""

    def read(file: Any) -> Array:
        is_wall = VTK_CELLS["triangle"][0] in file["VTKHDF/Types"][:1]
        return file["VTKHDF/Connectivity"][: None if is_wall else 0].reshape(-1, 3)

    return read_snapshot(path, read)


def frame_scenery(path: Path, index: int, scenery: Sequence[Surface]) -> Sequence[Surface]:
    """Return a model's scenery as it lies in a frame."""
    poses = read_snapshot(path, lambda file: file[POSES][index] if POSES in file else None)
    if poses is None:
        return scenery
    return [each.placed(1, pose[:, :3], pose[:, 3]) for each, pose in zip(scenery, poses, strict=True)]


def _count(index: int, file: Any) -> int:
    root = file["VTKHDF"]
    return _entry(root, "NumberOfPoints", _entry(root, "Steps/PartOffsets", index))


def _column(dataset: Any, start: int) -> Callable[[int, int], Array]:
    return lambda first, last: read_packed(dataset, start + first, start + last)


def frame_slabs(path: Path, index: int, rows: int | None = SLAB, *, positions: bool | Rows = True) -> Iterator[Slab]:
    """Yield a frame's fields, `rows` items at a time, or all at once.

    Positions are compressed, and slow to read. So they may be left out, or given by a caller who knows them.
    """

    def slabs(file: Any, done: int) -> Iterator[Slab]:
        root = file["VTKHDF"]
        count = _count(index, file)
        columns = {}
        if isinstance(positions, Rows):
            columns["position"] = positions.between
        elif positions:
            columns["position"] = _column(dataset_id(root, "Points"), _entry(root, "Steps/PointOffsets", index))
        for name in (fields := root["PointData"]):
            columns[name] = _column(dataset_id(fields, name), _entry(root, f"Steps/PointDataOffsets/{name}", index))
        size = rows or count or 1
        for first in range(done * size, count or 1, size):
            yield {name: between(first, min(first + size, count)) for name, between in columns.items()}

    return read_in_parts(path, slabs)


def frame_count(path: Path, index: int) -> int:
    """Return how many items a frame has."""
    return read_snapshot(path, partial(_count, index))
