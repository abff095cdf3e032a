"""What constant and periodic rates share: iterating to a Perron pair, and safeguarding its error.

The residual bound |l|·|Ax − gx| / l·x needs the left vector l to have a correct digit in every
state that matters. `Iterated.solve` refines l until it should have. That can fail in two ways, and
`Iterated._safeguarded` widens the error for each.

- The eigenvalue may be nearly defective. Then l and x hardly overlap, or have converged unevenly.
  What still holds is the Collatz–Wielandt bracket, and the residual times the condition number.
- A higher phase may be missing from both vectors. No eigenvalue lies above max (Ax)ᵢ / xᵢ, so the
  error is made to reach up to that bound.

This combination is our own. In tests/spectral, the first safeguard is held by
test_constant.py::test_a_nearly_defective_top_eigenvalue and by
test_floquet.py::test_a_nearly_defective_multiplier_gets_an_error_that_covers_it, and the second by
test_error_bounds.py::test_a_warm_start_in_the_phase_that_has_just_lost.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spectral.core.arrays import Floats
from spectral.core.errors import ConvergenceError
from spectral.core.remedies import CLOSER_RATES, FINITE_TIME, LOOSER_TOL, SMALLER_TILT, remedy
from spectral.operators.operator import Operator
from spectral.results.point import Point
from spectral.solvers.eigen.collatz_wielandt import PowerSteps, headroom, uniform_start_floor
from spectral.solvers.eigen.residual_bound import Certificate
from spectral.solvers.fixed_tilt import NEAR_ROUNDING, Job

_LEFT_ERROR = 0.1
"""The most that the tolerance of l may be, as a share of its overlap with x. An error δ in l moves
l·x by the share δ / overlap, so this leaves the one digit that the residual bound needs."""
_LEAST_OVERLAP, _WIDEST_BRACKET = 0.03, 1e5
"""The residual bound stands alone only if the condition number is below 1 / 0.03, and the ratios
(Ax)ᵢ / xᵢ agree within 1e5 errors. Both are chosen by judgement, and held by the tests above."""
_JORDAN_SIZE = 100.0
"""At a Jordan block, first-order theory falls short by about the block's size. This margin allows
for that. It is chosen by judgement, and held by the tests above."""
_WORST_STALL = 1e-5
"""A policy: an error that stalls above its target is reported only if it leaves five digits."""

_ADMIXTURE = 1e-4
"""Speed only. The share of a generic vector in each start. `_safeguarded` seeks what it misses."""
LEFT_TOLERANCE = 1e-2
"""Speed only. The left vector only weights the residual, so it is first given few digits."""
_RETRY, _LEFT_AIM, _RIGHT_AIM, _LEAST_GAIN = 1e-2, 1e-3, 0.2, 0.1
"""Speed only. The next tolerances: the factor on both after a signed pair; l's, against the
overlap; the share of the target that x's aims for; and the factor by which that falls at least."""
_FINEST = 1e-15
"""A few roundings. Arnoldi cannot meet a tighter tolerance."""
_ROUNDS = 14
"""A limit on work, after which the solve raises."""


class Estimate(NamedTuple):
    """g as a pair of vectors gives it."""

    value: float
    error: float
    rounding: float
    """The part of the error that no further iteration can remove."""
    escape: float
    """The mean escape rate in the tilted ensemble, the natural scale of g."""
    certificate: Certificate
    bracket: tuple[float, float] | None
    """Rigorous bounds on g, with their rounding."""
    normwise: float = np.inf
    """The length of the residual times the condition number."""
    headroom: float = np.inf
    """How far above the value the ratios (Ax)ᵢ / xᵢ show that an eigenvalue can lie."""

    @property
    def evenly_converged(self) -> bool:
        """Whether the residual is small in every state, and not just in the likely ones."""
        low, high = self.bracket or (np.nan, np.nan)
        return high - low <= _WIDEST_BRACKET * self.error

    @property
    def well_conditioned(self) -> bool:
        return self.evenly_converged and self.certificate.overlap > _LEAST_OVERLAP

    def widened(self, error: float) -> Estimate:
        """With at least this error, or as much of it as the bracket leaves possible."""
        low, high = self.bracket or (-np.inf, np.inf)
        possible = max(self.value - low, high - self.value)
        return self._replace(error=max(self.error, min(possible, error)))


