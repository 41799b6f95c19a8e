"""What the physics functions are given, typed as they run in plain Python. In a kernel, each number is a SIMD value.

A field that belongs to an option exists only if the case has that option. In 2-D, volumes, areas, masses and forces
are for each metre of depth.
"""

from typing import Any, Literal, Protocol, TypedDict, TypeVar

from muphys.kit import Array, NamedFunction, Vector

Real = TypeVar("Real", float, Array)  # for a formula that serves one number and an array alike
Sums = dict[str, Any]  # the numbers and vectors that a pair sum gathers, by name


class Timing(TypedDict, total=False):
    """When a stage runs."""

    phase: Literal["prepare", "predict", "midway", "advance", "forces"]
    every: int


class Located(Protocol):
    """A member of any set of particles."""

    id: int
    offset: Vector  # x, m: the position, from the origin of the set's extent
    scale: float  # s, with refinement: its smoothing length over the case's


class Particle(Located, Protocol):
    """A particle of the liquid."""

    velocity: Vector  # v, m/s
    acceleration: Vector  # a, m/s²
    density: float  # ρ, kg/m³
    density_rate: float  # dρ/dt, kg/m³/s
    pressure: float  # p, Pa
    mass: float  # m, kg
    volume: float  # V = m / ρ, m³
    kept_velocity: Vector  # m/s: the integrator's, from half a step ago or from the start of this step
    kept_density: float  # kg/m³: the same
    contact_weight: float  # Σ w over the discs of the skin that it touches
    void: float  # e: the void fraction of its kernel

    # With the δ⁺ scheme
    divergence: float  # ∇·v, 1/s, at the middle of the last step
    surface: float  # σ: 1 for a particle of the free surface, and 0 within the liquid
    near_surface: float  # 1 there too, and fading with the depth
    spin: Vector  # ω, rad/s, with a viscosity; of a moving wall particle, its solid's
    volume_correction: float  # 1/s
    renormalisation: Array  # B: the entries on and above its diagonal
    strain_rate: Array  # S, 1/s: the entries on and above its diagonal
    shift: Vector  # δr, m; this and the next four pass from the pair loop of the upkeep to its map
    velocity_change: Vector  # m/s
    pressure_change: float  # Pa
    new_near_surface: float

    # With several liquids
    fluid: int  # the number of the shape that it came from
    density_ratio: float  # χ: its density at rest over the case's
    viscosity: float  # μ, Pa s; with a relaxed viscosity too, of which it is the explicit part

    # With a gas
    stiffness: float  # k: its bulk modulus over the case's
    exponent: float  # γ

    # With a relaxed viscosity
    spring_stress: Array  # τ, Pa: the entries on and above its diagonal
    retarded_stress: Array  # κ, Pa: the same
    yielded: float  # 1 if it flows, and 0 if it is well below its yield stress
    acting_stress: Array  # τ B, Pa

    # With surface tension
    outwards: Vector  # the normal of its own fluid's surface, times h |∇C|
    laplace_pressure: float  # σ κ, Pa
    nearby_laplace_pressure: float  # Pa: its mean over the neighbours, a step ago

    # With plates
    side: Vector  # the normal of the face that it lies over, times that face's strength; or zero

    # With semi-analytical walls
    sph_acceleration: Vector  # m/s²: its acceleration, less gravity and contact

    # With a density filter
    filtered_change: float  # Δρ, kg/m³

    # With the classic scheme's shifting
    drift: Vector  # δv, m/s: the shifting velocity
    last_drift: Vector  # m/s: that of the step before
    inward: Vector  # at a free surface, a multiple of its inward normal; zero elsewhere
    last_inward: Vector  # that of the step before

    # With the sub-particle-scale stress
    eddy_stress: Array  # τ, Pa: xx, yy, zz, yz, xz, xy
    last_eddy_stress: Array  # Pa: that of the force evaluation before

    # With refinement
    cells: float  # the part of an unrefined cell that it stands for
    away: Vector  # m: from the nearest surface to it, or zero if none is near

    # With open boundaries
    zone: int  # the number of the buffer layer that it is in, from 1; or 0
    passed: int  # 1 if it has passed an open face, and is to be removed
    depth: float  # m: its distance from the nearest face, up to twice a layer's thickness
    inner: Array  # the mean velocity, m/s, and pressure, Pa, of its neighbours farther in
    inner_depth: float  # m: their mean depth


