"""The `p` of a physics function: numbers that can change with no new compile, and fixed choices."""

from collections.abc import Collection, Iterator, Mapping
from copy import copy
from dataclasses import is_dataclass
from typing import Any, Self

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.buffer import Buffer
from muphys.kernels.ir.builder import KernelBuilder, builder_of
from muphys.kernels.ir.clock import TIMES
from muphys.kernels.ir.value import FunctionError, Value
from muphys.kernels.tracing import assignments

CONSTANT = "the parameter {} is a constant, which no checkpoint holds. Name it in `state` if it must change"


class NoSuchParameter(FunctionError, AttributeError):
    pass


def _numbers(buffer: Buffer) -> Array:
    """Return them as they are stored; or while a Control is traced, as its values."""
    traced = assignments.current.get()
    return traced.values(buffer) if traced and buffer.varies else buffer.array


class Lookup:
    """A parameter with one number for each of a few groups: `p.flow[link.opening]`."""

    def __init__(self, values: Any) -> None:
        self.buffer = Buffer(np.array(values, np.float64), varies=True)
        self._constant_name = ""  # set once it is declared a constant

    def __getitem__(self, group: Any) -> Any:
        if isinstance(group, Value):
            if (traced := assignments.current.get()) and traced.has_changed(self.buffer):
                raise FunctionError("a Control has assigned to this Lookup, so its index must now be a plain number")
            return builder_of(group).look_up(self.buffer, group)
        return _numbers(self.buffer)[group]

    def __setitem__(self, group: Any, value: Any) -> None:
        if self._constant_name:
            raise FunctionError(CONSTANT.format(self._constant_name))
        _numbers(self.buffer)[group] = value