@dataclass
class Pair:
    """A left and a right vector, replaced in place so that old ones are freed at once."""

    left: Floats
    right: Floats

    def copy(self) -> Pair:
        return Pair(self.left.copy(), self.right.copy())

    def mix(self, space: Operator, share: float = _ADMIXTURE) -> None:
        self.left, self.right = mixed(space, self.left, share), mixed(space, self.right, share)


class Solved(NamedTuple):
    """A converged pair, with the route that found it."""

    problem: Eigenproblem
    pair: Pair
    estimate: Estimate


def mixed(space: Operator, vector: Floats, share: float = _ADMIXTURE) -> Floats:
    """`vector`, made positive in place, with a little of a vector that overlaps every phase.

    A warm start can sit in a phase that has since become metastable. It can also be the answer
    already, and then ARPACK breaks down.
    """
    np.abs(vector, out=vector)
    vector /= space.norm(vector)
    vector += share * space.generic()
    return vector


class Eigenproblem(ABC):
    """A map A whose Perron root gives g, with a route to it. `best` is the estimate so far."""

    def __init__(self, job: Job) -> None:
        self.job, self.space = job, job.operator
        self.best: Estimate | None = None

    @abstractmethod
    def solve(self, pair: Pair, warm: bool, both: bool) -> Estimate:
        """Converge `pair` in place. With `both`, the left vector gets all its digits too."""

    @abstractmethod
    def examine(self, pair: Pair) -> Estimate:
        """g and its error by the residual bound, with rounding."""

    def tightened(self, pair: Pair, estimate: Estimate) -> Solved | None:
        """The pair converged further in place, or None if nothing is to be gained."""
        return None

    @abstractmethod
    def diagnostics(self) -> dict[str, Any]: ...

    def point(self, estimate: Estimate, doubts: tuple[str, ...] = ()) -> Point:
        diagnostics = self.diagnostics()
        diagnostics["products"] = self.job.budget.spent
        diagnostics["overlap"] = estimate.certificate.overlap
        diagnostics["bracket"] = estimate.bracket if estimate.evenly_converged else None
        doubts = doubts or self.job.unmet(estimate.error, estimate.rounding)
        return Point(self.job.lam, estimate.value, estimate.error, doubts, diagnostics)


