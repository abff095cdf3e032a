"""Two explicit Runge–Kutta schemes for dx/dt = H(t) x, written as fused vector operations.

`ACCURATE` has order 8. It crosses a step h by the midpoint rule, xₘ₊₁ = xₘ₋₁ + (2h/n) H xₘ, in
n = 2, 4, 6 and 8 substeps. For an even n the error is a series in 1/n², so the four results are
extrapolated to n = ∞. `CHECKED` also leaves the difference from order 6 in the vector `MISS`.
W. B. Gragg, SIAM J. Numer. Anal. 2, 384 (1965); R. Bulirsch and J. Stoer, Numer. Math. 8, 1 (1966).

`ROUGH` has order 4, in five stages that need only x and one more vector d:

    d ← Aₖ·d + h·H x,        x ← x + Bₖ·d.

It only serves to approach an eigenvector, so no error rests on it. M. H. Carpenter and
C. A. Kennedy, Fourth-order 2N-storage Runge-Kutta schemes, NASA TM-109112 (1994).
`ROUGH_CHECKED` also leaves the difference from order 3 in `MISS`.

A scheme is a table with a row (dst, src, aux, a, b, c, fraction) for each operation of a `Program`.
a multiplies h · (H − shift), taken at that fraction of the step. The state is in the vector `STATE`
before and after.
"""

from __future__ import annotations

import numpy as np

from spectral.core.arrays import Floats
from spectral.numerics.richardson import error_weights, extrapolation_weights

VECTORS = 6
"""The most that a scheme needs in its workspace."""
STATE, ODD, EVEN, _SLOPE, _SUM, MISS = range(VECTORS)

STABLE, ROUGH_STABLE = 4.0, 4.4
"""The longest step times the width of the spectrum. The schemes are stable up to 4.3 and 4.6.
`tests/spectral/test_operators.py::test_schemes_have_their_order_and_are_stable` checks the whole
discs of these diameters."""

_STAGES = (
    (0.0, 1432997174477 / 9575080441755),
    (-567301805773 / 1357537059087, 5161836677717 / 13612068292357),
    (-2404267990393 / 2016746695238, 1720146321549 / 2090206949498),
    (-3550918686646 / 2091501179385, 3134564353537 / 4481467310321),
    (-1275806237668 / 842570457699, 2277821191437 / 14882151754819),
)
"""Aₖ and Bₖ of `ROUGH`. These nine numbers solve the eight conditions for order 4, which are
nonlinear. Carpenter and Kennedy solved them numerically, and printed the roots as fractions that
carry more digits than a float. The numerators and denominators mean nothing by themselves."""


def _extrapolated_midpoint(with_error: bool) -> Floats:
    """17 products against DOP853's 12, but 5 vectors against 13, and few passes over them."""
    substeps = (2, 4, 6, 8)
    nodes = [n**-2.0 for n in substeps]
    weights, misses = extrapolation_weights(nodes), error_weights(nodes)
    rows: list[tuple[float, ...]] = [(_SLOPE, STATE, STATE, 1, 0, 0, 0)]
    for n, weight, miss in zip(substeps, weights, misses, strict=True):
        rows.append((ODD, _SLOPE, STATE, 0, 1 / n, 1, 0))
        for m in range(1, n):
            dst, src = (EVEN, ODD) if m % 2 else (ODD, EVEN)
            rows.append((dst, src, STATE if m == 1 else dst, 2 / n, 0, 1, m / n))
        carry = float(n != substeps[0])
        if with_error:
            rows.append((MISS, EVEN, MISS, 0, miss, carry, 0))
        rows.append((STATE if n == substeps[-1] else _SUM, EVEN, _SUM, 0, weight, carry, 0))
    return np.array(rows)


def _third_order_misses() -> Floats:
    """Weights of x before and after each stage of `ROUGH`, whose sum begins with (hH)⁴x / 24.

    With Butcher's matrix a and nodes c, the weights e of the slopes must cancel every term up to
    order 3, which are e·1, e·c, e·c² and e·ac. Five stages leave just the scale free.
    """
    reached, pace = np.zeros((len(_STAGES) + 1, len(_STAGES))), np.zeros(len(_STAGES))
    for k, (keep, advance) in enumerate(_STAGES):
        pace *= keep
        pace[k] = 1
        reached[k + 1] = reached[k] + advance * pace
    a = reached[:-1]
    c = a.sum(axis=1)
    slopes = np.linalg.solve([c**0, c, c**2, a @ c, a @ a @ c], [0, 0, 0, 0, 1 / 24])
    weights = np.linalg.solve(reached[1:].T, slopes)
    return np.array([-weights.sum(), *weights])


def _low_storage(with_error: bool) -> Floats:
    """Eliminating d leaves a recurrence in the last two values of x, one operation a stage."""
    places, misses = (STATE, STATE, ODD, EVEN, ODD, EVEN, STATE), _third_order_misses()
    rows, fraction, pace = [], 0.0, 0.0
    for k, (keep, advance) in enumerate(_STAGES):
        carry = advance * keep / _STAGES[k - 1][1]
        rows.append((places[k + 2], places[k + 1], places[k], advance, 1 + carry, -carry, fraction))
        if with_error:
            before, weight = (MISS, 1.0) if k else (STATE, misses[0])
            rows.append((MISS, places[k + 2], before, 0, misses[k + 1], weight, 0))
        pace = keep * pace + 1  # The scheme on dt/dt = 1 gives the time of the next stage.
        fraction += advance * pace
    return np.array(rows)


ACCURATE = _extrapolated_midpoint(with_error=False)
CHECKED = _extrapolated_midpoint(with_error=True)
ROUGH = _low_storage(with_error=False)
ROUGH_CHECKED = _low_storage(with_error=True)
PRODUCTS = int(np.count_nonzero(ACCURATE[:, 3]))
