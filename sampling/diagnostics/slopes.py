"""Tests of a sampled mean of X, which can be wrong where ln Ψ is right.

At λ = 0 every weight is 1, and under a good guide nearly so. Then ln Ψ has no noise, and its tests
pass whatever the walkers do. The standard error of the mean fails in two ways that they cannot see.

If a few trajectories carry the variance, the error is as uncertain as their number. For deviations
d from the mean, that number is (Σd²)² / Σd⁴, the effective sample size of the squares.

A mode that relaxes in a time τ leaves exp(−t/τ) of the start in the mean after a burn-in t. It
shows as a drift of the mean, and as a correlation between what one walker gains in two separate
`Stretches`. The correlation shows even where τ is too long for any drift to be seen.

    Test            It fails if
    Rare events     (Σd²)² / Σd⁴ is below `_FEWEST_EVENTS` and below `_RARE` of the samples
    Memory          the correlation of the first stretch with the third is above `_LONGEST_MEMORY`,
                    and more than `SIGNIFICANT` errors from 0
    Mean drift      the means of the second and the third stretch differ by `SIGNIFICANT` errors
    Range of starts as in `significance`, for the mean over those two stretches

The last three are for the long-time limit. The tests are our own. tests/sampling/test_slopes.py
holds them to models with rare jumps, an ageing glass, two phases, and independent noise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sampling.diagnostics.significance import SIGNIFICANT, excess, starts_differ
from sampling.diagnostics.weights import ROUNDING, effective_size
from spectral.core.arrays import Floats, Ints
from spectral.results.point import Point

_FEWEST_EVENTS = 10
"""With this many, the truth is more than three standard errors away about once in a hundred.

Ten events have the error √10, so a true mean of 20 is just that far off. It gives at most ten
events with the Poisson probability 0.011.
"""
_RARE = 0.05
"""The share of the samples below which so few are rare. A Gaussian's variance rests on a third."""
_LONGEST_MEMORY = 0.1
"""The correlation over half the burn-in. Its square, 1%, is what the whole leaves of the start."""
_SLACK = 1e-9
"""A relative difference of means that never counts. It is the accuracy of the rates."""
_UNASKED = "a slope with an infinite error failed its checks; ask for the derivative to see why"


def moments(shares: Floats, values: Floats, scale: float) -> Floats:
    """The effective number of samples, and Σd² and Σd⁴ over so many, in units of `scale`.

    Uneven weights have tests of their own, so here they only lower the number.
    """
    count, deviations = effective_size(shares), values - shares @ values
    if np.abs(deviations).max() <= ROUNDING * np.abs(values).max():  # They are all rounding.
        return np.array([count, 0.0, 0.0])
    squares = (deviations / scale) ** 2
    return count * np.array([1.0, shares @ squares, shares @ squares**2])


def plain_mean(values: Floats) -> Point:
    """The mean of X over independent trajectories of equal weight."""
    shares, scale = np.full(len(values), 1 / len(values)), float(np.abs(values).max())
    cause = rare_events(moments(shares, values, scale))
    doubts = (f"{cause}; use more samples or a longer time",) if cause else ()
    error = float(values.std(ddof=1)) / math.sqrt(len(values))
    return Point(0.0, float(values.mean()), error, doubts)


def rare_events(sums: Floats) -> str | None:
    """The rare-events test, on the sum of `moments`. Returns what it found if it fails."""
    count, second, fourth = sums
    if not fourth:
        return "every trajectory gave the same value, so the error of the mean is unknown"
    if (events := second**2 / fourth) < min(_FEWEST_EVENTS, _RARE * count):
        return f"the error of the mean rests on about {events:.0f} rare trajectories"
    return None


class Stretches(NamedTuple):
    """What a population gained per unit time in three stretches, one after another.

    The first is the later half of the burn-in. The other two make up the time that is averaged.
    """

    means: Floats
    covariance: Floats


def stretches(shares: Floats, gains: Floats) -> Stretches:
    """`gains` has a row for each walker."""
    means = shares @ gains
    return Stretches(means, (gains - means).T * shares @ (gains - means))


def relaxation(
    starts: Ints, found: Sequence[Stretches], comparable: bool
) -> tuple[float, str | None]:
    """How far the start may still bias the mean, and what the first test to fail has found.

    The bias is the change of the mean since the burn-in, less two standard errors. The means of the
    stretches are `comparable` if each lasts whole periods of the driving.
    """
    means, covariances = map(np.array, zip(*found, strict=True))
    kept, slack = means[:, 1:].mean(axis=1), _SLACK * float(np.abs(means).max())
    bias = max(excess(means[:, 0] - kept, 2), 0.0) if comparable else 0.0
    spreads = np.sqrt(covariances.mean(axis=0).diagonal()) + slack
    memory = covariances[:, 0, 2] / (spreads[0] * spreads[2] or 1.0)
    if memory.mean() > _LONGEST_MEMORY and excess(memory, SIGNIFICANT) > 0:
        return bias, f"walkers remember their past, with a correlation of {memory.mean():.2f}"
    if comparable and excess(means[:, 1] - means[:, 2], SIGNIFICANT) > slack:
        return bias, "the mean is still drifting in time"
    if starts_differ(starts, kept, slack):
        return bias, "the mean depends on the start"
    return bias, None


def judged(point: Point, doubt: str | None, asked: bool) -> Point:
    """The point with any `doubt` of its slope. If that was not `asked` for, g keeps its trust."""
    if point.doubts or not doubt:
        return point
    if asked:
        return replace(point, doubts=(*point.doubts, doubt))
    return replace(point, slope_error=math.inf, notes=(*point.notes, _UNASKED))
