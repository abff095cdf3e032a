"""What the rest of the library knows of a kind of model. docs/extending.md adds one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

from spectral.core import checks
from spectral.core.errors import InputError
from spectral.core.offers import Offer
from spectral.models.initial import STATIONARY, Initial
from spectral.models.model import Model, schedule_of
from spectral.models.observable import ENTROPY_FLOW, WORK, Observable, parts_of, weight_of
from spectral.results.table import Column
from spectral.runtime.team import Team
from spectral.solvers.base import LongTime, Solver
from spectral.solvers.engines.base import Engine
from spectral.solvers.exact.solver import ExactOptions
from spectral.solvers.transforms.contour import Transform
from spectral.solvers.transforms.fourier import Counts

M = TypeVar("M", bound=Model)
Convert = Callable[[Any], Any]
"""Turns a rate, or a tuple of rates, into its stored form or back."""


class Kind(ABC, Generic[M]):
    """A view of one model. It keeps these methods off the public classes of models."""

    name: ClassVar[str]
    """Its name in stored files, which can never change."""
    model_type: type[M]
    builtins: ClassVar[Sequence[Callable[..., Model]]] = ()
    """Functions that make the models which the command knows by name."""
    description: str
    """The model in a refusal, such as "an open chain"."""
    offers: Offer
    limitation = ""
    """What a refusal adds, to say why and what to do instead."""
    beta: float | None = None
    """β, if the model has energies."""
    has_equilibrium = False
    """Whether the rates obey detailed balance with respect to those energies."""
    size: float | None = None
    """The N that results are divided by."""
    labels: Sequence[str] | None = None
    """The names of the states, where they have any."""
    counted: Sequence[str] = ()
    """The names of the observables that the model's author defined."""
    quick_to_list = True
    """Whether a listing takes well under a second, so that it can be made just to try it."""
    remembers_start = False
    """Whether even the long-time limit can depend on the start."""
    is_open_line = False
    """Whether tensor networks are cheap enough on it for "auto" to take them."""
    cap: int | None = None
    """The largest occupation, if that only cuts off an unbounded one."""
    large_size_limit: Model | None = None
    """The same model at N = ∞, if it has a finite N."""

    def __init__(self, model: M) -> None:
        self.model = model

    def require(self, needs: Offer, asker: str) -> None:
        """Refuse unless the model offers one of the `needs`."""
        if not self.offers & needs:
            reason = f": {self.limitation}" if self.limitation else ""
            raise InputError(f"{asker} cannot take {self.description}{reason}")

    # Observables and starts.

    @abstractmethod
    def observables(self) -> list[Observable]:
        """Those with a fixed name, apart from entropy flow, work and heat."""

    def patterns(self) -> dict[str, Callable[[str], Observable]]:
        """For names such as "time:STATE", what makes the observable from the second part."""
        return {}

    @abstractmethod
    def check(self, part: Observable) -> None:
        """Refuse an observable that has no meaning on this model."""

    def observable(self, given: object) -> Observable:
        """The observable that a name stands for. An `Observable` is checked against the model."""
        if isinstance(given, Observable):
            for _, part in parts_of(given):
                if part.work and not self.beta:
                    raise InputError(f"{part.name} counts work, which needs a model with energies")
                self.check(part)
            return given
        thermal = [WORK, Observable("heat", entropy=1 / self.beta)] if self.beta else []
        known = {each.name: each for each in (ENTROPY_FLOW, *self.observables(), *thermal)}
        if isinstance(given, str):
            spelled = {name.casefold(): found for name, found in known.items()}
            if found := known.get(given) or spelled.get(given.casefold()):
                return self.observable(found)
            head, colon, rest = given.partition(":")
            for pattern, make in self.patterns().items():
                if colon and pattern.startswith(head + colon):
                    return make(rest)
        raise checks.unknown("observable", given, [*known, *self.patterns()])

    def observable_or_default(self, given: object) -> Observable:
        """None is the work if a protocol drives energies once, and otherwise the entropy flow."""
        default = WORK if self.model.duration and self.beta else ENTROPY_FLOW
        return self.observable(default if given is None else given)

    @abstractmethod
    def start(self, initial: object) -> Initial:
        """What a user's `initial` stands for. None is the model's default."""

    # The tilt, and what follows from the offers.

    @abstractmethod
    def tilt(self, observable: Observable) -> Any:
        """The rates and increments: a `Tilt` for a model of jumps."""

    @abstractmethod
    def lam_steps(self, task: Task) -> tuple[float, float]:
        """A natural step in λ, and the largest |λ| that a search should try."""

    def listed(self, task: T) -> T:
        """With `Offer.LISTING`, the same task on a `Network`."""
        return task

    def can_list(self, team: Team) -> bool:
        """Whether that listing fits in memory, found without making it."""
        return True

    def multiplies(self, task: Task) -> bool:
        """Whether the task's own tilt multiplies vectors by H."""
        return bool(self.offers & Offer.PRODUCT)

    def can_solve(self, task: Task, team: Team, ranks: int = 1) -> bool:
        """If it does not, whether `solver` has room when so many ranks share each vector."""
        return self.can_list(team)

    def lower_cap(self, task: T) -> T:
        """With a `cap`, the same task with one that is lower by one."""
        raise NotImplementedError

    @abstractmethod
    def solver(self, task: Task, options: ExactOptions, engine: Engine) -> Solver:
        """With `Offer.EXACT`, the solver for g or ln Ψ."""

    @abstractmethod
    def long_time(self, task: Task, options: ExactOptions) -> LongTime:
        """With `Offer.EXACT`, the solver for the other questions about the long-time limit."""

    @abstractmethod
    def evolution(self, task: Task, options: ExactOptions) -> Transform:
        """With `Offer.EXACT`, Ψ at a finite time, as a series in λ and at complex λ."""

    def counts(self, task: Task, unit: float) -> Counts | None:
        """What is known without Ψ of an observable that is a whole multiple of `unit`."""
        return None

    def paths(self, task: Task, tol: float | None) -> Solver:
        """With `Offer.PATHS`, the solver that finds them."""
        raise NotImplementedError

    # The stored form. docs/results.md describes it.

    @abstractmethod
    def describe(self, store: Convert) -> dict[str, Any]:
        """The model as plain data, apart from its name and parameters."""

    @classmethod
    @abstractmethod
    def rebuild(cls, data: Mapping[str, Any], restore: Convert, **labels: Any) -> M | None:
        """The model again, or None if it was made of code. `labels` are its name and parameters."""

    def describe_observable(self, observable: Observable) -> dict[str, Any]:
        """The observable as plain data, which tells it from any other."""
        return {name: weight_of(observable, name) for name in ("entropy", "work")}

    def edge_list(self) -> list[Column] | None:
        """The model as a table that can be read back, if it fits one."""
        return None


@dataclass(frozen=True, eq=False)
class Task:
    """A model with an observable, from `initial` to `time`. By default, the long-time limit."""

    kind: Kind[Any]
    observable: Observable
    time: float | None = None
    initial: Initial = STATIONARY

    @cached_property
    def tilt(self) -> Any:
        return self.kind.tilt(self.observable)

    @cached_property
    def listed(self) -> Self:
        """The same task with the states and transitions listed, if the model has any."""
        return self.kind.listed(self)

    @property
    def solvable(self) -> Self:
        """The task in a form whose tilt has H on all the states."""
        return self if self.kind.multiplies(self) else self.listed


T = TypeVar("T", bound=Task)


def require_long_time(model: Model) -> None:
    if schedule_of(model).final_time(None, None) is not None:
        raise InputError("the protocol ends, so the model has no long-time limit")
