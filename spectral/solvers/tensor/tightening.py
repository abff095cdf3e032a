"""Reaching a tolerance by way of looser ones, so that asking for more never gives less.

An attempt spends its work where its goal needs it. With a goal out of reach, it climbs to bond
dimensions at which no halving of the steps can be afforded, and ends with a larger error than a
modest attempt would have. So a `tol` below the default is approached through the goals

    the default, each power of ten below it, tol,

until the work runs out or several in a row are missed, and the answer is the attempt with the least
error. The attempts for one of those goals are the first attempts for any tighter `tol`, whose error
is therefore no larger, unless it has shown theirs to be wrong.

The scheme is our own, and is held by `test_a_tighter_tolerance_never_gives_a_larger_error`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

from spectral.results.point import Point

MOST_MISSES = 3
"""A goal can be missed by chance, where a relaxation stalls, and a tighter one still be met. So
many in a row are put down to the bonds or to rounding. It decides only when to give up."""
_SAME_GOAL = 1.01
"""A goal that is not this factor below the one before is not worth an attempt. Speed only."""


def goals(default: float, tol: float) -> Iterator[float]:
    """
    >>> list(goals(2e-4, 3e-6)), list(goals(0.01, 1e-3)), list(goals(0.01, 0.1))
    ([0.0002, 0.0001, 1e-05, 3e-06], [0.01, 0.001], [0.1])
    """
    if default > tol:
        yield default
        first = math.floor(math.log10(default / _SAME_GOAL))
        powers = (float(f"1e{power}") for power in itertools.count(first, -1))
        yield from itertools.takewhile(lambda goal: goal > tol, powers)
    yield tol


def best(attempts: Sequence[Point]) -> int:
    """The number of the attempt with the least error, among those that no later one contradicts.

    A later attempt looks harder, and may have found a phase that the earlier ones missed.
    """

    def stands(number: int) -> bool:
        ours, *later = attempts[number:]
        return all(abs(each.value - ours.value) <= each.error + ours.error for each in later)

    standing = filter(stands, reversed(range(len(attempts))))
    return min(standing, key=lambda number: attempts[number].error)
