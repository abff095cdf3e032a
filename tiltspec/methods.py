"""The methods that users can name, the options that each takes, and what `auto` picks."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from spectral import checks
from spectral.arrays import Floats
from spectral.errors import InputError
from spectral.parallel.team import MpiTeam
from spectral.progress import Progress
from spectral.results.point import Point
from spectral.solvers.arpack import Arpack
from spectral.solvers.engine import Engine
from spectral.solvers.exact import ExactOptions, ExactSolver, vectors_needed
from spectral.solvers.mps.solver import MpsOptions, MpsSolver
from tiltspec.request import Request

if TYPE_CHECKING:
    from sampling.trajectories import Ensemble

T = TypeVar("T")

_SAMPLES = 10_000
_LONGEST_EXACT = 20
_TENSOR_TOLERANCE = 1e-6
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


def _options(kind: type[T], request: Request, **defaults: Any) -> T:
    return kind(**defaults | {k: v for k, v in request.options.items() if k in _names(kind)})


def _names(kind: Any) -> frozenset[str]:
    return frozenset(field.name for field in fields(kind))


def _fresh_seed(request: Request) -> int:
    return request.team.gather(secrets.randbits(32))[0]


def _exact(request: Request, engine: Engine) -> tuple[Solver, dict[str, Any]]:
    options = _options(ExactOptions, request)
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
    seed = _fresh_seed(request)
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


def _mps(request: Request) -> tuple[Solver, dict[str, Any]]:
    options = _options(MpsOptions, request)
    return MpsSolver(request.tilt, request.time, request.initial, options), asdict(options)


def _cloning(guided: bool, request: Request) -> tuple[Solver, dict[str, Any]]:
    from sampling.cloning import CloningOptions, CloningSampler

    options = _options(CloningOptions, request, seed=_fresh_seed(request))
    if options.horizon and request.time:
        raise InputError("a horizon belongs to the long-time limit; leave it or the time out")
    tilt, team = request.tilt, request.team
    return CloningSampler(tilt, request.time, request.initial, options, guided, team), asdict(
        options
    )


_SAMPLING = frozenset({"derivative", "samples", "seed", "max_jumps"})
_CLONING = _SAMPLING | {"populations", "horizon", "trajectories"}
METHODS = {
    method.name: method
    for method in (
        Method("arpack", _arpack, _names(ExactOptions), samples=False, spread=True),
        Method("slepc", _slepc, _names(ExactOptions), samples=False, spread=False),
        Method("mps", _mps, _names(MpsOptions), samples=False, spread=True),
        Method("guided", partial(_cloning, True), _CLONING, samples=True, spread=False),
        Method("cloning", partial(_cloning, False), _CLONING, samples=True, spread=False),
        Method("tilted", _tilted, _SAMPLING | {"tau", "integrate"}, samples=True, spread=False),
    )
}


def method_for(name: object, request: Request, points: int) -> Method:
    """The method called `name`, if it takes every option in the request."""
    options = set(request.options)
    if name == "auto":
        # These say how to sample if it comes to that. They do not ask for a sampler.
        options -= {"samples", "seed"}
        method = _automatic(request, options, points)
    elif isinstance(name, str) and name in METHODS:
        method = METHODS[name]
    else:
        raise checks.unknown("method", name, ["auto", *METHODS])
    for option in sorted(options - method.options):
        takers = " or ".join(repr(m.name) for m in METHODS.values() if option in m.options)
        raise InputError(f"method {method.name!r} does not take {option}; {takers} does")
    return method


def _automatic(request: Request, options: set[str], points: int) -> Method:
    """The first method, in the order of `METHODS`, that takes the options and suits the size."""
    tilt, time, team = request.tilt, request.time, request.team
    takers = [method for method in METHODS.values() if options <= method.options]
    whole = Arpack(team).footprint(tilt.chain.states, time is None, vectors_needed(tilt, time))
    # Beyond this size tensors are faster, unless only exact methods reach the tolerance.
    strict = request.options.get("tol", 1.0) < _TENSOR_TOLERANCE or METHODS["mps"] not in takers
    longest = _LONGEST_EXACT + (2 if tilt.schedule.constant else 0) + (team.size - 1).bit_length()
    if METHODS["arpack"] in takers and (strict or tilt.chain.length <= longest):
        fits = team.fits(whole)
        if fits and (points >= team.size or tilt.chain.states < _WORTH_SPREADING):
            return METHODS["arpack"]
        spreadable = team.size > 1 and "vectors" not in options and find_spec("slepc4py")
        if spreadable and team.fits(whole // team.size):
            return METHODS["slepc"]
        if fits:
            return METHODS["arpack"]
    return next((m for m in takers if m.name not in ("arpack", "slepc")), METHODS["arpack"])
