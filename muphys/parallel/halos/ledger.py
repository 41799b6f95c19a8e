"""Which of the other ranks' copies are stale, and so which messages go when. A run and its plan both follow this.

A message is sent only when a task cannot do without it. It then carries all that is stale, and that this or a later
task reads before it changes. A sweep's populations go with the next such message, if one comes before they are needed.
If none does, they are posted once the sweep has done its frontier.

The tasks that lie ahead are foreseen from their periods. If that proves wrong, it costs a message, and changes no bit.
"""

from collections.abc import Iterable, Sequence, Set
from typing import NamedTuple

from muphys.kernels.tracing.items import NodeHalo
from muphys.parallel.halos.needs import Cargo, Need

Load = tuple[Cargo, ...]  # what one message carries to each neighbour


class Orders(NamedTuple):
    """The messages of one task. Most are empty, and are not sent."""

    first: Load  # must arrive before it starts
    before: Load  # must arrive before its frontier, and flies behind its internal items
    during: Load  # is posted after its frontier, and flies until a task needs it


def _after(need: Need, stale: frozenset[Cargo]) -> frozenset[Cargo]:
    return stale - need.changes | need.outdates


class Ledger:
    """Tasks go by their numbers: those of a step, which have `periods`, and then those of the series."""

    def __init__(self, needs: Sequence[Need], everything: Sequence[Cargo], periods: Sequence[int]) -> None:
        self.needs, self.everything, self._periods = needs, everything, periods
        self._streams = frozenset[Cargo](need.sweeps for need in needs if need.sweeps)
        lapsing = frozenset[Cargo](x for x in everything if isinstance(x, NodeHalo) and x.lasts != "until written")
        self._pause = Need(changes=lapsing, outdates=lapsing)  # between two steps
        self._stale = frozenset(everything) - self._streams
        self._distinct_periods = sorted(set(periods))
        self._step = -1
        self._due: tuple[bool, ...] = ()  # for each period, in that step and in the next
        self._known: dict[object, tuple[Orders, frozenset[Cargo]]] = {}

    def outdate(self, cargo: Iterable[Cargo]) -> None:
        """Take some ghosts to be stale, for a cause that no trace shows."""
        self._stale = self._stale | frozenset(cargo) - self._streams

    def _of_step(self, step: int, first: int = 0) -> list[Need]:
        return [
            need for need, period in zip(self.needs[first:], self._periods[first:], strict=False) if step % period == 0
        ]

    def _later(self, number: int, step: int) -> list[Need]:
        if number >= len(self._periods):
            return list(self.needs[number + 1 :])
        return [*self._of_step(step, number + 1), self._pause, *self._of_step(step + 1)]

    def _take(self, cargo: Set[Cargo]) -> Load:
        self._stale -= cargo
        return tuple(each for each in self.everything if each in cargo)

    def _ready_for(self, needs: Sequence[Need]) -> Load:
        """Values that are derived from populations can be computed only once those have arrived."""
        unsent = self._stale & self._streams
        found, changed = set(unsent), set[Cargo]()
        for need in needs:
            if not need.streams & unsent:
                found |= need.ghosts & self._stale - changed
            changed |= need.changes
        return self._take(found)

    def _can_wait(self, later: Sequence[Need]) -> bool:
        """Tell whether another message may go before any of the unsent populations are needed."""
        stale = self._stale
        for need in later:
            if need.streams & stale:
                return False
            if need.sweeps or need.ghosts & stale:
                return True
            stale = _after(need, stale)
        return False

    def _decide(self, need: Need, later: Sequence[Need]) -> Orders:
        first = self._ready_for([need, *later]) if need.streams & self._stale else ()
        before = self._ready_for([need, *later]) if need.ghosts & self._stale else ()
        self._stale = _after(need, self._stale)
        during = self._take(self._stale & self._streams) if need.sweeps and not self._can_wait(later) else ()
        return Orders(first, before, during)

    def orders(self, number: int, step: int) -> Orders:
        """Return the messages of a task that is about to run, and take it that they and the task are done."""
        if step != self._step:
            self._step = step
            self._due = tuple(each % period == 0 for each in (step, step + 1) for period in self._distinct_periods)
        if (key := (number, self._due, self._stale)) not in self._known:
            self._known[key] = self._decide(self.needs[number], self._later(number, step)), self._stale
        orders, self._stale = self._known[key]
        return orders

    def pause(self) -> None:
        """Note the end of a step, or of some tasks between two."""
        if not self._pause.outdates <= self._stale:
            self._stale = _after(self._pause, self._stale)

    def last_load(self, step: int) -> Load:
        """Ahead of a step, return the message that completes the populations, if they are not all sent."""
        return self._ready_for([self._pause, *self._of_step(step)]) if self._stale & self._streams else ()
