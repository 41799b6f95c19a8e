"""The cases that `muphys new` proposes: a solid in a tank of water, and a lake on a terrain."""

import math
import re

import numpy as np

from muphys.kit import WALL, Array, Source, Starter, Surface, round_down

GRAVITY = 9.81  # m/s²
PARTICLES = 120_000  # the aim, so that a first run takes minutes
WALL_LAYERS = 3
ACROSS_A_SOLID, ACROSS_A_LAKE = 12, 12  # particles across the least side of a solid at most, and the depth at least
FLOATS = 0.15  # the least part of its bounds that a body fills. A heap of blocks or a jacket fills less, and stands
LONGEST_SHIP, LONGEST_MODEL = 400, 20  # m


def _volume_below(surface: Surface, level: float) -> float:
    """By the divergence theorem, V = ∮ min(z − level, 0) n_z dA. That is exact on each triangle's wet part."""
    low, middle, high = np.sort(surface.corners[:, :, 2] - level, axis=1).T

    def tip(depth: Array, one: Array, other: Array) -> Array:
        """The mean of the depth over a triangle in which only this corner has any."""
        return np.maximum(depth, 0) ** 3 / np.maximum(3 * (depth - one) * (depth - other), 1e-300)

    means = np.where(middle >= 0, -tip(-low, -middle, -high), (low + middle + high) / 3 - tip(high, middle, low))
    return float(means @ surface.area_vectors[:, 2])


def _level_of(surface: Surface, volume: float) -> float:
    from scipy.optimize import brentq  # slow to import, and seldom needed

    low, high = surface.bounds[:, 2]
    return float(brentq(lambda level: _volume_below(surface, level) - volume, low, high))


def _spacing(volume: float, area: float) -> float:
    """The finest that keeps both the liquid and its walls near the aim."""
    return max((volume / PARTICLES) ** (1 / 3), math.sqrt(WALL_LAYERS * area / PARTICLES))


def _rounded(values: Array | float, spacing: float) -> str:
    text = ", ".join(f"{x + 0.0:.10g}" for x in np.round(np.atleast_1d(values), 2 - math.floor(math.log10(spacing))))
    return f"[{text}]" if np.ndim(values) else text


def _until(length: float, periods: float) -> str:
    """So many times the time that a long wave takes to cross its own depth."""
    return f"{periods * math.sqrt(length / GRAVITY):.2g} s"


def tank_starter(surface: Surface, source: Source) -> Starter:
    low, high = surface.bounds
    size = high - low
    units = ["m"] * int(size.max() <= LONGEST_SHIP) + ["mm"] * int(size.max() > LONGEST_MODEL)
    unit, *others = [source.unit] if source.unit else units
    metres = source.metres or {"m": 1.0, "mm": 1e-3}[unit]
    least = max(size.min(), size.max() / 20)
    floats = bool(surface.volume > FLOATS * size.prod() > 0)
    level = _level_of(surface, surface.volume / 2) if floats else low[2] + max(0.6 * size[2], least / 2)
    beside = max(size[:2].min(), least) / 2
    start, end = (
        low - [beside, beside, floats * least / 2],
        np.append(high[:2] + beside, max(high[2], level) + least / 2),
    )
    length, width, height = end - start
    area = length * width + 2 * (length + width) * height + surface.areas.sum()
    spacing = round_down(max(_spacing(length * width * (level - start[2]), area), least / (2 * ACROSS_A_SOLID)))
    spacing = round_down(min(spacing, least / (ACROSS_A_SOLID / 2)))
    name = re.sub(r"[^A-Za-z0-9_-]+", "-", source.path.name.partition(".")[0]).strip("-") or "body"
    lines = [
        "[sph]",
        "density = 1000",
        f"fluid.water.level = {_rounded(level, spacing)}"
        + "  # that at which the solid floats as it is drawn" * floats,
        "",
        f"[sph.solids.{name if name != 'domain' else 'body'}]",
        source.shape,
        "density = 500  # it floats; with no density or mass, it is fixed"
        if floats
        else "# density = 500  # to let it float",
        "",
    ]
    corners = f"from = {_rounded(start, spacing)}\nto = {_rounded(end, spacing)}"
    tank = f'shape = "box"  # a tank round the solid\n{corners}\nopen = ["+z"]'
    return Starter(unit, spacing, _until(least * metres, 4), "\n".join(lines), tank, other_units=others)


def lake_starter(surface: Surface, source: Source) -> Starter:
    vectors = surface.area_vectors
    is_ground = (surface.patches == WALL) & (vectors[:, 2] < 0)
    heights, areas = surface.corners[is_ground, :, 2].mean(axis=1), -vectors[is_ground, 2]
    middle, lowest = float(np.median(heights)), heights.min()
    spacing = max(math.sqrt(WALL_LAYERS * areas.sum() / PARTICLES), (middle - lowest) / (2 * ACROSS_A_LAKE))
    while np.maximum(lowest + ACROSS_A_LAKE * spacing - heights, 0) @ areas > PARTICLES * spacing**3:
        spacing *= 1.05
    spacing = round_down(spacing)
    level = lowest + ACROSS_A_LAKE * spacing
    top = max(level, surface.bounds[1, 2]) + 4 * spacing
    tables = f"[sph]\ndensity = 1000\nfluid.lake.level = {_rounded(level, spacing)}  # still water, up to this height\n"
    until = _until((level - heights.min()) * (source.metres or 1), 4)
    return Starter(source.unit or "m", spacing, until, tables, f"{source.shape}\ntop = {_rounded(top, spacing)}")
