"""A picture of a lattice's last frame, seen along the axis that shows the most of it.

A vector is drawn as its largest magnitude along each line of sight, and a scalar as its mean.
"""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import numpy as np

from muphys.arrays import Array, Rows, norms
from muphys.case.units import show
from muphys.geometry.mesh.surface import Opening, Surface
from muphys.output.frames.file import frame_layout, frame_slabs, frame_times
from muphys.output.frames.gathering import Slab

MOST_PIXELS = 1500


def page_unit(length: float) -> tuple[float, str]:
    """Return the unit in which to label a picture this long, and how many make a metre."""
    return next(((s, unit) for s, unit in [(1, "m"), (1e3, "mm"), (1e6, "µm")] if s * length >= 0.5), (1e9, "nm"))


def page_axes(surface: Surface) -> list[int]:
    """Return the axes that run across and up the page."""
    depth = np.abs(surface.area_vectors).sum(axis=0).argmax()
    size = np.ptp(surface.bounds, axis=0)
    return sorted((axis for axis in range(3) if axis != depth), key=lambda axis: -size[axis])


def _covering(slab: dict[str, Array], axes: list[int], pixel: float) -> Iterator[tuple[Array, Array, dict[str, Array]]]:
    """Yield places on the page, their weights and their fields. A coarse node of a refined lattice covers several."""
    places = slab.pop("position").T[axes]
    if "spacing" not in slab:
        yield places, np.ones(places.shape[1]), slab
        return
    for spacing in np.unique(slab["spacing"]).tolist():
        own = slab["spacing"] == spacing
        fields = {name: values[own] for name, values in slab.items()}
        count = max(round(spacing / pixel), 1)
        for offset in np.ndindex(count, count):
            shift = spacing * ((np.array(offset) + 0.5) / count - 0.5)
            yield places[:, own] + shift[:, None], np.full(own.sum(), spacing**3 / count**2), fields


def projected(
    slabs: Iterable[Slab], axes: list[int], low: Array, pixel: float, shape: tuple[int, ...], names: Collection[str]
) -> dict[str, tuple[Array, bool]]:
    """Return each field's image, and whether it is a vector's."""
    hits = np.zeros(int(np.prod(shape)))
    images = dict[str, Array]()
    vectors = set[str]()
    for places, weights, fields in (each for slab in slabs for each in _covering(slab, axes, pixel)):
        at = np.ravel_multi_index(tuple(((places - low[:, None]) / pixel).astype(int)), shape, mode="clip")
        np.add.at(hits, at, weights)
        for name, values in ((name, fields[name]) for name in names):
            if name not in images:
                images[name] = np.zeros_like(hits)
            if values.ndim > 1:
                vectors.add(name)
                with np.errstate(invalid="ignore"):  # a field that has no value yet is NaN, and is left blank
                    np.maximum.at(images[name], at, norms(values))
            else:
                np.add.at(images[name], at, weights * values)
    hits[hits == 0] = np.nan
    return {
        name: ((image / (np.sign(hits) if name in vectors else hits)).reshape(shape).T, name in vectors)
        for name, image in sorted(images.items(), key=lambda pair: pair[0] not in vectors)
    }


def draw(frames: Path, surface: Surface, openings: list[Opening], title: str, path: Path, points: Rows | None) -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    spacing, units = frame_layout(frames)
    axes = page_axes(surface)
    low, high = surface.bounds[:, axes]
    pixel = spacing * np.ceil((high - low).max() / spacing / MOST_PIXELS)
    if "spacing" in units:
        finest = min(float(slab["spacing"].min()) for slab in frame_slabs(frames, 0, positions=False))
        pixel = spacing / 2 ** np.floor(
            np.log2(min(1.001 * spacing / finest, MOST_PIXELS * spacing / (high - low).max()))
        )
    shape = tuple(np.ceil((high - low) / pixel).astype(int))
    times = frame_times(frames)
    images = projected(frame_slabs(frames, len(times) - 1, positions=points or True), axes, low, pixel, shape, units)

    scale, unit = page_unit(float((high - low).max()))
    aspect = max(shape[1] / shape[0], 0.12)
    rows, columns = (len(images), 1) if aspect < 0.55 or len(images) % 2 else (len(images) // 2, 2)
    figure = Figure((11, 0.5 + rows * (0.8 + 8.6 / columns * aspect)), dpi=110, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    figure.suptitle(f"{title} at t = {show(times[-1], 's')}", parse_math=False)
    gap = " " if columns < 3 else "\n"
    left, bottom = scale * low
    right, top = scale * (low + pixel * np.array(shape))
    for plot, (name, (image, vector)) in zip(
        figure.subplots(rows, columns, squeeze=False).flat, images.items(), strict=True
    ):
        drawn = plot.imshow(image, "turbo" if vector else "viridis", origin="lower", extent=(left, right, bottom, top))
        figure.colorbar(drawn, ax=plot, shrink=0.8, label=units[name])
        plot.set_title(f"{name}, {'largest' if vector else 'mean'}{gap}along the line of sight", fontsize=10)
        plot.set(xlabel=f"{'xyz'[axes[0]]} ({unit})", ylabel=f"{'xyz'[axes[1]]} ({unit})")
        for opening in openings:
            badge = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": "0.3"}
            plot.text(*scale * opening.centre[axes], str(opening.number), ha="center", va="center", bbox=badge)
    canvas.print_png(path)  # `savefig` would resample each image twice
