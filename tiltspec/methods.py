"""The methods that users can name, the options that each takes, and what `auto` picks."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Protocol

from spectral import checks
from spectral.arrays import Floats
from spectral.errors import InputError
from spectral.parallel.team import MpiTeam
from spectral.progress import Progress
from spectral.results.point import Point
from spectral.solvers.arpack import Arpack
from spectral.solvers.engine import Engine
from spectral.solvers.exact import ExactOptions, ExactSolver, vectors_needed
from tiltspec.request import Request

if TYPE_CHECKING:
    from sampling.trajectories import Ensemble

_SAMPLES = 10_000
_EXACT_OPTIONS = frozenset(asdict(ExactOptions()))
_WORTH_SPREADING = 1 << 20
"""From this many states, ranks that have no λ of their own do better to share one."""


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
    spread: bool
    """Whether ranks take different λ. Otherwise they work together on each."""


def _exact(request: Request, engine: Engine) -> tuple[Solver, dict[str, Any]]:
    options = ExactOptions(**{k: v for k, v in request.options.items() if k in _EXACT_OPTIONS})
    solver = ExactSolver(request.tilt, request.time, request.initial, options, engine)
    return solver, asdict(options)


def _arpack(request: Request) -> tuple[Solver, dict[str, Any]]:
    return _exact(request, Arpack(request.team))


def _slepc(request: Request) -> tuple[Solver, dict[str, Any]]:
    from spectral.solvers.slepc import Slepc

    assert isinstance(request.team, MpiTeam)
    solver, settings = _exact(request, Slepc(request.team))
    return solver, settings | {"ranks": request.team.size}


def ensemble_for(request: Request) -> tuple[Ensemble, dict[str, Any]]:
    """The trajectories that a request asks for, and their settings."""
    from sampling.trajectories import Ensemble  # An exact solve need not wait for this import.

    if request.time is None:
        raise InputError(
            "trajectories need a finite time; give time or periods (--time, --periods)"
        )
    seed = request.team.gather(secrets.randbits(32))[0]
    defaults = {"samples": _SAMPLES, "seed": seed, "tau": None, "max_jumps": None}
    settings: dict[str, Any] = {k: request.options.get(k, v) for k, v in defaults.items()}
    return Ensemble(
        request.tilt, request.time, request.initial, team=request.team, **settings
    ), settings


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
        Method("arpack", _arpack, _EXACT_OPTIONS, samples=False, spread=True),
        Method("slepc", _slepc, _EXACT_OPTIONS, samples=False, spread=False),
        Method(
            "tilted",
            _tilted,
            frozenset({"derivative", "samples", "seed", "tau", "integrate", "max_jumps"}),
            samples=True,
            spread=False,
        ),
    )
}


def method_for(name: object, request: Request, points: int) -> Method:
    """The method called `name`, if it takes every option in the request."""
    options = set(request.options)
    if name == "auto":
        method = _automatic(request, points)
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


def _automatic(request: Request, points: int) -> Method:
    """Exact wherever it fits in memory, unless an option belongs to a sampler alone."""
    tilt, time, team = request.tilt, request.time, request.team
    options, sampler = set(request.options), METHODS["tilted"]
    if options - _EXACT_OPTIONS - {"samples", "seed"}:
        return sampler
    whole = Arpack(team).footprint(tilt.chain.states, time is None, vectors_needed(tilt, time))
    fits = team.fits(whole)
    if fits and (points >= team.size or tilt.chain.states < _WORTH_SPREADING):
        return METHODS["arpack"]
    spreadable = team.size > 1 and not options & {"vectors"} and find_spec("slepc4py")
    if spreadable and team.fits(whole // team.size):
        return METHODS["slepc"]
    if fits or time is None or options - sampler.options:
        return METHODS["arpack"]
    return sampler
