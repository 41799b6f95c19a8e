"""Damaged files for each reader. `make fuzz` gives them 100,000, under caps on time and memory."""

import argparse
import resource
import signal
import sys
import tempfile
import time
import tomllib
import traceback
import warnings
import zlib
from collections import Counter
from pathlib import Path

import nibabel
import nrrd
import numpy as np
from geometry import labelled_files, specimens, volume_writers, writers
from geometry.labelled_files import CGS, JOB, SOLVER
from harness import PIPE

import muphys
from muphys.domain.storage.capacity import peak_bytes
from muphys.geometry.files import read_surface
from muphys.geometry.placing import surface_of
from muphys.output.report.plots import read_measured
from muphys_lbm.starter.simvascular import job_in

SECONDS, BYTES = 10, 4 << 30  # for each file, and of address space
WORDS = [
    *b'-1 0 3 4294967295 nan inf 1e-320 1e29 , ; . = " [ { ( \n'.split(b" "),
    b"9" * 25,
    b"\xff" * 4,
    b"\0",
    b" ",
    b"",
]
TANK = b"""run.until = "1 s"
domain = { spacing = 0.02, geometry = { shape = "box", from = [0, 0], to = [1, 0.6], open = ["+z"] } }
[sph]
density = "1 g/cm^3"
fluid.water.level = 0.4
solids.gate = { shape = "sphere", centre = [0.3, 0.4], radius = 0.1, motion.z.formula = "2 * max(t - 0.1, 0)^2" }
"""
TABLES = {
    "commas.csv": b"Patient 3\ntime (s),flow (mL/s)\n0,1.5\n0.25,4\n0.5,-2\n1,1.5\n",
    "semicolons.csv": 't;Q\nms;L/min\n0;"1,5"\n250;4\n500;-2\n1000;1,5\n'.encode("utf-16"),
    "counted.flow": b"4 16\n0 1e-6\n0.25 4D-6 # peak\n0.5 -2e-6\n1 1e-6\n",
}
SURVEYS = {
    "points.xyz": b"x,y,z\n0,0,0\n9,0,0.5\n9,9,2\n0,9,1\n4,5,-9999\n3,3,1\n",
    "grid.asc": b"ncols 3\nnrows 2\nxllcorner 5\nyllcorner 7\ncellsize 4\nNODATA_value -77\n1 2 3\n2 -77 1.5\n",
    "grass.txt": b"north: 15\nsouth: 7\neast: 17\nwest: 5\nrows: 2\ncols: 3\nmultiplier: 2\n1 2 3\n2 * 1.5\n",
    "feet.csv": b"x/ft,y (ft),depth [m]\n0,0,0\n90,0,0.5\n90,90,2\n0,90,1\n",
}


def mutated(content, random):
    for _ in range(random.integers(1, 4)):
        (at, source), length = random.integers(len(content) + 1, size=2), random.integers(9)
        new = [WORDS[random.integers(len(WORDS))], random.bytes(length), content[source : source + length]]
        content = content[:at] + new[random.integers(3)] + content[at + length * random.integers(2) :]
    return content


def images(folder):
    mask = np.pad(np.ones((3, 3, 3), np.uint8), 1)
    nibabel.save(nibabel.Nifti1Image(mask, np.eye(4)), folder / "mask.nii")
    for encoding in "raw", "gzip":
        nrrd.write(str(folder / f"{encoding}.nrrd"), mask, {"spacings": [1, 1, 2], "encoding": encoding})
    meta = b"NDims = 3\nDimSize = 5 5 5\nElementSpacing = 1 1 2\nElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
    found = {"raw.mha": meta + mask.tobytes(), "zlib.mha": b"CompressedData = True\n" + meta + zlib.compress(mask)}
    segments = {"kinds": ["list", *["domain"] * 3], "spacings": [np.nan, 1, 1, 2], "encoding": "raw"}
    segments |= {"Segment0_Name": "lumen", "Segment1_Name": "plaque"}
    nrrd.write(str(folder / "two.seg.nrrd"), np.array([mask, mask]), segments)
    return found | {
        name: (folder / name).read_bytes() for name in ("mask.nii", "raw.nrrd", "gzip.nrrd", "two.seg.nrrd")
    }