class LiveArray(np.ndarray[Any, Any]):
    """A read-only view of an array parameter. Whoever holds it sees each change, on the host and in kernels."""

    buffer: Buffer | None = None  # a slice or a copy has none

    def traced(self, code: KernelBuilder) -> Array:
        return _read_at_launch(code, self.buffer, self.shape) if self.buffer else np.asarray(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        """In arithmetic with the values of a kernel, it is read at each launch."""
        values = [x for each in inputs for x in np.asarray(each).flat if isinstance(x, Value)]

        def plain(each: Any) -> Any:
            if not isinstance(each, LiveArray):
                return each
            return each.traced(builder_of(values[0])) if values else np.asarray(each)

        if "out" in options:
            options["out"] = tuple(np.asarray(each) for each in options["out"])
        return getattr(ufunc, method)(*map(plain, inputs), **options)


class Parameters:
    """Named values for a plugin's functions.

    Floats and arrays of floats are read at each launch, so a Host or a Control may assign to them.
    Anything else (a flag, a whole number, a function) is fixed when the kernel is compiled, and may steer an `if`.
    A physics function also finds the run's `time`, `time_step` and `last_time_step` here.
    """

    def __init__(self, **values: Any) -> None:
        arrays = dict[str, Array]()
        buffers = dict[str, Buffer]()
        for name, value in values.items():
            if isinstance(value, LiveArray) and value.buffer:
                buffers[name] = Buffer(value.buffer.array, varies=value.buffer.varies)
            elif isinstance(value, float | np.floating) or (isinstance(value, np.ndarray) and value.dtype.kind == "f"):
                arrays[name] = np.array(value, np.float64)
                buffers[name] = Buffer(arrays[name].reshape(-1), varies=True)
        self.__dict__.update(
            {name: value for name, value in values.items() if name not in arrays},  # `__getattr__` finds those
            _arrays=arrays,
            _buffers=buffers,
            _constants=set(),
            _formerly={},
            _clock_reads=set(),
        )

    def declare(self, state: Collection[str] = (), formerly: Mapping[str, str] | None = None) -> Self:
        """Say which floats and Lookups change during a run. The others are constants, which no checkpoint holds.

        `formerly` gives, for a parameter that was renamed, the name that older checkpoints have for it.
        """
        known = varying(self)
        for name in [*state, *(formerly or ())]:
            if name not in known:
                raise FunctionError(f"there is no float or Lookup named {name}; there are {', '.join(known) or 'none'}")
        self._formerly.update(formerly or {})
        for name in known.keys() - set(state):
            self._constants.add(name)
            if name in self._arrays:
                self._arrays[name].flags.writeable = self._buffers[name].varies = False
                vars(self)[name] = getattr(self, name)
            else:
                vars(self)[name].buffer.varies = False
                vars(self)[name]._constant_name = name
        return self

    def live(self, name: str) -> Array:
        """Return an array parameter in a form to offer to another physics, which then sees each change."""
        if name not in self._arrays:
            raise FunctionError(f"there is no array of floats named {name}")
        view = self._arrays[name].view(LiveArray)
        view.buffer = self._buffers[name]
        view.flags.writeable = False
        return view

    def _held(self, name: str) -> Array:
        array: Array = self._arrays[name]
        return _numbers(self._buffers[name]).reshape(array.shape) if assignments.current.get() else array

    def __getattr__(self, name: str) -> Any:
        arrays = self.__dict__.get("_arrays", {})
        if name in arrays:
            array = self._held(name)
            return array if array.ndim else array.item()
        known = ", ".join(sorted(key for key in (*self.__dict__, *arrays) if not key.startswith("_")))
        raise NoSuchParameter(f"there is no parameter {name}; there are {known or 'none'}")

    def beside(self, value: Any) -> Any:
        """Return these parameters as the function that is computing a value sees its own."""
        return TracedParameters(builder_of(value), self) if isinstance(value, Value) else self

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._arrays:
            if name not in self._buffers:
                raise FunctionError(f"the parameter {name} cannot change: only floats given at the start can")
            self._arrays[name] = np.array(self.__dict__.pop(name))  # it stops following the array that was offered
            self._buffers[name].replace(self._arrays[name].reshape(-1))
        if name in self._constants:
            raise FunctionError(CONSTANT.format(name))
        self._held(name)[...] = value


def varying(parameters: Parameters) -> dict[str, Array]:
    """Return all that a kernel reads afresh at each launch: the floats, and the numbers of each Lookup."""
    lookups = {name: value.buffer.array for name, value in vars(parameters).items() if isinstance(value, Lookup)}
    return parameters._arrays | lookups


def state_of(parameters: Parameters) -> dict[str, Array]:
    """Return those that may change during a run: all but the declared constants."""
    return {name: array for name, array in varying(parameters).items() if name not in parameters._constants}


def former_names(parameters: Parameters) -> Mapping[str, str]:
    return parameters._formerly


def reads_time_step(parameters: Parameters) -> bool:
    """Tell whether a function that has been traced with these parameters read `p.time_step`."""
    return "time_step" in parameters._clock_reads


def _members(offer: Any) -> Mapping[str, Any]:
    return offer if type(offer) is dict else getattr(offer, "__dict__", {}) if is_dataclass(offer) else {}


def _state_within(parameters: Parameters) -> Iterator[Array]:
    """Yield their own state, and that of the parameters and live arrays that they hold, also within an offer."""
    yield from state_of(parameters).values()
    for value in (value for name, value in vars(parameters).items() if not name.startswith("_")):
        for each in value, *_members(value).values():
            if isinstance(each, Parameters):
                yield from _state_within(each)
            elif isinstance(each, LiveArray):
                yield np.asarray(each)


def read_by(code: KernelBuilder, parameters: Parameters) -> list[Array]:
    """Return the state that a kernel reads."""
    read = [buffer.read() for buffer in code.buffers if not buffer.mirror]
    return [array for array in _state_within(parameters) if any(np.shares_memory(array, each) for each in read)]


def assign(parameters: Parameters, name: str, values: Array) -> None:
    """Put back an array that `state_of` gave."""
    if name in parameters._arrays:
        setattr(parameters, name, values.reshape(parameters._arrays[name].shape))
    else:
        array = vars(parameters)[name].buffer.array
        array[...] = values.reshape(array.shape)


def _read_at_launch(code: KernelBuilder, buffer: Buffer, shape: tuple[int, ...]) -> Any:
    with code.once():
        parts = [code.scalar(buffer, n).to(code.real) for n in range(buffer.array.size)]
    return np.array(parts).reshape(shape)[()]


def _with_live_arrays(offer: Any, code: KernelBuilder) -> Any:
    """Return a parameter as a kernel sees it. If it is an offer, its live arrays are read at each launch."""
    live = {name: member.traced(code) for name, member in _members(offer).items() if isinstance(member, LiveArray)}
    if not live:
        return offer
    traced = copy(offer)
    (traced if isinstance(traced, dict) else vars(traced)).update(live)
    return traced


class TracedParameters:
    """Parameters as a kernel sees them."""

    def __init__(self, code: KernelBuilder, parameters: Parameters) -> None:
        self._code, self._parameters = code, parameters

    def plain(self) -> Parameters:
        """Return them as they now are, for a function that runs as plain Python."""
        seen = Parameters()
        times = zip(TIMES, self._code.clock.array, strict=False)
        vars(seen).update(
            vars(self._parameters), **{name: x for name, x in times if not hasattr(self._parameters, name)}
        )
        return seen

    def __getattr__(self, name: str) -> Any:
        code, parameters = self._code, self._parameters
        if name in TIMES and not hasattr(parameters, name):
            parameters._clock_reads.add(name)
            with code.once():
                return code.scalar(code.clock, TIMES.index(name)).to(code.real)
        value = getattr(parameters, name)
        if name not in parameters._buffers or (name in parameters._arrays and assignments.current.get()):
            return _with_live_arrays(value, code)
        self.__dict__[name] = _read_at_launch(code, parameters._buffers[name], np.shape(value))
        return self.__dict__[name]


class AssignedParameters:
    """Parameters as a Control sees them. Constants are plain numbers, and what another physics offers is traced."""

    def __init__(self, code: KernelBuilder, parameters: Parameters) -> None:
        vars(self).update(_code=code, _parameters=parameters)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._parameters, name)
        return value.traced(self._code) if isinstance(value, LiveArray) else _with_live_arrays(value, self._code)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._parameters, name, value)