class SolidPoint(Located, Protocol):
    """A wall particle, a segment or a disc."""

    body: int  # 0 for the tank, and then the solids in the order of the case
    load: Vector  # N: the liquid's force on it
    couple: Vector  # N m: the moment of that about itself, if the force has a viscous part

    # On a solid that moves
    motion: Vector  # v_w, m/s: the solid's velocity here
    arm: Vector  # m: from the body's reference point, as the body is drawn
    drawn_normal: Vector  # its normal, as the body is drawn
    shear: Vector  # m: of a disc, with floating bodies, the stretch of its contact's tangential spring
    new_shear: Vector  # m: the same, as the contacts have just found it


class WallParticle(SolidPoint, Protocol):
    """A boundary particle; or with semi-analytical walls, a segment of the surface."""

    pressure: float  # p_w, Pa
    volume: float  # V, m³; a segment has none
    acceleration: Vector  # a_w, m/s², on a solid that moves
    velocity: Vector  # m/s, with no slip: 2 v_w less the mean velocity of the liquid around it
    compression_rate: float  # D, 1/s, with extrapolated walls: that of the liquid around it, bounded

    # With the δ⁺ scheme; it then has a `normal` too, which is that of the surface over it
    depth: float  # m: below the surface
    spin: Vector  # ω, rad/s, on a solid that moves, with no slip

    # With dynamic walls
    density: float  # ρ, kg/m³
    kept_density: float  # kg/m³
    density_rate: float  # dρ/dt, kg/m³/s

    # Of the node of an elastic solid; it has an `area` and a `normal` too, which are zero within the solid
    free: float  # 1; or 0 if it is clamped
    unburied: float  # the part of its volume that is in no wall
    exposure: float  # and that of its area

    # Of a segment
    area: float  # A, m²
    normal: Vector  # n, into the liquid

    # With plates
    layer: float  # 1 in the layers of a face; minus the face's strength in the plate itself
    facing: Vector  # in the layers of a face, its normal times its strength
    side: Vector  # of a segment, as of a particle of the liquid


class Disc(SolidPoint, Protocol):
    """An element of the skin: the flat discs that cover the solids' surfaces."""

    normal: Vector  # n, into the liquid
    radius: float  # m
    facing: Vector  # on a plate, its normal times its strength

    # With floating bodies
    contact_force: Vector  # N, from other solids
    proximity: float  # Σ w over the discs of other solids that it touches
    grounded: float  # with a hinge in the ground, 0 if it is so near that it passes through fixed solids


class Element(SolidPoint, Protocol):
    """With the δ⁺ scheme, a flat element of a body's surface, over which the pressure is integrated."""

    normal: Vector  # n, into the liquid
    area: float  # A, m²
    exposure: float  # the part of it that no other body covers
    added_mass: float  # kg, on a solid that moves: the liquid between it and the particles that give its pressure
    side: Vector  # with plates, as of a particle of the liquid


class Neighbour(Particle, WallParticle, Disc, Protocol):
    """The j of a pair sum over several sets. `pair.source` tells which of the three it is."""


class Separation(Protocol):
    """As much of a pair as a smoothing kernel needs."""

    @property
    def distance(self) -> float:
        """|r|, m."""

    @property
    def scale(self) -> float:
        """s: the pair's smoothing length over the case's."""


class SmoothingKernel(Protocol):
    def shape(self, q: float, factor: float = 1, /) -> float:
        """f(q)."""

    def derivative_over_q(self, q: float, factor: float = 1, /) -> float:
        """f'(q) / q."""

    def tail(self, dimensions: int) -> list[float]:
        """The kernel's mass beyond q, as a polynomial."""


class TimeSteps(Protocol):
    time_step: float  # Δt, s
    last_time_step: float  # s: that of the step before, or zero in the first


