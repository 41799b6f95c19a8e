"""The parameters of the cells' contacts and of their integrator."""

from typing import Any

import numpy as np

from muphys.kit import Domain, Parameters
from muphys_pd import gay_berne
from muphys_pd.coupling.friction import contact_masses
from muphys_pd.ellipsoid import stokes_mobilities
from muphys_pd.fields import RADIUS
from muphys_pd.fluid import Fluid
from muphys_pd.hard_contacts import is_lubricated, resolved_gaps
from muphys_pd.settings import BOLTZMANN, CellSettings
from muphys_pd.setup.defaults import Resolved, has_soft_contacts, stiffness_factors
from muphys_pd.species import Mix, by_species
from muphys_pd.walls.facets import Facets
from muphys_pd.walls.repulsion import ADHESION_RANGE

ATTRACTION_RANGE = 1.5  # thicknesses beyond contact, by default; the well is then 1.6 % of its depth
DAMPING_STEPS = 200


def _of_hard_particles(s: CellSettings, resolved: Resolved, mix: Mix, fluid: Fluid | None) -> dict[str, Any]:
    if not (fluid and mix.is_hard.any()):
        return {"has_hard": False, "is_hard": False, "lubricated": False}
    hard = mix.semi_axes[mix.is_hard]
    gaps = resolved_gaps(mix.semi_axes, fluid.lattice.grid.spacing)
    return {
        "has_hard": True,
        "is_hard": by_species(mix.is_hard),
        "are_spheres": not np.ptp(hard, axis=1).any(),
        "lubricated": is_lubricated(s, mix),
        "film_cutoff": 2 * hard.max() + gaps[mix.is_hard].max() / 2,
        "most_pairs": min(round(16 * (hard.max() / hard.min()) ** 1.5), 96),
        "resolved_gap": by_species(gaps),
        "contact_mass": by_species(contact_masses(s, mix, resolved.substeps, fluid)),
        "per_least_semi_axis": by_species(1 / mix.semi_axes.min(axis=1)),
        "contact_friction": s.contact_friction,
        "viscosity": fluid.viscosity,
        "per_force": fluid.time_step**2 / (fluid.density * fluid.lattice.grid.spacing**4),
    }


def _of_heat(s: CellSettings, dt: float, mix: Mix, fluid: Fluid | None) -> dict[str, Any]:
    if not s.temperature:
        return {"thermal": False}
    energy = BOLTZMANN * s.temperature
    if not fluid:
        return {"thermal": True, "thermal_energy": energy, "damping_time": s.damping_time or DAMPING_STEPS * dt}
    mobilities = np.stack([stokes_mobilities(row) for row in mix.semi_axes], axis=1) / fluid.viscosity
    steps, turns = np.sqrt(2 * energy * mobilities * dt)
    return {"thermal": True, "brownian_step": by_species(steps), "brownian_turn": by_species(turns)}


def _messages(resolved: Resolved, fluid: Fluid | None) -> dict[str, str]:
    fewer = "substeps" if resolved.substeps > 1 else "or smaller cells"
    stiffer = f'Set [pd] stiffness = "{(3 if fluid else 10) * resolved.stiffness:.3g} J", or use fewer {fewer}'
    dt = resolved.time_step
    shorter = "substeps = 1, or shorten the fluid's time step" if fluid else f'time_step = "{dt / 4:.3g} s"'
    return {
        "when_squeezed": f"a cell overlaps its neighbours or the wall deeply. {stiffer}.",
        "when_overlapping": f"two hard particles overlap by over a tenth of their size. Set [pd] {shorter}.",
        "when_in_a_gap": (
            "a cell was pressed into a gap that is too narrow for it. If it can deform, set deformable = true. If it "
            'cannot, set contacts = "hard" and substeps = 1.'
        ),
        "when_crushed": f"a cell was pressed far into the wall. {stiffer}.",
        "when_unstable": f"a cell moved too far in one step. Set [pd] {shorter}.",
    }


def parameters_of(
    s: CellSettings, resolved: Resolved, mix: Mix, facets: Facets, fluid: Fluid | None, domain: Domain
) -> Parameters:
    """Return those of `protocols.Constants`."""
    semi_axes = mix.semi_axes
    longest, thinnest = semi_axes.max(), semi_axes.min(axis=1)
    cutoff = gay_berne.cutoff(longest, thinnest.max())
    if s.attraction or s.potential:
        if s.cutoff and s.cutoff < cutoff:
            raise domain.refuse("pd.cutoff", f"it would cut the repulsion. Give {cutoff:.3g} m or more.")
        cutoff = s.cutoff or 2 * longest + 2 * ATTRACTION_RANGE * thinnest.max()
    films = 1 + resolved_gaps(semi_axes, domain.spacing) / thinnest * mix.is_hard
    ranges = np.maximum(films, ADHESION_RANGE if s.adhesion else gay_berne.RANGE)
    factors = stiffness_factors(s, mix, resolved.stiffness, in_fluid=bool(fluid))
    return Parameters(
        length_scale=longest,
        least_semi_axis=semi_axes.min(),
        reference_semi_axis=thinnest[0],
        polydisperse=len(semi_axes) > 1 or bool(fluid),  # in a fluid, some may be growing
        density=by_species(mix.densities),
        is_deformable=by_species(mix.is_deformable),
        has_gravity=any(s.gravity),
        gravity=np.array(s.gravity),
        measures_pressure=not fluid and bool(s.pressure or s.temperature),
        periodic_axes=tuple(np.flatnonzero(domain.periodic).tolist()),
        periods=np.ptp(domain.surface.bounds, axis=0),
        stiffness=resolved.stiffness,
        oriented=resolved.strength == "oriented",
        in_fluid=bool(fluid),
        has_walls=bool(domain.greatest(len(facets.centres))),
        cutoff=cutoff,
        wall_range=ranges.max(),
        wall_cutoff=(ranges * semi_axes.max(axis=1)).max() + domain.greatest(facets.fields[RADIUS].max(initial=0)),
        root_of_stiffness=1 if (factors == 1).all() else by_species(np.sqrt(factors)),
        has_soft_contacts=has_soft_contacts(s, mix),
        potential=s.potential,
        attraction=bool(s.attraction),
        well_depth=(s.attraction or 0.0) / resolved.stiffness,
        adhesion=bool(s.adhesion),
        wall_depth=(s.adhesion or 0.0) / resolved.stiffness,
        max_displacement=resolved.substeps * fluid.lattice.grid.spacing if fluid else 0.0,
        dt=resolved.time_step,
        **_of_hard_particles(s, resolved, mix, fluid),
        **_of_heat(s, resolved.time_step, mix, fluid),
        **_messages(resolved, fluid),
    ).declare()