def labelled(folder):
    tube, names = labelled_files.tapered(4), ["wall", "inlet", "top"]
    boxes = specimens.joined(specimens.cuboid(), specimens.cuboid(centre=(0.5, 0.3, 0.2)))
    return {
        "solids.stl": labelled_files.stl_text(*tube, names).encode(),
        "groups.obj": labelled_files.obj_text(*tube, names).encode(),
        "overlap.obj": labelled_files.obj_text(boxes[0], [boxes[1]], ["both"]).encode(),
        "faces.vtp": labelled_files.save_vtp(folder / "faces.vtp", *tube, "CellEntityIds", DataMode=0).read_bytes(),
    }


def of_the_model(path):
    return volume(path.with_suffix(".vtp"))


def job(path):
    found = job_in(path.parents[1] if path.suffix == ".sjb" else path.parent, {"root", "lumen_inlet"})
    return found.density if found else 0


def volume(path):
    return read_surface(path).volume


def case(path):
    return muphys.load_case(tomllib.loads(muphys.load_case(path).to_toml())).domain.spacing


def waveform(path):
    loaded = muphys.load_case(tomllib.loads(PIPE), {"lbm.openings.1.flow": {"file": str(path)}})
    return loaded.physics["lbm"].openings["1"].flow.history.mean


def measurements(path):
    return len(read_measured([f"flow={path}"], {"flow": None}))


def ground(path):
    changes = {"domain.geometry": {"shape": "terrain", "file": str(path)}}
    shape = muphys.load_case(tomllib.loads(TANK.decode()), changes).domain.geometry
    window = {"start": (4.0, 6.0), "end": (12.0, 12.0)}  # a wider map is no fault, and only takes longer
    return surface_of(shape.model_copy(update=window), spacing=2).volume


def targets(folder):
    """For each file's name, its content, and what reads it and gives a finite number."""
    labelled_files.save_model(folder)
    for name in "Simulations", "solver":
        (folder / name).mkdir()
    (folder / "solver" / "in.flow").write_text("3 16\n0 -1\n0.5 -3\n1 -1\n")
    groups = [
        (writers.samples(folder) | images(folder) | labelled(folder), volume),
        (volume_writers.grids(folder) | volume_writers.gmsh(folder) | volume_writers.images(folder), volume),
        ({"Models/tube.mdl": labelled_files.MODEL.encode()}, of_the_model),
        ({"Simulations/job.sjb": JOB.format(**CGS).encode(), "solver/solver.xml": SOLVER.encode()}, job),
        ({"map.tif": volume_writers.save_geotiff(folder / "map.tif", np.eye(4), (5, 13)).read_bytes()}, ground),
        ({"pipe.toml": PIPE.encode(), "tank.toml": TANK}, case),
        (TABLES, waveform),
        ({"measured.csv": TABLES["commas.csv"]}, measurements),
        (SURVEYS, ground),
    ]
    return {name: (content, read) for files, read in groups for name, content in files.items()}


def outcome(path, content, read):
    """Anything but a number or a refusal is raised."""
    path.write_bytes(content)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            assert np.isfinite(read(path))
    except muphys.InputError:
        return "refused"
    return "read"


def hang(*_):
    raise SystemExit("a file took too long")  # which no reader catches


def main():
    parser = argparse.ArgumentParser("make fuzz")
    parser.add_argument("--files", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    options, found, slowest = parser.parse_args(), Counter(), 0.0
    signal.signal(signal.SIGALRM, hang)
    with tempfile.TemporaryDirectory() as folder:
        every, random = list(targets(Path(folder)).items()), np.random.default_rng(options.seed)
        resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
        for n in range(options.files):
            name, (content, read) = every[n % len(every)]
            damaged, start = mutated(content, random), time.perf_counter()
            signal.alarm(SECONDS)
            try:
                found[outcome(Path(folder, name), damaged, read)] += 1
            except (Exception, SystemExit):
                found["failed"] += 1
                print(f"{name}: {damaged!r}\n{traceback.format_exc(-3)}", flush=True)
            slowest = max(slowest, time.perf_counter() - start)
    print(f"{dict(found)}; the slowest took {slowest:.2f} s, and the peak was {peak_bytes() / 1e6:.0f} MB")
    return bool(found["failed"])


if __name__ == "__main__":
    sys.exit(main())
