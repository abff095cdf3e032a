"""g(λ) for constant rates, from a pair of vectors that is already close to the Perron pair.

Such a pair could as well be that of a metastable phase, whose residual is just as small. So nothing
is assumed of it, and the error reaches both ends of a Collatz–Wielandt bracket on H,

    min (Hy)ᵢ / yᵢ  ≤  g  ≤  max (Hy′)ᵢ / y′ᵢ,

where y and y′ are the right vector x itself, or x moved by a `barrier`. The value is l·Hx / l·x.

Until x allows a narrow bracket, it is corrected by x ← x + q(H)(Hx − gx), where q is the polynomial
close to 1 / (g − z) of `chebyshev.divided`. The correction is small, so single precision will do
for it (iterative refinement: C. Moler, J. ACM 14, 316, 1967).

Every number here is for speed only. tests/spectral/test_tensor_start.py gives it wrong starts.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from spectral.core.arrays import EPSILON, Floats
from spectral.operators.operator import Operator
from spectral.runtime.compiling import jit
from spectral.solvers.eigen.barrier import add_scaled, barrier_bracket
from spectral.solvers.eigen.chebyshev import divided
from spectral.solvers.eigen.constant import Filtered
from spectral.solvers.eigen.eigenpair import Estimate, Pair
from spectral.solvers.fixed_tilt import Job

_SHARE = 0.9
"""Of the target, for the bracket. The rest is left for the rounding of the input."""
_FINEST = 4
"""No bracket is sought that is narrower than this many roundings of a ratio."""
_AFFORDABLE = 0.15
"""A barrier is tried once its own residual, as the left vector weighs it, is this share of ε."""
_FIRST_DEGREE, _MOST_PRODUCTS = 12, 1000
"""Of the first correction of a vector, and of all of them."""
_GOOD_GAIN, _LEAST_GAIN, _PATIENT_UP_TO = 8.0, 1.5, 96
"""The degree doubles when a correction gains less than the first factor. Beyond the last degree,
corrections end when one gains less than the second."""


class Started(Filtered):
    """`attempt` needs no eigen solver. If it fails, `solve` can go on from the same pair."""

    def __init__(self, job: Job, bond: int) -> None:
        """`bond` is the bond dimension of the start, for the diagnostics."""
        super().__init__(job)
        self.suspect = False
        """Whether the attempt failed in a way that a higher phase would explain."""
        self._bond, self._proven = bond, False

    def attempt(self, pair: Pair, both: bool) -> Estimate | None:
        """Correct the pair in place. With `both`, the left vector gets all its digits too."""
        found = self._bracketed(pair)
        if found is None:
            return None
        self.best, self._proven = found, True
        if both and not self._left_converges(pair, found):
            self._proven = False
            return None
        return found

    def diagnostics(self) -> dict[str, Any]:
        route = {"route": "bracket"} if self._proven else super().diagnostics()
        return route | {"start_bond": self._bond}

    def _bracketed(self, pair: Pair) -> Estimate | None:
        escape, weight = self.escape(pair), self.space.total(pair.left.sum())
        for found, image in self._corrected(self.space, pair, escape):
            slack = self.ratio_rounding(found.rounding)
            width = _SHARE * self.target(found.value, escape) - slack
            if width < _FINEST * slack:
                return None
            low, high = found.bracket or (-math.inf, math.inf)
            if max(found.value - low, high - found.value) > width + slack:
                height = 2 * self.space.largest(_excess(image[0], pair.right, found.value, width))
                most = _AFFORDABLE * width * self.space.dot(pair.left, pair.right) / weight
                if height > most:
                    continue
                image.clear()
                height = height or EPSILON * most  # An entry that is zero needs a barrier too.
                bounds = barrier_bracket(self.job, self.filter, pair.right, height, width)
                if bounds is None:
                    self.suspect = True
                    return None
                low, high = bounds[0] - slack, bounds[1] + slack
            error = max(found.value - low, high - found.value)
            return found._replace(error=error, bracket=(low, high), headroom=high - found.value)
        return None

    def _left_converges(self, pair: Pair, found: Estimate) -> bool:
        target, mirrored = self.target(found.value, found.escape), Pair(pair.right, pair.left)
        steps = self._corrected(self.space.transposed, mirrored, found.escape)
        return any(each.error <= _AFFORDABLE * target for each, _ in steps)

    def _corrected(
        self, space: Operator, pair: Pair, escape: float
    ) -> Iterator[tuple[Estimate, list[Floats]]]:
        """The estimate before each correction of the right vector, for as long as they gain.

        With it comes Hx, in a list that the caller may empty to free it, and then must stop.
        """
        job, degree, spent, last = self.job, _FIRST_DEGREE, 0, math.inf
        while True:
            job.budget.spend(1)
            image = [space.apply(job.coefficients, pair.right)]
            found = self.judged(pair, image[0], escape)
            if not (found.certificate.positive and math.isfinite(found.error)):
                self.suspect = True
                return
            self.filter.aim(found.value)
            yield found, image
            gain, last = last / found.normwise, found.normwise
            if gain < 1:
                self.filter.widen(degree)
            if spent > _MOST_PRODUCTS or (degree > _PATIENT_UP_TO and gain < _LEAST_GAIN):
                return
            degree *= 1 + (gain < _GOOD_GAIN)
            # The residual is brought to a size at which single precision cannot underflow.
            size = found.normwise / space.states
            residual: Any = np.empty(space.size, np.float32)
            _residual(residual, image.pop(), pair.right, found.value, 1 / size)
            step = divided(job.budget, space, self.filter.correcting(degree), residual, rough=True)
            add_scaled(pair.right, pair.right, size, step, -math.inf)
            spent += degree
            del residual, step


@jit(nogil=True)
def _excess(image: Floats, vector: Floats, value: float, width: float) -> float:
    """The largest |rᵢ| − ε·xᵢ / 2, or 0."""
    most = 0.0
    for i in range(len(vector)):
        most = max(most, abs(image[i] - value * vector[i]) - width / 2 * vector[i])
    return most


@jit(nogil=True)
def _residual(out: Floats, image: Floats, vector: Floats, value: float, factor: float) -> None:
    for i in range(len(out)):
        out[i] = factor * (image[i] - value * vector[i])