class Constants(TimeSteps, Protocol):
    """The liquid's parameters. Only the last two change in a run, and in a moving tank, gravity and stratification."""

    # Discretisation
    dimensions: int  # d
    axes: tuple[int, ...]  # (0, 2) in 2-D
    even_concentration: float  # Σ Vⱼ W on a lattice
    even_laplacian: float  # h² Σ Vⱼ F over the neighbours on a lattice
    spacing: float  # Δx, m
    kernel: SmoothingKernel
    h: float  # the smoothing length, m
    norm: float  # σ / h^d, 1/m^d
    cutoff: float  # m: the radius of the kernel's support
    weight_at_spacing: float  # W(Δx), 1/m^d
    levels: int  # the most halvings of any refinement zone

    # The liquid
    rest_density: float  # ρ₀, kg/m³
    equation_of_state: NamedFunction | None  # a plugin's, in place of Tait's
    exponent: float  # γ
    sound_speed: float  # c, m/s
    pressurised: int  # 1 with a background pressure, and otherwise 0
    background: float  # p_b, Pa
    enclosed: bool  # whether the liquid starts with no free surface
    ambient: float  # p_a, Pa: that at a free surface. It is p_b; or in an enclosed liquid, that of a cavity
    has_openings: bool
    buffer_thickness: float  # m: that of an open boundary's layer
    gravity: Vector  # g, m/s²; in a moving tank, the apparent gravity
    hydrostatic_axes: tuple[int, ...]  # those along which a pressure can balance gravity
    stratification: Vector  # ρ₀ g / c², kg/m⁴: the hydrostatic gradient of density
    mixed: bool  # whether there are several liquids
    viscous: bool
    viscosity: float  # μ, Pa s

    # The materials. A tuple of whole numbers lists shapes of liquid.
    gases: tuple[int, ...]
    soft: bool  # whether any gas has another bulk modulus than the liquids'
    softest: float  # the least k
    sharp: bool  # whether the fluids meet at a sharp interface: with a gas, or with surface tension
    substances: tuple[int, ...]  # for each shape, the first that is of the same fluid
    densest: tuple[int, ...]
    laws: dict[int, Any]  # the `SplitLaw` of each shape whose viscosity is relaxed
    spring: float  # G Δt, Pa s
    retardation: float  # θ, s
    capillary: bool
    surface_tension: float  # σ, N/m
    contact_angle: tuple[float]  # θ, rad; in a tuple, so that it is fixed when the kernels are compiled

    # The scheme
    delta_plus: bool  # or else the classic one
    has_artificial_viscosity: bool
    alpha: float  # α
    has_density_diffusion: bool
    delta: float  # δ
    tensile: bool  # whether the tensile correction is on
    smagorinsky: float  # C_s
    fitted_axes: tuple[int, ...]  # those along which the density filter fits a gradient

    # Walls
    extrapolated_walls: bool
    dynamic_walls: bool
    segments: bool  # whether they are semi-analytical
    no_slip: bool  # whether wall particles mirror the liquid's velocity
    plates: bool  # whether any solid is a thin plate
    most_damping: float  # Pa: the bound on the pressure from a wall's bulk viscosity
    narrowing: float  # the segments' smoothing length over the liquid's
    has_wall_law: bool
    rough: float  # C_r: a rough wall's shear stress over ρ u²
    wall_depth: float  # m: the kernel's mass in a flat wall, integrated over the distance from it
    contact_range: float  # r_c, m
    contact_speed: float  # m/s: h times the frequency ω of the repulsion
    node_softness: float  # the part of that repulsion which an elastic solid's nodes can bear, within a step
    contact_cutoff: float  # m: that of the search for discs

    # The time step
    cfl: float
    fastest_sound: float  # m/s: that of the fastest wave in any fluid
    diffusivity: float  # ν, m²/s: the greatest kinematic viscosity
    stepping_scale: float  # the greatest scale that the step may suit

    # Messages
    when_compressed: str
    when_unstable: str
    when_cavity: str

    next_dt: float  # s: the bound on the next step
    top_speed: float  # U, m/s: that of the fastest particle
