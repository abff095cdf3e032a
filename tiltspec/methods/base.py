"""What the questions know of a method. docs/extending.md adds one.

The command builds its flags from these declarations, and `--help` must be quick. So a method's
module imports numerical code only inside the functions that need it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from spectral.core.offers import Offer

if TYPE_CHECKING:
    from spectral.core.arrays import Floats
    from spectral.solvers.base import Solver, Spectrum
    from tiltspec.methods.request import Request

Settings = dict[str, Any]


@dataclass(frozen=True)
class Option:
    """A keyword of `scgf` and `rate_function`, with its flag, its check and its documentation."""

    name: str
    type: type
    """bool, or int for a whole number from `least`, or float for a positive number."""
    help: str
    default: Any = None
    least: int = 1
    needs: Offer = ~Offer(0)
    """It has a meaning only for a model with one of these offers."""
    output: bool = False
    """Whether it asks for something more, so that advice cannot leave it out."""

    @property
    def absent(self) -> bool | None:
        """The value that stands for leaving it out."""
        return False if self.type is bool else None

    def checked(self, value: object) -> Any:
        from spectral.core import checks

        if self.type is int:
            return checks.whole(self.name, value, self.least)
        return (checks.flag if self.type is bool else checks.positive)(self.name, value)


TOL = Option(
    "tol", float, "The absolute error to reach: of g, or of ln Ψ at a finite time with no size N."
)
DERIVATIVE = Option(
    "derivative", bool, "Also compute the slope g′(λ). A sampler always does.", output=True
)
TRAJECTORIES = Option(
    "trajectories", bool, "Also return a typical rare trajectory from each population.", output=True
)


class Method(ABC):
    name: str
    needs: Offer
    """It takes a model with any one of these offers."""
    options: Sequence[Option] = ()
    unrecorded: Sequence[str] = ()
    """Options that are left out of a result's settings."""
    spectrum_options: Sequence[str] | None = None
    """The options that it takes for cumulants and the gap, or None if it has no `spectrum`."""
    exact = False
    """Whether its error is a bound, so that no other method could settle its doubts."""
    samples = False
    spread = True
    """Whether ranks take different λ. Otherwise they work together on each."""
    collective = False
    """Whether even setting it up needs MPI, and every rank at once."""

    @abstractmethod
    def build(self, request: Request, settings: Settings) -> Solver:
        """The solver. `settings` has a value for each option that has a meaning for the model."""

    def spectrum(self, request: Request) -> Spectrum:
        """What gives the cumulants and the gap in the long-time limit."""
        raise NotImplementedError

    def suits(self, request: Request, points: int, takers: Sequence[Method]) -> bool:
        """Whether "auto" should stop here, among the `takers`, for a sweep of so many points."""
        return True

    def takes(self, offers: Offer) -> set[str]:
        """The names of the options that it takes on a model with these offers."""
        return {option.name for option in self.options if option.needs & offers}

    def settings(self, request: Request) -> Settings:
        """The options that were given, and the defaults of the others."""
        return {
            option.name: request.options.get(option.name, option.default or option.absent)
            for option in self.options
            if option.needs & request.kind.offers
        }

    def prepare(self, request: Request) -> tuple[Solver, Settings]:
        """The solver, and the settings to record in its results."""
        settings = self.settings(request)
        recorded = {name: value for name, value in settings.items() if name not in self.unrecorded}
        return self.build(request, settings), recorded

    def would_finish(self, request: Request, lams: Floats) -> bool:
        """Whether it can be advised. It may raise its refusal instead of returning False."""
        self.prepare(request)[0].foresee(lams)
        return True
