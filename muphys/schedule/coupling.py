"""Several physics in one case: the order in which they are set up, and what they offer each other."""

from dataclasses import dataclass
from typing import Any, cast

from muphys.authors import PluginError, blaming, definition
from muphys.case.loading import Case
from muphys.domain.domain import Domain
from muphys.domain.offers import NotOffered
from muphys.errors import InputError
from muphys.kernels.views.derived import Derived
from muphys.kernels.views.levels import OnLevels
from muphys.kernels.views.stored import Stored
from muphys.ranks import Ranks
from muphys.schedule.fusion import completed
from muphys.schedule.model import Model, Physics


@dataclass(frozen=True)
class Coupled:
    domain: Domain
    models: dict[str, Model]  # each after those that it takes from, in an order that no table's name changes
    fused: dict[str, set[str]]  # for each table, those whose stages it adds to


class _Search:
    """Finds the topological order of what the physics take and offer.

    A physics shows what it offers only once it is set up. So those whose `takes` have all been offered go first. If
    none is left, one is tried; if it proves to have gone too early, the set-up starts again with that knowledge.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        self._physics = cast(dict[str, Physics], case.physics)
        self._offers: dict[str, set[str]] = {}  # of each table that has been set up
        self._refusals: dict[str, tuple[str, InputError]] = {}  # a name that a table cannot do without

    def _identity(self, table: str) -> tuple[str, str]:
        physics = self._physics[table]
        return type(physics).__qualname__, repr(physics)

    def _next(self, waiting: list[str], offered: set[str]) -> str:
        def lacks(table: str) -> set[str]:
            return set(self._physics[table].takes) - offered

        def must_wait(table: str) -> bool:
            is_refused = table in self._refusals and self._refusals[table][0] not in offered
            return is_refused or any(lacks(table) & self._offers.get(other, set()) for other in set(waiting) - {table})

        if free := [table for table in waiting if not must_wait(table)]:
            return min(free, key=lambda table: (bool(lacks(table)), bool(self._physics[table].takes)))
        if refused := [table for table in waiting if table in self._refusals]:
            raise self._refusals[refused[0]][1]
        raise InputError(f"{self._case.name}: [{'] and ['.join(waiting)}] each take what another offers. Remove one.")

    def _model(self, table: str, domain: Domain) -> Model | None:
        """Return None if it takes what has not been offered yet."""
        make = self._physics[table].model
        try:
            with blaming(definition(make)):
                model = make(domain)
                if not isinstance(model, Model):
                    raise PluginError("model must return a kit.Model", definition(make))
                if model.time_step is not None and model.max_time_step is not None:
                    raise PluginError("a model has a time_step or a max_time_step, and not both", definition(make))
                return model
        except InputError as error:
            if not isinstance(error.__cause__, NotOffered):
                raise
            self._refusals[table] = error.__cause__.name, error
            return None

    def attempt(self, domain: Domain) -> dict[str, Model] | None:
        """Return the models in the order of their making, or None if one was made too early."""
        waiting = sorted(self._physics, key=self._identity)
        models = dict[str, Model]()
        domain.wanted.update(name for physics in self._physics.values() for name in physics.takes)
        while waiting:
            waiting.remove(table := self._next(waiting, set(domain.offers)))
            if (model := self._model(table, domain)) is None:
                return None
            self._offers[table] = set(model.offers)
            for other, made in models.items():
                if twice := sorted(made.offers.keys() & model.offers.keys()):
                    raise InputError(
                        f'{self._case.name}: [{other}] and [{table}] both offer "{twice[0]}". Remove one of the '
                        "tables, or rename the offer in its plugin."
                    )
                if model.offers.keys() & set(self._physics[other].takes):
                    return None
            models[table] = model
            domain.offers.update(model.offers)
        return models

    def canonical(self, models: dict[str, Model]) -> dict[str, Model]:
        """Sums of terms are rounded in this order, so it follows from what the models are, and not from their names."""
        depths: dict[str, int] = {}
        for table in models:
            takes = set(self._physics[table].takes)
            depths[table] = max(
                (depth + 1 for other, depth in depths.items() if takes & self._offers[other]), default=0
            )

        def key(table: str) -> tuple[Any, ...]:
            return depths[table], [stage.name for stage in models[table].stages], self._identity(table)

        return {table: models[table] for table in sorted(models, key=key)}


def set_up(case: Case, ranks: Ranks) -> Coupled:
    search = _Search(case)
    while (made := search.attempt(domain := Domain(case, ranks))) is None:
        continue
    with blaming(case.name):
        return Coupled(domain, *completed(search.canonical(made), domain.warn))


def output_of(own: Derived | OnLevels | Stored, models: dict[str, Model]) -> Derived | OnLevels | Stored:
    """Return a model's output, with the fields that the others show on its set."""
    return own.showing([field for other in models.values() for field in other.shows.get(own.sets[0], ())])
