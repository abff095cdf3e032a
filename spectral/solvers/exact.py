"""The exact method: solves one λ after another, each from the vectors of the last."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spectral.arrays import Floats
from spectral.errors import ConvergenceError
from spectral.models.initial import Initial
from spectral.operators.bonds import Bonds
from spectral.operators.gauge import balancing_potential
from spectral.operators.panels import Panels, mean_coefficients, panels_for
from spectral.operators.tilt import Tilt
from spectral.progress import Progress
from spectral.results.point import Point
from spectral.solvers import schemes
from spectral.solvers.budget import REMEDY, Budget, default_limit
from spectral.solvers.constant import constant_problems
from spectral.solvers.eigenpair import Pair
from spectral.solvers.engine import Engine
from spectral.solvers.finite_time import FiniteTimeProblem
from spectral.solvers.floquet import FloquetProblem
from spectral.solvers.integrator import stepper_for
from spectral.solvers.job import Job

_UNFINISHED = ("the solver did not finish",)


@dataclass(frozen=True)
class ExactOptions:
    """What a user can ask of the exact method. `tiltspec.scgf` documents each."""

    tol: float | None = None
    derivative: bool = False
    vectors: bool = False
    max_products: int | None = None


def vectors_needed(tilt: Tilt, time: float | None) -> int:
    """The most vectors held at once, apart from the eigen solver's own."""
    if time is not None:
        return schemes.VECTORS + 5
    return 2 if tilt.schedule.constant else 8


class ExactSolver:
    """g(λ) in the long-time limit if `time` is None, and otherwise ln Ψ(λ, time)."""

    def __init__(
        self,
        tilt: Tilt,
        time: float | None,
        initial: Initial,
        options: ExactOptions,
        engine: Engine,
    ) -> None:
        self._tilt, self._time, self._initial, self._options = tilt, time, initial, options
        self._engine = engine
        self._pair: Pair | None = None

    def admit(self, lams: Floats) -> None:
        """Refuse at once a sweep that is too large, or whose outermost λ are too stiff."""
        kept = 2 * len(lams) * self._options.vectors
        vectors = vectors_needed(self._tilt, self._time) + kept
        self._engine.admit(self._tilt.chain.length, self._time is None, vectors)
        for lam in {lams.min(), lams.max()}:
            job, panels = self._job(float(lam), Progress())
            if panels is not None and not self._tilt.schedule.constant:
                stepper_for(job, panels, passes=4)

    def _job(self, lam: float, progress: Progress) -> tuple[Job, Panels | None]:
        tilt = self._tilt
        span = tilt.schedule.period if self._time is None else tilt.schedule.cycle(self._time)
        if span is None:
            panels, mean = None, tilt.coefficients(lam, np.zeros(1))[0]
        else:
            panels = panels_for(tilt, lam, span, self._options.derivative)
            mean = mean_coefficients(tilt, lam, panels)
        bonds = Bonds.of(tilt)
        potential = balancing_potential(bonds, mean)
        operator = self._engine.operator(bonds.gauged(potential))
        budget = Budget(self._options.max_products or default_limit(operator), progress)
        job = Job(tilt, lam, operator, potential, budget, self._engine, self._options.tol)
        return job, panels

    def solve(self, lam: float, progress: Progress) -> Point:
        """The point at `lam`. A `ConvergenceError` carries the best `Point` so far, if any."""
        job, panels = self._job(lam, progress)
        if self._time is None:
            return self._long_time(job, panels)
        assert panels is not None
        problem = FiniteTimeProblem(job, panels, self._time, self._initial)
        try:
            return problem.solve(self._options.derivative)
        except ConvergenceError as error:
            error.partial = problem.best and replace(problem.best, doubts=_UNFINISHED)
            raise

    def _long_time(self, job: Job, panels: Panels | None) -> Point:
        options, space = self._options, job.operator
        problems = constant_problems(job) if panels is None else [FloquetProblem(job, panels)]
        pair, self._pair = self._pair, None
        warm = pair is not None
        pair = pair or Pair(np.ones(space.size), np.ones(space.size))
        for problem in problems:  # The diagnostics name the route that gave the answer.
            try:
                estimate = problem.solve(pair, warm, both=options.derivative or options.vectors)
                slope = problem.slope(pair, estimate) if options.derivative else (None, None)
                break
            except ConvergenceError as error:
                if problem is problems[-1] or error.remedy == REMEDY:
                    error.partial = problem.best and problem.point(problem.best, _UNFINISHED)
                    raise
        self._pair = pair
        point = replace(problem.point(estimate), slope=slope[0], slope_error=slope[1])
        if not options.vectors:
            return point
        gauge = space.gauge(job.potential)
        left, right = pair.left * gauge, pair.right / gauge
        right /= space.total(right.sum())
        indices = None if space.whole else space.indices()
        return replace(point, left=left / space.dot(left, right), right=right, indices=indices)
