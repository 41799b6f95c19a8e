"""Packing by growth. Cells that had to start small are inflated to their size while their contacts rearrange them."""

import math

from muphys.kit import (
    Array,
    Clock,
    Control,
    Lookup,
    Map,
    Parameters,
    Particles,
    Stage,
    Vector,
    dot,
    maximum,
    minimum,
    sqrt,
    where,
)
from muphys_pd.ellipsoid import specific_inertia
from muphys_pd.fields import ANGULAR_VELOCITY, SEMI_AXES, SPIN, VELOCITY
from muphys_pd.protocols import Cell, Growth, GrowthInFluid
from muphys_pd.species import Mix, by_species, holds, own_vector

# With no fluid. The unit of speed is √(ε / m).
RIM_SPEED = 0.3  # the mean speed of a growing rim
MAX_SPEED = 0.5  # a cell's greatest speed meanwhile
EQUILIBRATION = 0.25  # the part of the steps of growth that is spent at full size

# In a fluid
TARGET = 1.1  # the size towards which a cell relaxes, over its full size
GROWTH_TIME = 5  # τ, over the relaxation time of a contact
GROWTH_LENGTH = 2  # λ, over a cell's length


def growth_steps(scale: float, longest: float, speed: float, time_step: float) -> int:
    """The steps in which cells grow from `scale` times their size. `speed` is √(ε / m)."""
    if scale >= 1:
        return 0
    return math.ceil((1 - scale) * longest / (RIM_SPEED * speed * time_step) / (1 - EQUILIBRATION))


def inflate(i: Cell, p: Growth) -> Vector:
    return own_vector(p.full_size, i) * p.scale


def inflate_in_fluid(i: Cell, p: GrowthInFluid) -> Vector:
    """Relaxation of each semi-axis a, up to its full size a₁: da/dt = (1.1 a₁ − a) (1 / τ + |v| / λ).

    The term of the distance travelled is there only if the domain has openings.
    """
    full = own_vector(p.full_size, i)
    progress = p.by_time + p.by_travel * sqrt(dot(i.velocity, i.velocity))
    grown = minimum(i.semi_axes + (TARGET * full - i.semi_axes) * progress, full)
    return where(holds(p.is_deformable, i), i.semi_axes, grown)  # a membrane grows by itself


def growth_in_fluid(cells: Particles, mix: Mix, relaxation_time: float, time_step: float, has_openings: bool) -> Stage:
    """Each cell grows by itself, and the fluid takes away the heat."""
    semi_axes = mix.semi_axes
    p = Parameters(
        full_size=Lookup(semi_axes.ravel()),
        is_deformable=by_species(mix.is_deformable),
        by_time=time_step / (GROWTH_TIME * relaxation_time),
        by_travel=time_step / (GROWTH_LENGTH * 2 * semi_axes.max()) if has_openings else 0.0,
    ).declare()
    return Map("swell the cells", inflate_in_fluid, cells, [SEMI_AXES], parameters=p)


def rescale_velocities(i: Cell, p: Growth) -> tuple[Vector, Vector, Vector]:
    """Velocity rescaling, which takes away the heat of growth: v is multiplied by min(1, `max_speed` / |v|).

    So is the rotation, by the speed that has its energy. The last step leaves the initial speed, and no rotation.
    """
    speed = sqrt(dot(i.velocity, i.velocity) + (1e-6 * p.max_speed) ** 2)
    rotational_speed = sqrt(dot(i.spin / specific_inertia(i.semi_axes), i.spin))
    linear = where(p.growing > 0, p.max_speed / maximum(speed, p.max_speed), 1)
    angular = where(p.growing > 0, p.max_speed / maximum(rotational_speed, p.max_speed), 1)
    linear = where(p.ending > 0, p.initial_speed / speed, linear)
    angular = where(p.ending > 0, 0, angular)
    return i.velocity * linear, i.spin * angular, i.angular_velocity * angular


def growth_stages(
    cells: Particles, semi_axes: Array, scale: float, steps: int, speed: float, initial_speed: float
) -> tuple[list[Stage], list[Stage]]:
    """Return the stages that go before a step, and those that go after it. After `steps` they change nothing."""
    p = Parameters(
        full_size=Lookup(semi_axes.ravel()),
        scale=scale,
        steps_done=0.0,
        growing=1.0,
        ending=0.0,
        max_speed=MAX_SPEED * speed,
        initial_speed=initial_speed,
    ).declare(state=["scale", "steps_done", "growing", "ending"])

    def advance_scale(clock: Clock, p: Growth) -> None:
        p.steps_done = p.steps_done + 1
        remaining = maximum(1 - p.steps_done / (steps * (1 - EQUILIBRATION)), 0.0)
        p.scale = 1 - (1 - scale) * remaining * remaining  # slowest when it is most crowded
        p.growing = where(p.steps_done <= steps, 1.0, 0.0)
        p.ending = where(p.steps_done == steps, 1.0, 0.0)

    before: list[Stage] = [
        Control("pace the growth", advance_scale, parameters=p, phase="prepare"),
        Map("swell the cells", inflate, cells, [SEMI_AXES], parameters=p, phase="prepare"),
    ]
    writes = [VELOCITY, SPIN, ANGULAR_VELOCITY]
    return before, [Map("calm the cells", rescale_velocities, cells, writes, parameters=p, phase="measure")]
