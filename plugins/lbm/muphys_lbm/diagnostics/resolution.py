"""Whether the lattice resolves the geometry: its narrowest lumen, and its thin solids and gaps."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from muphys.kit import (
    Array,
    Check,
    Domain,
    Lattice,
    NestedLattice,
    Passage,
    Surface,
    round_down,
    show,
    show_point,
    spacings_at,
    thicknesses,
)
from muphys_lbm.settings import FlowSettings

FEWEST_ACROSS = {"quadratic": 7, "interpolated": 10, "bounce-back": 20}  # nodes, across an opening or a lumen
MARGIN = 1.1  # over that, in the spacing that is advised
LITTLE_FLOW = 0.05  # of the whole
MOST_THIN = 0.1  # of a surface's area, on parts or gaps that are thinner than the spacing
FULLY_SAMPLED = 10  # solids; more of them share the samples of so many
THICK_ENOUGH = 2  # spacings, in the one that is advised for those


@dataclass(frozen=True)
class Resolution:
    """The spacing of a lattice, which may differ from place to place."""

    lattice: Lattice | NestedLattice

    def at(self, points: Array) -> Array:
        return spacings_at(self.lattice, np.reshape(points, (-1, 3)))

    def advice(self, spacing: float) -> str:
        finer = f"Use a spacing of {show(round_down(spacing), 'm')} or less"
        if isinstance(self.lattice, NestedLattice):
            return f"{finer} there, by a greater `nodes_across` or a zone of `refinement`."
        return f"{finer}."


def carrying_flow(narrows: Sequence[Passage], at_a_pressure: Collection[int]) -> list[Passage]:
    """Leave out the narrowest twigs, for as long as they together would carry little of the flow.

    Outlets that are held at a pressure divide it about as the fourth power of the narrowest diameter on the way to
    each. If any outlet has another condition, all count.
    """
    widest_first = sorted(narrows, key=lambda each: -each.diameter)
    conductances = {n: each.diameter**4 for each in widest_first for n in each.beyond}
    left_out = set[int]()
    kept = []
    for each in reversed(widest_first):
        together = left_out | set(each.beyond)
        is_little = sum(conductances[n] for n in sorted(together)) < LITTLE_FLOW * sum(conductances.values())
        if each.beyond and each.diameter and is_little and conductances.keys() <= set(at_a_pressure):
            left_out = together
        else:
            kept.append(each)
    return kept


def _across(what: str, lumens: Sequence[tuple[float, Array, str]], fewest: int, resolution: Resolution) -> Check:
    """Each lumen is its diameter, its place, and that in words."""
    spacings = resolution.at(np.array([place for _, place, _ in lumens])).tolist()
    (diameter, _, where), spacing = min(zip(lumens, spacings, strict=True), key=lambda pair: pair[0][0] / pair[1])
    width = show(diameter, "m") if diameter else "under a spacing"
    advice = f"It is {width} wide, {where}. {resolution.advice(max(diameter, spacing) / (MARGIN * fewest))}"
    return Check(f"nodes across the narrowest {what}", diameter / spacing + 1e-6, fewest, advice, least=True)


def _thin(what: str, places: Array, sizes: Array, resolution: Resolution) -> Check:
    spacings = resolution.at(places)
    is_thin = sizes < spacings * (1 - 1e-3)
    advice = ""
    if is_thin.any():
        thin = places[is_thin]
        place = thin[np.linalg.norm(thin - np.median(thin, axis=0), axis=1).argmin()]
        size = float(np.median(sizes[is_thin]))
        remedy = resolution.advice(max(size, 1e-3 * spacings.min()) / THICK_ENOUGH)
        advice = f"The lattice cannot resolve a width of {show(size, 'm')}, as near {show_point(place)}. {remedy}"
    return Check(f"area of {what} thinner than the spacing", is_thin.mean(), MOST_THIN, advice, percent=True)


def _thin_things(
    settings: FlowSettings, solids: Sequence[Surface], resolution: Resolution, domain: Domain
) -> Iterator[Check]:
    """Yield the check of the worst surface for solids, and the same for gaps, if there are any."""
    parts, gaps = [], []
    share = min(FULLY_SAMPLED / max(len(solids), 1), 1)
    for name, surface in ("", domain.surface), *zip(settings.solids, solids, strict=True):
        places, inside, outside = thicknesses(surface, domain.surface.bounds, share=share if name else 1)
        if not name:  # its inside is the fluid; and a short period is no gap
            is_wall = ~domain.on_periodic_face(places[:, None])
            places, inside, outside = places[is_wall], outside[is_wall], inside[is_wall]
        if len(places):
            owner = f'the solid "{name}"' if name else "the wall"
            parts.append(_thin(f"{owner} on parts", places, inside, resolution))
            gaps.append(_thin(f"{owner} on gaps", places, outside, resolution))
    for found in parts, gaps:
        if any(check.value for check in found):
            yield max(found, key=lambda check: check.value)


def resolution_checks(
    settings: FlowSettings,
    names: dict[int, str],
    narrows: Sequence[Passage],
    solids: Sequence[Surface],
    resolution: Resolution,
    domain: Domain,
) -> Iterator[Check]:
    """`names` are those of the openings."""
    fewest = FEWEST_ACROSS[settings.walls]
    if names and not (narrows and domain.periodic.any()):  # or an opening's area tells nothing of its width
        ends = [
            (domain.openings[n].diameter, domain.openings[n].centre, f"at opening {name}") for n, name in names.items()
        ]
        yield _across("opening", ends, fewest, resolution)
    if narrows:
        lumens = [(each.diameter, each.place, f"near {show_point(each.place)}") for each in narrows]
        yield _across("lumen that carries flow", lumens, fewest, resolution)
    yield from domain.once(lambda: list(_thin_things(settings, solids, resolution, domain)))
