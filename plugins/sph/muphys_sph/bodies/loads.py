"""Series: the liquid's force and moment on each body, and its energy and volume."""

from functools import partial
from typing import Unpack

import numpy as np

from muphys.kit import Array, Field, Pair, PairSum, Parameters, Particles, Reduce, Stage, Vector, cross, dot
from muphys_sph.bodies.moving_particles import BodyState, pose_of
from muphys_sph.equations.terms import density_ratio, elastic_energy
from muphys_sph.fields import BODY, Sets
from muphys_sph.protocols import Constants, Neighbour, Particle, SolidPoint, Timing
from muphys_sph.scene.scene import Scene
from muphys_sph.scheme.interactions import Table, classic_table
from muphys_sph.walls.contact import mean_repulsion

LOAD = Field("load", "N", (3,))


def on_wall(table: Table, name: str, i: Neighbour, j: Particle, pair: Pair, p: Constants) -> Vector:
    """The exact reaction to what the wall particle i, of the set `name`, gives the liquid particle j."""
    given = table[name](j, i, Pair(-pair.r, name, pair.scale), p)
    load: Vector = -j.volume * given["force"]
    if p.segments:  # the division by gamma
        return load - given["solid"] * j.mass * j.sph_acceleration
    return load


def on_skin(table: Table, name: str, i: Neighbour, j: Particle, pair: Pair, p: Constants) -> Vector:
    """The reaction to the repulsion that the disc i, of the set `name`, gives the liquid particle j."""
    given = table[name](j, i, Pair(-pair.r, name, pair.scale), p)
    return -j.mass * mean_repulsion(given["repulsion"], j.contact_weight)


def load_stage(items: Particles, sets: Sets, p: Parameters, **when: Unpack[Timing]) -> Stage:
    if LOAD.name not in items.fields:
        items.declare(LOAD)
    function, within = (on_skin, p.contact_cutoff) if items in sets.skins else (on_wall, p.cutoff)
    reaction = partial(function, classic_table(p), items.name)
    return PairSum(f"load the {items.name}", reaction, items, {sets.fluid: within}, [LOAD], parameters=p, **when)


def force_and_moment(moving: bool, i: SolidPoint, p: BodyState) -> tuple[Vector, Vector]:
    return i.load, cross(pose_of(i, p).rotation @ i.arm if moving else i.offset, i.load)


def load_stages(sets: Sets, scene: Scene, p: Parameters, poses: Parameters) -> list[Stage]:
    """Moments are about each body's centre of volume, or if it floats, its centre of mass."""
    centres = np.array([body.centre for body in scene.bodies.values()])
    arms = (centres - sets.fluid.extent.origin) * ~scene.moves[:, None]
    every = [*sets.solid, *sets.skins]
    so_far = np.zeros((len(arms), 6))

    def columns(items: Particles, totals: Array, p: BodyState) -> dict[str, Vector]:
        so_far[:] = totals if items is every[0] else totals + so_far
        row: dict[str, Vector] = {}
        for name, arm, (force, moment) in zip(scene.bodies, arms, so_far.reshape(-1, 2, 3), strict=True):
            row |= {f"{name}.force": force.copy(), f"{name}.moment": moment - cross(arm, force)}
        return row

    def summing(items: Particles) -> Stage:
        name = f"sum the loads of the {items.name}"
        function = partial(force_and_moment, items in sets.moving)
        return Reduce(name, function, items, partial(columns, items), by=BODY, groups=len(arms), parameters=poses)

    return [*(load_stage(items, sets, p) for items in every), *map(summing, every)]


def budget(sets: Sets, p: Parameters, datum: Array) -> Reduce:
    """Potential energy is zero at the point `datum`."""

    def amounts(i: Particle, p: Constants) -> tuple[float, float, float, float, Vector]:
        return (
            i.mass * dot(i.velocity, i.velocity) / 2,
            i.mass * elastic_energy(i.density * (1 / density_ratio(i, p)), p) * (1 / density_ratio(i, p)),
            i.volume,
            i.mass,
            i.mass * i.offset,
        )

    def columns(totals: Array, p: Constants) -> dict[str, float]:
        kinetic, elastic, volume, mass = totals[:4]
        lever = totals[4:] + mass * (sets.fluid.extent.origin - datum)
        potential = -sum(p.gravity[axis] * lever[axis] for axis in p.hydrostatic_axes)
        names = "kinetic_energy", "potential_energy", "elastic_energy", "volume"
        return {f"sph.{name}": value for name, value in zip(names, (kinetic, potential, elastic, volume), strict=True)}

    return Reduce("sum the energy and volume", amounts, sets.fluid, columns, parameters=p)
