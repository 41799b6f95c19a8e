"""Open boundaries: cells enter wherever fluid does, and leave by any opening."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from muphys.kit import (
    Array,
    Clock,
    Domain,
    Field,
    Host,
    Map,
    Parameters,
    Particles,
    Reduce,
    Stage,
    Stored,
    Turnover,
    dot,
    require,
    suggestion,
    where,
)
from muphys_pd.batch import Added, Batch, joined
from muphys_pd.coupling.drag import DRY
from muphys_pd.fields import ENTRY_TIME, EXIT, SPECIES
from muphys_pd.fluid import Fluid
from muphys_pd.openings.injection import inlet_at
from muphys_pd.protocols import Cell, OpenBoundaries
from muphys_pd.settings import FULLEST, CellSettings
from muphys_pd.species import Mix

EXIT_TIME = Field("exit_time", "s")
EXIT_DEPTH = 16  # spacings beyond an opening, in which a cell that has left is sure to be found
HALF_OUT = 0.8  # a cell with more of its weights in the fluid is in a vessel that only passes by the opening


def find_exit(i: Cell, p: OpenBoundaries) -> int:
    """Return the number of the nearest opening that a cell has passed, or 0. Beyond each, a cone of 45° is searched."""
    found = 0
    nearest = p.exit_depth
    for number, centre, normal, radius in zip(p.numbers, p.centres, p.normals, p.radii, strict=True):
        offset = i.offset - centre
        beyond = dot(offset, normal)
        passed = (beyond > 0) & (beyond < nearest) & (dot(offset, offset) - beyond**2 < (radius + beyond) ** 2)
        found = where(passed & (i.fluid_fraction < HALF_OUT), number, found)
        nearest = where(passed, beyond, nearest)
    require((found > 0) | (i.fluid_fraction > DRY), p.when_stranded)
    return found


def of_each_species(i: Cell, p: OpenBoundaries) -> Array:
    return np.array([where(i.species == n, 1.0, 0.0) for n in range(len(p.volumes))])


def note_outflow(totals: Array, p: OpenBoundaries) -> None:
    p.leaving = totals


def feeds_of(s: CellSettings, mix: Mix, fluid: Fluid, domain: Domain) -> dict[int, Array]:
    """Return the haematocrit of each species in what flows in, by the opening's number."""
    feeds = {number: mix.haematocrits.copy() for number in domain.openings}
    numbers = {str(n): n for n in feeds} | {name: n for n, name in fluid.opening_names.items()}
    for name, feed in s.openings.items():
        key = ["pd", "openings", name]
        if name not in numbers:
            raise domain.refuse(
                key, f"there is no such opening. {suggestion(name, numbers) if numbers else 'Remove it.'}"
            )
        given = feed.species | ({} if feed.haematocrit is None else {mix.names[0]: feed.haematocrit})
        for species, haematocrit in given.items():
            if species not in mix.names:
                raise domain.refuse(
                    [*key, "species"], f'there is no species "{species}". {suggestion(species, mix.names)}'
                )
            feeds[numbers[name]][mix.names.index(species)] = haematocrit
        if (total := feeds[numbers[name]].sum()) > FULLEST + 1e-12:
            raise domain.refuse(key, f"the haematocrits add up to {total:g}. Keep their sum within {FULLEST}.")
    return feeds


def _own_portion(due: list[range], domain: Domain) -> Iterator[Array]:
    """Yield, of each inlet's serial numbers, those in this rank's portion of all the inlets' cells."""
    own = domain.portion(sum(map(len, due)))
    before = 0
    for serials in due:
        some = serials[max(own.start - before, 0) : max(own.stop - before, 0)]
        yield np.arange(some.start, some.stop)
        before += len(serials)


class Traffic(NamedTuple):
    finding: list[Stage]  # which mark the cells that have left
    turnover: Turnover  # it goes before the sort
    gauge: Stage  # of the series
    exits: Stored  # the cells that have left


