"""The step of the cells, put together."""

import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from muphys.kit import Array, Domain, Model, Parameters, Stage, Stored, show, sorting
from muphys_pd import fields, gay_berne
from muphys_pd.batch import Added, Batch
from muphys_pd.coupling import suspension
from muphys_pd.coupling.friction import coupling_parameters
from muphys_pd.diagnostics.checks import checks_in_fluid
from muphys_pd.diagnostics.profile import profile_series
from muphys_pd.dynamics import growth, integrator
from muphys_pd.dynamics.forces import force_stages
from muphys_pd.dynamics.series import series_stages
from muphys_pd.fields import Sets
from muphys_pd.fluid import FLUID, Fluid, Vessel
from muphys_pd.membranes.fields import AREA, SCALE
from muphys_pd.membranes.stages import LONGEST, MembraneSet
from muphys_pd.openings.flux import EXIT_DEPTH, feeds_of, open_boundaries
from muphys_pd.settings import CellSettings
from muphys_pd.setup import defaults
from muphys_pd.setup.assigning import follow_assignments
from muphys_pd.setup.filling import Filling, plan_filling
from muphys_pd.setup.parameters import parameters_of
from muphys_pd.setup.placing import check_places, placed_cells
from muphys_pd.setup.sets import cell_set, extent_of, facet_set, values_of
from muphys_pd.species import Mix, mix_of
from muphys_pd.walls.depth import depth_below_wall
from muphys_pd.walls.facets import Facets, cut_facets

FACET_SIZE = 1.2  # of the greatest semi-axis
# How far facets may lie from the true wall, over the least semi-axis of the first species.
TOLERANCE, TOLERANCE_IN_FLUID = 0.02, 0.05
WITHIN_ELLIPSOID = 0.85  # the size at which a biconcave cell fits in the ellipsoid of its volume
SHOWN = [fields.VELOCITY, fields.ANGULAR_VELOCITY, fields.AXIS, fields.ORIENTATION, fields.SEMI_AXES, fields.SPECIES]
SHOWN_IF_KEPT = [fields.UNWRAPPED, fields.ENTRY_TIME, AREA]


@dataclass(frozen=True)
class Cells:
    """The sets of a case, before its step is made."""

    mix: Mix
    sets: Sets
    membranes: MembraneSet | None
    p: Parameters
    domain: Domain

    def _made(self, batch: Batch, scales: Array) -> Added:
        """Return this rank's new cells, given the size of each over its full size."""
        sizes = self.mix.semi_axes[batch.species] * scales[:, None]
        values = values_of(batch._replace(species=np.arange(len(sizes))), sizes, self.p)
        values |= {fields.SPECIES: batch.species} | ({SCALE: scales} if self.membranes else {})
        return batch.positions, values, self.domain.share(len(sizes))

    def add(self, batch: Batch, scales: Array) -> None:
        positions, values, share = self._made(batch, scales)
        if self.membranes:
            self.membranes.vertices.add(*self.membranes.of_new_cells(batch, share[0], scales))
        self.sets.cells.add(positions, values, share)

    def arrive(self, batch: Batch, scales: Array) -> Added:
        positions, values, share = self._made(batch, scales)
        if self.membranes:
            self.membranes.expect(batch, share[0], scales)
        return positions, values, share

    def start(self, placed: Batch, filling: Filling | None, speed: float) -> None:
        membranes = self.membranes
        own = Batch(*(column[self.domain.portion(len(column))] for column in placed))
        self.add(own, membranes.scales_clear_of_the_wall(own) if membranes else np.ones(len(own.species)))
        if filling:
            is_biconcave = self.mix.is_deformable & [each.shape == "biconcave" for each in self.mix.membranes]
            scales = filling.sites.scale * np.where(is_biconcave, WITHIN_ELLIPSOID, 1)
            for batch in filling.batches(speed, self.domain):
                self.add(batch, scales[batch.species])


