"""g(λ) for constant rates: the Perron root of H, by either of two routes.

Both judge a pair of vectors l and x by `ConstantProblem.examine`, which gives

    g = l·Hx / l·x,    error = (|l|·|Hx − gx| + ε l·|H|x) / l·x,

where ε is the relative rounding of an entry of H. `residual_bound` derives the first term.

`Factorised` takes inverse iteration, which also brackets g however ill-conditioned it is, and
reports that bracket. `Filtered` takes Arnoldi's method on a Chebyshev polynomial of H, which needs
only products with H. `eigenpair.Iterated` widens its error wherever the formula could fall short.

The tests named here are in tests/spectral, where test_constant.py holds both routes against dense
diagonalisation and closed forms.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spectral.core.arrays import Floats
from spectral.core.errors import ConvergenceError
from spectral.core.remedies import CLOSER_RATES, FINITE_TIME, SMALLER_TILT, remedy
from spectral.numerics.inverse_iteration import DENSE_UP_TO, perron_pair
from spectral.numerics.program import Program
from spectral.operators.operator import Operator
from spectral.operators.structure import QUICK_TO_FACTORISE, SLOW_TO_FACTORISE
from spectral.solvers.eigen.chebyshev import DEGREE, ChebyshevFilter, filtered
from spectral.solvers.eigen.collatz_wielandt import PowerSteps, positive, significant
from spectral.solvers.eigen.eigenpair import Eigenproblem, Estimate, Iterated, Pair, Solved
from spectral.solvers.eigen.residual_bound import NEGATIVITY, certify, negative_part, normalised
from spectral.solvers.engines.base import PATIENT, ROUGH_TOLERANCE, WIDE, Map
from spectral.solvers.fixed_tilt import Job

_STIFF, _NARROW = 1e3, 300
"""Speed only. Factorising wins above this spread of the rates, or below this cost a state."""
_ROUGH_LEFT_MARGIN = 30
"""A filter of low degree leaves l rougher. The residual's part of the error then grows by this
factor, unless the rigorous bracket is narrower. It is a margin chosen by judgement, which
test_networks.py::test_a_large_network_takes_arpack_and_agrees_with_scipy exercises."""
_SLOPE, _LOW_SLOPE = 300, 6
"""Speed only. A residual in the slow modes is larger on p(H) than on H by the slope p′(top), about
2·degree² / (gain · width) on a real spectrum. That is 420 / width at the first degree, and
20 / width at the low one. These stay below, so that one round of Arnoldi mostly suffices."""
_EXTENDED_SLOPE = 0.7
"""Speed only. On many sites the error is that of the bracket, which the rarest states decide."""
_COLD_DEGREES, _WARM_DEGREES = (9, 15), (9,)
"""Speed only. The short filters that locate the top before Arnoldi starts."""
_SETTLING, _PROBING, _POLISHING = 3, 8, 200
"""Speed only. Passes of the filter before Arnoldi and after it fails, and power steps to polish."""
_SAME_TOLERANCES, _SAME_ROUNDING, _SAME_AT_MOST = 100, 1e-12, 1e-6
"""Speed only. A vector is a fixed point of the filter if it moves by this many tolerances plus this
rounding, provided that is a sharp test. Whatever passes is still examined on H."""
_HIGHEST_DEGREE, _HIGHEST_TRIAL_DEGREE = 200_000, 4 * DEGREE
"""Limits on work. Beyond them the solve raises, or turns to factorising if that is possible."""


def can_factorise(space: Operator) -> bool:
    return space.whole and space.structure.factorising_cost <= SLOW_TO_FACTORISE


def constant_problems(job: Job) -> list[Eigenproblem]:
    """The routes to try, in order. Factorising is the surer one, where the size allows it."""
    space, tilt = job.operator, job.tilt
    if not can_factorise(space):
        return [Filtered(job)]
    quick = space.structure.factorising_cost <= max(QUICK_TO_FACTORISE, _NARROW * space.states)
    if quick or tilt.fastest_rate > _STIFF * tilt.slowest_rate:
        return [Factorised(job)]
    return [Filtered(job, last_route=False), Factorised(job)]


class ConstantProblem(Eigenproblem):
    """How a pair of vectors is judged at constant rates."""

    def examine(self, pair: Pair) -> Estimate:
        escape = self.escape(pair)
        return self.judged(pair, self.space.apply(self.job.coefficients, pair.right), escape)

    def escape(self, pair: Pair) -> float:
        """The mean escape rate in the tilted ensemble."""
        return abs(self._mean(self.job.tilt.escape_part(self.job.coefficients), pair))

    def judged(self, pair: Pair, image: Floats, escape: float) -> Estimate:
        """`examine`, given Hx and the mean escape rate."""
        job, found = self.job, certify(self.space, pair.left, pair.right, image)
        dwell = abs(job.lam) * job.tilt.largest_gain
        # In l·|H|x / l·x the diagonal adds at most escape + dwell, and the rest |g| more than that.
        rounding = job.entry_rounding * (2 * escape + abs(found.value) + 2 * dwell)
        bracket, headroom = found.bracket, math.inf
        if bracket:
            slack = self.ratio_rounding(rounding)
            headroom = float(significant(bracket[1] - found.value, slack))
            bracket = (bracket[0] - slack, bracket[1] + slack)
        error = found.error + rounding
        return Estimate(
            found.value, error, rounding, escape, found, bracket, found.normwise, headroom
        )

    def _mean(self, coefficients: Floats, pair: Pair) -> float:
        """l·Ax / l·x, for the matrix A with these coefficients."""
        image = self.space.apply(coefficients, pair.right)
        return self.space.dot(pair.left, image) / (self.space.dot(pair.left, pair.right) or 1.0)

    def ratio_rounding(self, rounding: float) -> float:
        """The rounding of a ratio (Hx)ᵢ / xᵢ, in the state that is left fastest."""
        return rounding + self.job.entry_rounding * 2 * abs(float(self.job.bounds.decay[0]))


class Factorised(ConstantProblem):
    """For small, stiff or ill-conditioned matrices. The error reaches both ends of the bracket."""

    def solve(self, pair: Pair, warm: bool, both: bool) -> Estimate:
        pair.mix(self.space)
        matrix = self.space.structure.matrix(self.job.coefficients)
        pair.left, pair.right, below, above = perron_pair(matrix, pair.left, pair.right)
        found = self.examine(pair)
        value = min(max(found.value, below), above)
        error = max(value - below, above - value) + found.rounding
        bracket = (below - found.rounding, above + found.rounding)
        return found._replace(value=value, error=error, bracket=bracket)

    def diagnostics(self) -> dict[str, Any]:
        return {"route": "dense" if self.space.states <= DENSE_UP_TO else "sparse-lu"}


class Filtered(ConstantProblem, Iterated):
    """For large matrices. Only `examine` and `power_steps` bear on the error; the rest searches."""

    digits = 1e-10

    def __init__(self, job: Job, last_route: bool = True) -> None:
        super().__init__(job)
        self.last_route, self.filter = last_route, ChebyshevFilter(job)

    def examine(self, pair: Pair) -> Estimate:
        found = super().examine(pair)
        if not (self.space.slow and found.bracket):
            return found
        return found.widened(_ROUGH_LEFT_MARGIN * (found.error - found.rounding))

    def power_steps(self, estimate: Estimate) -> list[PowerSteps]:
        """The filter levels the ratios fastest, but only a plain power is exact in every entry."""
        space, slack = self.space, self.ratio_rounding(estimate.rounding)

        def stepped(program: Program, vector: Floats, steps: int) -> tuple[Floats, Floats]:
            for _ in range(steps):
                vector = positive(space, filtered(self.job.budget, space, program, vector))
            ratios = space.apply(self.job.coefficients, vector) / vector
            return vector, significant(ratios - estimate.value, slack)

        programs = self.filter.full(self.filter.top), self.filter.power(self.filter.degree)
        return [partial(stepped, program) for program in programs]

    def begin(self, pair: Pair, warm: bool) -> float:
        """Locate the top roughly, and turn the target for g into a tolerance on the filter."""
        slow, degrees = self.space.slow, _WARM_DEGREES if warm else _COLD_DEGREES
        self._locate_top(pair)
        for degree in (self.filter.degree,) if slow else degrees:
            program = self.filter.short(degree)
            self._smooth(self.space, pair.right, program)
            self._smooth(self.space.transposed, pair.left, program)
            self._locate_top(pair)
        width = self.filter.top - self.filter.floor
        target = self.target(self.filter.top, escape=width / 4)  # The escape rate is a guess.
        slope = _EXTENDED_SLOPE if self.job.tilt.extended else _LOW_SLOPE if slow else _SLOPE
        return min(slope * target / width, ROUGH_TOLERANCE)

    def refine(self, pair: Pair, left: float | None, right: float) -> None:
        if left is not None:
            pair.left = self._refined(self.space.transposed, pair.left, left, pair)
            self._locate_top(pair)
        pair.right = self._refined(self.space, pair.right, right, pair)

    def _refined(self, space: Operator, start: Floats, tolerance: float, pair: Pair) -> Floats:
        """Run Arnoldi on the filter, and reshape that until it yields a positive vector."""
        while True:
            program = self.filter.full(self.filter.top)
            rough = space.slow and tolerance >= ROUGH_TOLERANCE
            if rough and self._settles(space, start, program, tolerance):
                return start
            apply = partial(filtered, self.job.budget, space, program)
            wide = self.job.tilt.extended and not rough
            effort = self.effort or (WIDE if wide else PATIENT * space.slow)
            found = self.job.engine.dominant(apply, start, tolerance, effort)
            if found is not None and _made_positive(space, found, apply, tolerance):
                return found
            signed = found is not None
            del found
            for _ in range(_PROBING):
                self._smooth(space, start, program)
            if signed or negative_part(space, start) > NEGATIVITY:
                # The filter turns a positive vector signed, so complex eigenvalues are winning.
                pair.mix(self.space)
                self.filter.fatten()
            else:
                # Arnoldi ran out of restarts, so the gap is small.
                self._locate_top(pair)
                self.filter.sharpen()
                self.effort = min(self.effort + 1, 2)
            if self.filter.degree > (_HIGHEST_DEGREE if self.last_route else _HIGHEST_TRIAL_DEGREE):
                raise ConvergenceError(
                    "the gap of H is too small for its width to resolve",
                    remedy(FINITE_TIME, CLOSER_RATES),
                )

    def polish(self, pair: Pair) -> None:
        self._smooth(self.space, np.abs(pair.right, out=pair.right), self.filter.power(_POLISHING))

    def adjust(self, estimate: Estimate, target: float) -> None:
        if estimate.certificate.positive:
            self.filter.top = estimate.value
        else:
            self.filter.fatten()

    def tightened(self, pair: Pair, estimate: Estimate) -> Solved | None:
        if self.job.tol is not None and self.job.tol <= 2 * estimate.rounding:
            return None
        problem = Filtered(replace(self.job, tol=estimate.rounding), self.last_route)
        problem.filter.degree = self.filter.degree
        return Solved(problem, pair, problem.solve(pair, warm=True, both=True))

    def diagnostics(self) -> dict[str, Any]:
        return {"route": "filter", "degree": self.filter.degree}

    def _locate_top(self, pair: Pair) -> None:
        self.filter.aim(self._mean(self.job.coefficients, pair))

    def _smooth(self, space: Operator, vector: Floats, program: Program) -> Floats:
        """Filter `vector` and normalise it, in place."""
        vector[:] = filtered(self.job.budget, space, program, vector)
        if not 0 < space.norm(vector) < np.inf:
            raise ConvergenceError(
                "the polynomial filter overflowed", remedy(SMALLER_TILT, CLOSER_RATES)
            )
        return normalised(space, vector)

    def _settles(self, space: Operator, vector: Floats, program: Program, tolerance: float) -> bool:
        """Whether the filter alone brings `vector` within a rough tolerance, as over a wide gap."""
        change = math.inf
        for _ in range(_SETTLING):
            before = normalised(space, vector).copy()
            last, change = change, space.norm(self._smooth(space, vector, program) - before)
            if change > last / 2:
                return False
            if change <= tolerance and last < math.inf:
                return negative_part(space, vector) < NEGATIVITY
        return False


def _made_positive(space: Operator, vector: Floats, apply: Map, tolerance: float) -> bool:
    """Turn an eigenvector of the filter into a positive one in place, and say if that worked."""
    if negative_part(space, vector) < NEGATIVITY:
        normalised(space, vector)
        return True
    # Phases that are degenerate to rounding mix with either sign, and either will do.
    normalised(space, np.abs(vector, out=vector))
    moved = space.norm(normalised(space, apply(vector)) - vector)
    return moved <= _SAME_TOLERANCES * tolerance + _SAME_ROUNDING < _SAME_AT_MOST
