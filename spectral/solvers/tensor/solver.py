"""The method `mps`: ln Ψ or g to a tolerance. The package's docstring has the error budget.

One λ is solved in four stages.

1. `trotter` cuts the evolution into gates, which `tebd` applies within a limit on the work.
2. `readings` finds v(χ, h) at one bond dimension and one step, with the error that remains there.
3. A `convergence.Ladder` asks for readings until its error is within the tolerance. At a finite
   time there is a ladder for each direction of time, and in the long-time limit for each phase.
4. `MpsSolver._point` turns a ladder into a value, an error and doubts, and `MpsSolver.solve` holds
   the value against a rigorous lower bound.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spectral.core.arrays import Floats
from spectral.core.errors import ConvergenceError, TooLargeError
from spectral.core.remedies import (
    CLOSER_RATES,
    LOOSER_TOL,
    SMALLER_TILT,
    TIGHTER_TOL,
    remedy,
    shorter,
)
from spectral.models.initial import Initial
from spectral.operators.local.bonds import Bonds
from spectral.operators.lower_bounds import standstill_bound, standstill_rate
from spectral.operators.tilt import Tilt
from spectral.results.point import Point
from spectral.runtime import memory
from spectral.runtime.progress import Progress
from spectral.solvers.base import Solver
from spectral.solvers.tensor import phases
from spectral.solvers.tensor.convergence import MORE_WORK, Ladder, disagreement, race, rungs
from spectral.solvers.tensor.readings import FixedPoints, read_evolution
from spectral.solvers.tensor.state import state_bytes
from spectral.solvers.tensor.tebd import Evolver, OutOfWork
from spectral.solvers.tensor.trotter import Splitting

_LOG_PSI_TOL, _G_TOL = 0.01, 1e-4
"""The default tolerances: a hundredth of Ψ, and for g this share of the fastest mean rate. They are
a choice of cost against digits, and the error is estimated alike at any other."""
_SAFETY = 4.0
"""The most by which the estimate E is widened. One far below `tol` can be so by chance, and room
below `tol` costs nothing to use. A margin by judgement, held by the tests that the package's
docstring lists."""
_BOUND_SLACK = 1e-9
"""The relative error allowed to the lower bound: a hundred times the accuracy of its panels."""
_LEAST_PASSES, _LEAST_CYCLES = 20, 10
"""About the work of the roughest answer, in passes at the lowest bond dimension, and the factor on
that for relaxing to g. They only decide whether a hopeless job is refused before it starts."""
_RESERVED_READINGS, _CLIMBING_SHARE = 4, 0.3
"""The bond dimension is raised while there is work left for this many readings of ln Ψ, or while
less than this share of the work for g is spent. The rest is for the steps. Speed only: what is cut
short shows in the error."""
_STATES_HELD = 4
"""About how many states of the largest bond dimension are in memory at once."""


@dataclass(frozen=True)
class MpsOptions:
    """`tiltspec.methods.mps` declares each."""

    tol: float | None
    derivative: bool
    profile: bool
    max_bond: int
    max_work: float


class MpsSolver(Solver):
    """g(λ) in the long-time limit if `time` is None, and otherwise ln Ψ(λ, time)."""

    remembers = False

    def __init__(
        self, tilt: Tilt[Bonds], time: float | None, initial: Initial, options: MpsOptions
    ) -> None:
        self._tilt, self._time, self._initial, self._options = tilt, time, initial, options
        self._length = tilt.structure.length
        self._rungs = rungs(self._length, options.max_bond)
        self._two_sided = options.derivative or options.profile
        self._tol = options.tol or (_G_TOL * tilt.fastest_rate if time is None else _LOG_PSI_TOL)
        self._ladder = partial(Ladder, self._length, options.max_bond, self._tol)

    def solve(self, lam: float, progress: Progress) -> Point:
        evolver = self._evolver(lam, progress)
        try:
            if self._time is None:
                point, bound = self._long_time(lam, evolver), standstill_rate(self._tilt, lam)
            else:
                point = self._finite_time(lam, evolver)
                bound = standstill_bound(self._tilt, lam, self._time, self._initial)
        except OutOfWork:
            raise ConvergenceError("no estimate within the limit", MORE_WORK) from None
        if point.value + point.error < bound - _BOUND_SLACK * abs(bound):
            advice = remedy(TIGHTER_TOL)
            doubt = f"the value is below its rigorous lower bound, {bound:.6g}; {advice}"
            point = replace(point, doubts=(*point.doubts, doubt))
        point.diagnostics.update(lower_bound=bound, work=evolver.work)
        return point

    def _finite_time(self, lam: float, evolver: Evolver) -> Point:
        """The direction of time that converges faster gives ln Ψ, and the other checks it."""
        passes = _RESERVED_READINGS * (5 if self._two_sided else 1)  # `measure` adds four passes.

        def affordable(bond: int) -> bool:
            return evolver.work + passes * evolver.cost(bond, 0) < evolver.limit

        backwards, forwards = (
            self._ladder(partial(read_evolution, evolver, self._initial, left), affordable)
            for left in (True, False)
        )
        winner, loser = race(backwards, forwards)
        winner.converge()
        return self._point(lam, winner, winner is backwards, disagreement(winner, loser))

    def _long_time(self, lam: float, evolver: Evolver) -> Point:
        """Every phase that could be the dominant one is converged, and the highest g wins."""
        left = phases.easier_side(evolver, self._rungs[0])
        bonds, points = self._rungs[1:] or self._rungs, []
        for phase in phases.contenders(evolver, bonds, left, self._tol, self._two_sided):
            read = FixedPoints(evolver, phase, self._tol).read
            ladder = self._ladder(read, lambda _: evolver.work < _CLIMBING_SHARE * evolver.limit)
            ladder.converge()
            points.append(self._point(lam, ladder, left))
            points[-1].diagnostics["start"] = phase.start.name.lower()
        return phases.dominant(points)

    def _point(self, lam: float, ladder: Ladder, left: bool, excess: float = 0.0) -> Point:
        """The ladder's answer. `excess` is the disagreement, which the ladder does not know."""
        values, errors = ladder.reading()
        advice = remedy(ladder.advice, LOOSER_TOL)
        if not np.isfinite(values).all():
            raise ConvergenceError(f"bond dimension {ladder.bond} gives no positive Ψ", advice)
        shortfall = f"the error is {errors[0] + excess:.1e}, above tol = {self._tol:g}"
        missed = errors[0] + excess > self._tol
        if not np.isfinite(errors).all():
            # Too few rungs or levels to compare: not even the first digit is known.
            errors = np.where(np.isfinite(errors), errors, np.abs(values) + 1)
            shortfall = "the error could not be estimated"
        estimate = float(errors[0] + excess)
        error = max(estimate, min(_SAFETY * estimate, self._tol))
        errors = errors * max(1.0, min(_SAFETY, self._tol / estimate))  # By the same factor.
        side = "left" if left else "right"
        diagnostics = {"bond": ladder.bond, "halvings": ladder.level, "side": side}
        doubts = (f"{shortfall}; {advice}",) if missed else ()
        point = Point(lam, float(values[0]), error, doubts, diagnostics)
        if self._options.derivative:
            point = replace(point, slope=float(values[1]), slope_error=float(errors[1]))
        if self._options.profile:
            point = replace(point, profile=values[2:], profile_error=errors[2:])
        return point

    def admit(self, lams: Floats) -> None:
        self._require_memory()
        for lam in {lams.min(), lams.max()}:
            self._evolver(float(lam), Progress())

    def independent_copy(self) -> MpsSolver:
        self._require_memory()
        return MpsSolver(self._tilt, self._time, self._initial, self._options)

    def _require_memory(self) -> None:
        size = _STATES_HELD * state_bytes(self._length, self._rungs[-1])
        memory.require(size, f"bond dimension {self._rungs[-1]}", "lower max_bond (--max-bond)")

    def _evolver(self, lam: float, progress: Progress) -> Evolver:
        splitting = Splitting(self._tilt, lam, self._time, self._two_sided)
        evolver = Evolver(splitting, self._length, self._options.max_work, progress)
        cycles = _LEAST_CYCLES if self._time is None else 1
        least = _LEAST_PASSES * evolver.cost(self._rungs[0], 0) * cycles
        if least > evolver.limit:
            raise TooLargeError(
                f"the problem is too stiff or too long: at λ = {lam:g} the roughest answer "
                f"takes a work of {least:.2g}, and max_work is {evolver.limit:g}; "
                + remedy(MORE_WORK, SMALLER_TILT, shorter(self._time), CLOSER_RATES)
            )
        return evolver
