"""The force of the fluid on each body.

The momentum-exchange method (Ladd 1994) gives that of the lattice's own pressure and stress. The reference pressure and
the hydrostatic one are not in the lattice, and are integrated over the true wet surface.

A body that touches another is not wet all round, so a uniform pressure pushes it. Its links have a staircase for their
rim, and their area vectors 6 w c Δx² do not sum to that of its wet surface. The difference is given the mean pressure
at that rim, and is taken from the domain's wall. So the level of the pressure adds nothing along a wall.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from muphys.kit import WALL, Array, Domain, Field, Lattice, Links, NestedLattice, Parameters, Reduce, Vector, wetted
from muphys_lbm.boundaries.solids import Bodies
from muphys_lbm.boundaries.walls import WallLink, momentum_exchange
from muphys_lbm.conditions.hydrostatics import Hydrostatics
from muphys_lbm.d3q19 import weight
from muphys_lbm.setup.levels import suffixes
from muphys_lbm.units import Units

GROUP = Field("group", whole=True, constant=True)  # its links have one body, and lie beside one opening or none
DIRECTION = Field("direction", shape=(3,), constant=True)
ON_RIM = Field("on_rim", constant=True)


class BodyLink(WallLink, Protocol):
    direction: Vector  # c, out of the fluid
    on_rim: float  # 1 if its node has a link to another body or to an opening too, and else 0


class StaticLoads(NamedTuple):
    """Each has a row for each body, and then one for each opening's number, from 0."""

    areas: Array  # the vector of the true wet surface, out of the fluid
    hydrostatic_forces: Array


def link_force(link: BodyLink, p: Units) -> tuple[Vector, float]:
    """A link pushes its body with c (outgoing + incoming). That sum is also 2 w times the density at the wall."""
    exchanged = momentum_exchange(link)
    return link.direction * exchanged, link.on_rim * exchanged


def _sums(vectors: Array, rows: Array, count: int) -> Array:
    return np.transpose([np.bincount(rows, component, count) for component in vectors.T]).astype(float)


def _link_areas(links: Links, is_counted: Array, rows: Array, count: int, domain: Domain) -> Array:
    areas = 6 * links.lattice.grid.spacing**2 * is_counted * weight(links.direction) * links.direction.T
    return np.transpose([domain.total(component, rows, count) for component in areas])


def _shares_a_node(rigid: Bodies) -> Array:
    """Whether each link's node has a link to another body too."""
    is_first = np.any(np.diff(rigid.links.positions(), axis=0, prepend=np.inf) != 0, axis=1)  # of its node's links
    node = np.cumsum(is_first)
    return np.isin(node, node[~is_first & (np.diff(rigid.body, prepend=0) != 0)])


def _static_loads(
    rigid: Bodies, has_rim: Array, hydrostatics: Hydrostatics, lattice: Lattice, domain: Domain
) -> StaticLoads:
    low, high = domain.surface.bounds
    touching = {
        n
        for n, solid in enumerate(rigid.solids)
        if has_rim[1 + n] or np.any(solid.bounds[0] < low) or np.any(solid.bounds[1] > high)
    }
    (centres, areas, patches), volumes = wetted(lattice, domain, rigid.solids, touching)
    rows = np.where(patches > WALL, len(rigid.names) + patches, rigid.body_at(centres, patches))
    count = len(rigid.names) + max(domain.openings, default=0) + 1
    forces = _sums(areas * hydrostatics.pressure(centres)[:, None], rows, count)
    forces[1 : 1 + len(volumes)] -= np.outer(volumes, hydrostatics.gradient)  # buoyancy
    return StaticLoads(_sums(areas, rows, count), forces)


class _Staircase(NamedTuple):
    """What the links of one level add up to."""

    rim_weights: Array  # Σ 2 w over those at a rim, by group
    areas: Array  # with the rows of `StaticLoads`


