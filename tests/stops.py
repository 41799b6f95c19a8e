"""Cases that are stopped and resumed, and what their results are held against."""

import json
import tomllib

import h5py
from harness import PIPE
from tanks import box, tank_case

import muphys
from muphys.output.analysis.comparison import differences
from muphys.output.hdf5.datasets import dataset_id, read_rows


def pipe():
    case = tomllib.loads(PIPE)
    case["output"] |= {"every": "10 ms", "series_every": "2.5 ms"}
    return case


def dam(**sph):
    probes = {"p": {"at": [0.1, 0], "field": "pressure"}, "h": {"at": [0.1, 0], "field": "elevation"}}
    case = tank_case(box([0, 0], [0.2, 0.3]), probes=probes, **sph)
    case["output"] |= {"every": 0.004, "series_every": 0.0015}
    return case


def run(case, out, steps=None, threads=1, changes=None, **options):
    changes = ({} if steps is None else {"run.steps": steps}) | (changes or {})
    return muphys.run(case, out, changes=changes, threads=threads, **options)


def datasets(path):
    with h5py.File(path) as file:
        names = []
        h5py.h5o.visit(file.id, lambda name, about: names.append((name.decode(), about.type)), info=True)
        return {n: read_rows(dataset_id(file, n), 0, None) for n, kind in names if kind == h5py.h5o.TYPE_DATASET}


def part_of(out):
    (name,) = json.loads((out / "checkpoint" / "index.json").read_text())["parts"]
    return out / "checkpoint" / name


def checkpoint_step(out):
    index = out / "checkpoint" / "index.json"
    return json.loads(index.read_text())["state"]["clock"]["step"] if index.exists() else -1


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same(one, other):
    """Beyond what `compare` reads, this holds the meshes, the offsets and the text of the series."""
    assert [name for name, found in differences(one, other).items() if not found.same_bits] == []
    for key in "status", "steps", "time", "counts", "lost", "cycle_changes", "warnings", "updates", "errors":
        assert one.summary[key] == other.summary[key]
    assert (one.folder / "series.csv").read_bytes() == (other.folder / "series.csv").read_bytes()
    for name in one.sets:
        a, b = (datasets(result.folder / f"{name}.vtkhdf") for result in (one, other))
        assert [key for key in a | b if a[key].tobytes() != b[key].tobytes()] == []
