"""The data of the 3-D view: a sample of each set's points in a few frames, as small whole numbers."""

import base64
from pathlib import Path
from typing import Any

import numpy as np

from muphys.arrays import Array, Rows, norms
from muphys.case.units import show
from muphys.output.frames.file import frame_count, frame_layout, frame_slabs, frame_times, frame_triangles

FRAMES, FIELDS, POINTS = 8, 6, 30_000  # the most of each
UNSHOWN = "position", "id", "normal", "area", "mass", "axis", "orientation", "semi_axes", "density", "parent"
SPANNED = 1, 99  # percentiles that the colours span


def _text(values: Array) -> str:
    return base64.b64encode(values.tobytes()).decode()


def _sizes(values: Array) -> Array:
    return norms(values) if values.ndim > 1 else values


def _some_items(path: Path, index: int, fraction: float, points: Rows | None) -> dict[str, Array]:
    """The same seed picks the same items in each frame."""
    rng = np.random.default_rng(0)
    parts = []
    for slab in frame_slabs(path, index, positions=points or True):
        kept = np.flatnonzero(rng.random(len(slab["position"])) < fraction)
        parts.append({name: values[kept] for name, values in slab.items()})
    return {name: np.concatenate([part[name] for part in parts]).astype(float) for name in parts[0]}


def _on_triangles(path: Path, indices: list[int], triangles: Array) -> tuple[list[dict[str, Array]], float]:
    """Return points that are spread evenly over a mesh, and the distance between them."""
    frames: list[dict[str, Array]] = []
    for index in indices:
        (frame,) = frame_slabs(path, index, None)
        if not frames:
            a, b, c = frame["position"][triangles.T]
            areas = np.cumsum(np.linalg.norm(np.cross(b - a, c - a), axis=1)) / 2
            corners = triangles[np.searchsorted(areas, (np.arange(POINTS) + 0.5) * (areas[-1] / POINTS))]
            weights = np.random.default_rng(0).dirichlet([1, 1, 1], POINTS)
        frames.append({name: np.einsum("nc,nc...->n...", weights, values[corners]) for name, values in frame.items()})
    return frames, 2.6 * np.sqrt(areas[-1] / POINTS)


def _field(name: str, unit: str, frames: list[dict[str, Array]]) -> dict[str, Any]:
    sizes = [np.nan_to_num(_sizes(frame[name])) for frame in frames]
    low, high = np.percentile(np.concatenate(sizes), SPANNED)
    shades = [(255 * np.clip((each - low) / (high - low or 1), 0, 1)).astype(np.uint8) for each in sizes]
    return {"name": name, "low": f"{low:.3g}", "high": f"{high:.3g} {unit}", "shades": [*map(_text, shades)]}


def scene(name: str, path: Path, points: Rows | None) -> dict[str, Any] | None:
    times = frame_times(path)
    gap, units = frame_layout(path)
    indices = np.unique(np.linspace(len(times) - 1, 0, FRAMES).round().astype(int)).tolist()
    if len(triangles := frame_triangles(path)):
        frames, gap = _on_triangles(path, indices, triangles)
    else:
        count = frame_count(path, indices[-1])
        frames = [_some_items(path, index, POINTS / max(count, 1), points) for index in indices]
        gap *= 1.3 * max(count / POINTS, 1) ** (1 / 3)
    if not len(coordinates := np.concatenate([frame["position"] for frame in frames])):
        return None
    if "semi_axes" in frames[-1] and len(frames[-1]["semi_axes"]):
        gap = 2 * np.median(frames[-1]["semi_axes"].mean(axis=1))
    if "parent" in frames[-1]:  # of lines, whose points are farther apart than the nodes
        gap = 2 * np.median(frames[-1]["radius"])
    low, high = coordinates.min(axis=0), coordinates.max(axis=0)
    span = np.linalg.norm(high - low) + gap
    positions = [_text((65534 * (frame["position"] - (low + high) / 2) / span).astype("<i2")) for frame in frames]
    shown = [field for field in units if field not in UNSHOWN][:FIELDS] or list(units)[:1]
    return {
        "name": name,
        "times": [show(times[index], "s") for index in indices],
        "positions": positions[:1] if len(set(positions)) == 1 else positions,
        "normals": _text((127 * frames[0]["normal"]).astype(np.int8)) if len(triangles) else "",
        "fields": [_field(field, units[field], frames) for field in sorted(shown, key=lambda f: frames[0][f].ndim < 2)],
        "dot": gap / span,
        "flat": bool(low[1] == high[1]),
    }
