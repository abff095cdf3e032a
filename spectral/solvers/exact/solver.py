"""The exact method: solves one λ after another, each from the vectors of the last.

This module chooses routes and makes no error bound itself. `eigen` explains the error of g,
`derivatives` that of its derivatives and of the vectors, and `evolution` that of ln Ψ. Where floats
leave too few digits and the model is small enough, the same steps are taken again in decimals.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spectral.core.arrays import Floats
from spectral.core.errors import ConvergenceError, TooLargeError
from spectral.models.initial import Initial
from spectral.numerics.gmres import krylov_sizes
from spectral.numerics.panels import Panels
from spectral.operators.structure import Structure
from spectral.operators.tilt import Tilt
from spectral.operators.time_panels import mean_coefficients, panels_for
from spectral.results.point import Expansion, Point
from spectral.runtime.progress import Progress
from spectral.solvers.base import LongTime, Solver
from spectral.solvers.budget import Budget, Exhausted, default_limit
from spectral.solvers.derivatives import perturbation
from spectral.solvers.derivatives.convexity import bracketed_slope
from spectral.solvers.derivatives.from_vectors import UNRESOLVED, read_off, tightened
from spectral.solvers.eigen.constant import constant_problems
from spectral.solvers.eigen.eigenpair import Estimate, Pair, Solved
from spectral.solvers.eigen.floquet import FloquetProblem
from spectral.solvers.eigen.started import Started
from spectral.solvers.eigen.vectors import ungauged, with_vectors
from spectral.solvers.engines.base import Engine
from spectral.solvers.evolution import runge_kutta
from spectral.solvers.evolution.finite_time import FiniteTimeProblem
from spectral.solvers.evolution.stepper_choice import stepper_for
from spectral.solvers.exact.gap import spectral_gap
from spectral.solvers.exact.input_rounding import widened, widened_point
from spectral.solvers.exact.more_digits import MoreDigits, Precise
from spectral.solvers.exact.stationary import stationary_state
from spectral.solvers.exact.tensor_start import TensorStart
from spectral.solvers.fixed_tilt import UNFINISHED, Job

_FLOAT_DIGITS = 1e-11
"""A small network is solved again in decimals if floats leave g a larger relative error."""
_VECTOR_DRIFT = 1e-5
"""Vectors have no error of their own, so they are trusted if their weights are this close."""
_VECTORS_TO_ENCLOSE = 10
"""Beyond those that the eigen solver has freed by then."""
_SLOPE_SLACK = 100
"""Speed only, as the error is reported either way. A slope that comes with g may be this much
rougher than g, in natural units, and than a cumulant, before more work is spent on it."""
_CLOSER, _CLOSEST = 100, 1e-11
"""A bracket from convexity keeps half the digits of g. Under driving, g is therefore solved again:
this much more closely, and at least to this share of the escape rate."""


@dataclass(frozen=True)
class ExactOptions:
    """What a user can ask of the exact method. `tiltspec.methods.exact` declares each."""

    tol: float | None = None
    derivative: bool = False
    vectors: bool = False
    max_products: int | None = None


def vectors_needed(tilt: Tilt, time: float | None) -> int:
    """The most vectors held at once, apart from the eigen solver's own."""
    if time is not None:
        return runge_kutta.VECTORS + 5
    return 2 if tilt.schedule.constant else 10


def _vectors_for_series(tilt: Tilt, order: int) -> int:
    """Each order has two vectors, a residual and its error, and a part in each time step."""
    inner, kept = krylov_sizes(tilt.states)
    return (
        14
        + inner
        + 2 * kept
        + (order + 1) * (4 if tilt.schedule.constant else 6 + runge_kutta.VECTORS)
    )


