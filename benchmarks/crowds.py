"""How set-up grows with the number of solids and of branches; and many spheres beside their union as one file."""

import math
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from benchmarks.options import Options
from benchmarks.programs import MUPHYS, output, run_muphys
from benchmarks.race import table
from muphys.geometry.generate.shapes import sphere

SIDE, PITCH, RADIUS = 10, 6, 2  # spheres along a side of the bed, and their distance and radius in spacings
FILE_SEGMENTS = 16  # round each sphere in the file, which is then 224 triangles
Case = dict[str, Any]


def _bed(solids: dict[str, Any]) -> Case:
    box = {"shape": "box", "from": [0] * 3, "to": [SIDE * PITCH] * 3}
    return {
        "domain": {"unit": "mm", "spacing": 1, "periodic": ["x", "y", "z"], "geometry": box},
        "lbm": {"density": 1000, "viscosity": 1e-3, "force": [1, 0, 0], "solids": solids},
    }


def _beds(folder: Path) -> dict[str, Case]:
    places = PITCH * (np.indices([SIDE] * 3).reshape(3, -1).T + 0.5)
    centres = (places + np.random.default_rng(0).uniform(-0.5, 0.5, places.shape)).tolist()
    ball = sphere(np.zeros(3), RADIUS, FILE_SEGMENTS)
    with (folder / "bed.obj").open("w") as file:
        for centre in centres:
            np.savetxt(file, ball.vertices + centre, "v %.7g %.7g %.7g")
            np.savetxt(file, ball.triangles - len(ball.vertices), "f %d %d %d")
    apart = {f"s{n}": {"shape": "sphere", "centre": centre, "radius": RADIUS} for n, centre in enumerate(centres)}
    return {f"{len(centres):,} spheres": _bed(apart), "their union": _bed({"bed": {"file": "bed.obj"}})}


def _discs(count: int) -> Case:
    centres = ([0.06 + 0.08 * (n // 5), 0.04 + 0.08 * (n % 5)] for n in range(count))
    solids = {f"s{n}": {"shape": "sphere", "centre": centre, "radius": 0.025} for n, centre in enumerate(centres)}
    tank = {"shape": "box", "from": [0, 0], "to": [0.08 * math.ceil(count / 5) + 0.1, 0.6], "open": ["+z"]}
    return {
        "domain": {"spacing": 0.01, "geometry": tank},
        "sph": {"density": 1000, "fluid": {"water": {"level": 0.45}}, "solids": solids},
    }


def _manifold(count: int) -> Case:
    joints = [[3 * n, 0, 0] for n in range(count // 2)]
    segments = [{"from": [x - 3, 0, 0], "to": [x, 0, 0], "radius": 1} for x, _, _ in joints]
    segments += [{"from": joint, "to": [joint[0], side, 0], "radius": 1} for joint in joints for side in (-3, 3)]
    return {
        "domain": {"unit": "mm", "spacing": 0.33, "geometry": {"shape": "tubes", "segments": segments}},
        "lbm": {"density": 1060, "viscosity": 0.0035, "openings": {"1": {"flow": 5e-8}}},
    }


def _saved(folder: Path, case: Case) -> Path:
    path = folder / "case.toml"
    path.write_text(tomli_w.dumps(case | {"run": {"steps": 2}, "output": {"report": False}}))
    return path


def report(options: Options) -> None:
    growing: dict[str, tuple[Callable[[int], Case], int]] = {"discs in SPH": (_discs, 50), "outlets": (_manifold, 12)}
    with tempfile.TemporaryDirectory() as name:
        rows = [["", "set-up, s", "peak, MB", "as planned, MB"]]
        for label, case in _beds(folder := Path(name)).items():
            summary = run_muphys(path := _saved(folder, case), 1, {})
            planned = re.findall(r"memory +([\d.]+) MB", output("muphys plan", [*MUPHYS, "plan", path, "--threads=1"]))
            rows.append(
                [label, f"{summary['seconds']['setup']:.1f}", f"{summary['peak_memory_bytes'] / 1e6:.0f}", *planned]
            )
        print(f"\nA periodic bed:\n{table(rows)}", flush=True)
        rows = [["", "few", "four times as many", "growth"]]
        for label, (make, count) in growing.items():
            few, many = (run_muphys(_saved(folder, make(n)), 1, {})["seconds"]["setup"] for n in (count, 4 * count))
            rows.append([f"{count} {label}", f"{few:.1f}", f"{many:.1f}", f"{many / few:.1f}"])
        print(f"\nSeconds of set-up:\n{table(rows)}", flush=True)
