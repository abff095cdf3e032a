"""Checking that a pair of vectors is the Perron pair of a map A, and bounding its eigenvalue.

Let a* be the Perron root and l* its exact left vector. For any x and any number a, l*·Ax = a* l*·x
gives

    a* − a = l*·(Ax − ax) / l*·x,    and so    |a* − a| ≤ l*·|Ax − ax| / l*·x.

This is exact however far from normal A is, where the plain length of the residual can be too small
by the condition number. We put the computed l in place of l*, and take for a the two-sided Rayleigh
quotient l·Ax / l·x. That makes l·(Ax − ax) zero, so the true error is (l* − l)·(Ax − ax) / l*·x.
The bound thus holds with room to spare once the entries of l have one correct digit.

Any eigenpair has a small residual. But the vectors of every other eigenvalue are orthogonal to a
positive Perron vector, so they have entries of both signs, and `Certificate.positive` rejects them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spectral.core.arrays import EPSILON, Floats
from spectral.operators.operator import Operator
from spectral.runtime.compiling import jit

NEGATIVITY = 1e-2
"""Vectors with more of their weight than this in negative entries are not the Perron pair.

Against the Perron vector, another eigenvector has half its weight there, and the Perron vector has
only its own error. The line between is drawn by judgement, and held by
tests/spectral/test_constant.py::test_another_eigenpair_is_not_certified.
"""


class Certificate(NamedTuple):
    """What a left vector l and a right vector x say about the top eigenvalue of a map A."""

    value: float
    """The two-sided Rayleigh quotient l·Ax / l·x."""
    error: float
    """The residual bound |l|·|Ax − value·x| / l·x."""
    overlap: float
    """The cosine between l and x, the inverse of the eigenvalue's condition number."""
    negativity: float
    """The weight of the negative entries of each vector, as the other one sees it."""
    bracket: tuple[float, float] | None
    """The Collatz–Wielandt bounds, which hold rigorously for any positive x."""
    normwise: float = math.inf
    """The residual's length times the condition number, which asks no digits of l's entries."""

    @property
    def positive(self) -> bool:
        return self.negativity <= NEGATIVITY


def normalised(space: Operator, vector: Floats) -> Floats:
    """`vector` scaled in place so that its absolute values add up to 1, mostly positive."""
    vector /= math.copysign(space.norm(vector), space.total(vector.sum()))
    return vector


def negative_part(space: Operator, vector: Floats) -> float:
    """The share of a vector's absolute sum that lies in entries of the minority sign."""
    return (1 - abs(space.total(vector.sum())) / space.norm(vector)) / 2


def certify(space: Operator, left: Floats, right: Floats, image: Floats) -> Certificate:
    """Examine a pair, given `image` = A · right."""
    overlap = space.dot(left, right)
    if not overlap > 0:
        return Certificate(space.total(image.sum()), math.inf, 0.0, math.inf, None)
    value = space.dot(left, image) / overlap
    vectors = (np.require(each, np.float64, ["C", "W"]) for each in (left, right, image))
    *sums, least, most, smallest = _compared(*vectors, value)
    error, negativity, left_square, right_square, miss_square = map(space.total, sums)
    cosine = overlap / math.sqrt(left_square * right_square)
    # Entries that are zero hide the states they stand for, so they void the upper bound.
    bounded = space.largest(-smallest) < 0
    bracket = (-space.largest(-least), space.largest(most)) if bounded else None
    normwise = (math.sqrt(miss_square / right_square) + EPSILON * abs(value)) / cosine
    return Certificate(value, error / overlap, cosine, negativity / overlap, bracket, normwise)


@jit(nogil=True, error_model="numpy")
def _compared(left: Floats, right: Floats, image: Floats, value: float) -> tuple[float, ...]:
    """In one pass: |l|·|r|, the weight of the negative entries, l·l, x·x and r·r, and then the
    least and the greatest (Ax)ᵢ / xᵢ and the least xᵢ."""
    error = negativity = left_square = right_square = miss_square = 0.0
    least, most, smallest = math.inf, -math.inf, math.inf
    for i in range(len(right)):
        weight, entry = left[i], right[i]
        miss, ratio = image[i] - value * entry, image[i] / entry
        error += abs(weight * miss)
        negativity -= abs(weight) * min(entry, 0.0) + min(weight, 0.0) * abs(entry)
        left_square += weight * weight
        right_square += entry * entry
        miss_square += miss * miss
        least, most, smallest = min(least, ratio), max(most, ratio), min(smallest, entry)
    return error, negativity, left_square, right_square, miss_square, least, most, smallest