class ExactSolver(Solver, LongTime):
    """g(λ) in the long-time limit if `time` is None, and otherwise ln Ψ(λ, time).

    A `structure` other than the tilt's own is one class of the states.
    """

    decimals: MoreDigits | None = None
    quick_in_decimals = False
    """Whether decimals are so quick that they come before floats."""
    start: TensorStart | None = None
    gap = spectral_gap

    def __init__(
        self,
        tilt: Tilt,
        time: float | None,
        initial: Initial,
        options: ExactOptions,
        engine: Engine,
        structure: Structure | None = None,
    ) -> None:
        self.tilt, self.time, self.initial, self._options = tilt, time, initial, options
        self._engine = engine
        self.structure = structure or tilt.structure
        self._pair: Pair | None = None
        self._no_room: TooLargeError | None = None
        """Why the eigen solver cannot run, in a sweep that was admitted for the start alone."""

    def require(self, vectors: int) -> None:
        """Refuse a model that has no room for this many vectors beside the solver's own."""
        vectors += vectors_needed(self.tilt, self.time)
        self._engine.admit(self.tilt, self.time is None, vectors)

    def admit(self, lams: Floats) -> None:
        """Refuse at once a sweep that is too large, or whose outermost λ are too stiff."""
        stacked = (runge_kutta.VECTORS + 6) * (self._options.derivative and self.time is not None)
        self._no_room = None
        try:
            self.require((2 * len(lams) + _VECTORS_TO_ENCLOSE) * self._options.vectors + stacked)
        except TooLargeError as refusal:
            plain = not (self._options.vectors or self._options.derivative)
            if not (plain and self.start and self.start.applies):
                raise
            self._engine.admit_started(self.tilt)
            self._no_room = refusal.with_traceback(None)
        for lam in {float(lams.min()), float(lams.max())}:
            if self.tilt.schedule.constant:
                self.tilt.coefficients(lam, np.zeros(1))
            else:
                job, panels = self.job(lam, Progress())
                assert panels is not None
                stepper_for(job, panels, passes=4)

    def foresee(self, lams: Floats) -> None:
        self.admit(lams)
        for lam in {float(lams.min()), float(lams.max())} if self.time else ():
            self.evolution(lam, Progress(), self._options.tol)

    def stationary(self, progress: Progress) -> tuple[None, Expansion]:
        return None, stationary_state(self, progress)

    def restart(self) -> None:
        self._pair = None

    def job(
        self, lam: float, progress: Progress, derivative: bool = False
    ) -> tuple[Job, Panels | None]:
        """With `derivative` the panels resolve ∂H/∂λ too, as they do if the options ask for it."""
        tilt, options = self.tilt, self._options
        span = tilt.schedule.period if self.time is None else tilt.schedule.cycle(self.time)
        if span is None:
            panels, mean = None, tilt.coefficients(lam, np.zeros(1))[0]
        else:
            panels = panels_for(tilt, lam, span, derivative or options.derivative)
            mean = mean_coefficients(tilt, lam, panels)
        potential = self.structure.balancing(mean, bounded=span is not None)
        operator = self._engine.operator(self.structure.gauged(potential))
        budget = Budget(options.max_products or default_limit(operator), progress)
        return Job(tilt, lam, operator, potential, budget, self._engine, options.tol), panels

    def solve(self, lam: float, progress: Progress) -> Point:
        found = (self._long_time if self.time is None else self._finite_time)(lam, progress)
        if isinstance(found, Point):
            return widened_point(found, self.tilt, self.time, self._options.tol)
        job, exact = found  # Decimals follow each rate's last bit by themselves.
        point = exact.expansion(job.unmet(exact.errors[0], np.inf)).point(lam)
        if not self._options.vectors:
            return point
        mine = job.operator.indices()
        with np.errstate(over="ignore"):
            left, right = np.exp(exact.log_left[mine]), np.exp(exact.log_right[mine])
        return with_vectors(point, job, left, right)

    def evolution(self, lam: float, progress: Progress, tol: float | None) -> FiniteTimeProblem:
        job, panels = self.job(lam, progress)
        assert panels is not None
        assert self.time is not None
        return FiniteTimeProblem(replace(job, tol=tol), panels, self.time, self.initial)

    def _finite_time(self, lam: float, progress: Progress) -> Point:
        problem = self.evolution(lam, progress, self._options.tol)
        try:
            return problem.solve(self._options.derivative)
        except ConvergenceError as error:
            error.partial = problem.best and replace(problem.best, doubts=UNFINISHED)
            raise

    def converge(
        self, lam: float, progress: Progress, both: bool = True, derivative: bool = False
    ) -> Solved:
        """The Perron pair in the long-time limit, by the first route that gets there."""
        job, panels = self.job(lam, progress, derivative)
        if solved := self._started(job, progress, both):
            self._pair = solved.pair
            return solved
        if self._no_room:
            raise ConvergenceError(
                "the tensor start fell short, and the eigen solver has no room", str(self._no_room)
            )
        problems = constant_problems(job) if panels is None else [FloquetProblem(job, panels)]
        pair, self._pair = self._pair, None
        warm = pair is not None
        pair = pair or Pair(np.ones(job.operator.size), np.ones(job.operator.size))
        for problem in problems:  # The diagnostics name the route that gave the answer.
            try:
                estimate = problem.solve(pair, warm, both)
                break
            except ConvergenceError as error:
                if problem is problems[-1] or isinstance(error, Exhausted):
                    error.partial = problem.best and problem.point(problem.best, UNFINISHED)
                    raise
        self._pair = pair
        return Solved(problem, pair, estimate)

    def _started(self, job: Job, progress: Progress, both: bool) -> Solved | None:
        """The pair from the tensor start, in its gauge. None leaves it to the other routes."""
        if not (self.start and self.start.applies):
            return None
        tensors = self.start.at(job.lam, job.tol, job.operator.team, progress)
        if tensors is None:
            return None
        self._pair = None
        space = self._engine.operator(self.structure.gauged(tensors.potential))
        problem = Started(replace(job, operator=space, potential=tensors.potential), tensors.bond)
        pair = tensors.contracted(space)
        try:
            estimate = problem.attempt(pair, both)
            if estimate is None and not (problem.suspect or self._no_room):
                estimate = problem.solve(pair, warm=True, both=both)
        except Exhausted as error:
            error.partial = problem.best and problem.point(problem.best, UNFINISHED)
            raise
        except ConvergenceError:
            return None
        return estimate and Solved(problem, pair, estimate)

    def expand(self, lam: float, order: int, tol: float | None, progress: Progress) -> Expansion:
        """g and its derivatives in the long-time limit."""
        self.require(_vectors_for_series(self.tilt, order))
        solved = self.converge(lam, progress, derivative=True)
        exact = self.precisely(solved, order, needed=False)
        if exact is None:
            solved = tightened(solved)
            found = perturbation.perturbed(solved, order)
            if found is None or self._lacks_digits(solved, found):
                exact = self.precisely(solved, order, needed=True)
        if exact is not None:
            return perturbation.judged(exact.expansion(), np.inf)
        if found is not None:
            found = perturbation.judged(found, perturbation.long_time_scales(solved, found.values))
        elif order == 1:
            found = bracketed_slope(solved, partial(self._closely, solved, progress))
        else:
            found = perturbation.unbounded(solved, order)
        return widened(found, self.tilt, lam, None)

    def _lacks_digits(self, solved: Solved, found: Expansion) -> bool:
        """A derivative within its error of zero may truly vanish, so it counts only if decimals
        are cheap. The entropy flow always counts: near equilibrium it only seems to vanish."""
        sizes = np.abs(found.values)
        lacking = ~(found.errors <= perturbation.DIGITS * sizes)
        if not lacking[1:].any() or self.tilt.entropy:
            return bool(lacking[1:].any())
        scales = perturbation.long_time_scales(solved, found.values)
        vanishing = (sizes <= found.errors) & (found.errors <= perturbation.DIGITS * scales)
        if (lacking & ~vanishing)[1:].any():
            return True
        return self.decimals is not None and self.decimals.is_cheap

    def precisely(
        self, solved: Solved, order: int, needed: bool, vectors: bool = True
    ) -> Precise | None:
        """The answer with more digits than floats have, if that is quick, or is `needed`."""
        if not (needed or self.quick_in_decimals):
            return None
        above = solved.estimate.value + 4 * solved.estimate.error
        lam = solved.problem.job.lam
        return self.decimals.solve(lam, order, above, vectors) if self.decimals else None

    def _closely(self, near: Solved, progress: Progress, lam: float) -> Estimate:
        """g beside a solved λ: to rounding, or under driving more closely than there."""
        tol = near.estimate.rounding
        if not self.tilt.schedule.constant:
            tol = max(4 * tol, min(near.estimate.error / _CLOSER, _CLOSEST * near.estimate.escape))
        options = replace(self._options, tol=tol)
        solver = ExactSolver(self.tilt, None, self.initial, options, self._engine, self.structure)
        solver._pair = near.pair.copy()
        return solver.converge(lam, progress, both=False).estimate

    def _with_slope(self, point: Point, solved: Solved, progress: Progress) -> Point | Precise:
        """The slope by perturbation theory, or else in decimals, or else by convexity."""
        space, found = solved.problem.job.operator, None
        if space.team.fits(8 * space.size * _vectors_for_series(self.tilt, 1)):
            found = perturbation.perturbed(solved, 1, _SLOPE_SLACK * self.tilt.scale * point.error)
        scale = perturbation.long_time_scales(solved, found.values)[1] if found else 0.0
        if found is None or found.errors[1] > _SLOPE_SLACK * perturbation.DIGITS * scale:
            if exact := self.precisely(solved, 1, needed=True):
                return exact
            found = found or bracketed_slope(solved, partial(self._closely, solved, progress))
        return replace(
            point,
            slope=found.values[1],
            slope_error=found.errors[1],
            doubts=point.doubts + found.doubts,
            diagnostics=found.diagnostics | point.diagnostics,
        )

    def _long_time(self, lam: float, progress: Progress) -> Point | tuple[Job, Precise]:
        options = self._options
        both = options.derivative or options.vectors
        problem, pair, estimate = solved = self.converge(lam, progress, both)
        point = problem.point(estimate)
        unmet = point.error > (options.tol or np.inf)
        if (both or unmet or point.error > _FLOAT_DIGITS * abs(point.value)) and (
            exact := self.precisely(solved, options.derivative, unmet, both)
        ):
            return problem.job, exact
        try:
            if options.derivative:
                if isinstance(sloped := self._with_slope(point, solved, progress), Precise):
                    return problem.job, sloped
                point = sloped
            if not options.vectors:
                return point
            found = read_off(solved, lambda each: (each, each.drift <= _VECTOR_DRIFT))
            if found and found.drift <= _VECTOR_DRIFT:
                pair = found.solved.pair
            elif exact := self.precisely(solved, options.derivative, needed=True):
                return problem.job, exact
            else:
                point = replace(point, doubts=(UNRESOLVED,))
        except ConvergenceError as failure:
            failure.partial = replace(point, doubts=UNFINISHED)
            raise
        return with_vectors(point, problem.job, *ungauged(problem.job, pair))