class Iterated(Eigenproblem):
    """A problem solved by refining the vectors, examining them, and tightening what fell short."""

    digits: float
    """The default accuracy, relative to the scale of g."""
    effort = 0
    """Of Arnoldi. It rises above 0 once the gap has turned out to be small."""
    last_route = True
    """If not, a surer route follows, and this one fails as soon as the problem turns out hard."""

    def solve(self, pair: Pair, warm: bool, both: bool) -> Estimate:
        """Each round refines the pair, and mends the first of its faults. `left` and `right` are
        the tolerances of Arnoldi for the two vectors."""
        pair.mix(self.space)
        right = max(self.begin(pair, warm), _FINEST)
        left = min(right, LEFT_TOLERANCE) if both else LEFT_TOLERANCE
        refine_left, uniform_start = True, not warm
        least_error, stalls = np.inf, 0
        for _ in range(_ROUNDS):
            self.refine(pair, left if refine_left else None, right)
            estimate, refine_left = self.examine(pair), True
            target = self.target(estimate.value, estimate.escape)
            if not estimate.certificate.positive:
                # This is not the Perron pair. Try again, unless tightening is what spoilt it.
                if self.best and not self.best.well_conditioned:
                    break
                pair.mix(self.space)
                left, right = max(left * _RETRY, _FINEST), max(right * _RETRY, _FINEST)
            elif left > max(_LEFT_ERROR * estimate.certificate.overlap, _FINEST):
                # The vectors overlap so little that l lacks the digit which the bound needs.
                left = max(_LEFT_AIM * estimate.certificate.overlap, _FINEST)
            elif not both and left > right and (self.effort or not estimate.evenly_converged):
                # The gap is small, or the weights matter, so a rough l will not do.
                pair.mix(self.space)
                left, both = right, True
            elif (safe := self._safeguarded(pair, estimate, uniform_start)) is None:
                # A higher phase is not ruled out. Start again with weight in every state.
                pair.mix(self.space, 1.0)
                uniform_start = True
            else:
                # The error holds. Stop if it meets the target, is half rounding, or stalls twice.
                self.best = estimate = safe
                stalls += estimate.error > least_error / 2
                least_error = min(least_error, estimate.error)
                if estimate.error <= max(target, 2 * estimate.rounding) or stalls == 2:
                    return self._accepted(estimate, target)
                right = max(right * min(_LEAST_GAIN, _RIGHT_AIM * target / estimate.error), _FINEST)
                left, refine_left = min(left, right) if both else left, both
            self.adjust(estimate, target)
        raise ConvergenceError(
            "the eigen solver did not settle on a positive pair of vectors",
            f"H is too far from normal here; {remedy(SMALLER_TILT, FINITE_TIME, CLOSER_RATES)}",
        )

    def _safeguarded(self, pair: Pair, estimate: Estimate, uniform_start: bool) -> Estimate | None:
        """With an error that covers what l cannot see. None asks for a uniform start."""
        # A nearly defective eigenvalue.
        if not estimate.well_conditioned and (self.last_route or self.job.tilt.extended):
            self.polish(pair)  # On many sites that is far cheaper than the surer route.
            estimate = self.examine(pair)
        if not estimate.well_conditioned:
            if not self.last_route:
                raise _ill_conditioned("the vectors hardly overlap, or have converged unevenly")
            estimate = estimate.widened(_JORDAN_SIZE * estimate.normwise)
        # A higher phase that both vectors miss.
        enough = max(self.target(estimate.value, estimate.escape), estimate.error)
        above, space = estimate.headroom, self.space
        if above > enough:
            floor = uniform_start_floor(space, pair.left, pair.right) if uniform_start else 0.0
            steps = self.power_steps(estimate)
            above = min(above, headroom(space, steps, pair.right, enough, floor))
            if above > enough and not uniform_start:
                return None
        return estimate._replace(error=max(estimate.error, above), headroom=above)

    def _accepted(self, estimate: Estimate, target: float) -> Estimate:
        """Rounding may stop the iteration short of the target, but not by many digits."""
        scale = max(abs(estimate.value), estimate.escape, 1.0)
        if estimate.error > max(target, _WORST_STALL * scale, NEAR_ROUNDING * estimate.rounding):
            raise _ill_conditioned(f"the error stalled at {estimate.error:.1e}")
        return estimate

    def target(self, value: float, escape: float) -> float:
        """The error to aim for. Where g is near zero, the escape rate gives its scale."""
        if self.job.tol is not None:
            return self.job.tol
        return self.digits * max(abs(value), min(escape, 1.0))

    @abstractmethod
    def begin(self, pair: Pair, warm: bool) -> float:
        """Prepare, and return the Arnoldi tolerance that should meet the target."""

    @abstractmethod
    def refine(self, pair: Pair, left: float | None, right: float) -> None:
        """Bring the vectors to these tolerances. None leaves the left vector alone."""

    @abstractmethod
    def adjust(self, estimate: Estimate, target: float) -> None:
        """Change whatever, besides the tolerance, kept `estimate` from the target."""

    @abstractmethod
    def polish(self, pair: Pair) -> None:
        """Apply a non-negative map to the right vector, which restores its smallest entries."""

    @abstractmethod
    def power_steps(self, estimate: Estimate) -> list[PowerSteps]:
        """Ways to take power steps, which also say how far each ratio lies above the estimate."""


def _ill_conditioned(cause: str) -> ConvergenceError:
    steps = remedy(LOOSER_TOL, FINITE_TIME, CLOSER_RATES)
    return ConvergenceError(cause, f"H is ill-conditioned here; {steps}")