def _staircase(rigid: Bodies, lattice: Lattice | NestedLattice, level: int, domain: Domain) -> _Staircase:
    """Declare the links' fields. Where levels overlap, only the leaves count, and their last links are a rim too."""
    links = rigid.links
    bodies = len(rigid.names)
    places = max(domain.openings, default=0) + 1
    beside = np.zeros(len(rigid.body), int)
    for n in domain.openings:
        beside[links.beside([n])] = n
    on_rim = _shares_a_node(rigid) | (beside > 0)
    is_counted = np.ones(len(on_rim), bool)
    if isinstance(lattice, NestedLattice):
        nodes = links.positions()
        is_counted = lattice.level_at(nodes) == level
        for step in np.vstack([np.eye(3), -np.eye(3)]) * links.lattice.grid.spacing:
            on_rim |= lattice.level_at(nodes + step) != level
    group = rigid.body * places + beside
    links.declare(GROUP, group)
    links.declare(DIRECTION, links.direction * is_counted[:, None])
    links.declare(ON_RIM, on_rim & is_counted)
    ends = Links("openings", links.lattice, domain.openings)
    of_bodies = _link_areas(links, is_counted, rigid.body, bodies, domain)
    of_openings = _link_areas(ends, np.ones(ends.held, bool), ends.patch, places, domain)
    rim_weights = domain.total(2 * weight(links.direction) * (on_rim & is_counted), group, bodies * places)
    return _Staircase(rim_weights, np.concatenate([of_bodies, of_openings]))


def force_gauges(
    levels: Sequence[Bodies],
    lattice: Lattice | NestedLattice,
    hydrostatics: Hydrostatics,
    domain: Domain,
    parameters: Parameters,
) -> list[Reduce]:
    """The force on each body, for the series. The last level's stage gives the columns."""
    names = levels[0].names
    bodies = len(names)
    places = max(domain.openings, default=0) + 1

    def over_rims(by_group: Array) -> Array:
        table = by_group.reshape(bodies, places)
        return np.concatenate([table.sum(axis=1), table.sum(axis=0)])

    staircases = [_staircase(rigid, lattice, n, domain) for n, rigid in enumerate(levels)]
    node_areas = np.array([(level.grid.spacing / domain.spacing) ** 2 for level in lattice.levels])
    rim_weights = over_rims(np.sum(node_areas[:, None] * [each.rim_weights for each in staircases], axis=0))
    static = domain.once(lambda: _static_loads(levels[0], rim_weights > 0, hydrostatics, lattice.levels[0], domain))
    missing = static.areas - sum(each.areas for each in staircases)
    missing[0] = 0  # the wall's is what the others leave
    by_level = np.zeros((len(levels), bodies * places, 4))

    def columns(level: int, own: Array, p: Units) -> dict[str, float]:
        by_level[level] = own * node_areas[level]
        if level < len(levels) - 1:
            return {}
        totals = by_level.sum(axis=0)
        by_level[:] = 0  # nothing is kept from one row to the next
        rim_densities = over_rims(totals[:, 3]) / np.where(rim_weights > 0, rim_weights, 1)
        corrections = missing * (rim_densities * p.pressure_unit)[:, None]
        corrections[0] = -corrections.sum(axis=0)
        exchanged = totals[:, :3].reshape(bodies, places, 3).sum(axis=1) * (3 * p.pressure_unit * domain.spacing**2)
        forces = exchanged + (corrections + static.areas * p.reference_pressure + static.hydrostatic_forces)[:bodies]
        return {f"{name}.force.{x}": forces[n, a] for n, name in enumerate(names) for a, x in enumerate("xyz")}

    return [
        Reduce(
            f"weigh the loads{suffix}",
            link_force,
            rigid.links,
            partial(columns, n),
            by=GROUP,
            groups=bodies * places,
            parameters=parameters,
        )
        for n, (rigid, suffix) in enumerate(zip(levels, suffixes(lattice), strict=True))
    ]
