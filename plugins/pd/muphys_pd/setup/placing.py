"""Cells that the case places one by one."""

from types import SimpleNamespace

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import Array, Domain, InputError, Region, Vector, show_point
from muphys_pd.batch import Batch, joined
from muphys_pd.ellipsoid import axis_and_shape, quaternion_to
from muphys_pd.fluid import Vessel
from muphys_pd.gay_berne import separation
from muphys_pd.hard_contacts import gap_between
from muphys_pd.protocols import Constants, Ellipsoid
from muphys_pd.settings import CellSettings
from muphys_pd.setup.files import cells_in
from muphys_pd.species import Mix, holds, key_of
from muphys_pd.walls.facets import Facets
from muphys_pd.walls.repulsion import reduced_distance

DEEP = 0.9  # the separation x below which an overlap is too deep to start from
DEEP_IN_A_FILE = 0.75
TESTED = 100  # cells of a file


def placed_cells(settings: CellSettings, mix: Mix, domain: Domain) -> Batch:
    """Return those of the tables, and then those of the file."""
    rows = [
        (cell.at, number, quaternion_to(cell.axis), cell.velocity, cell.angular_velocity)
        for number, kind in enumerate(settings.kinds.values())
        for cell in kind.cells
    ]
    batches = [Batch(*map(np.array, zip(*rows, strict=True)))] if rows else []
    return joined([*batches, *([cells_in(settings.file, settings.file_unit, mix, domain)] if settings.file else [])])


def check_places(batch: Batch, s: CellSettings, mix: Mix, facets: Facets, vessel: Vessel, p: Constants) -> None:
    """Refuse a cell that is outside the domain, or deep in its wall or in another cell.

    A file may hold a state of a warm or crowded run, so its cells may be deeper. Of many, the closest are tested.
    """
    domain = vessel.domain
    columns = facets.fields
    in_tables = sum(len(kind.cells) for kind in s.kinds.values())
    periods = np.ptp(domain.surface.bounds, axis=0) * domain.periodic
    low = domain.surface.bounds[0]
    places = _wrapped(batch.positions - low, periods)
    spacing = max(p.least_semi_axis, np.ptp(domain.surface.bounds, axis=0).max() / 500)

    def refuse(n: int, problem: str) -> InputError:
        key = key_of(mix.names[batch.species[n]], "cells") if n < in_tables else ["pd", "file"]
        return domain.refuse(key, f"the cell at {show_point(batch.positions[n])} {problem}.")

    def cell(n: int) -> Ellipsoid:
        species, quaternion = batch.species[n], batch.orientations[n]
        _, shape = axis_and_shape(quaternion, mix.semi_axes[species], p.length_scale)
        return SimpleNamespace(species=species, semi_axes=mix.semi_axes[species], orientation=quaternion, shape=shape)

    def near(n: int, tree: KDTree, cutoff: float) -> list[tuple[int, Vector]]:
        found = np.array(tree.query_ball_point(places[n], cutoff), int)
        r = places[n] - tree.data[found]
        return list(zip(found.tolist(), r - periods * np.rint(r / np.where(periods, periods, 1)), strict=True))

    for n in np.flatnonzero(~Region(domain.surface, np.eye(3), spacing, False).contains(low + places))[:1]:
        raise refuse(n, f"is outside the domain, which spans {domain.bounds_in_words}. Move it inside")
    for n in np.flatnonzero(vessel.in_solids(low + places, vessel.solid_regions(spacing)))[:1]:
        raise refuse(n, "is inside a solid. Move it out")
    cells, wall = (KDTree(_wrapped(each - low, periods), boxsize=periods) for each in (batch.positions, facets.centres))
    closest = [
        np.argsort(tree.query(places, k=[k])[0][:, 0], kind="stable")[:TESTED] for tree, k in ((cells, 2), (wall, 1))
    ]
    for n in np.unique(np.concatenate([np.arange(in_tables), *closest])):
        deep = DEEP if n < in_tables else DEEP_IN_A_FILE
        for m, r in near(n, wall, p.wall_cutoff):
            facet = SimpleNamespace(**{field.name: values[m] for field, values in columns.items()})
            if not mix.is_deformable[batch.species[n]] and reduced_distance(r, cell(n), facet) < deep:
                raise refuse(n, "reaches into the wall. Move it away")
        for m, r in near(n, cells, 2 * p.length_scale):
            if m != n and (m < n or n >= in_tables) and (not r.any() or _separation(r, cell(n), cell(m), p) < deep):
                raise refuse(n, "overlaps another. Move them apart")


def _wrapped(places: Array, periods: Array) -> Array:
    whole = np.where(periods, periods, 1)
    return np.where(periods, places % whole % whole, places)  # twice, as the first may round up


def _separation(r: Vector, i: Ellipsoid, j: Ellipsoid, p: Constants) -> float:
    """Gay-Berne's reduced distance; or for hard particles, the same from the true gap."""
    if p.lubricated and holds(p.is_hard, i) and holds(p.is_hard, j):
        return 1 + gap_between(r, i, j, p).width / (i.semi_axes.min() + j.semi_axes.min())
    return separation(r, i, j, p)[0]
