"""A film of a result's frames, drawn with no display. Each set has a panel, whose colours keep one scale."""

import shutil
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from muphys.arrays import Array, norms
from muphys.case.settings import suggestion
from muphys.case.tables import SOLIDS, DomainTable
from muphys.case.units import show
from muphys.errors import InputError
from muphys.geometry.mesh.surface import Surface
from muphys.geometry.placing import surface_of
from muphys.geometry.vessels.drawing import best_view
from muphys.output import folder
from muphys.output.frames.file import frame_axes, frame_layout, frame_slabs, frame_triangles
from muphys.output.pictures import lattice, particles, wall
from muphys.output.result import Result

FILM = "film.gif"
BY_PILLOW, BY_FFMPEG = (".gif", ".webp"), (".mp4", ".webm", ".mov", ".mkv", ".avi")
FIRST_CHOICES = "velocity", "wss", "pressure"  # of a field, if none is named
PIXELS = 700  # along the longer side of a panel
MOST_FRAMES = 600
SHOWN = 0.5, 99.5  # percentiles that the colours span


class Panel(NamedTuple):
    label: str
    images: list[Array]  # the field's size at each pixel of each frame, or NaN
    shading: Array | None = None  # of a surface
    extent: Array | None = None  # the low and the high corner of the image
    outlines: Sequence[Array] = ()  # (n, 2, 2) lines, for each frame


def _sizes(values: Array) -> Array:
    return (norms(values.reshape(len(values), -1)) if values.ndim > 1 else values).astype(np.float32)


def _of_a_wall(frames: Path, field: str, indices: Sequence[int]) -> Panel:
    (first,) = frame_slabs(frames, 0, None)
    triangles = frame_triangles(frames)
    right, up, eye = best_view(Surface(first["position"], triangles, np.zeros(len(triangles), int)))
    sight = wall.seen_from(np.array([up, -right, eye]), first, triangles)
    images = []
    for index in indices:
        (frame,) = frame_slabs(frames, index, None, positions=False)
        images.append(sight.image(sight.of(_sizes(frame[field])), np.nan))
    return Panel("", images, sight.image(sight.light, 1))


def _of_a_lattice(frames: Path, field: str, indices: Sequence[int]) -> Panel:
    """As in its picture, a vector is the greatest along each line of sight, and a scalar the mean."""
    spacing = frame_layout(frames)[0]
    (first,) = frame_slabs(frames, 0, None)
    nodes = first["position"]
    cells = np.floor((nodes - nodes.min(axis=0)) / spacing + 0.01) @ np.diag([1, 1 << 17, 1 << 34])
    depth = np.argmax([len(np.unique(cells.sum(axis=1) - cells[:, axis])) for axis in range(3)])
    axes = sorted(set(range(3)) - {depth}, key=lambda axis: -np.ptp(nodes[:, axis]))
    spacings = first.get("spacing", np.full(1, spacing))
    low, high = (
        (nodes[:, axes] - spacings[:, None] / 2).min(axis=0),
        (nodes[:, axes] + spacings[:, None] / 2).max(axis=0),
    )
    pixel = spacing / 2 ** np.floor(
        np.log2(min(1.001 * spacing / spacings.min(), PIXELS * spacing / (high - low).max()))
    )
    shape = tuple(np.ceil((high - low) / pixel - 0.01).astype(int))
    found = [lattice.projected(frame_slabs(frames, n), axes, low, pixel, shape, [field])[field] for n in indices]
    label = f", {'largest' if found[0][1] else 'mean'} along {'xyz'[depth]}"
    return Panel(label, [image.astype(np.float32) for image, _ in found])


def _splat(places: Array, values: Array, radius: int, shape: tuple[int, ...]) -> Array:
    """Draw a disc at each place, which is in pixels. The last is on top."""
    offsets = np.argwhere(np.ones((2 * radius + 1,) * 2)) - radius
    pixels = np.floor(places[:, None]).astype(int) + offsets[norms(offsets.astype(float)) < radius + 0.5]
    is_within = np.all((pixels >= 0) & (pixels < shape), axis=2)
    image = np.full(shape, np.nan, np.float32)
    image[tuple(pixels[is_within].T)] = np.broadcast_to(values[:, None], is_within.shape)[is_within]
    return image.T


