"""Where the lattice is refined: in the case's zones, and along each lumen that is too narrow or too fast for it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from muphys.kit import (
    Array,
    Centrelines,
    Domain,
    Lattice,
    NestedLattice,
    Passage,
    Surface,
    lay_lattice,
    lay_levels,
    passages,
    show,
    show_point,
    spacings_at,
)
from muphys_lbm.conditions.openings import OpeningConditions
from muphys_lbm.d3q19 import C
from muphys_lbm.diagnostics.wall_units import MARGIN, MOST, SCATTER, of_developed_flow
from muphys_lbm.refinement.network import network_flows
from muphys_lbm.settings import MOST_LEVELS, FlowSettings
from muphys_lbm.setup.lines import LineFinder

# A flow that has been squeezed has thinner boundary layers. Its Δ⁺ over a developed flow's is about this power of the
# ratio of the areas. It was set on a coronary stenosis with a ratio of 40, where it is 10 % too cautious.
CONTRACTION = 0.08
RELAXING = 0.1  # the rate at which a flow forgets a wider section, in its logarithm for each diameter
# How fast the width that the lattice resolves may grow along the flow, and against it. A turbulent jet widens by 0.2
# for each length. A laminar one is slower, and may strike the wall twenty widths downstream with a third of its speed.
JET_SPREAD, UPSTREAM_SPREAD = 0.1, 1.0
SHORTEST = 1.5  # diameters: a coarser stretch that is shorter than twice this is refined too


@dataclass(frozen=True)
class Tree:
    """The centrelines, with the flow that is expected past each point, away from the root."""

    lines: Centrelines
    flows: Array
    diffusivity: float

    @property
    def speeds(self) -> Array:
        """The mean over each section."""
        return np.abs(self.flows) / self.lines.areas

    def limited(self, values: Array, along: Array, against: Array) -> Array:
        """Lower the values until none rises from one point to the next by more than these, with or against the flow."""
        parents = self.lines.parents.tolist()
        outward, inward = (np.where(self.flows >= 0, a, b).tolist() for a, b in ((along, against), (against, along)))
        found = values.tolist()
        points = [point for point, parent in enumerate(parents) if parent >= 0]
        for point in reversed(points):
            found[parents[point]] = min(found[parents[point]], found[point] + inward[point])
        for point in points:
            found[point] = min(found[point], found[parents[point]] + outward[point])
        return np.array(found)

    def wall_units(self, spacings: Array) -> Array:
        """Return the Δ⁺ that is expected at each point."""
        lines = self.lines
        diameters = 2 * lines.radii
        forgetting = RELAXING * lines.lengths / diameters
        forgetting[np.bincount(lines.parents + 1, minlength=len(diameters) + 1)[1:][lines.parents] > 1] = np.inf
        widest = np.exp(-self.limited(-np.log(lines.areas), forgetting, np.full(len(diameters), np.inf)))
        return (
            of_developed_flow(spacings, self.speeds, diameters, self.diffusivity)
            * (widest / lines.areas) ** CONTRACTION
        )

    def narrows(self, spacings: Array) -> list[Passage]:
        """Return the narrowest place of each level."""
        lines = self.lines
        found = []
        for spacing in np.unique(spacings):
            point = int(np.where(spacings == spacing, lines.radii, np.inf).argmin())
            found.append(Passage(2 * float(lines.radii[point]), lines.positions[point], ()))
        return found


def _tree(settings: FlowSettings, conditions: OpeningConditions, lines: Centrelines) -> Tree:
    viscosity = settings.typical_viscosity
    return Tree(lines, network_flows(lines, conditions, settings.density, viscosity), viscosity / settings.density)


def _levels_along(tree: Tree, nodes_across: float, most_wall_units: float, spacing: float) -> Array:
    """Return the level that each point of the centrelines needs."""
    lines = tree.lines
    diameters = 2 * lines.radii
    needed = np.minimum(diameters / nodes_across, most_wall_units / np.maximum(tree.wall_units(np.ones(1)), 1e-30))
    needed = tree.limited(needed, *(spread * lines.lengths / nodes_across for spread in (JET_SPREAD, UPSTREAM_SPREAD)))
    levels = np.maximum(np.ceil(np.log2(spacing / needed) - 0.02), 0).astype(int)
    steps = lines.lengths / diameters
    for level in range(1, levels.max() + 1):  # a morphological closing
        is_near = tree.limited(np.where(levels >= level, 0, np.inf), steps, steps) < SHORTEST
        is_near[list(lines.ends.values())] = False
        is_within = tree.limited(np.where(is_near, np.inf, 0), steps, steps) > SHORTEST + steps.max()
        levels = np.maximum(levels, level * is_within)
    return levels


def _check_levels(lines: Centrelines, levels: Array, domain: Domain) -> None:
    spacings = domain.spacing / 2.0**levels
    nodes = np.sum(lines.areas * lines.lengths / spacings**3)
    size = nodes * len(C) * domain.precision.itemsize
    if size > domain.free_bytes:
        problem = f"it asks for about {nodes:.2g} nodes, which need {show(size, 'B')} of memory"
        raise domain.refuse("lbm.nodes_across", f"{problem}; {show(domain.free_bytes, 'B')} is free. Ask for fewer.")
    if levels.max() - levels.min() > MOST_LEVELS:
        point = levels.argmax()
        raise domain.refuse(
            "lbm.nodes_across",
            f"the lumen at {show_point(lines.positions[point])} is {show(2 * lines.radii[point], 'm')} wide, and needs "
            f"a spacing of {show(spacings[point], 'm')}, which is over {MOST_LEVELS} levels finer than the coarsest. "
            "Check the surface and the flow there, or give a finer [domain] spacing.",
        )


def _wanted(tree: Tree, nodes_across: float, walls: str, domain: Domain) -> Callable[[Array], Array]:
    """A place takes the level of the nearest point of the centrelines. So levels meet in planes across the vessels.

    A coarse start has the same levels as its run.
    """
    levels = _levels_along(tree, nodes_across, MARGIN * MOST[walls] / SCATTER, domain.spacing / domain.coarsening)
    _check_levels(tree.lines, levels, domain)
    nearest = KDTree(tree.lines.positions)
    return lambda points: levels[nearest.query(points)[1]]


@dataclass(frozen=True)
class Laid:
    lattice: Lattice | NestedLattice
    narrows: list[Passage]
    tree: Tree | None = None

    def wall_units(self) -> tuple[Array, Array] | None:
        """Return the Δ⁺ that is expected along the centrelines, and their points."""
        if self.tree is None:
            return None
        places = self.tree.lines.positions
        return self.tree.wall_units(spacings_at(self.lattice, places)), places


def laid(
    settings: FlowSettings,
    conditions: OpeningConditions,
    solids: list[Surface],
    finder: LineFinder,
    domain: Domain,
) -> Laid:
    """Lay the lattice, and find its narrow passages."""
    mend_thin = settings.walls == "quadratic"
    driven = list((conditions.hydrostatics.driving_force != 0) & domain.periodic)
    if not settings.is_refined:
        lattice = lay_lattice(domain, "lbm", C, solids, mend_thin=mend_thin)
        return Laid(lattice, passages(domain.surface, lattice, solids, driven))

    zones = []
    for name, zone in settings.refinement.items():
        zones.append((domain.solid(zone.form, ["lbm", "refinement", name]), zone.levels))
    lines = finder.rough()
    if settings.nodes_across:
        finder.require(lines, "nodes_across", ", and give a finer spacing or a zone in [lbm.refinement]")
    tree = _tree(settings, conditions, lines) if lines else None
    wanted = _wanted(tree, settings.nodes_across, settings.walls, domain) if tree and settings.nodes_across else None
    key = ["lbm", "nodes_across" if settings.nodes_across else "refinement"]
    nested = lay_levels(domain, "lbm", C, solids, key=key, zones=zones, wanted=wanted, mend_thin=mend_thin)
    for name, (surface, depth) in zip(settings.refinement, zones, strict=True):
        if not nested.has_nodes_in(surface, domain.spacing / 2**depth):
            problem = f"there is no fluid in it. Move it into the domain, which spans {domain.bounds_in_words}."
            raise domain.refuse(["lbm", "refinement", name], problem)
    if tree:
        return Laid(nested, tree.narrows(spacings_at(nested, tree.lines.positions)), tree)
    return Laid(nested, domain.once(lambda: passages(domain.surface, domain.spacing, solids, driven)))
