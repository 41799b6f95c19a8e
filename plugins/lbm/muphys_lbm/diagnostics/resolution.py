"""Whether the lattice resolves the geometry: its narrowest lumen, and its thin solids and gaps."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from muphys.kit import Array, Check, Domain, Passage, Surface, round_down, show, show_point, thicknesses
from muphys_lbm.settings import FlowSettings

FEWEST_ACROSS = {"quadratic": 7, "interpolated": 10, "bounce-back": 20}  # nodes, across an opening or a lumen
MARGIN = 1.1  # over that, in the spacing that is advised
LITTLE_FLOW = 0.05  # of the whole
MOST_THIN = 0.1  # of a surface's area, on parts or gaps that are thinner than the spacing
FULLY_SAMPLED = 10  # solids; more of them share the samples of so many
THICK_ENOUGH = 2  # spacings, in the one that is advised for those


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


def _across(what: str, diameter: float, where: str, fewest: int, spacing: float) -> Check:
    finer = round_down(max(diameter, spacing) / (MARGIN * fewest))
    width = show(diameter, "m") if diameter else "under a spacing"
    advice = f"It is {width} wide, {where}. Use a spacing of {show(finer, 'm')} or less."
    return Check(f"nodes across the narrowest {what}", diameter / spacing + 1e-6, fewest, advice, least=True)


def _thin(what: str, places: Array, sizes: Array, spacing: float) -> Check:
    is_thin = sizes < spacing * (1 - 1e-3)
    advice = ""
    if is_thin.any():
        thin = places[is_thin]
        place = thin[np.linalg.norm(thin - np.median(thin, axis=0), axis=1).argmin()]
        size = float(np.median(sizes[is_thin]))
        advice = (
            f"The lattice cannot resolve a width of {show(size, 'm')}, as near {show_point(place)}. "
            f"Use a spacing of {show(round_down(max(size, 1e-3 * spacing) / THICK_ENOUGH), 'm')} or less."
        )
    return Check(f"area of {what} thinner than the spacing", is_thin.mean(), MOST_THIN, advice, percent=True)


def _thin_things(settings: FlowSettings, solids: Sequence[Surface], domain: Domain) -> Iterator[Check]:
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
            parts.append(_thin(f"{owner} on parts", places, inside, domain.spacing))
            gaps.append(_thin(f"{owner} on gaps", places, outside, domain.spacing))
    for found in parts, gaps:
        if any(check.value for check in found):
            yield max(found, key=lambda check: check.value)


def resolution_checks(
    settings: FlowSettings, names: dict[int, str], narrows: Sequence[Passage], solids: Sequence[Surface], domain: Domain
) -> Iterator[Check]:
    """`names` are those of the openings."""
    fewest = FEWEST_ACROSS[settings.walls]
    if names and not (narrows and domain.periodic.any()):  # or an opening's area tells nothing of its width
        n = min(names, key=lambda n: domain.openings[n].diameter)
        yield _across("opening", domain.openings[n].diameter, f"at opening {names[n]}", fewest, domain.spacing)
    if narrows:
        narrowest = min(narrows, key=lambda each: each.diameter)
        where = f"near {show_point(narrowest.place)}"
        yield _across("lumen that carries flow", narrowest.diameter, where, fewest, domain.spacing)
    yield from _thin_things(settings, solids, domain)
