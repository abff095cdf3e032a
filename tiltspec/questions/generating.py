"""The generating function, and its Legendre transform."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spectral.core import checks
from spectral.core.errors import ConvergenceError, InputError
from spectral.models.model import Model
from spectral.models.observable import Observable
from spectral.results.base import divisor
from spectral.results.edges import Edge
from spectral.results.kinks import Kink
from spectral.results.point import Point
from spectral.results.types import RateResult, ScgfResult, scgf_result
from spectral.runtime.blas import serial_blas
from spectral.runtime.progress import Progress
from spectral.solvers.base import Solver
from spectral.solvers.transforms.kinks import find_kinks
from spectral.solvers.transforms.legendre import SlopeSearch, rate_result
from tiltspec.methods.advice import Adviser
from tiltspec.methods.request import Request
from tiltspec.questions.asking import check_options, question, team_for, with_options
from tiltspec.questions.sweep import Sweep, delivered
from tiltspec.questions.threads import Copies, Solve
from tiltspec.storage.journal import Destination, Output


@with_options(outputs=True)
@question
def scgf(
    model: Model,
    observable: str | Observable | None,
    lam: ArrayLike,
    *,
    method: str = "auto",
    time: float | None = None,
    periods: float | None = None,
    initial: str | ArrayLike | None = None,
    out: Destination = None,
    overwrite: bool = False,
    comm: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> ScgfResult:
    """The scaled cumulant generating function g(λ) = ln⟨exp(λX)⟩ / t.

    A diffusion with a size N has g = ln Ψ / N at a finite time, and ln Ψ / Nt in the long run. On
    an unbounded line g can be inf, beyond the result's `edges`.

    Args:
        model: The process.
        observable: X: a name such as "entropy-flow", "current", "activity" or "work", or an
            `Observable`. None is the work of a protocol that ends, and otherwise the entropy flow.
        lam: One λ or a list of them. Each is solved from the vectors of the one before.
        method: "auto"; "arpack" or "slepc" (exact); "mps" (matrix-product states); "guided",
            "cloning" or "tilted" (samplers); or "classical" (a diffusion at N = ∞).
        time: A finite time t. By default, the long-time limit, or a protocol's whole duration.
        periods: The finite time as a number of periods.
        initial: Where a finite time starts: "uniform", "stationary", or a probability for each
            state. A chain also takes "empty", "full", a configuration such as "0110", or L
            densities; a network a state's label; a diffusion a position. With energies there is
            "equilibrium", which is the default for a diffusion or a driven network. Otherwise that
            is "uniform". A diffusion takes it in the long-time limit too, where it decides one of
            the `edges` of g, and the default is "stationary".
        out: A file to `save` the result to. Points are kept as they finish, and the same call
            resumes a sweep that was stopped.
        overwrite: Replace that file, or a stopped sweep that asked something else.
        comm: An MPI communicator whose ranks all make this call, share the work, and get the same
            result. By default all ranks for "slepc", and this process alone otherwise.
        progress: Whether long work shows a bar. By default it does on a terminal or in a notebook.
        **options: Those of the methods.

    Returns:
        g at each λ with its error and its `trusted` flag, and ln Ψ too at a finite time.

    Raises:
        InputError: The request is invalid, or too large (`TooLargeError`).
        ConvergenceError: A point did not finish. The error holds those that did.

    >>> from tiltspec import asep
    >>> result = scgf(asep(10), "entropy-flow", 0.5, periods=10)
    >>> result.log_psi.round(6).tolist(), result.method
    ([-25.256955], 'arpack')
    """
    check_options("scgf", options, outputs=True)
    with team_for(comm, method) as team:
        lams = checks.finite_list("lam", lam)
        output = Output(out, overwrite, team)
        options["seed"] = output.seed(options.get("seed"))
        request = Request.of(model, observable, time, periods, initial, team, True, **options)
        adviser = Adviser(method, request, lams)
        chosen, solver = adviser.method, adviser.solver
        if output.path and options.get("vectors") and not chosen.spread and team.size > 1:
            raise InputError("each rank has only its part of the vectors, so they cannot be saved")
        origin = request.origin(chosen.name, adviser.settings)

        def solve(adviser: Adviser, value: float, bar: Progress) -> Point:
            _forget(adviser.solver, output)
            return adviser.solve(value, bar)

        gather, journal = partial(scgf_result, origin=origin), output.journal("scgf", origin, lams)
        copies = _copies(adviser, lambda own: partial(solve, own), solver.remembers, output)
        sweep = Sweep("λ", lams, team, chosen.spread, progress, journal, copies)
        points = sweep.run(partial(solve, adviser), gather)
        kinks = _kinks(solver, request, points, True)
        result = replace(gather(points), kinks=kinks, edges=solver.edges)
        return delivered(result, sweep.labels, output)


@with_options(outputs=False)
@question
def rate_function(
    model: Model,
    observable: str | Observable | None,
    *,
    lam: ArrayLike | None = None,
    x: ArrayLike | None = None,
    method: str = "auto",
    time: float | None = None,
    periods: float | None = None,
    initial: str | ArrayLike | None = None,
    out: Destination = None,
    overwrite: bool = False,
    comm: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> RateResult:
    """The rate function I(x) = sup (λx − g(λ)), so that P(X ≈ xt) ~ exp(−t·I(x)).

    At a finite time this is the transform of ln Ψ / t. With a size N, x is X / N, and I is the
    paper's φ(w). Where g has an edge with a finite slope, I goes on as a straight line.

    Args:
        model: The process.
        observable: X, as a name or an `Observable`. `scgf` lists the names, and the default.
        lam: Values of λ, for the points x = g′(λ) at one solve each. One past an edge gives the
            point where its straight branch starts.
        x: Chosen values of X / t, at about eight solves each. Give either `lam` or `x`. A sampler
            takes only `lam`.
        method: "auto", or one of the methods of `scgf`.
        time: A finite time t. By default, the long-time limit, or a protocol's whole duration.
        periods: The finite time as a number of periods.
        initial: Where a finite time starts. `scgf` lists the choices.
        out: A file to `save` the result to. The same call resumes a sweep that was stopped.
        overwrite: Whether that file may be replaced.
        comm: An MPI communicator whose ranks all make this call, and share the work.
        progress: Whether long work shows a bar. By default it does on a terminal or in a notebook.
        **options: Those of the methods.

    Returns:
        x and I(x) at each point, with their errors and `trusted` flags.

    Raises:
        InputError: The request is invalid, or too large (`TooLargeError`).
        ConvergenceError: A point did not finish. The error holds those that did.

    >>> from tiltspec import Chain, Jump
    >>> blinker = Chain(1, [Jump("0", "1", 1), Jump("1", "0", 1)])  # Its jumps are Poissonian.
    >>> rate_function(blinker, "activity", x=2).rate.round(9).tolist()  # x ln x − x + 1
    [0.386294361]
    """
    check_options("rate_function", options, outputs=False)
    with team_for(comm, method) as team:
        if (lam is None) == (x is None):
            raise InputError("give either lam or x (--lam, --x)")
        values = checks.finite_list("lam", lam) if x is None else checks.finite_list("x", x)
        output = Output(out, overwrite, team)
        options |= {"seed": output.seed(options.get("seed")), "derivative": True}
        request = Request.of(model, observable, time, periods, initial, team, True, **options)
        adviser = Adviser(method, request, values, searching=x is not None)
        chosen, solver = adviser.method, adviser.solver
        origin, edges = request.origin(chosen.name, adviser.settings), solver.edges or ()
        at_edge = cache(lambda edge: solver.at_edge(edge, Progress()))
        new_search = partial(SlopeSearch, *request.kind.lam_steps(request), edges, at_edge)

        @cache
        def branch_start(edge: Edge) -> Point | None:
            return new_search().branch_start(edge, partial(_at_lam, solver, progress=Progress()))

        def solve(adviser: Adviser, search: SlopeSearch, value: float, bar: Progress) -> Point:
            _forget(adviser.solver, output)
            if x is None:
                past = next((e for e in edges if e.side * (value - e.lam) >= -e.error), None)
                return (past and branch_start(past)) or _with_slope(_at_lam(adviser, value, bar))
            fresh = new_search() if output.path else search
            return fresh.find(value * divisor(origin), partial(_at_lam, adviser, progress=bar))

        def solving(adviser: Adviser) -> Solve:
            return partial(solve, adviser, new_search())

        name, gather = "λ" if x is None else "x", partial(rate_result, origin=origin)
        sweep = Sweep(
            name,
            values,
            team,
            chosen.spread,
            progress,
            output.journal(f"rate at {name}", origin, values),
            None if edges else _copies(adviser, solving, solver.remembers or lam is None, output),
        )
        points = sweep.run(solving(adviser), gather)
        with serial_blas():
            starts = [
                branch_start(e) if any(p.lam == e.lam for p in points) else None for e in edges
            ]
        result = replace(
            gather(points),
            kinks=_kinks(solver, request, points, x is None) or (),
            edges=tuple(map(partial(_with_start, divisor(origin)), edges, starts)),
        )
        return delivered(result, sweep.labels, output)


def _with_start(unit: float, edge: Edge, start: Point | None) -> Edge:
    if start is None or start.slope is None or start.slope_error is None:
        return edge
    return edge._replace(x=float(start.slope / unit), x_error=float(start.slope_error / unit))


def _with_slope(point: Point) -> Point:
    doubt = "g is infinite here, and no straight branch was found; use a λ between the edges"
    return replace(point, doubts=(doubt,)) if point.value == np.inf else point


def _copies(
    adviser: Adviser, solving: Callable[[Adviser], Solve], remembers: bool, output: Output
) -> Copies:
    """For the threads of a sweep. One that is saved remembers nothing: see `_forget`."""

    def make() -> Solve | None:
        if (solver := adviser.solver.independent_copy()) is None:
            return None
        own = copy.copy(adviser)
        own.solver = solver
        return solving(own)

    return Copies(make, remembers and not output.path)


def _forget(solver: Solver, output: Output) -> None:
    """A sweep that is saved solves each point afresh, so that it resumes to the same last bit."""
    if output.path:
        solver.restart()


def _at_lam(solver: Solver | Adviser, lam: float, progress: Progress) -> Point:
    try:
        return solver.solve(lam, progress)
    except ConvergenceError as error:
        error.partial = None  # An unfinished point has no slope, so it has no x.
        raise


def _kinks(
    solver: Solver, request: Request, points: Sequence[Point], solved: bool
) -> tuple[Kink, ...] | None:
    unit = request.kind.lam_steps(request)[0]
    points = solver.contested(points, unit)
    if not points or points[0].slope is None:
        return None
    known = {point.lam: point for point in points if solved}
    solve = cache(lambda lam: known.get(lam) or _at_lam(solver, lam, Progress()))
    with serial_blas():
        return tuple(find_kinks([point.lam for point in points], solve, unit))
