"""What every stage has, and the Host shape, which has nothing else."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

import numpy as np

from muphys.arrays import Array
from muphys.authors import PluginError, caller
from muphys.domain.storage.buffer import Buffer
from muphys.domain.storage.fields import Field, ItemSet
from muphys.kernels.backends.device import Device
from muphys.kernels.ir.builder import KernelBuilder
from muphys.kernels.ir.context import Mask
from muphys.kernels.ir.entry import ScalarKernel
from muphys.kernels.stages.motion import Motion
from muphys.kernels.tracing.assertions import Assertions, Violation
from muphys.kernels.tracing.calls import traced
from muphys.kernels.tracing.items import Function, Part, Trace
from muphys.kernels.tracing.parameters import Parameters

# A step advances the state, and then finds the forces of the new state; so "forces" also runs once before the
# first step. A two-stage integrator goes half way in "predict", and finds the forces there in "midway".
Phase = Literal["prepare", "predict", "midway", "advance", "forces", "measure"]
Deliver = Callable[[Any], None]


@dataclass
class Clock:
    """Where the run stands, in seconds. During a step, `step` and `time` are those of its start."""

    time_step: float
    step: int = 0
    time: float = 0.0
    last_time_step: float = field(default=0.0, kw_only=True)  # that of the step before; zero in the first


@dataclass(frozen=True)
class Subtotal:
    """A rank's part of a reduction, in int64. `then` is given the sums and maxima over all ranks."""

    sums: Array
    maxima: Array
    then: Callable[[Array, Array], Sequence[Violation]]
    urgent: bool = True  # whether the next stage may need what `then` does


@dataclass(frozen=True)
class Task:
    """A stage made ready for a device: a kernel if it has one, and the host's calls before and after it.

    One with no `prepare`, `finish` or `subtotal` needs no host, and so can be part of a device's `Program`. So can one
    that has kernels in place of those: the `closing` ones, and then the `scalar` one.
    """

    trace: Trace | None
    assertions: Assertions = field(default_factory=Assertions)
    _: KW_ONLY
    refresh: Callable[[], None] | None = None  # makes the kernel's tables follow its sets, if those have changed
    select: Callable[[Part], bool] | None = None  # chooses the items of the next launch, and tells if there are any
    motion: Motion | None = None  # of the particles that it moves
    closing: Sequence[KernelBuilder] = ()
    scalar: ScalarKernel | None = None
    bound: Buffer | None = None  # on the time step, which that kernel sets
    passes: Buffer | None = None  # of a Repeat. It starts with the number of the one under way, or else 0
    prepare: Callable[[], None] | None = None
    finish: Callable[[Clock], Sequence[Violation]] | None = None
    subtotal: Callable[[], Subtotal] | None = None
    idle_steps: Callable[[Clock], int] | None = None  # after this one, in which it would do nothing

    @property
    def needs_host(self) -> bool:
        return bool(self.prepare or self.finish or self.subtotal) and not self.scalar

    @property
    def parity(self) -> Buffer | None:
        """That of the field which it streams."""
        return self.trace.streams[0].parities[self.trace.streams[1]] if self.trace and self.trace.streams else None

    def begin(self) -> None:
        """Do the host's part before the kernel."""
        if self.refresh:
            self.refresh()
        if self.prepare:
            self.prepare()

    def end(self, clock: Clock) -> Sequence[Violation]:
        """Do the host's part after the kernel."""
        if parity := self.parity:
            parity.array[0] ^= 1
        if self.motion:
            self.motion.note()
        raised = self.assertions.raised()
        return [*raised, *self.finish(clock)] if self.finish else raised


@dataclass(frozen=True, eq=False)
class Stage:
    name: str
    function: Function
    parameters: Parameters = field(default_factory=Parameters, kw_only=True)
    phase: Phase = field(default="advance", kw_only=True)
    every: int = field(default=1, kw_only=True)  # runs in the steps whose number this divides
    replaces: str = field(default="", kw_only=True)  # another plugin's stage, whose place and phase it takes
    origin: str = field(default_factory=caller, kw_only=True, repr=False)  # the line that made it

    def __post_init__(self) -> None:
        writes = getattr(self, "writes", ())
        if not isinstance(self.name, str) or not (self.function is None or callable(self.function)):
            raise PluginError('a stage starts with its name and its function, as in kit.Map("age", age, ...)')
        if not isinstance(self.parameters, Parameters):
            raise PluginError("`parameters` is a kit.Parameters, such as kit.Parameters(rate=2.0)")
        if not (isinstance(self.every, int | np.integer) and self.every > 0):
            raise PluginError("`every` is a whole number of steps, and at least 1")
        if hasattr(self, "on") and not isinstance(self.on, ItemSet):
            raise PluginError("`on` is the set that the stage works on, such as particles or a lattice")
        if not isinstance(writes, Collection) or not all(isinstance(each, Field) for each in writes):
            raise PluginError("`writes` is a list of the Field objects themselves, such as [DENSITY]")
        if isinstance(getattr(self, "over", ()), ItemSet):
            raise PluginError("`over` holds sets: {particles: cutoff} in a PairSum, and [particles] in a Term")

    def parts(self) -> Iterator[Any]:
        """Yield it, and what is fused into it."""
        yield from (self, *getattr(self, "terms", ()), *getattr(self, "boundaries", ()))

    @property
    def sets(self) -> list[ItemSet]:
        """Those that it works on."""
        return [self.on] if hasattr(self, "on") else []

    def call(self, function: Function, arguments: Sequence[Any], code: KernelBuilder, *masks: Mask) -> Any:
        """Trace one of its functions. The lanes that hold items are those where all the masks hold."""
        role = "" if function is self.function else ", then"
        return traced(function, arguments, code, self.parameters, self.name + role, *masks)

    def memory_bytes(self) -> int:
        """Return what it needs beside its sets."""
        return 0

    def task(self, device: Device, deliver: Deliver) -> Task:
        """`deliver` is given what the stage's host function returns, if it has one."""
        raise NotImplementedError

    def tasks(self, device: Device, deliver: Deliver) -> Sequence[Task]:
        """A shape with several kernels has a task for each, and they run in this order."""
        return [self.task(device, deliver)]


@dataclass(frozen=True, eq=False)
class Host(Stage):
    """Plain Python, `function(clock, p)`, which may assign to parameters.

    In the phase "prepare" it may also set `clock.time_step`, which then bounds the step that is starting.
    `idle_steps(clock, p)` may tell in how many of the next steps the function would change nothing, so that the host
    need not call it in them.
    """

    idle_steps: Callable[[Clock, Any], int] | None = field(default=None, kw_only=True)

    def task(self, device: Device, deliver: Deliver) -> Task:
        def finish(clock: Clock) -> Sequence[Violation]:
            deliver(self.function(clock, self.parameters))
            return ()

        idle = self.idle_steps
        return Task(None, finish=finish, idle_steps=(lambda clock: int(idle(clock, self.parameters))) if idle else None)