def _domain_of(result: Result) -> list[Surface]:
    """None of the case's plugins is run. Without the files that it names, a film has no outlines."""
    with suppress(InputError, OSError, ValueError, KeyError):
        given = tomllib.loads((result.folder / folder.CASE).read_text(encoding="utf-8"))["domain"]
        domain = DomainTable.model_validate(given, context={"folder": result.folder})
        return [surface_of(domain.geometry, spacing=domain.spacing)]
    return []


def _moving_solids(frames: Path, indices: Sequence[int]) -> Iterator[list[Surface]]:
    """Yield those of each frame, if the result holds any."""
    path = frames.with_name(f"{frames.stem}-{SOLIDS}.vtkhdf")
    if not path.exists():
        yield from ([] for _ in indices)
        return
    with h5py.File(path, locking=False) as file:
        root = file["VTKHDF"]
        count, triangles = (
            root["NumberOfPoints"][0],
            root["Connectivity"][: 3 * root["NumberOfCells"][0]].reshape(-1, 3),
        )
        for index in indices:
            yield [
                Surface(root["Points"][index * count : (index + 1) * count], triangles, np.zeros(len(triangles), int))
            ]


def _of_particles(frames: Path, field: str, indices: Sequence[int], domain: list[Surface]) -> Panel:
    """They are seen from the side, in a slab through the middle."""
    spacing = frame_layout(frames)[0]
    corners = [each.bounds for each in domain]
    for index in () if domain else indices:
        positions = (slab["position"] for slab in frame_slabs(frames, index))
        corners += [np.array([each.min(axis=0), each.max(axis=0)]) for each in positions if len(each)]
    low, high = (np.min(corners, axis=(0, 1)), np.max(corners, axis=(0, 1))) if corners else np.zeros((2, 3))
    is_flat = len(frame_axes(frames)) == 2
    depth = int(is_flat or high[0] - low[0] >= high[1] - low[1])
    axes, middle = [1 - depth, 2], 0.0 if is_flat else (low[depth] + high[depth]) / 2
    low, high = low[axes] - spacing, high[axes] + spacing
    pixel = max(float((high - low).max()) / PIXELS, spacing / 12)
    shape = tuple(np.ceil((high - low) / pixel).astype(int))
    images = []
    for index in indices:
        position, values = particles.section(frames, index, [field], depth, middle, spacing, pixel)
        images.append(_splat((position[:, axes] - low) / pixel, values, max(round(0.7 * spacing / pixel), 1), shape))
    lines = []
    for surfaces in ([*domain, *solids] for solids in _moving_solids(frames, indices)):
        cut = [np.zeros((0, 2, 3)), *(particles.outline(each, depth, middle) for each in surfaces)]
        lines.append(np.concatenate(cut)[..., axes])
    return Panel("", images, None, np.array([low, low + pixel * np.array(shape)]), lines)


def _panels(result: Result, asked: Sequence[str]) -> Iterator[tuple[str, str, Callable[..., Panel]]]:
    """Yield a set, its field, and what draws it. By default each set has one, but for lines."""
    paths = {name: result.folder / folder.frames_file(name) for name in result.sets if len(result.times(name))}
    fields = {name: frame_layout(path)[1] for name, path in paths.items()}
    fields = {name: units for name, units in fields.items() if "parent" not in units}
    known = {f"{name}.{field}": (name, field) for name, units in fields.items() for field in units}
    known |= {field: (name, field) for name, field in reversed(list(known.values()))}
    for each in asked:
        if each not in known:
            raise InputError(f"--field {each}: {result.folder} has no such field. {suggestion(each, known)}")
    usual = [(name, next(f for f in (*FIRST_CHOICES, *units) if f in units)) for name, units in fields.items() if units]
    for name, field in [known[each] for each in asked] or usual:
        if frame_axes(paths[name]):
            yield name, field, partial(_of_particles, domain=_domain_of(result))
        else:
            yield name, field, _of_a_wall if len(frame_triangles(paths[name])) else _of_a_lattice


