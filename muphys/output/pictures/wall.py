"""A picture of a wall's last frame: each field on the surface itself, from the front and from behind."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from muphys.arrays import Array
from muphys.case.units import show
from muphys.geometry.mesh.edges import unit
from muphys.geometry.mesh.surface import Surface
from muphys.geometry.queries.crossings import crossings
from muphys.geometry.vessels.drawing import best_view, lighting
from muphys.kernels.views.view import View
from muphys.output.frames.file import frame_slabs, frame_times, frame_triangles

PIXELS = 600  # along the longer side of a view
SHOWN = (1, 99)  # percentiles of the area that the colours span


class Sight(NamedTuple):
    """The pixels that show a wall."""

    is_covered: Array  # a flag for each pixel of the picture. The others have a row for each that is
    corners: Array  # of the nearest triangle
    weights: Array  # of those corners
    light: Array  # its brightness

    def of(self, values: Array) -> Array:
        return np.sum(values[self.corners] * self.weights, axis=1)

    def image(self, values: Array, elsewhere: float) -> Array:
        """Return the picture that has a value, or a row of them, in each covered pixel."""
        image = np.full((*self.is_covered.shape, *values.shape[1:]), elsewhere, np.float32)
        image[self.is_covered] = values
        return image


def nearest_triangles(turned: Array, triangles: Array) -> tuple[Array, Array, Array]:
    """Return a flag for each pixel. For each that is set, the corners of the nearest triangle and their weights."""
    low, high = (np.array([extreme(column) for column in turned.T]) for extreme in (np.min, np.max))
    scale = PIXELS / (high - low)[:2].max()
    coordinates = (turned - low) * scale + 0.5 + 1e-6
    nodes, fraction, triangle = crossings(coordinates, triangles, np.array([0, 0, 1]))
    order = np.argsort(nodes[:, 2] + fraction)
    nearest = np.full(((high - low) * scale + 0.5 + 1e-6)[1::-1].astype(int) + 2, -1)
    nearest[nodes[order, 1], nodes[order, 0]] = order
    shown = nearest[nearest >= 0]
    corners = triangles.take(triangle[shown], axis=0)
    x, y = (coordinates[:, axis].take(corners.T) - nodes[shown, axis] for axis in range(2))  # from the pixel
    fans = np.abs([x[k - 2] * y[k - 1] - x[k - 1] * y[k - 2] for k in range(3)]) + 1e-30
    return nearest >= 0, corners, np.ascontiguousarray((fans / fans.sum(axis=0)).T)


def seen_from(view: Array, frame: dict[str, Array], triangles: Array) -> Sight:
    """Look at a wall that is turned by a matrix."""
    is_covered, corners, weights = nearest_triangles(frame["position"] @ view.T, triangles)
    normals = unit(np.einsum("nc,nck->nk", weights, (frame["normal"] @ view.T).take(corners, axis=0)))
    light = np.minimum(0.3 + 0.75 * lighting(normals * np.sign(normals[:, 2:])), 1)
    return Sight(is_covered, corners, weights, light)


def _limits(values: Array, areas: Array) -> Array:
    order = np.argsort(values)
    return np.interp(np.array(SHOWN) / 100 * areas.sum(), np.cumsum(areas[order]), values[order])


def draw(frames: Path, wall: View, surface: Surface, title: str, path: Path) -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm, Normalize
    from matplotlib.figure import Figure

    times = frame_times(frames)
    right, up, eye = best_view(surface)
    (frame,) = frame_slabs(frames, len(times) - 1, None)
    sides = np.array([[up, -right, eye], [up, right, -eye]])  # lying down, and rolled over
    triangles = frame_triangles(frames)
    with threadpool_limits(1):  # the threads of BLAS spin after a product, which slows a busy machine
        views = [seen_from(side, frame, triangles) for side in sides]
    high, wide = views[0].is_covered.shape
    figure = Figure((12, 0.5 + len(wall.drawn) * np.clip(5.4 * high / wide, 1.4, 5)), dpi=110, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    figure.suptitle(f"{title} at t = {show(times[-1], 's')}, from two sides", parse_math=False)
    plots = figure.subplots(len(wall.drawn), 2, squeeze=False)
    for row, (field, scale) in zip(plots, wall.drawn.items(), strict=True):
        values = frame[field.name].astype(float)
        values = np.linalg.norm(values, axis=1) if values.ndim > 1 else values
        least, most = _limits(values, frame["area"].astype(float))
        least = 0 if scale == "from zero" else least
        colours = ScalarMappable(
            (LogNorm if scale == "log" and most > 10 * least > 0 else Normalize)(least, most), "turbo"
        )
        for plot, sight in zip(row, views, strict=True):
            shades = colours.to_rgba(np.clip(sight.of(values), least, most))
            shades[np.any(frame["area"][sight.corners] == 0, axis=1), :3] = 0.8
            shades[:, :3] *= sight.light[:, None]
            shades[:, 3] = 1
            plot.imshow(sight.image(shades, 0), origin="lower")
            plot.set_axis_off()
        label = f"{field.name} ({field.unit})" if field.unit else field.name
        figure.colorbar(colours, ax=row, shrink=0.85, aspect=12, pad=0.01, label=label, extend="max")
    canvas.print_png(path)