def _alone(s: CellSettings, made: Cells, scale: float) -> tuple[Model, str]:
    """Return the step, and for how long the cells grow."""
    cells, mix, p = made.sets.cells, made.mix, made.p
    stages = [
        integrator.drift_stage(cells, p),
        sorting(cells),
        *force_stages(made.sets, p),
        integrator.second_kick_stage(cells, p),
    ]
    if scale == 1:
        return Model(max_time_step=p.dt, stages=stages), ""
    speed = math.sqrt(p.stiffness / max(mix.densities * mix.volumes))
    steps = growth.growth_steps(scale, p.length_scale, speed, p.dt)
    before, after = growth.growth_stages(cells, mix.semi_axes, scale, steps, speed, s.initial_speed)
    model = Model(max_time_step=p.dt, stages=[*before, *stages, *after])
    return model, f"{steps:,} steps, until {show(steps * p.dt, 's')}"


def _in_fluid(s: CellSettings, made: Cells, scale: float, fluid: Fluid, domain: Domain) -> tuple[Model, str]:
    cells, mix, membranes, p = made.sets.cells, made.mix, made.membranes, made.p
    has_rigid = not mix.is_deformable.all()
    relaxation_time = defaults.contact_relaxation_time(s, p.stiffness, fluid)
    feeds = feeds_of(s, mix, fluid, domain)
    if not (cells.count or any(feed.any() for feed in feeds.values())):
        raise domain.refuse("pd.haematocrit", "there are no cells. Give their share of the volume, such as 0.4.")
    traffic = open_boundaries(cells, mix, feeds, made.arrive, fluid, domain) if feeds else None
    finding, turnover = (traffic.finding, traffic.turnover) if traffic else ([], None)

    stages: list[Stage] = []
    if has_rigid:
        coupling = coupling_parameters(s, round(p.dt / fluid.time_step), mix, fluid)
        haematocrit = mix.haematocrits[~mix.is_deformable].sum() * scale**3
        stages += suspension.coupling_stages(cells, mix, haematocrit, fluid, domain, coupling)
        if scale < 1 or traffic:
            stages.append(growth.growth_in_fluid(cells, mix, relaxation_time, p.dt, bool(traffic)))
        stages.append(integrator.drift_stage(cells, p))
    if membranes:
        stages += [*membranes.coupling(), *membranes.motion(), *membranes.bookkeeping(finding, turnover)]
    elif turnover:
        stages += [*finding, turnover]
    stages.append(sorting(cells))
    if has_rigid:
        stages += force_stages(made.sets, p)
    if membranes:
        stages += membranes.forces()

    model = Model(
        time_step=p.dt,
        stages=stages,
        series=suspension.duct_series(cells, fluid, domain) + ([traffic.gauge] if traffic else []),
        shows={fluid.lattice: [suspension.HAEMATOCRIT]} if has_rigid else {},
        others=([membranes.frames] if membranes else []) + ([traffic.exits] if traffic else []),
        checks=partial(checks_in_fluid, mix, domain),
    )
    longest = math.log((growth.TARGET - scale) / (growth.TARGET - 1)) * growth.GROWTH_TIME * relaxation_time
    return model, f"{show(longest, 's')} at most"


def _facts(s: CellSettings, made: Cells, resolved: defaults.Resolved) -> dict[str, str]:
    mix, p = made.mix, made.p
    facts = {}
    if p.has_soft_contacts:
        facts["repulsion"] = f"Gay-Berne of {resolved.strength} strength, with a stiffness of {p.stiffness:.3g} J"
    if p.has_hard:
        facts["hard"] = ", ".join(name for name, is_hard in zip(mix.names, mix.is_hard, strict=True) if is_hard)
    if made.membranes:
        facts["membranes"] = f"{made.membranes.p.vertices:,} vertices each"
    facts["walls"] = f"{made.sets.facets.count:,} facets"
    if p.in_fluid:
        facts["coupling"] = f'the model "{s.model_}", every {resolved.substeps} step(s)'
    return facts