def _writer(path: Path, rate: float, overwrite: bool) -> Any:
    from matplotlib.animation import FFMpegWriter, PillowWriter

    suffix = path.suffix.lower()
    if suffix not in (*BY_PILLOW, *BY_FFMPEG):
        raise InputError(f"--out {path}: give it one of the endings {', '.join((*BY_PILLOW, *BY_FFMPEG))}.")
    if suffix in BY_FFMPEG and not shutil.which("ffmpeg"):
        raise InputError(f"--out {path}: that format needs the program ffmpeg. Install it, or write a .gif or a .webp.")
    if (path.exists() or path.is_symlink()) and not overwrite:
        raise InputError(f"{path}: it exists already. Choose another --out, or add --overwrite.")
    return (PillowWriter if suffix in BY_PILLOW else FFMpegWriter)(fps=rate)  # type: ignore[arg-type]


def _show(plot: Any, panel: Panel, title: str) -> Callable[[int], None]:
    """Return what puts a frame into the plot."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import LineCollection
    from matplotlib.colors import Normalize

    values = np.concatenate([image[np.isfinite(image)][:: 1 + image.size // 50_000] for image in panel.images])
    colours = ScalarMappable(Normalize(*np.percentile(values if len(values) else [0], SHOWN)), "turbo")
    plot.figure.colorbar(colours, ax=plot, shrink=0.8, aspect=15, pad=0.01)
    extent = None if panel.extent is None else panel.extent.T.ravel()
    drawn = plot.imshow(panel.images[0], origin="lower", extent=extent, interpolation="nearest")
    outlines = LineCollection([], colors="0.2", linewidths=1)
    plot.add_collection(outlines)
    plot.set_title(title, fontsize=10, parse_math=False)
    plot.set_axis_off()

    def put(frame: int) -> None:
        image = colours.to_rgba(panel.images[frame])
        if panel.shading is not None:
            image[..., :3] *= panel.shading[..., None]
        drawn.set_data(image)
        outlines.set_segments(list(panel.outlines[frame]) if panel.outlines else [])

    return put


def animate(result: Result, out: Path | None, fields: Sequence[str], rate: float, overwrite: bool) -> Path:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    path = out or result.folder / FILM
    extracts = result.summary.get("extracts", [])
    if out is None and result.summary["status"] == "running":
        raise InputError(f"{result.folder}: its run has not ended. Wait for that, or give the film an --out.")
    writer = _writer(path, rate, overwrite or (out is None and FILM in extracts))
    chosen = list(_panels(result, fields))
    times = min((result.times(name) for name, *_ in chosen), key=len, default=np.zeros(0))
    if len(times) < 2:
        advice = 'Run the case with frames, as with --set "output.every=20 ms".'
        raise InputError(f"{result.folder}: it has {len(times)} frame(s), and a film needs two or more. {advice}")
    indices = range(0, len(times), -(-len(times) // MOST_FRAMES))
    panels = {}
    for name, field, make in chosen:
        frames = result.folder / folder.frames_file(name)
        panel, unit = make(frames, field, indices), frame_layout(frames)[1][field]
        panels[f"{name}: {field}{f' ({unit})' if unit else ''}{panel.label}"] = panel
    heights = [0.4 + 6.8 * float(np.clip(np.divide(*each.images[0].shape), 0.15, 0.6)) for each in panels.values()]
    figure = Figure((8, round(5 * (0.5 + sum(heights))) / 5), dpi=100, layout="constrained")
    FigureCanvasAgg(figure)
    plots = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    putting = [_show(plot, panel, title) for plot, (title, panel) in zip(plots, panels.items(), strict=True)]
    heading = figure.suptitle(result.summary["name"], parse_math=False)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    draft = path.with_name(f".part.{path.name}")
    try:
        with writer.saving(figure, draft, figure.dpi):
            for n, index in enumerate(indices):
                for put in putting:
                    put(n)
                heading.set_text(f"{result.summary['name']} at t = {show(times[index], 's')}")
                writer.grab_frame()
        if out is None:  # it is then part of the result, and goes when that is replaced
            folder.write_summary(result.folder, result.summary | {"extracts": list(dict.fromkeys([*extracts, FILM]))})
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write here: {error.strerror}. Choose another --out.") from None
    finally:
        draft.unlink(missing_ok=True)
    return path
