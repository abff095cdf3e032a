"""One entry point for each question that can be asked of a model."""

from __future__ import annotations

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spectral import checks
from spectral.errors import ConvergenceError, InputError, UntrustedWarning
from spectral.models.chain import Chain
from spectral.models.observable import Observable
from spectral.progress import Progress
from spectral.results.legendre import SlopeSearch, rate_result
from spectral.results.point import Point
from spectral.results.types import (
    RateResult,
    ScgfResult,
    SimulationResult,
    scgf_result,
    verdicts,
)
from tiltspec.methods import Solver, ensemble_for, method_for
from tiltspec.request import Request, team_for
from tiltspec.sweep import Sweep, serial_blas


def scgf(
    model: Chain,
    observable: str | Observable,
    lam: ArrayLike,
    *,
    method: str = "auto",
    time: float | None = None,
    periods: float | None = None,
    initial: str | ArrayLike | None = None,
    tol: float | None = None,
    derivative: bool = False,
    vectors: bool = False,
    profile: bool = False,
    trajectories: bool = False,
    max_products: int | None = None,
    max_bond: int | None = None,
    max_work: float | None = None,
    samples: int | None = None,
    populations: int | None = None,
    horizon: float | None = None,
    seed: int | None = None,
    tau: float | None = None,
    integrate: bool = False,
    max_jumps: int | None = None,
    comm: Any = None,
    progress: bool | None = None,
) -> ScgfResult:
    """The scaled cumulant generating function g(λ) = ln⟨exp(λX)⟩ / t.

    Args:
        model: The process.
        observable: X: "entropy-flow", "current", "activity" or an `Observable`.
        lam: One λ or a list of them. Each is solved from the vectors of the one before.
        method: "auto"; "arpack" or "slepc" (exact); "mps" (matrix-product states); or "guided",
            "cloning" or "tilted" (samplers).
        time: A finite time t. By default, the long-time limit, or a protocol's whole duration.
        periods: The finite time as a number of periods.
        initial: Where a finite time starts: "uniform" (the default), "empty", "full", a
            configuration such as "0110", L densities, or 2^L probabilities.
        tol: The absolute error to reach: of g in the long-time limit, of ln Ψ at a finite time.
        derivative: Also compute g′(λ). A sampler always does.
        vectors: Also return both eigenvectors. For periodic rates they are those at t = 0.
        profile: Also return each site's density in the tilted ensemble ("mps").
        trajectories: Also return a typical rare trajectory from each population.
        max_products: The most products with H to spend on one λ.
        max_bond: The largest bond dimension, 128 by default.
        max_work: The most work that "mps" spends on one λ, in nominal seconds: 600 by default.
        samples: Trajectories for "tilted" (10 000), or walkers in each population (4000).
        populations: Independent populations of walkers, 12 by default.
        horizon: How long populations run for the long-time limit. A third of it is burn-in.
        seed: Fixes a sampler's result. By default one is drawn, and kept in the result.
        tau: Sample in discrete steps of this length, not in continuous time.
        integrate: Get ln Ψ by integrating the sampled mean over λ from 0, not directly.
        max_jumps: The most jumps in one trajectory.
        comm: An MPI communicator whose ranks all make this call, share the work, and get the same
            result. By default all ranks for "slepc", and this process alone otherwise.
        progress: Whether long work shows a bar. By default it does on a terminal or in a notebook.

    Raises:
        InputError: The request is invalid, or too large (`TooLargeError`).
        ConvergenceError: A point did not finish. The error holds those that did.

    >>> from tiltspec import asep
    >>> result = scgf(asep(10), "entropy-flow", 0.5, periods=10)
    >>> result.log_psi.round(6).tolist(), result.method
    ([-25.256955], 'arpack')
    """
    with team_for(comm, method) as team:
        lams = checks.finite_list("lam", lam)
        request = Request.of(
            *(team, model, observable, time, periods, initial),
            tol=tol,
            derivative=derivative,
            vectors=vectors,
            profile=profile,
            trajectories=trajectories,
            max_products=max_products,
            max_bond=max_bond,
            max_work=max_work,
            samples=samples,
            populations=populations,
            horizon=horizon,
            seed=seed,
            tau=tau,
            integrate=integrate,
            max_jumps=max_jumps,
        )
        chosen = method_for(method, request, len(lams))
        solver, settings = chosen.build(request)
        solver.admit(lams)
        gather = partial(scgf_result, origin=request.origin(chosen.name, settings))
        return Sweep("λ", lams, team, chosen.spread, progress).run(solver.solve, gather)


