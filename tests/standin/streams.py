"""Which queued work is certain to be over before which.

Every operation gets a tick, from one counter. A clock maps each stream to the last of its ticks that is
certain to be over. Streams, events and the host each have one, and to wait is to merge clocks.
"""

import threading
import time

from standin.counting import counts

lock = threading.RLock()
host = {}  # the host's clock
names = [None]  # of the operation at each tick
after_wait = []  # called whenever the host's clock has advanced
_latest = {}  # the clock at which everything is over
_settled = 0  # the last tick before a reset. Clocks forget all up to it, or they would grow with each test


class Hazard(AssertionError):
    """The result on a GPU would depend on timing."""


def last_over(clock, stream):
    return max(clock.get(stream, 0), _settled)


def _merge(clock, other):
    for stream, tick in list(other.items()):
        if tick > _settled and tick > clock.get(stream, 0):
            clock[stream] = tick


def wait(clock=_latest):
    with lock:
        counts.waits += 1
        _merge(host, clock)
        for callback in after_wait:
            callback()


class Stream:
    _made = 0

    def __init__(self, *, non_blocking=False, priority=0):
        self.priority = priority
        if not non_blocking:
            raise NotImplementedError("the stand-in has no streams that wait for the default one")
        self.ptr, self.clock = Stream._made, {}
        self.recorded = None  # the launches so far, while it captures a graph
        Stream._made += 1

    def __repr__(self):
        return f"stream {self.ptr}" if self.ptr else "the default stream"

    def __enter__(self):
        here.entered.append(self)
        return self.use()

    def __exit__(self, *_):
        here.entered.pop()
        here.entered[-1].use()  # as in CuPy, this forgets a stream that was made current by `use`

    def use(self):
        here.current = self
        return self

    def record(self, event=None):
        event = event or Event()
        event.record(self)
        return event

    def wait_event(self, event):
        _merge(self.clock, event.clock)

    def synchronize(self):
        wait(self.clock)

    def begin_capture(self):
        if not self.ptr or self.recorded is not None:
            raise RuntimeError("neither the default stream nor one that is capturing can begin to")
        self.recorded = []

    def end_capture(self):
        graph, self.recorded = Graph(self.recorded), None
        return graph


class Graph:
    def __init__(self, launches):
        self._launches = launches
        counts.captures += 1

    def launch(self):
        counts.graphs += 1
        for launch in self._launches:
            launch()


class Event:
    def __init__(self, block=False, disable_timing=False):
        self.clock, self.timed, self.time = {}, not disable_timing, None

    def record(self, stream=None):
        self.clock, self.time = dict((stream or get_current_stream()).clock), time.perf_counter()

    def synchronize(self):
        wait(self.clock)

    @property
    def done(self):
        self.synchronize()
        return True


def get_elapsed_time(start_event, end_event):
    for event in start_event, end_event:
        if not event.timed or event.time is None:
            raise RuntimeError("the event has no time")
        if any(tick > last_over(host, stream) for stream, tick in event.clock.items()):
            raise Hazard("an event's time is read before the event was waited for")
    return 1e3 * (end_event.time - start_event.time)


Stream.null = Stream(non_blocking=True)  # between it and non-blocking streams there is no implicit order


class _Thread(threading.local):
    def __init__(self):
        self.device, self.entered, self.current = 0, [Stream.null], Stream.null


here = _Thread()


def get_current_stream():
    return here.current


def queue(name):
    """Give the next tick to an operation on the current stream, and return that stream."""
    stream = here.current
    if stream.recorded is not None:
        raise NotImplementedError(f"the stand-in captures only kernels, and not {name}")
    with lock:
        _merge(stream.clock, host)
        stream.clock[stream] = _latest[stream] = len(names)
        names.append(name)
    return stream


def reset():
    global _settled
    wait()
    _settled = len(names) - 1
    for clock in host, _latest, Stream.null.clock:
        clock.clear()
    here.__init__()
