"""What a plugin is, and what it hands to the core."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

from muphys.arrays import Array
from muphys.case.settings import Settings
from muphys.domain.domain import Domain
from muphys.domain.interpolation.solution import Solution
from muphys.domain.storage.fields import Field, ItemSet
from muphys.geometry.mesh.surface import Surface
from muphys.kernels.stages.stage import Stage
from muphys.kernels.views.derived import Derived
from muphys.kernels.views.levels import OnLevels
from muphys.kernels.views.sample import Sampled
from muphys.kernels.views.stored import Stored


@dataclass(frozen=True)
class Answer:
    """How to judge a column of the series."""

    scale: float  # the size against which its error is measured; above zero
    unit: str = ""
    order: float = 2  # of its convergence with the spacing
    tolerance: float = 0.1  # over the scale: the error beyond which the verdict is doubtful
    most_error: float = math.inf  # over the scale: a bound that is known by other means
    samples_field: bool = False  # whether it is the settling field at one point


@dataclass(frozen=True)
class Settling:
    """How to tell a steady state: `field` of the output stops changing. Errors decay within about `time`.

    If something drives it in cycles, it has a `period`, and each cycle is compared with the one before.

    Given a row of the series, `answer` returns the columns that matter. Those decide when a run is steady, and are
    given error bars.
    """

    field: Field
    time: float
    period: float | None = None
    _: KW_ONLY
    fastest: float = 1.0  # of `time`: the answer's errors may decay as quickly as this, if they are seen to
    answer: Callable[[Mapping[str, float]], Mapping[str, Answer]] | None = None
    waits: Callable[[Mapping[str, float]], bool] | None = None  # given a row: whether the run must go on all the same

    def scales(self, row: Mapping[str, float]) -> dict[str, float]:
        return {column: each.scale for column, each in self.answer(row).items()} if self.answer else {}


@dataclass(frozen=True)
class Check:
    """A figure that tells whether to trust a run. It should be at most `bound`, or with `least`, at least that."""

    name: str
    value: float
    bound: float
    advice: str  # shown if it is not
    least: bool = field(default=False, kw_only=True)
    percent: bool = field(default=False, kw_only=True)  # whether it is a fraction, to be shown in per cent


@dataclass(frozen=True)
class Model:
    """A physics, set up in a domain."""

    # A fixed step. In a case of several, each is a whole multiple of the shortest. See `muphys.schedule.time_steps`.
    time_step: float | None = None
    sets: Sequence[ItemSet] = ()  # those that the stages work on need not be listed
    stages: Sequence[Stage] = ()  # one step, in order
    output: Derived | OnLevels | Stored | None = None  # the fields of frames
    _: KW_ONLY
    max_time_step: float | Callable[[], float] | None = None  # in place of a fixed step; a function is asked each step
    series: Sequence[Stage] = ()  # run for each row, changing no state; host functions return {column: value}
    settling: Settling | None = None
    derived_settings: dict[str, object] = field(default_factory=dict)  # defaults that were worked out, by key
    facts: dict[str, str] = field(default_factory=dict)  # for the user, before the run
    probes: Collection[str] = ()  # the case's probes that `series` reads; the core reads a lattice's itself
    counted: Sequence[ItemSet] = ()  # sets that the summary counts together with the output's
    scenery: Sequence[Surface] = ()  # outlined in pictures
    poses: Callable[[], Array] | None = None  # if it moves: for each surface, the 3 x 4 matrix [rotation | shift] now
    offers: Mapping[str, Any] = field(default_factory=dict)  # to other physics, by name; see `Domain.wanted`
    shows: Mapping[ItemSet, Sequence[Field]] = field(default_factory=dict)  # in the frames of another's set
    figures: Mapping[str, Callable[[Any, Any], None]] = field(default_factory=dict)  # by name: draw(result, axes)
    # By name: given the result, it returns {row: {column: number}}, for a CSV file, the report and a sweep.
    tables: Mapping[str, Callable[[Any], Mapping[str, Mapping[str, float]]]] = field(default_factory=dict)
    walls: Sequence[Sampled] = ()  # further sets that have frames
    others: Sequence[Stored] = ()  # and further particles that do, with no picture
    # Given the series, and the least and greatest of each field of `output` in the last frame; a vector's are sizes.
    checks: Callable[[Mapping[str, Array], Mapping[str, tuple[float, float]]], Iterable[Check]] | None = None
    doubts: Mapping[str, str] = field(default_factory=dict)  # by a check's name: the message of `expect` that fails it
    # Before the first step, it takes its state from the fields of `output` in another run. See `run.start`.
    start: Callable[[Solution], None] | None = None


class Physics(Settings):
    """The table of a plugin in a case. Its attributes are the keys."""

    takes: ClassVar[Collection[str]] = ()  # it finds these in `domain.offers`, if another physics offers them
    # Whether every rank is sent all the triangles at set-up. If `model` uses them only in `domain.once`, none need be.
    needs_whole_surface: ClassVar[bool] = True

    @property
    def default_spacing(self) -> float:
        """The spacing of a case that gives none, or 0 if it must give one."""
        return 0.0

    def model(self, domain: Domain) -> Model:
        """Check the settings against the domain, and return the sets and stages."""
        raise NotImplementedError
