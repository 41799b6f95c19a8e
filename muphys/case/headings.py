"""What the heading of a column says: its unit, and any words beside its name."""

import re
from collections.abc import Iterator
from contextlib import suppress

from muphys.case.units import factor, in_si

BRACKETS = re.compile(r"\[([^\[\]]+)\]|\(((?:[^()]|\([^()]*\))+)\)")
SEPARATORS = re.compile(r"\s+in\s+|[\s_/,:]+")
# The units that are looked for anywhere in a heading. Others count only at its end, since "at" and "in" are units too.
COMMON = re.compile(
    r"mm ?hg|cm ?h2o|[khm]?pa|m?bar|psi|torr|[cmuµμ]m|ms|sec|ft|feet|deg|rad|ml|[^/]+/(?:s|sec|min|h)", re.I
)
MULTIPLIER = re.compile(r"(?:\b[x*]|×)\s?10|\b10\s?(?:\^|\*\*|[⁻⁰¹²³⁴⁵⁶⁷⁸⁹])|\b1e[-+]?\d|/\s?10+\b|%", re.IGNORECASE)
SPELLINGS = {
    r"(?i)mm[ _]?hg": "mmHg",
    r"(?i)cm[ _]?h2o": "cmH2O",
    r"(?i)[ _]per[ _]": "/",
    r"(?i)(?<![a-z])(m?l|cc|[cm]?m\^?3|[cm]?m)[ _](s|sec|min)(?![a-z])(?!\^?-)": r"\1/\2",
    r"(?i)(?<=[ .*·])(s|min)\^?-1\b": r"\1^-1",
    r"(?i)^kpa$": "kPa",
    r"(?i)^pa$": "Pa",
}


def words_of(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", heading.lower())


def _respelt(text: str) -> str:
    for pattern, spelling in SPELLINGS.items():
        text = re.sub(pattern, spelling, text.strip())
    return text


def _candidates(heading: str) -> Iterator[tuple[str, bool]]:
    """Yield what may be the unit, the likeliest first, and whether it is surely meant as one."""
    for found in reversed([*BRACKETS.finditer(heading)]):
        text = found[1] or found[2]
        yield text, True
        yield from ((part, True) for part in re.split(r"[,;]|\bin\b", text))
    bare = _respelt(BRACKETS.sub(" ", heading))
    for separator in SEPARATORS.finditer(bare):
        yield bare[separator.end() :], bool(COMMON.fullmatch(bare[separator.end() :]))
    if len(bare) > 1:  # one letter is a name
        yield bare, False
    yield from ((word, True) for word in re.split(r"[\s_,:]+", bare) if COMMON.fullmatch(word))


def _spellings(text: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys([_respelt(text), _respelt(text.lower())])) if text.strip() else ()


def unit_in(heading: str, si: str) -> str:
    """Return the unit of this kind that a heading gives, or "". A ValueError says that it gives something else."""
    if MULTIPLIER.search(heading):
        raise ValueError(f'the heading "{heading}" has a factor, which is not read. Give the unit of that column')
    candidates = list(_candidates(heading))
    for text, _ in candidates:
        for spelling in _spellings(text):
            with suppress(ValueError):
                factor(spelling, si)
                return spelling
    if BRACKETS.search(heading) or any(is_sure and any_unit(text) for text, is_sure in candidates):
        raise ValueError(f'the heading "{heading}" names no unit of {si}. Give the unit of that column')
    return ""


def any_unit(text: str) -> float | None:
    """Return the size in SI of a unit of any kind, or None if the text is none."""
    for spelling in _spellings(text):
        with suppress(ValueError):
            return in_si(spelling)
    return None


def is_row_of_units(cells: list[str]) -> bool:
    """A row of names such as "t" and "h" would pass for tonnes and hours, so one must be plainly a unit."""
    units = [cell.strip("()[]-") for cell in cells]
    if re.fullmatch(r"m?s|sec|min|[ckm]?m|ft", units[0]):
        return True
    return any(map(COMMON.fullmatch, units)) and all(any_unit(unit) for unit in units if unit)


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split "flow (mL/s)", "t/ms" or "p mmHg", where the kind of unit is not known. With none, the unit is ""."""
    if found := [*BRACKETS.finditer(heading)]:
        chosen = next((each for each in found[::-1] if COMMON.fullmatch(each[1] or each[2])), found[-1])
        return heading[: chosen.start()].strip(" /") or heading[chosen.end() :].strip(), _respelt(
            chosen[1] or chosen[2]
        )
    respelt = _respelt(heading)
    for separator in SEPARATORS.finditer(respelt):
        rest = respelt[separator.end() :]
        if (COMMON.fullmatch(rest) or separator[0].strip() in ("/", "in")) and any_unit(rest):
            return respelt[: separator.start()], _respelt(rest)
    return heading.strip(), ""
