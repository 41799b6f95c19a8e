"""The model of the elastic solids, put together from a case."""

from collections.abc import Iterator, Mapping

import numpy as np

from muphys.kit import (
    DISPLACEMENT,
    Array,
    Check,
    Domain,
    Elements,
    Extent,
    Field,
    Lookup,
    Model,
    Parameters,
    Particles,
    Region,
    Stored,
    norm,
    round_down,
    show,
    sorting,
)
from muphys_elastic import cells, contact, fields, measurements, stepping
from muphys_elastic.interface import SOLID, Solids, bounds_for
from muphys_elastic.mesh import Mesh, lattice_of, mean_gradients, mesh_of
from muphys_elastic.settings import Solid

DRY_PASSES = 2  # in a step with no liquid; contacts are as stiff as that step allows
REACH = 5  # spacings: the longest that a cell's diagonal may become
BYTES_PER_CELL = 3000
MOST_VOLUME_ERROR = 0.05
FEWEST_FITTED = 2.5  # cells across a solid whose faces do not follow them
FEWEST_WET = 1.8  # spacings across one in a liquid, which would otherwise feel through it


def _meshed(name: str, solid: Solid, region: Region, domain: Domain) -> Mesh:
    key = ["elastic", name]
    if (count := np.prod(lattice_of(region)[1], dtype=float)) * BYTES_PER_CELL > 0.9 * domain.free_bytes:
        problem = f"{show(domain.spacing, 'm')} makes {count:.2g} cells around {name}, which is too many for the memory"
        raise domain.refuse("domain.spacing", f"{problem}. Use a coarser one. {domain.size_in_words}")
    mesh = mesh_of(region, [domain.region(shape, [*key, "clamped"]) for shape in solid.clamped])
    if not len(mesh.cells):
        raise domain.refuse(key, f"it is too thin to hold a cell of {show(domain.spacing, 'm')}. Use a finer spacing.")
    if solid.clamped and not mesh.is_clamped.any():
        raise domain.refuse([*key, "clamped"], "that shape does not touch the solid. Move it, or remove it.")
    return mesh


def _check_places(meshes: Mapping[str, Mesh], regions: Mapping[str, Region], domain: Domain) -> None:
    """Only what is clamped may start within a wall or another solid."""
    tank = domain.region()
    for name, mesh in meshes.items():
        centres = mesh.points[mesh.cells[~mesh.is_clamped[mesh.cells].any(axis=1)]].mean(axis=1)
        if not len(centres):
            continue
        if not tank.contains(centres).all():
            problem = f"some of it is outside the domain, which spans {domain.bounds_in_words}"
            raise domain.refuse(["elastic", name], f"{problem}. Move it inside, or clamp that part.")
        for other, region in regions.items():
            if other != name and region.contains(centres).any():
                raise domain.refuse(["elastic", name], f"it overlaps {other}. Move them apart.")


def _resolution(name: str, mesh: Mesh, volumes: Array, region: Region, domain: Domain) -> Iterator[Check]:
    error = abs(float(volumes.sum()) / region.moments.volume - 1)
    yield Check(f"error of the volume of {name}", error, MOST_VOLUME_ERROR, "Use a finer spacing.", percent=True)
    across = 2 * region.moments.volume / region.skin.areas.sum() / domain.spacing
    if fewest := max(FEWEST_FITTED * mesh.is_fitted, FEWEST_WET * (SOLID in domain.wanted)):
        advice = f"Use a spacing of {show(round_down(domain.spacing * min(across / fewest, 1)), 'm')}."
        yield Check(f"spacings across {name}", across, fewest, advice, least=True)


def _constants_of_cells(mesh: Mesh, solid: Solid) -> dict[str, Array]:
    volumes, gradients = mean_gradients(corners := mesh.corners)
    skews = np.array(list(cells.modes(len(mesh.sides)).values())) @ corners
    return {
        "volume": volumes,
        "gradients": gradients.reshape(len(volumes), -1),
        "skews": skews.reshape(len(volumes), -1),
        "per_half_side": np.tile(2 / mesh.sides, (len(volumes), 1)),
        "shear_modulus": np.full(len(volumes), solid.shear_modulus),
        "lame": np.full(len(volumes), solid.lame),
    }


def _longest_pass(constants: Mapping[str, Array], corners: int, solid: Solid) -> float:
    """Flanagan and Belytschko's (1984) bound on a cell's highest frequency is ω² ≤ N c² Σ bₐ², for N corners."""
    squares = corners * np.sum(constants["gradients"] ** 2, axis=1).max() * (1 + stepping.STIFFENING)
    return float(solid.cfl * 2 / (solid.wave_speed * np.sqrt(squares)))


