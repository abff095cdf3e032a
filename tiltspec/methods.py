"""The methods that users can name, the options that each takes, and what `auto` picks."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Protocol

from spectral import checks, memory
from spectral.arrays import Floats
from spectral.errors import InputError
from spectral.progress import Progress
from spectral.results.point import Point
from spectral.solvers.exact import ExactOptions, ExactSolver, bytes_needed
from tiltspec.request import Request

if TYPE_CHECKING:
    from sampling.trajectories import Ensemble

_SAMPLES = 10_000


class Solver(Protocol):
    """What a sweep needs of a method."""

    def admit(self, lams: Floats) -> None:
        """Learn the whole sweep, and refuse it at once if it cannot be done."""

    def solve(self, lam: float, progress: Progress) -> Point: ...


@dataclass(frozen=True)
class Method:
    """`build` returns the solver and the settings that it will use, defaults included."""

    name: str
    build: Callable[[Request], tuple[Solver, dict[str, Any]]]
    options: frozenset[str]
    samples: bool


def _exact(request: Request) -> tuple[Solver, dict[str, Any]]:
    known = asdict(ExactOptions())
    options = ExactOptions(**{k: v for k, v in request.options.items() if k in known})
    return ExactSolver(request.tilt, request.time, request.initial, options), asdict(options)


def ensemble_for(request: Request) -> tuple[Ensemble, dict[str, Any]]:
    """The trajectories that a request asks for, and their settings."""
    from sampling.trajectories import Ensemble  # An exact solve need not wait for this import.

    if request.time is None:
        raise InputError(
            "trajectories need a finite time; give time or periods (--time, --periods)"
        )
    defaults = {"samples": _SAMPLES, "seed": secrets.randbits(32), "tau": None, "max_jumps": None}
    settings: dict[str, Any] = {k: request.options.get(k, v) for k, v in defaults.items()}
    return Ensemble(request.tilt, request.time, request.initial, **settings), settings


def _tilted(request: Request) -> tuple[Solver, dict[str, Any]]:
    from sampling.integration import IntegratingSampler
    from sampling.tilted import TiltedSampler

    ensemble, settings = ensemble_for(request)
    integrate = request.options.get("integrate", False)
    sampler = IntegratingSampler(ensemble) if integrate else TiltedSampler(ensemble)
    return sampler, settings | {"integrate": integrate}


METHODS = {
    method.name: method
    for method in (
        Method("arpack", _exact, frozenset(asdict(ExactOptions())), samples=False),
        Method(
            "tilted",
            _tilted,
            frozenset({"derivative", "samples", "seed", "tau", "integrate", "max_jumps"}),
            samples=True,
        ),
    )
}


def method_for(name: object, request: Request) -> Method:
    """The method called `name`, if it takes every option in the request."""
    options = set(request.options)
    if name == "auto":
        method = _automatic(request)
        if not method.samples:
            # These say how to sample if it comes to that. They do not ask for a sampler.
            options -= {"samples", "seed"}
    elif isinstance(name, str) and name in METHODS:
        method = METHODS[name]
    else:
        raise checks.unknown("method", name, ["auto", *METHODS])
    for option in sorted(options - method.options):
        takers = " or ".join(repr(m.name) for m in METHODS.values() if option in m.options)
        raise InputError(f"method {method.name!r} does not take {option}; {takers} does")
    return method


def _automatic(request: Request) -> Method:
    """Exact wherever it fits in memory, unless an option belongs to a sampler alone."""
    exact, sampler = METHODS["arpack"], METHODS["tilted"]
    options = set(request.options)
    if options - exact.options - {"samples", "seed"}:
        return sampler
    if request.time is None or options - sampler.options:
        return exact
    return exact if bytes_needed(request.tilt, request.time) <= memory.available() else sampler