def rate_function(
    model: Chain,
    observable: str | Observable,
    *,
    lam: ArrayLike | None = None,
    x: ArrayLike | None = None,
    method: str = "auto",
    time: float | None = None,
    periods: float | None = None,
    initial: str | ArrayLike | None = None,
    tol: float | None = None,
    max_products: int | None = None,
    max_bond: int | None = None,
    max_work: float | None = None,
    samples: int | None = None,
    populations: int | None = None,
    horizon: float | None = None,
    seed: int | None = None,
    tau: float | None = None,
    integrate: bool = False,
    max_jumps: int | None = None,
    comm: Any = None,
    progress: bool | None = None,
) -> RateResult:
    """The rate function I(x) = sup (λx − g(λ)), so that P(X ≈ xt) ~ exp(−t·I(x)).

    Give either `lam`, for the points x = g′(λ) at one solve each, or `x`, for chosen values of X /
    t at about eight solves each. A sampler takes only `lam`. The other arguments are those of
    `scgf`. At a finite time this is the transform of ln Ψ / t.

    >>> from tiltspec import Chain, Jump
    >>> blinker = Chain(1, [Jump("0", "1", 1), Jump("1", "0", 1)])  # Its jumps are Poissonian.
    >>> rate_function(blinker, "activity", x=2).rate.round(9).tolist()  # x ln x − x + 1
    [0.386294361]
    """
    with team_for(comm, method) as team:
        if (lam is None) == (x is None):
            raise InputError("give either lam or x (--lam, --x)")
        values = checks.finite_list("lam", lam) if x is None else checks.finite_list("x", x)
        request = Request.of(
            *(team, model, observable, time, periods, initial),
            tol=tol,
            derivative=True,
            max_products=max_products,
            max_bond=max_bond,
            max_work=max_work,
            samples=samples,
            populations=populations,
            horizon=horizon,
            seed=seed,
            tau=tau,
            integrate=integrate,
            max_jumps=max_jumps,
        )
        chosen = method_for(method, request, len(values))
        if x is not None and chosen.samples:
            raise InputError(
                f"method {chosen.name!r} is too noisy to search for a given x; give lam"
            )
        solver, settings = chosen.build(request)
        solver.admit(values if x is None else np.zeros(1))
        origin = request.origin(chosen.name, settings)
        solve = partial(_at_lam, solver)
        if x is not None:
            solve = partial(_at_slope, solver, SlopeSearch(1 / request.tilt.scale), request.time)
        sweep = Sweep("λ" if x is None else "x", values, team, chosen.spread, progress)
        return sweep.run(solve, partial(rate_result, origin=origin))


def _at_lam(solver: Solver, lam: float, progress: Progress) -> Point:
    try:
        return solver.solve(lam, progress)
    except ConvergenceError as error:
        error.partial = None  # An unfinished point has no slope, so it has no x.
        raise


def _at_slope(
    solver: Solver, search: SlopeSearch, time: float | None, x: float, progress: Progress
) -> Point:
    return search.find(x * (time or 1.0), partial(_at_lam, solver, progress=progress))


def simulate(
    model: Chain,
    observable: str | Observable,
    *,
    time: float | None = None,
    periods: float | None = None,
    initial: str | ArrayLike | None = None,
    samples: int | None = None,
    seed: int | None = None,
    tau: float | None = None,
    max_jumps: int | None = None,
    comm: Any = None,
    progress: bool | None = None,
) -> SimulationResult:
    """X at a finite time along unbiased trajectories, for a histogram. Arguments are as in `scgf`.

    >>> from tiltspec import asep
    >>> simulate(asep(100), "current", periods=1, samples=500, seed=1).values.shape
    (500,)
    """
    with team_for(comm) as team:
        request = Request.of(
            *(team, model, observable, time, periods, initial),
            samples=samples,
            seed=seed,
            tau=tau,
            max_jumps=max_jumps,
        )
        ensemble, settings = ensemble_for(request)
        with serial_blas(), Progress(1, team.rank == 0 and progress) as bar:
            values = ensemble.run(0.0, bar).observable.copy()
    point = Point(0.0, values.mean(), values.std(ddof=1) / math.sqrt(len(values)))
    if (values == values[0]).all():
        doubt = "every trajectory gave the same value; use more samples or a longer time"
        if team.rank == 0:
            warnings.warn(doubt, UntrustedWarning, stacklevel=2)
        point = Point(0.0, point.value, point.error, (doubt,))
    return SimulationResult(
        values=values,
        mean=float(point.value),
        error=float(point.error),
        **request.origin("tilted", settings),
        **verdicts([point]),
    )