def open_boundaries(
    cells: Particles,
    mix: Mix,
    feeds: dict[int, Array],
    arrive: Callable[[Batch, Array], Added],
    fluid: Fluid,
    domain: Domain,
) -> Traffic:
    """An opening with the inflow Q gets dN/dt = Q Σ H / V cells, for each species' haematocrit H and cell volume V.

    `arrive(batch, scales)` returns this rank's new cells, given the size of each over its full size.
    """
    openings = list(domain.openings.values())
    volumes = mix.volumes
    groups = max(domain.openings) + 1
    inlets = [inlet_at(o, feeds[o.number] / volumes, mix.semi_axes, domain) for o in openings if feeds[o.number].any()]
    exits = Particles("pd_exits", cells.extent, np.zeros((0, 3)))
    cells.declare(EXIT, 0)
    cells.declare(ENTRY_TIME, 0)
    for field in SPECIES, EXIT, ENTRY_TIME, EXIT_TIME:
        exits.declare(field, 0)
    tallies = {name: np.zeros(groups) for name in ("owed", "entered", "cell_volume", "volume")}
    tallies |= {name: np.zeros((groups, len(volumes))) for name in ("leaving", "entered_by_species")}
    p = Parameters(
        numbers=[opening.number for opening in openings],
        centres=np.array([opening.centre - cells.extent.origin for opening in openings]),
        normals=np.array([opening.normal for opening in openings]),
        radii=np.array([np.linalg.norm(o.rim - o.centre, axis=1).max() + domain.spacing for o in openings]),
        exit_depth=EXIT_DEPTH * domain.spacing,
        volumes=volumes,
        last_time=0.0,
        when_stranded="a cell has left the fluid, and by no opening. Use a finer spacing, or a greater [pd] stiffness.",
        **tallies,
    ).declare(state=["last_time", *tallies])

    def inject(clock: Clock, p: OpenBoundaries) -> Added:
        inflow = fluid.flows[:groups] * (clock.time - p.last_time)  # m³
        p.last_time = clock.time
        flowing = [inlet for inlet in inlets if inflow[inlet.opening.number] > 0]
        due = []
        for inlet in flowing:
            n = inlet.opening.number
            before = p.owed[n]
            p.owed[n] += inlet.concentrations.sum() * inflow[n] + p.leaving[n].sum()  # those pushed out are made up
            due.append(range(int(before + 0.5), int(p.owed[n] + 0.5)))
        entered = np.zeros((groups, len(volumes)), int)
        batches, scales = [], []
        for inlet, serial in zip(flowing, _own_portion(due, domain), strict=True):
            n = inlet.opening.number
            batches.append(inlet.new_cells(serial, p.owed[n], fluid.flows[n]))
            scales.append(inlet.scales[batches[-1].species])
            entered[n] = np.bincount(batches[-1].species, minlength=len(volumes))
        net = domain.total(entered.ravel(), np.arange(entered.size), entered.size).reshape(entered.shape) - p.leaving
        for opening in openings:  # moving averages, which forget as the flow goes on by a diameter
            n = opening.number
            decay = 1 / (1 + abs(inflow[n]) / (opening.area * opening.diameter))
            p.volume[n] = decay * p.volume[n] + abs(inflow[n])
            p.cell_volume[n] = decay * p.cell_volume[n] + np.sign(inflow[n]) * np.sum(net[n] * volumes)
        net[0] = 0  # those that have not left
        p.entered = p.entered + net.sum(axis=1)
        p.entered_by_species = p.entered_by_species + net
        positions, values, share = arrive(joined(batches), np.concatenate([np.zeros(0), *scales]))
        return positions, values | {ENTRY_TIME: np.full(len(positions), clock.time)}, share

    def columns(clock: Clock, p: OpenBoundaries) -> dict[str, float]:
        row = {}
        for n, name in fluid.opening_names.items():
            row[f"opening.{name}.haematocrit"] = p.cell_volume[n] / p.volume[n] if p.volume[n] else 0.0
            row[f"opening.{name}.cells"] = p.entered[n]
            for species, count in zip(mix.names, p.entered_by_species[n], strict=True) if len(volumes) > 1 else ():
                row[f"opening.{name}.{species}.count"] = count
        return row

    turnover = Turnover("let cells in and out", inject, cells, EXIT, parameters=p, record=exits)
    when: dict[str, Any] = {"parameters": p, "phase": turnover.phase, "every": turnover.every}
    finding: list[Stage] = [
        Map("find the cells that have left", find_exit, cells, [EXIT], **when),
        Reduce("count them", of_each_species, cells, note_outflow, "sum", EXIT, groups, **when),
    ]
    gauge = Host("gauge the cells at the openings", columns, parameters=p)
    return Traffic(finding, turnover, gauge, Stored(exits, [SPECIES, EXIT, ENTRY_TIME, EXIT_TIME]))
