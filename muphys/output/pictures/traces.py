"""A picture of streamlines or path lines, coloured by their speed, within the shadow of the domain."""

from pathlib import Path

import h5py
import numpy as np

from muphys.arrays import norms
from muphys.geometry.mesh.surface import Surface
from muphys.geometry.vessels.drawing import best_view
from muphys.output.pictures.wall import nearest_triangles

MOST_SEGMENTS = 300_000


def draw(lines: Path, surface: Surface, path: Path) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    right, up, eye = best_view(surface)
    view = np.array([up, -right, eye])
    with h5py.File(lines, locking=False) as file:
        root = file["VTKHDF"]
        cells = root["Connectivity"][: 2 * MOST_SEGMENTS].reshape(-1, 2)
        ends = (root["Points"][...] @ view.T)[cells]
        speeds = norms(root["PointData/velocity"][...])[cells[:, 0]]
    turned = surface.vertices @ view.T
    low, high = turned.min(axis=0), turned.max(axis=0)
    shadow = nearest_triangles(turned, surface.triangles)[0]
    figure = Figure(
        (10, 1 + 8.5 * float(np.clip((high - low)[1] / (high - low)[0], 0.2, 1))), dpi=110, layout="constrained"
    )
    plot = figure.subplots()
    plot.imshow(shadow, "Greys", vmin=0, vmax=6, origin="lower", extent=(low[0], high[0], low[1], high[1]))
    order = np.argsort(ends[:, 0, 2])
    drawn = LineCollection(list(ends[order, :, :2]), array=speeds[order], cmap="turbo", linewidths=0.9)
    plot.add_collection(drawn)
    plot.set_axis_off()
    figure.colorbar(drawn, ax=plot, shrink=0.7, label="speed (m/s)")
    figure.savefig(path, format="png")
