"""Checking what a user asks for, before any work is done."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spectral.core.errors import InputError
from spectral.core.offers import Offer
from spectral.kinds.base import Task, require_long_time
from spectral.kinds.registry import kind_of
from spectral.models.initial import STATIONARY
from spectral.models.model import notes_of, schedule_of
from spectral.models.observable import Observable
from spectral.runtime.team import ALONE, Team
from spectral.solvers.base import LongTime
from spectral.solvers.exact.solver import ExactOptions
from spectral.solvers.transforms.contour import Transform
from tiltspec.methods.registry import every_option
from tiltspec.storage.definition import describe

_CAP = (
    "occupations are capped at {}; the errors of g, the rate function, the cumulants and the gap "
    "include the effect of that, and any other result is that of the capped model"
)


@dataclass(frozen=True, eq=False)
class Request(Task):
    """A checked task, with the `options` that were given and the ranks that work on it."""

    options: dict[str, Any] = field(default_factory=dict)
    team: Team = ALONE
    custom: bool = False
    """Whether the observable was given as an object, so that its name does not define it."""

    @classmethod
    def of(
        cls,
        model: object,
        observable: object,
        time: object = None,
        periods: object = None,
        initial: object = None,
        team: Team = ALONE,
        remembers: bool = False,
        **options: object,
    ) -> Request:
        """With `remembers`, the question heeds the start of a long run, for a kind that does."""
        kind, known = kind_of(model), every_option()
        named = kind.observable_or_default(observable)
        end = schedule_of(kind.model).final_time(time, periods)
        if end is None and initial is not None and not (remembers and kind.remembers_start):
            raise InputError("an initial state only matters at a finite time; give time or periods")
        given = {
            name: known[name].checked(value)
            for name, value in options.items()
            if value is not None and value is not False
        }
        if end is not None and given.get("vectors"):
            raise InputError("eigenvectors belong to the long-time limit; leave the time out")
        start = STATIONARY if end is None and initial is None else kind.start(initial)
        return cls(kind, named, end, start, given, team, isinstance(observable, Observable))

    @classmethod
    def long_run(
        cls, model: object, observable: object, max_products: object, **options: Any
    ) -> Request:
        require_long_time(kind_of(model).model)
        return cls.of(model, observable, max_products=max_products, **options)

    def finite_time(self, asker_needs: str) -> float:
        if self.time is None:
            periodic = self.kind.model.period
            how = "time or periods (--time, --periods)" if periodic else "time (--time)"
            raise InputError(f"{asker_needs} a finite time; give {how}")
        return self.time

    def long_time(self) -> LongTime:
        return self.kind.long_time(self, self._exact_options())

    def evolution(self) -> Transform:
        self.finite_time("a distribution needs")
        return self.kind.evolution(self, self._exact_options())

    def _exact_options(self) -> ExactOptions:
        self.kind.require(Offer.EXACT, "this question")
        return ExactOptions(max_products=self.options.get("max_products"))

    def origin(self, method: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The fields of a result that say what was asked, and how it was answered."""
        model, settings = self.kind.model, dict(settings)
        if self.initial is not STATIONARY:
            settings["initial"] = self.initial.label
        return {
            "model": model.name,
            "parameters": model.parameters,
            "observable": self.observable.name,
            "time": self.time,
            "size": self.kind.size,
            "method": method,
            "seed": settings.pop("seed", None),
            "settings": settings,
            "notes": notes_of(model) + (_CAP.format(self.kind.cap),) * bool(self.kind.cap),
            "definition": describe(model, self.observable if self.custom else None, self.initial),
        }