def cell_model(s: CellSettings, domain: Domain) -> Model:
    fluid: Fluid | None = domain.offers.get(FLUID)
    mix = mix_of(s, in_fluid=bool(fluid))
    longest = mix.semi_axes.max()
    defaults.check_domain(s, mix, domain, fluid)
    placed = placed_cells(s, mix, domain)
    vessel = Vessel(domain, fluid, (placed.positions, mix.semi_axes.max(axis=1)[placed.species]))
    counts = defaults.counts_of(s, vessel, FACET_SIZE * longest)
    if not (fluid or sum(counts) or len(placed.species)):
        raise domain.refuse("pd.haematocrit", "there are no cells. Give their share of the volume, such as 0.4.")
    resolved = defaults.resolve(s, mix, placed, domain, fluid)
    tolerance = (TOLERANCE_IN_FLUID if fluid else TOLERANCE) * mix.semi_axes[0].min()
    all_facets = cache(lambda: cut_facets(vessel, FACET_SIZE * longest, tolerance))  # for the root rank alone
    facets = Facets(*domain.scatter(all_facets))
    p = parameters_of(s, resolved, mix, facets, fluid, domain)
    contact_range = p.wall_cutoff - (p.wall_range - gay_berne.RANGE) * longest * (not s.adhesion)
    defaults.check_periods(domain, max(p.cutoff, contact_range))
    if len(placed.species):
        domain.once(lambda: check_places(placed, s, mix, all_facets(), vessel, p))
    filling = plan_filling(vessel, mix.semi_axes, counts, s.arrangement) if sum(counts) else None

    has_membranes = mix.is_deformable.any()
    cutoff = max(p.cutoff, p.wall_cutoff, LONGEST * longest * has_membranes)
    spacing = max(domain.spacing, cutoff / 30) * has_membranes
    exit_depth = EXIT_DEPTH * domain.spacing * vessel.is_open
    extent = extent_of(domain, sum(counts) + len(placed.species), cutoff, exit_depth, spacing)
    sets = Sets(cell_set(extent, mix.semi_axes, p), facet_set(facets, extent, domain))
    cell = domain.spacing if has_membranes else mix.semi_axes.min(axis=1).max()
    depth = depth_below_wall(vessel, cell) if has_membranes or s.profile else None
    membranes = MembraneSet(s, mix, sets.cells, depth, fluid, domain, p) if fluid and has_membranes else None
    made = Cells(mix, sets, membranes, p, domain)
    made.start(placed, filling, s.initial_speed)
    follow_assignments(sets.cells, mix, p)

    scale = filling.sites.scale if filling else 1.0
    model, growth_time = _in_fluid(s, made, scale, fluid, domain) if fluid else _alone(s, made, scale)
    series = [*series_stages(sets, mix.names, vessel.volume, p), *model.series]
    figures = {}
    if s.profile:
        if depth is None:
            raise domain.refuse("pd.profile", "it is measured from the wall, and this domain has none. Remove it.")
        stages, figures["profile"] = profile_series(
            sets.cells, membranes.vertices if membranes else None, mix, depth, vessel
        )
        series += stages
    arrangement = filling and ("random" if filling.along is None else "aligned")
    start = arrangement or "placed by the case"
    if scale < 1:
        start += f", at {scale:.0%} of their size; they grow for {growth_time}"
    step: dict[str, object] = {"substeps": resolved.substeps} if fluid else {"time_step": resolved.time_step}
    return replace(
        model,
        sets=[sets.cells, sets.facets],
        output=Stored(sets.cells, SHOWN + [field for field in SHOWN_IF_KEPT if field.name in sets.cells.fields]),
        series=series,
        derived_settings={"stiffness": resolved.stiffness, "strength": resolved.strength, "arrangement": arrangement}
        | step,
        facts={"cells": start, **_facts(s, made, resolved)},
        scenery=vessel.solids,
        figures=figures,
        doubts={
            "cells overlapped deeply": p.when_squeezed,
            "hard particles overlapped": p.when_overlapping,
            "a cell was in a gap too narrow for it": p.when_in_a_gap,
        },
    )
