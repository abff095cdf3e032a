"""Bounds on both sides of a Perron root, from a vector x whose smallest entries have no digits.

For any vector y without a negative entry, the root is at least min (Hy)ᵢ / yᵢ over the entries that
are not zero, and if none is zero it is at most max (Hy)ᵢ / yᵢ (`collatz_wielandt` has the sources).
On x itself those ratios are useless wherever the residual r = Hx − gx is not small against xᵢ.

So let z be a rough solution of (g − H) z = 1, and δ twice the largest |rᵢ| − ε·xᵢ / 2. Then

    (H − g)(x ± δz) ≈ r ∓ δ,

and the ratios of x + δz stay below g + ε, while those of the positive part of x − δz stay above
g − ε. z is needed only where x is small, and the process soon leaves those states. If they hold a
higher phase instead, no positive vector has all its ratios below g + ε, and the search fails.

The construction is our own. The bounds are read from products with H in double precision, so they
hold whatever x and z are, and every number here is for speed only.
"""

from __future__ import annotations

import math

import numpy as np

from spectral.core.arrays import Floats
from spectral.runtime.compiling import jit
from spectral.solvers.eigen.chebyshev import ChebyshevFilter, divided
from spectral.solvers.fixed_tilt import Job

_DEGREES = (16, 24, 40, 64, 64, 128, 128, 256, 256, 512)
"""Each round improves z by a polynomial of this degree. A gap that needs more of them would cost
Arnoldi's method ten times their sum."""
_RUNAWAY = 1e3
"""z has run away if it passes this many times what it can reach, in so many steps, below g."""


def barrier_bracket(
    job: Job, polynomial: ChebyshevFilter, right: Floats, height: float, width: float
) -> tuple[float, float] | None:
    """Bounds, before rounding, within `width` of the top of `polynomial`. `height` is δ."""
    space, g = job.operator, polynomial.top
    barrier: Floats | float = 0.0
    for degree in _DEGREES:
        program = polynomial.correcting(degree)
        barrier = divided(job.budget, space, program, 1.0, barrier, rough=True)
        reach = degree**2 * math.sqrt(space.states) / (g - polynomial.floor)
        lowest, highest = (space.largest(end) for end in _ends(barrier))
        if not max(lowest, highest) < _RUNAWAY * reach or lowest > highest / 2:
            if not (lowest > highest / _RUNAWAY and polynomial.widen(degree)):
                return None
            barrier = 0.0  # It has both signs, so complex eigenvalues have grown.
            continue
        _, above = _ratios(job, right, height, barrier)
        if above <= g + width:
            below, _ = _ratios(job, right, -height, barrier)
            if below >= g - width:
                return below, above
    return None


def _ends(vector: Floats) -> tuple[float, float]:
    """How far the entries reach below zero and above it."""
    ends = -float(vector.min(initial=0.0)), float(vector.max(initial=0.0))
    return ends if math.isfinite(sum(ends)) else (math.inf, math.inf)


def _ratios(job: Job, right: Floats, height: float, barrier: Floats) -> tuple[float, float]:
    """The bounds on the root that the positive part of x + height · z gives."""
    space, vector = job.operator, np.empty(len(right))
    add_scaled(vector, right, height, barrier, 0.0)
    job.budget.spend(1)
    least, most = _extremes(space.apply(job.coefficients, vector), vector)
    least = -space.largest(-least)
    return least if least < math.inf else -math.inf, space.largest(most)


@jit(nogil=True)
def add_scaled(out: Floats, vector: Floats, factor: float, other: Floats, least: float) -> None:
    """out = max(vector + factor · other, least), in double precision whatever that of `other`."""
    for i in range(len(out)):
        out[i] = max(vector[i] + factor * other[i], least)


@jit(nogil=True, error_model="numpy")
def _extremes(image: Floats, vector: Floats) -> tuple[float, float]:
    """The least and the greatest ratio. A zero voids the greatest, and a NaN voids both."""
    least, most = math.inf, -math.inf
    for i in range(len(vector)):
        ratio = image[i] / vector[i] if vector[i] != 0.0 else math.inf
        if ratio != ratio:
            return -math.inf, math.inf
        least, most = min(least, ratio), max(most, ratio)
    return least, most
