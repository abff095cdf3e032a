"""The method `mps`: ln Ψ or g to a tolerance. The package's docstring has the error budget.

One λ is solved in five stages.

1. `trotter` cuts the evolution into gates, which `tebd` applies within a limit on the work.
2. `readings` finds v(χ, h) at one bond dimension and one step, with the error that remains there.
3. A `convergence.Ladder` asks for readings until its error is within a goal. At a finite time there
   is a ladder for each time at which the two vectors meet, and in the long run for each phase.
4. `MpsSolver._attempt` turns a ladder into a value, an error and doubts.
5. `tightening` gives the goals that lead to the tolerance, and picks the best attempt.
   `MpsSolver.solve` holds its value against a rigorous lower bound.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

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
from spectral.operators.lower_bounds import standstill_bound, standstill_rate
from spectral.operators.sites.line import LocalTilt
from spectral.results.point import Point
from spectral.runtime import memory
from spectral.runtime.progress import Progress
from spectral.solvers.base import Solver
from spectral.solvers.tensor import phases, tightening
from spectral.solvers.tensor.convergence import (
    MORE_WORK,
    Ladder,
    Reading,
    disagreement,
    race,
    rungs,
)
from spectral.solvers.tensor.readings import FixedPoints, Meeting, read_evolution
from spectral.solvers.tensor.state import full_bond, state_bytes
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


class _Attempt(NamedTuple):
    """A point that aimed at some goal. If it `missed`, its doubts say so, with the `advice`."""

    point: Point
    missed: bool
    advice: str


class MpsSolver(Solver):
    """g(λ) in the long-time limit if `time` is None, and otherwise ln Ψ(λ, time)."""

    remembers = False

    def __init__(
        self, tilt: LocalTilt, time: float | None, initial: Initial, options: MpsOptions
    ) -> None:
        self._tilt, self._time, self._initial, self._options = tilt, time, initial, options
        self._length = tilt.short_line.bits
        self._rungs = rungs(self._length, options.max_bond)
        self._two_sided = options.derivative or options.profile
        self._default = _G_TOL * tilt.fastest_rate if time is None else _LOG_PSI_TOL
        self._tol = options.tol or self._default
        self._ladder = partial(Ladder, self._length, options.max_bond)

    def solve(self, lam: float, progress: Progress) -> Point:
        evolver = self._evolver(lam, progress)
        if self._time is None:
            point = self._tightened(partial(self._long_time, lam, evolver))
            bound = standstill_rate(self._tilt, lam)
        else:
            read = cache(partial(read_evolution, evolver, self._initial))
            point = self._tightened(partial(self._finite_time, lam, evolver, read))
            bound = standstill_bound(self._tilt, lam, self._time, self._initial)
        if point.value + point.error < bound - _BOUND_SLACK * abs(bound):
            advice = remedy(TIGHTER_TOL)
            doubt = f"the value is below its rigorous lower bound, {bound:.6g}; {advice}"
            point = replace(point, doubts=(*point.doubts, doubt))
        point.diagnostics.update(lower_bound=bound, work=evolver.work)
        return point

    def _tightened(self, attempt: Callable[[float], _Attempt]) -> Point:
        """The best of the attempts at ever tighter goals, judged against the tolerance."""
        attempts: list[_Attempt] = []
        misses = 0
        for goal in tightening.goals(self._default, self._tol):
            try:
                attempts.append(attempt(goal))
            except OutOfWork:
                if not attempts:
                    raise ConvergenceError("no estimate within the limit", MORE_WORK) from None
                advice = remedy(MORE_WORK, LOOSER_TOL)
                break
            except ConvergenceError as error:
                if not attempts:
                    raise
                advice = error.remedy
                break
            advice = attempts[-1].advice
            misses = misses + 1 if attempts[-1].missed else 0
            if misses == tightening.MOST_MISSES or (misses and MORE_WORK in advice):
                break
        else:
            if self._two_sided and not misses:  # The value's error does not rank the slopes.
                return attempts[-1].point
        point, missed, _ = attempts[tightening.best([each.point for each in attempts])]
        if missed or point.error <= self._tol:
            return point
        return replace(point, doubts=(f"{self._above(point.error)}; {advice}", *point.doubts))

    def _finite_time(
        self, lam: float, evolver: Evolver, read: Callable[..., Reading], goal: float
    ) -> _Attempt:
        """The meeting that converges fastest gives ln Ψ, and the others check it.

        A slope needs each vector at all times. It gains nothing by a meeting half way, and would
        lose by the smaller bonds that are then enough for ln Ψ.
        """
        passes = _RESERVED_READINGS * (5 if self._two_sided else 1)  # `measure` adds four passes.

        def affordable(bond: int) -> bool:
            return evolver.work + passes * evolver.cost(bond, 0) < evolver.limit

        exact = self._rungs == [full_bond(self._length)]
        ends = (Meeting.LEFT, Meeting.RIGHT)
        meetings = {
            self._ladder(goal, partial(read, meeting), affordable): meeting
            for meeting in (ends if self._two_sided or exact else Meeting)
        }
        winner, *losers = race(*meetings)
        winner.converge()
        excess = max(disagreement(winner, loser) for loser in losers)
        return self._attempt(lam, winner, meetings[winner].name.lower(), excess)

    def _long_time(self, lam: float, evolver: Evolver, goal: float) -> _Attempt:
        """Every phase that could be the dominant one is converged, and the highest g wins."""
        climbing = evolver.work + _CLIMBING_SHARE * (evolver.limit - evolver.work)
        left = phases.easier_side(evolver, self._rungs[0])
        bonds, found = self._rungs[1:] or self._rungs, []
        for phase in phases.contenders(evolver, bonds, left, goal, self._two_sided):
            read = FixedPoints(evolver, phase, goal).read
            ladder = self._ladder(goal, read, lambda _: evolver.work < climbing)
            ladder.converge()
            found.append(self._attempt(lam, ladder, "left" if left else "right"))
            found[-1].point.diagnostics["start"] = phase.start.name.lower()
        point = phases.dominant([each.point for each in found])
        missed = [each for each in found if each.missed and each.point.doubts[0] in point.doubts]
        return (missed or found)[0]._replace(point=point, missed=bool(missed))

    def _attempt(self, lam: float, ladder: Ladder, side: str, excess: float = 0.0) -> _Attempt:
        """The ladder's answer. `excess` is the disagreement, which the ladder does not know."""
        values, errors = ladder.reading()
        advice, goal = remedy(ladder.advice, LOOSER_TOL), ladder.tol
        if not np.isfinite(values).all():
            raise ConvergenceError(f"bond dimension {ladder.bond} gives no positive Ψ", advice)
        shortfall, missed = self._above(errors[0] + excess), bool(errors[0] + excess > goal)
        if not np.isfinite(errors).all():
            # Too few rungs or levels to compare: not even the first digit is known.
            errors = np.where(np.isfinite(errors), errors, np.abs(values) + 1)
            shortfall = "the error could not be estimated"
        estimate = float(errors[0] + excess)
        error = max(estimate, min(_SAFETY * estimate, goal))
        errors = errors * max(1.0, min(_SAFETY, goal / estimate))  # By the same factor.
        diagnostics = {"bond": ladder.bond, "halvings": ladder.level, "side": side}
        doubts = (f"{shortfall}; {advice}",) if missed else ()
        point = Point(lam, float(values[0]), error, doubts, diagnostics)
        if self._options.derivative:
            point = replace(point, slope=float(values[1]), slope_error=float(errors[1]))
        if self._options.profile:
            point = replace(point, profile=values[2:], profile_error=errors[2:])
        return _Attempt(point, missed, advice)

    def _above(self, error: float) -> str:
        return f"the error is {error:.1e}, above tol = {self._tol:g}"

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
        evolver = Evolver(splitting, self._options.max_work, progress)
        cycles = _LEAST_CYCLES if self._time is None else 1
        least = _LEAST_PASSES * evolver.cost(self._rungs[0], 0) * cycles
        if least > evolver.limit:
            raise TooLargeError(
                f"the problem is too stiff or too long: at λ = {lam:g} the roughest answer "
                f"takes a work of {least:.2g}, and max_work is {evolver.limit:g}; "
                + remedy(MORE_WORK, SMALLER_TILT, shorter(self._time), CLOSER_RATES)
            )
        return evolver