def _node_set(
    solids: Mapping[str, Solid], meshes: Mapping[str, Mesh], corners: Array, volumes: Array, domain: Domain
) -> Particles:
    points = np.concatenate([mesh.points for mesh in meshes.values()])
    low, high = domain.surface.bounds
    room = 4 * domain.spacing * ~domain.periodic * [1, not domain.flat, 1]
    extent = Extent(low - room, high + room, domain.spacing, domain.periodic, domain.flat, domain.precision)
    numbers = np.repeat(np.arange(len(meshes)), [len(mesh.points) for mesh in meshes.values()])
    free = ~np.concatenate([mesh.is_clamped for mesh in meshes.values()])
    shares = np.bincount(corners.ravel(), np.repeat(volumes, corners.shape[1])) / corners.shape[1]
    velocities = [domain.vector(x.velocity or (0, 0, 0), ["elastic", name, "velocity"]) for name, x in solids.items()]
    axes = [np.vstack([mesh.axes, [[0, 1, 0]] * domain.flat or np.zeros((0, 3))]).ravel() for mesh in meshes.values()]
    nodes = Particles(fields.NODES, extent, points)
    nodes.declare(fields.SOLID, numbers)
    nodes.declare(fields.MASS, shares * np.array([solid.density for solid in solids.values()])[numbers])
    nodes.declare(fields.FREE, free.astype(float))
    nodes.declare(fields.AXES, np.array(axes)[numbers])
    nodes.declare(fields.VOLUME, shares)
    for field in fields.VELOCITY, fields.MOTION:
        nodes.declare(field, np.array(velocities)[numbers] * free[:, None])
    at_rest = fields.DEFORMATION, fields.ROUNDING, fields.STRAINED, fields.FORCE, fields.CONTACT, fields.OVERLAP
    for field in DISPLACEMENT, fields.RECENT, fields.LOAD, *at_rest, *measurements.SURVEYED[1:]:
        nodes.declare(field, 0)
    return nodes


def solid_model(solids: Mapping[str, Solid], domain: Domain) -> Model:
    is_wet = SOLID in domain.wanted
    regions = {name: domain.shared_region(solid.form, ["elastic", name]) for name, solid in solids.items()}
    meshes = domain.once(lambda: {name: _meshed(name, solid, regions[name], domain) for name, solid in solids.items()})
    domain.once(lambda: _check_places(meshes, regions, domain))
    for region in regions.values():
        region.share()
    constants = {name: _constants_of_cells(mesh, solids[name]) for name, mesh in meshes.items()}
    joined = {key: np.concatenate([each[key] for each in constants.values()]) for key in constants[next(iter(solids))]}
    firsts = np.cumsum([0, *(len(mesh.points) for mesh in meshes.values())])
    corners = np.concatenate([mesh.cells + first for mesh, first in zip(meshes.values(), firsts, strict=False)])
    nodes = _node_set(solids, meshes, corners, joined["volume"], domain)
    walls = contact.wall_set(domain, nodes.extent)
    elements = Elements("cells", nodes, corners, min(REACH * domain.spacing, nodes.extent.longest_cutoff))
    for key, values in joined.items():
        elements.declare(Field(key, shape=values.shape[1:]), values)

    longest_pass = min(_longest_pass(constants[name], corners.shape[1], solid) for name, solid in solids.items())
    longest_step = longest_pass * (stepping.MOST_PASSES if is_wet else DRY_PASSES)
    usual_gravity = (0, 0, 0 if is_wet else -9.81)
    gravities = [domain.vector(x.gravity or usual_gravity, ["elastic", name, "gravity"]) for name, x in solids.items()]
    p = Parameters(
        axes=nodes.extent.axes,
        spacing=domain.spacing,
        gravities=Lookup(np.ravel(gravities)),
        weighed=Lookup(np.array([float(solid.gravity is None) for solid in solids.values()])),
        liquid_gravity=np.zeros(3),
        dampings=Lookup(np.array([solid.damping for solid in solids.values()])),
        **bounds_for(nodes.extent, domain.surface.bounds, domain.spacing),
        longest_pass=longest_pass,
        pass_length=longest_pass,
        passes_left=0.0,
        contact_step=longest_step,
    ).declare(state=["pass_length", "passes_left", "low", "high", "contact_step", "liquid_gravity"])
    probes = measurements.probing(nodes, list(meshes.values()), domain, is_alone=not is_wet)
    beforehand = domain.once(
        lambda: [
            check
            for name, mesh in meshes.items()
            for check in _resolution(name, mesh, constants[name]["volume"], regions[name], domain)
        ]
    )
    offer = Solids(
        nodes,
        regions,
        {name: float(norm(np.array(solid.velocity or (0, 0)))) for name, solid in solids.items()},
        [name for name, solid in solids.items() if not solid.clamped],
        [(solid.density, solid.modulus) for solid in solids.values()],
        list(probes),
        walls,
        domain.surface.bounds,
        p,
    )
    return Model(
        max_time_step=longest_step,
        sets=[nodes, walls],
        stages=[
            *stepping.stages(elements, p),
            sorting(nodes, keeping=True),
            measurements.survey(elements, p),
            contact.contact_stage(nodes, walls, p, among_themselves=len(solids) > 1),
        ],
        output=Stored(
            nodes, [DISPLACEMENT, fields.VON_MISES, fields.STRESS, fields.STRAIN, fields.VELOCITY, fields.SOLID]
        ),
        series=[*probes.values(), *measurements.totals(nodes, list(solids), p)],
        probes=list(probes),
        offers={SOLID: offer},
        facts={"elastic solids": f"{len(corners):,} cells, in passes of up to {show(longest_pass, 's')}"},
        checks=lambda series, _: [*beforehand, *measurements.checks_of_the_run(list(solids), series, domain.spacing)],
        doubts={"an elastic solid left the domain": stepping.WHEN_OUTSIDE},
    )
