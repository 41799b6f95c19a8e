"""The `p` of a physics function: numbers that can change with no new compile, and fixed choices."""

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import is_dataclass
from typing import Any, Self

import numpy as np

from muphys.arrays import Array
from muphys.domain.storage.buffer import Buffer
from muphys.kernels.ir.builder import KernelBuilder, builder_of
from muphys.kernels.ir.clock import TIMES
from muphys.kernels.ir.value import FunctionError, Value

CONSTANT = "the parameter {} is a constant, which no checkpoint holds. Name it in `state` if it must change"


class NoSuchParameter(FunctionError, AttributeError):
    pass


class Lookup:
    """A parameter with one number for each of a few groups: `p.flow[link.opening]`."""

    def __init__(self, values: Any) -> None:
        self.buffer = Buffer(np.array(values, np.float64))
        self._constant_name = ""  # set once it is declared a constant

    def __getitem__(self, group: Any) -> Any:
        if isinstance(group, Value):
            return builder_of(group).look_up(self.buffer, group)
        return self.buffer.array[group]

    def __setitem__(self, group: Any, value: Any) -> None:
        if self._constant_name:
            raise FunctionError(CONSTANT.format(self._constant_name))
        self.buffer.array[group] = value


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

    Floats and arrays of floats are read at each launch, so a Host stage may assign to them. Anything
    else (a flag, a whole number, a function) is fixed when the kernel is compiled, and may steer an `if`.
    A physics function also finds the run's `time`, `time_step` and `last_time_step` here.
    """

    def __init__(self, **values: Any) -> None:
        arrays = dict[str, Array]()
        buffers = dict[str, Buffer]()
        for name, value in values.items():
            if isinstance(value, LiveArray) and value.buffer:
                buffers[name] = Buffer(value.buffer.array)
            elif isinstance(value, float | np.floating) or (isinstance(value, np.ndarray) and value.dtype.kind == "f"):
                arrays[name] = np.array(value, np.float64)
                buffers[name] = Buffer(arrays[name].reshape(-1))
        self.__dict__.update(
            values,
            _arrays=arrays,
            _buffers=buffers,
            _constants=set(),
            _formerly={},
            _clock_reads=set(),
            _set_by_kernels=set(),
        )
        for name, array in arrays.items():
            setattr(self, name, array)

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
                self._arrays[name].flags.writeable = False
            else:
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

    def __getattr__(self, name: str) -> Any:
        unlisted = self.__dict__.get("_set_by_kernels", ())
        if name in unlisted:
            return float(self._arrays[name])
        known = ", ".join(sorted(key for key in (*self.__dict__, *unlisted) if not key.startswith("_")))
        raise NoSuchParameter(f"there is no parameter {name}; there are {known or 'none'}")

    def beside(self, value: Any) -> Any:
        """Return these parameters as the function that is computing a value sees its own."""
        return TracedParameters(builder_of(value), self) if isinstance(value, Value) else self

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._arrays:
            if name not in self._buffers:
                raise FunctionError(f"the parameter {name} cannot change: only floats given at the start can")
            self._arrays[name] = np.array(self.__dict__[name])  # it stops following the array that was offered
            self._buffers[name].replace(self._arrays[name].reshape(-1))
        if name in self._constants:
            raise FunctionError(CONSTANT.format(name))
        array = self._arrays[name]
        array[...] = value
        # The host reads back what a kernel or a checkpoint would, whatever type it assigned.
        if name not in self._set_by_kernels:
            self.__dict__[name] = array if array.ndim else float(array)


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


def read_by(code: KernelBuilder, parameters: Parameters) -> list[Array]:
    """Return the state that a kernel reads."""
    read = [buffer.read() for buffer in code.buffers if not buffer.mirror]
    return [array for array in state_of(parameters).values() if any(np.shares_memory(array, each) for each in read)]


def assign(parameters: Parameters, name: str, values: Array) -> None:
    """Put back an array that `state_of` gave."""
    if name in parameters._arrays:
        setattr(parameters, name, values.reshape(parameters._arrays[name].shape))
    else:
        array = vars(parameters)[name].buffer.array
        array[...] = values.reshape(array.shape)


def hand_to_a_kernel(parameters: Parameters, name: str) -> Buffer:
    """Return where a kernel may store a parameter. From now on, the host reads a float from there too."""
    if name not in parameters._arrays:
        return vars(parameters)[name].buffer
    if not parameters._arrays[name].ndim:
        parameters._set_by_kernels.add(name)
        vars(parameters).pop(name, None)
    return parameters._buffers[name]


def _read_at_launch(code: KernelBuilder, buffer: Buffer, shape: tuple[int, ...]) -> Any:
    with code.once():
        parts = [code.scalar(buffer, n).to(code.real) for n in range(buffer.array.size)]
    return np.array(parts).reshape(shape)[()]


def _with_live_arrays(offer: Any, code: KernelBuilder) -> Any:
    """Return a parameter as a kernel sees it. If it is an offer, its live arrays are read at each launch."""
    members = offer if type(offer) is dict else getattr(offer, "__dict__", {}) if is_dataclass(offer) else {}
    live = {name: member.traced(code) for name, member in members.items() if isinstance(member, LiveArray)}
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
        vars(seen).update(zip(TIMES, self._code.clock.array, strict=False), **vars(self._parameters))
        return seen

    def __getattr__(self, name: str) -> Any:
        code, parameters = self._code, self._parameters
        if name in TIMES and not hasattr(parameters, name):
            parameters._clock_reads.add(name)
            with code.once():
                return code.scalar(code.clock, TIMES.index(name)).to(code.real)
        value = getattr(parameters, name)
        if name not in parameters._buffers:
            return _with_live_arrays(value, code)
        self.__dict__[name] = _read_at_launch(code, parameters._buffers[name], np.shape(value))
        return self.__dict__[name]
