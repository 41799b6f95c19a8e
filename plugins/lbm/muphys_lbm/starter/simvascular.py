"""The fluid and the boundary conditions of a SimVascular job (.sjb), or of svMultiPhysics's solver.xml.

Neither file states its units. They are any consistent ones, usually cm, g and s. A flow is positive outward.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from muphys.kit import Array, InputError, read_xml

NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
PROFILES = {"parabolic": "parabolic", "plug": "plug", "flat": "plug", "womersley": "womersley"}
LARGEST = 1e30


@dataclass(frozen=True)
class Cap:
    """One of `inflow`, `elements` and `pressure` is its condition; with elements, the pressure is the distal one."""

    inflow: Array | None = None  # rows of a time and a flow into the vessel
    profile: str | None = None
    elements: tuple[float, ...] = ()  # a resistance; or the proximal one, the compliance and the distal one
    pressure: float = 0.0


@dataclass
class Job:
    path: Path
    density: float = 0.0
    viscosity: float = 0.0
    caps: dict[str, Cap] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def numbers(self, text: str | None, what: str, count: int | None = None) -> list[float]:
        lines = (line.partition("#")[0] for line in (text or "").splitlines())
        words = " ".join(lines if "\n" in (text or "") else [text or ""]).split()
        found = [float(word) for word in words if NUMBER.fullmatch(word)]
        if not found or len(found) != (count or len(found)) or max(map(abs, found)) > LARGEST:
            raise self.refusal(f"{what} should be {count or 'some'} number(s)")
        return found

    def refusal(self, problem: str) -> InputError:
        return InputError(
            f"{self.path}: {problem}. Mend it in SimVascular, or give `muphys new` the model's file alone."
        )

    def waveform(self, numbers: list[float], name: str, sign: float) -> Array:
        if len(numbers) % 2 or np.any(np.diff(numbers[::2]) <= 0):
            raise self.refusal(f"the flow of {name} is not rows of a rising time and a flow")
        return np.reshape(numbers, (-1, 2)) * [1, sign]

    def warn(self, problem: str) -> None:
        self.warnings.append(f"{self.path.name}: {problem}")


def _properties(element: Element | None) -> dict[str, str]:
    return {} if element is None else {each.get("key", ""): each.get("value", "") for each in element.iter("prop")}


def _cap_of_a_job(name: str, given: dict[str, str], job: Job) -> Cap | None:
    kind = given.get("BC Type", "")
    if kind == "Prescribed Velocities":
        sign = 1 if given.get("Flip Normal") == "True" else -1
        inflow = job.waveform(job.numbers(given.get("Flow Rate"), f"the flow of {name}"), name, sign)
        return Cap(inflow, PROFILES.get(given.get("Analytic Shape", "").lower()))
    counts = {"Resistance": 1, "RCR": 3, "Coronary": 5}
    if kind not in counts:
        return None
    values = job.numbers(given.get("Values"), f"the values of {name}", counts[kind])
    if kind == "Coronary":
        job.warn(f"the coronary circuit of {name} is replaced by the sum of its resistances, with no muscle pressure.")
        return Cap(elements=(sum(values[::2]),))
    return Cap(elements=tuple(values), pressure=job.numbers(given.get("Pressure") or "0", f"{name}'s pressure", 1)[0])


def _from_a_job(root: Element, job: Job) -> Iterator[tuple[str, Cap | None]]:
    basic = _properties(root.find(".//basic_props"))
    job.density, job.viscosity = (
        job.numbers(basic.get(key), key, 1)[0] for key in ("Fluid Density", "Fluid Viscosity")
    )
    if _properties(root.find(".//wall_props")).get("Type", "rigid") != "rigid":
        job.warn("its walls are elastic, and here they are rigid.")
    for cap in root.iterfind(".//cap_props/cap"):
        yield (name := cap.get("name", "")), _cap_of_a_job(name, _properties(cap), job)


def _cap_of_a_solver(name: str, condition: Element, job: Job) -> Cap | None:
    def word(tag: str) -> str:
        return (condition.findtext(tag) or "").strip()

    def number(tag: str, default: str | None = None) -> float:
        return job.numbers(condition.findtext(tag, default), f"{tag} of {name}", 1)[0]

    kind = word("Type").lower()[:3], word("Time_dependence").lower() or "steady"
    profile = PROFILES.get(word("Profile").lower() or "flat")
    is_flux = word("Impose_flux").lower() in ("true", "t", "1")
    if kind == ("dir", "steady") and is_flux:
        return Cap(np.array([[0, -number("Value")]]), profile)
    if kind == ("dir", "unsteady") and is_flux:
        try:
            text = (job.path.parent / word("Temporal_values_file_path")).read_text(
                encoding="utf-8-sig", errors="replace"
            )
        except OSError as error:
            raise job.refusal(f"the flow of {name} cannot be read ({error.strerror})") from None
        return Cap(job.waveform(job.numbers(text, f"the flow of {name}")[2:], name, -1), profile)  # after two counts
    if kind == ("neu", "rcr"):
        elements = (number(f"RCR_values/{tag}") for tag in ("Proximal_resistance", "Capacitance", "Distal_resistance"))
        return Cap(elements=tuple(elements), pressure=number("RCR_values/Distal_pressure", "0"))
    if kind == ("neu", "resistance"):
        return Cap(elements=(number("Value"),))
    return Cap(pressure=number("Value", "0")) if kind == ("neu", "steady") else None


def _from_a_solver(root: Element, job: Job) -> Iterator[tuple[str, Cap | None]]:
    job.density = job.numbers(root.findtext(".//Add_equation//Density"), "Density", 1)[0]
    job.viscosity = job.numbers(root.findtext(".//Add_equation//Viscosity/Value"), "a constant viscosity", 1)[0]
    if any(each.get("type", "").lower() != "fluid" for each in root.iter("Add_equation")):
        job.warn("only its fluid is taken, with rigid walls.")
    for condition in root.iter("Add_BC"):
        yield (name := condition.get("name", "")), _cap_of_a_solver(name, condition, job)


def job_in(folder: Path, openings: set[str]) -> Job | None:
    """Return the first job of a project that sets a condition on one of these openings."""
    solvers = (path for depth in range(3) for path in sorted(folder.glob("*/" * depth + "solver.xml")))
    paths = [*sorted(folder.glob("Simulations/*.sjb")), *solvers]
    for path in paths:
        job = Job(path)
        caps = dict((_from_a_job if path.suffix == ".sjb" else _from_a_solver)(read_xml(path), job))
        job.caps = {name: cap for name, cap in caps.items() if cap and name in openings}
        if job.caps:
            if not min(job.density, job.viscosity) > 1 / LARGEST:
                raise job.refusal("its density and its viscosity must be above zero")
            for name in sorted(openings - job.caps.keys()):
                job.warn(f"it has no condition for {name} that muphys has too, so that is at 0 Pa.")
            for name in (name for name, cap in caps.items() if cap and name not in openings):
                job.warn(f"its condition for {name} is left out, since the model has no opening of that name.")
            if len(paths) > 1:
                job.warn(f"the conditions are this job's, of {len(paths)} in the project.")
            return job
    return None


def nearest(sizes: dict[str, float], wanted: float) -> str:
    return min(sizes, key=lambda name: abs(math.log(sizes[name] / wanted)))
